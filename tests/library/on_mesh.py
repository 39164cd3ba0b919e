"""A batch of lines on two devices. It is a script, as their number must be set before JAX starts."""

import sys
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import optax
from calls import APERTURE, AT, CALLS, GATHERS, PLANE
from jax.sharding import AxisType

import jaxcrs

BATCH = jnp.stack([GATHERS.samples, GATHERS.samples[::-1]])


def ways(call):
    """Each way to shard a batch: its name, the jitted function and its argument."""
    explicit, auto = (jax.make_mesh((2,), ("b",), (kind,)) for kind in (AxisType.Explicit, AxisType.Auto))
    work = jax.vmap(lambda samples: call(replace(GATHERS, samples=samples), PLANE))
    by_hand = jax.shard_map(work, mesh=explicit, in_specs=jax.P("b"), out_specs=jax.P("b"))
    for name, way, mesh in (("shard_map", by_hand, explicit), ("explicit", work, explicit), ("auto", work, auto)):
        yield name, jax.jit(way), jax.device_put(BATCH, jax.NamedSharding(mesh, jax.P("b")))


def adam(gathers, attributes):
    return jaxcrs.refine(gathers, attributes, APERTURE, at=AT, optimizer=optax.adam(0.1)).attributes.slope


def gradient(gathers, attributes):
    return jax.grad(lambda g: (CALLS["stack"](g, attributes) ** 2).sum())(gathers).samples


def shapes():
    for kernel, call in CALLS.items():
        for name, way, batch in ways(call):
            print(kernel, name, flush=True)
            assert way.eval_shape(batch).shape[0] == 2


def values(call):
    """Each device must follow its own gradient, and not their sum, and must not work on the other's line."""
    alone = np.stack([call(replace(GATHERS, samples=samples), PLANE) for samples in BATCH])
    for name, way, batch in ways(call):
        for mesh in (None, batch.sharding.mesh):
            print(name, mesh, flush=True)
            with jax.set_mesh(mesh):
                program = way.lower(batch).compile()
                np.testing.assert_allclose(program(batch), alone, rtol=1e-3, atol=1e-5 * np.abs(alone).max())
            assert "all-gather" not in program.as_text()
    # One line may lie on a mesh too.
    for _, _, batch in ways(call):
        spread = jax.device_put(BATCH[0], batch.sharding)
        found = jax.jit(call)(replace(GATHERS, samples=spread), PLANE)
        np.testing.assert_allclose(found, alone[0], rtol=1e-3, atol=1e-5 * np.abs(alone).max())


if __name__ == "__main__":
    shapes() if sys.argv[1] == "shapes" else values({"adam": adam, "gradient": gradient}[sys.argv[1]])
