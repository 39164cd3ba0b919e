"""A whole kernel as one JAX operation, so that it can say how a user's ``vmap`` is to be run.

A kernel's batches already fill the device, and on a CPU its branches skip most of the work. JAX's own rule for a batch
of lines would multiply the first and lose the second. Here each line is a point of :func:`map_points` instead. The
derivative and the adjoint are such operations too, so this holds in any order of ``vmap`` and ``grad``.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import compress

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec

from jaxcrs.core.batching import is_real, map_points
from jaxcrs.core.programs import Arrays, Flat, Traced, of_some, outline, separated
from jaxcrs.core.shapes import RealTree, Tree

NO_MESH = AbstractMesh((), ())  # a kernel is traced as if there were one device
WHOLE = PartitionSpec()  # the same on every device


class _WholeCall(Primitive):
    multiple_results = True

    def is_high(self, *types: object, **parameters: object) -> bool:
        """JAX need not simplify the program before it is lowered, as that traces it again."""
        return False


_call = _WholeCall("whole_call")


def whole_call(function: Callable[..., Tree], *arguments: object, derivative: bool = False) -> Tree:
    """``function(*arguments)``, for pytrees of arrays. A ``derivative`` is the linear part of another such call."""
    with jax.sharding.use_abstract_mesh(NO_MESH):
        traced = Traced.of(function, *jax.tree.map(outline, arguments))
        program = jax.make_jaxpr(traced.run)(*map(outline, [*traced.shared, *jax.tree.leaves(arguments)]))
    arrays = _placed_alike([*traced.shared, *jax.tree.leaves(arguments)])
    return jax.tree.unflatten(traced.layout, _call.bind(*arrays, program=program, derivative=derivative))


def _placed_alike(arrays: Arrays) -> Arrays:
    """The arrays as the results will lie on a mesh: whole on each device, but for the lines of a ``vmap``.

    In ``shard_map`` all are marked as differing along every mesh axis that any of them does.
    """
    types = [jax.typeof(array) for array in arrays]
    varying = frozenset().union(*(kind.manual_axis_type.varying for kind in types))

    def placed(array: jax.Array, kind: jax.core.ShapedArray) -> jax.Array:
        if any(kind.sharding.spec):
            array = jax.sharding.reshard(array, NamedSharding(kind.sharding.mesh, WHOLE))
        missing = tuple(varying - kind.manual_axis_type.varying)
        return jax.lax.pcast(array, missing, to="varying") if missing else array

    return [*map(placed, arrays, types)]


def _run(*arrays: jax.Array, program: ClosedJaxpr, derivative: bool) -> Arrays:
    return jaxpr_as_fun(program)(*arrays)


def _result_types(
    *types: jax.core.ShapedArray, program: ClosedJaxpr, derivative: bool
) -> tuple[Sequence[object], object]:
    """The results are whole on each device of the arguments' mesh, if they have one."""
    placed = next((kind for kind in types if not kind.sharding.mesh.empty), None)
    if placed is None:
        return program.out_avals, program.effects
    place = {"manual_axis_type": placed.manual_axis_type, "sharding": NamedSharding(placed.sharding.mesh, WHOLE)}
    return [result.update(**place) for result in program.out_avals], program.effects


def _lowered(context: mlir.LoweringRuleContext, *arrays: jax.Array, program: ClosedJaxpr, derivative: bool) -> RealTree:
    inner = context.replace(avals_in=program.in_avals, avals_out=program.out_avals)
    with jax.sharding.use_abstract_mesh(NO_MESH):
        return mlir.lower_fun(jaxpr_as_fun(program), multiple_results=True)(inner, *arrays)


