"""Telling a CPU's compiler which arrays to keep in memory."""

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata

from jaxcrs.core.device import batch_budget
from jaxcrs.core.shapes import Array, Tree

_barrier = jax.jit(jax.lax.optimization_barrier)


def stored(arrays: Tree) -> Tree:
    """The same pytree, which a CPU is to work out once and keep in memory.

    XLA otherwise repeats an array's formula inside each loop that uses it. That takes long to compile, and in a loop of
    indexed reads it is done one number at a time. An accelerator's compiler weighs this for itself.
    """
    if batch_budget():
        return arrays
    # The extra axis keeps XLA from writing a result over its input, which it does one number at a time too.
    wider = jax.tree.map(lambda leaf: jax.lax.expand_dims(leaf, [0]), arrays)
    # On a CPU it drops a barrier before it fuses loops, but it cannot fuse across a call.
    with set_xla_metadata(inlineable="false"):
        kept = _barrier(wider)
    return jax.tree.map(lambda leaf: jax.lax.squeeze(leaf, [0]), kept)


@jax.custom_jvp
def with_stored_gradient(arrays: Tree) -> Tree:
    """The same pytree. Its gradient is :func:`stored`, though it is not itself."""
    return arrays


with_stored_gradient.defjvp(lambda arrays, changes: (arrays[0], stored(changes[0])))


def reshaped(array: Array, *shape: int) -> jax.Array:
    """``array.reshape(shape)``, :func:`stored` on both sides, as a loop that reshapes must divide at every index."""
    return stored(jnp.reshape(stored(array), shape))
