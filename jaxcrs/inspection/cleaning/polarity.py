"""Channels, receivers and shots of reversed polarity.

Along a line, each is compared with the next two, which finds long runs too. In a volume, each is compared with the
traces of the most similar midpoint and offset.
"""

from collections.abc import Callable, Iterator

import numpy as np

from jaxcrs.inspection.cleaning.agreement import Agreement
from jaxcrs.inspection.cleaning.neighbours import STATION_SCALE, Neighbours, some
from jaxcrs.survey.survey import Survey, Traces, stations

# These are empirical.
PAIRS = (8, 16, 48)  # the numbers of pairs that are tried in a stack, until agreement is AMPLE
FEWEST_PAIRS = 4
AMPLE, ENOUGH = 0.45, 0.25  # with less than ENOUGH between typical neighbours, the data cannot show polarity
PILOT = 12  # the number of places at which typical agreement is measured
CHANGE = 1.5  # the evidence needed for each change of polarity along the line, in typical agreements
CONSISTENT = 0.85  # after mending, the agreements around the changes must add up to this share of their sizes
ALIASED = 5  # this many changes in a row from receiver to receiver are an aliased wave, such as ground roll
MOST_REVERSED = 0.4  # share of the channels or receivers; more may be an effect of aliasing
LONGEST_AT_END = 2  # a longer reversed run at an end of the spread or the line must start abruptly:
ABRUPT = 0.7  # with this share of the typical disagreement, and of the amplitude a little further away
FEWEST_GROUPS = 8
FEWEST_PERIODS = 12  # in a record; with fewer, noise often agrees by chance
REGULAR = 0.8  # share of the traces that must be alone at their shot and offset, as on a line but not in a volume
SIMILAR = 12  # in a volume, a trace's partner is one of this many traces of the most similar midpoint and offset
OFFSET_WEIGHT = 3  # in that likeness, relative to the midpoint: moveout is usually steeper than dip
MOST_SEARCHED = 500_000  # traces, those of the shortest offsets, among which partners are sought

Pairing = Callable[[np.ndarray, int], np.ndarray]  # groups and a number of pairs, to (groups, 2, pairs) trace numbers


def _calibrated(agreement: Agreement, pairing: Pairing, groups: np.ndarray) -> tuple[int, float]:
    """How many pairs a stack needs, and the size of the typical agreement with that many."""
    for most in PAIRS:
        if (typical := float(np.median(np.abs(agreement(pairing(some(groups, PILOT), most)))))) > AMPLE:
            break
    return most, typical


