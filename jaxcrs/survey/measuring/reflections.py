"""Picking the reflections in a scan: the strong maxima that lie near the survey's main trend of velocity with time."""

from dataclasses import dataclass, fields, replace

import numpy as np

from jaxcrs.survey.measuring.scan import SCAN_STEP, Scan

NOISE, CLEAR = 4, 8  # strengths: one that noise often reaches, and one that it seldom does
# What the trend pays for each e-fold rise and fall of velocity, in trial times of the strongest evidence.
RISE_COST, FALL_COST = 2, 6
# How far from the trend a reflection may be. Dip and fast bodies raise the velocity, and little lowers it.
SLOWER, FASTER = 1.35, 2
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
        return 1 / np.hypot(1 / self.velocity, self.slope / 2)


def evidence(scan: Scan) -> np.ndarray:
    """A (velocities, times) velocity spectrum of the whole survey, which is zero where there is only noise.

    A trial counts as far as it beats the one with no moveout, which is what hum and crosstalk fit.
    """
    return np.log1p(np.maximum(scan.strength - np.maximum(scan.strength[-1], NOISE), 0)).mean(-1)


def _trend(scan: Scan) -> np.ndarray:
    """The velocity at each time along the path that gathers the most evidence, less the cost of its bends."""
    gain = evidence(scan)
    gain /= gain.max() or 1
    change = np.log(scan.velocities[:, None] / scan.velocities)
    cost = np.maximum(RISE_COST * change, -FALL_COST * change)
    total, came_from = np.zeros(len(gain)), []
    for column in gain.T:
        came_from.append((total - cost).argmax(1))
        total = column + (total - cost).max(1)
    path = [int(total.argmax())]
    for previous in came_from[:0:-1]:
        path.append(previous[path[-1]])
    return scan.velocities[path[::-1]]


def pick_reflections(scan: Scan, surface_speed: float = 0.0) -> Reflections:
    """The reflections in a scan. There are none if too few stand above the noise.

    ``surface_speed`` is that of the fastest direct or surface wave that is known, m/s.
    """
    from scipy.ndimage import maximum_filter1d

    earliest = np.where(scan.velocities <= surface_speed, EARLIEST_IF_SLOW, EARLIEST) * scan.period
    scan = replace(scan, strength=scan.strength * (scan.times >= earliest[:, None])[..., None])
    ratio = scan.velocities[:, None] / _trend(scan)
    best = scan.strength.argmax(0)
    strength = scan.strength.max(0)
    peak = (strength == maximum_filter1d(strength, round(2 / SCAN_STEP) | 1, axis=0)) & (strength > CLEAR)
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
    kept = (ratio[trial, time] > 1 / SLOWER) & (ratio[trial, time] < FASTER)
    resolved = kept & (found.moveout >= RESOLVED)
    kept = resolved if resolved.sum() >= FEWEST else kept
    return found[kept & (kept.sum() >= FEWEST) & (found.weight[kept].sum() >= LIGHTEST)]
