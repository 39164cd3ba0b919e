"""The traces that a prestack migration sums: on a run's bins, and in classes of offset."""

from dataclasses import dataclass, replace
from pathlib import Path

import jax
import numpy as np

from jaxcrs.commands._migrate.depth_sections import on_grid
from jaxcrs.core.axes import Profile
from jaxcrs.core.gathers import as_position
from jaxcrs.core.shapes import RealTree
from jaxcrs.core.vectors import Vector
from jaxcrs.errors import InputError
from jaxcrs.io.options import Reading
from jaxcrs.io.reader import read
from jaxcrs.methods.migration.offset_sections import class_centres, nearest_class, smooth_fold
from jaxcrs.runs.reopening import rebinned
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.grid import Binning
from jaxcrs.survey.survey import Survey

FARTHEST_SHARE = 0.5  # a midpoint that is farther to the side than this share of the longest offset is not on the line
AT_ONCE = 1 << 18  # traces that are given their classes together, and from which the classes are chosen


def components(values: np.ndarray, axes: int) -> np.ndarray:
    """(..., bin axes): the parts of a line's real or a volume's complex positions."""
    return np.stack([values.real, values.imag][:axes], -1)


def _of_file(run: StoredRun, path: Path) -> Binned:
    """The traces of a file as they are, on a run's bins."""
    grid, reading = run.grid, Reading(time_unit="ps" if run.frame.radar else "us")
    survey = read(path, reading, cmp_spacing=None if grid.volume else grid.spacing[0])
    if survey.stacked:
        raise InputError(f"{path} is a section, and --gathers takes prestack traces. Give it with --section.")
    # Geographic coordinates are projected about each file's own centre.
    source, receiver = (run.frame.to_metres(survey.frame.from_metres(end)) for end in (survey.source, survey.receiver))
    place, aside = on_grid(grid, (source + receiver) / 2)
    place = components(place, len(grid.shape))
    index = np.rint(place).astype(int)
    inside = survey.live & ((index >= 0) & (grid.shape > index)).all(1)
    inside &= aside <= FARTHEST_SHARE * survey.offset[survey.live].max()
    if not inside.any():
        raise InputError(f"No trace of {path} lies on the bins of {run.folder}. Give gathers of this run.")
    left = (place - index) * grid.spacing
    displacement = (left @ [1, 1j]).astype(np.complex64) if grid.volume else left[:, 0].astype(np.float32)
    half = grid.on_axes((receiver - source) / 2).astype(np.complex64) if grid.volume else np.float32(survey.offset / 2)
    bin = np.where(inside, np.ravel_multi_index(tuple(index.T), grid.shape, mode="clip"), -1)
    survey = replace(survey, source=source, receiver=receiver)
    return Binned(survey, Binning(grid, bin, displacement, np.asarray(half), ()), run.settings.frequency, 0.0)


@dataclass(frozen=True)
class Classed:
    """Binned traces, the (classes,) ``half_offsets`` of their classes, and the smoothed (bins, classes) ``fold``."""

    binned: Binned
    half_offsets: RealTree
    fold: np.ndarray

    @classmethod
    def of(cls, run: StoredRun, gathers: Survey | Path) -> "Classed":
        """The run's own input, preconditioned as for its stack; or the gathers in a file, as they are."""
        binned = _of_file(run, gathers) if isinstance(gathers, Path) else rebinned(run, gathers)
        binned = binned.within(Profile.of(run.settings.max_offset).largest / 2)
        binning, used = binned.binning, np.flatnonzero(binned.binning.bin >= 0)
        some = np.random.default_rng(0).permutation(used)[:AT_ONCE]
        centres = class_centres(
            binning.half_offset[some], binning.typical_fold, run.grid.volume and binned.azimuth is None
        )
        count = np.zeros((run.grid.size, len(jax.tree.leaves(centres)[0])), np.float32)
        classed = cls(binned, centres, count)
        for part in np.array_split(used, len(used) // AT_ONCE + 1):
            np.add.at(count, (binning.bin[part], classed.number(part)), 1)
        return replace(classed, fold=smooth_fold(count.reshape(*run.grid.shape, -1)).reshape(count.shape))

    def number(self, traces: np.ndarray) -> np.ndarray:
        """The class of each of some traces."""
        half_offset = components(self.binned.binning.half_offset[traces], len(self.binned.binning.grid.shape))
        return np.asarray(nearest_class(as_position(half_offset), self.half_offsets))

    @property
    def offsets(self) -> np.ndarray:
        """The classes' full offsets, m. In a volume they are easting + i northing."""
        half = self.half_offsets
        return 2 * (self.binned.binning.grid.on_map(half.x + 1j * half.y) if isinstance(half, Vector) else half)
