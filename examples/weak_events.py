"""How much of a weak event survives denoising, and how much of pure noise.

S/N is the event's peak over the RMS noise of a plain average of the same traces.
Give the S/N values to test as command-line arguments.
"""

import sys
from dataclasses import replace

import numpy as np

import jaxcrs
from jaxcrs.synthetic import Earth, Plane, line_geometry, record

DEPTHS, SEEDS, FULL_FOLD = (400, 600, 800), range(4), slice(32, 112)
geometry = line_geometry(60, 24)
signal = jaxcrs.to_gathers(record(Earth(2000, tuple(Plane(depth) for depth in DEPTHS)), *geometry, samples=260))
noises = [jaxcrs.to_gathers(record(Earth(2000, ()), *geometry, samples=260, noise=1, seed=n)).samples for n in SEEDS]
aperture, space = jaxcrs.Aperture(midpoint=100.0, half_offset=350.0), jaxcrs.SearchSpace(2000, 1700, 2700, 0.7)


def stacks(amplitude: float) -> np.ndarray:
    """The default and denoised stacks of events of this amplitude in unit noise: (2, realisations, bins, samples)."""
    sections = []
    for noise in noises:
        gathers = replace(signal, samples=np.float32(amplitude) * signal.samples + noise)
        events = jaxcrs.find_events(gathers, aperture, space, strategy=jaxcrs.Strategy(denoise=True))
        default = jaxcrs.stack(gathers, events.first, aperture).section.samples
        sections.append([default, default * events.weight[0]])
    return np.array(sections).swapaxes(0, 1)[:, :, FULL_FOLD]


flat = jaxcrs.Attributes(0.0, 0.0, 4 / 2000**2)
averages = np.array([jaxcrs.stack(replace(signal, samples=n), flat, aperture).section.samples for n in noises])
level = float(averages[:, FULL_FOLD, 75:225].std())
searched, denoised = stacks(0)[..., 75:225].std((1, 2, 3)) / level
print(f"pure noise, against a plain average: {searched:.2f} searched, {denoised:.2f} denoised")

print("S/N after stack   amplitude kept: default   denoised")
kept = {}
for ratio in map(int, sys.argv[1:] or (2, 3, 4, 5, 6, 8, 12)):
    # At 2000 m/s and 4 ms, one sample of two-way time is 4 m of depth.
    peaks = stacks(ratio * level)[..., [depth // 4 for depth in DEPTHS]]
    default, kept[ratio] = peaks.mean((1, 2, 3)) / (ratio * level)
    print(f"{ratio:4} ({20 * np.log10(ratio):4.1f} dB) {default:26.2f} {kept[ratio]:10.2f}")
