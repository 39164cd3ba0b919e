"""Headers for the traces that jaxcrs writes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxcrs.io.segy import headers
from jaxcrs.io.segy.headers import Word
from jaxcrs.io.segy.time_words import LARGEST_SIGNED
from jaxcrs.io.sources import FileTraces, is_placed
from jaxcrs.survey.datum import Datum
from jaxcrs.survey.frame import UNIT_CODES, Frame
from jaxcrs.survey.grid import Binning, Grid
from jaxcrs.survey.lines import receiver_interval
from jaxcrs.survey.survey import Survey, stations

HALF_OFFSET_ROOM = 2e4  # m beyond the bin centres, within which source and receiver coordinates must fit the header
COARSE = 0.25  # m: centimetres are fine enough for the coordinates of bins or stations at least this far apart
# The scalars of a datum's elevation. They are fine, as its gradient is taken from one bin to the next.
HEIGHT_SCALAR, SMALL_HEIGHT_SCALAR = -1000, -10000


def _coordinates(frame: Frame, largest: float, small: bool, **positions: np.ndarray) -> dict[str, Word]:
    """Header fields for positions, with the finest scalar at which a value of ``largest`` header units fits.

    It is no finer than centimetres unless the survey is ``small``, or of radar.
    """
    frame = frame.written()
    scalars = (-100, -10, 1, 10, 100) if frame.units in ("m", "ft") else (-10000, -1000, -100)
    scalar = next(
        (
            s
            for s in ((-10000, -1000) * (small or frame.radar) + scalars)
            if largest / headers.scale_factor(s) < 2**31 - 1
        ),
        scalars[-1],
    )
    values: dict[str, Word] = {"coordinate_scalar": scalar, "coordinate_units": UNIT_CODES[frame.units]}
    for name, position in positions.items():
        scaled = frame.from_metres(position) / headers.scale_factor(scalar)
        values |= {f"{name}_x": scaled.real, f"{name}_y": scaled.imag}
    return values


def _largest(frame: Frame, positions: np.ndarray, margin: float) -> float:
    """The largest coordinate, in the units written, within ``margin`` metres of these positions."""
    east, north = positions.real, positions.imag
    low, high = complex(east.min() - margin, north.min() - margin), complex(east.max() + margin, north.max() + margin)
    corners = frame.written().from_metres(np.array([low, high]))
    return float(np.abs([corners.real, corners.imag]).max())


@dataclass(frozen=True, eq=False)
class BinLabels:
    """Headers for traces at the centres of a grid's bins. With a ``datum``, their sources and receivers stand on it."""

    grid: Grid
    frame: Frame
    datum: Datum | None = None

    @property
    def _small(self) -> bool:
        return min(self.grid.spacing) < COARSE

    @cached_property
    def _reach(self) -> float:
        return _largest(self.frame, self.grid.centres, 0.0 if self.frame.radar or self._small else HALF_OFFSET_ROOM)

    def _heights(self, bins: np.ndarray) -> dict[str, Word]:
        """The header fields of the datum."""
        if self.datum is None:
            return {}
        scalar = SMALL_HEIGHT_SCALAR if self._small else HEIGHT_SCALAR
        level = self.datum.elevation.ravel()[bins] / self.frame.length / headers.scale_factor(scalar)
        velocity = min(self.datum.velocity / self.frame.length, LARGEST_SIGNED)
        words = dict.fromkeys(("source_elevation", "receiver_elevation", "source_datum", "receiver_datum"), level)
        return words | {"elevation_scalar": scalar, "replacement_velocity": velocity}

    def __call__(
        self, bins: np.ndarray, offset: np.ndarray | complex = 0.0, rank: np.ndarray | int = 0, ensemble: int = 1
    ) -> np.ndarray:
        """The (traces, 240) header bytes of traces at the centres of some bins.

        Args:
            bins: each trace's row-major bin number.
            offset: each trace's full offset, m: along the line or inline, or if it is complex, easting + i northing.
            rank: each trace's position within its bin, from zero.
            ensemble: the number of traces in each bin.
        """
        grid, centres = self.grid, self.grid.centres.ravel()
        centre = centres[bins]
        if grid.volume:
            direction = np.full(len(bins), grid.axes[1])
            indices = np.unravel_index(bins, grid.shape)
            inline, crossline = (
                axis.start + axis.step * index for axis, index in zip(grid.numbers, indices, strict=True)
            )
            numbers = {"cdp": bins + 1, "inline": inline, "crossline": crossline}
        else:
            chord = centres[np.minimum(bins + 1, grid.size - 1)] - centres[np.maximum(bins - 1, 0)]
            direction = np.exp(1j * np.angle(chord))
            cdp = grid.numbers[0].start + grid.numbers[0].step * bins
            numbers = {"cdp": cdp, "inline": 1, "crossline": cdp}
        half, offset = (offset / 2, np.abs(offset)) if np.iscomplexobj(offset) else (direction * offset / 2, offset)
        values = _coordinates(
            self.frame, self._reach, self._small, source=centre - half, receiver=centre + half, cdp=centre
        )
        values |= {
            "sequence": bins * ensemble + rank + 1,
            "cdp_trace": rank + 1,
            "code": 1,
            "offset": offset / self.frame.length,
        }
        return headers.set_fields(np.zeros((len(bins), headers.SIZE), np.uint8), values | numbers | self._heights(bins))

    def gathers(self, bins: np.ndarray, offsets: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The trace numbers and headers of these bins' gathers. ``places`` is each gather's position in the file."""
        row, rank = np.divmod(np.arange(len(bins) * len(offsets)), len(offsets))
        return places[row] * len(offsets) + rank, self(bins[row], offsets[rank], rank, len(offsets))


class SurveyLabels:
    """Headers for a survey's own traces: those of its files, or new ones if it was made from arrays."""

    def __init__(self, survey: Survey, binning: Binning | None = None) -> None:
        self.survey, self.binning = survey, binning
        if not isinstance(survey.traces, FileTraces):
            self.shot = stations(survey.source, 0) + 1
            order, self.channel = np.argsort(self.shot, kind="stable"), np.zeros(len(survey), np.int32)
            self.channel[order] = np.arange(len(survey)) - np.searchsorted(self.shot[order], self.shot[order]) + 1
            self.small = bool((receiver_interval(survey) or COARSE) < COARSE)
            self.reach = _largest(survey.frame, np.concatenate([survey.source, survey.receiver]), 0.0)

    def __call__(self, index: np.ndarray) -> np.ndarray:
        survey = self.survey
        if isinstance(survey.traces, FileTraces):
            header = survey.traces.headers(index)
            if self.binning and is_placed(survey):
                bins, grid = self.binning.bin[index], self.binning.grid
                numbers = headers.fields_of(BinLabels(grid, survey.frame)(np.maximum(bins, 0)))
                names = ("cdp", "inline", "crossline") if grid.volume else ("cdp",)
                headers.set_fields(header, {name: numbers[name] * (bins >= 0) for name in names})
            return header
        source, receiver = survey.source[index], survey.receiver[index]
        header = np.zeros((len(index), headers.SIZE), np.uint8)
        if self.binning:
            header = BinLabels(self.binning.grid, survey.frame)(np.maximum(self.binning.bin[index], 0))
        values = _coordinates(
            survey.frame, self.reach, self.small, source=source, receiver=receiver, cdp=(source + receiver) / 2
        )
        offset = np.abs(receiver - source) * np.where((receiver - source).real < 0, -1, 1)
        values |= {
            "sequence": index + 1,
            "shot": self.shot[index],
            "channel": self.channel[index],
            "code": np.where(survey.live[index], 1, 2),
            "offset": offset / survey.frame.length,
        }
        if survey.elevation is not None:
            heights = 100 * survey.elevation[index] / survey.frame.length
            values |= {"elevation_scalar": -100, "source_elevation": heights[:, 0], "receiver_elevation": heights[:, 1]}
        return headers.set_fields(header, values)
