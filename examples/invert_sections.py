"""Refine whole attribute sections in an optax loop of your own, with and without a smoothness term."""

import jax
import numpy as np
import optax
from matplotlib import pyplot

import jaxcrs
from jaxcrs.synthetic import Dome, Earth, Plane, line_geometry, record

dome = Dome(x=200, depth=330, radius=500)
earth = Earth(2000, (Plane(200, 0.1), dome))
gathers = jaxcrs.to_gathers(record(earth, *line_geometry(14, 12), samples=110, noise=0.7))
aperture, space, t0 = jaxcrs.Aperture(50, 170), jaxcrs.SearchSpace(2000, 1700, 3000), gathers.time.values
start = jaxcrs.find_events(gathers, aperture, space, strategy=jaxcrs.Strategy(steps=0)).first  # the grid's values

inversion, optimizer = jaxcrs.Inversion.around(gathers, start, aperture, bounds=space.bounds(t0)), optax.adam(0.1)
gradient = jax.jit(jax.grad(lambda x, smoothness: inversion.loss(x) + smoothness * inversion.roughness(x)))


def invert(smoothness: float) -> jaxcrs.Attributes:
    position, state = inversion.origin, optimizer.init(inversion.origin)
    for _ in range(40):
        update, state = optimizer.update(gradient(position, smoothness), state)
        position += update
    return inversion.attributes(position)


refined = jaxcrs.refine(gathers, start, aperture, bounds=space.bounds(t0), steps=8).attributes
results = {"Grid": start, "refine": refined, "Adam": invert(0.0), "Adam, smoothness 3": invert(3.0)}

bins = np.arange(8, 30)
time, true = earth.attributes(dome, bins * gathers.spacing[0])
on_dome = bins, np.rint(gathers.time.index(time)).astype(int)
figure, axes = pyplot.subplots(1, 4, figsize=(12, 3.2), sharey=True, layout="constrained")
semblances, errors = {}, {}
for (name, attributes), panel in zip(results.items(), axes, strict=True):
    coherence = jaxcrs.semblance(gathers, attributes, aperture)
    semblances[name] = float(coherence.mean())
    errors[name] = float(np.sqrt(np.mean((attributes.normal_curvature[on_dome] / true.normal_curvature - 1) ** 2)))
    print(f"{name:18} mean semblance {semblances[name]:.3f}, error of B on the dome {errors[name]:.0%}")
    ratio = np.where(coherence > 0.25, attributes.normal_curvature / attributes.nip_curvature, np.nan)
    jaxcrs.Section(ratio, gathers.time, gathers.spacing).plot(panel, title=f"B / C: {name}", style="signed")
    panel.images[0].set_clim(-1, 1)  # the plane's is 0, and the dome's 0.4
figure.savefig("invert_sections.png", dpi=75)
