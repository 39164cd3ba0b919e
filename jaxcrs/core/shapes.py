"""The shapes of arrays in public signatures, in jaxtyping's notation.

``*bins`` is one axis on a line and two in a volume, ``#`` marks an axis that broadcasts, and ``...`` is any shape.
Public functions hold their arguments to these shapes: see :mod:`jaxcrs.core.checks`.
"""

from types import EllipsisType
from typing import TypeAlias, TypeVar

import jax
import numpy as np
from jaxtyping import PyTree, Shaped

Array: TypeAlias = jax.Array | np.ndarray
Numbers: TypeAlias = jax.Array | np.ndarray | float
Scalar: TypeAlias = Shaped[Array, ""] | np.number | float | int
_Part: TypeAlias = Array | np.number | float | slice | EllipsisType | None
Index: TypeAlias = _Part | tuple[_Part, ...]
Tree = TypeVar("Tree")
"""Any pytree of arrays, where a function gives back one of the same kind."""

Real: TypeAlias = Shaped[Array, "..."] | np.number | float | int
BinNumbers: TypeAlias = Shaped[Array, "..."] | np.integer | int
Mask: TypeAlias = Shaped[Array, "..."] | np.bool_ | bool
BinMask: TypeAlias = Shaped[Array, "*#bins"] | np.bool_ | bool
PerTrace: TypeAlias = Shaped[Array, "*#bins #fold"] | Scalar
PerSample: TypeAlias = Shaped[Array, "*#bins #samples"] | Scalar
PerEvent: TypeAlias = Shaped[Array, "#events *#bins #samples"] | PerSample

# On a line these are arrays, and in a volume a Vector or a Matrix of arrays. A user's operator may take any pytree.
RealTree: TypeAlias = PyTree[Real]
TraceTree: TypeAlias = PyTree[PerTrace]
SampleTree: TypeAlias = PyTree[PerSample]
EventTree: TypeAlias = PyTree[PerEvent]
