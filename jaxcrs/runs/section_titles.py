"""The title, unit and colour style of each section of a run."""

import re
from collections.abc import Iterable
from typing import NamedTuple


class Meaning(NamedTuple):
    """A section's title, its unit, and the style of its picture."""

    title: str
    unit: str
    style: str


MEANINGS = {
    "stack": Meaning("Stack", "", "amplitude"),
    "cmp": Meaning("CMP stack with the same velocities", "", "amplitude"),
    "left_out": Meaning("Left out: near offsets less the stack", "", "amplitude"),
    "midpoint_aperture": Meaning("Midpoint half-width of the stack", "m", "positive"),
    "max_offset": Meaning("Largest offset of the stack", "m", "positive"),
    "event": Meaning("Part of the stack", "", "amplitude"),
    "coherence": Meaning("Coherence (semblance)", "", "positive"),
    "reliability": Meaning("Reliability: the agreement of disjoint shots", "", "positive"),
    "fold": Meaning("Fold of the supergather", "traces", "positive"),
    "weight": Meaning("Weight in the stack", "", "positive"),
    "angle": Meaning("Emergence angle", "degrees", "signed"),
    "vnmo": Meaning("NMO velocity", "m/s", "range"),
    "eta": Meaning("Effective anellipticity", "", "range"),
    "eta_error": Meaning("Standard error of anellipticity", "", "range"),
    "rnip": Meaning("NIP-wave radius", "m", "range"),
    "kn": Meaning("Normal-wave curvature", "1/m", "signed"),
    "fresnel": Meaning("Width of the projected Fresnel zone", "m", "range"),
    "angle_error": Meaning("Standard error of the angle", "degrees", "range"),
    "vnmo_error": Meaning("Standard error of NMO velocity", "m/s", "range"),
    "kn_error": Meaning("Standard error of normal-wave curvature", "1/m", "range"),
    "dip": Meaning("Emergence angle from the vertical", "degrees", "range"),
    "azimuth": Meaning("Down-dip azimuth from north", "degrees", "cyclic"),
    "v_fast": Meaning("NMO ellipse, fast velocity", "m/s", "range"),
    "v_slow": Meaning("NMO ellipse, slow velocity", "m/s", "range"),
    "fast_azimuth": Meaning("NMO ellipse, fast azimuth from north", "degrees", "cyclic"),
    "v_fast_flat": Meaning("NMO ellipse without dip, fast velocity", "m/s", "range"),
    "v_slow_flat": Meaning("NMO ellipse without dip, slow velocity", "m/s", "range"),
    "fast_azimuth_flat": Meaning("NMO ellipse without dip, fast azimuth from north", "degrees", "cyclic"),
    "dip_error": Meaning("Standard error of the emergence angle", "degrees", "range"),
    "azimuth_error": Meaning("Standard error of the down-dip azimuth", "degrees", "range"),
    "v_fast_error": Meaning("Standard error of the fast velocity", "m/s", "range"),
    "v_slow_error": Meaning("Standard error of the slow velocity", "m/s", "range"),
    "fast_azimuth_error": Meaning("Standard error of the fast azimuth", "degrees", "range"),
    "k_max_error": Meaning("Standard error of the larger curvature", "1/m", "range"),
    "k_min_error": Meaning("Standard error of the smaller curvature", "1/m", "range"),
    "k_max": Meaning("Normal wave, larger curvature", "1/m", "signed"),
    "k_min": Meaning("Normal wave, smaller curvature", "1/m", "signed"),
    "k_azimuth": Meaning("Normal wave, azimuth of the larger curvature", "degrees", "cyclic"),
    "slope": Meaning("Slope in the common-offset section", "s/m", "signed"),
    "velocity": Meaning("Velocity", "m/s", "range"),
}
DECODED = ("angle", "vnmo", "kn", "dip", "azimuth", "v_fast", "v_slow", "fast_azimuth", "k_max", "k_min", "k_azimuth")
"""The sections that attributes are read back from."""
WITHOUT_DIP = ("v_fast_flat", "v_slow_flat", "fast_azimuth_flat")
"""The sections of a volume's azimuthal velocity."""
OWN = "own_"
"""What the names of the sections of a user's own parameters begin with."""
DATUM_TILTS, DATUM_VELOCITY = ("datum_tilt_x", "datum_tilt_y"), "datum_velocity"
"""What is read with them on a floating datum: its gradient along each bin axis, and the replacement velocity."""


def own_section(parameter: str) -> str:
    """The name of the section that holds one of an operator's own parameters."""
    return parameter if parameter == "eta" else OWN + parameter


def own_sections(names: Iterable[str]) -> dict[str, str]:
    """Those of some sections that hold the first event's own parameters, by the parameters' names."""
    own = (name for name in names if (name == "eta" or name.startswith(OWN)) and "-" not in name)
    return {name.removeprefix(OWN): name for name in own if not name.endswith("_error")}


def of_event(name: str, event: int) -> str:
    """A section's name for one event: events 0, 1 and 2 give angle, angle-2 and angle-3."""
    return f"{name}-{event + 1}" if event else name


def meaning(name: str) -> Meaning:
    """The meaning of a section such as "angle", "angle-2" (the second event), "stack-200m" or "stack-200m-45deg"."""
    base, _, suffix = name.partition("-")
    detail = f", event {suffix}" if suffix else ""
    if offset := re.fullmatch(r"(.+)m(?:-(.+)deg)?", suffix):
        detail = f", offset {offset[1]} m" + (f" at {offset[2]} degrees" if offset[2] else "")
    what = Meaning(f"The operator's {base.removeprefix(OWN)}", "", "range") if base.startswith(OWN) else MEANINGS[base]
    return what._replace(title=what.title + detail)
