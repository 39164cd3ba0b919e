"""Converting between the searched attributes (a, B, C) and the angles, velocities and curvatures that a run stores."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.core.attributes import Attributes, Events
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.ellipses import VolumeWavefield
from jaxcrs.core.gathers import STATIC, as_position
from jaxcrs.core.shapes import Array, RealTree
from jaxcrs.core.vectors import outer
from jaxcrs.core.wavefield import Wavefield, from_wavefield, to_wavefield
from jaxcrs.runs.section_titles import DATUM_TILTS, DATUM_VELOCITY, WITHOUT_DIP, own_section, own_sections
from jaxcrs.traveltime.relief import slope_along

VOLUME = tuple(item.name for item in fields(VolumeWavefield))  # the names of a volume's attribute sections
TURNS = {"azimuth": 360, "fast_azimuth": 180, "k_azimuth": 180}  # degrees after which each azimuth repeats


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Encoding:
    """Converts between attributes and a run's sections. In a volume, ``axes`` are the bin axes' unit vectors."""

    v0: float | np.ndarray
    time: TimeAxis = field(metadata=STATIC)
    axes: tuple[Any, ...] = ()

    def _bearing(self) -> tuple[jax.Array, jax.Array]:
        """The first bin axis's azimuth from north, and +1 if the second lies clockwise of it, else -1."""
        first, second = self.axes
        return jnp.degrees(jnp.arctan2(first.real, first.imag)), jnp.sign((first / second).imag)

    def encode(self, attributes: Attributes) -> dict[str, jax.Array]:
        """The sections of these attributes, by name."""
        wave = to_wavefield(attributes, self.time.values, self.v0)
        own = self.encode_own(attributes)
        if not self.axes:
            return own | {"angle": jnp.degrees(wave.angle), "vnmo": wave.v_nmo, "rnip": wave.r_nip, "kn": wave.k_n}
        north, sense = self._bearing()
        turned = {name: (north + sense * jnp.degrees(getattr(wave, name))) % turn for name, turn in TURNS.items()}
        return own | vars(wave) | turned | {"dip": jnp.degrees(wave.dip)}

    @staticmethod
    def encode_own(attributes: Attributes, ending: str = "") -> dict[str, jax.Array]:
        """The sections of the operator's own parameters, by their names with this ``ending``."""
        return {own_section(name) + ending: values for name, values in (attributes.own or {}).items()}

    def encode_errors(self, errors: RealTree) -> dict[str, jax.Array]:
        """The sections of the standard errors that :func:`wavefield_errors` gives, by name."""
        if not self.axes:
            return {"angle_error": jnp.degrees(errors.angle), "vnmo_error": errors.v_nmo, "kn_error": errors.k_n}
        angles = {name: jnp.degrees(getattr(errors, name)) for name in ("dip", "azimuth", "fast_azimuth")}
        return {f"{name}_error": angles.get(name, getattr(errors, name)) for name in VOLUME if name != "k_azimuth"}

    def without_dip(self, attributes: Attributes) -> dict[str, jax.Array]:
        """The sections of the NMO ellipse that a volume's events would have if they were flat: ``a a^T + C``."""
        flat = self.encode(replace(attributes, nip_curvature=outer(attributes.slope) + attributes.nip_curvature))
        return {name: flat[name.removesuffix("_flat")] for name in WITHOUT_DIP}

    def decode(self, sections: Mapping[str, Array]) -> Attributes:
        """The attributes in these sections. C is zero where a poststack run has no velocity.

        If the sections come with the tilt of a floating datum, the slope is that along the datum, as kernels need it.
        """
        own = {parameter: sections[name] for parameter, name in own_sections(sections).items()}
        level = replace(self._level(sections), own=own or None)
        if DATUM_VELOCITY not in sections:
            return level
        tilt = as_position(jnp.stack([sections[name] for name in DATUM_TILTS if name in sections], -1))
        return replace(level, slope=slope_along(level.slope, tilt, sections[DATUM_VELOCITY]))

    def _level(self, sections: Mapping[str, Array]) -> Attributes:
        if not self.axes:
            wave = Wavefield(jnp.radians(sections["angle"]), 0.0, sections["kn"], sections.get("vnmo", 0.0))
            return from_wavefield(wave, self.time.values, self.v0)
        north, sense = self._bearing()
        values = {name: sections.get(name, 0.0) for name in VOLUME}
        values |= {name: jnp.radians(sense * (values[name] - north)) for name in TURNS}
        values["dip"] = jnp.radians(values["dip"])
        return from_wavefield(VolumeWavefield(**values), self.time.values, self.v0)

    def events(self, sections: Mapping[str, Any]) -> Events:
        """The events in these sections."""
        return Events(self.decode(sections), sections["weight"])
