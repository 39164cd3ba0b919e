"""Apertures: which traces are stacked at a point, and with what weights."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.core.axes import Profile
from jaxcrs.core.gathers import Gathers, Neighbourhood
from jaxcrs.core.numerics import TINY_LENGTH, array_module, ramp
from jaxcrs.core.pytrees import take
from jaxcrs.core.relief import Ground, Relief, ground_of
from jaxcrs.core.shapes import Array, Real, RealTree
from jaxcrs.core.tracing import as_values, register_setting, settle_bound, with_fields
from jaxcrs.core.vectors import length
from jaxcrs.errors import InputError

OFFSET_TAPER = 0.1  # share of the largest offset over which the weight falls to zero


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Supergather:
    """The traces in one point's aperture, as flat arrays.

    Attributes:
        trace: each trace's number in the gathers' flattened (*bins, fold) axes.
        displacement: from the point to each trace's midpoint, m.
        half_offset: m.
        weight: from 0 to 1.
        ground: the heights of each trace's ends, or None on flat ground.
    """

    trace: jax.Array
    displacement: RealTree
    half_offset: RealTree
    weight: jax.Array
    ground: Ground | None = None


Selector = Callable[[jax.Array, jax.Array, RealTree], Supergather]
"""A function that takes a point's bin, time and attributes, and returns its supergather. It is a pytree."""


@runtime_checkable
class Selection(Protocol):
    """The interface that semblance and refinement need an aperture to have."""

    @property
    def window(self) -> float:
        """Length of the semblance window, in dominant periods."""

    @property
    def operator(self) -> Callable[..., jax.Array] | None:
        """The traveltime operator that the traces are chosen for, if they are for one in particular."""

    def selector(self, gathers: Gathers) -> Selector:
        """The function that gives each point's supergather."""


