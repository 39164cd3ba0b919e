"""A wide scan of the sample over velocity and slope, which finds reflections and ignores other coherent waves.

Direct waves, refractions and surface waves touch a reflection hyperbola over part of the spread, and so score well in
an ordinary velocity spectrum. Here a trial scores only as far as the stack of its near offsets agrees with the stack
of its far ones.
"""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from jaxcrs.core.axes import TimeAxis
from jaxcrs.inspection.measuring.sample import RUN, Sample
from jaxcrs.survey.signal import automatic_gain

READ_STEP, SCAN_STEP = 1 / 12, 1 / 5  # periods between the samples that are read, and between trial times
GAIN_WINDOW, WINDOW = 4, 2  # periods: of the AGC that levels the traces, and of the window of agreement
QUIET = 0.05  # the AGC does not raise anything below this share of a trace's RMS to full strength
MOST_MOVEOUT = 6  # periods. Offsets with more are left out, which keeps the number of trial velocities small.
MOST_STRETCH = 0.7  # offsets that NMO would stretch by more are left out
FEWEST_OFFSETS = 6  # over fewer, a straight event fits a hyperbola too
MOVEOUT_STEP = 0.45  # periods by which the moveout changes from one trial velocity to the next
SLOPES = 6  # trial slopes on each side of zero, up to half a period from bin to bin
SLOWEST_WAVELENGTH = 0.4  # in bins: the slowest trial has this wavelength
MOST_TIMES = 1200  # a record with more trial times than this is scanned only so far
VELOCITIES_AT_ONCE, TRACES_AT_ONCE = 6, 128  # so few stay in a core's cache
MOST_THREADS = 8
Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Scan:
    """How well each trial fits, at each place of the sample.

    Attributes:
        times: (times,) zero-offset times, s.
        velocities: (velocities,) NMO velocities in rising order, m/s.
        strength: (velocities, times, places): semblance times fold, at the best slope. Noise seldom exceeds 10.
        slope: the same shape: the best slope, s/m.
        moveout: (velocities, times): from the nearest to the farthest offset used, in periods.
        period: the dominant period, s.
    """

    times: np.ndarray
    velocities: np.ndarray
    strength: np.ndarray
    slope: np.ndarray
    moveout: np.ndarray
    period: float


def trial_velocities(sample: Sample, time: TimeAxis, period: float) -> np.ndarray:
    """Every velocity that the spread can tell apart: from the slowest that it samples to one with no moveout."""
    far = sample.offsets[-1]
    third = sample.offsets[min(2, len(sample.offsets) - 1)]
    velocities = [max(third / time.end, SLOWEST_WAVELENGTH * sample.spacing / period)]
    # At the stretch mute the moveout is about half of offset / velocity. It changes 1.7 times as fast as the velocity.
    while (moveout := min(far / velocities[-1] / period / 2, MOST_MOVEOUT)) > 1 / 2 or len(velocities) < 2:
        velocities.append(velocities[-1] * (1 + min(MOVEOUT_STEP / (1.7 * moveout), 0.25)))
    return np.array(velocities, np.float32)


def used_offsets(t0: np.ndarray, arrival: np.ndarray, period: float) -> np.ndarray:
    """Which traces take part in a trial, from its zero-offset time and their arrival times."""
    return (arrival - t0 <= MOST_MOVEOUT * period) & (arrival <= (1 + MOST_STRETCH) * t0)


