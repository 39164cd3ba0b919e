"""Attributes as one vector, which an operator indexes or unpacks. Inside jaxcrs its elements are separate arrays."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.core.shapes import Array, Real, RealTree
from jaxcrs.core.tracing import register_setting
from jaxcrs.core.vectors import Vector
from jaxcrs.traveltime.crs import Operator

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Elements:
    values: tuple[Real, ...]

    def joined(self) -> jax.Array:
        return jnp.stack(jnp.broadcast_arrays(*self.values))


@dataclass(frozen=True)
class _OfElements:
    operator: Operator

    def __call__(self, attributes: _Elements, *place: RealTree) -> jax.Array:
        return self.operator(attributes.joined(), *place)


register_setting(_OfElements, "operator")


def _wants_vector(operator: Operator, axes: int) -> bool:
    """Whether an operator takes its array apart. If not, the array holds one attribute at several points."""
    place = Vector(1.0, 1.0) if axes == 2 else 1.0
    try:
        jax.eval_shape(operator, 1.0, 1.0, place, place)
    except (IndexError, TypeError, ValueError):
        return True
    return False


def takes_vectors(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Let a function's ``attributes`` and ``bounds`` be arrays whose first axis the operator takes apart."""
    signature = inspect.signature(function)

    def apart(vector: Array) -> _Elements:
        return _Elements(tuple(vector))

    def is_apart(node: object) -> bool:
        return isinstance(node, _Elements)

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        given = dict(signature.bind(*arguments, **keywords).arguments)
        vector = isinstance(given["attributes"], jax.Array | np.ndarray) and given["attributes"].ndim
        if not (vector and "operator" in given and _wants_vector(given["operator"], len(given["gathers"].shape))):
            return function(*arguments, **keywords)
        given |= {name: jax.tree.map(apart, given[name]) for name in ("attributes", "bounds") if name in given}
        run: Callable[..., Any] = function
        result = run(**given | {"operator": _OfElements(given["operator"])})
        return jax.tree.map(lambda node: node.joined() if is_apart(node) else node, result, is_leaf=is_apart)

    return call
