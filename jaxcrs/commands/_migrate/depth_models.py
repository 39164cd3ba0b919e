"""Reading a user's interval velocity in depth, and checking that it suits a run."""

import logging
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from operator import getitem
from pathlib import Path
from typing import Any

import numpy as np

from jaxcrs.commands._migrate.depth_sections import IN_DEPTH, on_grid
from jaxcrs.core.axes import Profile
from jaxcrs.core.options import parsed
from jaxcrs.core.parsers import distance, is_typed_function, profile, speed
from jaxcrs.core.units import FOOT
from jaxcrs.errors import InputError
from jaxcrs.io.segy import trace_codes
from jaxcrs.io.segy.headers import SWAP, fields_of, scale_factor
from jaxcrs.io.segy.layout import WRITTEN_BY, detect
from jaxcrs.io.segy.tracefile import TraceFile
from jaxcrs.io.tables.logs import Log, read_logs
from jaxcrs.runs.stored import StoredRun

log = logging.getLogger("jaxcrs")
BLOCK = 512  # traces that are checked at a time
CHECKED_BINS = 10_000  # of a volume, which a model must cover
PLAUSIBLE = 20  # a velocity may be this many times greater or less than the run's near-surface velocity
UNCOVERED_SHARE = 0.02  # of the line at each end, or one trace interval of the model, over which it is extended
FARTHEST_BINS = 20  # a model's trace that is farther than this to one side is not on the line
SHALLOWEST_SHARE = 0.05  # a model that ends above this share of the record's depth has its interval in a wrong unit
AROUND, SAME_PLACE = 16, 0.01  # in a volume: the functions that are triangulated around a bin, and a distance in bins
# What a text header says of a section in time, and the depths that it may give although it is not in depth.
IN_TIME = r"\b(rms|nmo|stacking) velocit|\btwt\b|two.way time|time domain"
OTHER_DEPTHS = r"(source|shot|gun|hole|receiver|cable|streamer|water)\s+depth"
WANTED = "Give interval velocities in depth, such as `jaxcrs tomography` writes."


