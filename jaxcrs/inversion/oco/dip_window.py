"""The aperture of the OCT stack: a few traces around the trajectory in each common-offset section."""

import math
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.indexing import pick
from jaxcrs.coherence.significance import noise_level
from jaxcrs.core.aperture import Aperture, Selector, Supergather
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.checks import checked
from jaxcrs.core.gathers import Gathers, Neighbourhood, as_position
from jaxcrs.core.numerics import TINY_TIME, root
from jaxcrs.core.pytrees import take
from jaxcrs.core.shapes import Array, Real, RealTree
from jaxcrs.core.vectors import Vector, dot, length
from jaxcrs.errors import InputError
from jaxcrs.inversion.kinematics import FIT_OFFSET
from jaxcrs.inversion.nodes import node_stride
from jaxcrs.inversion.oco.offset_sections import nearest_traces, stacked_sections, vector_sections
from jaxcrs.inversion.space import SearchSpace
from jaxcrs.inversion.trials import Trials
from jaxcrs.traveltime.oco import OctAttributes, OffsetContinuation, oco_trajectory

TRACES = 7  # default number of traces taken from each common-offset section
FARTHEST_TRACE = 1.5  # traces beyond this many times (the window's half-width + one bin) are left out; empirical
# In a volume, a trajectory is muted where it has moved this many half-widths farther than its starting half-offset. A
# block's halo must hold it, and its cost grows with the square of that distance.
MOST_WANDER = 2
# Approximate ratios of RMS moveout to the moveout at the window's edge (slope) and at the far offset (velocity). The
# values are empirical.
OCT_SLOPE_RMS, OCT_VELOCITY_RMS = 0.6, 0.4


