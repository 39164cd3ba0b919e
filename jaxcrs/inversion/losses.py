"""Refinement of whole attribute sections as a loss, for an optimizer loop of the user's own."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Float

from jaxcrs.coherence.panels import nearest
from jaxcrs.coherence.semblance import Supergathers
from jaxcrs.core.aperture import Aperture, Selection
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.batching import map_points
from jaxcrs.core.checks import checked
from jaxcrs.core.display import short_repr
from jaxcrs.core.gathers import STATIC, Gathers, Points, as_position
from jaxcrs.core.numerics import matmul, reciprocal
from jaxcrs.core.pytrees import broadcast, take
from jaxcrs.core.shapes import Array, Real, RealTree
from jaxcrs.core.tracing import compiled
from jaxcrs.errors import InputError
from jaxcrs.inversion.kinematics import SAME_EVENT, CrsKinematics
from jaxcrs.inversion.objective import Objective, Problem
from jaxcrs.inversion.refine import as_floats, whole_bounds
from jaxcrs.inversion.space import Bounds
from jaxcrs.traveltime.crs import Operator, nonhyperbolic

Position = Float[jax.Array, "*points attributes"]
Scalar = Float[jax.Array, ""]
# Operators that differ by much more than this many radians of RMS phase are of different events, and are left apart.
EDGE = 2 * np.pi * SAME_EVENT


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Inversion:
    """The problem that :func:`refine` solves, for all points at once and with your own optimizer and terms.

    The attributes differ by orders of magnitude, and their effects by more from shallow to deep, so no learning rate
    suits them. The unknown is therefore a *position*: a (*points, attributes) array in which zero is the start, and a
    unit step in any direction changes a point's traces by one radian of RMS phase. ``optax.adam(0.1)`` then
    matches :func:`refine`. ``optax.lbfgs()`` is quick at picked points, and slower on sections that are mostly noise.

    Make one with :meth:`around`, which prepares the traces once, so that a loss costs only what its points do.
    It is a pytree, so it can be an argument of a jitted function.
    """

    gathers: Supergathers = field(repr=False)
    at: Points = field(repr=False)
    start: RealTree
    bounds: Bounds = field(repr=False)
    coherence: Float[jax.Array, " *points"]
    to_values: Float[jax.Array, "*points attributes attributes"] = field(repr=False)
    to_position: Float[jax.Array, "*points attributes attributes"] = field(repr=False)
    aperture: Selection = field(metadata=STATIC)
    operator: Operator = field(metadata=STATIC)
    anchored: bool = field(metadata=STATIC)
    lattice: tuple[TimeAxis, tuple[float, ...]] | None = field(metadata=STATIC)  # the points' times and spacing, m

    __repr__ = short_repr

    @classmethod
    @checked
    def around(
        cls,
        gathers: Gathers,
        attributes: RealTree,
        aperture: Selection,
        operator: Operator = nonhyperbolic,
        *,
        at: Points | None = None,
        bounds: Bounds | None = None,
        anchored: bool = False,
    ) -> "Inversion":
        """Scale the problem around some starting attributes. The arguments are those of :func:`refine`.

        Returns:
            An :class:`Inversion` whose points have the broadcast shape of ``at`` and the attributes: (*bins, samples)
            by default.
        """
        attributes, limits = as_floats((attributes, whole_bounds(attributes, bounds, operator)))
        (points, start, limits), shape = broadcast((at or Points.everywhere(gathers), limits.clip(attributes), limits))
        traces = Supergathers.of(gathers, aperture)
        scales = _scales(traces, points, start, limits, operator)
        everywhere = at is None and len(shape) == len(gathers.shape) + 1
        lattice = (gathers.time, gathers.spacing) if everywhere else None
        return cls(traces, points, start, limits, *scales, aperture, operator, anchored, lattice)

    @property
    def origin(self) -> Position:
        """The position of the starting attributes: zeros."""
        return jnp.zeros_like(self.to_values[..., 0])

    def attributes(self, position: Position) -> RealTree:
        """The attributes at a position, clipped to the bounds.

        Returns:
            A pytree like the starting attributes, in their units, with arrays shaped like the points.
        """
        if jnp.shape(position) != self.to_values.shape[:-1]:
            raise InputError(
                f"The position has shape {jnp.shape(position)}, and this inversion's is {self.to_values.shape[:-1]}. "
                "Start from inversion.origin. For a batch, use jax.vmap."
            )
        leaves, tree = jax.tree.flatten(self.start)
        change = (self.to_values * position[..., None, :]).sum(-1)
        moved = jax.tree.unflatten(tree, [leaf + change[..., k] for k, leaf in enumerate(leaves)])
        return self.bounds.clip(moved)

    def loss(self, position: Position, weight: Real = 1.0) -> Scalar:
        """``sum(-weight log(semblance + noise))`` over the points. On an event, its second derivative is about two.

        The noise, one over one more than the fold, is the semblance of random traces. It moves no minimum, and keeps
        the loss gentle where there is no event, which would otherwise set the step of a line search for all points.

        Returns:
            A number with no unit.
        """
        values = self.attributes(position)
        each = _losses(self.gathers, self.at, self.start, values, self.operator, self.anchored)
        return (weight * each).sum()

    def damping(self, position: Position) -> Scalar:
        """A regulariser that holds the attributes near the start: the sum of the squared phase changes.

        Returns:
            A number, in radians squared. Added to the loss with a weight w, it shortens each change by 1 + w times.
        """
        return (position**2).sum()

    def roughness(self, position: Position, *, in_time: bool = True) -> Scalar:
        """A regulariser that makes whole sections smooth along events, and leaves crossings and faults sharp.

        ``R = sum(w e^2 log(1 + phi^2 / e^2))``, over each sample's next neighbour in time and along each bin axis.
        Here phi is the RMS phase difference between their operators, e is a tenth of a cycle, and w is the square of
        the ratio of their starting semblances. :class:`Attributes` are compared where the starting event leads, once
        they have been continued to the same point. Other attributes are compared as they are.
        Without ``in_time``, only the bin axes count.

        Returns:
            A number, in radians squared. Add it to the loss with a weight of about 1 to 10.
        """
        if self.lattice is None:
            raise InputError("Roughness needs whole sections. Make the inversion without `at`, and with no batch axis.")
        attributes, total = self.attributes(position), jnp.zeros((), position.dtype)
        for axis in range(self.coherence.ndim - (not in_time)):
            index, inside, other = self._neighbours(attributes, axis, *self.lattice)
            change = jnp.stack(jax.tree.leaves(jax.tree.map(jnp.subtract, other, attributes)), -1)
            phase = matmul(self.to_position, jnp.where(inside[..., None], change, 0)[..., None])[..., 0]
            pair = self.coherence, self.coherence[index]
            weight = (jnp.minimum(*pair) * reciprocal(jnp.maximum(*pair), 1e-6)) ** 2
            total += (weight * EDGE**2 * jnp.log1p((phase**2).sum(-1) / EDGE**2)).sum()
        return total

    def _neighbours(
        self, attributes: Attributes, axis: int, time: TimeAxis, spacing: tuple[float, ...]
    ) -> tuple[tuple[Array, ...], jax.Array, Attributes]:
        """The index of each sample's next neighbour along an axis, whether there is one, and its attributes here."""
        shape, t0 = self.coherence.shape, self.at.t0
        index: list[Array] = list(np.indices(shape, np.int32, sparse=True))
        inside = jnp.broadcast_to(index[axis] + 1 < shape[axis], shape)
        index[axis] = np.minimum(index[axis] + 1, shape[axis] - 1)
        if not (isinstance(attributes, Attributes) and isinstance(self.aperture, Aperture)):
            return tuple(index), inside, take(attributes, tuple(index))
        kinematics = CrsKinematics(self.aperture)
        step = np.array(spacing, np.float32) * (np.arange(len(shape) - 1) == axis)
        if axis < len(shape) - 1:
            arrival = kinematics.along_event(self.start, t0, as_position(step))[0]
            index[-1], inside = nearest(time, arrival), inside & (arrival <= time.end)
        there = t0[tuple(index)]
        back, carried = kinematics.along_event(take(attributes, tuple(index)), there, as_position(-step))
        # Events cannot be continued across time zero, or close to it.
        inside &= jnp.minimum(t0, there) > 1 / self.gathers.frequency
        return tuple(index), inside, kinematics.along_wavelet(carried, back, t0)


