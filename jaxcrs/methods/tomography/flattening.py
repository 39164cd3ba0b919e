"""Updating a line's velocity model until its image gathers in depth are flat.

Each update migrates the line, measures how its events move from offset to offset, and takes one Gauss-Newton step. The
updates go from the top down, since events under a wrong overburden are too broken up to say what is wrong with it.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter

from jaxcrs.core.compiling import Kernel
from jaxcrs.core.gathers import Gathers
from jaxcrs.core.numerics import reciprocal
from jaxcrs.methods.migration.depth import image_gathers
from jaxcrs.methods.migration.image_stack import vertical_times
from jaxcrs.methods.migration.offset_sections import class_centres
from jaxcrs.methods.migration.residual_moveout import is_flatter
from jaxcrs.methods.stacked_line import StackedLine
from jaxcrs.methods.tomography.beds import Beds
from jaxcrs.methods.tomography.gather_shifts import (
    WIDEST_ANGLE,
    Measured,
    Shifts,
    decorrelating,
    grouped,
    measure_gathers,
)
from jaxcrs.methods.tomography.integrals import RayIntegrals, along_rays
from jaxcrs.methods.tomography.inversion import FEWEST_PICKS, LARGEST_STEP, robust_weight, scatter
from jaxcrs.methods.tomography.linearising import traced
from jaxcrs.methods.tomography.model import VelocityModel, depths_under, gridded, smooth_velocity
from jaxcrs.methods.tomography.normal_equations import Normal, roughness
from jaxcrs.methods.tomography.rays import trace_up
from jaxcrs.methods.tomography.starting import WINDOW_DEPTHS, Velocities, with_cells
from jaxcrs.methods.workspace import Workspace

# How far into the rock each stage goes, in units of the largest half-offset, or of a third of the rock if that is less.
STAGES = (0.5, 0.9, 1.6, 3.0)
FINER = (0.33, 0.65)  # the cells, as shares of those that the stack's picks were inverted in
WAVELENGTH_COLUMNS, WAVELENGTH_DEPTHS = 3, 10  # of the image, in a wavelength of the slowest rock
REACH_DEPTHS = 0.6  # the migration aperture, as a share of the image's depth
OPENINGS = np.linspace(0, WIDEST_ANGLE, 7, dtype=np.float32)  # of the rays that are traced from each pick
# The weights of the penalties, against a shift that is off by its error: on the size and the roughness of the change
# from the start, and on the model's own change along the beds. They are empirical.
DAMPING, SMOOTHING, ALONG_BEDS = 30.0, 500.0, 1500.0
Images = Iterable[tuple[np.ndarray, np.ndarray]]
Others = Callable[[VelocityModel], tuple[sparse.csr_array, np.ndarray]]
"""Gives the Jacobian and the residuals of any other data in a model, in units of their errors."""


@dataclass(frozen=True)
class Imaging:
    """A line's traces, ready to be migrated in any model.

    Attributes:
        migrate: takes velocities, depths, a migration aperture (m) and a step in bins. It gives the blocks of every
            so many bins in order, each with its (bins, classes, depths) images.
        half_offsets: (classes,), m.
    """

    migrate: Callable[[Velocities, np.ndarray, float, int], Images]
    half_offsets: np.ndarray

    @classmethod
    def of(cls, gathers: Gathers, line: StackedLine) -> "Imaging":
        """From gathers in memory, whose stations are taken to stand on the line's surface."""
        live, bins = np.asarray(gathers.live) > 0, np.arange(line.bins)
        centres = class_centres(
            np.asarray(gathers.half_offset)[live], np.median(live.sum(1).repeat(live.sum(1))), False
        )

        def migrate(velocity: Velocities, depths: np.ndarray, reach: float, every: int) -> Images:
            region, grid = (range(0, line.bins, every),), velocity(bins, depths)
            images = image_gathers(
                gathers, grid, float(depths[1]), centres, surface=line.surface, reach=reach, region=region
            )
            return [(bins[::every], np.asarray(images))]

        return cls(migrate, centres)


class Flattened(NamedTuple):
    """A ``model``, and of each of its ``stages`` the depth (m), and the semblance before and after an update."""

    model: VelocityModel
    stages: list[tuple[float, float, float]]


