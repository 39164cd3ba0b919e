"""Updating a line's velocity model until its image gathers in depth are flat.

Each step migrates the line, measures how its events move from offset to offset, and takes one Gauss-Newton step. The
model is smoothed along the beds of its own image.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter, map_coordinates

from jaxcrs.core.compiling import Kernel
from jaxcrs.core.gathers import Gathers
from jaxcrs.core.numerics import reciprocal
from jaxcrs.methods.migration.depth import image_gathers
from jaxcrs.methods.migration.image_stack import vertical_times
from jaxcrs.methods.migration.offset_sections import class_centres
from jaxcrs.methods.migration.residual_moveout import is_flatter
from jaxcrs.methods.stacked_line import StackedLine
from jaxcrs.methods.tomography.gather_shifts import WIDEST_ANGLE, Measured, grouped, measure_gathers
from jaxcrs.methods.tomography.integrals import RayIntegrals, along_rays
from jaxcrs.methods.tomography.inversion import FEWEST_PICKS, LARGEST_STEP, robust_weight, scatter
from jaxcrs.methods.tomography.linearising import traced
from jaxcrs.methods.tomography.model import VelocityModel, depths_under, gridded
from jaxcrs.methods.tomography.normal_equations import Normal, roughness
from jaxcrs.methods.tomography.rays import trace_up
from jaxcrs.methods.tomography.starting import WINDOW_DEPTHS, Velocities, with_cells
from jaxcrs.methods.workspace import Workspace

MOST_UPDATES = 5
SETTLED = 0.003  # the updates end with one that changes log velocity by less than this, RMS
FINER = (0.45, 0.65)  # the cells, as shares of those that the stack's picks were inverted in
WAVELENGTH_COLUMNS, WAVELENGTH_DEPTHS = 3, 10  # of the image, in a wavelength of the slowest rock
REACH_DEPTHS = 0.5  # the migration aperture, as a share of the model's depth
BEDDING_WAVELENGTHS = 1.25  # the Gaussian in which the dip of the beds is averaged
OPENINGS = np.linspace(0, WIDEST_ANGLE, 7, dtype=np.float32)  # of the rays that are traced from each pick
# The weights of the penalties, against a shift that is off by its error: on the size and the roughness of the change
# from the start, and on the model's own change along the beds. They are empirical.
DAMPING, SMOOTHING, ALONG_BEDS = 100.0, 500.0, 2500.0


@dataclass(frozen=True)
class Imaging:
    """A line's traces, ready to be migrated in any model.

    Attributes:
        migrate: takes velocities, depths, a migration aperture (m) and a step in bins. It gives the blocks of every
            so many bins in order, each with its (bins, classes, depths) images.
        half_offsets: (classes,), m.
    """

    migrate: Callable[[Velocities, np.ndarray, float, int], Iterable[tuple[np.ndarray, np.ndarray]]]
    half_offsets: np.ndarray

    @classmethod
    def of(cls, gathers: Gathers, line: StackedLine) -> "Imaging":
        """From gathers in memory, whose stations are taken to stand on the line's surface."""
        live, bins = np.asarray(gathers.live) > 0, np.arange(line.bins)
        centres = class_centres(
            np.asarray(gathers.half_offset)[live], np.median(live.sum(1).repeat(live.sum(1))), False
        )

        def migrate(velocity: Velocities, depths: np.ndarray, reach: float, every: int) -> Any:
            region, grid = (range(0, line.bins, every),), velocity(bins, depths)
            images = image_gathers(
                gathers, grid, float(depths[1]), centres, surface=line.surface, reach=reach, region=region
            )
            return [(bins[::every], np.asarray(images))]

        return cls(migrate, centres)


class Flattened(NamedTuple):
    """A ``model``, and the mean ``semblances`` of the image gathers in the first model and after each update."""

    model: VelocityModel
    semblances: list[float]


