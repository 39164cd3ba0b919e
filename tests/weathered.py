"""Lines over a weathered layer, with the exact times of its head wave."""

from dataclasses import dataclass

import numpy as np

from jaxcrs.synthetic import line_geometry, record

END_ON = line_geometry(60, 48, shot_spacing=50, near_offset=25)
SPLIT = np.repeat(50.0 * np.arange(60), 61), (50.0 * np.arange(60)[:, None] + 25 * np.arange(-30, 31)).ravel()
REFLECTION = 0.7  # s: the time of a flat reflector, whose rays cross the layer vertically
GROUND = np.arange(-1000.0, 4500)  # the metres along the line at which a ray may meet the base of the layer


def wavy(x):
    return 30 + 10 * np.sin(2 * np.pi * x / 2600) + 4 * np.sin(2 * np.pi * x / 900)


def even(x):
    return 30 + 0 * x


@dataclass
class Weathered:
    """A slow layer on a refractor. The head wave takes the quickest way down to the base, along it, and up again."""

    thickness: object = wavy
    slow: float = 600
    fast: object = 2000
    surface: object = np.zeros_like
    buried: bool = False

    def head_wave(self, source, receiver):
        base = GROUND + 1j * (self.surface(GROUND) - self.thickness(GROUND))
        glide = np.cumsum(np.abs(np.gradient(base)) / self.fast)
        places, (start, end) = np.unique([source, receiver], return_inverse=True)
        legs = np.abs(base - (places + 1j * self.surface(places))[:, None]) / self.slow
        forward = receiver > source
        ahead, behind = (legs - glide).min(1), (legs + glide).min(1)
        down = np.where(forward, ahead[start], behind[start])
        if self.buried:
            down = np.where(forward, -1, 1) * np.interp(source, GROUND, glide)
        return down + np.where(forward, behind[end], ahead[end])

    def arrivals(self, source, receiver):
        offset, head = np.abs(receiver - source), self.head_wave(source.real, receiver.real)
        direct = [(offset / self.slow, 2.0)] * (not self.buried)
        fading = (self.buried or offset > 25) / (1 + offset / 1000)
        reflection = np.hypot(REFLECTION, offset / 2200) - self.statics(source.real, receiver.real)
        return [*direct, (head, fading), (reflection, 0.5)]

    def statics(self, source, receiver):
        thickness = self.thickness(receiver) + self.thickness(source) * (not self.buried)
        return (thickness.mean() - thickness) * (1 / self.slow - 1 / np.mean(self.fast))


def recorded(model, geometry=END_ON, noise=0.05, **how):
    return record(model, *geometry, **{"samples": 250, "noise": noise} | how)
