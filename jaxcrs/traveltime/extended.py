"""Operators that bring parameters of their own, beside (a, B, C)."""

import itertools
import re
from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.core.attributes import Attributes
from jaxcrs.core.shapes import Real, RealTree
from jaxcrs.core.vectors import Vector, isotropic
from jaxcrs.errors import InputError
from jaxcrs.traveltime.crs import Diffraction, FourthOrder, Operator, hyperbolic, nonhyperbolic

MOST_TRIALS = 1000  # combinations of an operator's own parameters, each of which costs a semblance at every node


@dataclass(frozen=True)
class Extended:
    """An operator with parameters of its own, which the search scans, refines and carries with (a, B, C).

    Make one with :meth:`of`. In results, ``attributes.own`` holds an array for each of :attr:`names`.

    Attributes:
        function: the traveltime function.
        names: of the parameters: their keys or fields, or their numbers in a vector.
        lower: the least value of each.
        upper: the greatest.
        trials: how many values of each the grid search tries.
        form: the structure in which the function takes them, or None for one vector.
    """

    function: Operator
    names: tuple[str, ...]
    lower: tuple[float, ...]
    upper: tuple[float, ...]
    trials: int
    form: jax.tree_util.PyTreeDef = field(repr=False)

    @classmethod
    def of(cls, function: Operator, lower: RealTree, upper: RealTree, *, trials: int = 6) -> "Extended":
        """Give a traveltime function parameters of its own. It finds them in ``attributes.own``.

        Args:
            function: an operator of :class:`Attributes`.
            lower: the least values: any pytree of numbers, or one vector. The function gets them in the same form,
                with a vector's elements along its first axis.
            upper: the greatest values, likewise.
            trials: how many values of each the grid search tries. Neighbours should differ by under a quarter period
                over the aperture, once a, B and C have made up what they can.

        Returns:
            The operator.

        Example:
            >>> def lopsided(attributes, t0, d, h):
            ...     return hyperbolic(attributes, t0, d, h) + attributes.own["tilt"] * h
            >>> Extended.of(lopsided, {"tilt": -1e-4}, {"tilt": 1e-4}).names
            ('tilt',)
        """
        vector = isinstance(lower, np.ndarray | jax.Array) and lower.ndim == 1
        (lows, form), (highs, other) = (
            jax.tree.flatten_with_path(list(ends) if vector else ends) for ends in (lower, upper)
        )
        if len({form, other}) > 1 or not lows or any(np.ndim(value) for _, value in lows + highs):
            raise InputError("Extended.of: lower and upper must be two vectors, or two like pytrees of numbers.")
        names = tuple(
            re.sub(r"\W", "_", jax.tree_util.keystr(path, simple=True, separator="_")) or "0" for path, _ in lows
        )
        least, most = (tuple(float(value) for _, value in ends) for ends in (lows, highs))
        if not (np.isfinite([least, most]).all() and np.less_equal(least, most).all()):
            raise InputError(f"Extended.of: each range must be finite, with lower <= upper; got {least} and {most}.")
        if not 1 <= trials ** len(names) <= MOST_TRIALS or len({name.lower() for name in names}) < len(names):
            raise InputError(
                f"Extended.of: the parameters {', '.join(names)} need distinct names, and from 1 to {MOST_TRIALS:,} "
                f"combinations of trials; with trials={trials} they have {trials ** len(names):,}."
            )
        return cls(function, names, least, most, trials, None if vector else form)

    def named(self, values: RealTree) -> dict[str, RealTree]:
        """The parameters' values by name.

        Returns:
            What ``Attributes.own`` holds.
        """
        return dict(zip(self.names, values, strict=True))

    @property
    def neutral(self) -> dict[str, Real]:
        """The values nearest to zero. They stand in for any that some attributes lack."""
        return self.named(np.clip(0, self.lower, self.upper).astype(np.float32))

    @property
    def grid(self) -> dict[str, np.ndarray]:
        """(trials,) arrays: every combination of the trial values."""
        axes = np.linspace(self.lower, self.upper, self.trials, dtype=np.float32).T
        return self.named(np.array(list(itertools.product(*axes))).T)

    def __call__(self, attributes: Attributes, t0: Real, displacement: RealTree, half_offset: RealTree) -> jax.Array:
        """Evaluate the function.

        Returns:
            Traveltimes, s, in the broadcast shape of the arguments.
        """
        given = self.neutral | (attributes.own or {})
        values = [given[name] for name in self.names]
        own = jnp.stack(jnp.broadcast_arrays(*values)) if self.form is None else jax.tree.unflatten(self.form, values)
        return self.function(replace(attributes, own=own), t0, displacement, half_offset)


anelliptic = Extended.of(nonhyperbolic, {"eta": -0.1}, {"eta": 0.4})
"""The default operator with anellipticity, for offsets longer than the depth. V_NMO is that of a short spread."""


def extension_of(operator: Operator) -> Extended | None:
    """The operator, or the one that it is the diffraction form of, if that has parameters of its own."""
    operator = operator.operator if isinstance(operator, Diffraction) else operator
    return operator if isinstance(operator, Extended) else None


def is_built_in(operator: Operator) -> bool:
    """Whether it is one of jaxcrs's CRS operators, which are even in the offset and finite everywhere."""
    operator = operator.operator if isinstance(operator, Diffraction) else operator
    return isinstance(operator, FourthOrder) or operator in (hyperbolic, nonhyperbolic, anelliptic)


def is_even(operator: Operator, axes: int) -> bool:
    """Whether an operator is known to give the same time if source and receiver change places."""
    if is_built_in(operator):
        return True
    with jax.ensure_compile_time_eval():  # any dipping, curved event will tell
        along = Vector(0.8, 0.6) if axes == 2 else 1.0
        own = extended.named(extended.upper) if (extended := extension_of(operator)) else None
        event = Attributes(along * 2e-4, isotropic(jnp.array(3e-7), axes), isotropic(jnp.array(1e-6), axes), own)
        ahead, behind = (operator(event, jnp.ones(()), along * 70.0, along * h) for h in (500.0, -500.0))
        return not isinstance(ahead, jax.core.Tracer) and bool(jnp.allclose(ahead, behind))
