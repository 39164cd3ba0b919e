"""Subtracting the head wave and its reverberations in the slow layer.

A head wave that has bounced n - 1 more times in the layer has n times its delays:

    time = offset / (the refractor's velocity) + n (delay(source) + delay(receiver))

So the first breaks predict every order. Traces stacked along one give its wavelet, which is fitted to each trace and
subtracted. A reflection loses only what looks like that wavelet where the two cross.
"""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from jaxcrs.core.axes import TimeAxis
from jaxcrs.inspection.arrivals.delay_times import DelayTimes
from jaxcrs.inspection.arrivals.model import ArrivalModel
from jaxcrs.inspection.arrivals.picks import spread_over
from jaxcrs.survey.signal import smooth_step
from jaxcrs.survey.survey import Traces

PILOT_TRACES = 1000
MOST_ORDERS = 6
REACH = 1.5  # periods of the wavelet on each side of its peak
LEAST_SEMBLANCE = 0.1  # of an order along its predicted times. A reflection, which is not straight, has far less.
FINE = 8  # steps of a stored wavelet in one sample
WHITE_NOISE = 1e-3


@dataclass(frozen=True, eq=False)
class HeadWave:
    """The head wave of one order.

    Attributes:
        bounces: the number of its further round trips in the layer.
        lags: times from its predicted break, s.
        shapes: (3, lags): its wavelet and two derivatives, which make up for small errors in time.
    """

    bounces: int
    lags: np.ndarray
    shapes: np.ndarray


@dataclass(frozen=True, eq=False)
class WithoutHeadWaves:
    """Traces from which the head waves are subtracted as they are read."""

    traces: Traces
    time: TimeAxis
    source: np.ndarray
    receiver: np.ndarray
    breaks: DelayTimes
    waves: tuple[HeadWave, ...] = ()

    def predicted(self, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The head wave's breaks, and what a bounce adds to them apart from a constant, s."""
        source, receiver, breaks = self.source[index], self.receiver[index], self.breaks
        return breaks.times(source, receiver), breaks.delays(receiver) + breaks.delays(source) * (not breaks.buried)

    def __getitem__(self, index: np.ndarray) -> np.ndarray:
        samples, time = np.array(self.traces[index], np.float32), self.time
        (first, bounce), rows = self.predicted(index), np.arange(len(samples))[:, None]
        for wave in self.waves:
            at = (first + wave.bounces * bounce)[:, None]
            window = np.ceil(time.index(at + wave.lags[0])).astype(int) + np.arange(len(wave.lags) // FINE)
            inside = window == (kept := window.clip(0, time.count - 1))
            inside &= samples[rows, kept] != 0  # what came muted stays so
            shapes = np.stack([np.interp(time.values[kept] - at, wave.lags, one) * inside for one in wave.shapes], -1)
            normal = shapes.swapaxes(1, 2) @ shapes + WHITE_NOISE * np.eye(len(wave.shapes))
            fitted = shapes @ np.linalg.solve(normal, shapes.swapaxes(1, 2) @ samples[rows, kept, None])
            np.subtract.at(samples, (rows, kept), fitted[..., 0].astype(np.float32))
        return samples


_fitted = WeakKeyDictionary[ArrivalModel, WithoutHeadWaves | None]()


def without_head_waves(arrivals: ArrivalModel) -> WithoutHeadWaves | None:
    """A survey's traces without the head waves that line up on them; or None if it has no slow layer."""
    if arrivals not in _fitted:
        _fitted[arrivals] = _fit(arrivals)
    return _fitted[arrivals]


def _fit(arrivals: ArrivalModel) -> WithoutHeadWaves | None:
    from scipy.ndimage import gaussian_filter1d, map_coordinates

    if (near := arrivals.finest) is None:
        return None
    survey, time, period = arrivals.survey, arrivals.survey.time, arrivals.picks.recorded_period
    found = WithoutHeadWaves(survey.traces, time, survey.source, survey.receiver, near.breaks)
    some = spread_over(
        survey,
        survey.live & (survey.offset > near.breaks.knots[1]),
        PILOT_TRACES,
    )
    (first, bounce), step = found.predicted(some), time.step / FINE
    trip = np.mean(near.intercepts(survey.source[some], survey.receiver[some]))
    lags, reach = (
        step * np.arange(-round(3 * period / step), round(3 * period / step) + 1),
        round(REACH * period / step),
    )
    expected = period / 2  # a break comes before its wavelet's peak
    for bounces in range(MOST_ORDERS):
        centre = expected - bounces * bounce.mean()
        at = time.index((first + bounces * bounce + centre)[:, None] + lags)
        aligned = np.array([map_coordinates(row, [own]) for row, own in zip(found[some], at, strict=True)], float)
        aligned /= np.sqrt(np.mean(aligned**2, 1, keepdims=True)) + 1e-300
        pilot = aligned.mean(0)
        power, total = (gaussian_filter1d(one, period / step / 2) for one in (pilot**2, np.mean(aligned**2, 0)))
        peak = reach + int(power[reach:-reach].argmax())
        if not power[peak] > LEAST_SEMBLANCE * total[peak]:
            break
        own = np.s_[peak - reach : peak + reach + 1]
        wavelet = pilot[own] * smooth_step(3 * (1 - np.abs(np.linspace(-1, 1, 2 * reach + 1))))
        shapes = np.array([wavelet, slope := np.gradient(wavelet), np.gradient(slope)])
        shapes *= FINE**0.5 / np.linalg.norm(shapes, axis=1, keepdims=True)
        found = replace(found, waves=(*found.waves, HeadWave(bounces, centre + lags[own], shapes)))
        # The first round trip is known to within a period, and then from the wavelets' own peaks.
        peaks = [wave.lags[reach] + wave.bounces * bounce.mean() for wave in found.waves]
        expected = peaks[-1] + (peaks[-1] - peaks[-2] if bounces else trip + peaks[0])
    return found
