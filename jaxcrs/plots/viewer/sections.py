"""A file as the viewer shows it, and reading the part of it that is on screen."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.document import Document
from jaxcrs.errors import InputError
from jaxcrs.io.options import Reading
from jaxcrs.io.segy import trace_codes
from jaxcrs.io.segy.timing import file_delays
from jaxcrs.io.segy.tracefile import FileScan, TraceFile
from jaxcrs.plots.panels import Panel
from jaxcrs.plots.viewer.arrangement import IN_FILE_ORDER, Arrangement, Sorted
from jaxcrs.plots.viewer.ground import Placing, unit_length
from jaxcrs.survey.signal import automatic_gain
from jaxcrs.survey.survey import root_mean_square

TIME, RADAR_TIME, DEPTH = "Time (s)", "Time (µs)", "Depth (m)"
MOST_VALUES = 1 << 23  # in one picture
CHUNK = 1 << 21  # samples that are read at a time
SCALE_TRACES = 200  # from which the colour scale is measured
AGC_WINDOWS = 8  # in the length of a trace
MOST_COMPARED = 1 << 26  # samples that may be read to choose the traces of a picture that has no room for all
NEIGHBOURS = 9  # traces, whose median strength is the usual one


def axis_of(label: str, values: TimeAxis | range) -> Document:
    """An evenly spaced axis, as the page takes it."""
    count = len(values) if isinstance(values, range) else values.count
    return {"label": label, "start": values.start, "step": values.step, "count": count}


def limits_of(values: np.ndarray, style: str) -> tuple[float, float]:
    """The ends of the colour scale, as the reports choose them."""
    return Panel("", values, np.zeros(0), (0, 0), ("", ""), style).scale()


def checked_index(value: object, count: int) -> int:
    """An index that the page sent, which must be one of ``count``."""
    if not isinstance(value, int) or not 0 <= value < count:
        raise InputError(f"The page asked for number {value!r} of {count}. Load it again.")
    return value


def delays(file: TraceFile, index: np.ndarray, reading: Reading) -> np.ndarray:
    """The time of these traces' first samples, s."""
    fields = file.fields(index)
    return file_delays(file, FileScan({name: fields[name] for name in ("delay", "time_scalar")}, ""), reading)


