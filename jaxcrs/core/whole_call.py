"""A whole kernel as one JAX operation, so that it can say how a user's ``vmap`` is to be run.

A kernel's batches already fill the device, and on a CPU its branches skip most of the work. JAX's own rule for a batch
of lines would multiply the first and lose the second. Here each line is a point of :func:`map_points` instead. The
derivative and the adjoint are such operations too, so this holds in any order of ``vmap`` and ``grad``.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import compress
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir
from jax.sharding import PartitionSpec

from jaxcrs.core.batching import is_real, map_points
from jaxcrs.core.programs import Traced, of_some, outline, separated

_call = Primitive("whole_call")
_call.multiple_results = True


def whole_call(function: Callable[..., Any], *arguments: Any, derivative: bool = False) -> Any:
    """``function(*arguments)``, for pytrees of arrays. A ``derivative`` is the linear part of another such call."""
    traced = Traced.of(function, *jax.tree.map(outline, arguments))
    arrays = _varying_alike([*traced.shared, *jax.tree.leaves(arguments)])
    program = jax.make_jaxpr(traced.run)(*map(outline, arrays))
    return jax.tree.unflatten(traced.layout, _call.bind(*arrays, program=program, derivative=derivative))


def _varying_alike(arrays: list[Any]) -> list[Any]:
    """Inside ``shard_map``, the arrays marked as differing along every mesh axis that any of them does.

    The results are marked likewise, so the kernel itself is traced as if there were one device.
    """
    own = [jax.typeof(array).manual_axis_type.varying for array in arrays]
    missing = [tuple(frozenset().union(*own) - axes) for axes in own]
    return [jax.lax.pcast(one, axes, to="varying") if axes else one for one, axes in zip(arrays, missing, strict=True)]


def _run(*arrays: Any, program: Any, derivative: bool) -> Any:
    return jaxpr_as_fun(program)(*arrays)


def _result_types(*types: Any, program: Any, derivative: bool) -> Any:
    if not types or not types[0].manual_axis_type.varying:
        return program.out_avals, program.effects
    place = {"manual_axis_type": types[0].manual_axis_type, "sharding": types[0].sharding.update(spec=PartitionSpec())}
    return [result.update(**place) for result in program.out_avals], program.effects


def _lowered(context: Any, *arrays: Any, program: Any, derivative: bool) -> Any:
    inner = context.replace(avals_in=program.in_avals, avals_out=program.out_avals)
    return mlir.lower_fun(jaxpr_as_fun(program), multiple_results=True)(inner, *arrays)


def _over_lines(arrays: Sequence[Any], axes: Sequence[int | None], *, program: Any, derivative: bool) -> Any:
    """The batching rule. Work that all lines share, such as the splines in a sweep of apertures, is done once."""
    once, each, varies = separated(program, [axis is not None for axis in axes])
    lines = tuple(jnp.moveaxis(one, axis, 0) for one, axis in zip(arrays, axes, strict=True) if axis is not None)
    common = whole_call(
        once, *(one for one, axis in zip(arrays, axes, strict=True) if axis is None), derivative=derivative
    )
    fixed, shared = common[: varies.count(False)], common[varies.count(False) :]

    def loop(shared: Sequence[Any], lines: tuple[Any, ...]) -> Any:
        return map_points(partial(each, *shared), lines, lines[0].shape[:1])

    run, mesh = partial(whole_call, loop, derivative=derivative), jax.typeof(lines[0]).sharding.mesh
    if mesh.size > 1 and not mesh.manual_axes and len(lines[0]) % mesh.size == 0:  # each device takes its share
        split = PartitionSpec(mesh.axis_names)
        run = jax.shard_map(run, mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split)
    results = {False: iter(fixed), True: iter(run(shared, lines))}
    return [next(results[differs]) for differs in varies], [0 if differs else None for differs in varies]


def _linearised(arrays: Sequence[Any], changes: Sequence[Any], *, program: Any, derivative: bool) -> Any:
    """The rule for derivatives: one call gives the results and what their derivative needs, and another applies it."""
    varied = [not isinstance(change, ad.Zero) for change in changes]

    def forwards(*given: Any) -> Any:
        return jax.linearize(of_some(jaxpr_as_fun(program), given, varied), *compress(given, varied))

    def applied(linear: Callable[..., Any], *some: Any) -> Any:
        return [change if is_real(change) else None for change in linear(*some)]

    results, linear = whole_call(forwards, *arrays)
    changed = whole_call(applied, linear, *compress(changes, varied), derivative=True)
    return results, [
        ad.Zero(jax.typeof(result).to_tangent_aval()) if change is None else change
        for result, change in zip(results, changed, strict=True)
    ]


def _adjoint(weights: Sequence[Any], *arrays: Any, program: Any, derivative: bool) -> Any:
    """The rule for transposing. Only the results that have ``weights`` need be linear."""
    linear, used = [ad.is_undefined_primal(one) for one in arrays], [not isinstance(one, ad.Zero) for one in weights]
    inputs = [outline(one.aval) for one in compress(arrays, linear)]

    def backwards(known: Sequence[Any], given: list[Any]) -> Any:
        def function(*some: Any) -> list[Any]:
            return [*compress(of_some(jaxpr_as_fun(program), known, linear)(*some), used)]

        transposed = jax.linear_transpose(function, *inputs)
        if derivative:
            return transposed(given)
        # Once a kernel has proved to be linear it is its own derivative, whose loops are planned for reverse mode.
        jax.eval_shape(transposed, given)
        return jax.vjp(function, *map(jnp.zeros_like, inputs))[1](given)

    known = [None if is_linear else one for one, is_linear in zip(arrays, linear, strict=True)]
    found = iter(whole_call(backwards, known, [*compress(weights, used)], derivative=True))
    return [next(found) if is_linear else None for is_linear in linear]


_call.def_impl(_run)
_call.def_effectful_abstract_eval(_result_types)
mlir.register_lowering(_call, _lowered)
batching.primitive_batchers[_call] = _over_lines
ad.primitive_jvps[_call] = _linearised
ad.primitive_transposes[_call] = _adjoint
