"""Spreading cleans a CRS stack and mends its crossings, as Coimbra, Faccipieri, Gelius and Tygel showed.

Their stacks of Sigsbee2b and of a marine line have one operator at each sample, found by a bi-parametric search. Such a
stack keeps the noise that the search lines up, and loses the weaker event where two cross. Spreading lays each sample
out along its own operator: the noise cancels, and an event is carried some way into its gaps. The model here
has what theirs has, on a small scale: gentle beds that a steep flank and a diffraction cross.

Ours divides by the number of traces that contribute, since the paper's weight is infinite on a line. It spreads
diffractions as they are, and not as their time derivative. `jaxcrs stack` keeps up to three events at a sample, so its
sections have fewer gaps to mend.
"""

import numpy as np
from matplotlib import pyplot

import jaxcrs
from jaxcrs.synthetic import Diffractor, Earth, Plane, line_geometry, record

beds, flank = (Plane(300, 0.03), Plane(470), Plane(620, -0.03)), Plane(130, 0.45, amplitude=0.6)
earth = Earth(2000, (*beds, flank, Diffractor(x=1000, depth=380, amplitude=0.6)))
gathers = jaxcrs.to_gathers(record(earth, *line_geometry(56, 16), samples=200, noise=0.6))
x, full_fold = gathers.spacing[0] * np.arange(gathers.shape[0]), slice(16, -16)
exact = record(earth, x, x, samples=200).traces

aperture, space = jaxcrs.Aperture(midpoint=100, half_offset=220), jaxcrs.SearchSpace(2000, 1700, 2800)
theirs = jaxcrs.Strategy(search="biparametric", fill=False)  # the best trial everywhere, even in noise
attributes = jaxcrs.find_events(gathers, aperture, space, strategy=theirs).first
stack = jaxcrs.stack(gathers, attributes, aperture).section
sections = {"CRS stack": stack, "Spread": jaxcrs.spread(stack, attributes, jaxcrs.Aperture(150, 0))}

# The flank's amplitude is read within a period of a bed, once the exact times of the other events are taken away.
flank_alone = record(Earth(2000, (flank,)), x, x, samples=200).traces
lags = np.abs([earth.traveltime(bed, x, x) - earth.traveltime(flank, x, x) for bed in beds])
crossing = lags.min(0) < gathers.period / 2
snr, kept = {}, {}
for name, section in sections.items():
    error = np.asarray(section) - exact
    snr[name] = 10 * np.log10((exact[full_fold] ** 2).sum() / (error[full_fold] ** 2).sum())
    kept[name] = 1 + (error * flank_alone)[crossing].sum() / (flank_alone[crossing] ** 2).sum()
    print(
        f"{name:10} S/N {snr[name]:4.1f} dB; the flank keeps {kept[name]:.2f} of its amplitude where it crosses a bed"
    )

figure, axes = pyplot.subplots(1, 3, figsize=(12, 3.6), sharey=True, layout="constrained")
sections = {"Exact zero-offset section": jaxcrs.Section(exact, gathers.time, gathers.spacing), **sections}
for (name, section), panel in zip(sections.items(), axes, strict=True):
    section.plot(panel, title=name).images[0].set_clim(-1, 1)
figure.savefig("spreading.png", dpi=75)
