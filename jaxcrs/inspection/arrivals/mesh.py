"""Functions of position on the ground, as values at the nodes of a square mesh, for lines and volumes alike."""

import numpy as np
from scipy import sparse

from jaxcrs.survey.curves import principal_direction

CORNERS = np.array([0, 1, 1j, 1 + 1j])
NEGLIGIBLE = 1e-6  # a node of no more weight than this is left out, so that a straight line has one row of nodes


class Mesh:
    """The nodes, ``spacing`` metres apart, of the cells that hold any of these stations.

    Attributes:
        nodes: their sorted places, as whole numbers of spacings along + i across the survey.
    """

    def __init__(self, stations: np.ndarray, spacing: float) -> None:
        self.origin, self.unit = stations.mean(), spacing * principal_direction(stations)
        corners, weights = self._corners(stations)
        self.nodes = np.unique(corners[weights > NEGLIGIBLE])

    def __len__(self) -> int:
        return len(self.nodes)

    def _corners(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (positions, 4) corners of each position's cell, and their bilinear weights."""
        place = ((positions - self.origin) / self.unit)[:, None]
        corners = np.floor(place.real) + 1j * np.floor(place.imag) + CORNERS
        return corners, (1 - np.abs((place - corners).real)) * (1 - np.abs((place - corners).imag))

    def _find(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The number of the node at each place, and whether there is one."""
        number = np.minimum(np.searchsorted(self.nodes, places), len(self) - 1)
        return number, self.nodes[number] == places

    def interpolation(self, positions: np.ndarray) -> sparse.csr_array:
        """The (positions, nodes) matrix that interpolates values at the nodes. Far from any station it gives zero."""
        corners, weights = self._corners(positions)
        number, present = self._find(corners)
        return sparse.csr_array(
            (weights[present], (present.nonzero()[0], number[present])), (len(positions), len(self))
        )

    def roughness(self) -> np.ndarray:
        """The (nodes, nodes) matrix of the sum of squared differences between neighbouring nodes."""
        linked = np.zeros((len(self), len(self)))
        for step in (1, 1j, -1, -1j):
            number, present = self._find(self.nodes + step)
            linked[present, number[present]] = 1
        return np.diag(linked.sum(1)) - linked
