"""How much of a weak event survives the stack, and how much of pure noise.

S/N is the event's peak over the RMS noise of a plain average of the same traces. Arguments choose its values.
"""

import sys
from dataclasses import replace

import numpy as np
from matplotlib import pyplot

import jaxcrs
from jaxcrs.synthetic import Earth, Plane, line_geometry, record

WEAK, STRONG, SEEDS, FULL_FOLD = (450, 600, 750), (300, 900), range(3), slice(32, 112)
aperture, space = jaxcrs.Aperture(midpoint=100.0, half_offset=350.0), jaxcrs.SearchSpace(2000, 1700, 2700, 0.7)


def modelled(depths: tuple[int, ...] = (), **noise: float) -> jaxcrs.Gathers:
    """The gathers of flat beds of unit amplitude."""
    earth = Earth(2000, tuple(Plane(depth) for depth in depths))
    return jaxcrs.to_gathers(record(earth, *line_geometry(60, 24), samples=260, **noise))


weak, strong = modelled(WEAK), modelled(STRONG).samples
noises = [modelled(noise=1, seed=seed).samples for seed in SEEDS]


def stacks(signal: np.ndarray | float) -> np.ndarray:
    """(2, realisations, bins, samples): the default and the denoised stacks of a signal in unit noise."""
    sections = []
    for noise in noises:
        gathers = replace(weak, samples=np.float32(signal + noise))
        events = jaxcrs.find_events(gathers, aperture, space)
        results = (jaxcrs.adaptive_stack(gathers, events, aperture, space, denoise=on) for on in (False, True))
        sections.append([result.stack.section.samples for result in results])
    return np.array(sections).swapaxes(0, 1)[:, :, FULL_FOLD]


flat = jaxcrs.Attributes(0.0, 0.0, 4 / 2000**2)
averages = np.array([jaxcrs.stack(replace(weak, samples=n), flat, aperture).section.samples for n in noises])
level = float(averages[:, FULL_FOLD, 75:225].std())
searched, denoised = stacks(0)[..., 75:225].std((1, 2, 3)) / level
print(f"pure noise, against a plain average: {searched:.2f} by default, {denoised:.2f} denoised")

print("Amplitude kept, by default and denoised\nS/N   between strong beds   alone")
kept = {}
for ratio in map(int, sys.argv[1:] or (2, 3, 4, 6, 8, 12)):
    peaks = [stacks(ratio * level * weak.samples + beds)[..., [depth // 4 for depth in WEAK]] for beds in (strong, 0)]
    kept[ratio] = np.mean(peaks, (2, 3, 4)).ravel() / (ratio * level)
    print("{:3} {:12.2f} {:6.2f} {:8.2f} {:6.2f}".format(ratio, *kept[ratio]))

figure, panel = pyplot.subplots(figsize=(6, 3.6), layout="constrained")
names = "Between beds", "Between beds, denoised", "Alone", "Alone, denoised"
panel.plot(list(kept), list(kept.values()), "o-", label=names)
panel.set(xlabel="S/N of a plain average", ylabel="Share of the amplitude kept", ylim=(0, 1.05))
panel.legend()
figure.savefig("weak_events.png", dpi=75)
