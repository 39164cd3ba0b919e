"""Poststack Kirchhoff time migration, of a line or a volume.

All the traces at one distance from an image's bin are read at the same times, whatever the velocity. So each such ring
of traces is summed first, and only the sum is filtered and interpolated. On a line a ring is two traces.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.panels import UNROLL, sum_rows
from jaxcrs.core.batching import map_points, sum_points
from jaxcrs.core.gathers import Neighbourhood, Region, Section, bin_numbers
from jaxcrs.core.loops import skippable, when
from jaxcrs.core.numerics import ramp, root
from jaxcrs.core.shapes import PerSample, Real
from jaxcrs.core.tracing import compiled
from jaxcrs.methods.migration.anti_alias import LOW_PASSES, LowPasses
from jaxcrs.traveltime.crs import anelliptic_moveout

GROUP = 32  # bins that are migrated together: few enough that the rings around them stay in cache
# The width of a ring, in bins. At the highest frequency that is not aliased, a trace's phase is off by at most pi / 2
# times this.
RING_WIDTH = 0.25
MAX_DIP = math.radians(75)  # the Kirchhoff operator has faded out at this dip
# The two tapers are empirical.
MIGRATION_EDGE_TAPER = 0.2  # share of the migration aperture over which the weight falls to zero
DIP_COSINE_TAPER = 0.2  # range of cos(dip) over which the weight falls to zero at MAX_DIP
MOST_LAYER = 0.5  # ground that is missing counts in the RMS velocity for at most this share of the time that is left


def _rings(around: Neighbourhood, alone: bool) -> tuple[np.ndarray, np.ndarray]:
    """The neighbours in rings of one distance, or each ``alone``, cut into parts of one size.

    Returns:
        The (rings, parts, size) numbers of the neighbours, padded with -1, and the RMS distance of each ring, m.
    """
    distance = np.linalg.norm(around.steps * around.spacing, axis=1)
    label = np.arange(len(distance)) if alone else np.rint(distance / (RING_WIDTH * max(around.spacing)))
    order = np.argsort(label, kind="stable")
    rings = np.split(order, np.flatnonzero(np.diff(label[order])) + 1)
    largest = max(map(len, rings))
    size = min(largest, UNROLL)
    members = np.array([np.pad(ring, (0, largest - len(ring) + -largest % size), constant_values=-1) for ring in rings])
    radius = np.array([np.sqrt(np.mean(distance[ring] ** 2)) for ring in rings], np.float32)
    return members.reshape(len(rings), -1, size).astype(np.int32), radius


def _from_surface(
    vertical: np.ndarray, speed: jax.Array, own: jax.Array, start: jax.Array, replacement: Any
) -> tuple[jax.Array, jax.Array]:
    """An image's vertical time below a trace that begins at ``start``, and 2 / V from there. Its bin begins at ``own``.

    A trace that stands higher has that much more of the replacement velocity in its RMS velocity.
    """
    tau = jnp.maximum(vertical - start, vertical.min())
    layer = jnp.clip((own - start) / tau, -MOST_LAYER, 1)
    squared = jnp.maximum(speed**2 + layer * (replacement**2 - speed**2), jnp.minimum(speed, replacement) ** 2)
    return tau, 2 * jax.lax.rsqrt(squared)


@compiled("reach", "region")
def migrate_kirchhoff(
    section: Section,
    velocity: PerSample,
    *,
    reach: float = np.inf,
    region: Region | None = None,
    surface: tuple[Real, Real] | None = None,
    eta: Real | None = None,
) -> Section:
    """Anti-aliased Kirchhoff time migration of a line or a volume. A plane keeps its wavelet and amplitude.

    ``image(x, tau) = sum_d A (tau / t) (2 / (pi t V^2))^(n / 2) D(x + d, t)``, where ``t^2 = tau^2 + 4 d^2 / V^2``,
    n is the number of bin axes and A is a bin's length or area. D is the section's derivative of order n / 2 in
    reversed time, low-passed to the frequencies that the operator's slope leaves unaliased.

    Args:
        section: a stack.
        velocity: RMS velocity at each output sample, m/s.
        reach: radius of the migration aperture, m.
        region: the bins that the velocity and the result belong to, as a range for each bin axis; by default all.
        surface: for a stack that was shifted vertically from a floating datum to a flat one: the (*bins,) times at
            which the floating datum now lies, s, and the replacement velocity, m/s. Rays start from the floating
            datum, and the RMS velocity is measured from there too.
        eta: (samples,), or a number: the effective anellipticity. The velocity is then that of a short spread.

    Returns:
        The time-migrated section, (*bins, samples) for the region, in the input's amplitude units.
    """
    time, spacing, shape = section.time, section.spacing, section.samples.shape[:-1]
    order, coarsest, low_passes = len(spacing) / 2, max(spacing), LowPasses(time)
    around = Neighbourhood(shape, spacing, reach)
    if not math.isfinite(reach):
        around = replace(around, radius=math.hypot(*np.multiply(shape, spacing)))
    members, radii = _rings(around, alone=surface is not None)
    derivative = ((-2j * np.pi * low_passes.frequencies) ** order).astype(np.complex64)
    spectra = jnp.fft.rfft(section.samples.reshape(-1, time.count), low_passes.size) * derivative[None]
    # Filtering and summing commute, so whichever are fewer are filtered: the traces, or the sums of the rings.
    filter_first = len(spacing) == 1 or surface is not None
    table = low_passes.copies(spectra) if filter_first else jnp.concatenate([spectra.real, spectra.imag], -1)
    vertical = np.maximum(time.values, time.step)[None]

    def one_group(bins: jax.Array, speed: jax.Array) -> jax.Array:
        def ring_sum(traces: jax.Array, present: jax.Array) -> jax.Array:
            """The sum of a ring's rows of the table, for each bin of the group."""
            if len(traces) == 1:
                return sum_rows(table, traces[0], present[0])
            part = skippable(partial(sum_rows, table))
            return sum_points(part, (present.any((1, 2)), traces, present), traces.shape[:1])

        def one_ring(traces: jax.Array, present: jax.Array, radius: jax.Array) -> jax.Array:
            """What the group's image takes from one ring."""
            trace, weight = jnp.arange(GROUP, dtype=np.int32)[:, None], jnp.ones(())
            tau, slowness, start = vertical, 2 / speed, jnp.zeros(())
            if surface is not None:  # each trace is a ring of its own, and is read where it lies in the table
                starts, trace, weight = jnp.ravel(surface[0]), traces[0].T, present[0].T
                start = starts[trace]
                tau, slowness = _from_surface(vertical, speed, starts[bins][:, None], start, surface[1])
            moveout = (slowness * radius) ** 2
            if eta is not None:
                moveout = anelliptic_moveout(moveout, tau**2, jnp.broadcast_to(eta, vertical.shape))
            times = root(tau**2 + moveout)
            cosine, slope = tau / times, slowness**2 * radius / times
            weight *= math.prod(spacing) * ramp((1 - radius / (reach + coarsest)) / MIGRATION_EDGE_TAPER)
            weight *= cosine * ramp((cosine - math.cos(MAX_DIP)) / DIP_COSINE_TAPER)
            weight *= (slowness * jax.lax.rsqrt(2 * math.pi * times)) ** len(spacing)
            reading = low_passes.locate(times + start, 2 * coarsest * slope, weight)

            def read() -> jax.Array:
                ring = ring_sum(traces, present) if surface is None else table
                if not filter_first:
                    ring = low_passes.copies(jax.lax.complex(*jnp.split(ring, 2, -1)), reading.widest)
                return reading.of(ring, trace)

            # The branch also makes XLA store the places. It would otherwise work them out again for each coefficient.
            return when(reading.widest < LOW_PASSES, read, jnp.zeros((GROUP, time.count)))

        traces, inside = (values.T[members] for values in around.around(bins))
        present = (inside & (members >= 0)[..., None]).astype(table.dtype)
        return sum_points(one_ring, (traces, present, radii), radii.shape)

    wanted = bin_numbers(shape, region)
    groups = np.minimum(np.arange(-(-wanted.size // GROUP) * GROUP), wanted.size - 1).reshape(-1, GROUP)
    speeds = jnp.broadcast_to(velocity, (*wanted.shape, time.count)).reshape(-1, time.count)[groups]
    image = map_points(one_group, (wanted.ravel()[groups], speeds), groups.shape[:1])
    return replace(section, samples=image.reshape(-1, time.count)[: wanted.size].reshape(*wanted.shape, time.count))
