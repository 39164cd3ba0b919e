"""The starting model of tomography: its grid, its surface and water layer, and its first velocities."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter
from scipy.optimize import least_squares

from jaxcrs.core.axes import Profile
from jaxcrs.core.rounding import rounded
from jaxcrs.core.vectors import dot, mean, outer
from jaxcrs.errors import InputError
from jaxcrs.methods.sea_bed import SeaBed
from jaxcrs.methods.stacked_line import StackedLine
from jaxcrs.methods.tomography.first_breaks import FirstBreakTimes
from jaxcrs.methods.tomography.inversion import Known
from jaxcrs.methods.tomography.misfit import NipPicks
from jaxcrs.methods.tomography.model import VelocityModel, depths_under, lateral_matrix, on_grid, spline_matrix

CELLS_IN_HALF_OFFSET = 4  # columns of the model in the largest half-offset; moveout resolves little that is narrower
FEWEST_CELL_BINS = 4
VOLUME_COEFFICIENTS, VOLUME_ROWS = 4000, 16  # the most in a volume's model, whose cells grow to keep to them
FEWEST_ROWS, MOST_ROWS = 8, 32  # cells down the model. Between these, a cell is one wavelength high.
TREND_SCATTER = 0.03  # picks whose velocities differ from the trend by more than this share count less
STEEPEST_TREND = 3.0  # the most by which log velocity may grow down to the last pick
FASTEST_ROCK, LIGHT = 7000.0, 3e8  # m/s: no crust is faster, and no radar wave
SLOWEST_SEDIMENT = 0.6  # of the water's velocity, even with gas in it
SLOWEST_SHARE = 0.5  # of the search's slowest velocity: no bed is slower
FINE = 4  # a given model is averaged from this many points in each cell, each way
WINDOW_DEPTHS = 0.5  # a pick's rays are taken to span its offsets, and this share of the model's depth

Velocities = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Gives (bins, depths) velocities, m/s, at row-major bin numbers and depths in metres."""
Wells = dict[float, tuple[np.ndarray, np.ndarray]]
"""The depths (m) and velocities (m/s) of logs, by fractional bin number."""


def _trend(picks: NipPicks, water: SeaBed | None, bins: np.ndarray, first: float | None) -> tuple[float, float]:
    """The velocity ``v + k z`` under the surface or the sea bed whose RMS velocities best fit the picks: v and k.

    If the ``first`` velocity is known, v is that.
    """
    t0, measured = (
        np.asarray(picks.t0, float),
        2 / np.sqrt(mean(outer(picks.attributes.slope) + picks.attributes.nip_curvature)),
    )
    above, speed = (water.time[bins], water.velocity) if water else (0.0, 0.0)
    below, last = t0 - above, t0.max()

    def misfit(trial: np.ndarray) -> np.ndarray:
        # After two-way time t the velocity is v exp(k t / 2).
        velocity, gradient = first or np.exp(trial[0]), 2 * trial[1] / last
        square = (speed**2 * above + velocity**2 * np.expm1(gradient * below) / gradient) / t0
        return np.log(np.sqrt(square) / measured)

    guess, limits = [np.log(np.median(measured)), 0.1], ([-np.inf, 1e-3], [np.inf, STEEPEST_TREND])
    best = least_squares(misfit, guess, bounds=limits, loss="soft_l1", f_scale=TREND_SCATTER).x
    return first or float(np.exp(best[0])), float(2 * best[1] / last)


def half_offsets(picks: NipPicks) -> np.ndarray:
    """The lengths of the picks' largest half-offsets, m."""
    return np.sqrt(dot(picks.half_offset, picks.half_offset))


def velocity_limits(line: StackedLine, water: SeaBed | None) -> tuple[float, float]:
    """The least and the greatest interval velocity that a model may have, m/s."""
    slowest, fastest = min(Profile.of(line.space.slowest).values), Profile.of(line.space.fastest).largest
    least = SLOWEST_SEDIMENT * water.velocity if water else SLOWEST_SHARE * slowest
    return least, FASTEST_ROCK if fastest < 10 * FASTEST_ROCK else LIGHT


def _layered(
    line: StackedLine, water: SeaBed | None, top: np.ndarray, values: np.ndarray, spacing: Iterable[float]
) -> VelocityModel:
    """The model with these coefficients, under a line's surface and any water, whose bed lies at depths ``top``."""
    surface = line.surface.reshape(line.shape).astype(np.float32) if line.surface.any() else None
    model = VelocityModel(values.astype(np.float32), tuple(map(float, spacing)), surface)
    if not water:
        return model
    return replace(
        model, layer_base=top.reshape(line.shape).astype(np.float32), layer_velocity=np.float32(water.velocity)
    )


