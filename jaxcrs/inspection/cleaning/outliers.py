"""Traces and shots whose RMS amplitude is far from that of their neighbours."""

import numpy as np

from jaxcrs.inspection.cleaning.neighbours import REACH, Neighbours, around, batches, correlation, scatter, some, unit
from jaxcrs.survey.survey import Traces

# These are empirical.
STRONG, WEAK = 3, 20  # an outlier is this many times stronger or weaker than its neighbours; a shot, STRONG either way
DEVIATIONS = 5  # and lies this many standard deviations out, so that the limits widen where all traces vary
SUSPECT = 1.3  # a trace this many times stronger than its neighbours is searched for spikes and bursts
NOISY = (2, 4)  # the range of the limit, over the median of its shot, for a trace of steady noise:
PARTS, STEADY = 6, 0.25  # each of this many parts of it has at least this share of its mean power,
REPEATABLE = 0.5  # and it correlates less than this with the trace of its offset in the next shot
SHOT_REACH = 10  # a shot is compared with this many on each side
FEWEST_CHANNELS = 4  # in a shot whose strength is judged
COMPARED = 128  # the most traces of a shot, or of the survey, whose likeness to their neighbours is measured
ALIKE = 0.5  # a shot holds signal if it is this share as like its neighbours as shots usually are


def _levels(rms: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(rms, 1e-300))


def excess(rms: np.ndarray, neighbours: Neighbours) -> tuple[np.ndarray, np.ndarray]:
    """For each trace of ``neighbours.by_shot``, the log of its RMS over the median in its shot, and at its offset."""
    level, in_shot, at_offset = _levels(rms), [], []
    for part in batches(neighbours.by_shot, 2 * REACH):
        in_shot.append(level[part] - np.median(level[neighbours.in_shot(part)], 1))
        at_offset.append(level[part] - np.median(level[neighbours.at_offset(part)], 1))
    return np.concatenate(in_shot), np.concatenate(at_offset)


def suspects(rms: np.ndarray, neighbours: Neighbours) -> np.ndarray:
    """The traces that are noticeably stronger than those of their offset, the strongest first."""
    over = excess(rms, neighbours)[1]
    return neighbours.by_shot[np.argsort(-over, kind="stable")[: (over > np.log(SUSPECT)).sum()]]


def outlying_traces(rms: np.ndarray, neighbours: Neighbours) -> np.ndarray:
    """The traces that are far stronger or weaker than their neighbours in the same shot."""
    in_shot, at_offset = excess(rms, neighbours)
    spread = DEVIATIONS * scatter(in_shot)
    strong, weak = max(np.log(STRONG), spread), max(np.log(WEAK), spread)
    odd = (in_shot > strong) | (in_shot < -weak)
    index, level = neighbours.by_shot[odd], _levels(rms)
    others = level[neighbours.in_shot(index)]
    sides = level[index, None] - np.median(others.reshape(-1, 2, REACH), 2)
    # Amplitude falls steeply from the source. So a trace must also differ from those of its offset, or else, as a
    # faulty channel does in every shot, from both its nearer and its farther neighbours.
    inside = neighbours.rank(index) >= REACH - 1
    too_strong = (at_offset[odd] > strong) | (inside & (sides.min(1) > strong))
    # Traces also fade where an arrival leaves the record. So a weak one must have stronger ones on both sides.
    farther = np.diff(neighbours.bounds)[neighbours.shot[index]] - 1 - neighbours.rank(index)
    too_weak = (farther >= REACH) & (sides.max(1) < -weak)
    return index[np.where(in_shot[odd] > 0, too_strong, too_weak)]


def _likeness(traces: Traces, index: np.ndarray, neighbours: Neighbours) -> float:
    """The mean correlation of some of these traces with the nearest of their offset, whatever its sign."""
    index = some(index, COMPARED)
    own, others = traces[index], neighbours.at_offset(index)
    return max(abs(correlation(own, traces[others[:, side]]).mean()) for side in (REACH - 1, REACH))


def _shot_medians(values: np.ndarray, neighbours: Neighbours) -> np.ndarray:
    """For each shot, the median of values in the order of ``neighbours.by_shot``."""
    order = np.lexsort((values, neighbours.shot[neighbours.by_shot]))
    return values[order[(neighbours.bounds[:-1] + neighbours.bounds[1:] - 1) // 2]]


def noisy_traces(traces: Traces, count: int, rms: np.ndarray, neighbours: Neighbours) -> np.ndarray:
    """The traces that are stronger than most of their shot, not by any arrival but by noise from start to end.

    This finds those that :func:`outlying_traces` cannot: runs of bad channels, and those next to the source.
    """
    live = neighbours.by_shot
    over = _levels(rms[live]) - _shot_medians(_levels(rms[live]), neighbours)[neighbours.shot[live]]
    if over.max() <= np.log(NOISY[0]):
        return live[:0]
    limit = np.clip(DEVIATIONS * scatter(excess(rms, neighbours)[0]), *np.log(NOISY))
    found = [live[:0]]
    for part in batches(np.sort(live[over > limit]), count):
        samples = unit(traces[part])
        parts = samples[:, : count // PARTS * PARTS].reshape(len(part), PARTS, -1)
        steady = np.einsum("ijk,ijk->ij", parts, parts).min(1) * PARTS > STEADY
        beside = traces[neighbours.at_offset(part[steady])[:, REACH]]
        found.append(part[steady][np.abs(correlation(samples[steady], beside)) < REPEATABLE])
    return np.concatenate(found)


def outlying_shots(traces: Traces, rms: np.ndarray, neighbours: Neighbours) -> dict[int, float]:
    """The shots of outlying strength, each with the factor that levels it, or zero if it holds only noise."""
    shots = np.flatnonzero(np.diff(neighbours.bounds) >= FEWEST_CHANNELS)
    if len(shots) <= 2 * REACH:
        return {}
    over = _levels(rms)
    for similar in np.array_split(neighbours.by_offset, np.clip(len(neighbours.by_offset) // len(shots), 1, 200)):
        over[similar] -= np.median(over[similar])
    strength = _shot_medians(over[neighbours.by_shot], neighbours)[shots]
    others = around(np.arange(len(shots)), 0, len(shots), min(SHOT_REACH, (len(shots) - 1) // 2))
    strength -= np.median(strength[others], 1)
    odd = np.abs(strength) > max(np.log(STRONG), DEVIATIONS * scatter(strength))
    usual = _likeness(traces, neighbours.by_shot, neighbours) if odd.any() else 0
    return {
        int(shot): float(np.exp(-own)) if _likeness(traces, neighbours.members(shot), neighbours) > ALIKE * usual else 0
        for shot, own in zip(shots[odd], strength[odd], strict=True)
    }
