"""Sweep the aperture and the near-surface velocity with jax.vmap. Each sweep is compiled once."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib import pyplot

import jaxcrs
from jaxcrs.synthetic import Dome, Earth, line_geometry, record

dome = Dome(x=300, depth=250, radius=200)
earth = Earth(2000, (dome,))
gathers = jaxcrs.to_gathers(record(earth, *line_geometry(24, 16), samples=120, noise=0.7))
x = gathers.spacing[0] * np.arange(gathers.shape[0])
ideal = record(earth, x, x, samples=120).traces
t0, true = earth.attributes(dome, x)

# A traced aperture takes its array shapes from the widest one.
widest, widths = jaxcrs.Aperture(midpoint=250, half_offset=220), jnp.linspace(0, 250, 11)
planar = jaxcrs.Attributes(true.slope[:, None], 0.0, true.nip_curvature[:, None])  # no B, so a wide aperture smears
stacks = jax.vmap(lambda width: jaxcrs.stack(gathers, planar, replace(widest, midpoint=width)).section)(widths)
snr = 10 * np.log10((ideal**2).sum() / ((stacks.samples - ideal) ** 2).sum((1, 2)))
best = int(snr.argmax())
print(f"best half-width {widths[best]:.0f} m: {snr[best]:.1f} dB, against {snr[0]:.1f} and {snr[-1]:.1f} at the ends")


def coherence(v0: jax.Array) -> jax.Array:
    """The semblance on the dome, if its true angles and curvatures are turned into times with this v0."""
    attributes = jaxcrs.from_wavefield(replace(jaxcrs.to_wavefield(true, t0, earth.v0), v_nmo=None), t0, v0)
    at = jaxcrs.Points(np.arange(len(x)), t0)
    return jaxcrs.semblance(gathers, attributes, jaxcrs.Aperture(100, 220), jaxcrs.FourthOrder(v0), at=at).mean()


velocities = jnp.linspace(1600, 2400, 17)
semblances, slopes = jax.vmap(jax.value_and_grad(coherence))(velocities)
print(f"best v0 {velocities[semblances.argmax()]:.0f} m/s, true {earth.v0:.0f}")

figure, axes = pyplot.subplots(1, 4, figsize=(12, 3.2), layout="constrained")
for panel, k in zip(axes, (0, best), strict=False):
    replace(stacks, samples=stacks.samples[k]).plot(panel, title=f"Half-width {widths[k]:.0f} m")
axes[2].plot(widths, snr, "o-")
axes[2].set(title="Stack against the ideal", xlabel="Half-width (m)", ylabel="S/N (dB)")
for v0, value, slope in zip(velocities, semblances, slopes, strict=True):
    axes[3].plot([v0 - 15, v0 + 15], [value - 15 * slope, value + 15 * slope], "C0", linewidth=2)
axes[3].set(title="Semblance and its gradient", xlabel="v0 (m/s)")
figure.savefig("sweep.png", dpi=75)
