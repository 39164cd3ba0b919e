"""Finding the picks that are head waves or their reverberations, and a mute and a corridor that keep them out.

A hyperbola can touch a head wave over much of the spread, and disjoint shots agree on what it stacks. But a straight
line with the refractor's velocity fits the same traces better, as it does not fit a reflection.
"""

import numpy as np

from jaxcrs.core.axes import Profile, TimeAxis
from jaxcrs.core.rounding import rounded
from jaxcrs.inspection.arrivals.model import NearSurface
from jaxcrs.inspection.measuring.corridor import ABOVE, BELOW, DIRECT, OUTLYING, velocity_corridor
from jaxcrs.inspection.measuring.look import Look
from jaxcrs.inspection.measuring.primaries_edge import Corridor
from jaxcrs.inspection.measuring.reflections import Reflections
from jaxcrs.inspection.measuring.sample import RUN
from jaxcrs.inspection.measuring.scan import GAIN_WINDOW, QUIET, used_offsets
from jaxcrs.survey.signal import automatic_gain

LAGS = np.linspace(-1, 1, 17)  # periods: the window in which a stack's power is measured
SLOWNESSES = np.linspace(0.8, 1.25, 10)  # of the lines that are tried, as multiples of the refractor's
CLEARLY = 1.5  # a pick is surely a reflection if its stack has this many times the power of the best line's
REVERBERATIONS = 4  # in the layer, after which they have died away
MOST_VELOCITIES = 800
MOST_LINEAR = 0.12  # head waves pass for reflections if they hold over this share of the picks' weight


def line_over_hyperbola(look: Look, refractor_velocity: float) -> np.ndarray:
    """For each pick, the power of its traces' best stack along a refraction, over that of their stack along itself."""
    from scipy.ndimage import map_coordinates

    sample, picks, period = look.sample, look.picks, look.period
    traces = automatic_gain(look.traces, round(GAIN_WINDOW * period / look.time.step), QUIET)

    def power(own: np.ndarray, times: np.ndarray) -> float:
        at = np.broadcast_arrays(own[:, None], look.time.index(times[:, None] + LAGS * period))
        return float((map_coordinates(traces, at, float, order=1).mean(0) ** 2).sum())

    found = np.ones(len(picks))
    for k, (place, time, velocity, slope) in enumerate(
        zip(picks.place, picks.time, picks.velocity, picks.slope, strict=True)
    ):
        own = np.flatnonzero(sample.column // RUN == place)
        t0 = time + slope * sample.spacing * (sample.column[own] % RUN - RUN // 2)
        arrival = np.hypot(t0, look.offsets[own] / velocity)
        used = used_offsets(t0, arrival, period) & (arrival > look.top_mute[own]) & (arrival < look.time.end)
        if not used.any():
            continue
        own, t0, arrival, offsets = own[used], t0[used], arrival[used], look.offsets[own[used]]
        lines = [t0 + offsets * share / refractor_velocity for share in SLOWNESSES]
        best = max(power(own, line + np.median(arrival - line)) for line in lines)
        found[k] = best / max(power(own, arrival), 1e-300)
    return found


def _rms_velocity(near: NearSurface, time: np.ndarray | float, base: float) -> np.ndarray:
    """The RMS velocity of a layer whose base reflects at ``base`` s, over rock that is as fast as its top, m/s."""
    slow = near.layer_velocity**2
    return np.sqrt(slow + (near.refractor_velocity**2 - slow) * np.maximum(1 - base / time, 0))


def base_times(near: NearSurface, source: np.ndarray, receiver: np.ndarray, period: float) -> tuple[float, float]:
    """The earliest and the latest time at which the layer's base reflects under some traces, s."""
    first, last = np.quantile(near.intercepts(source, receiver), [OUTLYING, 1 - OUTLYING]).clip(period)
    return float(first), float(last + 2 * period)  # a break comes before its wavelet's peak, and its tail after


def surely_reflections(picks: Reflections, straightness: np.ndarray, near: NearSurface, last_base: float) -> np.ndarray:
    """Which picks no head wave explains, given their :func:`line_over_hyperbola`.

    Under an uneven layer a reverberation is curved too. But it has the refractor's velocity, and not that of the layer
    and the rock together.
    """
    possible = picks.velocity < _rms_velocity(near, picks.time, last_base / 2)
    return np.asarray((straightness < 1 / CLEARLY) & (possible | (picks.time > REVERBERATIONS * last_base)))


def head_wave_mute(near: NearSurface, end: float) -> Profile:
    """A top mute of all that outruns the layer's own reflections, in a record that ends at ``end`` s.

    A layer compacts, so those reflections may be faster than its direct wave.
    """
    return Profile((0.0, rounded(end * near.layer_velocity / DIRECT[0])), (0.0, rounded(end, 3)))


def corridor_under_layer(near: NearSurface, bases: tuple[float, float], end: float) -> Corridor:
    """The corridor of a layer with these :func:`base_times`, to the ``end`` of the record."""
    (first, last), slow = bases, near.layer_velocity
    below = sorted({rounded(time) for time in (1.2 * last, 2 * last, max(end, 2 * last))})
    rows = [(time, BELOW * _rms_velocity(near, time, last), ABOVE * _rms_velocity(near, time, first)) for time in below]
    return tuple(
        (rounded(t), rounded(low), rounded(high)) for t, low, high in [(last, slow, ABOVE * slow / DIRECT[0]), *rows]
    )


def corridor_with_rock(near: NearSurface, bases: tuple[float, float], picks: Reflections, time: TimeAxis) -> Corridor:
    """The :func:`corridor_under_layer`, widened below the layer to hold the reflections that were picked there."""
    layer, *rock = corridor_under_layer(near, bases, time.end)
    if not len(deep := picks[picks.time > bases[1]]):
        return layer, *rock
    times, lows, highs = np.transpose(velocity_corridor(deep, time, deep.medium_velocity.min()))
    edges = ((t, min(low, np.interp(t, times, lows)), max(high, np.interp(t, times, highs))) for t, low, high in rock)
    return layer, *((t, rounded(low), rounded(high)) for t, low, high in edges)


def longest_offset(corridor: Corridor, period: float) -> float:
    """The offset, m, up to which a search of so wide a corridor needs about :data:`MOST_VELOCITIES` trials.

    Trials are even in 1 / V^2 from the layer's velocity up, and as close as the rock's far offsets need at the stretch
    mute. That makes about 1.5 offset V_rock / (V_layer^2 period) of them.
    """
    slowest = [row[1] for row in corridor]
    return rounded(MOST_VELOCITIES * min(slowest) ** 2 * period / (1.5 * max(slowest)))
