"""Search and stack converted waves on a split spread, with an operator that has a parameter of its own: Vp / Vs."""

import jax
import numpy as np
from matplotlib import pyplot
from scipy.optimize import minimize_scalar

import jaxcrs
from jaxcrs.synthetic import ricker

VP, VS, DEPTH, DIP = 2400.0, 1200.0, 500.0, 0.3  # a plane at DEPTH + DIP x


def converted(attributes: jaxcrs.Attributes, t0: jax.Array, d: jax.Array, h: jax.Array) -> jax.Array:
    """Down as P and up as S. The slow leg is the receiver's, so on a dipping bed the time is odd in the offset."""
    lean = (attributes.own["ratio"] - 1) / (attributes.own["ratio"] + 1)
    return jaxcrs.hyperbolic(attributes, t0, d + lean * h, h)


def true_time(source: float, receiver: float) -> float:
    """By Fermat's principle."""
    path = lambda x: np.hypot(x - source, DEPTH + DIP * x) / VP + np.hypot(x - receiver, DEPTH + DIP * x) / VS  # noqa: E731
    return minimize_scalar(path).fun


source = np.repeat(25.0 * np.arange(30), 24)
receiver = source + np.tile(50.0 * (np.arange(24) - 11.5), 30)
times = np.array([true_time(*ends) for ends in zip(source, receiver, strict=True)])
samples = ricker(20 * (0.004 * np.arange(250) - times[:, None])) + np.random.default_rng(0).normal(0, 0.2, (720, 250))
gathers = jaxcrs.to_gathers(jaxcrs.Survey.from_arrays(samples, source, receiver, interval=0.004), frequency=20.0)

aperture, space = jaxcrs.Aperture(75.0, 320.0, adapt="none"), jaxcrs.SearchSpace(1600, 1300, 2600, max_angle=0.6)
operators = {
    "Converted": jaxcrs.Extended.of(converted, {"ratio": 1.0}, {"ratio": 3.0}),
    "Hyperbolic": jaxcrs.hyperbolic,
}
figure, panels = pyplot.subplots(1, 2, figsize=(8, 3.6), layout="constrained", sharey=True)
peaks, ratio = {}, None
for panel, (name, operator) in zip(panels, operators.items(), strict=True):
    events = jaxcrs.find_events(gathers, aperture, space, operator)
    section = jaxcrs.adaptive_stack(gathers, events, aperture, space, operator, dips=1).stack.section
    section.plot(panel, title=f"{name} operator")
    peaks[name] = float(section.samples[30:50].max(1).mean())
    if events.first.own:
        ratio = float(np.median(events.first.own["ratio"][np.arange(30, 50), section.samples[30:50].argmax(1)]))
print(f"Vp / Vs is {ratio:.2f}. Stacked amplitudes:", {name: round(peak, 2) for name, peak in peaks.items()})
figure.savefig("converted_waves.png", dpi=75)
