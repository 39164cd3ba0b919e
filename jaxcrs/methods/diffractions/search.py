"""The search for diffractions in a stack, one pass over one block at a time."""

import math
from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy.ndimage import gaussian_filter1d

from jaxcrs.coherence.significance import presence
from jaxcrs.coherence.stacks import Stack
from jaxcrs.coherence.wavelets import Columns, Windows
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Events
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.batching import map_points
from jaxcrs.core.gathers import Gathers, Region, as_position, within
from jaxcrs.core.numerics import matmul
from jaxcrs.core.shapes import Array, Real
from jaxcrs.core.tracing import with_fields
from jaxcrs.inversion.space import SearchSpace
from jaxcrs.methods.diffractions.gathers import as_events, bounded, predicted, reflection_weight
from jaxcrs.methods.diffractions.guide import SMOOTHING, Guide, flat_nip_of
from jaxcrs.methods.diffractions.layout import SearchNodes, resolving_half_width, windows_of
from jaxcrs.methods.diffractions.peel import Found, peel
from jaxcrs.methods.enhancement.wanted import Wanted, placed
from jaxcrs.traveltime.crs import Diffraction, Operator

PASSES = 3  # the most events that are told apart at one sample
TREND_BINS = 256  # the velocity's trend is measured on this many bins
STRIDES_IN_APERTURE, FEWEST_STRIDES = 4, 2  # from one column to the next, in the typical half-width and in the least
VOLUME_STRIDES = 3  # in a volume's half-width; four take twice as long, and gain 0.1 dB
MOST_VOLUME_BINS = 24  # limit on a volume's half-width: the cost of a column grows with its cube
SHALLOW = 1 / 8  # slopes go up to that of a horizontal ray, in the lowest velocity after this share of the record


def _less(gathers: Gathers, traces: jax.Array, region: Region) -> Gathers:
    """The gathers, with some traces taken from those of a region."""
    bins = within(region)
    return replace(gathers, samples=jnp.asarray(gathers.samples).at[bins].add(-traces * gathers.live[bins][..., None]))


