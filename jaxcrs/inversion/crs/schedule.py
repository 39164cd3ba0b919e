"""Cutting a grid search into pieces of one shape, so that a wider range is only more turns of one compiled loop."""

import itertools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import numpy as np

from jaxcrs.coherence.wavelets import NODE_STEP
from jaxcrs.core.gathers import STATIC, Gathers
from jaxcrs.core.shapes import Array, Real
from jaxcrs.inversion.trials import MAX_NORMAL_STEPS, SlopeGroups, Trials

WHOLE_VECTOR = 16  # floats in the widest register. More trial Cs than this are padded to a multiple of it.
SEGMENT = 32  # about this many nodes of a column are scanned at a time
# Weights with which a score adds the semblance of the five nodes above and the five below. The nearest have none,
# because their windows largely overlap the central node's. The values are empirical.
POOLING = (0.3, 0.4, 0.5, 0.6, 0, 0, 0, 0.6, 0.5, 0.4, 0.3)
LAG = len(POOLING) // 2  # a node's score needs the semblance of this many nodes above and below it


class Piece(NamedTuple):
    """The trials with one B, as a ``share`` of the largest C, and one ``group`` of slopes, on one time ``segment``.

    Each ``pair`` of a B and a group has a number.
    """

    share: Array
    group: Array
    segment: Real
    pair: Real


def _pieces(trials: Trials, groups: int, segment: int, segments: int) -> list[Piece]:
    """The pieces of a search, from the top down, so that each segment of the cube is used up while it is in cache."""
    # The first trial B is zero. The others end with the segment in which they cease to be needed.
    ends = [segments, *(segments if trials.cds else math.ceil(nodes / segment) for nodes in trials.curved_nodes)]
    pairs = list(enumerate(itertools.product(range(groups), trials.normal)))
    return [
        Piece(share, group, k, pair)
        for k in range(segments)
        for pair, (group, share) in pairs
        if k < ends[round(abs(share) * trials.normal_steps)]
    ]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Schedule:
    """The pieces of a grid search. Each of them tries every C.

    Attributes:
        slopes: values of a.
        nip: values of C. The last may be repeated.
        nip_count: how many of them are distinct.
        nip_step: their spacing, or infinity if there is only one.
        normal_step: the same for the shares of B.
        pieces: (pieces,) arrays.
        count: how many of the pieces are used. None stands for all, and allows gradients.
        pairs: the most pairs of a B and a group.
        segment: the number of nodes in a segment.
        cds: whether B is tied to C.
    """

    slopes: SlopeGroups
    nip: Array
    nip_count: Array
    nip_step: Real
    normal_step: Array
    pieces: Piece
    count: Array | None
    pairs: int = field(metadata=STATIC)
    segment: int = field(metadata=STATIC)
    cds: bool = field(metadata=STATIC)

    @classmethod
    def of(cls, trials: Trials, gathers: Gathers, *, shared: bool = False) -> "Schedule":
        """The schedule for the time axis of some gathers. If ``shared``, a line's has one shape for like ranges."""
        slopes, nodes = trials.slopes.grouped(), gathers.time.resampled(NODE_STEP * gathers.period).count + LAG
        segment = math.ceil(nodes / max(round(nodes / SEGMENT), 1))
        segments, shared = math.ceil(nodes / segment), shared and trials.slopes.axes == 1
        rows = _pieces(trials, int(slopes.count), segment, segments)
        pairs = len(slopes.numbers) * (2 * MAX_NORMAL_STEPS + 1 if shared else len(trials.normal))
        count, spare = (np.asarray(len(rows), np.int32), pairs * segments - len(rows)) if shared else (None, 0)
        share, *numbers = np.array(rows + rows[:1] * spare, np.float32).T
        pieces = Piece(share, *np.array(numbers, np.int32))
        used, endless = trials.nip_count, np.asarray(np.inf, np.float32)
        room = WHOLE_VECTOR * math.ceil(used / WHOLE_VECTOR) if used > WHOLE_VECTOR else used
        nip = trials.nip[np.minimum(np.arange(room), used - 1)]
        nip_step = trials.nip_step if used > 1 else endless
        normal_step = np.asarray(1 / trials.normal_steps, np.float32) if trials.normal_steps else endless
        nip_count = np.asarray(used, np.int32)
        return cls(slopes, nip, nip_count, nip_step, normal_step, pieces, count, pairs, segment, trials.cds)

    def scanned(self, nodes: int) -> int:
        """How many nodes the segments cover, in columns of so many ``nodes``."""
        return math.ceil((nodes + LAG) / self.segment) * self.segment
