"""Finding the sea bed among the picks, and telling its multiples and peg-legs from the primaries.

A multiple repeats an earlier event after one more round trip through the water. So it has the sum of that event's
time and the sea bed's, the sum of their slopes, the RMS of their velocities, and the opposite polarity. A primary from
under a slow layer may have the velocity, but not the rest.
"""

from itertools import compress, product
from typing import NamedTuple

import numpy as np

from jaxcrs.core.units import WATER_VELOCITY
from jaxcrs.inspection.measuring.look import Look
from jaxcrs.inspection.measuring.reflections import CLEAR, EARLIEST, NOISE, Reflections
from jaxcrs.inspection.measuring.sample import RUN
from jaxcrs.inspection.measuring.scan import SLOPES, used_offsets
from jaxcrs.methods.sea_bed import FirstEvents, SeaBed
from jaxcrs.survey.signal import envelope

WAVELET, LAGS = 1.0, 24  # a wavelet is stacked over so many periods each way, at so many lags in each period
# A multiple is looked for from so many periods before its time to so many after. A wavelet that peaks after its onset
# makes every picked time late, and so their sum twice as late as the multiple.
EARLY, LATE = 0.75, 0.4
LATEST_FIRST = 0.2  # periods. Only an error in picking the bed can make its first multiple seem late.
LIKENESS = 0.75  # least correlation of a reversed multiple with the event that it repeats
BED_REFLECTS = (0.04, 0.9)  # the first multiple has 4 to 90% of the sea bed's amplitude
# The first multiple does no harm if it has less than this share of the strength of the best trial at its time.
OUTSHONE = 0.7
SLOWEST_LAYER = 0.85  # no thick layer has less than this share of the water's velocity
SAME_VELOCITY = 0.05  # velocities that differ by less than this share agree, within the scan's steps
MOST_PLACES = 0.4  # the share of the places with water's velocity at which the multiple must be found
FEWEST_PLACES = 2
SCREENED, SURE = 200, 4  # traces that vote on a multiple, and the standard errors of a clear vote
MISSED = 0.7  # share of the first multiple's time by which the bed has surely reflected


class Event(NamedTuple):
    """An event at a place of the sample: its zero-offset time (s), NMO velocity (m/s) and slope (s/m)."""

    place: int
    time: float
    velocity: float
    slope: float

    @property
    def medium_velocity(self) -> float:
        """The NMO velocity without the share that is due to dip, m/s."""
        return float(1 / np.hypot(1 / self.velocity, self.slope / 2))