@jax.tree_util.register_static
@dataclass(frozen=True)
class DipWindow:
    """Which traces an OCT stack takes. Build one with :meth:`fitting`.

    Attributes:
        start: half-offset of the output section, m; a :class:`Vector` in a volume.
        aperture: the window's nominal half-width, the offset limit and the stretch mute.
        space: the range of velocity and slope.
        traces: how many traces are taken from each common-offset section; an odd number. In a volume, so many
            are taken from each of as many inlines, within a disc.
        sections: the half-offsets of the common-offset sections, m: evenly spaced on a line, and vectors in a volume. A
            trace joins the nearest.
    """

    start: RealTree
    aperture: Aperture
    space: SearchSpace
    traces: int
    sections: tuple[RealTree, ...]

    @classmethod
    @checked
    def fitting(
        cls,
        gathers: Gathers,
        aperture: Aperture,
        space: SearchSpace,
        *,
        start: float | Vector = 0.0,
        traces: int = TRACES,
    ) -> "DipWindow":
        """Build the dip window that suits a survey's geometry. It runs on the host, not under jit.

        Irregular offsets are grouped into sections that hold about one trace in every second bin, or in a volume in
        every bin. The midpoint half-width of ``aperture`` is replaced by that of ``traces`` traces of one section.

        Returns:
            A :class:`DipWindow` for the output half-offset ``start`` (m).
        """
        volume = len(gathers.shape) == 2
        if volume and start == 0:
            start = Vector(0.0, 0.0)
        if isinstance(start, Vector) != volume:
            raise InputError(f"start must be a {'jaxcrs.Vector in a volume' if volume else 'number on a line'}.")
        if traces < 1 or traces % 2 == 0 or not (isinstance(start, Vector) or start >= 0):
            raise InputError(f"A dip window needs an odd number of traces and start >= 0; got {traces} and {start}.")
        live = np.asarray(gathers.live).reshape(-1, gathers.fold) > 0
        parts = [np.asarray(part, float).ravel()[live.ravel()] for part in jax.tree.leaves(gathers.half_offset)]
        recorded = parts[0] + 1j * parts[1] if volume else np.abs(parts[0])
        # The median is over traces, not bins, so that the low-fold edges of the survey count for little.
        fold = float(np.median(np.repeat(live.sum(1), live.sum(1))))
        used = recorded[np.abs(recorded) <= aperture.reach(np.linspace(0, 1e3, 20001)).max()]
        used = used if used.size else recorded
        fold, half_width = max(fold * used.size / recorded.size, 1), traces // 2 * max(gathers.spacing)
        if volume:
            sections = vector_sections(used, round(fold))
        else:
            count = min(len(np.unique(np.round(used))), max(round(2 * fold), 1))
            half_width *= max(round(count / fold), 1)
            sections = tuple(np.linspace(used.min(), used.max(), count).tolist())
        return cls(
            start, replace(aperture, midpoint=half_width), replace(space, strict_velocity=True), traces, sections
        )

    @property
    def _first(self) -> float:
        """The length of the output section's half-offset, m."""
        return math.hypot(*jax.tree.leaves(self.start))

    @property
    def _last(self) -> float:
        """The length of the farthest section's half-offset, m."""
        return math.hypot(*jax.tree.leaves(self.sections[-1]))

    @property
    def _most_wander(self) -> float:
        return self._first + MOST_WANDER * self.aperture.radius if isinstance(self.start, Vector) else math.inf

    @property
    def window(self) -> float:
        """Length of the semblance window, in dominant periods."""
        return self.aperture.window

    @property
    def operator(self) -> OffsetContinuation:
        """The trajectories from :attr:`start`, which :func:`semblance` and :func:`refine` use by default."""
        return OffsetContinuation(self.start)

    def stride(self, spacing: tuple[float, ...]) -> int:
        """The usual distance between columns of nodes, for bins of this size (m).

        Returns:
            A number of bins.
        """
        return node_stride(self.aperture, spacing, wide=True)

    def noise_level(self, gathers: Gathers) -> float:
        """The significance that a search in this window rarely reaches on noise.

        Returns:
            A threshold on semblance times fold: a dimensionless number.
        """
        trials = Trials.covering(gathers, self.aperture, self.space)
        return noise_level(self.window * gathers.period, gathers.bandwidth, len(trials.slope) * len(trials.nip))

    def zero_offset_time(self, time: Real) -> Array:
        """The latest zero-offset time that an event at ``time`` (s) in the output section can have. It sets the mutes.

        Returns:
            Times, s, shaped like ``time``.
        """
        return ((time**2 - self.space.nip_range(time)[0] * self._first**2).clip(0, None)) ** 0.5

    def wander(self, time: TimeAxis) -> float:
        """How far in midpoint an unmuted trajectory can move from its start.

        Returns:
            The largest distance at any time of the axis, m.
        """
        t0 = np.maximum(self.zero_offset_time(time.values.astype(float)), time.step)
        half_offset = np.minimum(self.aperture.reach(t0), self._last)
        k = self.space.max_slope / t0
        farthest = float((2 * k * half_offset**2 / (1 + np.sqrt(1 + (2 * k * half_offset) ** 2))).max())
        return min(max(farthest, self._first), self._most_wander)

    def selector(self, gathers: Gathers) -> Selector:
        """Prepare to select supergathers: the traces nearest to a trajectory in each common-offset section.

        Returns:
            A function from a point's bin, time (s) and attributes to a :class:`Supergather` of (sections * traces,)
            arrays, or (sections * traces^2,) in a volume.
        """
        near = Neighbourhood(gathers.shape, gathers.spacing, self.aperture.radius + max(gathers.spacing))
        table = nearest_traces(gathers, self.sections, self.traces, FARTHEST_TRACE * near.radius)
        return jax.tree_util.Partial(DipWindow._select, self, near, table)

    def _select(
        self,
        near: Neighbourhood,
        table: tuple[RealTree, ...],
        bin: jax.Array,
        time: jax.Array,
        attributes: OctAttributes,
    ) -> Supergather:
        volume, bins, size = len(near.shape) == 2, near.shape[-1], near.spacing[-1]
        inlines, sections = math.prod(near.shape[:-1]), stacked_sections(self.sections)
        beside = np.arange(self.traces)[None] - self.traces // 2 if volume else np.zeros((1, 1), int)
        path = oco_trajectory(attributes, time, self.start, sections)
        moved, index = jax.tree.leaves(path.displacement), divmod(bin, bins) if volume else (bin,)
        centre = as_position(jnp.stack(index) * np.array(near.spacing, np.float32))
        place = (jnp.round(2 * moved[-1] / size).astype(jnp.int32) + 2 * index[-1])[:, None]
        inline = beside + (jnp.round(moved[0] / near.spacing[0]).astype(int)[:, None] + index[0] if volume else 0)
        line = np.arange(len(self.sections))[:, None] * inlines + jnp.clip(inline, 0, inlines - 1)
        row = line * 2 * bins + jnp.clip(place, 0, 2 * bins - 1)
        trace, midpoint, half_offset, counts = jax.tree.map(lambda column: pick(column, row), table)
        weight = self.aperture.offset_weight(sections, self.zero_offset_time(time)) * path.exists
        inside = (place >= -1) & (place < 2 * bins) & (inline >= 0) & (inline < inlines)
        weight, displacement = counts * (weight[:, None] * inside)[..., None], midpoint - centre
        if volume:
            point = take(path.displacement, np.s_[:, None, None])
            weight *= (length(displacement - point) <= near.radius) & (length(point) <= self._most_wander)
        return jax.tree.map(jnp.ravel, Supergather(trace, displacement, half_offset, weight))

    def along_event(
        self, attributes: OctAttributes, t0: Real, displacement: RealTree
    ) -> tuple[jax.Array, OctAttributes]:
        """Follow an event from time ``t0`` (s) along its slope, for a midpoint ``displacement`` (m).

        Returns:
            Its time there, s, in the broadcast shape of the arguments, and its attributes, which are unchanged.
        """
        return t0 + dot(attributes.slope, displacement), attributes

    def _far_time(self, attributes: OctAttributes, time: Real) -> tuple[jax.Array, jax.Array]:
        """The time near the far end of the spread, and the half-offset there."""
        far = FIT_OFFSET * jnp.minimum(self.aperture.reach(self.zero_offset_time(time)), self._last)
        return root(time**2 + 4 * (far**2 - self._first**2) / attributes.velocity**2), far

    def along_wavelet(self, attributes: OctAttributes, t0: Real, time: Real) -> OctAttributes:
        """Move attributes from ``t0`` to a nearby ``time`` (s) in the same wavelet, keeping the trajectory parallel.

        Returns:
            The same slope (s/m), and the adjusted velocity (m/s) in the broadcast shape of the arguments.
        """
        growth = 1 + 2 * (time - t0) / jnp.maximum(self._far_time(attributes, t0)[0] + t0, TINY_TIME)
        # The floor on the growth of 1 / V^2 lets the velocity at most double.
        return OctAttributes(attributes.slope, attributes.velocity / root(growth, 0.25))

    def moveouts(self, attributes: OctAttributes, t0: Real) -> OctAttributes:
        """The RMS moveout that each attribute gives across the aperture, at times ``t0`` (s).

        Returns:
            :class:`OctAttributes` whose two fields are moveouts, s, and broadcast like the arguments.
        """
        time, far = self._far_time(attributes, t0)
        moveout = 4 * far**2 / attributes.velocity**2 / jnp.maximum(time + t0, TINY_TIME)
        return OctAttributes(attributes.slope * (OCT_SLOPE_RMS * self.aperture.radius), OCT_VELOCITY_RMS * moveout)

    def parting(self, first: OctAttributes, second: OctAttributes, t0: Real) -> jax.Array:
        """The time difference that two events' slopes give at the window's edge.

        Returns:
            Time differences, s, in the broadcast shape of the slopes.
        """
        return length(first.slope - second.slope) * self.aperture.radius