def _side_by_side(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    with ThreadPoolExecutor(min(os.cpu_count() or 1, MOST_THREADS)) as threads:
        return list(threads.map(function, items))


def _levelled(traces: np.ndarray, time: TimeAxis, period: float) -> tuple[np.ndarray, np.ndarray, TimeAxis]:
    """The traces with unit power at all times and a fine sampling, where they are not muted, and their time axis."""
    from scipy import fft

    count = min(time.count, round((MOST_TIMES * SCAN_STEP + MOST_MOVEOUT) * period / time.step))
    size = fft.next_fast_len(count, real=True)
    fine = fft.next_fast_len(round(size * time.step / (READ_STEP * period)), real=True)
    axis = TimeAxis(time.start, time.step * size / fine, max(count * fine // size, 1))
    values, live = np.empty((len(traces), axis.count), traces.dtype), np.empty((len(traces), axis.count), np.float32)

    def level(start: int) -> None:
        some = np.s_[start : start + TRACES_AT_ONCE]
        gained = automatic_gain(traces[some, :count], round(GAIN_WINDOW * period / time.step), QUIET)
        values[some] = fft.irfft(fft.rfft(gained, size), fine)[:, : axis.count] * np.float32(fine / size)
        # A top mute is counted. Zeros after it are not, since noise-free data are zero between their events.
        first = (traces[some] != 0).argmax(1) * time.step + time.start
        live[some] = axis.values >= first[:, None] - period

    _side_by_side(level, range(0, len(traces), TRACES_AT_ONCE))
    return values, live, axis


def _best_slopes(cube: np.ndarray, places: int, period: float) -> tuple[np.ndarray, np.ndarray]:
    """The greatest strength over the trial slopes, and that slope in seconds a bin: (velocities, times, places).

    ``cube`` is (near and far, velocities, times, columns): the NMO stack of each bin, and then the fold of each place.
    """
    from scipy.ndimage import uniform_filter1d

    near_fold, far_fold = cube[..., -places:]
    scale = (near_fold + far_fold) / np.maximum(near_fold * far_fold, 1) * (np.minimum(near_fold, far_fold) > 0)
    bins, count = cube[..., :-places].reshape(*cube.shape[:3], places, RUN), cube.shape[2]
    reach = int(np.ceil(RUN // 2 / 2 / SCAN_STEP))
    bins = np.pad(np.moveaxis(bins, -1, 0), [(0, 0), (0, 0), (0, 0), (reach, reach), (0, 0)])
    best, slope = np.full(scale.shape, -np.inf, np.float32), np.zeros(scale.shape, np.float32)
    for trial in sorted(range(-SLOPES, SLOPES + 1), key=abs):
        delay = trial / (2 * SLOPES) * period
        shifts = reach + np.rint((np.arange(RUN) - RUN // 2) * delay / (SCAN_STEP * period)).astype(int)
        shifted = (one[:, :, shift : shift + count] for one, shift in zip(bins, shifts, strict=True))
        near, far = sum(shifted, next(shifted))
        agreement = uniform_filter1d(near * far * scale, round(WINDOW / SCAN_STEP) | 1, axis=1, mode="constant")
        slope[agreement > best] = delay
        best = np.maximum(best, agreement)
    return best, slope


def scan(sample: Sample, traces: np.ndarray, time: TimeAxis, period: float) -> Scan:
    """Scan the sample's (traces, samples) amplitudes."""
    from scipy.sparse import csr_array

    values, live, axis = _levelled(traces, time, period)
    places, classes = len(sample.bins), len(sample.offsets)
    # The panels are transposed views, so joining them into an array of whole rows is their only copy.
    panels, counts = _side_by_side(lambda both: sample.panel(*both), [(values, 1), (live, RUN)])
    columns = np.empty((classes, axis.count, places * (RUN + 1)), values.dtype)
    columns = np.concatenate([panels, counts], -1, out=columns).reshape(classes * axis.count, -1)
    counts = counts.sum(-1).ravel()
    step = SCAN_STEP * period
    times = np.arange(max(axis.start, 0) + step, max(axis.end, 3 * step), step, dtype=np.float32)
    velocities, offsets = trial_velocities(sample, time, period), sample.offsets.astype(np.float32)

    def stacked(velocity: float) -> tuple[np.ndarray, np.ndarray]:
        """The (times, near and far, columns) NMO stacks, and the moveout that they span."""
        arrival = np.hypot(times[:, None], offsets / velocity)
        used = used_offsets(times[:, None], arrival, period) & (arrival <= axis.end)
        used &= used.sum(1, keepdims=True) >= min(FEWEST_OFFSETS, classes // 2)
        row = np.minimum(axis.index(arrival) + 0.5, axis.count - 1).astype(np.int32) + axis.count * np.arange(classes)
        fold = np.cumsum(counts[row] * used, 1)
        near = (used & (fold - counts[row] / 2 <= fold[:, -1:] / 2)).sum(1)
        ends = np.r_[0, np.cumsum(np.column_stack([near, used.sum(1) - near]))]
        moving_out = csr_array((np.ones(ends[-1], np.float32), row[used], ends), (2 * len(times), len(columns)))
        moveout = ((arrival * used).max(1) - arrival[:, 0]).clip(0) / period
        return (moving_out @ columns).reshape(len(times), 2, -1), moveout

    def scanned(some: np.ndarray) -> tuple[np.ndarray, ...]:
        stacks, moveouts = map(np.array, zip(*map(stacked, some), strict=True))
        strength, delay = _best_slopes(stacks.transpose(2, 0, 1, 3), places, period)
        return strength, delay / np.float32(sample.spacing), moveouts

    parts = _side_by_side(scanned, np.array_split(velocities, -(-len(velocities) // VELOCITIES_AT_ONCE)))
    strength, slope, moveout = map(np.concatenate, zip(*parts, strict=True))
    return Scan(times, velocities, strength, slope, moveout, period)
