"""Poststack Kirchhoff time migration."""

import math
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.batching import map_points
from jaxcrs.coherence.filters import filtered
from jaxcrs.coherence.panels import sum_rows
from jaxcrs.coherence.spline import Spline, knots
from jaxcrs.core.gathers import Neighbourhood, Region, Section, whole
from jaxcrs.core.numerics import ramp, root
from jaxcrs.core.shapes import PerSample, Real
from jaxcrs.core.tracing import compiled
from jaxcrs.errors import InputError

GROUP = 16  # the velocity is read at every GROUP-th bin, and the images for neighbouring velocities are blended
LOW_PASSES = 8  # copies of the section for anti-aliasing, each half an octave narrower than the last
MAX_DIP = math.radians(75)  # the Kirchhoff operator has faded out at this dip
# Each low-pass falls linearly to zero at ALIAS_STOP times its cutoff, over a band ALIAS_TAPER times the cutoff wide.
# These values and the two tapers below are empirical.
ALIAS_STOP, ALIAS_TAPER = 1.1, 0.4
MIGRATION_EDGE_TAPER = 0.2  # share of the migration aperture over which the weight falls to zero
DIP_COSINE_TAPER = 0.2  # range of cos(dip) over which the weight falls to zero at MAX_DIP
MOST_LAYER = 0.5  # ground that is missing counts in the RMS velocity for at most this share of the time that is left


def _from_surface(
    vertical: np.ndarray, speed: jax.Array, surface: tuple[Any, Any], centre: jax.Array, steps: np.ndarray
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """For bins some ``steps`` from an image's: its vertical time below each, 2 / V from there, and where each starts.

    A bin that stands higher has that much more of the replacement velocity in its RMS velocity.
    """
    starts, replacement = jnp.asarray(surface[0]), surface[1]
    own, start = (starts[jnp.clip(centre + step, 0, len(starts) - 1)] for step in (0, steps))
    tau = jnp.maximum(vertical - start, vertical.min())
    layer = jnp.clip((own - start) / tau, -MOST_LAYER, 1)
    squared = jnp.maximum(speed**2 + layer * (replacement**2 - speed**2), jnp.minimum(speed, replacement) ** 2)
    return tau, 2 * jax.lax.rsqrt(squared), start


@compiled("reach", "region")
def migrate_kirchhoff(
    section: Section,
    velocity: PerSample,
    *,
    reach: float = np.inf,
    region: Region | None = None,
    surface: tuple[Real, Real] | None = None,
) -> Section:
    """Anti-aliased Kirchhoff time migration of a line. A flat event keeps its wavelet and amplitude.

    ``image(x, tau) = sum_d dx (tau / t) sqrt(2 / (pi t)) / V . D(x + d, t)``, where ``t^2 = tau^2 + 4 d^2 / V^2`` and
    D is the section's half derivative, low-passed to the frequencies that the operator's slope leaves unaliased.

    Args:
        section: a stack.
        velocity: RMS velocity at each output sample, m/s. It is read at every 16th bin, so it should be smooth.
        reach: half-width of the migration aperture, m.
        region: the bins that the velocity and the result belong to, as a range in a tuple; by default all.
        surface: for a stack that was shifted vertically from a floating datum to a flat one: the (bins,) times at
            which the floating datum now lies, s, and the replacement velocity, m/s. Rays start from the floating
            datum, and the RMS velocity is measured from there too.

    Returns:
        The time-migrated section, (bins, samples) for the region, in the input's amplitude units.
    """
    if len(section.spacing) != 1:
        raise InputError("Kirchhoff migration works on lines only. Migrate a volume with the apex method.")
    time = section.time
    (size,) = section.spacing
    count = len(section.samples)
    cutoffs = 0.5 / time.step * 2 ** (0.5 - np.arange(LOW_PASSES) / 2)

    def response(frequency: np.ndarray) -> Any:
        return np.sqrt(-2j * np.pi * frequency) * np.clip(
            (ALIAS_STOP - frequency / cutoffs[:, None, None]) / ALIAS_TAPER, 0, 1
        )

    bank = Spline.through(
        filtered(jnp.broadcast_to(section.samples, (LOW_PASSES, count, time.count)), time, response), time
    )
    (wanted,) = whole((count,), region)
    steps = Neighbourhood((count,), (size,), min(reach, count * size)).steps.astype(np.int32)
    margin, axis = int(steps.max()) + 2 * GROUP, bank.time
    table = jnp.pad(bank.coefficients.swapaxes(1, 2), [(0, 0), (0, 0), (margin, margin)])
    away = (steps * size).astype(np.float32)
    vertical = np.maximum(time.values, time.step)[None]
    edge = ramp((1 - np.abs(away) / (reach + size)) / MIGRATION_EDGE_TAPER)

    def one_group(centre: jax.Array, speed: jax.Array) -> jax.Array:
        """Migrate ``GROUP`` bins on each side of ``centre`` with its velocity, so that reads are contiguous rows."""
        tau, slowness, start = vertical, 2 / speed[None], None
        if surface is not None:
            tau, slowness, start = _from_surface(vertical, speed[None], surface, centre, steps)
        times = root(tau**2 + (slowness * away) ** 2)
        aliased = 2 * size * slowness**2 * np.abs(away) / times  # the reciprocal of the highest safe frequency
        level = sum((aliased > 1 / cutoff).astype(jnp.int32) for cutoff in cutoffs[:-1])
        taper = edge * ramp((tau / times - math.cos(MAX_DIP)) / DIP_COSINE_TAPER)
        weight = taper * tau * slowness * jax.lax.rsqrt(2 * math.pi * times**3)
        first, taps = knots(axis.index(times if start is None else times + start), axis.count - 4)
        rows = [
            ((level * axis.count + first + k) * table.shape[-1] + margin + centre - GROUP + steps) for k in range(4)
        ]
        weights = jnp.concatenate([size * weight * tap for tap in taps])
        return sum_rows(table.reshape(-1), jnp.concatenate(rows), weights, 2 * GROUP).T

    centres = np.arange(0, len(wanted) + GROUP, GROUP)
    speeds = jnp.broadcast_to(velocity, (len(wanted), time.count))[np.minimum(centres, len(wanted) - 1)]
    groups = map_points(one_group, (wanted.start + centres, speeds), centres.shape, 32 * len(steps) * time.count)
    share = (np.arange(GROUP, dtype=np.float32) / GROUP)[None, :, None]
    blended = groups[:-1, GROUP:] * (1 - share) + groups[1:, :GROUP] * share
    return replace(section, samples=blended.reshape(-1, time.count)[: len(wanted)])
