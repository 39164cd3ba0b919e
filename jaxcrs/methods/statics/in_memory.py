"""Residual statics of gathers that are held in arrays."""

from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Float

from jaxcrs.coherence.spline import Spline
from jaxcrs.coherence.windows import normalised
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.checks import checked
from jaxcrs.core.gathers import Gathers
from jaxcrs.errors import InputError
from jaxcrs.jobs.runs.encoding import Encoding
from jaxcrs.methods.crs.kernels.find import find_events
from jaxcrs.methods.crs.kernels.stack import stack
from jaxcrs.methods.statics.kernels.correlation import pilot_correlations
from jaxcrs.methods.statics.kernels.surface_consistent import SurfaceModel
from jaxcrs.methods.statics.kernels.validation import cross_validate
from jaxcrs.methods.statics.solver import Pilot
from jaxcrs.search.space import SearchSpace
from jaxcrs.search.strategy import Strategy
from jaxcrs.search.trials import search_noise_level
from jaxcrs.traveltime.crs import Operator, nonhyperbolic


@jax.jit
def _corrected(gathers: Gathers, shift: jax.Array) -> Gathers:
    """The gathers with each trace's delay taken out."""
    samples = Spline.through(gathers.samples, gathers.time).at(gathers.time.values + shift[..., None])
    return replace(gathers, samples=samples, onset=gathers.onset - shift)


def _correlations(
    gathers: Gathers, aperture: Aperture, space: SearchSpace, operator: Operator, lags: int
) -> np.ndarray:
    """Search and stack the gathers, and correlate each trace with that stack: (bins, fold, 2 lags + 1)."""
    events = find_events(gathers, aperture, space, operator, Strategy(fill=True))
    stacked = stack(gathers, events.first, aperture, operator)
    pilot = Pilot(Encoding(space.v0, gathers.time), search_noise_level(gathers, aperture, space))
    sections = {
        "event": stacked.section.samples[None],
        "coherence": stacked.coherence[None],
        "fold": stacked.fold[None],
    }
    sections |= pilot.encoding.encode(events.attributes) | {"weight": events.weight}
    _, section, weight = pilot(gathers, sections)
    weighted = section * weight * normalised(weight)[0]
    return np.asarray(pilot_correlations(gathers, events.first, weighted, aperture, operator, lags=lags))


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
    """Find the delay of each source and receiver of a line, by the rounds of correlation of ``jaxcrs statics``.

    Each round searches and stacks the corrected traces, and correlates them with that stack. It runs on the host, and
    cannot be jitted. The delays are a good start for gradient steps through the ``shift`` of :func:`stack`.

    Args:
        gathers: the traces of a line, with their stations, as :func:`to_gathers` gives them.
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
    if len(gathers.shape) != 1:
        raise InputError("Residual statics work on 2D lines only, and these gathers are of a volume.")
    if iterations < 1 or (max_shift is not None and not 0 < max_shift < gathers.time.end - gathers.time.start):
        raise InputError(f"iterations must be at least 1, and max_shift is in seconds; got {iterations}, {max_shift}.")
    live, step, (size,) = np.asarray(gathers.live) > 0, gathers.time.step, gathers.spacing
    source, receiver = np.asarray(gathers.source), np.asarray(gathers.receiver)
    # Gathers of a region may lack some stations, so those that are present are numbered in a series of their own.
    sources = source.max() + 1
    present, stations = np.unique(np.column_stack([source[live], sources + receiver[live]]), return_inverse=True)
    midpoint, half_offset = size * np.nonzero(live)[0], np.asarray(gathers.half_offset)[live]
    along = np.bincount(stations.ravel(), midpoint.repeat(2)) / np.bincount(stations.ravel())
    knots, largest = midpoint / max(aperture.radius, 4 * size), max_shift or gathers.period / 2
    lags = min(int(np.ceil(2 * largest / step)) + 2, gathers.time.count // 2)
    delay, shift = np.zeros(len(present)), np.zeros(live.shape, np.float32)

    def fit(correlations: np.ndarray) -> np.ndarray:
        model = SurfaceModel(stations, knots, half_offset, correlations.any(1).astype(float), along)
        lag = model.pick(correlations, step, min(largest, (lags - 1) * step), gathers.frequency)
        return np.clip(model.fit(lag + shift[live]), -largest, largest)

    for number in range(iterations):
        correlations = _correlations(_corrected(gathers, shift), aperture, space, operator, lags)[live]
        if not (number or force):
            verdict = cross_validate(correlations, step, half_offset, knots, lambda some: fit(some)[stations].sum(1))
            if not verdict.helps:
                break
        delay = fit(correlations)
        shift[live] = delay[stations].sum(1)
    every = np.zeros(sources + receiver.max() + 1, np.float32)
    every[present] = delay
    return every[:sources], every[sources:]
