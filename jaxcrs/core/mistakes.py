"""Likely mistakes in a call that no annotation can state, and hints on how to mend a wrong argument."""

from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from typing import Any

import jax
import numpy as np

from jaxcrs.core.attributes import Attributes
from jaxcrs.core.axes import Profile
from jaxcrs.core.gathers import Gathers, Section
from jaxcrs.core.vectors import Vector
from jaxcrs.errors import InputError

# No survey has bins this many wavelengths wide. A velocity that says so is in km/s, which makes it 60 to 300.
MOST_WAVELENGTHS_IN_BIN = 30
SAMPLES_IN_PERIOD = 16  # taken for a section, which does not know its frequency
# How to get what is wanted from what was given, by the names of the two.
CONVERSIONS = {
    ("Survey", "gathers"): "Bin it with jaxcrs.to_gathers.",
    ("str", "survey"): "Read it with jaxcrs.read.",
    ("ndarray", "survey"): "Make one with jaxcrs.Survey.from_arrays.",
    ("Run", "gathers"): "Give run.gathers().",
    ("Run", "events"): "Give run.events().",
    ("Run", "section"): "Give run['stack'].",
    ("Events", "attributes"): "Give events.first.",
    ("Picks", "events"): "Carry them to every sample with jaxcrs.to_events.",
    ("Attributes", "picks"): "Give all that jaxcrs.grid_search or jaxcrs.refine returns.",
    ("Picks", "attributes"): "Give picks.attributes.",
    ("Wavefield", "attributes"): "Convert it with jaxcrs.from_wavefield.",
    ("VolumeWavefield", "attributes"): "Convert it with jaxcrs.from_wavefield.",
    ("Attributes", "events"): "Give what jaxcrs.find_events returns, or use jaxcrs.stack.",
    ("Stack", "section"): "Give stack.section.",
    ("AdaptiveStack", "section"): "Give result.stack.section.",
    ("AdaptiveStack", "stack"): "Give result.stack.",
    ("AdaptiveStack", "events"): "Give result.events.",
    ("ndarray", "section"): "Wrap it: jaxcrs.Section(samples, time, spacing).",
    ("ArrayImpl", "section"): "Wrap it: jaxcrs.Section(samples, time, spacing).",
}


def known_value(value: object) -> np.ndarray | None:
    """A value as an array, unless it is traced."""
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))
    return None if traced else np.asarray(value)


def check_dimensions(given: Mapping[str, Any], volume: bool) -> None:
    """Refuse a line's attributes for a volume's traces, and the other way round."""
    attributes = given["events"].attributes if "events" in given else given.get("attributes")
    if isinstance(attributes, Attributes) and isinstance(attributes.slope, Vector) != volume:
        need = "a volume, whose slope is a Vector and whose curvatures are Matrix" if volume else "a line"
        raise InputError(f"The attributes are of a {'line' if volume else 'volume'}, and the traces are of {need}.")


def _velocities(given: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Every velocity among the arguments, with its name."""
    for name, value in given.items():
        if name in ("velocity", "velocities"):
            yield name, value
        elif is_dataclass(value):
            for part in ("v0", "slowest", "mute_velocity"):
                if (speed := getattr(value, part, None)) is not None:
                    yield f"{name}.{part}", speed.values if isinstance(speed, Profile) else speed
        # On the host only, since reading a JAX array would wait for its device.
        if isinstance(value, Attributes) and isinstance(value.nip_curvature, float | np.ndarray | np.floating):
            with np.errstate(divide="ignore"):
                yield "the NMO velocity of attributes", 2 / np.sqrt(np.abs(value.nip_curvature))


def check_units(given: Mapping[str, Any], traces: Gathers | Section) -> None:
    period = traces.period if isinstance(traces, Gathers) else SAMPLES_IN_PERIOD * traces.time.step
    size = min(traces.spacing)
    for name, value in _velocities(given):
        known = known_value(value)
        if known is not None and 0 < (speed := known.max(initial=0)) * period * MOST_WAVELENGTHS_IN_BIN < size:
            raise InputError(
                f"{name} is {speed:.4g}, which makes a wavelength about {speed * period:.2g} m in bins of {size:g} m. "
                "Give velocities in m/s, not km/s."
            )
