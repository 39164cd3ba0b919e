"""Earth models with exact traveltimes: planes, domes and diffractors in a velocity that is linear in depth."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from jaxcrs.core.attributes import Attributes
from jaxcrs.core.vectors import Matrix, Vector


@dataclass(frozen=True)
class Plane:
    """A reflector at ``depth + slope x + crossline_slope y`` metres."""

    depth: float
    slope: float = 0.0
    crossline_slope: float = 0.0
    amplitude: float | Callable[[np.ndarray], np.ndarray] = 1.0
    """A constant, or a function of the reflection point's x."""

    def depth_at(self, position: np.ndarray) -> np.ndarray:
        """The depth under positions x + i y.

        Returns:
            Depths in metres, of the shape of ``position``.
        """
        return self.depth + self.slope * position.real + self.crossline_slope * position.imag


@dataclass(frozen=True)
class Dome:
    """A spherical reflector whose top is at ``depth`` under (x, y). A negative ``radius`` makes a bowl."""

    x: float
    depth: float
    radius: float
    y: float = 0.0
    amplitude: float | Callable[[np.ndarray], np.ndarray] = 1.0

    def depth_at(self, position: np.ndarray) -> np.ndarray:
        """The depth under positions x + i y.

        Returns:
            Depths in metres, of the shape of ``position``.
        """
        aside = np.abs(position - complex(self.x, self.y)) / self.radius
        return self.depth + self.radius * (1 - np.sqrt(np.maximum(1 - aside**2, 1e-9)))


@dataclass(frozen=True)
class Diffractor:
    """A point at ``depth`` under (x, y)."""

    x: float
    depth: float
    y: float = 0.0
    amplitude: float = 1.0


class Model(Protocol):
    """What a survey is modelled from."""

    def arrivals(self, source: np.ndarray, receiver: np.ndarray) -> list[tuple[np.ndarray, np.ndarray | float]]:
        """The time and amplitude of each event on each trace."""


def amplitude_at(event: Plane | Dome | Diffractor, point: np.ndarray) -> np.ndarray | float:
    """An event's amplitude at reflection points x + i y."""
    return event.amplitude(point.real) if callable(event.amplitude) else event.amplitude


def one_way_time(
    v0: float, gradient: float, start: tuple[np.ndarray, np.ndarray | float], end: tuple[np.ndarray, np.ndarray | float]
) -> np.ndarray:
    """The time, s, between two (map position, depth) points in ``v0 + gradient z``, where a ray is a circular arc."""
    distance = np.hypot(np.abs(end[0] - start[0]), end[1] - start[1])
    if not gradient:
        return distance / v0
    first, last = (np.maximum(v0 + gradient * depth, 1e-3) for _, depth in (start, end))
    return 2 / gradient * np.arcsinh(gradient * distance / (2 * np.sqrt(first * last)))


