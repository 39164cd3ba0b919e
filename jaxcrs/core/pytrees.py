"""Indexing, selecting and broadcasting all the arrays of a pytree at once."""

from typing import Any

import jax
import jax.numpy as jnp


def take(tree: Any, index: Any) -> Any:
    """Index every array of a pytree."""
    return jax.tree.map(lambda leaf: leaf[index], tree)


def choose(condition: Any, if_true: Any, if_false: Any) -> Any:
    """``jnp.where`` on two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def broadcast(tree: Any) -> tuple[Any, tuple[int, ...]]:
    """A pytree with all its arrays broadcast to one shape, and that shape."""
    shape = jnp.broadcast_shapes(*(jnp.shape(leaf) for leaf in jax.tree.leaves(tree)))
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape), tree), shape
