"""Which traces take part at a point, and how much."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.core.axes import Profile
from jaxcrs.core.gathers import Gathers, Neighbourhood
from jaxcrs.core.numerics import ramp
from jaxcrs.core.pytrees import take
from jaxcrs.core.vectors import length
from jaxcrs.errors import InputError

OFFSET_TAPER = 0.1  # share of the largest offset over which the weight falls to zero


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Supergather:
    """The traces that take part at one point: their row-major slot numbers, positions from the point, and weights."""

    trace: jax.Array
    displacement: Any
    half_offset: Any
    weight: jax.Array


Selector = Callable[[Any, Any, Any], Supergather]
"""From a point's bin, time and attributes to its supergather."""


class Selection(Protocol):
    """What semblance and refinement need of an aperture."""

    @property
    def window(self) -> float:
        """Length of the semblance window, in dominant periods."""

    def selector(self, gathers: Gathers) -> Selector:
        """The function that gives each point's supergather."""


@dataclass(frozen=True)
class Aperture:
    """The extent of a supergather in midpoint, offset and time.

    Weights depend on the point and the trace but not on the attributes, so no trial wins by having fewer traces.

    Attributes:
        midpoint: half-width (a radius in a volume), m. Bins whose centres lie within it take part.
        half_offset: largest half-offset, m.
        mute_velocity: the slowest NMO velocity expected, m/s, for the stretch mute. None switches the mute off.
        max_stretch: offsets at which NMO at ``mute_velocity`` would stretch the wavelet by more than this are muted.
        taper: share of the midpoint half-width over which the weight falls to zero.
        window: length of the Hann window of semblance, in dominant periods.

    Example:
        >>> aperture = Aperture(midpoint=Profile((0.5, 2.0), (50, 150)), half_offset=650, mute_velocity=1600)
    """

    midpoint: float | Profile
    half_offset: float | Profile
    mute_velocity: float | Profile | None = None
    max_stretch: float = 0.7
    taper: float = 0.15
    window: float = 2.0

    def __post_init__(self) -> None:
        if min(Profile.of(self.midpoint).smallest, Profile.of(self.half_offset).smallest) < 0:
            raise InputError(f"Apertures cannot be negative; got {self.midpoint} and {self.half_offset}.")
        if not (0 < self.taper <= 1 and self.max_stretch > 0 and self.window > 0):
            raise InputError("An aperture needs 0 < taper <= 1, max_stretch > 0 and window > 0.")

    @property
    def radius(self) -> float:
        """The largest midpoint half-width at any time."""
        return Profile.of(self.midpoint).largest

    def neighbourhood(self, shape: tuple[int, ...], spacing: tuple[float, ...]) -> Neighbourhood:
        """The bins that can take part."""
        return Neighbourhood(shape, spacing, self.radius)

    def half_width(self, t0: Any) -> Any:
        """The midpoint half-width at these times."""
        return Profile.of(self.midpoint)(t0)

    def reach(self, t0: Any) -> Any:
        """The half-offset at which the weight has fallen to zero at these times."""
        limit = Profile.of(self.half_offset)(t0)
        if self.mute_velocity is None:
            return limit
        unstretched = Profile.of(self.mute_velocity)(t0) * t0 * float(np.sqrt((1 + self.max_stretch) ** 2 - 1) / 2)
        return unstretched.clip(0, limit)

    def midpoint_weight(self, displacement: Any, half_width: Any, spacing: tuple[float, ...]) -> jax.Array:
        """One near the point, falling to zero at the far side of the last bin."""
        return ramp((1 - length(displacement) * (1 / (half_width + min(spacing) / 2))) * (1 / self.taper))

    def offset_weight(self, half_offset: Any, t0: Any) -> jax.Array:
        """One at short offsets, falling to zero at :meth:`reach`."""
        return ramp((1 - length(half_offset) * (1 / (self.reach(t0) + 1e-3))) * (1 / OFFSET_TAPER))

    def selector(self, gathers: Gathers) -> Selector:
        """The function that gives each point's supergather: every slot of its neighbouring bins."""
        near = self.neighbourhood(gathers.shape, gathers.spacing)
        flat = gathers.flat((gathers.displacement, gathers.half_offset, gathers.live))

        def select(bin: Any, t0: Any, _: Any) -> Supergather:
            bins, inside = near.around(bin)
            within_bin, half_offset, live = take(flat, bins)
            displacement = within_bin + take(near.displacement, np.s_[:, None])
            weight = self.midpoint_weight(displacement, self.half_width(t0), gathers.spacing)
            weight *= self.offset_weight(half_offset, t0) * live * inside[:, None]
            trace = bins[:, None] * gathers.fold + jnp.arange(gathers.fold)[None]
            return jax.tree.map(jnp.ravel, Supergather(trace, displacement, half_offset, weight))

        return select
