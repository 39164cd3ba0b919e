"""How the library's objects show themselves in a notebook: short reprs."""

import math
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

MOST_SHOWN = 4  # an array of more elements, or a longer list, is shown by its size


def _short(value: Any) -> str:
    if is_dataclass(value) and not isinstance(value, type):
        return short_repr(value)
    if hasattr(value, "shape") and hasattr(value, "dtype"):
        if math.prod(value.shape) <= MOST_SHOWN and hasattr(value, "__array__") and not hasattr(value, "_trace"):
            return " ".join(np.array2string(np.asarray(value), separator=", ").split())
        return f"{value.dtype}[{','.join(map(str, value.shape))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_short(one)}" for key, one in value.items()) + "}"
    if isinstance(value, list | tuple):
        parts = ", ".join(map(_short, value)) if len(value) <= MOST_SHOWN else f"{len(value)} items"
        return f"[{parts}]" if isinstance(value, list) else f"({parts}{',' * (len(value) == 1)})"
    return f"{value:.6g}" if isinstance(value, float) else getattr(value, "__name__", None) or repr(value)


def short_repr(item: Any) -> str:
    """A dataclass on one line, with each array as its type and shape, and without the fields that are None."""
    shown = ((field.name, getattr(item, field.name)) for field in fields(item) if field.repr)
    return f"{type(item).__name__}({', '.join(f'{name}={_short(one)}' for name, one in shown if one is not None)})"
