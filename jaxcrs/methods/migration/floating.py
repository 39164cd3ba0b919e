"""Time migration of a stack whose datum floats. The image is on the same datum."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.spline import Spline
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.gathers import Region, Section, within
from jaxcrs.methods.migration.kirchhoff import migrate_kirchhoff
from jaxcrs.survey.datum import Datum


def start_times(datum: Datum, bins: np.ndarray) -> np.ndarray:
    """For a block of bins, the two-way vertical time from the datum's highest level down to the datum, s."""
    nearest = datum.of_block(bins)[0].clip(datum.elevation.min(), datum.elevation.max())
    return np.asarray(2 * (datum.elevation.max() - nearest) / datum.velocity, np.float32)


def levelled_axis(datum: Datum, time: TimeAxis) -> TimeAxis:
    """A time axis that holds all the traces once they are shifted to the datum's highest level."""
    longer = math.ceil(2 * np.ptp(datum.elevation) / datum.velocity / time.step)
    return TimeAxis(time.start, time.step, time.count + longer)


def kirchhoff_from_datum(
    block: tuple[Any, Any, Any],
    time: TimeAxis,
    levelled: TimeAxis,
    replacement: float,
    spacing: tuple[float, ...],
    reach: float,
    region: Region,
    eta: Any = None,
) -> jax.Array:
    """Kirchhoff migration of a block's section, with the velocities of its own bins and the start times of all.

    The traces are first shifted to one level, and the image is shifted back.
    """
    samples, velocity, starts = block
    own, times = starts[within(region)][..., None], levelled.values[(None,) * starts.ndim]
    section = Section(Spline.through(samples, time).at(times - starts[..., None]), levelled, spacing)
    velocity = jnp.vectorize(lambda at, v: jnp.interp(at, time.values, v), signature="(m),(n)->(m)")(
        times - own, velocity
    )
    eta = None if eta is None else jnp.interp(levelled.values - own.mean(), time.values, eta)
    image = migrate_kirchhoff(section, velocity, reach=reach, region=region, surface=(starts, replacement), eta=eta)
    return Spline.through(image.samples, levelled).at(time.values[(None,) * starts.ndim] + own)
