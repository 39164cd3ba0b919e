"""Skipping work whose result is known to be zero, in arrays of static shape."""

from collections.abc import Callable
from typing import Any

import jax


@jax.custom_batching.custom_vmap
def _anywhere(flags: jax.Array) -> jax.Array:
    """Whether any flag is set. Under ``vmap`` it is one answer for the whole batch, so a branch stays a branch."""
    return flags.any()


@_anywhere.def_vmap
def _anywhere_in_batch(size: int, batched: Any, flags: jax.Array) -> tuple[jax.Array, bool]:
    return _anywhere(flags), False


def if_any(needed: jax.Array, function: Callable[[], Any], otherwise: Any) -> Any:
    """``function()`` if any of ``needed`` is true, and else ``otherwise``, which it would then have returned."""
    return jax.lax.cond(_anywhere(needed), function, lambda: otherwise)


def sum_needed(function: Callable[[Any], jax.Array], parts: Any, needed: jax.Array, zero: jax.Array) -> jax.Array:
    """Sum ``function`` over the first axis of ``parts``. Parts that are not ``needed`` must give zero."""

    @jax.checkpoint
    def add(total: jax.Array, row: tuple[Any, jax.Array]) -> tuple[jax.Array, None]:
        return if_any(row[1], lambda: total + function(row[0]), total), None

    return jax.lax.scan(add, zero, (parts, needed))[0]
