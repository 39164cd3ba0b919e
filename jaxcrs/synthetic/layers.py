"""Ray tracing through layers of constant velocity with curved interfaces."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from jaxcrs.errors import InputError
from jaxcrs.synthetic.bending import bend


@dataclass(frozen=True)
class Layers:
    """Layers under a line. Each interface, a smooth function from x to depth, gives one primary reflection.

    Attributes:
        velocities: of each layer and of the half-space under them, m/s.
        interfaces: from the top down.

    Example:
        >>> flat = Layers((2000, 3000, 4000), (lambda x: 0 * x + 400, lambda x: 0 * x + 1000))
        >>> flat.traveltime(1, [0.0], [0.0]).round(6).tolist()
        [0.8]
    """

    velocities: tuple[float, ...]
    interfaces: tuple[Callable[[np.ndarray], np.ndarray], ...]

    def __post_init__(self) -> None:
        if len(self.velocities) != len(self.interfaces) + 1:
            count = len(self.interfaces)
            raise InputError(f"{count} interfaces need {count + 1} velocities; got {len(self.velocities)}.")

    def traveltime(self, reflector: int, source: ArrayLike, receiver: ArrayLike) -> np.ndarray:
        """The traveltime of a primary reflection, by bending the ray until its time is least.

        Args:
            reflector: the number of the interface, from zero at the top.
            source: (traces,) positions along the line, m.
            receiver: the same.

        Returns:
            A (traces,) array of times, s.
        """
        source, receiver = (np.real(end).astype(float) for end in np.broadcast_arrays(source, receiver))
        crossed = [*range(reflector + 1), *range(reflector - 1, -1, -1)]
        slowness = 1 / np.array([self.velocities[k] for k in [*range(reflector + 1), *range(reflector, -1, -1)]])

        def time(x: np.ndarray) -> np.ndarray:
            depths = [self.interfaces[k](x[:, place]) for place, k in enumerate(crossed)]
            path = np.column_stack([source, x, receiver]) + 1j * np.column_stack([0 * source, *depths, 0 * source])
            return np.abs(np.diff(path)) @ slowness

        straight = source[:, None] + (receiver - source)[:, None] * np.linspace(0, 1, len(crossed) + 2)[1:-1]
        return time(bend(time, straight))

    def arrivals(self, source: np.ndarray, receiver: np.ndarray) -> list[tuple[np.ndarray, np.ndarray | float]]:
        """The time and amplitude of each primary on each trace.

        Returns:
            One pair for each interface: (traces,) times in seconds, and the normal-incidence reflection coefficient at
            constant density.
        """
        contrasts = np.diff(self.velocities) / np.add(self.velocities[1:], self.velocities[:-1])
        return [(self.traveltime(k, source, receiver), contrast) for k, contrast in enumerate(contrasts)]
