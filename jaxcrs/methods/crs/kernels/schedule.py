"""Cutting a grid search into pieces of one shape, so that a wider range is only more turns of one compiled loop."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcrs.coherence.wavelets import NODE_STEP
from jaxcrs.core.gathers import STATIC, Gathers
from jaxcrs.search.trials import MAX_NORMAL_STEPS, SlopeGroups, Trials

WHOLE_VECTOR = 16  # floats in the widest register. More trial Cs than this are padded to a multiple of it.
SEGMENT = 32  # about this many nodes of a column are scanned at a time
LAG = 5  # a node's score needs the semblance of this many nodes above and below it


class Piece(NamedTuple):
    """The trials with one B, as a ``share`` of the largest C, and one ``group`` of slopes, on one time ``segment``."""

    share: Any
    group: Any
    segment: Any


def _pieces(trials: Trials, slopes: SlopeGroups, segment: int, segments: int, padded: bool) -> tuple[Piece, Any]:
    """The pieces, and if they are ``padded`` to the most that any range needs, how many of them are used."""
    # The first trial B is zero. The others end with the segment in which they cease to bend the operator.
    curved = segments if trials.cds else min(math.ceil(trials.curved_nodes / segment), segments)
    rows = [
        (share, group, k)
        for share in trials.normal
        for group in range(slopes.count)
        for k in range(curved if share else segments)
    ]
    spare = (2 * MAX_NORMAL_STEPS + 1) * len(slopes.numbers) * segments - len(rows) if padded else 0
    share, group, number = np.array(rows + rows[:1] * spare, np.float32).T
    count = np.asarray(len(rows), np.int32) if padded else None
    return Piece(share, group.astype(np.int32), number.astype(np.int32)), count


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
        pieces: (pieces,) arrays. The segments of one B and group follow each other, from the top down.
        count: how many of the pieces are used. None stands for all, and allows gradients.
        segment: the number of nodes in a segment.
        cds: whether B is tied to C.
    """

    slopes: SlopeGroups
    nip: Any
    nip_count: Any
    nip_step: Any
    normal_step: Any
    pieces: Piece
    count: Any
    segment: int = field(metadata=STATIC)
    cds: bool = field(metadata=STATIC)

    @classmethod
    def of(cls, trials: Trials, gathers: Gathers, *, shared: bool = False) -> "Schedule":
        """The schedule for the time axis of some gathers. If ``shared``, it has the same shapes for other ranges."""
        slopes, nodes = trials.slopes.grouped(), gathers.time.resampled(NODE_STEP * gathers.period).count + LAG
        segment = math.ceil(nodes / max(round(nodes / SEGMENT), 1))
        pieces, count = _pieces(trials, slopes, segment, math.ceil(nodes / segment), shared)
        used, endless = trials.nip_count, np.asarray(np.inf, np.float32)
        room = WHOLE_VECTOR * math.ceil(used / WHOLE_VECTOR) if used > WHOLE_VECTOR else used
        nip = trials.nip[np.minimum(np.arange(room), used - 1)]
        nip_step = trials.nip_step if used > 1 else endless
        normal_step = np.asarray(1 / trials.normal_steps, np.float32) if trials.normal_steps else endless
        return cls(slopes, nip, np.asarray(used, np.int32), nip_step, normal_step, pieces, count, segment, trials.cds)

    def scanned(self, nodes: int) -> int:
        """How many nodes the segments cover, in columns of so many ``nodes``."""
        return math.ceil((nodes + LAG) / self.segment) * self.segment