def starting_model(
    line: StackedLine,
    picks: NipPicks,
    bins: np.ndarray,
    water: SeaBed | None,
    given: Velocities | None,
    refractor: float | None = None,
) -> VelocityModel:
    """A model that is deep enough for the whole record: the ``given`` one smoothed, or else the picks' own trend.

    The trend starts at any ``refractor``'s velocity, and with no picks it keeps to that.
    """
    top = line.surface + (water.depth(line.spacing, line.shape) if water else 0)
    top_time, limit = water.time if water else 0 * top, velocity_limits(line, water)[1]
    velocity, gradient, picked, reach = (
        refractor or line.space.v0,
        1e-3,
        0.0,
        Profile.of(line.aperture.half_offset).largest,
    )
    if len(bins):
        velocity, gradient = _trend(picks, water, bins, refractor)
        # Below the picks the trend is not known to go on.
        picked, reach = (
            float(np.quantile(picks.t0 - top_time[bins], 0.99)),
            float(np.quantile(half_offsets(picks), 0.9)),
        )
    fastest = min(velocity * math.exp(gradient * picked / 2), max(limit, velocity))
    picked = 2 * math.log(fastest / velocity) / gradient
    thickness = (fastest - velocity) / gradient + fastest * (line.time.end - top_time - picked) / 2
    depth, widths = float((top + thickness).max()), np.maximum(np.subtract(line.shape, 1), 1) * line.spacing

    wavelength, volume = math.sqrt(velocity * fastest) / line.frequency, len(widths) == 2
    height = rounded(float(np.clip(wavelength, depth / (VOLUME_ROWS if volume else MOST_ROWS), depth / FEWEST_ROWS)))
    cell, rows = max(reach / CELLS_IN_HALF_OFFSET, FEWEST_CELL_BINS * line.size), math.ceil(depth / height)
    while volume and (np.round(widths / cell).clip(1) + 3).prod() * (rows + 3) > VOLUME_COEFFICIENTS:
        cell *= 1.05
    columns = np.round(widths / cell).clip(1).astype(int)
    index = np.meshgrid(
        *(np.rint(np.linspace(0, n - 1, FINE * k + 1)).astype(int) for n, k in zip(line.shape, columns, strict=True)),
        indexing="ij",
    )
    places, z = np.ravel_multi_index(index, line.shape).ravel(), height / FINE * np.arange(FINE * rows + 1)
    start = top[places, None]
    if given:
        # The spline also extends above the sea bed, where it must not take the water's velocity.
        grid = given(places, z)
        grid = np.array([np.interp(np.maximum(z, a + height / FINE), z, v) for a, v in zip(start, grid, strict=True)])
    else:
        grid = np.clip(velocity + gradient * (z - start), velocity / 2, fastest)
    grid = 1 / gaussian_filter(1 / grid.reshape(*index[0].shape, -1), FINE / 2, mode="nearest")
    coefficients = np.pad(np.log(grid[(np.s_[::FINE],) * grid.ndim]), 1, "reflect", reflect_type="odd")
    return _layered(line, water, top, coefficients, (*widths / columns, height))


def with_cells(model: VelocityModel, cell: tuple[float, float]) -> VelocityModel:
    """A line's model in cells of about this size, m."""
    x, z = (
        np.linspace(0, length, max(round(length / size), 1) + 1)
        for length, size in zip(model.extent, cell, strict=True)
    )
    values = np.pad(on_grid(model, model.log_velocity, x, z), 1, "reflect", reflect_type="odd")
    return replace(model, log_velocity=values.astype(np.float32), spacing=(float(x[1]), float(z[1])))


def window_of(model: VelocityModel, picks: NipPicks, breaks: FirstBreakTimes | None = None) -> int:
    """How many columns of the model one pick may depend on, along each bin axis."""
    span = 2 * float(half_offsets(picks).max(initial=0)) + WINDOW_DEPTHS * (model.depth + 3 * model.spacing[-1])
    span = max(span, float(breaks.offset.max())) if breaks else span
    return min(math.ceil(span / min(model.spacing[:-1])) + 4, max(model.log_velocity.shape[:-1]))


def known_at_wells(model: VelocityModel, places: np.ndarray, logs: Iterable[tuple[np.ndarray, np.ndarray]]) -> Known:
    """The constraints of velocity logs at some positions, m. Each is averaged in slowness over half cells."""
    rows, height = model.log_velocity.shape[-1], model.spacing[-1]
    matrices, values = [], []
    for place, top, (depths, velocities) in zip(
        places, depths_under(model, model.layer_base, places), logs, strict=True
    ):
        inside = (depths >= top) & (depths <= model.depth)
        if not inside.any():
            raise InputError(
                f"--wells: a log runs from {depths[0]:g} to {depths[-1]:g} m, and the model's rock from {top:.4g} to "
                f"{model.depth:.4g} m. Give depths in metres below the model's top."
            )
        part = np.unique(depths[inside] // (height / 2), return_inverse=True)[1]
        depth, slowness = (np.bincount(part, one[inside]) / np.bincount(part) for one in (depths, 1 / velocities))
        matrices.append(sparse.kron(lateral_matrix(model, place[None]), spline_matrix(depth, height, rows), "csr"))
        values.append(-np.log(slowness))
    return Known(sparse.vstack(matrices, "csr"), np.concatenate(values))
