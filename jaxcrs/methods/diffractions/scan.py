"""Finding the strongest event at each node of a section, and how well a diffraction would explain it."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.indexing import pick
from jaxcrs.coherence.panels import sum_rows
from jaxcrs.coherence.spline import Spline
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.gathers import as_position, bin_numbers
from jaxcrs.core.loops import fold_in
from jaxcrs.core.numerics import matmul, reciprocal, root
from jaxcrs.core.pytrees import take
from jaxcrs.core.shapes import Array, RealTree
from jaxcrs.core.storing import stored
from jaxcrs.core.vectors import dot, isotropic, mean
from jaxcrs.inversion.peaks import peak_slope
from jaxcrs.inversion.slant import SlantStack
from jaxcrs.inversion.trial_sums import TrialWindow
from jaxcrs.inversion.trials import Slopes
from jaxcrs.methods.diffractions.guide import Guide
from jaxcrs.methods.diffractions.layout import SearchNodes
from jaxcrs.methods.diffractions.weight import diffraction_weight

SLOPE_STEP = 0.45  # periods by which one step in slope moves the time at the edge of the largest aperture
VOLUME_SLOPE_STEP = 0.85  # on a hexagonal lattice. A tapered disc has little weight near its edge in any one direction.
SHARES = np.linspace(-0.6, 1.5, 8, dtype=np.float32)  # the trial values of B, as shares of a flat event's C
PLANE = 2  # the trial among them with B = 0
VOLUME_SHARES = SHARES[[PLANE, 5]]  # a volume has thousands of slopes, so only a plane and a diffraction try them all
# At the edge of a survey a bend can stand in for a slope. So the slope of a plane is taken unless another B beats it by
# this share of its power.
PLANE_FAVOUR = 0.05
FINE = 10  # the stack's power is interpolated to this many values of B for each trial
SCAN_SAMPLES = 5  # trials are stacked at this many times from one node to the next
PHASES = 4  # traces are read at the nearest of this many times in each of those steps
NEIGHBOURS = np.array([0.5, 1, 1, 1, 0.5], np.float32)  # weights of the nodes in time that choose a node's B
WINDOW = 2.0  # periods in the Hann window of the stack's power


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Strongest:
    """The best operator at each node.

    Attributes:
        attributes: its slope and B, and the C that the run gives for that slope.
        as_point: the share of its stack's power that is kept if B must be that of a diffraction.
        as_plane: the share that is kept if B must be zero.
    """

    attributes: Attributes
    as_point: jax.Array
    as_plane: jax.Array


def _finer() -> np.ndarray:
    """(fine values, trials): interpolation between the trial values of B, by a cubic spline."""
    from scipy.interpolate import CubicSpline

    trials = np.arange(len(SHARES))
    return CubicSpline(trials, np.eye(len(trials)))(np.arange(trials[-1] * FINE + 1) / FINE).astype(np.float32)


class SlopeScan:
    """Stacks the section around a column along every trial slope, and then along every B with the best slope.

    Along ``t^2 = (t0 + a d)^2 + B d^2``, taking out the moveout of B leaves a straight line of slope a. So the traces
    are read once for each B, and each slope then costs only a sum of shifted traces.
    """

    def __init__(self, layout: SearchNodes, section: Spline, max_slope: float) -> None:
        self.layout, nodes, near = layout, layout.windows.nodes, layout.near
        axes, reach = len(layout.shape), np.linalg.norm(near.steps * near.spacing, axis=1).max()
        periods = SLOPE_STEP if axes == 1 else VOLUME_SLOPE_STEP
        count = int(max_slope * reach * layout.frequency / periods + 1e-6) + 1
        self.slopes = Slopes(np.asarray(max_slope / count, np.float32), count, axes)
        self.window = TrialWindow(nodes, WINDOW / layout.frequency, SCAN_SAMPLES)
        self.slant, step = SlantStack(near, self.slopes, periods / layout.frequency, self.window), self.window.step
        # By itself, a node beside an event would bend towards it. So its neighbours in time share in the choice of B.
        spaced = np.kron(NEIGHBOURS, np.eye(1, SCAN_SAMPLES)[0])[: 1 - SCAN_SAMPLES]
        self.shared = np.convolve(spaced, self.window.taper).astype(np.float32)
        # The table is (bins, phases, times), so that a window is a run of it. At each end it has a window of zeros.
        ends = len(self.shared) + SCAN_SAMPLES
        self.rows = TimeAxis(nodes.start - ends * step, step, nodes.count * SCAN_SAMPLES + 2 * ends)
        times = (self.rows.values[None] + np.arange(PHASES)[:, None] * (step / PHASES)).astype(np.float32)
        self.table = section.of_traces(bin_numbers(layout.shape).reshape(-1, 1), times.reshape(1, -1)).ravel()

    def _places(self, bins: jax.Array, times: jax.Array, width: int = 1) -> jax.Array:
        """Where the table holds the windows of ``width`` samples that are centred nearest to these times."""
        last = PHASES * (self.rows.count - width)
        fine = jnp.clip(PHASES * (self.rows.index(times) - width // 2) + 0.5, 0, last).astype(jnp.int32)
        return (bins * PHASES + jax.lax.rem(fine, PHASES)) * self.rows.count + jax.lax.div(fine, PHASES)

    def _by_slope(self, column: jax.Array, flat_nip: Array) -> jax.Array:
        """(slopes, nodes): the power of each slope's stack, with its best B."""
        layout, time, starts = self.layout, self.slant.time, stored(self.slant.starts(self.slopes.values))
        first, stop = np.searchsorted(time.values, [max(self.rows.start, 0), self.rows.end], "right")
        times = time.values[None, first:stop]
        (bins, inside), away = take((layout.near.around(column), layout.near.displacement), np.s_[:, None])
        weight = stored(layout.weight(away, times)) * inside
        bend = stored(jnp.interp(times, layout.windows.nodes.values, flat_nip)) * dot(away, away)
        late = layout.bend(column, bins, away)

        def higher(best: jax.Array, share: jax.Array) -> jax.Array:
            squared = times**2 + share * bend
            places, scale = stored((self._places(bins, root(squared) + late), weight * (squared > 0)))
            traces = jnp.pad(stored(pick(self.table, places) * scale), [(0, 0), (first, time.count - stop)])
            favour = 1 + PLANE_FAVOUR * (share == SHARES[PLANE])
            return jnp.maximum(best, favour * self.window(self.slant(traces[..., None], starts)[..., 0] ** 2, 1))

        shares = VOLUME_SHARES if len(layout.shape) == 2 else SHARES
        return fold_in(higher, jnp.zeros((len(self.slopes.lattice), len(flat_nip))), shares)

    def _by_share(self, column: jax.Array, slope: RealTree, flat_nip: Array) -> jax.Array:
        """(curvatures, nodes): the power of each B's stack along the nodes' slopes."""
        layout, width = self.layout, len(self.shared)
        t0, away = layout.windows.nodes.values[None, None], take(layout.near.displacement, np.s_[:, None, None])
        bins, inside = take(layout.near.around(column), np.s_[:, None, None])
        straight = t0 + dot(take(slope, np.s_[None, None]), away)
        squared = straight**2 + (SHARES[:, None] * flat_nip[None])[None] * dot(away, away)
        weight = layout.weight(away, t0) * inside * (straight > 0) * (squared > 0)
        late = layout.bend(column, bins, away, take(slope, np.s_[None, None]))
        stacks = sum_rows(self.table, (stored(self._places(bins, root(squared) + late, width)),), stored(weight), width)
        return matmul(stacks**2, self.shared)

    def __call__(self, column: jax.Array, guide: Guide, threshold: float) -> Strongest:
        """Scan one column. A diffraction's B is any whose :func:`diffraction_weight` reaches ``threshold``."""
        flat_nip, axes = guide.flat_nip, len(self.layout.shape)
        slope = as_position(stored(peak_slope(stored(self._by_slope(column, flat_nip)), self.slopes)))
        by_share = matmul(_finer(), self._by_share(column, slope, flat_nip))
        normals = matmul(_finer(), SHARES)[:, None] * flat_nip[None]
        nip = guide.nip_along(slope, 1 / (self.layout.frequency * self.layout.half_width))
        # In a volume only the mean of B is scanned. It is compared with the mean of C, and takes C's ellipticity.
        curvatures = isotropic(normals, axes), isotropic(mean(nip)[None], axes)
        like = diffraction_weight(Attributes(take(slope, None), *curvatures))
        admitted = like >= jnp.minimum(threshold, like.max(0, keepdims=True))
        best = by_share.max(0)
        normal = jnp.take_along_axis(normals, by_share.argmax(0)[None], 0)[0]
        ellipticity = (nip - isotropic(mean(nip), axes)) * jnp.clip(normal / mean(nip), 0, 1)
        attributes = Attributes(slope, isotropic(normal, axes) + ellipticity, nip)
        inverse = reciprocal(best, 1e-30)
        return Strongest(
            attributes, jnp.where(admitted, by_share, 0).max(0) * inverse, by_share[PLANE * FINE] * inverse
        )
