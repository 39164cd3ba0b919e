"""Attributes as the sections of a run folder, and back."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.nouns.attributes import Attributes, Events, to_wavefield
from jaxcrs.nouns.axes import TimeAxis
from jaxcrs.nouns.ellipses import VolumeWavefield, from_volume_wavefield, to_volume_wavefield
from jaxcrs.nouns.vectors import reciprocal
from jaxcrs.pipeline.meanings import of_event
from jaxcrs.pipeline.run import Run
from jaxcrs.pipeline.tiling import gathered

VOLUME = tuple(item.name for item in fields(VolumeWavefield))
TURNS = {"azimuth": 360, "fast_azimuth": 180, "k_azimuth": 180}  # degrees after which each azimuth repeats


@dataclass(frozen=True)
class Encoding:
    """Converts for a run with this near-surface velocity, time axis and, in a volume, directions of the bin axes."""

    v0: float
    time: TimeAxis
    axes: tuple[complex, ...] = ()

    @classmethod
    def of(cls, run: Run) -> "Encoding":
        """The encoding of a finished run."""
        return cls(run._settings.v0, run.time, run._grid.axes)

    def _t0(self, like: Any) -> jax.Array:
        return jnp.broadcast_to(self.time.values, like.shape)

    def _bearing(self) -> tuple[float, float]:
        """The first bin axis's azimuth from north, and +1 if the second lies clockwise of it, else -1."""
        return float(np.degrees(np.angle(1j / self.axes[0]))), float(np.sign((self.axes[0] / self.axes[1]).imag))

    def encode(self, attributes: Attributes) -> dict[str, jax.Array]:
        """The sections of these attributes, by name."""
        t0 = self._t0(jax.tree.leaves(attributes)[0])
        if not self.axes:
            wave = to_wavefield(attributes, t0, self.v0)
            return {"angle": jnp.degrees(wave.angle), "vnmo": wave.v_nmo, "rnip": wave.r_nip, "kn": wave.k_n}
        sections = dict(vars(to_volume_wavefield(attributes, t0, self.v0)))
        north, sense = self._bearing()
        sections |= {name: (north + sense * jnp.degrees(sections[name])) % turn for name, turn in TURNS.items()}
        return sections | {"dip": jnp.degrees(sections["dip"])}

    def decode(self, sections: Mapping[str, Any]) -> Attributes:
        """The attributes in these sections. C is zero where a poststack run has no velocity."""
        t0 = self._t0(sections["weight"])
        if not self.axes:
            angle = jnp.radians(sections["angle"])
            normal = 2 * t0 * jnp.cos(angle) ** 2 * sections["kn"] / self.v0
            return Attributes(2 * jnp.sin(angle) / self.v0, normal, 4 * reciprocal(sections.get("vnmo", 0 * t0) ** 2))
        north, sense = self._bearing()
        values = {name: sections.get(name, 0 * t0) for name in VOLUME}
        values |= {name: jnp.radians(sense * (values[name] - north)) for name in TURNS}
        return from_volume_wavefield(VolumeWavefield(**values | {"dip": jnp.radians(values["dip"])}), t0, self.v0)

    def events(self, sections: Mapping[str, Any]) -> Events:
        """The events in these sections."""
        return Events(self.decode(sections), sections["weight"])


def read_events(run: Run, bins: np.ndarray, *more: str) -> dict[str, np.ndarray]:
    """(events, *bins, samples) arrays of a run's attributes, its weights and ``more`` sections, for a block of bins."""
    count = run._settings.dips

    def read(name: str, event: int) -> np.ndarray:
        stored = (f"event-{event + 1}" if count > 1 else "stack") if name == "event" else of_event(name, event)
        return gathered(run._file(stored).__getitem__, bins)

    names = [name for name in ("angle", "vnmo", "kn", *VOLUME, "weight") if name in run.names]
    return {name: np.stack([read(name, event) for event in range(count)]) for name in (*names, *more)}
