"""The shapes of arrays in public signatures, in jaxtyping's notation.

``*bins`` is one axis on a line and two in a volume, ``#`` marks an axis that broadcasts, and ``...`` is any shape.
Public functions hold their arguments to these shapes: see :mod:`jaxcrs.core.checks`.
"""

from typing import TypeAlias

import jax
import numpy as np
from jaxtyping import Bool, Float, Int, PyTree

Array: TypeAlias = jax.Array | np.ndarray
Numbers: TypeAlias = jax.Array | np.ndarray | float

Real: TypeAlias = Float[Numbers, "..."]
BinNumbers: TypeAlias = Int[Array | int, "..."]
Mask: TypeAlias = Bool[Array | bool, "..."]
BinMask: TypeAlias = Bool[Array | bool, "*#bins"]
PerTrace: TypeAlias = Float[Numbers, "*#bins #fold"]
PerSample: TypeAlias = Float[Numbers, "*#bins #samples"]
PerEvent: TypeAlias = Float[Numbers, "#events *#bins #samples"]

# On a line these are arrays, and in a volume a Vector or a Matrix of arrays. A user's operator may take any pytree.
RealTree: TypeAlias = PyTree[Real]
TraceTree: TypeAlias = PyTree[PerTrace]
SampleTree: TypeAlias = PyTree[PerSample]
EventTree: TypeAlias = PyTree[PerEvent]