class _Chain:
    """Groups of traces in a row, in which a trace is paired with that of the same key in a later group."""

    def __init__(self, index: np.ndarray, group: np.ndarray, key: np.ndarray, preferred: np.ndarray) -> None:
        # Every group takes its keys in one shuffled order, so that neighbours mostly choose the same ones.
        key = np.random.default_rng(0).permutation(key.max() + 1)[key]
        order = np.lexsort((key, group))
        self.index, self.key, self.preferred = index[order], key[order], preferred[order]
        self.groups = group.max() + 1
        self.bounds = np.searchsorted(group[order], np.arange(self.groups + 1))
        self.large = np.diff(self.bounds) >= FEWEST_PAIRS

    def pairs(self, groups: np.ndarray, most: int, ahead: int = 1, choosy: bool = True) -> np.ndarray:
        """(groups, 2, most) trace numbers, padded with -1. If ``choosy``, only preferred ones, where enough are."""
        pairs = np.full((len(groups), 2, most), -1)
        for row in np.flatnonzero((groups + ahead < self.groups) & self.large[groups]):
            one, other = (slice(*self.bounds[group : group + 2]) for group in (groups[row], groups[row] + ahead))
            place = np.minimum(np.searchsorted(self.key[other], self.key[one]), other.stop - other.start - 1)
            shared = np.flatnonzero(self.key[other][place] == self.key[one])
            best = shared[self.preferred[one][shared]]
            shared = (best if choosy and len(best) >= PAIRS[1] else shared)[:most]
            if (size := len(shared) // 2 * 2) >= FEWEST_PAIRS:
                pairs[row, :, :size] = self.index[one][shared[:size]], self.index[other][place[shared[:size]]]
        return pairs

    def strength(self, rms: np.ndarray, groups: np.ndarray) -> float:
        """The least of these groups' median RMS amplitudes."""
        groups = groups.clip(0, self.groups - 1)
        return min(float(np.median(rms[self.index[slice(*self.bounds[group : group + 2])]])) for group in groups)


def _line_groupings(survey: Survey, neighbours: Neighbours) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The group and the key of :class:`_Chain` for channels, receivers and shots; nothing for a volume.

    They are in the order of ``neighbours.by_shot``. A channel is a signed offset.
    """
    live = neighbours.by_shot
    shot, spread = neighbours.shot[live], (survey.receiver - survey.source)[live] / neighbours.direction
    offset = np.abs(spread) * np.where(spread.real < 0, -1, 1)
    order = np.lexsort((offset, shot))
    gaps = np.diff(offset[order])[np.diff(shot[order]) == 0]
    if not len(gaps) or (spacing := np.median(gaps)) <= 0:
        return {}

    def numbered(position: np.ndarray) -> np.ndarray:
        phase = np.angle(np.exp(2j * np.pi * position / spacing).sum()) / (2 * np.pi)
        return np.unique(np.rint(position / spacing - phase), return_inverse=True)[1]

    channel, receiver = numbered(offset), numbered((survey.receiver[live] / neighbours.direction).real)
    if any(len(np.unique(shot * (key.max() + 1) + key)) < REGULAR * len(live) for key in (channel, receiver)):
        return {}
    groups = {"receiver": (receiver, shot), "shot": (shot, channel)}
    # An offset is one channel only if the spread moves with the source, so that most shots hold most offsets.
    moving = len(live) > REGULAR * (shot.max() + 1) * (channel.max() + 1)
    return {"channel": (channel, shot), **groups} if moving else groups


def _likeliest_signs(agreement: np.ndarray, cost: float) -> np.ndarray:
    """The signs that best explain (groups, 2) agreements with the next two, when each change of sign has a cost.

    This is the Viterbi algorithm, with a state for whether the sign changes between a group and the next.
    """
    step = np.array([1, -1])
    total, came_from = step * agreement[0, 0] - cost * (step < 0), []
    for group in range(1, len(agreement) - 1):
        options = total[:, None] + np.outer(step, step) * agreement[group - 1, 1]
        came_from.append(options.argmax(0))
        total = options.max(0) + step * agreement[group, 0] - cost * (step < 0)
    states = [total.argmax()]
    for choice in reversed(came_from):
        states.append(choice[states[-1]])
    return np.cumprod([1, *step[states[::-1]]])


def _near(marked: np.ndarray, reach: int = 2) -> np.ndarray:
    """The places within ``reach`` of a marked one."""
    return np.flatnonzero(np.convolve(marked, np.ones(2 * reach + 1), "same"))


def _reversed_in_chain(agreement: Agreement, chain: _Chain, rms: np.ndarray, shots: bool) -> np.ndarray:
    """For each group, whether its polarity is opposite to that of the majority."""
    every, none = np.arange(chain.groups), np.zeros(chain.groups, bool)
    if len(every) < FEWEST_GROUPS:
        return none
    pairs, paired, plain = chain.pairs(every[chain.large], PAIRS[0], choosy=False), none.copy(), none.copy()
    paired[chain.large] = pairs[:, 0, 0] >= 0
    plain[paired] = agreement.is_plain(pairs[paired[chain.large]])
    # Where the moveout is half a period, it is the reversed groups that agree plainly. Their neighbours then do not.
    if not len(doubtful := _near(paired & ~plain, 1)):
        return none
    most, typical = _calibrated(agreement, chain.pairs, every[paired])
    if typical < ENOUGH:
        return none
    links = np.outer(paired, [typical, typical])  # the agreement of each group with the next, and the one after
    links[doubtful, 0] = agreement(chain.pairs(doubtful, most))
    near = _near(links[:, 0] < 0)
    for ahead in (1, 2):
        links[near, ahead - 1] = agreement(chain.pairs(near, most, ahead))
    # A shear-wave source is struck from each side in turn, so every second shot may be reversed.
    alternating = shots and np.median(links[paired, 0]) < 0
    signs = _likeliest_signs(links * [-1 if alternating else 1, 1], CHANGE * typical) * (-1) ** (every * alternating)
    changes = np.diff(signs, append=signs[-1]) != 0
    near = _near(changes)
    mended = np.concatenate([(links[:, k - 1] * signs * np.roll(signs, -k))[near] for k in (1, 2)])
    aliased = not shots and np.convolve(changes, np.ones(ALIASED)).max() == ALIASED
    if aliased or mended.sum() <= CONSISTENT * np.abs(mended).sum():
        return none
    opposite = signs < 0 if signs.sum() >= 0 else signs > 0
    for run, order in ((opposite, every), (opposite[::-1], every[::-1])):
        if (length := run.argmin()) > LONGEST_AT_END:
            # A true change of polarity passes through zero amplitude.
            link = order[length - 1 : length + 1].min()
            at, beyond = (chain.strength(rms, link + np.array(steps)) for steps in ((0, 1), (-2, 3)))
            run[:length] = links[link, 0] < -ABRUPT * typical and at > ABRUPT * beyond
    return opposite if shots or opposite.mean() <= MOST_REVERSED else none


def _reversed_in_volume(agreement: Agreement, survey: Survey, index: np.ndarray, group: np.ndarray) -> np.ndarray:
    """For each group of these traces, whether its polarity is opposite to that of the traces around it."""
    from scipy.spatial import KDTree

    opposite = np.zeros(group.max() + 1, bool)
    offset = survey.offset[index]
    kept = np.random.default_rng(0).permutation(np.argsort(offset, kind="stable")[:MOST_SEARCHED])
    kept = kept[np.argsort(group[kept], kind="stable")]
    index, group, midpoint = index[kept], group[kept], survey.midpoint[index[kept]]
    size = np.bincount(group)
    groups, start = np.flatnonzero(size >= PAIRS[0]), np.cumsum(size) - size
    if len(groups) < FEWEST_GROUPS:
        return opposite
    tree = KDTree(np.column_stack([midpoint.real, midpoint.imag, OFFSET_WEIGHT * offset[kept]]))

    def pairing(groups: np.ndarray, most: int) -> np.ndarray:
        used = np.arange(most) < size[groups, None] // 2 * 2
        own = (start[groups, None] + np.arange(most))[used]
        similar = tree.query(tree.data[own], SIMILAR)[1]
        # Taking the nearest, second and third in turn keeps one bad neighbour from deciding.
        partner = (np.cumsum(group[similar] != group[own, None], 1) > own[:, None] % 3).argmax(1)
        pairs = np.full((2, *used.shape), -1)
        pairs[0, used], pairs[1, used] = index[own], np.where(partner, index[similar[np.arange(len(own)), partner]], -1)
        return pairs.swapaxes(0, 1)

    doubtful = groups[~agreement.is_plain(pairing(groups, PAIRS[0]))]
    if not len(doubtful) or np.median(agreement(pairing(some(groups, PILOT), PAIRS[-1]))) < ENOUGH:
        return opposite
    opposite[doubtful] = agreement(pairing(doubtful, PAIRS[-1])) < -ENOUGH
    return opposite & (opposite.mean() <= MOST_REVERSED)


def find_reversed(
    survey: Survey, traces: Traces, neighbours: Neighbours, period: float
) -> Iterator[tuple[str, np.ndarray, int]]:
    """For each kind of group: its name, the traces to reverse, and how many groups they make.

    The caller reverses them in ``traces`` before it asks for the next kind. ``period`` is in samples.
    """
    if survey.time.count < FEWEST_PERIODS * period:
        return
    live, agreement = neighbours.by_shot, Agreement(traces, survey.time.count, period)
    groupings = _line_groupings(survey, neighbours)
    far = survey.offset[live] > np.median(survey.offset[live])
    for name, (group, key) in groupings.items():
        # At short offsets, ground roll is often aliased from one receiver to the next.
        chain = _Chain(live, group, key, far | (name != "receiver"))
        opposite = _reversed_in_chain(agreement, chain, survey.rms, name == "shot")
        yield name, live[opposite[group]], int(opposite.sum())
    if not groupings and not survey.stacked:
        receiver = survey.receiver[live] - survey.receiver[live[0]]
        receiver = stations(receiver * (STATION_SCALE / max(np.abs(receiver).max(), 1e-30)), 0)
        for name, group in (("shot", neighbours.shot[live]), ("receiver", receiver)):
            opposite = _reversed_in_volume(agreement, survey, live, group)
            yield name, live[opposite[group]], int(opposite.sum())
