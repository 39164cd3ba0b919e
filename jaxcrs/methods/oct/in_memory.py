"""The contents of an OCT run, as the library takes them. Of several output offsets, they are those of the first."""

import jax.numpy as jnp
import numpy as np

from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Events
from jaxcrs.jobs.planning import aperture_of
from jaxcrs.jobs.runs.stored import StoredRun
from jaxcrs.survey.survey import gathered
from jaxcrs.traveltime.crs import Operator
from jaxcrs.traveltime.oco import OctAttributes, OffsetContinuation


def run_aperture(run: StoredRun) -> Aperture:
    """A run's offset limit and mute. Its width in midpoint is left to the dip window."""
    return aperture_of(run.settings, 0.0)


def run_operator(run: StoredRun) -> Operator:
    """A run's traveltime operator."""
    return OffsetContinuation(run.settings.offset[0] / 2)


def run_events(run: StoredRun, bins: np.ndarray) -> Events:
    """A run's trajectories in some bins. A run keeps no weights for them, so each has a weight of one."""
    slope, velocity = (jnp.asarray(gathered(run.file(name + run.suffix), bins)) for name in ("slope", "velocity"))
    return Events(OctAttributes(slope[None], velocity[None]), jnp.ones_like(slope)[None])