@dataclass(frozen=True)
class Aperture:
    """The extent of a supergather in midpoint, offset and time.

    Weights do not depend on the attributes, so no trial can raise its semblance by using fewer traces.

    All but ``window``, ``adapt`` and ``trend`` may be traced: ``dataclasses.replace(widest, midpoint=traced)``
    keeps the array shapes of ``widest``, and bins beyond its half-width never take part.

    Attributes:
        midpoint: half-width (a radius in a volume), m. Bins whose centres lie within it take part.
        half_offset: largest half-offset, m.
        mute_velocity: the slowest NMO velocity expected, m/s, for the stretch mute. None switches the mute off.
        max_stretch: offsets at which NMO at ``mute_velocity`` would stretch the wavelet by more than this are muted.
        taper: share of the midpoint half-width over which the weight falls to zero.
        window: length of the Hann window of semblance, in dominant periods.
        adapt: which limits :func:`adaptive_stack` may shrink: "both", "midpoint", "offset" or "none".
        trend: let each event's amplitude change, or reverse, with offset. Semblance then allows for that, and
            :func:`adaptive_stack` goes to the intercept in place of shrinking the offsets.
        bound: the aperture of plain numbers that sets array shapes. It is filled in for you.

    Example:
        >>> aperture = Aperture(midpoint=Profile((0.5, 2.0), (50, 150)), half_offset=650, mute_velocity=1600)
    """

    midpoint: float | Profile
    half_offset: float | Profile
    mute_velocity: float | Profile | None = None
    max_stretch: float = 0.7
    taper: float = 0.15
    window: float = 2.0
    adapt: str = field(default="both", kw_only=True)
    trend: bool = field(default=False, repr=False, kw_only=True)
    bound: "Aperture | None" = field(default=None, compare=False, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        if not settle_bound(self):
            return
        if min(Profile.of(self.midpoint).smallest, Profile.of(self.half_offset).smallest) < 0:
            raise InputError(f"Apertures cannot be negative; got {self.midpoint} and {self.half_offset}.")
        if not (0 < self.taper <= 1 and self.max_stretch > 0 and self.window > 0):
            raise InputError("An aperture needs 0 < taper <= 1, max_stretch > 0 and window > 0.")

    @property
    def operator(self) -> None:
        """None, as an aperture serves any traveltime operator."""

    @property
    def radius(self) -> float:
        """The largest midpoint half-width at any time, m."""
        return Profile.of((self.bound or self).midpoint).largest

    @property
    def narrowest(self) -> float:
        """The smallest midpoint half-width at any time, m."""
        return Profile.of((self.bound or self).midpoint).smallest

    def shape_bound(self) -> "Aperture":
        """The bound without its offsets and tapers, which set no shapes once a search is planned.

        Returns:
            An aperture of plain numbers, with only the midpoint half-width (m) kept.
        """
        return with_fields(Aperture((self.bound or self).midpoint, 0.0), bound=None)

    def neighbourhood(self, shape: tuple[int, ...], spacing: tuple[float, ...]) -> Neighbourhood:
        """The bins within the largest half-width, on a grid of this ``shape`` and ``spacing`` (m).

        Returns:
            A :class:`Neighbourhood` of :attr:`radius` metres.
        """
        return Neighbourhood(shape, spacing, self.radius)

    def half_width(self, t0: Real) -> Array:
        """The midpoint half-width at zero-offset times ``t0`` (s).

        Returns:
            Half-widths, m, shaped like ``t0``.
        """
        return Profile.of(self.midpoint)(t0)

    def reach(self, t0: Real) -> Array:
        """The half-offset at which the offset limit or the stretch mute ends the aperture, at times ``t0`` (s).

        Returns:
            Half-offsets, m, shaped like ``t0``.
        """
        limit = Profile.of(self.half_offset)(t0)
        if self.mute_velocity is None:
            return limit
        # NMO stretch is t / t0 - 1, with t^2 = t0^2 + 4 h^2 / V^2. This is the h at which it equals max_stretch.
        unstretched = Profile.of(self.mute_velocity)(t0) * t0 * (((1 + self.max_stretch) ** 2 - 1) ** 0.5 / 2)
        return array_module(unstretched, limit).clip(unstretched, 0, limit)

    def midpoint_weight(self, displacement: RealTree, half_width: Real, spacing: tuple[float, ...]) -> jax.Array:
        """The midpoint taper: one near the central point, and zero from half a bin beyond ``half_width`` (m).

        Returns:
            Weights from 0 to 1, in the broadcast shape of ``displacement`` and ``half_width``.
        """
        return ramp((1 - length(displacement) * (1 / (half_width + min(spacing) / 2))) * (1 / self.taper))

    def offset_weight(self, half_offset: RealTree, t0: Real) -> jax.Array:
        """The offset taper: one at short offsets, falling to zero at :meth:`reach`.

        Returns:
            Weights from 0 to 1, in the broadcast shape of ``half_offset`` and ``t0``.
        """
        return ramp((1 - length(half_offset) * (1 / (self.reach(t0) + TINY_LENGTH))) * (1 / OFFSET_TAPER))

    def selector(self, gathers: Gathers) -> Selector:
        """Prepare to select supergathers, each of which holds all the traces of a point's neighbouring bins.

        Returns:
            A function from a point's bin, time (s) and attributes to a :class:`Supergather` of (neighbours * fold,)
            arrays. Padding has zero weight.
        """
        slots = gathers.flat((gathers.displacement, gathers.half_offset, gathers.live))
        near = self.neighbourhood(gathers.shape, gathers.spacing)
        return jax.tree_util.Partial(_select, self, near, slots, gathers.flat(gathers.relief))


def _select(
    aperture: Aperture,
    near: Neighbourhood,
    slots: tuple[RealTree, RealTree, jax.Array],
    relief: Relief | None,
    bin: jax.Array,
    t0: jax.Array,
    _: RealTree,
) -> Supergather:
    bins, inside = near.around(bin)
    within_bin, half_offset, live = take(slots, bins)
    displacement, fold = within_bin + take(near.displacement, np.s_[:, None]), live.shape[-1]
    weight = aperture.midpoint_weight(displacement, aperture.half_width(t0), near.spacing)
    weight *= aperture.offset_weight(half_offset, t0) * live * inside[:, None]
    trace, ground = bins[:, None] * fold + jnp.arange(fold)[None], ground_of(relief, bin, bins)
    return jax.tree.map(jnp.ravel, Supergather(trace, displacement, half_offset, weight, ground))


def on_grid(aperture: Aperture, spacing: tuple[float, ...]) -> Aperture:
    """The aperture as values, with a bound that says only which bins it holds, for a kernel whose stride is given.

    All apertures that hold the same bins then share their compiled code.
    """
    reach = tuple(int(aperture.radius / size) + 2 for size in spacing)
    farthest = np.linalg.norm(aperture.neighbourhood(reach, spacing).steps * spacing, axis=1).max()
    return with_fields(as_values(aperture), adapt="both", bound=Aperture(float(farthest), 0.0).shape_bound())


register_setting(Aperture, "midpoint", "half_offset", "mute_velocity", "max_stretch", "taper")
