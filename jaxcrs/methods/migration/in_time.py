"""Kirchhoff time migration of a line or a volume, after and before stack.

Rays are straight, at the RMS velocity of the image point. All the traces of a stack at one distance from it are then
read at the same times, and are summed first as a ring. Before stack, a ring is two traces on opposite sides.
"""

import math
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcrs.coherence.panels import UNROLL
from jaxcrs.core.batching import map_points
from jaxcrs.core.checks import region_shape
from jaxcrs.core.gathers import Neighbourhood, Region, Section, as_position, bin_numbers, whole
from jaxcrs.core.numerics import TINY_LENGTH, root
from jaxcrs.core.shapes import BinMask, PerSample, Real, RealTree
from jaxcrs.core.storing import stored
from jaxcrs.core.tracing import compiled
from jaxcrs.core.vectors import dot, isotropic, length, outer
from jaxcrs.errors import InputError
from jaxcrs.methods.migration.kirchhoff import Integrals, Path, Term, edge_weight, image_tiles, kirchhoff_sum
from jaxcrs.methods.migration.offset_sections import OffsetSections
from jaxcrs.traveltime.crs import anelliptic_moveout

# The width of a ring, in bins. At the highest frequency that is not aliased, a trace's phase is off by at most pi / 2
# times this.
RING_WIDTH = 0.5
FLATTEST = math.cos(math.radians(77))  # the operator has faded out at this dip
USUAL_PERIOD = 8  # samples: the dominant period of a section, if it is not given
MOST_LAYER = 0.5  # ground that is missing counts in the RMS velocity for at most this share of the time that is left


def _rings(around: Neighbourhood, stacked: bool, level: bool) -> tuple[np.ndarray, RealTree]:
    """The neighbours in rings that share their times, cut into parts of one size. Only ``level`` ground has rings.

    Returns:
        The (rings, parts, size) numbers of the neighbours, padded with -1, and the displacement of each ring, m.
    """
    away, number = around.steps * around.spacing, np.arange(len(around.steps))
    distance = np.linalg.norm(away, axis=1)
    label = np.rint(distance / (RING_WIDTH * max(around.spacing))) if stacked else np.minimum(number, number[::-1])
    label = label if level else number
    order = np.lexsort((np.arctan2(away[:, 0], away[:, -1]), label))  # a part is an arc, and often lies off the grid
    rings = np.split(order, np.flatnonzero(np.diff(label[order])) + 1)
    largest = max(map(len, rings))
    size = min(largest, UNROLL)
    members = np.array([np.pad(ring, (0, largest - len(ring) + -largest % size), constant_values=-1) for ring in rings])
    away = away[members[:, 0]]
    if stacked:  # a ring lies at its RMS distance, along the axis of the coarsest bins
        radius = [np.sqrt(np.mean(distance[ring] ** 2)) for ring in rings]
        away = np.outer(radius, np.eye(len(around.spacing))[np.argmax(around.spacing)])
    return members.reshape(len(rings), -1, size).astype(np.int32), as_position(away.astype(np.float32))


def _from_surface(
    vertical: jax.Array, speed: jax.Array, higher: jax.Array, replacement: Real
) -> tuple[jax.Array, jax.Array]:
    """The vertical time and the RMS velocity below a trace that begins so many seconds ``higher`` than the image.

    It has that much more of the replacement velocity.
    """
    tau = jnp.maximum(vertical + higher, 0)
    layer = jnp.clip(higher / jnp.maximum(tau, jnp.abs(higher) + 1e-9), -MOST_LAYER, 1)
    return tau, root(jnp.maximum(speed**2 + layer * (replacement**2 - speed**2), jnp.minimum(speed, replacement) ** 2))


def _migrated(
    section: Section,
    half_offset: RealTree | None,
    velocity: Real,
    frequency: float,
    reach: float,
    region: Region | None,
    surface: tuple[Real, Real] | None,
    floating: bool,
    eta: Real | None,
    live: BinMask,
) -> jax.Array:
    """The image of a section of one half-offset, or of a stack if that is None."""
    time, spacing, shape = section.time, section.spacing, section.samples.shape[:-1]
    around = Neighbourhood(shape, spacing, min(reach, math.hypot(*np.multiply(shape, spacing))))
    members, displacements = _rings(around, half_offset is None, surface is None)
    traces = Integrals.of(section.samples, time, len(spacing), frequency)
    vertical, held = jnp.maximum(time.values, time.step)[None], jnp.broadcast_to(live, shape).ravel().astype(bool)

    def one_group(bins: jax.Array, speed: jax.Array) -> jax.Array:
        level = stored((vertical, 1 / speed, speed * vertical / 2))

        def leg(below: tuple[jax.Array, ...], aside: RealTree) -> Path:
            tau, slowness, depth = below
            path = Path.straight(slowness, aside, depth)
            if eta is None:
                return path

            def time_of(square: jax.Array) -> jax.Array:
                moveout = anelliptic_moveout(4 * square * slowness**2, tau**2, jnp.broadcast_to(eta, vertical.shape))
                return root(tau**2 + moveout) / 2

            def with_rate(square: jax.Array) -> tuple[jax.Array, jax.Array]:
                return jax.jvp(time_of, (square,), (jnp.ones_like(square),))

            square = jnp.asarray(dot(aside, aside) + TINY_LENGTH)
            (arrival, rate), (_, second) = jax.jvp(with_rate, (square,), (jnp.ones_like(square),))
            bend = isotropic(2 * rate, len(spacing)) + outer(aside) * (4 * second)
            return path._replace(time=arrival, slope=aside * (2 * rate), curvature=bend)

        def term(ring: tuple[jax.Array, jax.Array, RealTree]) -> Term:
            (trace, present, away), below, late = ring, level, jnp.zeros(())
            if surface is not None:
                own, start = (jnp.ravel(surface[0])[one][:, None] for one in (bins, trace[0, 0]))
                tau, rms = _from_surface(vertical if floating else vertical - own, speed, own - start, surface[1])
                below, late = (tau, 1 / rms, rms * tau / 2), late if floating else start
            ends = [away] * 2 if half_offset is None else [away - half_offset, away + half_offset]
            path, weight = Path.then(*(leg(below, end) for end in ends)), edge_weight(length(away), reach, spacing)
            return Term(path._replace(time=path.time + late), weight, trace, present)

        neighbours, inside = around.around(bins)
        trace, present = (values.T[members] for values in stored((neighbours, inside & held[neighbours])))
        present &= (members >= 0)[..., None]
        rings = trace, present, displacements
        return kirchhoff_sum(traces, term, rings, spacing, FLATTEST, wanted=present.any((1, 2, 3)))

    index, place = image_tiles(region := whole(shape, region))
    groups, counts = np.ravel_multi_index(tuple(index.T), shape).T, place.shape
    speeds = jnp.broadcast_to(velocity, (*counts, time.count)).reshape(-1, time.count)
    speeds = speeds[np.searchsorted(bin_numbers(shape, region).ravel(), groups)]
    return map_points(one_group, (groups, speeds), groups.shape[:1]).reshape(-1, time.count)[place]


