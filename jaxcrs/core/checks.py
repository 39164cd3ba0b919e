"""Refusing a wrong call of a public function with its cause, before JAX fails somewhere inside it.

beartype holds each argument to its annotation. The axes that jaxtyping names there have the sizes of the call's gathers
or section. Types and shapes are always checked, and values only if they are not traced.
"""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import is_dataclass
from functools import wraps
from numbers import Integral, Number
from types import UnionType
from typing import Any, ParamSpec, TypeVar, Union, cast, get_args, get_origin

import jax
import numpy as np
from beartype.door import is_bearable
from jaxtyping import Shaped, jaxtyped

from jaxcrs.core.gathers import Gathers, Points, Region, Section
from jaxcrs.core.mistakes import CONVERSIONS, check_dimensions, check_units, known_value
from jaxcrs.core.shapes import Array, BinNumbers, EventTree, Real, RealTree, SampleTree
from jaxcrs.errors import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Shape = tuple[int, ...]

# As in NumPy, an array may stand for a number, and anything for a truth value. Regions have a message of their own.
LENIENT: dict[object, object] = {float: Real, int: Integral, bool: object, Region: object}
# Any pytree of arrays may be an operator's attributes, but these are more likely to be in the wrong place.
NOT_ATTRIBUTES = ("Events", "Picks", "Gathers", "Section", "Aperture", "SearchSpace", "Strategy")
WANTED = {
    "aperture": "an Aperture",
    "attributes": "the operator's attributes",
    "operator": "a traveltime operator, such as jaxcrs.nonhyperbolic or jaxcrs.FourthOrder(v0)",
}


def _a(name: str) -> str:
    return f"{'an' if name[0] in 'AEIOUaeiou' else 'a'} {name}"


def _shapes(tree: object) -> list[Shape]:
    arrays = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, list) and all(map(np.isscalar, node)))
    return [np.shape(array) for array in arrays]


def bins_of(traces: Gathers | Section) -> Shape:
    """The number of bins along each bin axis, once the arrays have been found to agree with one another."""
    name, inner = ("gathers", ("fold", "samples")) if isinstance(traces, Gathers) else ("section", ("samples",))
    shape, axes = np.shape(traces.samples), len(traces.spacing)
    if len(shape) != axes + len(inner):
        fix = "For a batch, use jax.vmap." if len(shape) > axes + len(inner) else "Give an array of that form."
        names = ", ".join([*["bins"] * axes, *inner])
        raise InputError(f"{name}.samples has shape {shape}, and must be ({names}). {fix}")
    if shape[-1] not in (traces.time.count, 0):  # a job plans with gathers that hold only their geometry
        raise InputError(
            f"{name}.samples has {shape[-1]} samples a trace, and {name}.time has {traces.time.count}. "
            "If you cut or resample the traces, replace the time axis too."
        )
    if isinstance(traces, Gathers):
        for part in ("displacement", "half_offset", "live", "onset"):
            if other := {*_shapes(getattr(traces, part))} - {shape[:-1]}:
                raise InputError(
                    f"gathers.samples has shape {shape}, and gathers.{part} has {other.pop()}. "
                    "Cut all the arrays alike: jax.tree.map(lambda array: array[bins], gathers)."
                )
    return shape[:axes]


def region_shape(region: object, bins: Shape) -> Shape:
    """The shape of a region, which is refused unless it is a block of these bins."""
    if region is None:
        return bins
    example = tuple(range(size) for size in bins)
    if not (isinstance(region, tuple) and len(region) == len(bins) and all(isinstance(r, range) for r in region)):
        raise InputError(f"region must be a tuple with a range for each bin axis, such as {example}; got {region}.")
    if not all(axis and 0 <= axis[0] <= axis[-1] < size for axis, size in zip(region, bins, strict=True)):
        raise InputError(f"region {region} is empty or leaves the bins, which are {example}.")
    return tuple(map(len, region))


def check_bins(name: str, numbers: BinNumbers, bins: Shape) -> None:
    """Refuse bin numbers that are not whole, or are known to lie outside a grid of this shape."""
    known, count = known_value(numbers), int(np.prod(bins))
    kind = (jax.numpy.asarray(numbers) if known is None else known).dtype
    if not np.issubdtype(kind, np.integer):
        raise InputError(f"{name} must hold whole bin numbers, and it is {kind}. Round positions to their bins.")
    if known is not None and (wrong := known[(known < 0) | (known >= count)]).size:
        raise InputError(f"{name} holds bin {wrong[0]}, and the bins are numbered from 0 to {count - 1}.")


def check_points(at: Points | None, attributes: RealTree, bins: Shape, samples: int) -> None:
    """Refuse points outside the grid, and attributes that do not broadcast against the points."""
    if at is not None:
        check_bins("at.bin", at.bin, bins)
    points, values = [(*bins, samples)] if at is None else _shapes(at), _shapes(attributes)
    try:
        np.broadcast_shapes(*points, *values)
    except ValueError:
        where = f"every sample, {points[0]}" if at is None else f"at.bin and at.t0, of shapes {points}"
        raise InputError(
            f"attributes of shapes {sorted(set(values))} do not broadcast against {where}. "
            "Give one value for each point, and name the points with at=jaxcrs.Points(bin, t0)."
        ) from None


