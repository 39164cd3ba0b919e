"""Flat anisotropic layers, whose reflections have exact times and amplitudes that change with angle."""

from dataclasses import dataclass

import numpy as np

from jaxcrs.errors import InputError

RAYS = 400  # traced to each interface, between which times are interpolated
FADED = (0.65, 0.8)  # of sin^2(angle): reflections fade out between these, where two terms no longer describe them


@dataclass(frozen=True)
class Shales:
    """Flat acoustic layers with a vertical axis of symmetry. Each field has one value for each layer, from the top.

    The reflection from a layer's base has the amplitude ``intercept + gradients sin^2(angle)``.

    Attributes:
        thickness: m.
        velocity: the vertical velocity, which is also that of short-spread moveout, m/s.
        eta: the anellipticity.
        intercept: of the reflection from its base.
        gradients: likewise.

    Example:
        >>> round(float(Shales((400,), (2000,), (0,), (1,), (0,)).traveltime(0, -300.0, 300.0)), 4)
        0.5
    """

    thickness: tuple[float, ...]
    velocity: tuple[float, ...]
    eta: tuple[float, ...]
    intercept: tuple[float, ...]
    gradients: tuple[float, ...]

    def __post_init__(self) -> None:
        if len({len(values) for values in vars(self).values()}) > 1 or min(*self.thickness, *self.velocity) <= 0:
            raise InputError("Shales need one of each value for every layer, and positive thicknesses and velocities.")

    def _reflection(self, layer: int, offset: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The time, s, and the squared sine of the angle of incidence, at a layer's base (Alkhalifah, 1998)."""
        from scipy.interpolate import CubicSpline

        thickness, speed, eta = (
            np.array(values[: layer + 1], float) for values in (self.thickness, self.velocity, self.eta)
        )
        slowness = np.sin(np.linspace(0, 1.55, RAYS)) / (speed * np.sqrt(1 + 2 * eta)).max()
        horizontal = (slowness[:, None] * speed) ** 2
        stretch = 1 - 2 * eta * horizontal
        cosine = np.sqrt(1 - horizontal / stretch)
        reached = slowness * (2 * thickness * speed / (stretch**2 * cosine)).sum(1)
        delay = (2 * thickness / speed * cosine).sum(1)
        # The time is stationary in the slowness, so a rough one gives it closely.
        ray = np.interp(offset, reached, slowness)
        return CubicSpline(slowness, delay)(ray) + ray * offset, (ray * speed[-1]) ** 2

    def traveltime(self, layer: int, source: np.ndarray, receiver: np.ndarray) -> np.ndarray:
        """The exact traveltime of the reflection from the base of a layer, which is counted from zero.

        Returns:
            Times in seconds, of the broadcast shape of ``source`` and ``receiver``.
        """
        return self._reflection(layer, np.abs(np.subtract(receiver, source)))[0]

    def arrivals(self, source: np.ndarray, receiver: np.ndarray) -> list[tuple[np.ndarray, np.ndarray | float]]:
        """The time and amplitude of each reflection on each trace.

        Returns:
            One (time, amplitude) pair of (traces,) arrays for each layer. Times are in seconds.
        """
        found = (self._reflection(layer, np.abs(receiver - source)) for layer in range(len(self.thickness)))
        return [
            (time, (a + b * sine) * np.interp(sine, FADED, (1, 0)))
            for (time, sine), a, b in zip(found, self.intercept, self.gradients, strict=True)
        ]
