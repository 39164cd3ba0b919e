"""The coarse lattice on which attributes are searched, and the results found on it."""

from dataclasses import dataclass

import jax
import numpy as np

from jaxcrs.coherence.wavelets import NODE_STEP
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.display import short_repr
from jaxcrs.core.gathers import Gathers, Points, Region, bin_numbers, whole
from jaxcrs.core.shapes import RealTree

# The distance between columns of nodes, as a share of the aperture's smallest half-width. In OCT's narrow dip window,
# and in a volume, closer columns cost much more and give no better a stack.
USUAL_SPACING, WIDE_SPACING = 0.4, 0.7
MAX_NODE_STRIDE = 8  # the most bins between columns by default; empirical


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Picks:
    """Attributes found at some points, with their diagnostics.

    Attributes:
        at: the points.
        attributes: the attributes there.
        coherence: their semblance.
        fold: the sum of the weights of the traces that took part.
        converged: from :func:`refine`, whether each point has reached its peak of semblance, or a bound.
    """

    at: Points
    attributes: RealTree
    coherence: jax.Array
    fold: jax.Array
    converged: jax.Array | None = None

    __repr__ = short_repr

    @property
    def significance(self) -> jax.Array:
        """Semblance times fold, which is near one for any one trial on noise."""
        return self.coherence * self.fold


def node_stride(aperture: Aperture, spacing: tuple[float, ...], *, wide: bool = False) -> int:
    """Bins from one column of nodes to the next. They are ``wide`` apart in a volume, and where asked."""
    share = WIDE_SPACING if wide or len(spacing) > 1 else USUAL_SPACING
    return int(np.clip(share * aperture.narrowest / max(spacing) + 0.5, 1, MAX_NODE_STRIDE))


@dataclass(frozen=True)
class Nodes:
    """Columns of nodes at the bins in ``columns`` (a range for each bin axis), each with a node at every ``time``."""

    columns: tuple[range, ...]
    time: TimeAxis

    @classmethod
    def covering(cls, gathers: Gathers, aperture: Aperture, stride: int | None, region: Region | None) -> "Nodes":
        """Nodes from the first bin of ``region`` (all bins by default) to past its last, where the gathers allow."""
        stride = stride or node_stride(aperture, gathers.spacing)
        columns = tuple(
            range(part.start, min(part.stop - 1 + stride, size), stride)
            for part, size in zip(whole(gathers.shape, region), gathers.shape, strict=True)
        )
        return cls(columns, gathers.time.resampled(NODE_STEP * gathers.period))

    def points(self, shape: tuple[int, ...]) -> Points:
        """The nodes, as (*columns, times) points of gathers with bins of this shape."""
        bins, t0 = np.broadcast_arrays(bin_numbers(shape, self.columns)[..., None], self.time.values)
        return Points(bins, t0)