def _fits(value: object, hint: object, sizes: Mapping[str, Shape]) -> bool:
    """Whether a value is what an annotation says, where its axes have these sizes."""
    with jaxtyped("context"):
        for axis, shape in sizes.items():
            # The first use of a name sets its size.
            isinstance(np.broadcast_to(0, shape), cast(Any, Shaped)[np.ndarray, axis])
        if "jaxtyping" in str(hint):
            return any(is_bearable(one, cast(Any, hint)) for one in (value, *_as_array(value)))
        choices = get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)
        return any(is_bearable(value, cast(Any, LENIENT.get(choice, choice))) for choice in choices)


def _as_array(value: object) -> list[np.ndarray]:
    """Floats of a value's shape, if it is an array or a list of numbers. As in NumPy, any of those will do."""
    listed = isinstance(value, list | tuple | range) and all(isinstance(one, Number) for one in value)
    return [np.broadcast_to(0.0, np.shape(cast(Any, value)))] if listed or isinstance(value, Array | Number) else []


def _check_types(given: Mapping[str, object], hints: Mapping[str, object]) -> None:
    for name, value in given.items():
        kind = type(value).__name__
        misplaced = inspect.isclass(value) or (name == "attributes" and kind in NOT_ATTRIBUTES)
        if misplaced or not _fits(value, hints[name], {}):
            first = (get_args(hints[name]) or [hints[name]])[0]
            wanted = WANTED.get(name) or (
                _a(_brief(first)) if is_dataclass(first) else f"of type {_brief(hints[name])}"
            )
            homes = [key for key, hint in hints.items() if type(value) in (hint, *get_args(hint))]
            order = f"The arguments are, in order: {', '.join(hints)}."
            fix = CONVERSIONS.get((kind, name)) or (f"Pass it as {homes[0]}=... {order}" if homes and value else order)
            raise InputError(f"{name} must be {wanted}, and it is {_a(kind)}. {fix}")


def _axes(hint: object) -> list[str]:
    """The names of the axes of the first array in an annotation."""
    return re.findall(r"\w+", "".join(re.findall(r"'([^']*)'\]", str(hint))[:1]))


def _brief(hint: object) -> str:
    """An annotation in a few words."""
    if "jaxtyping" in str(hint):
        return f"array ({', '.join(_axes(hint))})" if _axes(hint) else "number or array"
    return getattr(hint, "__name__", None) or str(hint)


def _check_shapes(given: Mapping[str, Any], hints: Mapping[str, object], traces: Gathers | Section) -> None:
    bins, events = bins_of(traces), given.get("events")
    own = np.shape(given["bins"]) if "bins" in given else region_shape(given.get("region"), bins)
    if "bins" in given:
        check_bins("bins", given["bins"], bins)
    if events is not None and np.ndim(events.weight) != len(bins) + 2 and np.shape(events.weight) != (1,):
        raise InputError(
            f"events.weight has shape {np.shape(events.weight)}, and must be (events, *bins, samples), "
            f"such as {(1, *own, traces.time.count)}. For a batch, use jax.vmap."
        )
    sizes = {"samples": (traces.time.count,), "fold": np.shape(traces.samples)[-2:-1]}
    sizes["events"] = (1,) if events is None else np.shape(events.weight)[:1]
    for name, value in given.items():
        hint = {"events": EventTree, "attributes": SampleTree}.get(name, hints[name])
        if name == "attributes" and "at" in hints:
            check_points(given.get("at"), value, bins, traces.time.count)
        elif "bins" in (axes := _axes(hint)) and {*axes} <= {*sizes, "bins"}:
            # Some arrays belong to the bins that were chosen, and others to all the bins.
            for array in [np.broadcast_to(0.0, shape) for shape in _shapes(value)]:
                if not any(_fits(array, hint, sizes | {"*bins": some}) for some in (own, bins)):
                    wanted = sum(((sizes | {"bins": own})[axis] for axis in axes), ())
                    raise InputError(
                        f"{name} has shape {np.shape(array)}, which does not broadcast to ({', '.join(axes)}) = "
                        f"{wanted}. Give values for these traces' bins and samples. For a batch, use jax.vmap."
                    )


def checked(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Check a function's arguments at each call, unless its name is private."""
    if function.__name__.startswith("_"):
        return function
    signature = inspect.signature(function)
    hints = {
        name: object if one.annotation is one.empty else one.annotation
        for name, one in signature.parameters.items()
        if name != "cls"
    }

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        given = signature.bind(*arguments, **keywords).arguments
        given.pop("cls", None)
        try:
            _check_types(given, hints)
            if isinstance(traces := given.get("gathers", given.get("section")), Gathers | Section):
                _check_shapes(given, hints, traces)
                check_dimensions(given, len(traces.spacing) == 2)
                check_units(given, traces)
        except InputError as error:
            raise InputError(f"{function.__qualname__}: {error}") from None
        return function(*arguments, **keywords)

    return call
