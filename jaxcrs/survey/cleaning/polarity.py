"""Channels, receivers and shots of reversed polarity along a line.

Each is cross-correlated with the next two, in windows of time, and the correlations of many pairs of traces are
stacked. The largest lobe of such a stack is positive if the two agree, whatever moveout or static lies between them.
"""

import numpy as np

from jaxcrs.survey.cleaning.neighbours import Neighbours, batches, some
from jaxcrs.survey.survey import Survey, Traces, root_mean_square

# These are empirical. Agreement runs from -1 to 1, and is about 0.7 between two Ricker wavelets without noise.
PERIODS = 6  # the length of a window
POWER = 5  # correlations are raised to this odd power, so that their largest lobe decides
DOUBT = 3  # the weight against agreement of a stack of the same pairs with alternating signs, which holds only noise
PAIRS = (8, 16, 48)  # the numbers of pairs that are tried in a stack, until agreement is AMPLE
FEWEST_PAIRS = 4
AMPLE, ENOUGH = 0.5, 0.25  # with less than ENOUGH between typical neighbours, the data cannot show polarity
PILOT = 10  # the number of places at which typical agreement is measured
CHANGE = 1.5  # the evidence needed for each change of polarity along the line, in typical agreements
CONSISTENT = 0.85  # after mending, this share of the neighbours that have an opinion must agree
MOST_REVERSED = 0.4  # share of the groups; more may be an effect of aliasing
LONGEST_AT_END = 2  # a longer reversed run at an end of the spread or the line may be a true change of polarity
FEWEST_GROUPS = 8
REGULAR = 0.8  # share of the traces that must be alone at their shot and offset, as on a line but not in a volume


def groupings(survey: Survey, neighbours: Neighbours) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For channels, receivers and shots: each live trace's group, and a key that pairs it with one of the next group.

    Both are in the order of ``neighbours.by_shot``. A channel is a signed offset. The result is empty for a volume.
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
    if len(np.unique(shot * (channel.max() + 1) + channel)) < REGULAR * len(live):
        return {}
    shot = np.unique(shot, return_inverse=True)[1]
    groups = {"receiver": (receiver, shot), "shot": (shot, channel)}
    # An offset is one channel only if the spread moves with the source, so that most shots hold most offsets.
    moving = len(live) > REGULAR * (shot.max() + 1) * (channel.max() + 1)
    return {"channel": (channel, shot), **groups} if moving else groups


class _Comparison:
    """Measures the agreement in polarity between groups of traces."""

    def __init__(
        self, traces: Traces, index: np.ndarray, group: np.ndarray, key: np.ndarray, count: int, period: float
    ):
        self.traces, self.count, self.groups = traces, count, group.max() + 1
        self.window = min(max(8 * round(PERIODS * period / 8), 16), count)
        # Every group takes its keys in one shuffled order, so that neighbours mostly choose the same ones.
        key = np.random.default_rng(0).permutation(key.max() + 1)[key]
        order = np.lexsort((key, group))
        self.index, self.key = index[order], key[order]
        self.bounds = np.searchsorted(group[order], np.arange(self.groups + 1))

    def _pairs(self, first: int, second: int, most: int) -> np.ndarray:
        """(2, most) trace numbers, padded with -1."""
        pairs = np.full((2, most), -1)
        if second < self.groups:
            one, other = (slice(*self.bounds[group : group + 2]) for group in (first, second))
            place = np.minimum(np.searchsorted(self.key[other], self.key[one]), other.stop - other.start - 1)
            shared = np.flatnonzero(self.key[other][place] == self.key[one])[:most]
            if (size := len(shared) // 2 * 2) >= FEWEST_PAIRS:
                pairs[:, :size] = self.index[one][shared[:size]], self.index[other][place[shared[:size]]]
        return pairs

    def _spectra(self, index: np.ndarray) -> np.ndarray:
        """(traces, windows, frequencies), of traces scaled to one RMS; zero for the number -1."""
        from scipy import fft

        half = self.window // 2
        samples = np.zeros((len(index), self.count + half), np.float32)
        samples[index >= 0, half // 2 : half // 2 + self.count] = self.traces[index[index >= 0]]
        samples /= np.maximum(root_mean_square(samples), 1e-37).astype(np.float32)[:, None]
        windows = np.lib.stride_tricks.sliding_window_view(samples, self.window, axis=1)[:, ::half]
        return fft.rfft(windows * np.hanning(self.window).astype(np.float32))

    def agreement(self, groups: np.ndarray, step: tuple[int, ...], most: int) -> np.ndarray:
        """(groups, steps): between each group and those ``step`` further on, from at most ``most`` pairs of traces."""
        from scipy import fft

        result = []
        for part in batches(groups, 2 * most * self.count):
            pairs = np.array([[self._pairs(group, group + ahead, most) for ahead in step] for group in part])
            distinct, place = np.unique(pairs, return_inverse=True)
            spectra, place = self._spectra(distinct), place.reshape(pairs.shape)
            cross = spectra[place[:, :, 0]] * spectra.conj()[place[:, :, 1]]
            even, odd = cross[:, :, ::2].sum(2), cross[:, :, 1::2].sum(2)
            # Twice the samples, since a lobe that peaks between two would otherwise count for too little.
            stack, noise = (fft.irfft(both, 2 * self.window).astype(float) for both in (even + odd, even - odd))
            stack, noise = (lobes * (lobes * lobes) ** (POWER // 2) for lobes in (stack, noise))
            result.append(stack.sum((2, 3)) / ((np.abs(stack) + DOUBT * np.abs(noise)).sum((2, 3)) + 1e-300))
        return np.concatenate(result)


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
    signs = np.cumprod([1, *step[states[::-1]]])
    return signs if signs.sum() >= 0 else -signs


def reversed_groups(
    traces: Traces, index: np.ndarray, group: np.ndarray, key: np.ndarray, count: int, period: float
) -> np.ndarray:
    """For each group, whether its polarity is opposite to that of the majority. ``period`` is in samples."""
    comparison = _Comparison(traces, index, group, key, count, period)
    every, none = np.arange(comparison.groups), np.zeros(comparison.groups, bool)
    if len(every) < FEWEST_GROUPS:
        return none
    for most in PAIRS:
        if (typical := np.median(np.abs(comparison.agreement(some(every[:-1], PILOT), (1,), most)))) > AMPLE:
            break
    if typical < ENOUGH:
        return none
    agreement = comparison.agreement(every, (1, 2), most)
    signs = _likeliest_signs(agreement, CHANGE * typical)
    mended = agreement[:-1, 0] * signs[:-1] * signs[1:]
    if (mended > ENOUGH / 2).sum() < CONSISTENT * (np.abs(mended) > ENOUGH / 2).sum():
        return none
    opposite = signs < 0
    for run in (opposite, opposite[::-1]):
        if (length := run.argmin()) > LONGEST_AT_END:
            run[:length] = False
    return opposite if opposite.mean() <= MOST_REVERSED else none
