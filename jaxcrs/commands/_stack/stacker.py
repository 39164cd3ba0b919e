"""Stacking one block of gathers along its events, to give the named sections of a run."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.core.attributes import Attributes, Events
from jaxcrs.core.compiling import Kernel
from jaxcrs.core.gathers import Gathers, Region, bin_numbers
from jaxcrs.core.numerics import reciprocal, root
from jaxcrs.core.pytrees import take
from jaxcrs.core.vectors import mean
from jaxcrs.inspection.planning import search_space
from jaxcrs.inspection.stack_plan import operator_of, stack_aperture
from jaxcrs.inspection.stack_settings import StackSettings
from jaxcrs.inversion.on_relief import off_datum
from jaxcrs.inversion.uncertainty import wavefield_errors
from jaxcrs.methods.stacking.adaptive import AdaptiveStack, adaptive_stack
from jaxcrs.methods.stacking.all_angles import all_angles_stack
from jaxcrs.methods.stacking.stack import fresnel_half_width
from jaxcrs.runs.encoding import Encoding
from jaxcrs.runs.section_titles import of_event
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.grid import Binning
from jaxcrs.survey.tiling import Tiling

# The sections that are left out if the input is already stacked.
NEEDS_OFFSETS = ("vnmo", "rnip", "fresnel", "v_fast", "v_slow", "fast_azimuth", "max_offset")


class Sections(NamedTuple):
    """A block's (*bins, samples) sections of the ``whole`` stack, and those with a first axis for ``each`` event."""

    whole: dict[str, Any]
    each: dict[str, Any]


def _usual_nearest(binning: Binning) -> np.ndarray:
    """The nearest half-offset of a typical bin, m."""
    some = np.flatnonzero(binning.fold)[:: -(-binning.grid.size // 4096)]
    return np.asarray(np.median(np.abs(binning.half_offset[binning.slots(some)[:, 0]])), np.float32)


def _fresnel_zone(gathers: Gathers, attributes: Attributes) -> jax.Array:
    """The half-width of the projected Fresnel zone. A diffraction's has no end, and is limited to the depth."""
    nip = mean(attributes.nip_curvature)
    t0 = jnp.broadcast_to(gathers.time.values, nip.shape)
    return fresnel_half_width(attributes, t0, gathers.frequency, jnp.maximum(t0 * root(reciprocal(nip)), 0))


def _sections(
    gathers: Gathers, found: Events, result: AdaptiveStack, encoding: Encoding, region: Region, azimuthal: bool
) -> Sections:
    """The sections of a region's stack. Any standard errors are among the events that the search ``found``."""
    parts, bins = result.stack.parts or result.stack, bin_numbers(gathers.shape, region)[None, ..., None]
    level = off_datum(result.events.attributes, gathers, bins)  # a run stores horizontal slopes
    each = encoding.encode(level) | {
        "coherence": parts.coherence,
        "fold": parts.fold,
        "weight": result.events.weight,
        "fresnel": 2 * _fresnel_zone(gathers, result.events.attributes),
    }
    if found.errors is not None:
        attributes = off_datum(found.attributes, gathers, bins)
        each |= encoding.encode_errors(wavefield_errors(attributes, found.errors, gathers.time.values, encoding.v0))
        each |= encoding.encode_own(found.errors, "_error")
    if len(parts.fold) > 1:
        each["event"] = parts.section.samples
    whole = {
        "stack": result.stack.section.samples,
        "reliability": result.stack.reliability,
        "cmp": result.cmp,
        "left_out": result.left_out,
        "midpoint_aperture": result.half_width,
        "max_offset": 2 * result.half_offset,
    }
    return Sections(whole | (encoding.without_dip(take(level, 0)) if azimuthal else {}), each)


class Stacker:
    """Stacks the blocks of a survey as its settings say, with columns of nodes ``stride`` bins apart.

    Attributes:
        region: the bins of a block whose events are needed.
        operator: the traveltime operator.
    """

    def __init__(self, binned: Binned, settings: StackSettings, tiling: Tiling, stride: int) -> None:
        grid, self.stacked = binned.binning.grid, binned.survey.stacked
        self.settings, self.size, self.stride, self.region = settings, tiling.size, stride, tiling.covered(stride)
        self.aperture, self.space, self.operator = (
            stack_aperture(settings),
            search_space(settings),
            operator_of(settings),
        )
        self.nearest = _usual_nearest(binned.binning)
        encoding = Encoding(np.asarray(settings.v0, np.float32), binned.survey.time, tuple(map(np.asarray, grid.axes)))
        azimuthal = grid.volume and not self.stacked and binned.azimuth is None
        self.sections = Kernel.of(
            _sections, many_steps=True, encoding=encoding, region=self.region, azimuthal=azimuthal
        )

    def __call__(self, gathers: Gathers, events: Events) -> Sections:
        """The sections of a block's region, from its events."""
        settings, search = self.settings, (self.aperture, self.space, self.operator)
        width = Kernel(_fresnel_zone)(gathers, events.first) if settings.midpoint_aperture == "fresnel" else None
        result = adaptive_stack(
            gathers, events, *search, dips=1 if settings.all_angles else settings.dips, denoise=settings.denoise,
            half_width=width, nearest_half_offset=self.nearest, stride=self.stride, region=self.region,
        )  # fmt: skip
        sections: Sections = self.sections(gathers, events, result)
        if settings.all_angles:
            sections.whole["stack"] = all_angles_stack(gathers, *search, region=self.region).samples
        return sections

    def named(self, result: Sections) -> dict[str, np.ndarray]:
        """The sections of a block's own bins, by their names in a run. Cutting them out here saves compiling."""
        sections = dict(result.whole)
        for name, events in result.each.items():
            sections |= {
                f"event-{k + 1}" if name == "event" else of_event(name, k): one for k, one in enumerate(events)
            }
        own = tuple(map(slice, self.size))
        unmeasured = NEEDS_OFFSETS if self.stacked else ()
        kept = (name for name in sections if name.partition("-")[0].removesuffix("_error") not in unmeasured)
        return {name: sections[name][own] for name in sorted(kept)}
