"""Passing settings to compiled code as values, so that they can be batched, differentiated, or changed at no cost.

An aperture or a search space sets array shapes, which must be known before compiling, and also weights and limits,
which need not be. It therefore keeps a ``bound`` of plain numbers for the shapes, and its own numbers may be traced.
"""

import copy
import inspect
from collections.abc import Callable, Iterable
from dataclasses import fields
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from jaxcrs.core.axes import Profile
from jaxcrs.core.checks import checked
from jaxcrs.core.compiling import is_array, is_traced, tuned_jit
from jaxcrs.core.device import batch_budget
from jaxcrs.core.shapes import Array
from jaxcrs.core.whole_call import whole_call
from jaxcrs.errors import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Static = tuple[jax.tree_util.PyTreeDef, tuple[object, ...], int, bool]
"""The layout of a call's settings, those of their leaves that are no arrays, the budget, and whether it is traced."""
KNOTS = 8  # a profile is padded to a multiple of this many times, so that profiles of like length share compiled code


def with_fields(setting: Result, **values: object) -> Result:
    """A copy of a frozen dataclass with other values, which are not checked."""
    changed = copy.copy(setting)
    vars(changed).update(values)
    return changed


def register_setting(kind: type, *numbers: str) -> None:
    """Make a dataclass a pytree whose leaves are the named fields. JAX may put anything there, so none is checked."""
    others = [item.name for item in fields(kind) if item.name not in numbers]

    def flatten(setting: object) -> tuple[list[tuple[jax.tree_util.GetAttrKey, object]], tuple[object, ...]]:
        leaves = [(jax.tree_util.GetAttrKey(name), getattr(setting, name)) for name in numbers]
        return leaves, tuple(getattr(setting, name) for name in others)

    def unflatten(fixed: tuple[object, ...], leaves: Iterable[object]) -> object:
        return with_fields(object.__new__(kind), **dict(zip((*numbers, *others), (*leaves, *fixed), strict=True)))

    jax.tree_util.register_pytree_with_keys(kind, flatten, unflatten)


register_setting(Profile, "times", "values")


def settle_bound(setting: Any) -> bool:
    """Fill in a new setting's ``bound``, and say whether it holds plain numbers, which can be checked.

    Plain numbers are their own bound. A setting with JAX values keeps the bound of the one that it was copied from.
    """
    arrays = [leaf for leaf in jax.tree.leaves(setting) if isinstance(leaf, jax.Array) or np.ndim(leaf)]
    if arrays and setting.bound is not None:
        return False
    if any(isinstance(leaf, jax.core.Tracer) or np.ndim(leaf) for leaf in arrays):
        kind = type(setting).__name__
        raise InputError(
            f"A traced or batched {kind} needs a bound on its size. Make the widest {kind} from plain numbers, "
            "and then put the traced values in with dataclasses.replace(widest, name=value)."
        )
    if arrays:
        vars(setting).update(vars(jax.tree.map(float, setting)))
    vars(setting)["bound"] = with_fields(setting, bound=None)
    return True


def _as_array(value: object) -> Array | Profile:
    if not isinstance(value, Profile):
        return value.astype(np.float32) if isinstance(value, jax.Array) else np.asarray(value, np.float32)
    if len(value.times) == 1:
        return _as_array(value.values[0])
    if not isinstance(value.values, tuple):
        return value
    more = -len(value.times) % KNOTS
    times = np.r_[value.times, value.times[-1] + np.arange(1, more + 1) * np.ptp(value.times)]
    values = [*value.values, *[value.values[-1]] * more]
    xp = jax.numpy if any(isinstance(one, jax.Array) for one in values) else np
    return with_fields(value, times=times.astype(np.float32), values=xp.asarray(values, np.float32))


def as_values(setting: Any) -> Any:
    """An aperture or a search space with its numbers as arrays. Anything else is returned as it is.

    Of its bound, only what a kernel needs after its search has been planned is kept.
    """
    if not hasattr(setting, "shape_bound"):
        return setting
    values = jax.tree.map(_as_array, setting, is_leaf=lambda node: isinstance(node, Profile))
    return with_fields(values, bound=setting.shape_bound())


def with_profiles(setting: Result, *names: str) -> Result:
    """A setting whose named numbers are profiles even if they are constant, so that both kinds share compiled code."""
    constant = {name: value for name in names if isinstance(value := getattr(setting, name), int | float)}
    return with_fields(setting, **{name: Profile((0.0, 1.0), (value, value)) for name, value in constant.items()})


def compiled(
    *settings: str, fuse_sums: bool = False, many_steps: bool = False
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """``jax.jit``, for a function whose named arguments are ``settings``: hashable objects, which may hold arrays.

    The numbers in apertures and search spaces are traced, and so is any array in a setting. All else is static. A
    kernel is compiled by :func:`tuned_jit`, but on a CPU only if it has ``many_steps``: the others use all its cores.
    """

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        signature = inspect.signature(function)

        def merged(fixed: Static, data: dict[str, object], arrays: list[object]) -> Result:
            leaves = [leaf if array is None else array for array, leaf in zip(arrays, fixed[1], strict=True)]
            return function(**data, **jax.tree.unflatten(fixed[0], leaves))

        def kernel(data: dict[str, object], arrays: list[object], fixed: Static) -> Result:
            return whole_call(partial(merged, fixed), data, arrays) if fixed[3] else merged(fixed, data, arrays)

        kernel.__name__ = function.__name__
        plain, tuned = jax.jit(kernel, static_argnums=2), tuned_jit(kernel, fuse_sums, many_steps, static_argnums=2)

        @wraps(function)
        def call(*arguments: object, **keywords: object) -> Result:
            data = dict(signature.bind(*arguments, **keywords).arguments)
            leaves, tree = jax.tree.flatten({name: as_values(data.pop(name)) for name in settings if name in data})
            arrays = [leaf if is_array(leaf) else None for leaf in leaves]
            # The budget is among the static values only so that a new one is traced anew.
            fixed = (
                tree,
                tuple(None if is_array(leaf) else leaf for leaf in leaves),
                batch_budget(),
                is_traced(data, arrays),
            )
            jitted = tuned if many_steps or jax.default_backend() != "cpu" else plain
            result: Result = jitted(data, arrays, fixed)
            return result

        return ahead_of_time(*settings)(call)

    return decorate


def ahead_of_time(*settings: str) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Give a function the ``lower``, ``trace`` and ``eval_shape`` of a jitted one, with its ``settings`` static.

    If the function is public, its arguments are checked too.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        function = checked(function)
        whole = jax.jit(function, static_argnames=settings)
        vars(function).update({name: getattr(whole, name) for name in ("lower", "trace", "eval_shape", "clear_cache")})
        return function

    return decorate
