"""A file as the viewer shows it, and reading the part of it that is on screen."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxcrs.core.axes import TimeAxis
from jaxcrs.errors import InputError
from jaxcrs.io.options import Reading
from jaxcrs.io.segy.timing import file_delays
from jaxcrs.io.segy.tracefile import FileScan, TraceFile
from jaxcrs.plots.panels import Panel
from jaxcrs.plots.viewer.arrangement import IN_FILE_ORDER, Arrangement, Sorted
from jaxcrs.survey.signal import automatic_gain

TIME, RADAR_TIME, DEPTH = "Time (s)", "Time (µs)", "Depth (m)"  # panels are linked along axes of the same label
MOST_VALUES = 1 << 23  # in one picture
CHUNK = 1 << 21  # samples that are read at a time
SCALE_TRACES = 200  # from which the colour scale is measured
AGC_WINDOWS = 8  # in the length of a trace
HEADER_WORDS = {"shot": "record", "channel": "channel", "cdp": "CMP", "offset": "offset"}  # shown for single traces


def axis_of(label: str, values: TimeAxis | range) -> dict[str, Any]:
    """An evenly spaced axis, as the page takes it."""
    count = len(values) if isinstance(values, range) else values.count
    return {"label": label, "start": values.start, "step": values.step, "count": count}


def limits_of(values: np.ndarray, style: str) -> tuple[float, float]:
    """The ends of the colour scale, as the reports choose them."""
    return Panel("", values, np.zeros(0), (0, 0), ("", ""), style).scale()


def checked_index(value: Any, count: int) -> int:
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
    links: dict[str, int] = field(default_factory=dict)

    @property
    def axes(self) -> list[dict[str, Any]]:
        """The axes across the survey, and then the one down the page."""
        return [*(axis_of(*item) for item in self.arrangement.axes.items()), axis_of(self.down, self.samples)]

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

    def window(self, cuts: Sequence[Sequence[int]], agc: bool = False, coherent: bool = False) -> np.ndarray:
        """The values in a box, which has a first index, a last index and a step along each axis. NaN is blank."""
        *across, rows = spans = [
            range(checked_index(first, axis["count"]), checked_index(last, axis["count"]) + 1, step)
            for (first, last, step), axis in zip(cuts, self.axes, strict=True)
        ]
        if not 0 < math.prod(map(len, spans)) <= MOST_VALUES or min(span.step for span in spans) < 1:
            raise InputError(f"A picture must hold from 1 to {MOST_VALUES:,} values. Make the window smaller.")
        traces = self.arrangement.traces([grid.ravel() for grid in np.meshgrid(*across, indexing="ij")])
        values = np.full((len(traces), len(rows)), np.nan, np.float32)
        if (present := traces >= 0).any():
            values[present] = self._columns(traces[present], rows, agc, coherent)
        return values.reshape([len(span) for span in spans])

    def limits(self, agc: bool = False) -> tuple[float, float]:
        """The ends of the colour scale, from traces all over the file, so that they stay as the view moves."""
        traces = np.unique(np.random.default_rng(0).integers(self.file.layout.traces, size=SCALE_TRACES))
        values = self._columns(traces, range(self.samples.count), agc, True)
        if not np.isfinite(values).any():
            values = self._columns(traces, range(self.samples.count), agc, False)
        return limits_of(values, self.style)

    def at(self, index: Sequence[int]) -> dict[str, Any]:
        """One sample's value, with its trace's header words if the traces are shown in the file's order."""
        value, words = float(self.window([(one, one, 1) for one in index]).item()), {}
        if IN_FILE_ORDER in self.arrangement.axes:
            (fields,) = self.file.fields(np.array(index[:1]))
            words = {label: float(np.nan_to_num(fields[name])) for name, label in HEADER_WORDS.items()}
        return {"value": None if math.isnan(value) else value, "words": words}

    def gather(self, place: Sequence[int]) -> dict[str, Any]:
        """The gather at a place, which is a CMP number, or an inline and a crossline, as a picture for the page."""
        axes = list(self.gathers.axes.values()) if self.gathers else []
        inside = len(place) == len(axes) and all(number in axis for number, axis in zip(place, axes, strict=True))
        index = [axis.index(number) for number, axis in zip(place, axes, strict=True)] if inside else []
        if not (self.gathers and inside and (traces := self.gathers.gather(index)).size):
            raise InputError(f"{self.title} has no gather here.")
        values, offsets = self._read(traces, 0, self.samples.count), self.file.fields(traces)["offset"]
        return {
            "values": values,
            "offsets": offsets.tolist(),
            "down": self.axes[-1],
            "limits": limits_of(values, "amplitude"),
        }