def _shift_derivatives(
    picks: tuple[jax.Array, ...], model: VelocityModel, half_offsets: jax.Array, window: int
) -> tuple[jax.Array, RayIntegrals]:
    """Which of some events' shifts have rays, and the derivatives of those shifts, as two-way times along the normal.

    A reflection that arrives earlier by dt is imaged deeper by ``v dt / (2 cos(opening))``.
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
    mix = jnp.tile(jnp.diff(mix, axis=1) * valid[..., None] / np.cos(OPENINGS)[None, None], 2)
    *position, time = (one.reshape(len(x), 2 * len(OPENINGS), -1)[..., 1:] for one in (*rays.state[0], rays.time))
    return valid, along_rays(model, position, time, mix, window)


def _along_beds(model: VelocityModel, bedding: np.ndarray) -> Any:
    """The matrix R for which ``m R m`` is the change of the coefficients along the beds, where those are clear."""
    steps = [sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n) for n in model.log_velocity.shape]
    (across, down), (width, height) = steps, model.spacing
    dip, weight = np.angle(bedding).ravel() / 2, np.abs(bedding).ravel() ** 2
    change = sparse.diags_array(weight * np.cos(dip)) @ sparse.kron(across, abs(down) / 2)
    change += sparse.diags_array(weight * np.sin(dip) * width / height) @ sparse.kron(abs(across) / 2, down)
    return (change.T @ change).tocsr()


class _Updater:
    """Measures the gathers of one line in models of the same cells as ``first``."""

    def __init__(self, line: StackedLine, first: VelocityModel, imaging: Imaging, workspace: Workspace | None) -> None:
        self.line, self.imaging, self.workspace = line, imaging, workspace
        self.wavelength = float(np.exp(np.quantile(np.asarray(first.log_velocity), 0.05))) / line.frequency
        self.every = max(round(self.wavelength / WAVELENGTH_COLUMNS / line.size), 1)
        self.cell = np.array([self.every * line.size, self.wavelength / WAVELENGTH_DEPTHS])
        self.depths = np.arange(0, first.depth, self.cell[1])
        span = 2 * imaging.half_offsets.max() + WINDOW_DEPTHS * first.depth
        self.window = min(int(span / first.spacing[0]) + 4, len(first.log_velocity))

    def measure(self, model: VelocityModel) -> Measured:
        """Migrate the line, and measure its gathers."""
        line, depths, parts = self.line, self.depths, []

        def velocity(bins: np.ndarray, depths: np.ndarray) -> np.ndarray:
            return gridded(model, line.size * bins, depths)

        for bins, images in self.imaging.migrate(velocity, depths, REACH_DEPTHS * model.depth, self.every):
            t0, rms = vertical_times(velocity(bins, depths), depths, line.surface[bins])
            top = np.maximum(depths_under(model, model.layer_base, line.size * bins), line.surface[bins])
            # Multiples are not flat in the right velocity, so nothing is picked after they begin.
            early = t0 < (line.space.first_multiple or line.time.end)
            below = rms * t0 / 2 * (depths > top[:, None] + self.wavelength / 2) * early
            found = measure_gathers(images, self.imaging.half_offsets, below, self.cell, self.wavelength)
            parts.append(
                found._replace(shifts=found.shifts._replace(column=found.shifts.column + bins[0] // self.every))
            )
        whole: Measured = jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
        return whole

    def linearised(self, model: VelocityModel, found: Measured) -> tuple[np.ndarray, Any]:
        """The shifts that have rays, in units of their errors, and their sparse Jacobian."""
        shifts = found.shifts
        x, z = shifts.column * self.cell[0], self.depths[shifts.row]
        # Rays through the finest detail would scatter, where waves do not.
        smooth = replace(model, log_velocity=gaussian_filter(np.asarray(model.log_velocity), 1, mode="nearest"))
        half_offsets = grouped(self.imaging.half_offsets).astype(np.float32)
        kernel = Kernel.of(
            _shift_derivatives, many_steps=True, model=smooth, half_offsets=half_offsets, window=self.window
        )
        valid, jacobian = traced(
            kernel, jax.tree.map(np.float32, (x, z, shifts.dip)), model.log_velocity.shape, self.workspace
        )
        velocity = gridded(model, self.cell[0] * np.arange(len(found.weight)), self.depths)[shifts.column, shifts.row]
        used, seconds = valid & np.isfinite(shifts.error), (2 * np.cos(shifts.dip) / velocity)[:, None]
        return (shifts.shift / shifts.error)[used], sparse.diags_array(1 / (shifts.error * seconds)[used]) @ jacobian[
            used.ravel()
        ]

    def bedding(self, model: VelocityModel, found: Measured) -> np.ndarray:
        """The mean of ``exp(2 i dip)`` around the centre of each of the model's cells."""
        total, weight = (
            gaussian_filter(one, BEDDING_WAVELENGTHS * self.wavelength / self.cell)
            for one in (found.bedding, found.weight)
        )
        centres = [
            (np.arange(n - 1) - 0.5) * size / step
            for n, size, step in zip(model.log_velocity.shape, model.spacing, self.cell, strict=True)
        ]
        return np.asarray(
            map_coordinates(total / (weight + 1e-6), np.meshgrid(*centres, indexing="ij"), order=1, mode="nearest")
        )


