"""Find the delay of each source and receiver by climbing the gradient of the stack's power."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from matplotlib import pyplot

import jaxcrs
from jaxcrs.synthetic import Earth, Plane, line_geometry, record

source, receiver = line_geometry(30, 16)
rng, true, shift = np.random.default_rng(0), {}, 0.0
for name, positions in {"source": source, "receiver": receiver}.items():
    stations, number = np.unique(positions, return_inverse=True)
    true[name] = rng.uniform(-0.012, 0.012, len(stations))
    true[name] -= true[name].mean()  # a delay common to all stations only moves the section
    shift += true[name][number]
survey = record(Earth(2000, (Plane(250), Plane(400))), source, receiver, samples=130, noise=0.3, shift=shift)
gathers, aperture = jaxcrs.to_gathers(survey), jaxcrs.Aperture(midpoint=100, half_offset=250)
flat = jaxcrs.Attributes(slope=0.0, normal_curvature=0.0, nip_curvature=4 / 2000**2)


def stacked(delays: dict[str, jax.Array]) -> jaxcrs.Section:
    shift = delays["source"][gathers.source] + delays["receiver"][gathers.receiver]
    return jaxcrs.stack(gathers, flat, aperture, shift=shift).section


gradient = jax.jit(jax.grad(lambda delays: -(stacked(delays).samples ** 2).sum()))
delays = none = jax.tree.map(jnp.zeros_like, true)
optimizer = optax.adam(optax.cosine_decay_schedule(0.002, 40), b1=0.5)  # steps of 2 ms at first
state = optimizer.init(delays)
for _ in range(40):
    update, state = optimizer.update(gradient(delays), state)
    delays = optax.apply_updates(delays, update)

errors = {name: float(np.std(delays[name] - true[name])) for name in true}
figure, axes = pyplot.subplots(1, 4, figsize=(12, 3.2), layout="constrained")
stacked(none).plot(axes[0], title="Before")
stacked(delays).plot(axes[1], title="After")
axes[0].images[0].set_clim(axes[1].images[0].get_clim())
for name, panel in zip(true, axes[2:], strict=True):
    print(f"{name} delays of {1e3 * true[name].std():.1f} ms RMS, found to {1e3 * errors[name]:.1f} ms")
    panel.plot(1e3 * true[name], "0.6", label="true")
    panel.plot(1e3 * (delays[name] - delays[name].mean()), ".", label="found")
    panel.set(title=f"{name.capitalize()} delays", xlabel="Station", ylabel="ms")
axes[3].legend()
figure.savefig("statics_by_gradient.png", dpi=75)