@dataclass(frozen=True)
class DiffractionSearch:
    """The steps of :func:`separate_diffractions` and :func:`diffraction_gathers`, for a survey that is done in blocks.

    Make one with :meth:`fitting`. Measure the :meth:`trend` once, and then :meth:`peel` every block three times over.

    Attributes:
        time: the stack's time axis.
        spacing: the size of a bin along each bin axis, m.
        frequency: dominant frequency, Hz.
        space: the range of attributes that the stack searched.
        noise_level: that of its search.
        threshold: the :func:`diffraction_weight` from which an event is a diffraction.
        radius: the widest midpoint half-width, m, which a block needs as its halo.
        stride: bins from one column of nodes to the next.
    """

    time: TimeAxis
    spacing: tuple[float, ...]
    frequency: float
    space: SearchSpace
    noise_level: float
    threshold: float
    radius: float = 0.0
    stride: int = 1

    @classmethod
    def fitting(
        cls,
        shape: tuple[int, ...],
        spacing: tuple[float, ...],
        time: TimeAxis,
        frequency: float,
        space: SearchSpace,
        noise_level: float,
        *,
        threshold: float = 0.9,
    ) -> "DiffractionSearch":
        """Plan a search. Its sizes follow from the middle of the space's velocities, so it can be made under jit.

        ``shape`` is the survey's number of bins along each axis. The other arguments become attributes.

        Returns:
            A :class:`DiffractionSearch`.
        """
        size, volume = max(spacing), len(spacing) == 2
        space = with_fields(space.bound or space, local_slowest=None)
        search = cls(time, spacing, frequency, space, noise_level, threshold)
        extent = max(n * step for n, step in zip(shape, spacing, strict=True))
        width = search.wanted_half_width(search._middle).clip(
            0, min(extent, MOST_VOLUME_BINS * size) if volume else extent
        )
        bins = np.median(width) / size
        stride = max(round(bins / VOLUME_STRIDES) if volume else int(bins / STRIDES_IN_APERTURE), 1)
        return replace(search, radius=float(max(width.max(), FEWEST_STRIDES * stride * size)), stride=stride)

    @property
    def windows(self) -> Windows:
        """The nodes in time. ``windows.samples`` are their samples' numbers."""
        return windows_of(self.time, self.frequency)

    @property
    def _middle(self) -> np.ndarray:
        """(nodes,): the C in the middle of the space."""
        low, high = self.space.nip_range(self.windows.nodes.values)
        return np.broadcast_to(np.sqrt(low * high), self.windows.nodes.count).astype(np.float32)

    def wanted_half_width(self, trend: Array) -> Array:
        """The half-width that tells a diffraction from a plane, given a :meth:`trend`.

        Returns:
            (nodes,) half-widths, m. The search's own are at most :attr:`radius`.
        """
        return resolving_half_width(self.windows.nodes.values, trend, self.frequency)

    def _trust(self, events: Events, significance: Array) -> jax.Array:
        present = (events.weight > 0) & (flat_nip_of(events.attributes) > 0)
        return present * presence(jnp.asarray(significance), self.noise_level)

    def trend(self, events: Events, significance: Array) -> jax.Array:
        """The velocity's trend, from the stack's events in some bins.

        Args:
            events: (events, bins, nodes) arrays.
            significance: their semblance times their fold.

        Returns:
            (nodes,): the C of a flat event, s^2/m^2, averaged over the bins and smooth in time.
        """
        flat = flat_nip_of(events.attributes)[0]
        # Between events the stack's attributes are interpolated, and count for a little.
        weight = (self._trust(events, significance)[0] + 1e-3) * (flat > 0) + 1e-9
        values = jnp.log(jnp.where(flat > 0, flat, self._middle[None]))
        smoothing = gaussian_filter1d(np.eye(len(self._middle), dtype=np.float32), SMOOTHING / 4)
        total, count = (matmul(part.sum(0), smoothing) for part in (weight * values, weight))
        return jnp.exp(total / count)

    def peel(
        self,
        samples: Array,
        events: Events,
        significance: Array,
        trend: Array,
        bedding: Array,
        region: Region,
        datum: tuple[Array, Real] | None = None,
    ) -> tuple[jax.Array, jax.Array, Found]:
        """Find the strongest event at each node of a block, and model it as a reflection or as a diffraction.

        Args:
            samples: (*bins, samples): the stack, less what earlier passes took from it.
            events: (events, *columns, nodes): the stack's own, at every :attr:`stride`-th bin of the region.
            significance: their semblance times their fold.
            trend: what :meth:`trend` gave.
            bedding: (*columns, nodes, bin axes): the slopes of the first pass, s/m, or NaN in that pass itself.
            region: the bins to return, as a range for each bin axis.
            datum: the (*bins,) elevations (m) and the velocity (m/s) of a floating datum, if the stack is on one.

        Returns:
            The reflections and the diffractions, each (*bins, samples) for the region, and the events at the nodes.
        """
        columns, live = Columns(region, self.stride), jnp.any(samples != 0, -1)
        half_width = jnp.clip(
            self.wanted_half_width(trend), FEWEST_STRIDES * self.stride * max(self.spacing), self.radius
        )
        aperture = Aperture(self.radius, 0.0, taper=1.0)
        layout = SearchNodes(live.shape, self.spacing, self.time, self.frequency, aperture, columns, half_width, datum)
        known = jax.tree.map(
            lambda leaf: jnp.moveaxis(leaf, 0, -2), (events.attributes, self._trust(events, significance))
        )
        guide = map_points(partial(Guide.of, trend=trend), known, bedding.shape[:-2])
        times = self.windows.nodes.values
        horizontal = math.sqrt(np.max(self.space.nip_range(times[int(SHALLOW * len(times)) :])[1]))
        # A slope of one period a bin cannot be told from a flat one.
        max_slope = min(horizontal, 1 / (self.frequency * min(self.spacing)))
        *models, found = peel(
            jnp.asarray(samples),
            live,
            guide,
            as_position(bedding),
            layout=layout,
            max_slope=max_slope,
            threshold=self.threshold,
        )
        reflections, diffractions = (model * live[within(region)][..., None] for model in models)
        return reflections, diffractions, found

    def reflections(
        self,
        gathers: Gathers,
        parts: Stack,
        events: Events,
        diffractions: Array,
        found: Found,
        wanted: Wanted,
        operator: Operator,
        region: Region,
    ) -> tuple[jax.Array, jax.Array]:
        """Partial stacks of a block's reflections.

        Args:
            gathers: the traces.
            parts: (events, *bins, samples): each event's part of the stack, and its coherence.
            events: the stack's events.
            diffractions: (*bins, samples): the sum of the diffractions that :meth:`peel` gave.
            found: (passes, *bins, nodes): its events, with each bin given those of the column at or before it.
            wanted: the new traces.
            operator: the stack's.
            region: the bins to return, as a range for each bin axis. A column of nodes must lie at its first.

        Returns:
            The (*bins, traces, samples) stacks, and (*bins, traces): how many recorded traces each is made from.
        """
        # The stacks would pick up a diffraction where it runs along a reflection, so it is first taken out.
        every = tuple(range(axis.start % self.stride, n) for axis, n in zip(region, gathers.shape, strict=True))
        cleared = _less(gathers, predicted(gathers, found, Columns(every, self.stride), Diffraction(operator)), every)
        events = replace(events, weight=events.weight * reflection_weight(parts.section.samples, diffractions, gathers))
        return wanted.stack(cleared, events, parts.coherence, operator, region)

    def diffractions(
        self, rest: Gathers, found: Found, wanted: Wanted, operator: Operator, region: Region
    ) -> tuple[jax.Array, jax.Array]:
        """Partial stacks of a block's diffractions, from the ``rest`` of its traces after the :meth:`reflections`.

        The other arguments are that method's.

        Returns:
            The (*bins, traces, samples) stacks, and (*bins, traces): how many recorded traces each is made from.
        """
        cds = Diffraction(operator)
        steps = (np.moveaxis(np.indices(rest.shape), 0, -1) - [axis.start for axis in region]) % self.stride
        carried = as_events(found, self.windows, as_position((steps * self.spacing).astype(np.float32)))
        traces, fold = wanted.stack(rest, *carried, cds, region)
        expected = predicted(placed(rest, wanted.half_offsets), found, Columns(region, self.stride), cds)
        return bounded(traces, expected, rest), fold


def trend_bins(count: int) -> np.ndarray:
    """The bins, of so many, on which the velocity's trend is measured."""
    return np.unique(np.linspace(0, count - 1, TREND_BINS).astype(int))
