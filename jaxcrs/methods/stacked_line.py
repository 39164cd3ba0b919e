"""A stack with its events, as the methods that run on the host read it: a few bins at a time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import numpy as np

from jaxcrs.coherence.significance import CLEAR, is_event
from jaxcrs.coherence.stacks import Stack, parts_of
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes, Events
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.checks import checked
from jaxcrs.core.gathers import Gathers, bin_numbers
from jaxcrs.core.numerics import reciprocal
from jaxcrs.core.pytrees import take
from jaxcrs.core.vectors import mean, outer
from jaxcrs.inversion.on_relief import off_datum
from jaxcrs.inversion.space import SearchSpace
from jaxcrs.inversion.trials import search_noise_level
from jaxcrs.methods.sea_bed import SeaBed


class EventSections(NamedTuple):
    """What a stack found in some bins, as (events, bins, samples) NumPy arrays.

    Attributes:
        attributes: with horizontal slopes, even on a floating datum.
        weight: each event's weight in the stack.
        samples: its part of the stack.
        coherence: its semblance.
        fold: its fold.
        reliability: that of the stack there; or one, if it is not known.
        velocity_error: the standard error of its NMO velocity, as a share of it; or None if that is not known.
    """

    attributes: Attributes
    weight: np.ndarray
    samples: np.ndarray
    coherence: np.ndarray
    fold: np.ndarray
    reliability: np.ndarray
    velocity_error: np.ndarray | None

    @property
    def nmo_velocity(self) -> np.ndarray:
        """The NMO velocity, m/s; zero where there is no event."""
        nip = mean(self.attributes.nip_curvature)
        return np.asarray(2 * (nip > 0) / np.sqrt(np.where(nip > 0, nip, 1)))

    @property
    def medium_velocity(self) -> np.ndarray:
        """The NMO velocity without the share that is due to dip, m/s."""
        return np.asarray(
            self.nmo_velocity / np.sqrt(1 + self.nmo_velocity**2 * mean(outer(self.attributes.slope)) / 4)
        )


@dataclass(frozen=True, eq=False)
class StackedLine:
    """A stack and its events, for :func:`nip_tomography` and :func:`surface_multiples`. Make one with :meth:`of`.

    It may be of a volume too, whose bins are numbered in row-major order.

    Attributes:
        read: gives the sections of some bins, for the first so many events.
        shape: the number of bins along each bin axis.
        events: how many events there are at each sample.
        spacing: the size of a bin along each, m.
        time: the time axis.
        frequency: dominant frequency, Hz.
        aperture: that of the search.
        space: its range of attributes.
        noise_level: its noise level.
        surface: (bins,): the depth at which time is zero, m.
        free_of_multiples: take every event for a primary.
        layer: on land, the base of a slow layer that the first arrivals show. Tomography holds that layer fixed.
        azimuth: as that of :class:`Gathers`.
    """

    read: Callable[[np.ndarray, int], EventSections] = field(repr=False)
    shape: tuple[int, ...]
    events: int
    spacing: tuple[float, ...]
    time: TimeAxis
    frequency: float
    aperture: Aperture
    space: SearchSpace
    noise_level: float
    surface: np.ndarray = field(repr=False)
    free_of_multiples: bool = False
    layer: SeaBed | None = field(default=None, repr=False)
    azimuth: float | None = None

    @property
    def bins(self) -> int:
        """How many bins there are."""
        return math.prod(self.shape)

    @property
    def size(self) -> float:
        """The longer side of a bin, m."""
        return max(self.spacing)

    def positions(self, bins: np.ndarray) -> np.ndarray:
        """The positions of some row-major bin numbers, which may be fractional.

        Returns:
            (bins, bin axes) distances from the first bin, m.
        """
        return np.stack(np.divmod(bins, self.shape[1]) if len(self.shape) == 2 else [bins], -1) * self.spacing

    @classmethod
    @checked
    def of(
        cls, gathers: Gathers, stack: Stack, events: Events, aperture: Aperture, space: SearchSpace
    ) -> "StackedLine":
        """Gather what a search and a stack of some gathers gave. Depth zero is the top of any floating datum.

        Returns:
            A :class:`StackedLine` that holds its arrays in memory.
        """
        bins, parts, nip = math.prod(gathers.shape), parts_of(stack, events), mean(events.attributes.nip_curvature)
        level = off_datum(events.attributes, gathers, bin_numbers(gathers.shape)[None, ..., None])
        known = events.errors is not None and np.shape(mean(events.errors.nip_curvature)) == np.shape(nip)
        error = mean(events.errors.nip_curvature) * reciprocal(2 * nip) if known else None
        reliability = 1.0 if stack.reliability is None else stack.reliability
        found = level, events.weight, parts.section.samples, parts.coherence, parts.fold, reliability, error
        shape, flat = events.weight.shape, (len(events.weight), bins, -1)
        sections = EventSections(*jax.tree.map(lambda leaf: np.broadcast_to(leaf, shape).reshape(flat), found))
        datum = np.asarray(gathers.relief.datum, float).ravel() if gathers.relief else np.zeros(bins)
        return cls(
            lambda bins, count: take(sections, np.s_[:count, bins]), gathers.shape, len(events.weight), gathers.spacing,
            gathers.time, gathers.frequency, aperture, space, search_noise_level(gathers, aperture, space),
            datum.max() - datum, azimuth=gathers.azimuth,
        )  # fmt: skip

    def coherent(self, sections: EventSections) -> np.ndarray:
        """Which events are clearly more coherent than what the search finds in pure noise.

        Returns:
            An (events, bins, samples) mask.
        """
        return is_event(sections.coherence, sections.fold, CLEAR * self.noise_level)
