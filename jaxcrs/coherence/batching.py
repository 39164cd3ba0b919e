"""Looping over points, in tiles that suit the device."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp

BYTES_PER_TILE_ELEMENT = 512  # device memory allowed for each element, with its temporaries; an empirical margin


@cache
def tile_elements() -> int:
    """How many array elements to work on at once.

    A CPU is fastest on one point at a time, which stays in cache. An accelerator wants as many as its memory holds.
    """
    device = jax.local_devices()[0]
    if device.platform == "cpu":
        return 0
    return int((device.memory_stats() or {}).get("bytes_limit", 8 << 30)) // BYTES_PER_TILE_ELEMENT


def map_points(function: Callable[..., Any], arguments: tuple[Any, ...], shape: tuple[int, ...], size: int) -> Any:
    """Apply ``function`` at every index of the leading ``shape`` of some pytrees.

    ``size`` is roughly how many array elements one call works on. It sets how many calls are batched together.
    """
    count = math.prod(shape)
    flat = jax.tree.map(lambda leaf: jnp.reshape(leaf, (count, *leaf.shape[len(shape) :])), arguments)
    batch = min(tile_elements() // size, count)
    results = jax.lax.map(lambda one: function(*one), flat, batch_size=batch if batch > 1 else None)
    return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), results)
