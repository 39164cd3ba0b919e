"""The Survey class, traces with their coordinates in any order, and helpers for positions and stations."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.display import short_repr
from jaxcrs.core.extensible import Extensible
from jaxcrs.errors import InputError
from jaxcrs.survey.frame import Frame

STRAY = 5  # a trace this many times farther out than nearly all the others has a wrong coordinate
GRAIN = 1e-3  # positions are the same if they differ by less than this share of the survey's length for each trace


class Traces(Protocol):
    """Anything that gives (traces, samples) values for an array of trace numbers: an array, or files."""

    def __getitem__(self, index: np.ndarray, /) -> Any: ...


@dataclass(frozen=True, eq=False)
class RecordedStatics:
    """Elevation statics that some traces had before they were read.

    Attributes:
        surface: (traces, 2): the elevations at which the sources and receivers stood, m.
        velocity: the replacement velocity, m/s.
    """

    surface: np.ndarray
    velocity: float


@dataclass(frozen=True, eq=False)
class Survey(Extensible):
    """Prestack or stacked traces and where they were recorded. Make one with :func:`read` or :meth:`from_arrays`.

    Every array has one element for each trace. A position is a complex number: easting + i northing, m.

    Attributes:
        traces: the samples, read on demand by an array of trace numbers.
        time: the time axis.
        source: source positions.
        receiver: receiver positions.
        live: false for the traces that are left out: auxiliary, dead, duplicated or far outside the survey.
        rms: RMS amplitude.
        onset: the time at which each trace's data begin, s. For a file, that is after the zeros of any top mute.
        cdp: CDP numbers, if there are any.
        lines: (traces, 2) inline and crossline numbers, if there are any.
        elevation: (traces, 2) source and receiver elevations, m, if there are any.
        frame: the input's coordinate system.
        notes: what was noticed, dropped or decided on reading.
        edited: the numbers of the traces that cleaning changed or left out, by kind of defect, if there are any.
        warnings: the mistakes in the input that were found on reading it, or when a search was planned.
        recorded: the elevation statics that the headers record, if there are any. ``elevation`` is then their datum's.
        weathering: (traces, 2) source and receiver statics of the weathered layer, s, if found and not yet applied.
    """

    traces: Traces
    time: TimeAxis
    source: np.ndarray
    receiver: np.ndarray
    live: np.ndarray
    rms: np.ndarray
    onset: np.ndarray
    cdp: np.ndarray | None = None
    lines: np.ndarray | None = None
    elevation: np.ndarray | None = None
    frame: Frame = field(default_factory=Frame)
    notes: tuple[str, ...] = ()
    edited: dict[str, np.ndarray] | None = None
    warnings: tuple[str, ...] = ()
    recorded: RecordedStatics | None = None
    weathering: np.ndarray | None = None

    @classmethod
    def from_arrays(
        cls,
        traces: Any,
        source: ArrayLike,
        receiver: ArrayLike,
        interval: float,
        *,
        delay: float = 0.0,
        elevation: ArrayLike | None = None,
    ) -> "Survey":
        """A survey from NumPy arrays.

        Args:
            traces: (traces, samples).
            source: (traces,) positions along a line, or (traces, 2) eastings and northings, m.
            receiver: the same.
            interval: time between samples, s.
            delay: time of the first sample, s.
            elevation: (traces, 2) source and receiver elevations, m.

        Returns:
            The survey, with float32 (traces, samples) amplitudes and complex (traces,) positions in metres. Traces that
            are all zero or far from the rest are marked as not live.

        Example:
            >>> survey = Survey.from_arrays(np.ones((2, 100)), [0, 25], [100, 125], interval=0.004)
            >>> survey.offset.tolist()
            [100.0, 100.0]
        """
        samples = np.asarray(traces, np.float32)
        if samples.ndim != 2 or not samples.size or not np.isfinite(samples).all():
            raise InputError(f"traces must be a finite (traces, samples) array; got shape {samples.shape}, or NaNs.")
        if not 0 < interval < 0.5:
            raise InputError(f"interval is in seconds, such as 0.004; got {interval}.")
        source, receiver = (
            as_positions(name, v, len(samples)) for name, v in (("source", source), ("receiver", receiver))
        )
        rms = root_mean_square(samples)
        onset = np.full(len(samples), delay, np.float32)
        live = (rms > 0) & ~strays(source, receiver, rms > 0)
        notes = (f"{(~live).sum():,} traces are all zero or far from the rest, and were left out.",) * (not live.all())
        time = TimeAxis(float(delay), float(interval), samples.shape[1])
        elevation = None if elevation is None else np.broadcast_to(np.asarray(elevation, float), (len(samples), 2))
        return cls(samples, time, source, receiver, live, rms, onset, elevation=elevation, notes=notes)

    __repr__ = short_repr

    def __len__(self) -> int:
        return len(self.source)

    @property
    def midpoint(self) -> np.ndarray:
        """The point halfway between source and receiver.

        Returns:
            A complex (traces,) array: easting + i northing, m.
        """
        return (self.source + self.receiver) / 2

    @property
    def offset(self) -> np.ndarray:
        """The distance from source to receiver.

        Returns:
            A (traces,) array of full, unsigned offsets, m.
        """
        return np.abs(self.receiver - self.source)

    @property
    def stacked(self) -> bool:
        """Whether the traces are already stacked.

        Returns:
            True if no live trace has an offset, beyond rounding.
        """
        return not (self.offset[self.live] > grain(self.source[self.live])).any()


def processing_steps(traces: Any) -> Iterator[Any]:
    """Processed traces, then those that they are made from, and so on back to the files or the array."""
    yield traces
    # Each step holds what it works on: either traces, or a survey of them.
    while hasattr(source := getattr(traces, "survey", traces), "traces"):
        yield (traces := source.traces)


def gathered(traces: Traces, index: np.ndarray) -> np.ndarray:
    """The traces numbered ``index``, as a (*index.shape, samples) array, with zeros where a number is -1."""
    values = traces[index[index >= 0]]
    block = np.zeros((*index.shape, *values.shape[1:]), values.dtype)
    block[index >= 0] = values
    return block


def as_positions(name: str, values: ArrayLike, count: int) -> np.ndarray:
    """Complex positions, from those along a line or from (traces, 2) eastings and northings."""
    values = np.asarray(values)
    if values.shape not in ((count,), (count, 2)) or not np.isfinite(values).all():
        raise InputError(f"{name} must be finite, of shape ({count},) or ({count}, 2); got shape {values.shape}.")
    return values.astype(complex) if values.ndim == 1 else values[:, 0].astype(float) + 1j * values[:, 1].astype(float)


def root_mean_square(samples: np.ndarray) -> np.ndarray:
    """Each trace's RMS amplitude, even where its squares would not fit float32."""
    with np.errstate(over="ignore", under="ignore"):
        power = np.einsum("ij,ij->i", samples, samples).astype(float)
    extreme = ~((power > 1e-25) & np.isfinite(power))
    power[extreme] = (samples[extreme].astype(float) ** 2).sum(1)
    return np.sqrt(power / samples.shape[1])


