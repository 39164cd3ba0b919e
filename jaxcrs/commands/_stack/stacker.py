"""Stacking one block of gathers along its events, to give the named sections of a run."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.commands._stack.settings import StackSettings
from jaxcrs.core.aperture import Aperture, on_grid
from jaxcrs.core.attributes import Attributes, Events
from jaxcrs.core.gathers import STATIC, Gathers, Region, Section, bin_numbers, within
from jaxcrs.core.numerics import reciprocal, root
from jaxcrs.core.pytrees import take
from jaxcrs.core.tracing import as_values
from jaxcrs.core.vectors import mean
from jaxcrs.inspection.stack_plan import operator_of, shared_ranges, stack_aperture
from jaxcrs.inversion.crs.smoothing import smooth_attributes
from jaxcrs.inversion.on_relief import off_datum
from jaxcrs.inversion.space import SearchSpace
from jaxcrs.inversion.uncertainty import wavefield_errors
from jaxcrs.methods.stacking.adaptive import stack_columns
from jaxcrs.methods.stacking.all_angles import all_angles_stack
from jaxcrs.methods.stacking.residual_grid import ResidualTrials
from jaxcrs.methods.stacking.stack import fresnel_half_width
from jaxcrs.runs.encoding import Encoding
from jaxcrs.runs.section_titles import of_event
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.grid import Binning
from jaxcrs.survey.volumes import single_azimuth
from jaxcrs.traveltime.crs import Operator

# The sections that are left out if the input is already stacked.
NEEDS_OFFSETS = ("vnmo", "rnip", "fresnel", "v_fast", "v_slow", "fast_azimuth", "max_offset")


class Sections(NamedTuple):
    """A block's (*bins, samples) sections of the ``whole`` stack, and those with a first axis for ``each`` event."""

    whole: dict[str, Any]
    each: dict[str, Any]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Stacker:
    """Stacks the bins in a block's ``region``.

    Attributes:
        aperture: the widest aperture.
        space: the range of attributes.
        trials: those of the search for further events.
        nearest: the nearest half-offset of a typical bin, m.
        first_multiple: the time from which there are multiples, s, or None.
        axes: a volume's bin axes, as complex unit vectors.
        operator: the traveltime operator.
        region: the block's own bins.
        stride: bins from one column of nodes to the next.
        options: the other keyword arguments of :func:`adaptive_stack`, as pairs.
        fresnel: whether the widest aperture is the projected Fresnel zone.
        stacked: whether the input has no offsets, so that the sections that need them are left out.
        azimuthal: whether it is a volume with offsets of several azimuths, so that it has an azimuthal velocity.
    """

    aperture: Aperture
    space: SearchSpace
    trials: ResidualTrials
    nearest: Any
    first_multiple: Any
    axes: tuple[Any, ...]
    operator: Operator = field(metadata=STATIC)
    region: Region = field(metadata=STATIC)
    stride: int = field(metadata=STATIC)
    options: tuple[tuple[str, Any], ...] = field(metadata=STATIC)
    fresnel: bool = field(metadata=STATIC)
    stacked: bool = field(metadata=STATIC)
    azimuthal: bool = field(metadata=STATIC)

    @classmethod
    def of(cls, binned: Binned, settings: StackSettings, region: Region, stride: int) -> "Stacker":
        """The stacker for settings whose defaults have been filled in."""
        aperture, space = shared_ranges(stack_aperture(settings), settings)
        dips = 1 if settings.all_angles else settings.dips
        options = {"dips": dips, "adapt": settings.adapt, "denoise": settings.denoise}
        return cls(
            on_grid(aperture, binned.binning.grid.spacing),
            as_values(space),
            ResidualTrials.covering(binned.outline, aperture, space, operator_of(settings)),
            _usual_nearest(binned.binning),
            np.asarray(settings.multiples_begin, np.float32) if settings.multiples_begin else None,
            tuple(np.asarray(axis, np.complex64) for axis in binned.binning.grid.axes),
            operator_of(settings),
            region,
            stride,
            tuple(options.items()),
            settings.midpoint_aperture == "fresnel",
            binned.survey.stacked,
            binned.binning.grid.volume and not binned.survey.stacked and single_azimuth(binned.binning) is None,
        )

    @property
    def covered(self) -> Region:
        """The bins whose events are needed: the region, and the column of nodes that its last bins are blended with."""
        return tuple(range(axis.start, axis.stop + (self.stride > 1)) for axis in self.region)

    def encoding(self, gathers: Gathers) -> Encoding:
        """How attributes become sections."""
        return Encoding(self.space.v0, gathers.time, self.axes)

    def __call__(self, gathers: Gathers, events: Events) -> Sections:
        """The sections of the :attr:`covered` bins, from their events."""
        width = _fresnel_zone(gathers, events.first) if self.fresnel else None
        result = stack_columns(
            gathers, events, self.aperture, self.space, self.trials, self.operator,
            half_width=width, nearest_half_offset=self.nearest, stride=self.stride, region=self.covered,
            first_multiple=self.first_multiple, **dict(self.options),
        )  # fmt: skip
        parts, time = result.stack.parts, gathers.time.values
        bins = bin_numbers(gathers.shape, self.covered)[None, ..., None]
        level = off_datum(result.events.attributes, gathers, bins)  # a run stores horizontal slopes
        each = self.encoding(gathers).encode(level) | {
            "coherence": parts.coherence,
            "fold": parts.fold,
            "weight": result.events.weight,
            "fresnel": 2 * _fresnel_zone(gathers, result.events.attributes),
        }
        if events.errors is not None:
            errors = wavefield_errors(off_datum(events.attributes, gathers, bins), events.errors, time, self.space.v0)
            each |= self.encoding(gathers).encode_errors(errors)
        if len(parts.fold) > 1:
            each["event"] = parts.section.samples
        sections = {
            "stack": result.stack.section.samples,
            "cmp": result.cmp,
            "left_out": result.left_out,
            "midpoint_aperture": result.half_width,
            "max_offset": 2 * result.half_offset,
        }
        if self.azimuthal:
            sections |= self.encoding(gathers).without_dip(take(level, 0))
        return Sections(sections, each)

    def named(self, result: Sections) -> dict[str, np.ndarray]:
        """The sections of a block's own bins, by their names in a run. Cutting them out here saves compiling."""
        sections = dict(result.whole)
        for name, events in result.each.items():
            sections |= {
                f"event-{k + 1}" if name == "event" else of_event(name, k): one for k, one in enumerate(events)
            }
        own = tuple(slice(len(axis)) for axis in self.region)
        unmeasured = NEEDS_OFFSETS if self.stacked else ()
        kept = (name for name in sections if name.partition("-")[0].removesuffix("_error") not in unmeasured)
        return {name: sections[name][own] for name in sorted(kept)}


