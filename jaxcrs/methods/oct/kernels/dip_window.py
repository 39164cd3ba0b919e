"""The aperture of the OCT stack: a few traces around the trajectory in each common-offset section."""

import math
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.significance import noise_level
from jaxcrs.coherence.spline import pick
from jaxcrs.core.aperture import Aperture, Selector, Supergather
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.checks import checked
from jaxcrs.core.gathers import Gathers
from jaxcrs.core.numerics import TINY_TIME, root
from jaxcrs.core.vectors import length
from jaxcrs.errors import InputError
from jaxcrs.search.kinematics import FIT_OFFSET
from jaxcrs.search.space import SearchSpace
from jaxcrs.search.trials import Trials
from jaxcrs.traveltime.oco import OctAttributes, oco_trajectory

TRACES = 7  # default number of traces taken from each common-offset section
TIE_BREAK = 0.03  # a small shift, in bins, so that every block chooses the same one of two equally near traces
FARTHEST_TRACE = 1.5  # traces beyond this many times (the window's half-width + one bin) are left out; empirical
# Approximate ratios of RMS moveout to the moveout at the window's edge (slope) and at the far offset (velocity). The
# values are empirical.
OCT_SLOPE_RMS, OCT_VELOCITY_RMS = 0.6, 0.4


@dataclass(frozen=True)
class DipWindow:
    """Which traces an OCT stack takes. Build one with :meth:`fitting`.

    Attributes:
        start: half-offset of the output section, m.
        aperture: the window's nominal half-width, the offset limit and the stretch mute.
        space: the range of velocity and slope.
        traces: how many traces are taken from each common-offset section; an odd number.
        sections: the half-offsets of the common-offset sections, m, evenly spaced. A trace joins the nearest.
    """

    start: float
    aperture: Aperture
    space: SearchSpace
    traces: int
    sections: tuple[float, ...]

    @classmethod
    @checked
    def fitting(
        cls, gathers: Gathers, aperture: Aperture, space: SearchSpace, *, start: float = 0.0, traces: int = TRACES
    ) -> "DipWindow":
        """Build the dip window that suits a line's geometry. It runs on the host, not under jit.

        Irregular offsets are grouped into sections that hold about one trace in every second bin. The midpoint
        half-width of ``aperture`` is replaced by that of ``traces`` traces of one section.

        Returns:
            A :class:`DipWindow` for the output half-offset ``start`` (m).
        """
        if len(gathers.shape) != 1:
            raise InputError("The OCT stack works on lines only, and these gathers are a volume.")
        if traces < 1 or traces % 2 == 0 or start < 0:
            raise InputError(f"A dip window needs an odd number of traces and start >= 0; got {traces} and {start}.")
        live = np.asarray(gathers.live) > 0
        recorded = np.abs(np.asarray(gathers.half_offset, float)[live])
        # The median is over traces, not bins, so that the low-fold ends of the line count for little.
        fold = float(np.median(np.repeat(live.sum(1), live.sum(1))))
        used = recorded[recorded <= aperture.reach(np.linspace(0, 1e3, 20001)).max()]
        used = used if used.size else recorded
        fold = max(fold * used.size / recorded.size, 1)
        count = min(len(np.unique(np.round(used))), max(round(2 * fold), 1))
        half_width = traces // 2 * gathers.spacing[0] * max(round(count / fold), 1)
        sections = tuple(np.linspace(used.min(), used.max(), count).tolist())
        return cls(
            start, replace(aperture, midpoint=half_width), replace(space, strict_velocity=True), traces, sections
        )

    @property
    def window(self) -> float:
        """Length of the semblance window, in dominant periods."""
        return self.aperture.window

    def noise_level(self, gathers: Gathers) -> float:
        """The significance that a search in this window rarely reaches on noise.

        Returns:
            A threshold on semblance times fold: a dimensionless number.
        """
        trials = Trials.covering(gathers, self.aperture, self.space)
        return noise_level(self.window * gathers.period, gathers.bandwidth, len(trials.slope) * len(trials.nip))

    def zero_offset_time(self, time: Any) -> Any:
        """The latest zero-offset time that an event at ``time`` (s) in the output section can have. It sets the mutes.

        Returns:
            Times, s, shaped like ``time``.
        """
        return ((time**2 - self.space.nip_range(time)[0] * self.start**2).clip(0, None)) ** 0.5

    def wander(self, time: TimeAxis) -> float:
        """How far in midpoint an unmuted trajectory can move from its start.

        Returns:
            The largest distance at any time of the axis, m.
        """
        t0 = np.maximum(self.zero_offset_time(time.values.astype(float)), time.step)
        half_offset = np.minimum(self.aperture.reach(t0), self.sections[-1])
        k = self.space.max_slope / t0
        return max(float((2 * k * half_offset**2 / (1 + np.sqrt(1 + (2 * k * half_offset) ** 2))).max()), self.start)

    def _table(self, gathers: Gathers) -> tuple[jax.Array, ...]:
        """Look-up tables of the traces nearest to each half-bin position in each common-offset section.

        Returns:
            Trace numbers, midpoints (m), half-offsets (m) and a validity mask, each (sections * 2 * bins, traces).
        """
        (bins,) = gathers.shape
        (size,) = gathers.spacing
        count = len(self.sections)
        midpoint = (jnp.arange(bins)[:, None] * size + gathers.displacement).ravel()
        half_offset = length(gathers.half_offset).ravel()
        step = self.sections[1] - self.sections[0] if count > 1 else math.inf
        section = jnp.where(gathers.live.ravel() > 0, jnp.round((half_offset - self.sections[0]) / step), count)
        # One key sorts by section and then by midpoint, so that a binary search finds the nearest trace.
        key = jax.lax.stop_gradient(section * (2 * bins + 4) + midpoint / size)
        order = jnp.argsort(key)
        own = np.arange(count)[:, None, None]
        place = np.arange(2 * bins)[None, :, None] / 2 + TIE_BREAK
        wanted, key = own * (2 * bins + 4) + place, key[order]
        after = jnp.clip(jnp.searchsorted(key, wanted), 1, len(order) - 1)
        middle = after - (wanted - key[after - 1] < key[after] - wanted)
        rank = middle + (np.arange(self.traces) - self.traces // 2)[None, None]
        trace = order[jnp.clip(rank, 0, len(order) - 1)]
        near = jnp.abs(midpoint[trace] - place * size) <= FARTHEST_TRACE * (self.aperture.radius + size)
        counts = (rank >= 0) & (rank < len(order)) & (section[trace] == own) & near
        columns = (trace, midpoint[trace], half_offset[trace], counts.astype(jnp.float32))
        return tuple(column.reshape(-1, self.traces) for column in columns)

    def selector(self, gathers: Gathers) -> Selector:
        """Prepare to select supergathers: the traces nearest to a trajectory in each common-offset section.

        Returns:
            A function from a point's bin, time (s) and attributes to a :class:`Supergather` of (sections * traces,)
            arrays.
        """
        (bins,) = gathers.shape
        (size,) = gathers.spacing
        table = self._table(gathers)
        sections = np.array(self.sections, np.float32)

        def select(bin: Any, time: Any, attributes: OctAttributes) -> Supergather:
            path = oco_trajectory(attributes, time, self.start, sections)
            place = jnp.round(2 * path.displacement / size).astype(jnp.int32) + 2 * bin
            row = jnp.arange(len(sections)) * 2 * bins + jnp.clip(place, 0, 2 * bins - 1)
            trace, midpoint, half_offset, counts = (pick(column, row) for column in table)
            weight = self.aperture.offset_weight(sections, self.zero_offset_time(time))
            weight *= path.exists & (place >= -1) & (place < 2 * bins)
            return jax.tree.map(
                jnp.ravel, Supergather(trace, midpoint - bin * size, half_offset, counts * weight[:, None])
            )

        return select

    def along_event(self, attributes: OctAttributes, t0: Any, displacement: Any) -> tuple[jax.Array, OctAttributes]:
        """Follow an event from time ``t0`` (s) along its slope, for a midpoint ``displacement`` (m).

        Returns:
            Its time there, s, in the broadcast shape of the arguments, and its attributes, which are unchanged.
        """
        return t0 + attributes.slope * displacement, attributes

    def _far_time(self, attributes: OctAttributes, time: Any) -> tuple[jax.Array, jax.Array]:
        """The time near the far end of the spread, and the half-offset there."""
        far = FIT_OFFSET * jnp.minimum(self.aperture.reach(self.zero_offset_time(time)), self.sections[-1])
        return root(time**2 + 4 * (far**2 - self.start**2) / attributes.velocity**2), far

    def along_wavelet(self, attributes: OctAttributes, t0: Any, time: Any) -> OctAttributes:
        """Move attributes from ``t0`` to a nearby ``time`` (s) in the same wavelet, keeping the trajectory parallel.

        Returns:
            The same slope (s/m), and the adjusted velocity (m/s) in the broadcast shape of the arguments.
        """
        growth = 1 + 2 * (time - t0) / jnp.maximum(self._far_time(attributes, t0)[0] + t0, TINY_TIME)
        # The floor on the growth of 1 / V^2 lets the velocity at most double.
        return OctAttributes(attributes.slope, attributes.velocity / root(growth, 0.25))

    def moveouts(self, attributes: OctAttributes, t0: Any) -> OctAttributes:
        """The RMS moveout that each attribute gives across the aperture, at times ``t0`` (s).

        Returns:
            :class:`OctAttributes` whose two fields are moveouts, s, and broadcast like the arguments.
        """
        time, far = self._far_time(attributes, t0)
        moveout = 4 * far**2 / attributes.velocity**2 / jnp.maximum(time + t0, TINY_TIME)
        return OctAttributes(OCT_SLOPE_RMS * self.aperture.radius * attributes.slope, OCT_VELOCITY_RMS * moveout)

    def parting(self, first: OctAttributes, second: OctAttributes, t0: Any) -> jax.Array:
        """The time difference that two events' slopes give at the window's edge.

        Returns:
            Time differences, s, in the broadcast shape of the slopes.
        """
        return jnp.abs(first.slope - second.slope) * self.aperture.radius
