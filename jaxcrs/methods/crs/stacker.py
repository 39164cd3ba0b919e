"""Stacking one block of gathers along its events, to give the named sections of a run."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp

from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes, Events
from jaxcrs.core.gathers import Gathers, Region, Section, within
from jaxcrs.core.numerics import reciprocal, root
from jaxcrs.core.pytrees import take
from jaxcrs.core.vectors import mean
from jaxcrs.jobs.runs.encoding import Encoding
from jaxcrs.jobs.runs.section_titles import of_event
from jaxcrs.methods.crs.kernels.all_angles import all_angles_stack
from jaxcrs.methods.crs.kernels.conflicting_dips import stack_events
from jaxcrs.methods.crs.kernels.smoothing import smooth_attributes
from jaxcrs.methods.crs.kernels.stack import fresnel_half_width, stack
from jaxcrs.methods.crs.planning import operator_of, stack_aperture
from jaxcrs.methods.crs.settings import StackSettings
from jaxcrs.search.space import SearchSpace
from jaxcrs.search.uncertainty import wavefield_errors
from jaxcrs.survey.binned import Binned
from jaxcrs.traveltime.crs import Operator, hyperbolic

# The sections that are left out if the input is already stacked.
NEEDS_OFFSETS = ("vnmo", "rnip", "fresnel", "v_fast", "v_slow", "fast_azimuth", "vnmo_error")


@dataclass(frozen=True)
class Stacker:
    """Stacks the bins in a block's ``region``.

    If ``fresnel``, the aperture is the projected Fresnel zone. If ``stacked``, the input has no offsets, and the
    sections that need them are left out.
    """

    aperture: Aperture
    operator: Operator
    encoding: Encoding
    region: Region
    fresnel: bool
    stacked: bool

    @classmethod
    def of(cls, binned: Binned, settings: StackSettings, region: Region) -> "Stacker":
        """The stacker for settings whose defaults have been filled in."""
        encoding = Encoding(float(settings.v0 or 0), binned.survey.time, binned.binning.grid.axes)
        fresnel = settings.midpoint_aperture == "fresnel"
        return cls(stack_aperture(settings), operator_of(settings), encoding, region, fresnel, binned.survey.stacked)

    def __call__(self, gathers: Gathers, events: Events) -> dict[str, jax.Array]:
        """The sections by name."""
        t0 = jnp.broadcast_to(gathers.time.values, events.weight.shape)
        # A diffraction's Fresnel zone is unbounded, so its half-width is limited to the depth, t0 V_NMO / 2.
        depth = t0 * root(reciprocal(mean(events.attributes.nip_curvature)))
        zone = fresnel_half_width(events.attributes, t0, gathers.frequency, jnp.maximum(depth, 0))
        width = zone if self.fresnel else None
        whole = stack_events(gathers, events, self.aperture, self.operator, half_width=width, region=self.region)
        each = self.encoding.encode(events.attributes)
        each |= {
            "coherence": whole.parts.coherence,
            "fold": whole.parts.fold,
            "weight": events.weight,
            "fresnel": 2 * zone,
        }
        if events.errors is not None:
            errors = wavefield_errors(events.attributes, events.errors, t0, self.encoding.v0)
            each |= {"angle_error": jnp.degrees(errors.angle), "vnmo_error": errors.v_nmo, "kn_error": errors.k_n}
        count = len(events.weight)
        wanted = [name for name in each if not (self.stacked and name in NEEDS_OFFSETS)]
        sections = {of_event(name, k): each[name][k] for name in wanted for k in range(count)}
        sections |= {f"event-{k + 1}": whole.parts.section.samples[k] for k in range(count) if count > 1}
        return sections | {"stack": whole.section.samples, "cmp": self._cmp_stack(gathers, events.first)}

    def _cmp_stack(self, gathers: Gathers, attributes: Attributes) -> jax.Array:
        """A conventional CMP stack with the same NMO velocities, for comparison."""
        flat = Attributes(attributes.slope * 0, attributes.normal_curvature * 0, attributes.nip_curvature)
        one_bin = replace(self.aperture, midpoint=0.0)
        return stack(gathers, flat, one_bin, hyperbolic, region=self.region).section.samples


def with_all_angles(
    gathers: Gathers, sections: dict[str, jax.Array], stacker: Stacker, space: SearchSpace
) -> dict[str, jax.Array]:
    """The sections, with the sum over all angles as their stack."""
    section = all_angles_stack(gathers, stacker.aperture, space, stacker.operator, region=stacker.region)
    return sections | {"stack": section.samples}


def restacked(
    block: tuple[Gathers, dict[str, Any]], stacker: Stacker, searched: Aperture, smooth: float
) -> dict[str, jax.Array]:
    """Stack a block with the attributes of an earlier run.

    They are first smoothed over ``smooth`` metres, unless that is zero. ``searched`` is the aperture of that run's
    search.
    """
    gathers, sections = block
    events = stacker.encoding.events(sections)

    def smoothed(attributes: Attributes, coherence: jax.Array) -> Attributes:
        section = Section(coherence, gathers.time, gathers.spacing)
        return smooth_attributes(section, attributes, coherence, searched, frequency=gathers.frequency, reach=smooth)

    if smooth:
        events = replace(events, attributes=jax.vmap(smoothed)(events.attributes, sections["coherence"]))
    return stacker(gathers, take(events, (slice(None), *within(stacker.region))))
