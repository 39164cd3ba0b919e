"""Finding a file's traces by CMP, or by inline and crossline, without reading all their headers."""

import math
from collections.abc import Sequence

import numpy as np

from jaxcrs.io.segy.tracefile import TraceFile
from jaxcrs.survey.grid import MAX_EMPTY

FIRST_PROBES, SPREAD_PROBES = 2048, 256  # headers that are looked at: the file's first, and pairs from all over it
LABELS = {"cdp": "CMP", "inline": "Inline", "crossline": "Crossline"}
IN_FILE_ORDER = "Trace"


def probes(traces: int) -> np.ndarray:
    """The traces whose headers stand for a file's. They are at random, so as not to lock onto the length of a line."""
    spread = np.random.default_rng(0).integers(traces, size=SPREAD_PROBES)
    return np.unique(np.minimum(np.r_[np.arange(FIRST_PROBES), spread, spread + 1, traces - 1], traces - 1))


class Arrangement:
    """One trace for every place of a grid, in row-major order. ``axes`` are the grid's numbers, by label."""

    def __init__(self, axes: dict[str, range]) -> None:
        self.axes = axes

    def traces(self, places: Sequence[np.ndarray]) -> np.ndarray:
        """The trace at each place, or -1 if there is none. A place is an index along each axis."""
        return np.asarray(np.ravel_multi_index(tuple(places), [len(axis) for axis in self.axes.values()]))


def _spanning(numbers: np.ndarray) -> range:
    """The shortest range that holds these numbers."""
    return range(int(numbers.min()), int(numbers.max()) + 1, int(np.gcd.reduce(numbers - numbers.min())) or 1)


class Sorted(Arrangement):
    """Traces that are sorted by one header field or two, upwards or downwards. Places may be empty, or hold gathers.

    The file is a series of lines, in each of which only the last field changes. Their starts are found on opening.
    Within a line that has gaps or gathers, a trace is found by bisection.

    Attributes:
        gathers: whether a place has several traces.
    """

    def __init__(self, file: TraceFile, names: tuple[str, ...], signs: np.ndarray, probed: np.ndarray) -> None:
        self.file, self.names, self.signs = file, names, signs
        count, keys = file.layout.traces, self._keys(probed)
        self.gathers = bool((np.diff(keys) == 0).all(0).any())
        self.lines, along = _spanning(keys[0]), _spanning(keys[1])
        lines = np.array(self.lines)
        self.starts = np.r_[self._line_starts(lines), count]
        self.first, last = (self._keys(np.clip(at, 0, count - 1))[1] for at in (self.starts[:-1], self.starts[1:] - 1))
        self.along = _spanning(np.r_[along.start, keys[1], self.first, last])
        self.whole = (np.diff(self.starts) == (last - self.first) // self.along.step + 1) & (not self.gathers)
        spans = dict(zip(names[::-1], zip((self.along, self.lines), signs[::-1], strict=True), strict=False))
        upwards = {
            name: span if sign > 0 else range(-span[-1], 1 - span[0], span.step) for name, (span, sign) in spans.items()
        }
        super().__init__({label: upwards[name] for name, label in LABELS.items() if name in names})

    def _keys(self, index: np.ndarray) -> np.ndarray:
        """(2, traces): each trace's line, and its number along the line, with their signs such that both grow."""
        return _numbers(self.file.fields(index), self.names) * self.signs[:, None]

    def _search(self, part: int, wanted: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The first trace from ``low`` on, and before ``high``, whose key's ``part`` is not below the one wanted."""
        low, high = low.copy(), high.copy()
        while (unsettled := np.flatnonzero(low < high)).size:
            middle = (low[unsettled] + high[unsettled]) // 2
            below = self._keys(middle)[part] < wanted[unsettled]
            low[unsettled[below]], high[unsettled[~below]] = middle[below] + 1, middle[~below]
        return low

    def _line_starts(self, lines: np.ndarray) -> np.ndarray:
        """Each line's first trace. Most files have lines of one length, so that is tried before any search."""
        count = self.file.layout.traces
        guess = np.arange(len(lines)) * count // len(lines)
        right = (self._keys(guess)[0] == lines) & ((guess == 0) | (self._keys(np.maximum(guess - 1, 0))[0] < lines))
        return self._search(0, lines, np.where(right, guess, 0), np.where(right, guess, count))

    def _located(self, places: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The index of each place's line, and its key along that line."""
        numbers = {
            label: axis.start + axis.step * np.asarray(index, np.int64)
            for (label, axis), index in zip(self.axes.items(), places, strict=True)
        }
        line, along = _numbers({name: numbers[LABELS[name]] for name in self.names}, self.names) * self.signs[:, None]
        return (line - self.lines.start) // self.lines.step, along

    def traces(self, places: Sequence[np.ndarray]) -> np.ndarray:
        """The first trace at each place, or -1 if there is none."""
        line, along = self._located(places)
        low, high, broken = self.starts[line], self.starts[line + 1], ~self.whole[line]
        found = low + (along - self.first[line]) // self.along.step
        found[broken] = self._search(1, along[broken], low[broken], high[broken])
        present = (found >= low) & (found < high)
        doubtful = present & broken
        present[doubtful] = self._keys(found[doubtful])[1] == along[doubtful]
        return np.where(present, found, -1)

    def gather(self, place: Sequence[int]) -> np.ndarray:
        """All the traces at one place."""
        line, along = self._located([np.array([index, index]) for index in place])
        return np.arange(*self._search(1, along + np.arange(2), self.starts[line], self.starts[line + 1]))


def _numbers(fields: np.ndarray | dict[str, np.ndarray], names: tuple[str, ...]) -> np.ndarray:
    """(2, traces) values of two fields; or zeros, and then those of one."""
    along = np.nan_to_num(fields[names[-1]]).astype(np.int64)
    return np.stack([np.nan_to_num(fields[names[0]]).astype(np.int64) * (len(names) - 1), along])


def sorted_by_place(file: TraceFile) -> Sorted | None:
    """The file's order, if it is sorted by inline and crossline or by CMP."""
    probed = probes(file.layout.traces)
    fields = file.fields(probed)
    by_lines = [("inline", "crossline"), ("crossline", "inline")] * (file.layout.kind == "SEG-Y")
    for names in (*by_lines, ("cdp",)):
        line, along = numbers = _numbers(fields, names)
        steps = np.diff(line), np.diff(along)[np.diff(line) == 0]
        changing = all(step.any() for step in steps[-len(names) :])
        ordered = all(step.min(initial=0) >= 0 or step.max(initial=0) <= 0 for step in steps)
        if changing and ordered and math.prod(len(_spanning(row)) for row in numbers) <= MAX_EMPTY * file.layout.traces:
            return Sorted(file, names, np.array([-1 if step.sum() < 0 else 1 for step in steps]), probed)
    return None