@dataclass(eq=False)
class Shown:
    """A file of traces, with what is needed to draw it.

    Attributes:
        file: its traces.
        arrangement: where they lie.
        samples: the axis down the page, in the unit that ``down`` names.
        down: that axis's label.
        name: what it is, in a word. The same section of two runs has the same name.
        title: what it is, in a few words.
        unit: of its values.
        style: the kind of colour scale, as for a :class:`Panel`.
        group: the run or the folder that it belongs to.
        main: whether it is a result, rather than a detail that the list folds away.
        gathers: its order, if it holds gathers that are sorted by place.
        delayed: whether its traces start at different times.
        coherent: for an attribute, takes traces and a span of samples, and says where it was measured.
        marks: what its text header says that it was made from.
        placing: where it lies. Traces in a file's order lie on no ground.
        links: the numbers of what goes with it: the "source" of its gathers, the number there of its "firstTrace",
            the section that holds its "imageGathers", and the one whose "scale" it shares.
    """

    file: TraceFile
    arrangement: Arrangement
    samples: TimeAxis
    down: str
    name: str
    title: str
    unit: str = ""
    style: str = "amplitude"
    group: str = ""
    main: bool = True
    gathers: Sorted | None = None
    delayed: bool = False
    coherent: Callable[[np.ndarray, int, int], np.ndarray] | None = None
    marks: dict[str, str] = field(default_factory=dict)
    placing: Placing = field(default_factory=lambda: Placing(-1, [(0.0, 1.0)]))
    links: dict[str, int] = field(default_factory=dict)

    @property
    def axes(self) -> list[Document]:
        """The axes across the survey, and then the one down the page."""
        across = (
            axis_of(label, numbers) | {"ground": self.placing.ground, "origin": origin, "scale": scale}
            for (label, numbers), (origin, scale) in zip(self.arrangement.axes.items(), self.placing.maps, strict=True)
        )
        return [*across, axis_of(self.down, self.samples)]

    def _read(self, traces: np.ndarray, first: int, stop: int) -> np.ndarray:
        if not self.delayed:
            return self.file.window(traces, first, stop)
        late = np.rint(self.samples.index(delays(self.file, traces, self.file.reading))).astype(int)
        own = np.clip(np.arange(first, stop) - late[:, None], -1, self.file.layout.samples)
        return np.take_along_axis(np.pad(self.file[traces], [(0, 0), (0, 1)]), own, 1)

    def _columns(self, traces: np.ndarray, rows: range, agc: bool, coherent: bool) -> np.ndarray:
        """Some samples of some traces. Amplitudes are averaged over the step between them, against aliasing."""
        amplitudes, window = self.style == "amplitude", max(self.samples.count // AGC_WINDOWS, 1)
        margin = (rows.step // 2 + agc * window) * amplitudes
        first, stop = max(rows[0] - margin, 0), min(rows[-1] + margin + 1, self.samples.count)
        parts = []
        for part in np.array_split(traces, len(traces) * (stop - first) // CHUNK + 1):
            if not part.size:
                continue
            values = self._read(part, first, stop)
            if amplitudes and agc:
                values = automatic_gain(values, window)
            if amplitudes and rows.step > 1:
                from scipy.ndimage import uniform_filter1d

                values = uniform_filter1d(values, rows.step)
            if coherent and self.coherent:
                values = np.where(self.coherent(part, first, stop), values, np.nan)
            parts.append(values[:, np.array(rows) - first])
        return np.concatenate(parts)

    def _most_unusual(self, columns: range, rows: range) -> np.ndarray:
        """Of each column's traces, that whose strength differs most from its neighbours', so that a bad one is seen."""
        from scipy.ndimage import median_filter

        places = np.arange(columns[0], columns[-1] + columns.step).clip(max=self.axes[0]["count"] - 1)
        traces = self.arrangement.traces([places])
        parts = np.array_split(traces, len(traces) * (rows.stop - rows.start) // CHUNK + 1)
        rms = np.concatenate([root_mean_square(self._read(part.clip(0), rows.start, rows.stop)) for part in parts])
        level = np.log(rms.astype(float) + 1e-38)
        unusual = np.where(traces >= 0, np.abs(level - median_filter(level, NEIGHBOURS, mode="mirror")), -1)
        return np.asarray(traces[unusual.reshape(-1, columns.step).argmax(1) + columns.step * np.arange(len(columns))])

    def window(self, cuts: Sequence[Sequence[int]], agc: bool = False, coherent: bool = False) -> Document:
        """The "values" in a box, which has a first index, a last index and a step along each axis. NaN is blank.

        If the box has more traces than columns, "thinned" says which are shown.
        """
        *across, rows = spans = [
            range(checked_index(first, axis["count"]), checked_index(last, axis["count"]) + 1, step)
            for (first, last, step), axis in zip(cuts, self.axes, strict=True)
        ]
        if not 0 < math.prod(map(len, spans)) <= MOST_VALUES or min(span.step for span in spans) < 1:
            raise InputError(f"A picture must hold from 1 to {MOST_VALUES:,} values. Make the window smaller.")
        each, compared = math.prod(span.step for span in across), math.prod(span.stop - span.start for span in spans)
        if each > 1 and len(across) == 1 and self.style == "amplitude" and compared <= MOST_COMPARED:
            traces, thinned = self._most_unusual(across[0], rows), f"the most unusual trace of every {each}"
        else:
            traces = self.arrangement.traces([grid.ravel() for grid in np.meshgrid(*across, indexing="ij")])
            thinned = f"one trace in {each}: zoom in for all" if each > 1 else ""
        values = np.full((len(traces), len(rows)), np.nan, np.float32)
        if (present := traces >= 0).any():
            values[present] = self._columns(traces[present], rows, agc, coherent)
        return {"values": values.reshape([len(span) for span in spans]), "thinned": thinned}

    def limits(self, agc: bool = False) -> tuple[float, float]:
        """The ends of the colour scale, from traces all over the file, so that they stay as the view moves."""
        traces = np.unique(np.random.default_rng(0).integers(self.file.layout.traces, size=SCALE_TRACES))
        values = self._columns(traces, range(self.samples.count), agc, True)
        if not np.isfinite(values).any():
            values = self._columns(traces, range(self.samples.count), agc, False)
        if IN_FILE_ORDER not in self.arrangement.axes or self.style != "amplitude":
            return limits_of(values, self.style)
        # In raw records a few traces are far stronger than the rest, so the scale is that of the median live one.
        live = values.any(1) & ~trace_codes.is_auxiliary(self.file.fields(traces)["code"])
        top = float(np.median([limits_of(trace, self.style)[1] for trace in values[live]])) if live.any() else 1.0
        return -top, top

    def at(self, index: Sequence[int]) -> float | None:
        """One sample's value."""
        value = float(self.window([(one, one, 1) for one in index])["values"].item())
        return None if math.isnan(value) else value

    def gather(self, place: Sequence[int]) -> Document:
        """The gather at a place, which is a CMP number, or an inline and a crossline, as a picture for the page.

        Its offsets are in metres. In a volume their azimuths come with them, in degrees from north.
        """
        axes = list(self.gathers.axes.values()) if self.gathers else []
        inside = len(place) == len(axes) and all(number in axis for number, axis in zip(place, axes, strict=True))
        index = [axis.index(number) for number, axis in zip(place, axes, strict=True)] if inside else []
        if not (self.gathers and inside and (traces := self.gathers.gather(index)).size):
            raise InputError(f"{self.title} has no gather here.")
        values, fields = self._read(traces, 0, self.samples.count), self.file.fields(traces)
        east, north = (fields[f"receiver_{axis}"] - fields[f"source_{axis}"].astype(float) for axis in "xy")
        return {
            "values": values,
            "offsets": fields["offset"] * unit_length(self.file),
            "azimuths": np.degrees(np.arctan2(east, north)) % 180 if len(axes) == 2 else None,
            "down": self.axes[-1],
            "limits": limits_of(values, "amplitude"),
        }
