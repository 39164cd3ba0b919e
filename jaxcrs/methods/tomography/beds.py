"""What a line's image says of its velocity: that changes little along the beds, and jumps at strong reflectors."""

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter, map_coordinates, maximum_filter1d

from jaxcrs.methods.tomography.gather_shifts import PICK_DEPTHS, Measured
from jaxcrs.methods.tomography.model import VelocityModel
from jaxcrs.methods.tomography.normal_equations import Normal, differences

# In wavelengths: the Gaussians in which the dip of the beds, and the image's RMS amplitude, are averaged.
BEDDING_WAVELENGTHS, LEVEL_WAVELENGTHS = 1.25, 6.0
INTERFERENCE = 2.0  # thin beds interfere to give peaks of about this many times their mean power, which are no steps
JUMP_CELLS = 2.0  # a jump fades over this many rows of the model. Broader changes are for moveout to find.
JUMPS_ALONG_BEDS = 2.0  # the weight that carries jumps along the beds, against that of the jumps themselves


class Beds:
    """The image that was ``found`` on a grid of some ``cell`` (m), brought to the coefficients of a ``model``."""

    def __init__(self, model: VelocityModel, found: Measured, cell: np.ndarray, wavelength: float) -> None:
        self.shape, self.found = model.log_velocity.shape, found
        self.aspect = model.spacing[0] / model.spacing[1]
        self.samples, self.wavelength = model.spacing / cell, wavelength / cell  # both in samples of the image
        self.along = self._along()

    def _at(self, values: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """An image at some fractional columns of coefficients, halfway between their rows. Below it, it is zero."""
        x = np.clip((columns - 1) * self.samples[0], 0, len(values) - 1)
        z = (np.arange(self.shape[1] - 1) - 0.5).clip(0) * self.samples[1]
        return np.ravel(map_coordinates(values, np.meshgrid(x, z, indexing="ij"), order=1))

    def _along(self) -> sparse.csr_array:
        """The matrix R for which ``m R m`` is the change of the coefficients along the beds, where those are clear."""
        width = BEDDING_WAVELENGTHS * self.wavelength
        total, weight = (gaussian_filter(one, width) for one in (self.found.bedding, self.found.weight))
        bedding = self._at(total / (weight + 1e-6), np.arange(self.shape[0] - 1) + 0.5)
        (across, down), dip, clear = map(differences, self.shape), np.angle(bedding) / 2, np.abs(bedding) ** 2
        change = sparse.diags_array(clear * np.cos(dip)) @ sparse.kron(across, abs(down) / 2)
        change += sparse.diags_array(clear * np.sin(dip) * self.aspect) @ sparse.kron(abs(across) / 2, down)
        return (change.T @ change).tocsr()

    def _contrasts(self) -> np.ndarray:
        """The image at the peaks of its envelope, over its RMS around them, and zero elsewhere.

        With a zero-phase wavelet this has the sign of a step in velocity. It is zero for a thin bed, whose phase is a
        quarter of a turn.
        """
        stack, width = self.found.stack, LEVEL_WAVELENGTHS * self.wavelength
        envelope, inside = gaussian_filter(np.abs(stack), 1, axes=1), stack != 0
        power, count = (gaussian_filter(one, width) for one in (np.abs(stack).astype(float) ** 2, 1.0 * inside))
        peaks = envelope == maximum_filter1d(envelope, round(PICK_DEPTHS * self.wavelength[1]) | 1)
        peaks &= np.roll(inside, 2, 1) & np.roll(inside, -2, 1)  # where a mute cuts a wavelet, its edge is no peak
        gain = np.sqrt(count / (power + 1e-300))
        standing_out = (1 - INTERFERENCE / ((envelope * gain) ** 2 + 1e-30)).clip(0)
        return np.asarray(stack.real * gain * peaks * standing_out)

    def jumps(self) -> np.ndarray:
        """Coefficients that jump at each reflector as its contrast does. Their scale and sign are yet to be fitted."""
        in_cells = gaussian_filter(self._contrasts(), 0.4 * self.samples) * self.samples[1]
        columns, rows = self.shape
        down = sparse.kron(sparse.eye_array(columns), differences(rows))
        matrix = down.T @ down + JUMPS_ALONG_BEDS * self.along + sparse.eye_array(columns * rows) / JUMP_CELLS**2
        return Normal.of_matrix(matrix, down.T @ self._at(in_cells, np.arange(columns)), rows + 2).solve()