def as_columns(positions: np.ndarray) -> np.ndarray:
    """(positions, 2) eastings and northings."""
    return np.column_stack([positions.real, positions.imag])


def median_position(positions: np.ndarray) -> complex:
    """The median easting and northing."""
    return complex(np.median(positions.real), np.median(positions.imag))


def grain(positions: np.ndarray) -> float:
    """A power of ten, m, that is far below the spacing of these positions and far above their arithmetic's errors."""
    if not positions.size:
        return 0.0
    length = max(np.ptp(positions.real), np.ptp(positions.imag))
    return float(10 ** np.floor(np.log10(max(GRAIN * length / positions.size, 1e-12 * np.abs(positions).max(), 1e-12))))


def rounded(positions: np.ndarray) -> np.ndarray:
    """Positions rounded so that those of one station are equal, at any scale from ultrasound to a marine survey."""
    return np.round(positions, -round(np.log10(grain(positions)))) if positions.size else positions


def strays(source: np.ndarray, receiver: np.ndarray, live: np.ndarray, offset: np.ndarray | None = None) -> np.ndarray:
    """Which live traces have a source or a receiver far outside the survey.

    A coordinate of zero may be a missing one, or the start of the line. It is the start if the trace's ``offset``, m,
    from elsewhere than the coordinates, bears it out, or if there is no such offset and the survey is near zero.
    """
    if live.sum() < 10:
        return np.zeros_like(live)
    placed = live & (source != 0) & (receiver != 0)  # many may be missing, so the survey's size is taken without them
    usual = placed if 2 * placed.sum() > live.sum() else live
    centre = median_position((source + receiver)[usual] / 2)
    distance = np.maximum(np.abs(source - centre), np.abs(receiver - centre))
    spread = np.abs(source - receiver)
    reach, longest = (np.quantile(values[usual], 0.95, method="lower") for values in (distance, spread))
    far = (distance > STRAY * reach + grain(source[usual])) | (spread > STRAY * longest + GRAIN * reach)
    far |= distance > STRAY**3 * np.quantile(distance[usual], 0.6, method="lower") + STRAY * longest + grain(
        source[usual]
    )
    if offset is not None and offset[live].any():
        true_zero = np.isclose(spread, np.abs(offset), rtol=0.02, atol=0)
    else:
        true_zero = (abs(centre) < STRAY**2 * reach) & (distance < 2 * abs(centre) + reach) & (longest > 0)
    return live & far & (placed | ~true_zero)


def stations(positions: np.ndarray, tolerance: float) -> np.ndarray:
    """A station number for each position. Those within ``tolerance`` metres of a station's first position join it."""
    distinct, number = np.unique(rounded(positions), return_inverse=True)
    if tolerance <= grain(positions):
        return number
    from scipy.spatial import KDTree

    points = as_columns(distinct)
    station = np.full(len(distinct), -1)
    tree = KDTree(points)
    for first in range(len(points)):
        if station[first] < 0:
            near = np.array(tree.query_ball_point(points[first], tolerance))
            station[near[station[near] < 0]] = first
    return np.unique(station, return_inverse=True)[1][number]
