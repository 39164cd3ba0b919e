"""The earth that `model` and `demo` record."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jaxcrs.commands._model.settings import ModelSettings
from jaxcrs.errors import InputError
from jaxcrs.synthetic import Diffractor, Dome, Earth, Plane, Sea, Shales, record
from jaxcrs.synthetic.earth import amplitude_at

INTERVAL = 0.004  # the sample interval, s
MODEL_DEPTH_SHARE = 0.45  # of v0 times the record length: the depth that reflects at 90% of the record in velocity v0
MODEL_BIN_SIZE = 25  # m, in a volume
# Shares of that depth: the deepest valley, which is above every event; the sea bed at x = 0; and the bed's fall.
MOST_RELIEF, BED_DEPTH, BED_FALL = 0.2, 0.14, 0.04
LAYER_PERIODS = 3  # the mean two-way time in a layer of shale
SEDIMENT_VELOCITY = 1.2  # under a sea, as a multiple of the water's
SEDIMENT_AMPLITUDE = 0.5  # of the events under a sea, whose bed has 1


def _depth(settings: ModelSettings) -> float:
    """The depth to which the example is scaled, m."""
    return MODEL_DEPTH_SHARE * settings.v0 * settings.samples * INTERVAL


def _hills(height: float, position: np.ndarray) -> np.ndarray:
    """Elevations within ``height`` of zero: hills longer than the default spread, with shorter ridges on them."""
    x, y = 2 * np.pi * position.real, 2 * np.pi * position.imag
    return height * (0.7 * np.sin(x / 1700 + y / 2600) + 0.3 * np.sin(x / 430 - y / 610 + 1))


def example_earth(settings: ModelSettings, length: float) -> Earth:
    """Two planes, a dome and two diffractors, scaled to the record and to a survey ``length`` metres across."""
    depth = _depth(settings)
    # Velocity falls with elevation, and must keep half of v0 on the hilltops.
    most = min(MOST_RELIEF * depth, settings.v0 / 2 / settings.gradient if settings.gradient else np.inf)
    if settings.relief > most:
        raise InputError(
            f"--relief {settings.relief:g} is too much for this earth, which has room for {np.floor(most):g} m. "
            "Give less, or more --samples and a smaller --gradient."
        )
    y = length / 2 if settings.volume else 0.0
    # The proportions below are arbitrary, and only lay out the example.
    tilt = min(0.25 * depth / max(length, 1), 0.2)
    events = (
        Plane(0.25 * depth),
        Plane(0.4 * depth, tilt, -tilt / 3 if settings.volume else 0.0, -0.9),
        Dome(0.45 * length, 0.85 * depth, max(depth, 0.6 * length), y),
        Diffractor(0.3 * length, 0.65 * depth, y, 0.6),
        Diffractor(0.72 * length, 0.38 * depth, y, 0.6),
    )
    return Earth(settings.v0, events, settings.gradient, partial(_hills, settings.relief) if settings.relief else None)


def example_sea(settings: ModelSettings, earth: Earth, reach: float) -> Sea:
    """Water of velocity v0 over an earth, with a bed that slopes gently over stations within ``reach`` m of x = 0."""
    depth = _depth(settings)
    events = tuple(
        replace(event, amplitude=SEDIMENT_AMPLITUDE * amplitude_at(event, np.zeros(()))) for event in earth.events
    )
    sediments = replace(earth, v0=SEDIMENT_VELOCITY * settings.v0, events=events)
    bed = Plane(BED_DEPTH * depth, BED_FALL * depth / max(reach, depth))
    return Sea(sediments, bed, settings.multiples or 0, velocity=settings.v0)


def example_shales(settings: ModelSettings) -> Shales:
    """Flat layers through the record, with a bright sand a third of the way down, and a reversing one at two thirds."""
    count = max(int(0.9 * settings.samples * INTERVAL * settings.frequency / LAYER_PERIODS), 3)
    seconds = LAYER_PERIODS / settings.frequency * (1 + 0.2 * np.sin(2.4 * np.arange(count)))
    velocity = settings.v0 * np.exp(settings.gradient * (seconds.cumsum() - seconds) / 2)
    intercept = np.cos(2.4 * np.arange(count))
    intercept = np.sign(intercept) * (0.5 + 0.5 * np.abs(intercept))
    gradients = -0.7 * intercept * settings.avo
    for layer, sand in ((count // 3, (-0.5, -1.5)), (2 * count // 3, (0.3, -2.0))) if settings.avo else ():
        intercept[layer], gradients[layer] = sand
    layers = velocity * seconds / 2, velocity, np.full(count, settings.eta or 0), intercept, gradients
    return Shales(*(tuple(values.tolist()) for values in layers))


def recorded(
    model: Earth | Sea | Shales,
    source: np.ndarray,
    receiver: np.ndarray,
    settings: ModelSettings,
    shift: np.ndarray,
    noise: np.random.Generator,
) -> np.ndarray:
    """The (traces, samples) amplitudes of some traces over a model, each late by its ``shift`` in seconds."""
    signal: dict[str, Any] = {"samples": settings.samples, "frequency": settings.frequency, "noise": settings.noise}
    return np.asarray(record(model, source, receiver, interval=INTERVAL, seed=noise, shift=shift, **signal).traces)


def describe(settings: ModelSettings) -> str:
    """The earth in words, for the text header."""
    v0 = settings.v0 * (SEDIMENT_VELOCITY if settings.at_sea else 1)
    law = f"{v0:g} + {settings.gradient:g} z m/s"
    text = f"Synthetic survey: two planes, a dome and two diffractors, in the velocity {law}."
    if settings.shales:
        text = f"Synthetic survey: flat shales of eta {settings.eta or 0:g}, in about the velocity {law}."
    if settings.relief:
        text += "\nDepth z is from elevation zero. Elevations are at bytes 41 and 45."
    if settings.at_sea:
        text += f"\nOver them is a sea of {settings.v0:g} m/s, with multiples up to order {settings.multiples or 0}."
    return text