def _shift_derivatives(
    picks: tuple[jax.Array, ...], model: VelocityModel, half_offsets: jax.Array, window: int
) -> tuple[jax.Array, RayIntegrals]:
    """Which of some events' shifts have rays, and the derivatives of those shifts, m.

    A reflection that arrives earlier by dt is imaged deeper by ``v dt / (2 cos(opening) cos(dip))``.
    """
    x, z, dip = picks
    angle = np.stack([OPENINGS, -OPENINGS])[None] - dip[:, None, None]
    rays = trace_up(model, jnp.stack([x, z])[..., None, None], jnp.stack([jnp.sin(angle), jnp.cos(angle)]))
    reach = jnp.diff(rays.state[0, 0, ..., 0], axis=1) / 2
    # Each offset lies between two of the rays, as long as they all get through and go on opening.
    sound = jnp.cumprod(rays.valid.all(1)[:, None] & (jnp.diff(reach, prepend=-1.0) > 0), -1)[..., 1:] > 0
    share = (half_offsets[None, :, None] - reach[..., :-1]) * reciprocal(jnp.diff(reach))
    inside, ends = sound & (share >= 0) & (share < 1), [(0, 0), (0, 0)]
    mix = jnp.pad(jnp.where(inside, 1 - share, 0), [*ends, (0, 1)]) + jnp.pad(
        jnp.where(inside, share, 0), [*ends, (1, 0)]
    )
    valid = inside.any(-1)[:, 1:] & inside.any(-1)[:, :-1]
    metres = smooth_velocity(model, jnp.stack([x, z]))[0] / (2 * jnp.cos(dip))
    mix = jnp.tile(jnp.diff(mix, axis=1) * (valid * metres[:, None])[..., None] / np.cos(OPENINGS)[None, None], 2)
    *position, time = (one.reshape(len(x), 2 * len(OPENINGS), -1)[..., 1:] for one in (*rays.state[0], rays.time))
    return valid, along_rays(model, position, time, mix, window)