@dataclass(frozen=True)
class Earth:
    """Reflectors and diffractors in the velocity ``v0 + gradient z``. Positions are x, or x + i y, in metres.

    Attributes:
        v0: the velocity at elevation zero, m/s. Depths are from that level.
        events: the reflectors and diffractors.
        gradient: the growth of velocity with depth, 1/s.
        surface: the elevation of sources and receivers, m, as a function of complex positions x + i y. By default zero.

    Example:
        >>> round(float(Earth(2000, (Plane(400),)).traveltime(Plane(400), -300.0, 300.0)), 6)
        0.5
        >>> hillside = Earth(2000, (), surface=lambda position: 0.1 * position.real)
        >>> round(float(hillside.traveltime(Plane(400), 1000.0, 1000.0)), 6)
        0.5
    """

    v0: float
    events: tuple[Plane | Dome | Diffractor, ...]
    gradient: float = 0.0
    surface: Callable[[np.ndarray], np.ndarray] | None = None

    def elevation(self, position: np.ndarray) -> np.ndarray:
        """The elevation of the surface at positions x + i y.

        Returns:
            Elevations in metres, of the shape of ``position``.
        """
        return np.zeros(position.shape) + (self.surface(position) if self.surface else 0)

    def reflection(
        self, event: Plane | Dome | Diffractor, source: ArrayLike, receiver: ArrayLike
    ) -> tuple[np.ndarray, np.ndarray]:
        """Trace an event's ray by Fermat's principle: find the reflection point that gives the least time.

        Returns:
            The traveltime, s, and the reflection point's map position x + i y, m. Both have the broadcast shape of
            ``source`` and ``receiver``.
        """
        source, receiver = np.broadcast_arrays(np.asarray(source, complex), np.asarray(receiver, complex))
        ends = [(end, -self.elevation(end)) for end in (source, receiver)]

        def time(point: np.ndarray) -> np.ndarray:
            depth = event.depth if isinstance(event, Diffractor) else event.depth_at(point)
            down, up = (one_way_time(self.v0, self.gradient, end, (point, depth)) for end in ends)
            return down + up

        if isinstance(event, Diffractor):
            point = np.full(source.shape, complex(event.x, event.y))
            return time(point), point

        point = (source + receiver) / 2
        if isinstance(event, Dome) and event.radius > 0:
            top = complex(event.x, event.y)
            # Start from the zero-offset reflection point for constant velocity, on the line to the sphere's centre.
            point = top + (point - top) * event.radius / np.hypot(np.abs(point - top), event.radius + event.depth)
        flat = not (
            source.imag.any() or receiver.imag.any() or (event.y if isinstance(event, Dome) else event.crossline_slope)
        )
        limit = np.full(source.shape, abs(event.depth) / 2 + 50)
        for _ in range(60):  # Newton steps, along each axis in turn, within a shrinking trust radius
            moved = 0.0
            for axis in (1,) if flat else (1, 1j):
                before, here, after = (time(point + 0.1 * k * axis) for k in (-1, 0, 1))
                # The Newton step -t' / t'', by central differences over 0.1 m. The factor 0.05 is half that distance.
                step = np.clip(0.05 * (before - after) / np.maximum(before - 2 * here + after, 1e-14), -limit, limit)
                better = time(point + step * axis) <= here
                point = point + better * step * axis
                limit = np.where(better | (np.abs(step) < 1e-2), limit, np.abs(step) / 2)
                moved = max(moved, float(np.abs(step).max(initial=0)))
            if moved < 1e-3:
                break
        return time(point), point

    def traveltime(self, event: Plane | Dome | Diffractor, source: ArrayLike, receiver: ArrayLike) -> np.ndarray:
        """The exact traveltime of an event.

        Returns:
            Times in seconds, of the broadcast shape of ``source`` and ``receiver``.
        """
        return self.reflection(event, source, receiver)[0]

    def arrivals(self, source: np.ndarray, receiver: np.ndarray) -> list[tuple[np.ndarray, np.ndarray | float]]:
        """The time and amplitude of each event on each trace.

        Returns:
            One (time, amplitude) pair for each event. The time is a (traces,) array in seconds, and the amplitude a
            number or a (traces,) array.
        """
        found = [(event, *self.reflection(event, source, receiver)) for event in self.events]
        return [(time, amplitude_at(event, point)) for event, time, point in found]

    def attributes(self, event: Plane | Dome | Diffractor, midpoint: ArrayLike) -> tuple[np.ndarray, Attributes]:
        """An event's true zero-offset time and CRS attributes, by finite differences of its exact traveltime.

        They are those at a flat datum at elevation zero, whatever the surface.

        Returns:
            t0 in seconds, and the attributes: the slope in s/m and the curvatures in s^2/m^2. Each has the shape of
            ``midpoint``. For complex midpoints they are a volume's vector and matrices, on (x, y) axes.
        """
        if self.surface:
            return replace(self, surface=None).attributes(event, midpoint)
        midpoint, step = np.asarray(midpoint), 2.0
        t0 = self.traveltime(event, midpoint, midpoint)

        def along(direction: complex) -> tuple[np.ndarray, ...]:
            ahead, behind = midpoint + step * direction, midpoint - step * direction
            later, earlier, apart = (
                self.traveltime(event, *ends) for ends in ((ahead, ahead), (behind, behind), (ahead, behind))
            )
            return (
                (later - earlier) / (2 * step),
                t0 * (later - 2 * t0 + earlier) / step**2,
                (apart**2 - t0**2) / step**2,
            )

        if not np.iscomplexobj(midpoint):
            return t0, Attributes(*along(1))
        x, y, diagonal = along(1), along(1j), along(1 + 1j)
        normal, nip = (Matrix(x[k], (diagonal[k] - x[k] - y[k]) / 2, y[k]) for k in (1, 2))
        return t0, Attributes(Vector(x[0], y[0]), normal, nip)
