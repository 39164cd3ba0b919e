"""Refusing a wrong call of a public function with its cause, before JAX fails somewhere inside it.

The annotations say what is wanted: a class, or one of the shapes of :mod:`jaxcrs.core.shapes`. Types and shapes are
always checked, and values only if they are not traced.
"""

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import is_dataclass
from functools import wraps
from types import NoneType, UnionType
from typing import Any, ParamSpec, TypeVar, Union, get_args, get_origin

import jax
import numpy as np

import jaxcrs
from jaxcrs.core.attributes import Attributes, Events
from jaxcrs.core.axes import Profile
from jaxcrs.core.gathers import Gathers, Points, Section
from jaxcrs.core.vectors import Vector
from jaxcrs.errors import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Shape = tuple[int, ...]

# No survey has bins this many wavelengths wide. A velocity that says so is in km/s, which makes it 60 to 300.
MOST_WAVELENGTHS_IN_BIN = 30
SAMPLES_IN_PERIOD = 16  # taken for a section, which does not know its frequency
# How to get what is wanted from what was given, by the names of the two.
CONVERSIONS = {
    ("Survey", "gathers"): "Bin it with jaxcrs.to_gathers.",
    ("str", "survey"): "Read it with jaxcrs.read.",
    ("ndarray", "survey"): "Make one with jaxcrs.Survey.from_arrays.",
    ("Run", "gathers"): "Give run.gathers().",
    ("Run", "events"): "Give run.events().",
    ("Run", "section"): "Give run['stack'].",
    ("Events", "attributes"): "Give events.first.",
    ("Picks", "events"): "Carry them to every sample with jaxcrs.to_events.",
    ("Attributes", "picks"): "Give all that jaxcrs.grid_search or jaxcrs.refine returns.",
    ("Picks", "attributes"): "Give picks.attributes.",
    ("Wavefield", "attributes"): "Convert it with jaxcrs.from_wavefield.",
    ("VolumeWavefield", "attributes"): "Convert it with jaxcrs.from_wavefield.",
    ("Attributes", "events"): "Give what jaxcrs.find_events returns, or use jaxcrs.stack.",
    ("Stack", "section"): "Give stack.section.",
    ("AdaptiveStack", "section"): "Give result.stack.section.",
    ("AdaptiveStack", "stack"): "Give result.stack.",
    ("AdaptiveStack", "events"): "Give result.events.",
    ("ndarray", "section"): "Wrap it: jaxcrs.Section(samples, time, spacing).",
    ("ArrayImpl", "section"): "Wrap it: jaxcrs.Section(samples, time, spacing).",
}
NOT_ATTRIBUTES = ("Events", "Picks", "Gathers", "Section", "Aperture", "SearchSpace", "Strategy")


def _choices(annotation: Any) -> tuple[Any, ...]:
    """The members of a union, or else the annotation alone."""
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def _classes(annotation: Any) -> tuple[type, ...]:
    """The classes that an annotation allows, if they are all dataclasses or None. Otherwise there are none."""
    choices = _choices(annotation)
    return choices if all(one is NoneType or is_dataclass(one) for one in choices) else ()


def _axes(annotation: Any) -> list[str]:
    """The names of the axes in a jaxtyping annotation of an array or of a pytree's arrays, if it is one."""
    for choice in _choices(annotation):
        if hasattr(choice, "leaftype"):
            return _axes(choice.leaftype)
        if hasattr(choice, "dim_str"):
            return [axis.lstrip("*#") for axis in choice.dim_str.split()]
    return []


def _a(name: str) -> str:
    return f"{'an' if name[0] in 'AEIOUaeiou' else 'a'} {name}"


def _wanted(name: str, annotation: Any, value: Any) -> str | None:
    """What an argument should have been, or None if it is of the right type."""
    if classes := _classes(annotation):
        return None if isinstance(value, classes) else _a(f"{classes[0].__name__}")
    if name == "operator" and (not callable(value) or inspect.isclass(value)):
        return "a traveltime operator, such as jaxcrs.nonhyperbolic or jaxcrs.FourthOrder(v0)"
    if name == "aperture" and not hasattr(value, "selector"):
        return "an Aperture"
    if name == "attributes" and type(value).__name__ in NOT_ATTRIBUTES:
        return "the operator's attributes"
    if _axes(annotation) and (isinstance(value, str) or (is_dataclass(value) and name != "attributes")):
        return None if isinstance(value, Vector) else "a number or an array"
    return None


def _check_types(given: Mapping[str, Any], signature: inspect.Signature) -> None:
    for name, value in given.items():
        if wanted := _wanted(name, signature.parameters[name].annotation, value):
            kind = type(value).__name__
            fits = [key for key, one in signature.parameters.items() if isinstance(value, _classes(one.annotation))]
            order = f"The arguments are, in order: {', '.join(signature.parameters)}."
            fix = CONVERSIONS.get((kind, name)) or (f"Pass it as {fits[0]}=... {order}" if fits and value else order)
            raise InputError(f"{name} must be {wanted}, and it is {_a(kind)}. {fix}")


def _shapes(tree: Any) -> list[Shape]:
    arrays = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, list) and all(map(np.isscalar, node)))
    return [np.shape(array) for array in arrays]


def _broadcasts(shape: Shape, wanted: Shape) -> bool:
    return len(shape) <= len(wanted) and all(n in (1, m) for n, m in zip(shape[::-1], wanted[::-1], strict=False))


def _known(value: Any) -> np.ndarray | None:
    """A value as an array, unless it is traced."""
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))
    return None if traced else np.asarray(value)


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


