"""Traced functions as flat programs, and the memory that they work in."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import compress, filterfalse
from typing import Any, NamedTuple

import jax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var, jaxprs_in_params

from jaxcrs.core.shapes import Array

Arrays = Sequence[jax.Array]
Flat = Callable[..., Arrays]
"""A function from some arrays to a list of arrays."""


class Traced(NamedTuple):
    """A function that has been traced once.

    Attributes:
        run: takes the ``shared`` arrays and then the leaves of the arguments, and gives the leaves of the result.
        shared: the arrays that the function closes over.
        layout: the result's pytree.
    """

    run: Flat
    shared: list[jax.Array]
    layout: jax.tree_util.PyTreeDef

    @classmethod
    def of(cls, function: Callable[..., object], *arguments: object) -> "Traced":
        """Trace a function of pytrees, whose leaves are arrays or descriptions of them."""
        program, result = jax.make_jaxpr(function, return_shape=True)(*arguments)
        jaxpr, count = program.jaxpr, len(program.consts)

        def run(*arrays: jax.Array) -> Arrays:
            return jax.core.eval_jaxpr(jaxpr, arrays[:count], *arrays[count:])

        return cls(run, list(program.consts), jax.tree.structure(result))


def outline(array: Array, shape: tuple[int, ...] | None = None) -> jax.ShapeDtypeStruct:
    """The type of an array, with another ``shape`` if one is given, and with no word of the devices that hold it."""
    kind = array if isinstance(array, jax.ShapeDtypeStruct | jax.core.ShapedArray) else jax.typeof(array)
    return jax.ShapeDtypeStruct(kind.shape if shape is None else shape, kind.dtype, weak_type=kind.weak_type)


def of_some(function: Flat, arguments: Arrays, chosen: Sequence[bool]) -> Flat:
    """A function of only the ``chosen`` arguments. The others keep their values."""

    def partly(*values: jax.Array) -> Arrays:
        new = iter(values)
        return function(*(next(new) if is_new else old for old, is_new in zip(arguments, chosen, strict=True)))

    return partly


def separated(program: ClosedJaxpr, varied: Sequence[bool]) -> tuple[Flat, Flat, list[bool]]:
    """Split a program into the work that is the same whatever its ``varied`` arguments are, and the rest.

    Returns:
        A function from the other arguments to the results that do not vary, and then to what the rest of the work
        reads; a function from that and the varied arguments to the results that vary; and which results those are.
    """
    jaxpr, common, own = program.jaxpr, [], []
    changing = set(compress(jaxpr.invars, varied))

    def changes(value: object) -> bool:
        return isinstance(value, Var) and value in changing

    for step in jaxpr.eqns:
        if step.effects or any(map(changes, step.invars)):
            changing.update(step.outvars)
            own.append(step)
        else:
            common.append(step)
    fixed_results = [value for value in jaxpr.outvars if not changes(value)]
    read = [*{value: None for step in own for value in step.invars if isinstance(value, Var) and not changes(value)}]

    def part(inputs: list[Var], steps: list[JaxprEqn], results: list[Var | Literal]) -> Flat:
        cut = Jaxpr([], inputs, results, steps, jaxpr.effects, jaxpr.debug_info.with_unknown_names())
        return partial(jax.core.eval_jaxpr, cut, [])

    once = part([*jaxpr.constvars, *filterfalse(changes, jaxpr.invars)], common, fixed_results + read)
    each = part([*read, *filter(changes, jaxpr.invars)], own, [*filter(changes, jaxpr.outvars)])
    return partial(once, *program.consts), each, [*map(changes, jaxpr.outvars)]


def nbytes(*arrays: Any) -> int:
    """The size of some arrays, or of descriptions of them."""
    return sum(math.prod(array.shape) * array.dtype.itemsize for array in arrays)


def peak_bytes(jaxpr: Jaxpr) -> int:
    """The most memory that a program's own arrays take at one time, were none of its operations fused.

    A compiler keeps far fewer arrays than this, so it is a safe size to plan with.
    """
    reads = [*(step.invars for step in jaxpr.eqns), jaxpr.outvars]
    last_read = {value: number for number, values in enumerate(reads) for value in values if isinstance(value, Var)}
    freed, held, peak = [0] * len(reads), 0, 0
    for number, step in enumerate(jaxpr.eqns):
        inner = max(map(peak_bytes, jaxprs_in_params(step.params)), default=0)
        made = {value: nbytes(value.aval) for value in step.outvars if value in last_read}
        # A loop fills its results while its body works. Any other call's results are among its own arrays.
        own = inner + sum(made.values()) if step.primitive.name in ("scan", "while") else max(inner, sum(made.values()))
        peak = max(peak, held + own)
        for value, size in made.items():
            freed[last_read[value]] += size
        held += sum(made.values()) - freed[number]
    return peak
