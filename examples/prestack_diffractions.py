"""Gathers of diffractions alone, and their velocities, after Bakhtiari Rad, Schwarz, Vanelle and Gajewski.

They keep the samples whose R_N is close to R_NIP, and make partial stacks along those samples' diffraction operators.
On Sigsbee 2A the reflections then leave the gathers, and the velocity spectrum no longer depends on their dip. The
model here has dipping beds over weaker diffractors, in 2000 m/s. The beds' NMO velocity is too high for migration, and
that at a diffraction's apex is right.

The paper decides by one operator at each sample, and so loses a diffraction wherever a reflection crosses it.
`diffraction_gathers` takes the reflections away first, and searches what is left. Both are shown.
"""

from dataclasses import replace

import jax
import numpy as np
from matplotlib import pyplot

import jaxcrs
from jaxcrs.synthetic import Diffractor, Earth, Plane, line_geometry, record

beds = tuple(Plane(depth, 0.35) for depth in (40, 190, 340, 490))
points = tuple(Diffractor(x=700, depth=depth, amplitude=0.5) for depth in (340, 620))
ends, centre = line_geometry(48, 24), 56  # the bin at x = 700 m
survey = record(Earth(2000, beds + points), *ends, samples=230, noise=0.2)
exact = jaxcrs.to_gathers(record(Earth(2000, points), *ends, samples=230))

gathers = jaxcrs.to_gathers(survey)
aperture, space = jaxcrs.Aperture(150, 350, mute_velocity=1700), jaxcrs.SearchSpace(2000, 1700, 2800)
found = jaxcrs.find_events(gathers, aperture, space)
stacked = jaxcrs.adaptive_stack(gathers, found, aperture, space, adapt="none")
ours = jaxcrs.diffraction_gathers(gathers, stacked.stack, stacked.events, aperture, space).samples

attributes, coherence = stacked.events.first, stacked.stack.coherence
chosen = np.float32(jaxcrs.diffraction_weight(attributes) > 0.9)
events, coherence = jax.tree.map(lambda one: one[None], (jaxcrs.Events(attributes, chosen), coherence))
operator = jaxcrs.Diffraction(jaxcrs.nonhyperbolic)
paper = jaxcrs.partial_stack(
    gathers, events, coherence, aperture, operator, half_offset=gathers.half_offset, half_offset_reach=60
)

velocities, full_fold, snr, picked = np.arange(1700.0, 2501, 10), slice(24, -24), {}, {}
figure, axes = pyplot.subplots(3, 3, figsize=(10, 8), sharey=True, layout="constrained")
results = {"Recorded": gathers.samples, "The paper's way": paper, "Our way": ours}
for (name, samples), column in zip(results.items(), axes.T, strict=True):
    result = replace(gathers, samples=samples * gathers.live[..., None])
    error = (result.samples - exact.samples)[full_fold]
    snr[name] = 10 * np.log10((exact.samples[full_fold] ** 2).sum() / (error**2).sum())
    (spectrum,) = jaxcrs.velocity_spectrum(result, [centre], velocities)
    power = (result.samples[centre, 0] ** 2) * spectrum
    picked[name] = velocities[power.sum(1).argmax()]
    print(f"{name:20} S/N of the diffractions {snr[name]:5.1f} dB; velocity {picked[name]:.0f} m/s, true 2000")

    nearest = jaxcrs.Section(result.samples[:, 0], gathers.time, gathers.spacing)
    nearest.plot(column[0], title=f"{name}: nearest offset").images[0].set_clim(-0.7, 0.7)
    result.plot(column[1], bins=[centre]).images[0].set_clim(-0.7, 0.7)
    column[1].set_title("Gather at 700 m")
    column[2].pcolormesh(velocities, gathers.time.values, spectrum.T, cmap="magma", vmin=0, vmax=1)
    column[2].axvline(2000, color="cyan", linewidth=1)
    column[2].set(title="Its velocity spectrum", xlabel="NMO velocity (m/s)", ylabel="Time (s)")
figure.savefig("prestack_diffractions.png", dpi=75)
