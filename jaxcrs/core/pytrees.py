"""Indexing, selecting and broadcasting all the arrays of a pytree at once."""

import jax
import jax.numpy as jnp

from jaxcrs.core.shapes import Index, Mask, Tree


def take(tree: Tree, index: Index) -> Tree:
    """Index every array of a pytree."""
    return jax.tree.map(lambda leaf: leaf[index], tree)


def choose(condition: Mask, if_true: Tree, if_false: Tree) -> Tree:
    """``jnp.where`` on two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def broadcast(tree: Tree) -> tuple[Tree, tuple[int, ...]]:
    """A pytree with all its arrays broadcast to one shape, and that shape."""
    shape = jnp.broadcast_shapes(*(jnp.shape(leaf) for leaf in jax.tree.leaves(tree)))
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape), tree), shape
