"""Train a small network through semblance, with no labels. It maps a position and a time to the attributes there."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from matplotlib import pyplot

import jaxcrs
from jaxcrs.synthetic import Dome, Earth, line_geometry, record

earth = Earth(2000, tuple(Dome(x=300, depth=depth, radius=1200 - depth) for depth in (250, 400, 550)), gradient=0.5)
gathers = jaxcrs.to_gathers(record(earth, *line_geometry(24, 16), samples=160, noise=0.7))
aperture, (bins,), time = jaxcrs.Aperture(midpoint=50, half_offset=220), gathers.shape, gathers.time
Layers = list[tuple[jax.Array, jax.Array]]


def network(layers: Layers, at: jaxcrs.Points) -> jaxcrs.Attributes:
    values = jnp.stack(jnp.broadcast_arrays(2 * at.bin / bins - 1, 2 * at.t0 / time.end - 1), -1)
    for weights, bias in layers[:-1]:
        values = jnp.tanh(values @ weights + bias)
    dip, bend, speed = jnp.moveaxis(values @ layers[-1][0] + layers[-1][1], -1, 0)
    nip = 4 / (2300 * jnp.exp(0.1 * speed)) ** 2  # the untrained network gives flat beds at 2300 m/s
    return jaxcrs.Attributes(slope=1e-4 * dip, normal_curvature=0.3 * bend * nip, nip_curvature=nip)


rng, optimizer = np.random.default_rng(0), optax.adam(optax.cosine_decay_schedule(0.02, 300))
sizes = [(2, 16, 1.0), (16, 16, 0.25), (16, 3, 0.0)]  # inputs, outputs and the scale of the first weights
layers = untrained = [(jnp.float32(scale * rng.normal(size=(n, m))), jnp.zeros(m)) for n, m, scale in sizes]


@jax.jit
def step(layers: Layers, state: optax.OptState, at: jaxcrs.Points) -> tuple[Layers, optax.OptState]:
    # Squaring lets the events outweigh the noise between them.
    gradient = jax.grad(lambda own: -(jaxcrs.semblance(gathers, network(own, at), aperture, at=at) ** 2).mean())(layers)
    update, state = optimizer.update(gradient, state)
    return optax.apply_updates(layers, update), state


state = optimizer.init(layers)
for _ in range(300):
    layers, state = step(layers, state, jaxcrs.Points(rng.integers(bins, size=128), rng.uniform(0.15, time.end, 128)))

inner, errors = np.arange(8, bins - 8), []
for dome in earth.events:
    t0, true = earth.attributes(dome, inner * gathers.spacing[0])
    found, true = (jaxcrs.to_wavefield(one, t0, earth.v0) for one in (network(layers, jaxcrs.Points(inner, t0)), true))
    errors.append((np.degrees(found.angle - true.angle), 100 * (found.v_nmo / true.v_nmo - 1)))
angle_error, velocity_error = np.sqrt(np.mean(np.square(errors), (0, 2)))
print(f"RMS errors on the reflectors: {angle_error:.2f} degrees in angle, {velocity_error:.1f}% in NMO velocity")

before, after = (network(one, jaxcrs.Points.everywhere(gathers)) for one in (untrained, layers))
wavefield = jaxcrs.to_wavefield(after, time.values, earth.v0)
figure, axes = pyplot.subplots(1, 4, figsize=(12, 3.2), sharey=True, layout="constrained")
jaxcrs.stack(gathers, before, aperture).section.plot(axes[0], title="Stack, untrained")
jaxcrs.stack(gathers, after, aperture).section.plot(axes[1], title="Stack, trained")
axes[0].images[0].set_clim(axes[1].images[0].get_clim())
jaxcrs.Section(np.degrees(wavefield.angle), time, gathers.spacing).plot(
    axes[2], title="Angle (degrees)", style="signed"
)
jaxcrs.Section(wavefield.v_nmo, time, gathers.spacing).plot(axes[3], title="NMO velocity (m/s)", style="range")
figure.savefig("train_network.png", dpi=75)
