"""Residual statics of gathers that are held in arrays."""

from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Float

from jaxcrs.coherence.spline import Spline
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.checks import checked
from jaxcrs.core.gathers import Gathers, within
from jaxcrs.core.pytrees import take
from jaxcrs.errors import InputError
from jaxcrs.inversion.crs.find import find_events
from jaxcrs.inversion.space import SearchSpace
from jaxcrs.inversion.strategy import Strategy
from jaxcrs.inversion.trials import search_noise_level
from jaxcrs.methods.stacking.stack import stack
from jaxcrs.methods.statics.correlation import pilot_correlations, pilot_stride, pilot_weight, weighted_pilot
from jaxcrs.methods.statics.rounds import Rounds
from jaxcrs.methods.statics.surface_consistent import Layout
from jaxcrs.traveltime.crs import Operator, nonhyperbolic


@jax.jit
def _corrected(gathers: Gathers, shift: jax.Array) -> Gathers:
    """The gathers with each trace's delay taken out."""
    times = gathers.time.values.reshape(*[1] * shift.ndim, -1) + shift[..., None]
    return replace(
        gathers, samples=Spline.through(gathers.samples, gathers.time).at(times), onset=gathers.onset - shift
    )


def _correlations(
    gathers: Gathers, aperture: Aperture, space: SearchSpace, operator: Operator, lags: int
) -> np.ndarray:
    """Search and stack the gathers, and correlate each trace with that stack: (*bins, fold, 2 lags + 1)."""
    region = tuple(range(0, count, pilot_stride(aperture, gathers.spacing)) for count in gathers.shape)
    attributes = take(find_events(gathers, aperture, space, operator, Strategy(fill=True)).first, within(region))
    stacked = stack(gathers, attributes, aperture, operator, region=region)
    section, noise_level = stacked.section.samples, search_noise_level(gathers, aperture, space)
    pilot = weighted_pilot(section, pilot_weight(gathers, section, stacked.coherence, stacked.fold, noise_level))
    return np.asarray(pilot_correlations(gathers, attributes, pilot, aperture, operator, lags=lags, region=region))


def _layout(gathers: Gathers, live: np.ndarray, stations: np.ndarray, aperture: Aperture) -> Layout:
    """The layout of the ``live`` traces. Gathers hold no station positions, so each is the mean of its midpoints."""
    *bins, _ = np.nonzero(live)
    number, parts = stations.ravel(), [np.asarray(part)[live] for part in jax.tree.leaves(gathers.half_offset)]
    position = np.column_stack([np.bincount(number, index.repeat(2)) / np.bincount(number) for index in bins])
    half_offset = parts[0] + 1j * parts[1] if len(parts) == 2 else parts[0]
    bin, shape, spacing = np.ravel_multi_index(bins, gathers.shape), gathers.shape, gathers.spacing
    return Layout(stations, bin, half_offset, position * spacing, shape, spacing, aperture.radius)


@checked
def residual_statics(
    gathers: Gathers,
    aperture: Aperture,
    space: SearchSpace,
    operator: Operator = nonhyperbolic,
    *,
    max_shift: float | None = None,
    iterations: int = 3,
    force: bool = False,
) -> tuple[Float[np.ndarray, " sources"], Float[np.ndarray, " receivers"]]:
    """Find the delay of each source and receiver, by the rounds of correlation of ``jaxcrs statics``.

    Each round searches and stacks the corrected traces, and correlates them with that stack. It runs on the host, and
    cannot be jitted. The delays are a good start for gradient steps through the ``shift`` of :func:`stack`.

    Args:
        gathers: the traces of a line or a volume, with their stations, as :func:`to_gathers` gives them.
        aperture: which traces take part.
        space: the range of attributes.
        operator: a traveltime operator.
        max_shift: the largest delay of a source or a receiver, s; by default half a period.
        iterations: how many rounds to make.
        force: return delays even if they do not align traces that they were not fitted to. Otherwise they are zero.

    Returns:
        The delays of the sources and of the receivers, s. Each trace's is
        ``sources[gathers.source] + receivers[gathers.receiver]``, which is the ``shift`` that :func:`stack` removes.
    """
    if iterations < 1 or (max_shift is not None and not 0 < max_shift < gathers.time.end - gathers.time.start):
        raise InputError(f"iterations must be at least 1, and max_shift is in seconds; got {iterations}, {max_shift}.")
    live, source, receiver = np.asarray(gathers.live) > 0, np.asarray(gathers.source), np.asarray(gathers.receiver)
    # Gathers of a region may lack some stations, so those that are present are numbered in a series of their own.
    sources = source.max() + 1
    present, stations = np.unique(np.column_stack([source[live], sources + receiver[live]]), return_inverse=True)
    layout = _layout(gathers, live, stations.reshape(-1, 2), aperture)
    rounds = Rounds(layout, gathers.time, gathers.frequency, max_shift)

    def correlate(delay: np.ndarray, _: int) -> np.ndarray:
        shift = np.zeros(live.shape, np.float32)
        shift[live] = layout.of_traces(delay)
        return np.asarray(_correlations(_corrected(gathers, shift), aperture, space, operator, rounds.lags)[live])

    every = np.zeros(sources + receiver.max() + 1, np.float32)
    every[present] = rounds.solve(correlate, iterations, force).delay
    return every[:sources], every[sources:]
