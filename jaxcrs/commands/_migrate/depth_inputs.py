"""The traces that a depth migration sums: a section or gathers, placed along a run's line."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxcrs.commands._migrate.depth_sections import along_line
from jaxcrs.core.axes import Profile, TimeAxis
from jaxcrs.errors import InputError
from jaxcrs.io.options import Reading
from jaxcrs.io.reader import read
from jaxcrs.methods.migration.depth import PlacedTraces, class_fold
from jaxcrs.runs.reopening import rebinned, surface_depths
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.datum import SurveyDatum
from jaxcrs.survey.survey import Survey, Traces

READ_TRACES = 2048  # traces that are read and preconditioned at a time
MOST_CLASSES = 16  # of offset in an image gather
CLASS_FOLD = 2  # a class has at least this many traces in a typical bin, so that it has few gaps
FARTHEST_SHARE = 0.5  # a midpoint that is farther to the side than this share of the longest offset is not on the line


@dataclass(frozen=True)
class LineTraces:
    """Traces in the order of their bins. The arrays without a stated shape are those of :class:`PlacedTraces`.

    Attributes:
        source: where their samples are read.
        index: (traces,): their numbers there.
        bin: (traces,): their bins.
        half_offsets: (classes,): the mean half-offset of each class, m.
        fold: (bins, classes): the number of traces, averaged along the line.
        surface: (bins,): the depth of the stations, m.
    """

    source: Traces
    time: TimeAxis
    index: np.ndarray
    bin: np.ndarray
    x: np.ndarray
    z: np.ndarray
    static: np.ndarray
    offset_class: np.ndarray
    half_offsets: np.ndarray
    fold: np.ndarray
    surface: np.ndarray

    @property
    def largest_half_offset(self) -> float:
        """In metres."""
        return float(np.abs(np.diff(self.x)).max() / 2)

    def placed(self, part: slice, count: int, origin: float) -> PlacedTraces:
        """Some of the traces, padded to ``count``, with x measured from ``origin`` (m)."""

        def padded(values: np.ndarray, kind: type = np.float32) -> np.ndarray:
            return np.pad(np.asarray(values, kind), [(0, count - len(values))] + [(0, 0)] * (values.ndim - 1))

        index, classes = self.index[part], self.offset_class[part]
        samples = np.zeros((count, self.time.count), np.float32)
        for first in range(0, len(index), READ_TRACES):
            some = index[first : first + READ_TRACES]
            samples[first : first + len(some)] = self.source[some]
        x, z, static = map(padded, (self.x[part] - origin, self.z[part], self.static[part]))
        weight = padded(1 / self.fold[self.bin[part], classes])
        return PlacedTraces(samples, x, z, static, weight, padded(classes, np.int32))


def of_section(run: StoredRun, section: Traces) -> LineTraces:
    """The traces of a section, which lie on the run's datum."""
    bins, surface = np.arange(run.grid.size), surface_depths(run)
    x, z = (np.c_[one, one] for one in (bins * run.grid.spacing[0], surface))
    fold = np.ones((len(bins), 1))
    return LineTraces(section, run.time, bins, bins, x, z, 0.0 * bins, 0 * bins, np.zeros(1), fold, surface)


def _classes(half_offset: np.ndarray, bin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each trace's class of offset, and each class's mean half-offset. The classes have about equally many traces."""
    count = int(np.clip(np.median(np.bincount(bin)[bin]) // CLASS_FOLD, 1, MOST_CLASSES))
    edges = np.quantile(half_offset, np.arange(1, count) / count)
    number = np.unique(np.searchsorted(edges, half_offset), return_inverse=True)[1]
    return number, np.bincount(number, half_offset) / np.bincount(number)


def _read_gathers(run: StoredRun, path: Path) -> Survey:
    survey = read(path, Reading(time_unit="ps" if run.frame.radar else "us"), cmp_spacing=run.grid.spacing[0])
    if survey.stacked:
        raise InputError(f"{path} is a section, and --gathers takes prestack traces. Give it with --section.")
    return survey


def of_gathers(run: StoredRun, gathers: Survey | Path) -> LineTraces:
    """The run's own input, preconditioned as for its stack; or the gathers in a file, as they are.

    A crooked line is straightened: each trace keeps its offset, and its midpoint's place along the line.
    """
    binned = None if isinstance(gathers, Path) else rebinned(run, gathers)
    survey = binned.survey if binned else _read_gathers(run, Path(str(gathers)))
    size, half_offset = run.grid.spacing[0], survey.offset / 2
    if binned:
        place, on_line = binned.binning.bin + binned.binning.displacement / size, binned.binning.bin >= 0
    else:
        # Geographic coordinates are projected about each file's own centre.
        place, aside = along_line(run.grid, run.frame.to_metres(survey.frame.from_metres(survey.midpoint)))
        beside = aside <= FARTHEST_SHARE * survey.offset[survey.live].max()
        on_line = survey.live & beside & (np.abs(2 * place - run.grid.size + 1) <= run.grid.size)
    index = np.flatnonzero(on_line & (survey.offset <= Profile.of(run.settings.max_offset).largest))
    if not len(index):
        raise InputError(f"No trace of {gathers} lies on the line of {run.folder}. Give gathers of this run.")
    index = index[np.lexsort((half_offset[index], place[index]))]
    bin = np.clip(np.rint(place[index]), 0, run.grid.size - 1).astype(int)
    x = size * place[index, None] + half_offset[index, None] * np.array([-1, 1])
    bins, surface = np.arange(run.grid.size), surface_depths(run)
    z, static = np.c_[surface[bin], surface[bin]], np.zeros(len(index))
    if binned and isinstance(binned.datum, SurveyDatum) and run.datum:
        # Undo the vertical statics, and migrate from the stations themselves.
        z, static = run.datum.top - binned.datum.ends[index], binned.datum.statics[index]
        near, member = np.unique(np.rint(x.ravel() / size), return_inverse=True)
        surface = np.interp(bins, near, np.bincount(member, z.ravel()) / np.bincount(member))
    if layer := run.record["measured"].get("slow_layer"):  # the model holds the layer, so its statics are undone too
        delays = np.interp(np.c_[place[index], x / size], layer["bins"], layer["times"]) / 2
        static = static + layer["statics"] * (delays @ [2, -1, -1])
    number, half_offsets = _classes(half_offset[index], bin)
    fold = np.asarray(class_fold(bin, number, 1.0, (run.grid.size, len(half_offsets))))
    return LineTraces(survey.traces, survey.time, index, bin, x, z, static, number, half_offsets, fold, surface)
