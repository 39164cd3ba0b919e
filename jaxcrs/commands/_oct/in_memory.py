"""The contents of an OCT run, as the library takes them. Of several output offsets, they are those of the first."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Events
from jaxcrs.inspection.planning import aperture_of
from jaxcrs.runs.oct_sections import first_attributes, first_start
from jaxcrs.runs.stored import StoredRun
from jaxcrs.traveltime.crs import Operator
from jaxcrs.traveltime.oco import OffsetContinuation


def run_aperture(run: StoredRun) -> Aperture:
    """A run's offset limit and mute. Its width in midpoint is left to the dip window."""
    return aperture_of(run.settings, 0.0)


def run_operator(run: StoredRun) -> Operator:
    """A run's traveltime operator."""
    return OffsetContinuation(first_start(run))


def run_events(run: StoredRun, bins: np.ndarray) -> Events:
    """A run's trajectories in some bins. A run keeps no weights for them, so each has a weight of one."""
    attributes = jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], first_attributes(run, bins))
    return Events(attributes, jnp.ones_like(attributes.velocity))