@compiled("operator")
def _scales(
    traces: Supergathers, at: Points, start: Attributes, bounds: Bounds, operator: Operator
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Each point's semblance, its matrix from a position to a change of attributes, and that matrix's inverse."""
    objective = Objective.on(traces, operator, anchored=False)

    def one(point: Points, values: Array, limits: Bounds) -> tuple[jax.Array, jax.Array, jax.Array]:
        problem = Problem(objective, point, values)
        span = ravel_pytree(limits.upper)[0] - ravel_pytree(limits.lower)[0]
        return problem.loss_at(problem.times(problem.start))[1][0], *problem.whitening(span)

    return map_points(one, (at, start, bounds), at.t0.shape)


@compiled("operator", "anchored")
def _losses(
    traces: Supergathers, at: Points, start: Attributes, attributes: Attributes, operator: Operator, anchored: bool
) -> jax.Array:
    """Each point's loss. Its traces, and its mean time if that is ``anchored``, are those of the start."""
    objective = Objective.on(traces, operator, anchored=anchored)

    def one(point: Points, first: RealTree, values: RealTree) -> jax.Array:
        problem = Problem(objective, point, first)
        _, (semblance, _) = problem.loss_at(problem.times(ravel_pytree(values)[0]))
        return -jnp.log(semblance + 1 / (1 + problem.traces.weight.sum()))

    return map_points(one, (at, start, attributes), at.t0.shape)
