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
from jaxcrs.core.gathers import Gathers
from jaxcrs.core.numerics import root
from jaxcrs.core.vectors import length
from jaxcrs.errors import InputError
from jaxcrs.search.space import SearchSpace
from jaxcrs.search.trials import Trials
from jaxcrs.traveltime.oco import OctAttributes, oco_trajectory

TRACES = 7


@dataclass(frozen=True)
class DipWindow:
    """Which traces an OCT stack takes. Build one with :meth:`fitting`.

    Attributes:
        start: half-offset of the output section, m.
        aperture: the window's nominal half-width, the offset limit and the stretch mute.
        space: the range of velocity and slope.
        traces: how many traces of each common-offset section, an odd number.
        sections: the half-offsets of the common-offset sections, m, evenly spaced. A trace joins the nearest.
    """

    start: float
    aperture: Aperture
    space: SearchSpace
    traces: int
    sections: tuple[float, ...]

    @classmethod
    def fitting(
        cls, gathers: Gathers, aperture: Aperture, space: SearchSpace, *, start: float = 0.0, traces: int = TRACES
    ) -> "DipWindow":
        """The window for a line's gathers. It runs on the host, not under jit.

        Irregular offsets are grouped into sections that hold about one trace in every second bin. The midpoint
        half-width of ``aperture`` is replaced by that of ``traces`` traces of one section.
        """
        if len(gathers.shape) != 1:
            raise InputError("The OCT stack works on lines only, and these gathers are a volume.")
        if traces < 1 or traces % 2 == 0 or start < 0:
            raise InputError(f"A dip window needs an odd number of traces and start >= 0; got {traces} and {start}.")
        live = np.asarray(gathers.live) > 0
        recorded = np.abs(np.asarray(gathers.half_offset, float)[live])
        fold = float(np.median(np.repeat(live.sum(1), live.sum(1))))  # of the bin that the median trace lies in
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
        """The significance that a search in this window rarely reaches on noise."""
        trials = Trials.covering(gathers, self.aperture, self.space)
        return noise_level(self.window * gathers.period, gathers.bandwidth, len(trials.slope) * len(trials.nip))

    def zero_offset_time(self, time: Any) -> Any:
        """The latest zero-offset time that a time of the output section can have. The mutes are set by it."""
        return ((time**2 - self.space.nip_range(time)[0] * self.start**2).clip(0, None)) ** 0.5

    def wander(self, time: TimeAxis) -> float:
        """How far from its starting midpoint a live trajectory can get, m."""
        t0 = np.maximum(self.zero_offset_time(time.values.astype(float)), time.step)
        half_offset = np.minimum(self.aperture.reach(t0), self.sections[-1])
        k = self.space.max_slope / t0
        return max(float((2 * k * half_offset**2 / (1 + np.sqrt(1 + (2 * k * half_offset) ** 2))).max()), self.start)

    def _table(self, gathers: Gathers) -> tuple[jax.Array, ...]:
        """For each section and half bin: the nearest traces' slots, midpoints, half-offsets, and whether they count."""
        (bins,) = gathers.shape
        (size,) = gathers.spacing
        count = len(self.sections)
        midpoint = (jnp.arange(bins)[:, None] * size + gathers.displacement).ravel()
        half_offset = length(gathers.half_offset).ravel()
        step = self.sections[1] - self.sections[0] if count > 1 else math.inf
        section = jnp.where(gathers.live.ravel() > 0, jnp.round((half_offset - self.sections[0]) / step), count)
        key = jax.lax.stop_gradient(section * (2 * bins + 4) + midpoint / size)
        order = jnp.argsort(key)
        # The small bias settles ties the same way in every block.
        own = np.arange(count)[:, None, None]
        place = np.arange(2 * bins)[None, :, None] / 2 + 0.03
        wanted, key = own * (2 * bins + 4) + place, key[order]
        after = jnp.clip(jnp.searchsorted(key, wanted), 1, len(order) - 1)
        middle = after - (wanted - key[after - 1] < key[after] - wanted)
        rank = middle + (np.arange(self.traces) - self.traces // 2)[None, None]
        trace = order[jnp.clip(rank, 0, len(order) - 1)]
        near = jnp.abs(midpoint[trace] - place * size) <= 1.5 * (self.aperture.radius + size)
        counts = (rank >= 0) & (rank < len(order)) & (section[trace] == own) & near
        columns = (trace, midpoint[trace], half_offset[trace], counts.astype(jnp.float32))
        return tuple(column.reshape(-1, self.traces) for column in columns)

    def selector(self, gathers: Gathers) -> Selector:
        """The function that gives each point's supergather, section by section."""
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
        """The event's time and attributes at another midpoint."""
        return t0 + attributes.slope * displacement, attributes

    def _far_time(self, attributes: OctAttributes, time: Any) -> tuple[jax.Array, jax.Array]:
        """The time near the far end of the spread, and the half-offset there."""
        far = 0.85 * jnp.minimum(self.aperture.reach(self.zero_offset_time(time)), self.sections[-1])
        return root(time**2 + 4 * (far**2 - self.start**2) / attributes.velocity**2), far

    def along_wavelet(self, attributes: OctAttributes, t0: Any, time: Any) -> OctAttributes:
        """The attributes of the parallel trajectory at another time."""
        growth = 1 + 2 * (time - t0) / jnp.maximum(self._far_time(attributes, t0)[0] + t0, 1e-3)
        return OctAttributes(attributes.slope, attributes.velocity / root(growth, 0.25))

    def moveouts(self, attributes: OctAttributes, t0: Any) -> OctAttributes:
        """The RMS moveout, s, that each attribute gives across the aperture."""
        time, far = self._far_time(attributes, t0)
        moveout = 4 * far**2 / attributes.velocity**2 / jnp.maximum(time + t0, 1e-3)
        return OctAttributes(0.6 * self.aperture.radius * attributes.slope, 0.4 * moveout)

    def parting(self, first: OctAttributes, second: OctAttributes, t0: Any) -> jax.Array:
        """How far two events' slopes take them apart at the window's edge, s."""
        return jnp.abs(first.slope - second.slope) * self.aperture.radius