class _Updater:
    """Measures the gathers of one line, and updates models that have the same cells as the ``first``."""

    def __init__(
        self, line: StackedLine, first: VelocityModel, imaging: Imaging, others: Others, workspace: Workspace | None
    ) -> None:
        self.line, self.imaging, self.others, self.workspace = line, imaging, others, workspace
        self.origin, shape = np.asarray(first.log_velocity, float).ravel(), first.log_velocity.shape
        self.prior = DAMPING * sparse.eye_array(self.origin.size) + SMOOTHING * roughness(*shape)
        self.wavelength = float(np.exp(np.quantile(self.origin, 0.05))) / line.frequency
        self.every = max(round(self.wavelength / WAVELENGTH_COLUMNS / line.size), 1)
        self.cell = np.array([self.every * line.size, self.wavelength / WAVELENGTH_DEPTHS])
        span = 2 * imaging.half_offsets.max() + WINDOW_DEPTHS * first.depth
        self.window = min(int(span / first.spacing[0]) + 4, shape[0])
        self.top = np.maximum(depths_under(first, first.layer_base, line.size * np.arange(line.bins)), line.surface)
        unit = min(imaging.half_offsets.max(), (first.depth - self.top.min()) / STAGES[-1])
        self.stages = [float(unit * stage) for stage in STAGES]

    def measure(self, model: VelocityModel, thickness: float) -> Measured:
        """Migrate the line to so many metres into the rock, and measure its gathers."""
        line, parts = self.line, []
        depths = np.arange(0, min(self.top.max() + thickness + self.wavelength, model.depth), self.cell[1])

        def velocity(bins: np.ndarray, depths: np.ndarray) -> np.ndarray:
            return gridded(model, line.size * bins, depths)

        for bins, images in self.imaging.migrate(velocity, depths, REACH_DEPTHS * depths[-1], self.every):
            t0, rms = vertical_times(velocity(bins, depths), depths, line.surface[bins])
            rock = depths - self.top[bins, None]
            # Multiples are not flat in the right velocity, so nothing is picked after they begin.
            wanted = (
                (rock > self.wavelength / 2) & (rock < thickness) & (t0 < (line.space.first_multiple or line.time.end))
            )
            found = measure_gathers(
                images, self.imaging.half_offsets, rms * t0 / 2 * wanted, self.cell, self.wavelength
            )
            shifts = found.shifts._replace(column=found.shifts.column + bins[0] // self.every)
            parts.append(found._replace(shifts=shifts))
        whole: Measured = jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
        return whole

    def _linearised(self, model: VelocityModel, shifts: Shifts) -> tuple[np.ndarray, sparse.csr_array, np.ndarray]:
        """The shifts that have rays, in units of their errors; their Jacobian; and their weights."""
        x, z = shifts.column * self.cell[0], shifts.row * self.cell[1]
        # Rays through the finest detail would scatter, where waves do not.
        smooth = replace(model, log_velocity=gaussian_filter(np.asarray(model.log_velocity), 1, mode="nearest"))
        half_offsets = grouped(self.imaging.half_offsets).astype(np.float32)
        kernel = Kernel.of(
            _shift_derivatives, many_steps=True, model=smooth, half_offsets=half_offsets, window=self.window
        )
        picks = jax.tree.map(np.float32, (x, z, shifts.dip))
        valid, jacobian = traced(kernel, picks, model.log_velocity.shape, self.workspace)
        used = valid & np.isfinite(shifts.error)
        rows = decorrelating(np.where(used, shifts.error, np.inf))
        # Deep picks count less. Many share one Fresnel zone and so one error, and their waves have taken several paths.
        weight = (self.stages[0] / (z - self.top[self.every * shifts.column])).clip(0, 1) ** 2
        return rows @ shifts.shift.ravel(), rows @ jacobian, weight.repeat(used.sum(1))

    def step(self, model: VelocityModel, found: Measured) -> np.ndarray | None:
        """The change of log velocity that should flatten the gathers that were ``found``; None if they say too little.

        The model is drawn towards the first one plus some share of the image's :meth:`Beds.jumps`. That share is one
        more unknown, so moveout decides the jumps' size and sign, and leaves them out if they are not in the velocity.
        """
        if len(found.shifts.row) < FEWEST_PICKS:
            return None
        shifts, jacobian, trust = self._linearised(model, found.shifts)
        if len(shifts) < FEWEST_PICKS:
            return None
        beds, (matrix, residual) = Beds(model, found, self.cell, self.wavelength), self.others(model)
        values, jumps = np.asarray(model.log_velocity, float).ravel(), beds.jumps()
        change, pull = values - self.origin, self.prior @ jumps
        penalty = self.prior + ALONG_BEDS * beds.along + matrix.T @ matrix
        right = -(self.prior @ change + ALONG_BEDS * beds.along @ values + matrix.T @ residual)
        width = max(self.window * model.log_velocity.shape[1], int(np.subtract(*penalty.nonzero()).max()) + 1)
        others, size, step = Normal.of_matrix(penalty, right, width), scatter(shifts), np.zeros(len(values))
        for _ in range(2):  # the second time, the outliers are the shifts that the step does not explain
            weight = trust * robust_weight((shifts + jacobian @ step) / size) / size**2
            normal = Normal.of_data(jacobian, shifts, weight, width).plus(others)
            step, with_jumps = replace(normal, right=np.c_[normal.right, pull]).solve().T
            step += with_jumps * (pull @ (change + step)) / (pull @ (jumps - with_jumps) + 1e-30)
        return np.reshape(step * LARGEST_STEP / max(np.abs(step).max(), LARGEST_STEP), model.log_velocity.shape)


def flatten_gathers(
    line: StackedLine,
    start: VelocityModel,
    imaging: Imaging,
    others: Others,
    limits: tuple[float, float],
    workspace: Workspace | None,
) -> Flattened:
    """Update a model in finer cells than the ``start``, within some ``limits`` of velocity (m/s).

    Each stage makes two updates, or none if the first does not make its gathers flatter.
    """
    model = with_cells(start, (FINER[0] * start.spacing[0], FINER[1] * start.spacing[1]))
    updater, stages = _Updater(line, model, imaging, others, workspace), []

    def updated(model: VelocityModel, found: Measured) -> VelocityModel:
        if (step := updater.step(model, found)) is None:
            return model
        return replace(model, log_velocity=(model.log_velocity + step).clip(*np.log(limits)).astype(np.float32))

    for thickness in updater.stages:
        before = updater.measure(model, thickness)
        if (trial := updated(model, before)) is model:
            continue
        after = updater.measure(trial, thickness)
        if is_flatter(after.flatness, [before.flatness]):
            model = updated(trial, after)
            stages.append((float(updater.top.mean()) + thickness, before.flatness, after.flatness))
    return Flattened(model if stages else start, stages)
