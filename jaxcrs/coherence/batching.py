"""Looping over points, in tiles that suit the device."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jax.flatten_util import ravel_pytree

from jaxcrs.core.loops import when
from jaxcrs.core.pytrees import take

BYTES_PER_TILE_ELEMENT = 512  # device memory allowed for each element, with its temporaries; an empirical margin
_barrier = jax.jit(jax.lax.optimization_barrier)


@cache
def tile_elements() -> int:
    """How many array elements to work on at once.

    A CPU is fastest on one point at a time, which stays in cache. An accelerator wants as many as its memory holds.
    """
    device = jax.local_devices()[0]
    if device.platform == "cpu":
        return 0
    return int((device.memory_stats() or {}).get("bytes_limit", 8 << 30)) // BYTES_PER_TILE_ELEMENT


def stored(arrays: Any) -> Any:
    """The same pytree, which a CPU is to work out once and keep in memory.

    XLA otherwise repeats an array's formula inside each loop that uses it. That takes long to compile, and in a loop of
    indexed reads it is done one number at a time.
    """
    if tile_elements():
        return arrays
    # The extra axis keeps XLA from writing a result over its input, which it does one number at a time too.
    wider = jax.tree.map(lambda leaf: jax.lax.expand_dims(leaf, [0]), arrays)
    # On a CPU it drops a barrier before it fuses loops, but it cannot fuse across a call.
    with set_xla_metadata(inlineable="false"):
        kept = _barrier(wider)
    return jax.tree.map(lambda leaf: jax.lax.squeeze(leaf, [0]), kept)


def reshaped(array: Any, *shape: int) -> jax.Array:
    """``array.reshape(shape)``, :func:`stored` on both sides, as a loop that reshapes must divide at every index."""
    return stored(stored(array).reshape(shape))


def map_points(function: Callable[..., Any], arguments: tuple[Any, ...], shape: tuple[int, ...], size: int) -> Any:
    """Apply ``function`` at every index of the leading ``shape`` of some pytrees.

    ``size`` is roughly how many array elements one call works on. It sets how many calls are batched together.
    """
    count = math.prod(shape)
    flat = jax.tree.map(lambda leaf: jnp.reshape(leaf, (count, *leaf.shape[len(shape) :])), arguments)
    batch = min(tile_elements() // size, count)
    results = jax.lax.map(lambda one: function(*one), flat, batch_size=batch if batch > 1 else None)
    return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), results)


def map_where(function: Callable[..., Any], arguments: tuple[Any, ...], where: Any, like: Any, size: int) -> Any:
    """:func:`map_points` over the shape of ``where``. Points outside it cost next to nothing, and give zeros.

    The arrays of ``arguments`` have that shape, and ``like`` is a pytree of floats like the result at one point.

    The last axis is taken to be time, and changes slowest. Nodes of one time in neighbouring columns read mostly the
    same samples, which are then still in cache.
    """
    flat, (row, unravel) = jax.tree.map(jnp.ravel, arguments), ravel_pytree(like)

    def one(point: jax.Array, wanted: jax.Array) -> jax.Array:
        def work() -> jax.Array:
            return ravel_pytree(function(*take(flat, point)))[0]

        return when(wanted, work, jnp.zeros(row.shape, row.dtype))

    points = np.arange(where.size, dtype=np.uint32).reshape(where.shape).T
    rows = map_points(one, (points, where.T), points.shape, size).T.reshape(len(row), -1)
    return jax.tree.map(lambda leaf: leaf.reshape(where.shape + leaf.shape[1:]), jax.vmap(unravel, 1)(rows))
