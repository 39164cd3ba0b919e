"""A sea over an earth model, with the multiples that bounce between its surface and its bed."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from jaxcrs.errors import InputError
from jaxcrs.synthetic.bending import bend
from jaxcrs.synthetic.earth import Diffractor, Dome, Earth, Plane, amplitude_at, one_way_time

Point = tuple[np.ndarray, np.ndarray]  # a map position x + i y and a depth, m


def _mirrored(point: Point, plane: Plane) -> Point:
    """A point's mirror image in a plane."""
    position, depth = point
    dip = complex(plane.slope, plane.crossline_slope)
    drop = 2 * (plane.depth_at(position) - depth) / (1 + abs(dip) ** 2)
    return position - drop * dip, depth + drop


def _distance(one: Point, other: Point) -> np.ndarray:
    return np.hypot(np.abs(one[0] - other[0]), one[1] - other[1])


@dataclass(frozen=True)
class Sea:
    """Water over an :class:`Earth`. Besides the primaries, it gives sea-bed multiples and each event's peg-legs.

    Sources and receivers are at the surface, and have no ghosts. A multiple that goes below the bed twice is left out.

    Attributes:
        earth: what lies under the bed. Its depths are from the sea surface.
        bed: the sea bed, with the amplitude of its primary.
        bounces: the most times that a multiple is reflected at the surface. With 0 there are only primaries.
        reflectivity: the bed's reflection coefficient. The surface's is -1, so each bounce reverses the polarity.
        velocity: of the water, m/s.

    Example:
        >>> sea = Sea(Earth(2000, ()), Plane(300))
        >>> [(round(float(time[0]), 6), amplitude) for time, amplitude in sea.arrivals(np.zeros(1), np.zeros(1))]
        [(0.4, 1.0), (0.8, -0.5), (1.2, 0.25)]
    """

    earth: Earth
    bed: Plane
    bounces: int = 2
    reflectivity: float = 0.5
    velocity: float = 1500.0

    def __post_init__(self) -> None:
        if self.earth.surface:
            raise InputError("The surface of a sea is flat. Give it an Earth with no surface.")
        if self.bounces < 0 or abs(self.reflectivity) > 1:
            raise InputError(
                f"bounces must be 0 or more, and reflectivity from -1 to 1; got {self.bounces} and {self.reflectivity}."
            )

    def _image(self, station: np.ndarray, bounces: int) -> Point:
        """The point from which a station's wave seems to come down, after so many round trips through the water."""
        image = station, np.zeros(station.shape)
        for _ in range(bounces):
            position, depth = _mirrored(image, self.bed)
            image = position, -depth
        return image

    def _bed_reflection(self, start: Point, end: Point) -> tuple[np.ndarray, np.ndarray]:
        """The time of the reflection from the bed between two images, and the map position of its reflection point."""
        above_start, above_end = (self.bed.depth_at(position) - depth for position, depth in (start, end))
        mirrored = _mirrored(end, self.bed)
        point = start[0] + (mirrored[0] - start[0]) * above_start / (above_start + above_end)
        return _distance(start, mirrored) / self.velocity, point

    def _reflection(
        self, event: Plane | Dome | Diffractor, source: ArrayLike, receiver: ArrayLike, bounces: tuple[int, int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """An event's time, and the map position of its reflection point."""
        source, receiver = np.broadcast_arrays(np.asarray(source, complex), np.asarray(receiver, complex))
        if min(self.bed.depth_at(end).min(initial=np.inf) for end in (source, receiver)) <= 0:
            raise InputError("The sea bed reaches the surface within the survey. Make it deeper, or its slope less.")
        start, end = self._image(source.ravel(), bounces[0]), self._image(receiver.ravel(), bounces[1])
        if event == self.bed:
            time, point = self._bed_reflection(start, end)
        else:
            time, point = self._below_bed(event, start, end, self.earth.reflection(event, source, receiver)[1].ravel())
        return time.reshape(source.shape), point.reshape(source.shape)

    def _below_bed(
        self, event: Plane | Dome | Diffractor, start: Point, end: Point, guess: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Bend rays from ``start`` through the bed, to the event near ``guess``, and up through the bed to ``end``."""
        on_line = not (start[0].imag.any() or end[0].imag.any() or guess.imag.any() or self.bed.crossline_slope)

        def positions(x: np.ndarray) -> np.ndarray:
            return x if on_line else np.ascontiguousarray(x).view(complex)

        def time(x: np.ndarray) -> np.ndarray:
            down, up, *moving = positions(x).T
            point = (guess, event.depth) if isinstance(event, Diffractor) else (moving[0], event.depth_at(moving[0]))
            total = np.zeros(len(x))
            for image, crossing in ((start, down), (end, up)):
                on_bed = crossing, self.bed.depth_at(crossing)
                total += _distance(image, on_bed) / self.velocity
                total += one_way_time(self.earth.v0, self.earth.gradient, on_bed, point)
            return total

        fixed = isinstance(event, Diffractor)
        first = np.column_stack([start[0], end[0], *[guess] * (not fixed)])
        x = bend(time, first.real if on_line else first.view(float))
        return time(x), guess if fixed else positions(x)[:, 2]

    def traveltime(
        self,
        event: Plane | Dome | Diffractor,
        source: ArrayLike,
        receiver: ArrayLike,
        round_trips: tuple[int, int] = (0, 0),
    ) -> np.ndarray:
        """The exact traveltime of a primary or a multiple.

        Args:
            event: the bed, or an event under it.
            source: positions x, or x + i y, m.
            receiver: the same.
            round_trips: the extra round trips through the water at the source's end and at the receiver's.

        Returns:
            Times in seconds, of the broadcast shape of ``source`` and ``receiver``.
        """
        return self._reflection(event, source, receiver, round_trips)[0]

    def arrivals(self, source: np.ndarray, receiver: np.ndarray) -> list[tuple[np.ndarray, np.ndarray | float]]:
        """The time and amplitude of each primary and multiple on each trace.

        Returns:
            One (time, amplitude) pair for each ray path, as :meth:`Earth.arrivals` gives them.
        """
        found = []
        for order in range(self.bounces + 1):
            # A peg-leg may make each of its round trips at either end. The bed's own multiple has only one path.
            paths = [(self.bed, 0), *((event, early) for event in self.earth.events for early in range(order + 1))]
            for event, early in paths:
                time, point = self._reflection(event, source, receiver, (early, order - early))
                found.append((time, amplitude_at(event, point) * (-self.reflectivity) ** order))
        return found