def _wavelet(look: Look, event: Event, reach: float = WAVELET) -> np.ndarray:
    """The mean of a place's traces along an event, for ``reach`` periods each way."""
    from scipy.ndimage import map_coordinates

    sample = look.sample
    own = np.flatnonzero(sample.column // RUN == event.place)
    t0 = event.time + event.slope * sample.spacing * (sample.column[own] % RUN - RUN // 2)
    arrival = np.hypot(t0, look.offsets[own] / event.velocity)
    used = used_offsets(t0, arrival, look.period)
    lags = np.arange(-round(reach * LAGS), round(reach * LAGS) + 1) * look.period / LAGS
    at = np.broadcast_arrays(own[used, None], look.time.index(arrival[used, None] + lags))
    return np.asarray(map_coordinates(look.traces, at, float, order=1).sum(0) / max(used.sum(), 1))


def _centred(look: Look, event: Event) -> Event:
    """The event at the peak of its wavelet's envelope. The scan levels the traces, so its picks may be a period off."""
    strength = envelope(_wavelet(look, event, 2 * WAVELET))[(reach := round(WAVELET * LAGS)) : -reach]
    return event._replace(time=event.time + (strength.argmax() - reach) / LAGS * look.period)


def _sharpened(look: Look, event: Event) -> Event:
    """The event centred, with a velocity and a slope from between the scan's trials."""
    slope_step = look.period / (2 * SLOPES * look.sample.spacing)
    for share in (1, 0.5, 0.25):
        _, time, velocity, slope = _centred(look, event)
        trials = [
            Event(event.place, time, velocity * (1 + share * faster * SAME_VELOCITY / 2), slope + share * steeper)
            for faster, steeper in product((0, -1, 1), (0, -slope_step / 2, slope_step / 2))
        ]
        event = max(trials, key=lambda trial: float((_wavelet(look, trial) ** 2).sum()))
    return event


def _reversed_copy(look: Look, first: Event, later: Event) -> tuple[float, float, float]:
    """The correlation of a later event with the first reversed, its relative amplitude, and its lag in periods."""
    wavelet, trace = _wavelet(look, first), _wavelet(look, later, WAVELET + EARLY)
    windows = np.lib.stride_tricks.sliding_window_view(trace, len(wavelet))[: round((EARLY + LATE) * LAGS) + 1]
    products, norm = -windows @ wavelet, np.linalg.norm(wavelet) or 1
    best = np.abs(products).argmax()
    likeness = products[best] / norm / (np.linalg.norm(windows[best]) or 1)
    return likeness, products[best] / norm**2, best / LAGS - EARLY


def _strengths(look: Look, event: Event) -> tuple[float, float]:
    """The scan's greatest strength at about an event's time: with about its velocity, and with any."""
    scan = look.scan
    strength = scan.strength[:, np.abs(scan.times - event.time) <= scan.period / 2, event.place].max(1, initial=0)
    apart = np.abs(scan.velocities / event.velocity - 1)
    return float(strength[apart <= max(SAME_VELOCITY, apart.min())].max()), float(strength.max())


def _has_multiple(look: Look, bed: Event) -> bool:
    """Whether the sea bed's first multiple is there. It is the reflection of a bed that dips twice as steeply."""
    water = bed.medium_velocity
    dip = np.arcsin(bed.slope * water / 2)
    if abs(dip) >= np.pi / 4:
        return False
    multiple = Event(bed.place, 2 * bed.time * np.cos(dip), water / np.cos(2 * dip), 2 * np.sin(2 * dip) / water)
    own, best = _strengths(look, multiple)
    if own <= max(CLEAR, OUTSHONE * best):
        return False
    likeness, ratio, lag = _reversed_copy(look, bed, multiple)
    return likeness > LIKENESS and BED_REFLECTS[0] < ratio < BED_REFLECTS[1] and lag < LATEST_FIRST


def _is_shallowest(look: Look, bed: Event) -> bool:
    """Whether nothing above an event reflects half as strongly. A shallow bed may have too few traces to be picked."""
    scan = look.scan
    above = (scan.times > (EARLIEST - WAVELET) * look.period) & (scan.times < bed.time - 2 * WAVELET * look.period)
    strength = scan.strength[np.abs(scan.velocities - bed.velocity).argmin(), :, bed.place] * above
    if strength.max() <= NOISE:
        return True
    earlier = _centred(look, bed._replace(time=scan.times[strength.argmax()]))
    return bool(np.linalg.norm(_wavelet(look, earlier)) < np.linalg.norm(_wavelet(look, bed)) / 2)


def primaries_under(sea: SeaBed, look: Look) -> Reflections:
    """The picks that are not multiples."""
    picks = look.picks
    events = map(Event, picks.place, picks.time, picks.velocity, picks.slope)
    picks = picks[np.array([not _repeats(sea, look, event) for event in events])]
    while (too_slow := _too_slow(sea, picks, look.period)).any():
        picks = picks[~too_slow]
    return picks


def _too_slow(sea: SeaBed, picks: Reflections, period: float) -> np.ndarray:
    """Which late picks no slow layer can explain: by Dix's formula, from most of the picks above them.

    This finds the peg-legs of a steep bed, which split in two and so resemble no earlier wavelet.
    """
    bed, moment = sea.time[picks.place], picks.medium_velocity**2 * picks.time
    thickness = picks.time[:, None] - picks.time
    above = (picks.place[:, None] == picks.place) & (thickness > period) & (picks.time > bed + period)
    slow = moment[:, None] - moment < (SLOWEST_LAYER * sea.velocity) ** 2 * thickness
    return np.asarray((picks.time > 2 * bed - period) & (2 * (above & slow).sum(1) > above.sum(1)))


def _repeats(sea: SeaBed, look: Look, event: Event) -> bool:
    """Whether an earlier event explains this one."""
    event, bed = _centred(look, event), sea.time[event.place]
    time, slope = event.time - bed, event.slope - sea.slope[event.place]
    squared = (event.medium_velocity**2 * event.time - sea.velocity**2 * bed) / max(time, look.period)
    if time < bed - look.period or squared <= 0:
        return False
    # The bed's own multiples need no further test, as the first of them has been found along the line.
    if sea.rings(event.place, time, event.medium_velocity, look.period, SAME_VELOCITY):
        return True
    slowness = np.sqrt(max(1 / squared - slope**2 / 4, 1 / squared / 4))
    first = Event(event.place, time, 1 / slowness, slope)
    return _strengths(look, first)[0] > NOISE and _reversed_copy(look, first, event)[0] > LIKENESS


def may_have_multiples(look: Look, v0: float) -> bool:
    """Whether the nearest traces' first strong event comes again, reversed, at twice its time. It needs no scan."""
    near, reach = np.argsort(look.offsets, kind="stable")[:SCREENED], max(round(look.period / look.time.step), 2)
    traces, crossing = np.pad(look.traces[near], [(0, 0), (2 * reach, 4 * reach)]), look.offsets[near, None] / v0
    strength = envelope(traces)[:, 2 * reach : -4 * reach] * (look.time.values > crossing + look.period)
    onset = (strength > strength.max(1, keepdims=True) / 2).argmax(1)[:, None] + np.arange(reach)
    bed = np.take_along_axis(
        onset, np.take_along_axis(strength, onset.clip(max=look.time.count - 1), 1).argmax(1)[:, None], 1
    )
    again = np.sqrt(np.maximum(4 * (look.time.start + look.time.step * bed) ** 2 - 3 * crossing**2, 0))
    later = np.rint(look.time.index(again)).astype(int).clip(0, look.time.count)
    wavelet = np.take_along_axis(traces, bed + np.arange(reach, 3 * reach + 1), 1)
    windows = np.lib.stride_tricks.sliding_window_view(
        np.take_along_axis(traces, later + np.arange(4 * reach + 1), 1), 2 * reach + 1, 1
    )
    votes = (
        np.sign(-np.einsum("ts,tls->tl", wavelet, windows)) * (later > bed + 2 * reach) * strength.any(1, keepdims=True)
    )
    return bool(votes.sum(0).max() > SURE * np.sqrt(len(near)))


def find_water(look: Look, first_multiple: float | None = None) -> SeaBed | None:
    """The layer over the first reflection, if its multiple is found or is known to begin at ``first_multiple``, s."""
    picks, certain = look.picks, bool(first_multiple)
    if first_multiple and picks.time.min() > MISSED * first_multiple:  # the first picks are of something under the bed
        level = np.ones(len(look.sample.bins))
        return SeaBed(min(WATER_VELOCITY, float(picks.medium_velocity.min())), first_multiple / 2 * level, 0 * level)
    firsts = [
        own[picks.time[own].argmin()] for own in (np.flatnonzero(picks.place == k) for k in np.unique(picks.place))
    ]
    beds = list(map(Event, *(values[firsts] for values in (picks.place, picks.time, picks.velocity, picks.slope))))
    # Most lines have nothing at twice the time with the same velocity, and are spared the rest.
    echoes = sum(_strengths(look, bed._replace(time=2 * bed.time))[0] > CLEAR for bed in beds)
    if echoes < FEWEST_PLACES and not certain:
        return None
    beds = [_sharpened(look, bed) for bed in beds]
    first = FirstEvents(*np.transpose([(bed.place, bed.time, bed.slope, bed.medium_velocity) for bed in beds]))
    sea, on_bed = SeaBed.among(first, len(look.sample.bins), SAME_VELOCITY)
    recorded = [bed for bed in compress(beds, on_bed) if 2 * bed.time < look.scan.times[-1] - look.period]
    found = sum(_has_multiple(look, bed) and _is_shallowest(look, bed) for bed in recorded)
    return sea if certain or found >= max(FEWEST_PLACES, MOST_PLACES * len(recorded)) else None
