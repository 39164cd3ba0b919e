"""Telling diffractions from reflections."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.batching import map_points
from jaxcrs.coherence.significance import presence
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes, Events
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.gathers import Region, Section, bin_numbers
from jaxcrs.core.numerics import reciprocal
from jaxcrs.core.pytrees import take
from jaxcrs.core.vectors import magnitude, mean, outer
from jaxcrs.methods.enhancement.skipping import if_any
from jaxcrs.search.kinematics import CrsKinematics
from jaxcrs.traveltime.crs import tied

# A sample is rejected as the fringe of a stronger event if its coherence is less than FRINGE_COHERENCE times the
# highest within FRINGE_PERIODS periods.
FRINGE_PERIODS, FRINGE_COHERENCE = 2, 0.15


def diffraction_weight(attributes: Attributes, smoothing: float = 0.0) -> jax.Array:
    """How closely each event resembles a diffraction: 1 for a point diffractor, 1/e for a plane reflector.

    ``W = exp(-|C - B| / max(|C + B|, 2 a^2))``

    On a diffraction's steep flank B and C both vanish, and their ratio is noise. The floor ``2 a^2`` keeps the weight
    high there. It also raises the weight of planes that dip by more than 35 degrees: to 0.61 at 45, and to 0.9 at 65.

    Args:
        attributes: (a, B, C) of a line, or of a volume, where ``|.|`` is the RMS of a matrix's eigenvalues.
        smoothing: rounds both absolute values off over this share of C, which makes the weight differentiable.

    Returns:
        Weights from 0 to 1, in the broadcast shape of the attributes. They are zero where C is not positive.

    Example:
        >>> round(float(diffraction_weight(Attributes(0.0, 0.0, 1e-6))), 3)
        0.368

    Reference:
        Bakhtiari Rad, Schwarz, Vanelle and Gajewski, eq. 3, with absolute values and the floor.
    """
    scale = reciprocal(mean(attributes.nip_curvature))
    normal = attributes.normal_curvature * scale
    nip = attributes.nip_curvature * scale
    size = jnp.maximum(magnitude(nip + normal, smoothing + 1e-6), 2 * magnitude(outer(attributes.slope) * scale))
    weight = jnp.exp(-(magnitude(nip - normal, smoothing) - smoothing) / size)
    return jnp.where(scale > 0, weight, 0)


def diffraction_mask(attributes: Attributes, threshold: float = 0.9, smoothing: float = 0.0) -> jax.Array:
    """One where :func:`diffraction_weight` reaches ``threshold``, else zero; a sigmoid if ``smoothing`` is given."""
    excess = diffraction_weight(attributes, smoothing) - threshold
    return jax.nn.sigmoid(excess / smoothing) if smoothing else (excess >= 0).astype(jnp.float32)


def credible(coherence: jax.Array, fold: jax.Array, noise_level: float, period: int) -> jax.Array:
    """A weight from 0 to 1 for each of (events, bins, samples) that rejects noise and the fringes of strong events.

    Both can pass for diffractions: noise that the search has aligned by chance, and an operator that grazes a strong
    reflection from just above or below it. ``period`` is the dominant period, in samples.
    """
    window = (len(coherence), 1, 2 * FRINGE_PERIODS * period + 1)
    padding = [(0, 0), (0, 0), (FRINGE_PERIODS * period,) * 2]
    strongest = jax.lax.reduce_window(coherence, -jnp.inf, jax.lax.max, window, (1, 1, 1), padding)
    return presence(coherence * fold, noise_level) * (coherence > FRINGE_COHERENCE * strongest)


def _origins(arrival: jax.Array, score: jax.Array, time: TimeAxis) -> tuple[jax.Array, jax.Array]:
    """For each sample of a trace, the index of the arrival of highest score there, and whether anything arrives."""
    # Pack the score and the index into one integer, so that a single scatter-max finds the best arrival.
    levels = (1 << 30) // len(score)
    rank = jnp.ceil(jnp.minimum(score, 1) * levels).astype(jnp.int32)
    key = jnp.where(score > 0, rank * len(score) + jnp.arange(len(score)), 0)
    place = jnp.clip(jnp.round(time.index(arrival)) + 2, 0, time.count + 3).astype(jnp.int32)
    best = jnp.zeros(time.count + 4, jnp.int32).at[place].max(key, mode="promise_in_bounds")
    best = jnp.maximum(jnp.maximum(best[1:-3], best[2:-2]), best[3:-1])  # an arrival also covers the adjacent samples
    return best % len(score), best > 0


def followed(attributes: Attributes, score: Section, aperture: Aperture, region: Region) -> tuple[Events, jax.Array]:
    """Extend a line's diffractions along their own traveltime curves for one aperture, and return their scores too.

    The search may lose a diffraction where it crosses a stronger reflection. Its attributes on either side of the
    crossing predict its path. ``score`` is positive on the diffractions, and zero elsewhere.
    """
    time = score.time
    kinematics = CrsKinematics(aperture)
    t0 = score.time.values
    near = aperture.neighbourhood(score.samples.shape[:1], score.spacing)
    closeness = 1 / (1 + np.abs(near.steps))

    def one_bin(bin: jax.Array) -> tuple[Events, jax.Array]:
        sources, inside = near.around(bin)
        strength = score.samples[sources] * inside[:, None]
        nothing = jnp.zeros(time.count, jnp.float32)
        absent = Events(Attributes(nothing, nothing, nothing), nothing), nothing
        return if_any(strength > 0, lambda: strongest(sources, strength), absent)

    def strongest(sources: jax.Array, strength: jax.Array) -> tuple[Events, jax.Array]:
        arrival, carried = kinematics.along_event(
            take(tied(attributes), sources), t0[None], -near.displacement[:, None]
        )
        origin, found = _origins(arrival.ravel(), (strength * closeness).ravel(), time)
        arrival, carried, strength = jax.tree.map(lambda leaf: leaf.ravel()[origin], (arrival, carried, strength))
        return Events(kinematics.along_wavelet(carried, arrival, t0), found.astype(jnp.float32)), strength

    bins = bin_numbers(near.shape, region)
    return take(map_points(one_bin, (bins,), bins.shape, 16 * len(near.steps) * time.count), None)