@dataclass(frozen=True)
class DepthModel:
    """Velocity functions at some places, linear between them and constant beyond them.

    Attributes:
        places: their fractional bin indices, which grow along a line and are complex in a volume.
        functions: gives some of them, by their positions in ``places``.
        bottom: the depth at which the model ends, m; infinite if it goes on.
        crosslines: the number of bins in an inline of a volume. It is zero for a line.
    """

    places: np.ndarray
    functions: Callable[[np.ndarray], list[Log]]
    bottom: float = np.inf
    crosslines: int = 0

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(np.c_[self.places.real, self.places.imag])

    def _in_triangles(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The three functions around each of some (points, 2) of a volume, and their shares; or else the nearest."""
        from scipy.spatial import Delaunay, QhullError

        distance, near = self._tree.query(points, [*range(1, min(AROUND, len(self.places)) + 1)])
        index, share = near[:, :1].repeat(3, 1), np.full((len(points), 3), 1 / 3)
        if (apart := distance[:, 0] > SAME_PLACE).any():
            with suppress(QhullError):  # the functions lie on one line
                mesh = Delaunay(self._tree.data[used := np.unique(near[apart])])
                inside = apart & ((triangle := mesh.find_simplex(points, tol=SAME_PLACE)) >= 0)
                transform = mesh.transform[triangle[inside]]
                two = np.einsum("pij,pj->pi", transform[:, :2], points[inside] - transform[:, 2])
                index[inside], share[inside] = used[mesh.simplices[triangle[inside]]], np.c_[two, 1 - two.sum(1)]
        return index, share

    def at(self, bins: np.ndarray, depths: np.ndarray) -> np.ndarray:
        """(bins, depths) velocities, m/s, at row-major bin numbers. On a line they may be fractional."""
        if self.crosslines:
            index, share = self._in_triangles(np.stack(np.divmod(bins, self.crosslines), -1))
        else:
            place = np.interp(bins, self.places, np.arange(len(self.places)))
            index, share = np.c_[np.floor(place), np.ceil(place)].astype(int), np.c_[1 - place % 1, place % 1]
        needed, which = np.unique(index, return_inverse=True)
        values = np.array([np.interp(depths, *one) for one in self.functions(needed)], np.float32)
        return np.einsum("bk,bkz->bz", share.astype(np.float32), values[which.reshape(index.shape)])


def _crosslines(run: StoredRun) -> int:
    return run.grid.shape[1] if run.grid.volume else 0


def _indices(run: StoredRun, bins: np.ndarray) -> np.ndarray:
    """Fractional bin numbers as the places of a :class:`DepthModel`."""
    return bins // _crosslines(run) + 1j * (bins % _crosslines(run)) if run.grid.volume else bins


def _check_values(run: StoredRun, name: object, velocities: np.ndarray) -> None:
    low, high, v0 = velocities.min(), velocities.max(), run.settings.v0
    if low <= 0:
        raise InputError(f"{name} holds a value of {low:.4g}, so it is not a velocity model. {WANTED}")
    if low < v0 / PLAUSIBLE or high > v0 * PLAUSIBLE:
        raise InputError(
            f"{name} holds velocities of {low:.4g} to {high:.4g}, and the run's near-surface velocity is {v0:g} m/s. "
            "Give them in m/s."
        )


def placed_logs(run: StoredRun, path: Path, *, placed: bool = False) -> dict[float, Log]:
    """The functions of a text table by fractional bin number. If ``placed``, each must have a CMP of the run."""
    logs, numbers = read_logs(path, feet=run.frame.feet), run.grid.cmp_numbers
    _check_values(run, path, np.concatenate([velocities for _, velocities in logs.values()]))
    if placed and None in logs:
        raise InputError(f"{path} does not say where its wells are. Give rows of CMP, depth and velocity.")
    places = {0.0 if cmp is None else (cmp - numbers.start) / numbers.step: one for cmp, one in logs.items()}
    outside = [cmp for cmp, place in zip(logs, places, strict=True) if not 0 <= place <= len(numbers) - 1]
    if (outside and placed) or (len(outside) == len(logs) > 1 and min(places) * max(places) > 0):
        raise InputError(
            f"{path} has CMP {outside[0]:g}, and the run has CMPs {numbers[0]} to {numbers[-1]}. Use the run's numbers."
        )
    return dict(sorted(places.items()))


def _refuse_time(run: StoredRun, file: TraceFile, interval: float) -> None:
    """Refuse a section that is in time, by its text header or by its having the run's own sampling."""
    text, message = file.layout.text, f"{file.path} is a section in time. {WANTED}"
    if WRITTEN_BY in text:
        if IN_DEPTH not in text:
            raise InputError(message)
    elif "depth" not in re.sub(OTHER_DEPTHS, "", text.lower()):
        like_run = file.layout.samples == run.time.count and np.isclose(interval, run.time.step * 1e6)
        if like_run or re.search(IN_TIME, text.lower()):
            raise InputError(f"{message} If it is in depth, say so in its text header.")


def _places(run: StoredRun, file: TraceFile, header: np.ndarray, unit: float) -> np.ndarray:
    """The fractional bin index of each trace, by its coordinates, its CDP number or its order; NaN if off the line."""
    numbers, scale = run.grid.cmp_numbers, unit * scale_factor(header["coordinate_scalar"])
    for name in ("cdp", "source"):
        if len(np.unique(position := (header[f"{name}_x"] + 1j * header[f"{name}_y"]) * scale)) > 1:
            place, aside = on_grid(run.grid, run.frame.written().to_metres(position))
            return np.where(aside <= FARTHEST_BINS * run.grid.spacing[0], place, np.nan)
    if np.ptp(header["cdp"]):
        return _indices(run, (header["cdp"] - numbers.start) / numbers.step)
    if len(header) not in (1, run.grid.size):
        raise InputError(
            f"{file.path} has {len(header):,} traces with no coordinates or CDP numbers, and the run has "
            f"{run.grid.size:,} CMPs. Give it CDP X and Y, or one trace for each CMP."
        )
    return _indices(run, np.arange(len(header), dtype=float))


def _check_area(run: StoredRun, path: Path, place: np.ndarray) -> None:
    """Refuse a model that leaves a bin of a volume farther from its traces than they are from one another."""
    from scipy.spatial import KDTree

    tree, bins = KDTree(np.unique(np.c_[place.real, place.imag], axis=0)), run.grid.some_bins(CHECKED_BINS)
    apart = np.median(tree.query(tree.data[:: tree.n // CHECKED_BINS + 1], [min(4, tree.n)])[0])
    distance = tree.query(np.stack(np.unravel_index(bins, run.grid.shape), -1))[0]
    if distance.max() > max(apart, UNCOVERED_SHARE * max(run.grid.shape), 1):
        inline, crossline = map(getitem, run.grid.numbers, np.unravel_index(bins[distance.argmax()], run.grid.shape))
        raise InputError(
            f"{path} does not cover the volume: it has no trace within {distance.max():.0f} bins of inline {inline}, "
            f"crossline {crossline}. Extend it, or check its coordinates."
        )


def _covering(run: StoredRun, path: Path, place: np.ndarray) -> np.ndarray:
    """The traces that are on the line, in order along it, checked to cover it."""
    order = np.argsort(place)[: np.isfinite(place).sum()]
    if len(place) == 1:
        return order
    if run.grid.volume:
        _check_area(run, path, place)
        return order
    numbers, last = run.grid.numbers[0], run.grid.size - 1
    if len(order) < 2:
        raise InputError(f"{path} does not cover the line: its traces lie elsewhere. Check its coordinates.")
    ends, slack = place[order[[0, -1]]], max(np.median(np.diff(place[order])), UNCOVERED_SHARE * last, 1)
    if ends[0] > slack or ends[1] < last - slack:
        first, final = numbers.start + numbers.step * ends
        raise InputError(
            f"{path} does not cover the line: it runs from CMP {first:.0f} to {final:.0f}, and the line from "
            f"{numbers[0]} to {numbers[-1]}. Extend it, or check its coordinates."
        )
    return order


def _from_section(run: StoredRun, path: Path) -> DepthModel:
    file = TraceFile(path)
    layout, blocks = file.layout, np.array_split(np.arange(file.layout.traces), file.layout.traces // BLOCK + 1)
    header = fields_of(np.concatenate([file.headers(block) for block in blocks]))
    interval = float(layout.interval or header["interval"][0])
    top, first = float(header["delay"][0]), file.headers(np.zeros(1, int))
    if layout.kind == "SU":  # d1 and f1 give the depths, if they are set
        step, start = (first if layout.order == ">" else first[:, SWAP])[0, 180:188].view(layout.order + "f4")
        interval, top = (1e3 * float(step), float(start)) if step > 0 else (interval, top)
    if header["code"][0] not in (trace_codes.DEPTH, trace_codes.SU_DEPTH):
        _refuse_time(run, file, interval)
    unit = FOOT if layout.feet and WRITTEN_BY not in layout.text else 1.0
    if unit != 1:
        log.info("%s is marked as in feet, so its depths and velocities were read in ft and ft/s.", path)

    def velocities(index: np.ndarray) -> np.ndarray:
        """Zeros above the ground take the first velocity below it."""
        values = file[index] * unit
        first = (values != 0).argmax(1)[:, None]
        return np.where(np.arange(layout.samples) < first, np.take_along_axis(values, first, 1), values)

    for block in blocks:
        _check_values(run, path, velocities(block))
    # Our own depth files are in metres throughout, also for a survey in feet.
    own_metres = run.frame.feet and not layout.feet and (WRITTEN_BY in layout.text)
    place = _places(run, file, header, 1 / FOOT if own_metres and not run.frame.geographic else 1.0)
    order = _covering(run, path, place)
    depths = unit * (top + interval / 1e3 * np.arange(layout.samples))
    if depths[-1] < SHALLOWEST_SHARE * run.settings.v0 * run.time.end / 2:
        raise InputError(
            f"{path} reaches a depth of only {depths[-1]:.3g} m. Its sample interval word must hold millimetres, "
            "such as 5000 for 5 m."
        )
    level = (
        header["receiver_datum"][0]
        * scale_factor(header["elevation_scalar"])[0]
        * (1 if own_metres else run.frame.length)
    )
    if run.datum and level:
        depths = depths + run.datum.top - level
    return DepthModel(
        place[order],
        lambda some: [(depths, row) for row in velocities(order[some])],
        float(depths[-1]),
        _crosslines(run),
    )


def read_model(run: StoredRun, given: str, option: str) -> DepthModel:
    """The model that an ``option`` gives: typed numbers, a text table, or a SEG-Y or SU section."""
    if is_typed_function(given):
        typed: Profile = parsed(option, profile(speed, distance), given)
        _check_values(run, f"--{option}", np.array(typed.values))
        return DepthModel(np.zeros(1), lambda _: [(np.array(typed.times), np.array(typed.values))])
    if not (path := Path(given)).is_file():
        raise InputError(f"{path} does not exist. {WANTED}")
    try:
        detect(path)
    except InputError:
        if path.suffix.lower() not in (".sgy", ".segy", ".su"):
            logs = placed_logs(run, path)
            places = np.array(list(logs))
            return DepthModel(
                _indices(run, places), lambda some: [logs[one] for one in places[some]], np.inf, _crosslines(run)
            )
    return _from_section(run, path)
