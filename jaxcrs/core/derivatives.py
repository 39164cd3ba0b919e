"""Saying which derivative a result has, where that of its own steps would be wrong or wasteful."""

from collections.abc import Callable
from itertools import compress
from typing import TypeVar

import jax
from jax.ad_checkpoint import checkpoint_name
from jax.custom_derivatives import SymbolicZero

from jaxcrs.core.programs import Arrays, Flat, Traced, of_some

Result = TypeVar("Result")
KEEPING_SETTLED = jax.checkpoint_policies.save_only_these_names("settled")


def settled(search: Callable[[], Result]) -> Result:
    """The small result of a long search. It has no derivative, and reverse mode does not search again."""
    traced = Traced.of(search)
    found = traced.run(*jax.lax.stop_gradient(traced.shared))
    result: Result = jax.tree.unflatten(traced.layout, [checkpoint_name(array, "settled") for array in found])
    return result


def varying_only(function: Flat, arrays: Arrays, changes: Arrays) -> tuple[Arrays, Arrays]:
    """``jax.jvp`` in those arguments whose changes are not known to be zero."""
    varied = [not isinstance(change, SymbolicZero) for change in changes]
    return jax.jvp(of_some(function, arrays, varied), [*compress(arrays, varied)], [*compress(changes, varied)])


def with_derivative_of(function: Callable[[], Result], values: Result) -> Result:
    """``values``, with the derivative of a function that gives them too. It is run only for that derivative."""
    traced = Traced.of(function)

    @jax.custom_jvp
    def known(leaves: Arrays, shared: Arrays) -> Arrays:
        return leaves

    def derivative(arrays: tuple[Arrays, ...], changes: tuple[Arrays, ...]) -> tuple[Arrays, Arrays]:
        return known(*arrays), varying_only(traced.run, arrays[1], changes[1])[1]

    known.defjvp(derivative, symbolic_zeros=True)
    result: Result = jax.tree.unflatten(traced.layout, known(jax.tree.leaves(values), traced.shared))
    return result
