"""Diffraction separation of a stack that is held in arrays."""

import math
from typing import Any

import numpy as np

from jaxcrs.coherence.stacks import Stack
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Events
from jaxcrs.core.axes import Profile
from jaxcrs.core.checks import checked
from jaxcrs.core.gathers import Gathers, Section
from jaxcrs.errors import InputError
from jaxcrs.jobs.planning import encoding_of
from jaxcrs.jobs.runs.stored import StoredRun
from jaxcrs.methods.crs.settings import StackSettings
from jaxcrs.methods.diffractions.separation import Separation
from jaxcrs.search.space import SearchSpace
from jaxcrs.search.trials import search_noise_level
from jaxcrs.survey.grid import Grid
from jaxcrs.survey.survey import gathered


class _HeldRun(StoredRun):
    """What separation reads of a run, with arrays in place of its files."""

    def __init__(self, gathers: Gathers, stack: Stack, events: Events, aperture: Aperture, space: SearchSpace) -> None:
        shape, space = gathers.shape, space.bound or space
        self.time, self.noise_level = gathers.time, search_noise_level(gathers, aperture, space)
        self.grid = Grid(
            gathers.spacing, np.zeros(shape, complex), tuple(map(range, shape)), (1, 1j) * (len(shape) - 1)
        )
        slowest, fastest = Profile.of(space.slowest), Profile.of(space.fastest)
        corridor = tuple((t, slowest(t), fastest(t) * (1 + 1e-6)) for t in sorted({*slowest.times, *fastest.times}))
        self.settings = StackSettings(v0=space.v0, corridor=corridor, frequency=gathers.frequency)
        parts = stack.parts or stack
        each = encoding_of(self).encode(events.attributes)
        each |= {"weight": events.weight, "coherence": parts.coherence, "fold": parts.fold}
        whole, flat = events.weight.shape, (math.prod(shape), self.time.count)
        self.sections = {name: np.broadcast_to(values, whole).reshape(-1, *flat) for name, values in each.items()}
        self.stack = np.asarray(stack.section.samples, np.float32).reshape(flat)

    def file(self, name: str) -> Any:
        return self.stack

    def read_events(self, bins: np.ndarray, *more: str, level: bool = False) -> dict[str, np.ndarray]:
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
    shape, parts = np.shape(stack.section.samples), stack.parts or stack
    if shape != events.weight.shape[1:] or np.size(parts.fold) != events.weight.size:
        raise InputError(
            f"The stack's fold has shape {np.shape(parts.fold)}, and the events have {events.weight.shape}. "
            "Give the events that made the stack: after adaptive_stack, they are its result's."
        )
    separation = Separation(_HeldRun(gathers, stack, events, aperture, space), threshold)
    return Section(np.array(separation.section).reshape(shape), gathers.time, gathers.spacing)
