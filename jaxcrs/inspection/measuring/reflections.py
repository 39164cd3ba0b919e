"""Picking the reflections in a scan: the strong maxima that lie near the survey's main trend of velocity with time."""

from dataclasses import dataclass, fields, replace

import numpy as np

from jaxcrs.inspection.measuring.scan import GAIN_WINDOW, SCAN_STEP, Scan

NOISE, CLEAR = 4, 8  # strengths: one that noise often reaches, and one that it seldom does
# What the trend pays for each e-fold rise and fall of velocity, in trial times of the strongest evidence.
RISE_COST, FALL_COST = 2, 6
# The logarithms of the factors by which the trend may be scaled at one place. Each e-fold of change from the last
# place costs this share of the best place's evidence.
SCALINGS, LATERAL_COST = np.linspace(-1.5, 1.5, 61), 0.6
# How far from the trend a reflection may be. Dip and fast bodies raise the velocity, and little lowers it.
SLOWER, FASTER = 1.35, 2
DIP_SPEEDUP = 1.5  # that of a dip of 48 degrees. What seems steeper is mostly a scattered surface wave.
SHADOW = 0.15  # a maximum of under this share of one nearby is made by the AGC, at the edge of that one's window
RESOLVED = 0.5  # periods of moveout from which a velocity counts as measured
FEWEST, LIGHTEST = 3, 4.0  # picks, and their total weight; with less, all may be noise
# A hyperbola that starts early and is no faster than a wave from the source fits that wave too. So no pick is taken in
# the first periods, nor for longer if it is as slow as a wave that was muted.
EARLIEST, EARLIEST_IF_SLOW = 3, 8


@dataclass(frozen=True, eq=False)
class Reflections:
    """Picks, as flat arrays.

    Attributes:
        place: the index of the sample's place.
        time: zero-offset time, s.
        velocity: NMO velocity, m/s.
        slope: s/m.
        strength: as in :class:`Scan`.
        moveout: in periods.
    """

    place: np.ndarray
    time: np.ndarray
    velocity: np.ndarray
    slope: np.ndarray
    strength: np.ndarray
    moveout: np.ndarray

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, which: np.ndarray) -> "Reflections":
        return Reflections(*(getattr(self, item.name)[which] for item in fields(self)))

    @property
    def weight(self) -> np.ndarray:
        """How much each counts. It grows slowly with strength, so that one bright event does not decide all."""
        return np.log1p(self.strength - CLEAR)

    @property
    def resolved(self) -> bool:
        """Whether their moveout is enough to measure a velocity, and not just to bound it from below."""
        return bool((self.moveout >= RESOLVED).all())

    @property
    def medium_velocity(self) -> np.ndarray:
        """The NMO velocity without the share that is due to dip, m/s."""
        return np.maximum(1 / np.hypot(1 / self.velocity, self.slope / 2), self.velocity / DIP_SPEEDUP)


def _local_evidence(scan: Scan) -> np.ndarray:
    """How far each trial beats noise, and the trial with no moveout, which is what hum and crosstalk fit."""
    return np.log1p(np.maximum(scan.strength - np.maximum(scan.strength[-1], NOISE), 0))


def evidence(scan: Scan) -> np.ndarray:
    """A (velocities, times) velocity spectrum of the whole survey, which is zero where there is only noise."""
    return _local_evidence(scan).mean(-1)


def _best_path(gain: np.ndarray, cost: np.ndarray) -> list[int]:
    """The row in each column of ``gain`` that gathers the most, less the (to, from) ``cost`` of changing rows."""
    total, came_from = np.zeros(len(gain)), []
    for column in (gain / (gain.max() or 1)).T:
        came_from.append((total - cost).argmax(1))
        total = column + (total - cost).max(1)
    path = [int(total.argmax())]
    for previous in came_from[:0:-1]:
        path.append(previous[path[-1]])
    return path[::-1]


def _trend(scan: Scan) -> np.ndarray:
    """The (times, places) velocity of the main trend: one function of time, scaled at each place."""
    from scipy.ndimage import maximum_filter1d

    local = _local_evidence(scan)
    logarithm = np.log(scan.velocities)
    change = logarithm[:, None] - logarithm
    with_time = logarithm[_best_path(local.mean(-1), np.maximum(RISE_COST * change, -FALL_COST * change))]
    rows = np.rint(np.interp(with_time + SCALINGS[:, None], logarithm, np.arange(len(logarithm)))).astype(int)
    gain = maximum_filter1d(local, 3, axis=0)[rows, np.arange(len(scan.times))].sum(1)
    along_line = SCALINGS[_best_path(gain, LATERAL_COST * np.abs(SCALINGS[:, None] - SCALINGS))]
    return np.exp(with_time[:, None] + along_line)


def pick_reflections(scan: Scan, surface_speed: float = 0.0) -> Reflections:
    """The reflections in a scan. There are none if too few stand above the noise.

    ``surface_speed`` is that of the fastest direct or surface wave that is known, m/s.
    """
    from scipy.ndimage import maximum_filter1d

    earliest = np.where(scan.velocities <= surface_speed, EARLIEST_IF_SLOW, EARLIEST) * scan.period
    scan = replace(scan, strength=scan.strength * (scan.times >= earliest[:, None])[..., None])
    best = scan.strength.argmax(0)
    strength = scan.strength.max(0)
    peak = (strength == maximum_filter1d(strength, round(2 / SCAN_STEP) | 1, axis=0)) & (strength > CLEAR)
    peak &= strength > SHADOW * maximum_filter1d(strength, round(2 * GAIN_WINDOW / SCAN_STEP) | 1, axis=0)
    time, place = np.nonzero(peak)
    trial = best[time, place]
    found = Reflections(
        place,
        scan.times[time],
        scan.velocities[trial],
        scan.slope[trial, time, place],
        strength[time, place],
        scan.moveout[trial, time],
    )
    ratio = found.velocity / _trend(scan)[time, place]
    kept = (ratio > 1 / SLOWER) & (ratio < FASTER)
    resolved = kept & (found.moveout >= RESOLVED)
    kept = resolved if resolved.sum() >= FEWEST else kept
    return found[kept & (kept.sum() >= FEWEST) & (found.weight[kept].sum() >= LIGHTEST)]
