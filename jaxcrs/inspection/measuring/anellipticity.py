"""Whether a survey's offsets are long enough, and its rock anelliptic enough, for a search to need eta.

Some reflections are fitted with and without eta on alternate traces, and each fit is judged on the other traces.
"""

import numpy as np

from jaxcrs.core.aperture import Aperture
from jaxcrs.inspection.measuring.reflections import pick_reflections
from jaxcrs.inspection.measuring.sample import RUN, Sample
from jaxcrs.inspection.measuring.scan import Scan
from jaxcrs.survey.binned import Binned
from jaxcrs.traveltime.crs import anelliptic_moveout

ETAS = np.array([0, 0.05, 0.1, 0.15, 0.2, 0.3], np.float32)
# A pick is fitted to near offsets. Trials of its moveout at the far ones lie between these shares of its hyperbola's.
MOVEOUTS = np.linspace(0.7, 1.12, 64, dtype=np.float32)
SHIFTS = np.array([-0.5, 0, 0.5], np.float32)  # periods by which its time is moved
LEAST_MOVEOUT = 3  # periods
FELT = 0.08  # periods RMS by which the largest eta must depart from the best hyperbola, for a reflection to be tried
FEWEST, MOST = 8, 32  # reflections
GAIN, MAJORITY = 1.1, 0.6  # eta must raise the held-out power by this factor, for this share of them


def _times(t0: float, offset: np.ndarray, far_moveout: np.ndarray, eta: np.ndarray) -> np.ndarray:
    """The times on curves of each ``eta`` that have about these moveouts, s, at the farthest offset."""
    wanted = far = far_moveout * (2 * t0 + far_moveout)
    for _ in range(3):
        far = far * wanted / anelliptic_moveout(far, t0**2, eta)
    return np.asarray(np.sqrt(t0**2 + anelliptic_moveout(far * (offset / offset.max()) ** 2, t0**2, eta)))


def _departure(t0: float, offset: np.ndarray, moveout: np.ndarray) -> float:
    """The RMS time by which the curve of the largest eta misses the nearest hyperbola, s."""
    times = _times(t0, offset, moveout, ETAS[-1:])
    return float(np.std(times - np.sqrt(np.abs(np.polyval(np.polyfit(offset**2, times**2, 1), offset**2)))))


def needs_anellipticity(binned: Binned, scan: Scan, aperture: Aperture) -> bool:
    """Whether eta fits held-out traces clearly better than a hyperbola does, along the reflections of a scan."""
    from scipy.signal import hilbert

    sample, time, period = Sample.of(binned.binning), binned.survey.time, 1 / binned.frequency
    picks, offsets, tried = pick_reflections(scan), binned.survey.offset[sample.traces].astype(np.float32), []
    picks = picks[np.argsort(-picks.strength)]
    for place, t0, velocity, slope in zip(picks.place, picks.time, picks.velocity, picks.slope, strict=True):
        arrival = np.hypot(t0, offsets / velocity)
        usable = (
            (offsets <= 2 * aperture.reach(t0)) & (arrival < time.end) & (arrival > binned.survey.onset[sample.traces])
        )
        own = np.flatnonzero((sample.column // RUN == place) & usable)
        moveout = arrival[own].max(initial=t0) - t0
        if moveout > LEAST_MOVEOUT * period and _departure(t0, offsets[own], moveout) > FELT * period:
            tried.append((own[np.argsort(offsets[own], kind="stable")], t0, slope, moveout))
        if len(tried) == MOST:
            break
    if len(tried) < FEWEST:
        return False
    traces = hilbert(np.asarray(binned.survey.traces[sample.traces]))  # the stack's envelope forgives an error in t0
    gains = []
    for own, t0, slope, moveout in tried:
        times = _times(t0, offsets[own], (moveout * MOVEOUTS)[:, None], ETAS[:, None, None, None])
        times = times + period * SHIFTS[:, None, None]
        times += slope * sample.spacing * (sample.column[own] % RUN - RUN // 2) * t0 / times
        before, share = np.divmod(time.index(times).clip(0, time.count - 1.001), 1)
        values = traces[own, before.astype(int)] * (1 - share) + traces[own, before.astype(int) + 1] * share
        values /= np.abs(values).mean((0, 1, 2)) + 1e-30
        power = [np.abs(values[..., half::2].sum(-1)) ** 2 for half in (0, 1)]
        bent, plain = (
            sum(held[:count].flat[fitted[:count].argmax()] for fitted, held in (power, power[::-1]))
            for count in (len(ETAS), 1)
        )
        gains.append(bent / (plain + 1e-30))
    return bool(np.mean(np.greater(gains, GAIN)) >= MAJORITY)
