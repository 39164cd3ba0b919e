"""Diffraction separation of a stack and its gathers that are held in arrays."""

import math
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxcrs.coherence.stacks import Stack
from jaxcrs.commands._diffractions.prestack import separated_gathers
from jaxcrs.commands._diffractions.separation import Separation
from jaxcrs.commands._diffractions.settings import DiffractionSettings
from jaxcrs.commands._enhance.blocks import PartialStacker, default_offset_aperture
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Events
from jaxcrs.core.axes import Profile
from jaxcrs.core.checks import checked
from jaxcrs.core.gathers import Gathers, Section
from jaxcrs.core.pytrees import take
from jaxcrs.core.vectors import length
from jaxcrs.errors import InputError
from jaxcrs.inspection.stack_settings import StackSettings
from jaxcrs.inversion.space import SearchSpace
from jaxcrs.inversion.trials import search_noise_level
from jaxcrs.runs.reopening import encoding_of
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.grid import Grid
from jaxcrs.survey.survey import gathered
from jaxcrs.traveltime.crs import Operator, nonhyperbolic


class _HeldRun(StoredRun):
    """What separation reads of a run, with arrays in place of its files."""

    def __init__(self, gathers: Gathers, stack: Stack, events: Events, aperture: Aperture, space: SearchSpace) -> None:
        shape, space, parts = gathers.shape, space.bound or space, stack.parts or stack
        if np.shape(stack.section.samples) != events.weight.shape[1:] or np.size(parts.fold) != events.weight.size:
            raise InputError(
                f"The stack's fold has shape {np.shape(parts.fold)}, and the events have {events.weight.shape}. "
                "Give the events that made the stack: after adaptive_stack, they are its result's."
            )
        self.time, self.noise_level = gathers.time, search_noise_level(gathers, aperture, space)
        self.grid = Grid(
            gathers.spacing, np.zeros(shape, complex), tuple(map(range, shape)), (1, 1j) * (len(shape) - 1)
        )
        slowest, fastest = Profile.of(space.slowest), Profile.of(space.fastest)
        corridor = tuple((t, slowest(t), fastest(t) * (1 + 1e-6)) for t in sorted({*slowest.times, *fastest.times}))
        self.settings = StackSettings(v0=space.v0, corridor=corridor, frequency=gathers.frequency)
        each = encoding_of(self).encode(events.attributes)
        each |= {
            "weight": events.weight,
            "coherence": parts.coherence,
            "fold": parts.fold,
            "event": parts.section.samples,
        }
        whole, flat = events.weight.shape, (math.prod(shape), self.time.count)
        self.sections = {name: np.broadcast_to(values, whole).reshape(-1, *flat) for name, values in each.items()}
        self.stack = np.asarray(stack.section.samples, np.float32).reshape(flat)

    def file(self, name: str) -> Any:
        return self.stack

    def read_events(
        self, bins: np.ndarray, *more: str, level: bool = False, only: int | None = None
    ) -> dict[str, np.ndarray]:
        return {name: np.stack([gathered(one, bins) for one in values]) for name, values in self.sections.items()}


@checked
def separate_diffractions(
    gathers: Gathers, stack: Stack, events: Events, aperture: Aperture, space: SearchSpace, *, threshold: float = 0.9
) -> Section:
    """The diffractions of a stack, as ``jaxcrs diffractions`` separates them. The reflections are the rest.

    Events are taken off the stack one by one, in an aperture wide enough to tell a diffraction from a reflection, so
    that one which lies under a reflection is found too. It runs on the host, and cannot be jitted.

    Args:
        gathers: the traces that were stacked, of a line or a volume. Only their bins and spectrum are used.
        stack: their stack.
        events: the events that it was made with.
        aperture: the aperture of their search.
        space: its range of attributes.
        threshold: the :func:`diffraction_weight` from which an event is a diffraction.

    Returns:
        A section of the diffractions, in the stack's units.
    """
    separation = Separation(_HeldRun(gathers, stack, events, aperture, space), threshold)
    return Section(np.array(separation.section).reshape(*gathers.shape, -1), gathers.time, gathers.spacing)


@checked
def diffraction_gathers(
    gathers: Gathers,
    stack: Stack,
    events: Events,
    aperture: Aperture,
    space: SearchSpace,
    operator: Operator = nonhyperbolic,
    *,
    threshold: float = 0.9,
) -> Gathers:
    """Gathers of the diffractions alone, as ``jaxcrs diffractions --prestack`` makes them.

    The reflections are taken from the traces, and the rest is partially stacked along the diffractions that
    :func:`separate_diffractions` finds. The arguments are that function's, with the stack's ``operator``. It runs on
    the host, and cannot be jitted.

    Returns:
        The gathers with new (*bins, fold, samples) amplitudes, in the input's units.
    """
    run, gathers = _HeldRun(gathers, stack, events, aperture, space), jax.device_get(gathers)
    offsets = 2 * np.asarray(length(gathers.half_offset))[gathers.live > 0]
    reach = default_offset_aperture(offsets, gathers.spacing) / 2
    stacker = PartialStacker(encoding_of(run), aperture, operator, None, reach)

    def read(bins: np.ndarray) -> Gathers:
        block = take(gathers, np.unravel_index(np.maximum(bins, 0), gathers.shape))
        exists = (bins >= 0)[..., None]
        return replace(block, samples=block.samples * exists[..., None], live=block.live * exists, numbers=None)

    samples, settings = np.zeros_like(gathers.samples), DiffractionSettings(threshold=threshold, prestack=True)
    for bins, traces, _ in separated_gathers(run, read, gathers.fold, stacker, settings, "Gathers of diffractions"):
        samples[np.unravel_index(bins, gathers.shape)] = traces
    return replace(gathers, samples=samples * gathers.live[..., None])