def stacked(gathers: Gathers, events: Events, stacker: Stacker) -> Sections:
    """The sections of a block, from the events that its search found."""
    return stacker(gathers, events)


def _usual_nearest(binning: Binning) -> np.ndarray:
    """The nearest half-offset of a typical bin, m."""
    some = np.flatnonzero(binning.fold)[:: -(-binning.grid.size // 4096)]
    return np.asarray(np.median(np.abs(binning.half_offset[binning.slots(some)[:, 0]])), np.float32)


def _fresnel_zone(gathers: Gathers, attributes: Attributes) -> jax.Array:
    """The half-width of the projected Fresnel zone. A diffraction's has no end, and is limited to the depth."""
    nip = mean(attributes.nip_curvature)
    t0 = jnp.broadcast_to(gathers.time.values, nip.shape)
    return fresnel_half_width(attributes, t0, gathers.frequency, jnp.maximum(t0 * root(reciprocal(nip)), 0))


def with_all_angles(gathers: Gathers, sections: Sections, **settings: Any) -> Sections:
    """The sections, with the sum over all angles as their stack."""
    return Sections(sections.whole | {"stack": all_angles_stack(gathers, **settings).samples}, sections.each)


def restacked(block: tuple[Gathers, dict[str, Any]], stacker: Stacker, searched: Aperture, smooth: float) -> Sections:
    """Stack a block with the attributes of an earlier run.

    They are first smoothed over ``smooth`` metres, unless that is zero. ``searched`` is the aperture of that run's
    search.
    """
    gathers, sections = block
    events = stacker.encoding(gathers).events(sections)

    def smoothed(attributes: Attributes, coherence: jax.Array) -> Attributes:
        section = Section(coherence, gathers.time, gathers.spacing)
        return smooth_attributes(section, attributes, coherence, searched, frequency=gathers.frequency, reach=smooth)

    if smooth:
        events = replace(events, attributes=jax.vmap(smoothed)(events.attributes, sections["coherence"]))
    return stacker(gathers, take(events, (slice(None), *within(stacker.covered))))