@compiled("reach", "region", "floating", "frequency")
def migrate_kirchhoff(
    section: Section,
    velocity: PerSample,
    *,
    reach: float = np.inf,
    region: Region | None = None,
    surface: tuple[Real, Real] | None = None,
    floating: bool = False,
    eta: Real | None = None,
    frequency: float | None = None,
    live: BinMask = True,
) -> Section:
    """Anti-aliased Kirchhoff time migration of a line or a volume. A plane keeps its wavelet and amplitude.

    ``image(x, tau) = sum_d A (tau / t) (2 / (pi t V^2))^(n / 2) D(x + d, t)``, where ``t^2 = tau^2 + 4 d^2 / V^2``,
    n is the number of bin axes and A is a bin's length or area. D is the section's derivative of order n / 2 in
    reversed time, smoothed over the step in t from one bin to the next.

    Args:
        section: a stack.
        velocity: RMS velocity at each output sample, m/s.
        reach: radius of the migration aperture, m.
        region: the bins that the velocity and the result belong to, as a range for each bin axis; by default all.
        surface: for a stack that was shifted vertically from a floating datum to a flat one: the (*bins,) times at
            which the floating datum now lies, s, and the replacement velocity, m/s. Rays start from the floating
            datum, and the RMS velocity is measured from there too.
        floating: the stack has not been shifted, and is still on that ``surface``. The image then is too.
        eta: (samples,), or a number: the effective anellipticity. The velocity is then that of a short spread.
        frequency: dominant frequency, Hz; by default a quarter of the Nyquist frequency. It sets how finely the
            traces are resampled.
        live: (*bins,): which bins hold a trace. The others are left out, which saves their time.

    Returns:
        The time-migrated section, (*bins, samples) for the region, in the input's amplitude units.
    """
    frequency = frequency or 1 / (USUAL_PERIOD * section.time.step)
    return replace(
        section, samples=_migrated(section, None, velocity, frequency, reach, region, surface, floating, eta, live)
    )


@compiled("reach", "region")
def migrate_prestack(
    sections: OffsetSections,
    velocity: PerSample,
    *,
    reach: float = np.inf,
    region: Region | None = None,
    surface: tuple[Real, Real] | None = None,
    eta: Real | None = None,
    live: BinMask = True,
) -> Float[Array, "*bins classes samples"]:
    """Prestack Kirchhoff time migration of a line or a volume, into one image for each class of offset.

    ``t = sum_(+,-) sqrt(tau^2 / 4 + |d +- h|^2 / V^2)``, and the rest is as in :func:`migrate_kirchhoff`. Events are
    flat across the classes where the velocity is right, and keep their amplitude at each offset.

    Args:
        sections: what :func:`offset_sections` gives.
        velocity: RMS velocity at each output sample, m/s.
        reach: radius of the migration aperture, m.
        region: the bins that the velocity and the result belong to, as a range for each bin axis; by default all.
        surface: if the traces are on a floating datum: the (*bins,) two-way times down to it from any one level, s,
            and the replacement velocity, m/s. The image is on the same datum.
        eta: (samples,), or a number: the effective anellipticity.
        live: (*bins,): which bins hold a trace. The others are left out, which saves their time.

    Returns:
        (*bins, classes, samples) common-image gathers for the region, in the traces' amplitude units, with no mute.
    """
    shape = (*region_shape(region, sections.shape), sections.time.count)
    if jnp.ndim(velocity) > len(shape) or any(
        n not in (1, size) for n, size in zip(jnp.shape(velocity)[::-1], shape[::-1], strict=False)
    ):
        raise InputError(f"migrate_prestack: velocity has shape {jnp.shape(velocity)}, and the image has {shape}.")

    def one_class(samples: jax.Array, half_offset: RealTree) -> jax.Array:
        section = Section(samples, sections.time, sections.spacing)
        return _migrated(section, half_offset, velocity, sections.frequency, reach, region, surface, True, eta, live)

    samples = jnp.moveaxis(sections.samples, -2, 0)
    return jnp.moveaxis(map_points(one_class, (samples, sections.half_offsets), samples.shape[:1]), 0, -2)
