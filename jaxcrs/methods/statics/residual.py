"""Residual statics of gathers that are held in arrays."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxcrs.coherence.spline import Spline
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.checks import checked
from jaxcrs.core.compiling import Kernel
from jaxcrs.core.gathers import Gathers
from jaxcrs.core.pytrees import take
from jaxcrs.errors import InputError
from jaxcrs.inversion.crs.find import find_events
from jaxcrs.inversion.space import SearchSpace
from jaxcrs.inversion.strategy import Strategy
from jaxcrs.inversion.trials import search_noise_level
from jaxcrs.methods.stacking.adaptive import adaptive_stack
from jaxcrs.methods.statics.correlation import Pilot, pilot_stride
from jaxcrs.methods.statics.rounds import Rounds
from jaxcrs.methods.statics.surface_consistent import StationLayout
from jaxcrs.traveltime.crs import Operator, nonhyperbolic


@jax.jit
def _corrected(gathers: Gathers, shift: jax.Array) -> Gathers:
    """The gathers with each trace's delay taken out."""
    times = gathers.time.values.reshape(*[1] * shift.ndim, -1) + shift[..., None]
    return replace(
        gathers, samples=Spline.through(gathers.samples, gathers.time).at(times), onset=gathers.onset - shift
    )


def _pilot(gathers: Gathers, aperture: Aperture, space: SearchSpace, operator: Operator, stride: int) -> Pilot:
    """Search and stack the gathers, for a pilot at every ``stride``-th bin."""
    nodes = stride if stride > 1 else None
    events = find_events(gathers, aperture, space, operator, Strategy(node_stride=nodes))
    # An aperture that followed the data would shrink to fit the statics, and leave nothing to measure them against.
    result = adaptive_stack(gathers, events, aperture, space, operator, dips=1, adapt="none", stride=nodes)
    first = take((events.first, replace(result.stack, parts=None)), (slice(None, None, stride),) * len(gathers.shape))
    return Pilot.of(gathers, first[0], first[1], search_noise_level(gathers, aperture, space))


def _layout(gathers: Gathers, live: np.ndarray, stations: np.ndarray, aperture: Aperture) -> StationLayout:
    """The layout of the ``live`` traces. Gathers hold no station positions, so each is the mean of its midpoints."""
    *bins, _ = np.nonzero(live)
    number, parts = stations.ravel(), [np.asarray(part)[live] for part in jax.tree.leaves(gathers.half_offset)]
    position = np.column_stack([np.bincount(number, index.repeat(2)) / np.bincount(number) for index in bins])
    half_offset = parts[0] + 1j * parts[1] if len(parts) == 2 else parts[0]
    bin, shape, spacing = np.ravel_multi_index(bins, gathers.shape), gathers.shape, gathers.spacing
    return StationLayout(stations, bin, half_offset, position * spacing, shape, spacing, aperture.radius)


@checked
def residual_statics(
    gathers: Gathers,
    aperture: Aperture,
    space: SearchSpace,
    operator: Operator = nonhyperbolic,
    *,
    max_shift: float | None = None,
    iterations: int = 3,
    power_steps: int = 2,
    force: bool = False,
) -> tuple[Float[np.ndarray, " sources"], Float[np.ndarray, " receivers"]]:
    """Find the delay of each source and receiver, as ``jaxcrs statics`` does.

    Each round searches and stacks the corrected traces, and correlates them with that stack. It runs on the host, and
    cannot be jitted. The delays are a good start for gradient steps through the ``shift`` of :func:`stack`.

    Args:
        gathers: the traces of a line or a volume, with their stations, as :func:`to_gathers` gives them.
        aperture: which traces take part.
        space: the range of attributes.
        operator: a traveltime operator.
        max_shift: the largest delay of a source or a receiver, s; by default half a period.
        iterations: how many rounds to make.
        power_steps: the most gradient steps on stack power after the last round.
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
    stride, pilots = pilot_stride(aperture, gathers.spacing), list[Pilot]()
    region = tuple(range(0, count, stride) for count in gathers.shape)
    options: dict[str, Any] = {"aperture": aperture, "operator": operator, "region": region}

    def without(delay: np.ndarray) -> Gathers:
        shift = np.zeros(live.shape, np.float32)
        shift[live] = layout.of_traces(delay)
        corrected: Gathers = _corrected(gathers, shift)
        return corrected

    def correlate(delay: np.ndarray, _: int) -> np.ndarray:
        pilots[:] = [_pilot(corrected := without(delay), aperture, space, operator, stride)]
        return np.asarray(pilots[0].correlations(corrected, lags=rounds.lags, **options))[live]

    def power(delay: np.ndarray) -> tuple[float, np.ndarray]:
        value, slopes = Kernel.of(Pilot.power, fuse_sums=True, **options)(pilots[0], without(delay))
        return float(value), layout.to_stations(np.asarray(slopes)[live], np.arange(live.sum()))

    every = np.zeros(sources + receiver.max() + 1, np.float32)
    every[present] = rounds.solve(correlate, power, iterations, power_steps, force).delay
    return every[:sources], every[sources:]