def _robust_step(jacobian: Any, residual: np.ndarray, others: Normal) -> np.ndarray:
    """A Gauss-Newton step. It is solved twice, so that the outliers are those that the step does not explain."""
    size, step = scatter(residual), np.zeros(jacobian.shape[1])
    for _ in range(2):
        weight = robust_weight((residual + jacobian @ step) / size) / size**2
        step = Normal.of_data(jacobian, residual, weight, len(others.band)).plus(others).solve()
    return step


def flatten_gathers(
    line: StackedLine,
    start: VelocityModel,
    imaging: Imaging,
    others: Callable[[VelocityModel], tuple[Any, np.ndarray]],
    limits: tuple[float, float],
    workspace: Workspace | None,
) -> Flattened:
    """Update a model in finer cells than the ``start``. Only updates that make the gathers flatter are kept.

    ``others`` gives the Jacobian and the residuals of any other data in a model, in units of their errors.
    """
    model = with_cells(start, (FINER[0] * start.spacing[0], FINER[1] * start.spacing[1]))
    updater, shape = _Updater(line, model, imaging, workspace), model.log_velocity.shape
    origin = values = np.asarray(model.log_velocity, float).ravel()
    prior = DAMPING * sparse.eye_array(origin.size) + SMOOTHING * roughness(*shape)
    kept, semblances, change = start, list[float](), np.inf
    while len((found := updater.measure(model)).shifts.row) >= FEWEST_PICKS:
        semblance = float(np.divide(*found.semblance.sum(0)))
        if not is_flatter(semblance, semblances):
            break
        kept, semblances = model if semblances else start, [*semblances, semblance]
        if len(semblances) > MOST_UPDATES or change < SETTLED:
            break
        shifts, jacobian = updater.linearised(model, found)
        if len(shifts) < FEWEST_PICKS:
            break
        beds, (matrix, residual) = ALONG_BEDS * _along_beds(model, updater.bedding(model, found)), others(model)
        penalty, right = (
            prior + beds + matrix.T @ matrix,
            -(prior @ (values - origin) + beds @ values + matrix.T @ residual),
        )
        width = max(updater.window * shape[1], int(np.subtract(*penalty.nonzero()).max()) + 1)
        step = _robust_step(jacobian, shifts, Normal.of_matrix(penalty, right, width))
        step *= LARGEST_STEP / max(np.abs(step).max(), LARGEST_STEP)
        values, change = (values + step).clip(*np.log(limits)), np.sqrt(np.mean(step**2))
        model = replace(model, log_velocity=values.reshape(shape).astype(np.float32))
    return Flattened(kept, semblances)