def _region_shape(region: Any, bins: Shape) -> Shape:
    if region is None:
        return bins
    example = tuple(range(size) for size in bins)
    if not (isinstance(region, tuple) and len(region) == len(bins) and all(isinstance(r, range) for r in region)):
        raise InputError(f"region must be a tuple with a range for each bin axis, such as {example}; got {region}.")
    if not all(axis and 0 <= axis[0] <= axis[-1] < size for axis, size in zip(region, bins, strict=True)):
        raise InputError(f"region {region} is empty or leaves the bins, which are {example}.")
    return tuple(map(len, region))


def check_region(region: Any, bins: Shape) -> None:
    """Refuse a region that is not a block of these bins."""
    _region_shape(region, bins)


def check_bins(name: str, numbers: Any, bins: Shape) -> None:
    """Refuse bin numbers that are not whole, or are known to lie outside a grid of this shape."""
    known, count = _known(numbers), int(np.prod(bins))
    kind = (jax.numpy.asarray(numbers) if known is None else known).dtype
    if not np.issubdtype(kind, np.integer):
        raise InputError(f"{name} must hold whole bin numbers, and it is {kind}. Round positions to their bins.")
    if known is not None and (wrong := known[(known < 0) | (known >= count)]).size:
        raise InputError(f"{name} holds bin {wrong[0]}, and the bins are numbered from 0 to {count - 1}.")


def check_points(at: Points | None, attributes: Any, bins: Shape, samples: int) -> None:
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


def _check_shapes(given: Mapping[str, Any], signature: inspect.Signature, traces: Gathers | Section) -> None:
    bins, events = bins_of(traces), given.get("events")
    own = np.shape(given["bins"]) if "bins" in given else _region_shape(given.get("region"), bins)
    if events is not None and np.ndim(events.weight) != len(bins) + 2 and np.shape(events.weight) != (1,):
        raise InputError(
            f"events.weight has shape {np.shape(events.weight)}, and must be (events, *bins, samples), "
            f"such as {(1, *own, traces.time.count)}. For a batch, use jax.vmap."
        )
    sizes = {"samples": (traces.time.count,), "fold": np.shape(traces.samples)[-2:-1]}
    sizes["events"] = (1,) if events is None else np.shape(events.weight)[:1]
    for name, value in given.items():
        axes = _axes(signature.parameters[name].annotation)
        if isinstance(value, Events):
            axes, value = ["events", "bins", "samples"], (value.attributes, value.weight)
        elif name == "attributes" and "at" in signature.parameters:
            check_points(given.get("at"), value, bins, traces.time.count)
            continue
        elif name == "attributes":
            axes = ["bins", "samples"]
        elif name == "bins":
            check_bins(name, value, bins)
        if "bins" not in axes or not {*axes} <= {*sizes, "bins"}:
            continue
        # Some arrays belong to the bins that were chosen, and others to all the bins.
        wanted = [sum(((sizes | {"bins": some})[axis] for axis in axes), ()) for some in (own, bins)]
        for shape in _shapes(value):
            if not any(_broadcasts(shape, one) for one in wanted):
                raise InputError(
                    f"{name} has shape {shape}, which does not broadcast to ({', '.join(axes)}) = {wanted[0]}. "
                    "Give values for these traces' bins and samples. For a batch, use jax.vmap."
                )


def _check_dimensions(given: Mapping[str, Any], volume: bool) -> None:
    """Refuse a line's attributes for a volume's traces, and the other way round."""
    attributes = given["events"].attributes if "events" in given else given.get("attributes")
    if isinstance(attributes, Attributes) and isinstance(attributes.slope, Vector) != volume:
        need = "a volume, whose slope is a Vector and whose curvatures are Matrix" if volume else "a line"
        raise InputError(f"The attributes are of a {'line' if volume else 'volume'}, and the traces are of {need}.")


def _velocities(given: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Every velocity among the arguments, with its name."""
    for name, value in given.items():
        if name in ("velocity", "velocities"):
            yield name, value
        elif is_dataclass(value):
            for part in ("v0", "slowest", "mute_velocity"):
                if (speed := getattr(value, part, None)) is not None:
                    yield f"{name}.{part}", speed.values if isinstance(speed, Profile) else speed
        # On the host only, since reading a JAX array would wait for its device.
        if isinstance(value, Attributes) and isinstance(value.nip_curvature, float | np.ndarray | np.floating):
            with np.errstate(divide="ignore"):
                yield "the NMO velocity of attributes", 2 / np.sqrt(np.abs(value.nip_curvature))


def _check_units(given: Mapping[str, Any], traces: Gathers | Section) -> None:
    period = traces.period if isinstance(traces, Gathers) else SAMPLES_IN_PERIOD * traces.time.step
    size = min(traces.spacing)
    for name, value in _velocities(given):
        known = _known(value)
        if known is not None and 0 < (speed := known.max(initial=0)) * period * MOST_WAVELENGTHS_IN_BIN < size:
            raise InputError(
                f"{name} is {speed:.4g}, which makes a wavelength about {speed * period:.2g} m in bins of {size:g} m. "
                "Give velocities in m/s, not km/s."
            )


def checked(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Check a function's arguments at each call, if its name is a public one."""
    if not {function.__name__, function.__qualname__.partition(".")[0]} & {*dir(jaxcrs)}:
        return function
    signature = inspect.signature(function)

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        given = signature.bind(*arguments, **keywords).arguments
        try:
            _check_types(given, signature)
            if isinstance(traces := given.get("gathers", given.get("section")), Gathers | Section):
                _check_shapes(given, signature, traces)
                _check_dimensions(given, len(traces.spacing) == 2)
                _check_units(given, traces)
        except InputError as error:
            raise InputError(f"{function.__qualname__}: {error}") from None
        return function(*arguments, **keywords)

    return call
