"""Residual statics of gathers that are held in arrays."""

from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Float

from jaxcrs.core.aperture import Aperture
from jaxcrs.core.checks import checked
from jaxcrs.core.compiling import Kernel
from jaxcrs.core.gathers import Gathers, within
from jaxcrs.core.pytrees import take
from jaxcrs.core.shapes import Tree
from jaxcrs.errors import InputError
from jaxcrs.inversion.crs.find import find_events, searched_operator
from jaxcrs.inversion.space import SearchSpace
from jaxcrs.inversion.trials import search_noise_level
from jaxcrs.methods.statics.pilots import Pilots, pilot_stride
from jaxcrs.methods.statics.rounds import Rounds
from jaxcrs.methods.statics.surface_consistent import StationLayout
from jaxcrs.traveltime.crs import Operator, nonhyperbolic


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
    power_steps: int = 0,
    force: bool = False,
) -> tuple[Float[np.ndarray, " sources"], Float[np.ndarray, " receivers"]]:
    """Find the delay of each source and receiver, as ``jaxcrs statics`` does.

    The attributes are searched once. Each round refines them on the corrected traces, stacks along them, and correlates
    the traces with that stack. It runs on the host, and cannot be jitted. The delays are a good start for gradient
    steps through the ``shift`` of :func:`stack`.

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
    region = tuple(range(0, count, pilot_stride(aperture, gathers.spacing)) for count in gathers.shape)
    attributes = take(find_events(gathers, aperture, space, operator).first, within(region))
    pilots = Pilots(
        aperture, space, searched_operator(operator, space), search_noise_level(gathers, aperture, space), region
    )

    def measured(measure: Callable[..., Tree], delay: np.ndarray, **options: int) -> Tree:
        shift = np.zeros(live.shape, np.float32)
        shift[live] = layout.of_traces(delay)
        return Kernel.of(measure, fuse_sums=True, many_steps=True, **options)(gathers, attributes, shift)

    def correlate(delay: np.ndarray) -> np.ndarray:
        return np.asarray(measured(pilots.correlations, delay, lags=rounds.lags))[live]

    def power(delay: np.ndarray) -> tuple[float, np.ndarray]:
        value, slopes = measured(pilots.power, delay)
        return float(value), layout.to_stations(np.asarray(slopes)[live], np.arange(live.sum()))

    every = np.zeros(sources + receiver.max() + 1, np.float32)
    every[present] = rounds.solve(correlate, power, iterations, power_steps, force).delay
    return every[:sources], every[sources:]