def _sharing_lines(run: Flat, lines: jax.core.ShapedArray) -> Flat:
    """A function of shared arrays and of lines of this type, with each device of their mesh running its own lines.

    On a mesh of automatic axes their type does not say how they lie, and they are spread over all its devices.
    """
    mesh, axes = lines.sharding.mesh, lines.sharding.spec[0]
    if mesh.size > 1 and mesh.are_all_axes_auto and lines.shape[0] % mesh.size == 0:
        axes = mesh.axis_names
    split = PartitionSpec(axes)
    return jax.shard_map(run, mesh=mesh, in_specs=(WHOLE, split), out_specs=split) if axes else run


def _over_lines(
    arrays: Arrays, axes: Sequence[int | None], *, program: ClosedJaxpr, derivative: bool
) -> tuple[Arrays, list[int | None]]:
    """The batching rule. Work that all lines share, such as the splines in a sweep of apertures, is done once."""
    once, each, varies = separated(program, [axis is not None for axis in axes])
    lines = tuple(jnp.moveaxis(one, axis, 0) for one, axis in zip(arrays, axes, strict=True) if axis is not None)
    common = whole_call(
        once, *(one for one, axis in zip(arrays, axes, strict=True) if axis is None), derivative=derivative
    )
    fixed, shared = common[: varies.count(False)], common[varies.count(False) :]

    def loop(shared: Arrays, lines: tuple[jax.Array, ...]) -> Arrays:
        return map_points(partial(each, *shared), lines, lines[0].shape[:1])

    run = _sharing_lines(partial(whole_call, loop, derivative=derivative), jax.typeof(lines[0]))
    results = {False: iter(fixed), True: iter(run(shared, lines))}
    return [next(results[differs]) for differs in varies], [0 if differs else None for differs in varies]


def _linearised(
    arrays: Arrays, changes: Arrays, *, program: ClosedJaxpr, derivative: bool
) -> tuple[Arrays, list[object]]:
    """The rule for derivatives: one call gives the results and what their derivative needs, and another applies it."""
    varied = [not isinstance(change, ad.Zero) for change in changes]

    def forwards(*given: jax.Array) -> tuple[Arrays, Flat]:
        return jax.linearize(of_some(jaxpr_as_fun(program), given, varied), *compress(given, varied))

    def applied(linear: Flat, *some: jax.Array) -> list[jax.Array | None]:
        return [change if is_real(change) else None for change in linear(*some)]

    results, linear = whole_call(forwards, *arrays)
    changed = whole_call(applied, linear, *compress(changes, varied), derivative=True)
    return results, [
        ad.Zero(jax.typeof(result).to_tangent_aval()) if change is None else change
        for result, change in zip(results, changed, strict=True)
    ]


def _adjoint(weights: Arrays, *arrays: jax.Array, program: ClosedJaxpr, derivative: bool) -> list[jax.Array | None]:
    """The rule for transposing. Only the results that have ``weights`` need be linear."""
    linear, used = [ad.is_undefined_primal(one) for one in arrays], [not isinstance(one, ad.Zero) for one in weights]
    inputs = [outline(one.aval) for one in compress(arrays, linear)]

    def backwards(known: Arrays, given: Arrays) -> Arrays:
        def function(*some: jax.Array) -> Arrays:
            return [*compress(of_some(jaxpr_as_fun(program), known, linear)(*some), used)]

        def differentiated(*some: jax.Array) -> Arrays:
            """The same function. On the way to its derivative, its loops are planned for reverse mode."""
            return jax.jvp(function, some, some)[0]

        return jax.linear_transpose(function if derivative else differentiated, *inputs)(given)

    known = [None if is_linear else one for one, is_linear in zip(arrays, linear, strict=True)]
    found = iter(whole_call(backwards, known, [*compress(weights, used)], derivative=True))
    return [next(found) if is_linear else None for is_linear in linear]


_call.def_impl(_run)
_call.def_effectful_abstract_eval(_result_types)
mlir.register_lowering(_call, _lowered)
batching.primitive_batchers[_call] = _over_lines
ad.primitive_jvps[_call] = _linearised
ad.primitive_transposes[_call] = _adjoint
