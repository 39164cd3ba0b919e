"""How an OCT run names its output offsets, and stores its attributes as sections."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxcrs.core.shapes import Array, Real
from jaxcrs.core.vectors import Vector, length
from jaxcrs.inspection.oct_settings import OctSettings
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.grid import Grid
from jaxcrs.survey.offset_vectors import half_offsets, offset_vectors
from jaxcrs.survey.survey import gathered
from jaxcrs.traveltime.oco import OctAttributes


def output_offsets(settings: OctSettings) -> dict[str, Any]:
    """The full offset of each output section, m, by the suffix of its name. In a volume it is a complex vector."""
    offsets = {}
    for offset in settings.offset:
        for azimuth in settings.azimuths or [None]:
            turn = f"-{azimuth % 360:g}deg" if offset and azimuth is not None else ""
            offsets[f"-{offset:g}m{turn}"] = offset_vectors([offset], None if azimuth is None else [azimuth]).item()
    return offsets if len(offsets) > 1 else {"": offsets.popitem()[1]}


def start_of(grid: Grid, offset: Real) -> float | Vector:
    """The half-offset at which the trajectories of one of the :func:`output_offsets` start, m."""
    (half,) = half_offsets(grid, np.array([offset]))
    return Vector(*half) if grid.volume else half[0]


def first_start(run: StoredRun) -> float | Vector:
    """The half-offset of a run's first section, m."""
    return start_of(run.grid, next(iter(output_offsets(run.settings).values())))


def encoded(attributes: OctAttributes, axes: tuple[complex, ...]) -> dict[str, Array]:
    """The sections of some attributes. A volume, with its bin ``axes``, has the slope's size and its azimuth."""
    if not axes:
        return dict(vars(attributes))
    on_map = attributes.slope.x * axes[0] + attributes.slope.y * axes[1]
    azimuth = jnp.degrees(jnp.arctan2(on_map.real, on_map.imag)) % 360
    return {"slope": length(attributes.slope), "azimuth": azimuth, "velocity": attributes.velocity}


def decoded(sections: Mapping[str, np.ndarray], grid: Grid) -> OctAttributes:
    """The inverse of :func:`encoded`."""
    if not grid.volume:
        return OctAttributes(sections["slope"], sections["velocity"])
    slope = grid.on_axes(1j * sections["slope"] * np.exp(-1j * np.radians(sections["azimuth"]))).astype(np.complex64)
    return OctAttributes(Vector(slope.real.copy(), slope.imag.copy()), sections["velocity"])


def first_attributes(run: StoredRun, bins: np.ndarray) -> OctAttributes:
    """The attributes of a run's first section, in a block of bins."""
    names = ("slope", "velocity", *["azimuth"] * run.grid.volume)
    return decoded({name: gathered(run.file(name + run.suffix), bins) for name in names}, run.grid)
