"""The starting model of tomography: its grid, its surface and water layer, and its first velocities."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter
from scipy.optimize import least_squares

from jaxcrs.core.rounding import rounded
from jaxcrs.errors import InputError
from jaxcrs.methods.sea_bed import SeaBed
from jaxcrs.methods.stacked_line import StackedLine
from jaxcrs.methods.tomography.inversion import Known
from jaxcrs.methods.tomography.misfit import NipPicks
from jaxcrs.methods.tomography.model import VelocityModel, spline_matrix

CELLS_IN_HALF_OFFSET = 4  # columns of the model in the largest half-offset; moveout resolves little that is narrower
FEWEST_CELL_BINS = 4
FEWEST_ROWS, MOST_ROWS = 8, 32  # cells down the model. Between these, a cell is one wavelength high.
TREND_SCATTER = 0.03  # picks whose velocities differ from the trend by more than this share count less
STEEPEST_TREND = 3.0  # the most by which log velocity may grow down to the last pick
FINE = 4  # a given model is averaged from this many points in each cell, each way
WINDOW_DEPTHS = 0.5  # a pick's rays are taken to span its offsets, and this share of the model's depth

Velocities = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Gives (bins, depths) velocities, m/s, at fractional bin numbers and depths in metres."""
Wells = dict[float, tuple[np.ndarray, np.ndarray]]
"""The depths (m) and velocities (m/s) of logs, by fractional bin number."""


def _trend(picks: NipPicks, water: SeaBed | None, bins: np.ndarray) -> tuple[float, float]:
    """The velocity ``v + k z`` under the surface or the sea bed whose RMS velocities best fit the picks: v and k."""
    t0, measured = np.asarray(picks.t0, float), 2 / np.sqrt(picks.attributes.slope**2 + picks.attributes.nip_curvature)
    above, speed = (water.time[bins], water.velocity) if water else (0.0, 0.0)
    below, last = t0 - above, t0.max()

    def misfit(trial: np.ndarray) -> np.ndarray:
        # After two-way time t the velocity is v exp(k t / 2).
        velocity, gradient = np.exp(trial[0]), 2 * trial[1] / last
        square = (speed**2 * above + velocity**2 * np.expm1(gradient * below) / gradient) / t0
        return np.log(np.sqrt(square) / measured)

    first, limits = [np.log(np.median(measured)), 0.1], ([-np.inf, 1e-3], [np.inf, STEEPEST_TREND])
    best = least_squares(misfit, first, bounds=limits, loss="soft_l1", f_scale=TREND_SCATTER).x
    return float(np.exp(best[0])), float(2 * best[1] / last)


def starting_model(
    line: StackedLine, picks: NipPicks, bins: np.ndarray, water: SeaBed | None, given: Velocities | None
) -> VelocityModel:
    """A model that is deep enough for the whole record: the ``given`` one smoothed, or else the picks' own trend."""
    size, surface = line.size, line.surface
    top, top_time = (surface + water.depth(size), water.time) if water else (surface, 0 * surface)
    velocity, gradient = _trend(picks, water, bins)
    # Below the picks the trend is not known to go on.
    picked = float(np.quantile(picks.t0 - top_time[bins], 0.99))
    fastest = velocity * math.exp(gradient * picked / 2)
    thickness = (fastest - velocity) / gradient + fastest * (line.time.end - top_time - picked) / 2
    depth, width = float((top + thickness).max()), size * max(line.bins - 1, 1)

    wavelength = math.sqrt(velocity * fastest) / line.frequency
    height = rounded(float(np.clip(wavelength, depth / MOST_ROWS, depth / FEWEST_ROWS)))
    cell = max(float(np.quantile(picks.half_offset, 0.9)) / CELLS_IN_HALF_OFFSET, FEWEST_CELL_BINS * size)
    columns, rows = max(round(width / cell), 1), math.ceil(depth / height)
    places = np.linspace(0, line.bins - 1, FINE * columns + 1)
    z, start = height / FINE * np.arange(FINE * rows + 1), np.interp(places, np.arange(line.bins), top)[:, None]
    if given:
        # The spline also extends above the sea bed, where it must not take the water's velocity.
        grid = given(places, z)
        grid = np.array([np.interp(np.maximum(z, a + height / FINE), z, v) for a, v in zip(start, grid, strict=True)])
    else:
        grid = np.clip(velocity + gradient * (z - start), velocity / 2, fastest)
    grid = 1 / gaussian_filter(1 / grid, FINE / 2, mode="nearest")[::FINE, ::FINE]
    coefficients = np.pad(np.log(grid), 1, "reflect", reflect_type="odd")
    model = VelocityModel(coefficients.astype(np.float32), (width / columns, height))
    if surface.any():
        model = replace(model, surface=surface.astype(np.float32))
    if water:
        model = replace(model, layer_base=top.astype(np.float32), layer_velocity=np.float32(water.velocity))
    return model


def window_of(model: VelocityModel, picks: NipPicks) -> int:
    """How many columns of the model one pick may depend on."""
    columns, rows = model.log_velocity.shape
    span = 2 * float(np.max(picks.half_offset)) + WINDOW_DEPTHS * rows * model.spacing[1]
    return min(math.ceil(span / model.spacing[0]) + 4, columns)


def known_at_wells(model: VelocityModel, size: float, logs: Wells) -> Known:
    """The constraints of velocity logs, by fractional bin number. Each is averaged in slowness over half cells."""
    (columns, rows), (width, height) = model.log_velocity.shape, model.spacing
    matrices, values = [], []
    for place, (depths, velocities) in logs.items():
        top = 0.0 if model.layer_base is None else np.asarray(model.layer_base)[round(place)]
        inside = (depths >= top) & (depths <= model.depth)
        if not inside.any():
            raise InputError(
                f"--wells: a log runs from {depths[0]:g} to {depths[-1]:g} m, and the model's rock from {top:.4g} to "
                f"{model.depth:.4g} m. Give depths in metres below the model's top."
            )
        part = np.unique(depths[inside] // (height / 2), return_inverse=True)[1]
        depth, slowness = (np.bincount(part, one[inside]) / np.bincount(part) for one in (depths, 1 / velocities))
        across = spline_matrix(np.array([place * size]), width, columns)
        matrices.append(sparse.kron(across, spline_matrix(depth, height, rows), "csr"))
        values.append(-np.log(slowness))
    return Known(sparse.vstack(matrices, "csr"), np.concatenate(values))
