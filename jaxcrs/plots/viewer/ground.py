"""Which sections lie on the same ground, whatever their CMP numbers, spacing or inlines."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxcrs.core.units import FOOT
from jaxcrs.io.segy.headers import scale_factor
from jaxcrs.io.segy.tracefile import TraceFile
from jaxcrs.plots.viewer.arrangement import Arrangement

PROBES = {1: 256, 2: 8}  # places whose headers are read, along each of so many axes
ASIDE = 2.0  # bins by which two lines may part, and still be one


class Placing(NamedTuple):
    """The number of a section's ``ground``, and each axis's (origin, scale) from its own numbers to that ground's."""

    ground: int
    maps: list[tuple[float, float]]


def unit_length(file: TraceFile) -> float:
    """Metres in a unit of a file's headers."""
    units = file.reading.coordinate_units
    return FOOT if units == "ft" or (file.layout.feet and units != "m") else 1.0


def midpoints(file: TraceFile, traces: np.ndarray) -> np.ndarray:
    """Easting + i northing of some traces, in metres unless they are geographic."""
    fields = file.fields(traces)
    source, receiver, centre = (fields[f"{end}_x"] + 1j * fields[f"{end}_y"] for end in ("source", "receiver", "cdp"))
    chosen = centre if file.layout.kind == "SEG-Y" and centre.any() else (source + receiver) / 2
    return np.asarray(chosen * scale_factor(fields["coordinate_scalar"]) * unit_length(file))


@dataclass(frozen=True, eq=False)
class _Footprint:
    """A section's ``axes``, and the (places, axes) ``numbers`` and the ``positions`` of some of its traces."""

    axes: dict[str, range]
    numbers: np.ndarray
    positions: np.ndarray

    @classmethod
    def of(cls, file: TraceFile, arrangement: Arrangement) -> "_Footprint":
        axes = arrangement.axes.values()
        along = (np.unique(np.linspace(0, len(axis) - 1, PROBES[len(axes)]).astype(int)) for axis in axes)
        places = [grid.ravel() for grid in np.meshgrid(*along, indexing="ij")]
        traces = arrangement.traces(places)
        numbers = np.column_stack([axis.start + axis.step * index for axis, index in zip(axes, places, strict=True)])
        return cls(arrangement.axes, numbers[traces >= 0], midpoints(file, traces[traces >= 0]))

    @property
    def placed(self) -> bool:
        """Whether its headers tell where it lies."""
        return len(np.unique(self.positions)) > len(self.axes)

    def numbers_at(self, positions: np.ndarray) -> np.ndarray:
        """The fractional (places, axes) numbers of some positions. They are NaN beside a line."""
        if len(self.axes) == 2:
            own, other = (
                np.c_[np.ones(len(at)), at.real, at.imag]
                for at in (self.positions - self.positions[0], positions - self.positions[0])
            )
            return np.asarray(other @ np.linalg.lstsq(own, self.numbers)[0])
        nearest, (axis,) = np.abs(positions[:, None] - self.positions).argmin(1), self.axes.values()
        per_number = np.gradient(self.positions, self.numbers[:, 0])[nearest]
        local = (positions - self.positions[nearest]) / np.where(per_number, per_number, np.nan)
        # The line may bend between the places that were read, and beyond its ends.
        beside = np.abs(local.imag) > ASIDE * axis.step + 0.3 * np.abs(local.real)
        return np.where(beside, np.nan, self.numbers[nearest, 0] + local.real)[:, None]

    def maps_from(self, other: "_Footprint") -> list[tuple[float, float]] | None:
        """The maps from another section's numbers to these, or None unless it runs the same way over this ground."""
        if list(self.axes) != list(other.axes):
            return None
        unplaced = not (self.placed and other.placed)
        if self.axes == other.axes and (unplaced or np.array_equal(self.positions, other.positions)):
            return [(0.0, 1.0)] * len(self.axes)
        if unplaced:
            return None
        found, maps = self.numbers_at(other.positions), []
        inside = ((found >= self.numbers.min(0) - 0.5) & (found <= self.numbers.max(0) + 0.5)).all(1)
        if np.isnan(found).mean() > 0.5:
            return None
        for axis, own, theirs in zip(self.axes.values(), found[inside].T, other.numbers[inside].T, strict=True):
            if len(np.unique(theirs)) < 2:
                return None
            scale, origin = np.polyfit(theirs, own, 1)
            if scale <= 0 or np.abs(origin + scale * theirs - own).max() > axis.step:
                return None
            maps.append((float(origin), float(scale)))
        return maps


class Grounds:
    """The pieces of ground that the sections lie on. Each is numbered as the first section on it is."""

    def __init__(self) -> None:
        self._first: list[_Footprint] = []

    def place(self, file: TraceFile, arrangement: Arrangement) -> Placing:
        """Put a section on a known ground, or else on a new one."""
        footprint = _Footprint.of(file, arrangement)
        for number, first in enumerate(self._first):
            if maps := first.maps_from(footprint):
                return Placing(number, maps)
        self._first.append(footprint)
        return Placing(len(self._first) - 1, [(0.0, 1.0)] * len(arrangement.axes))
