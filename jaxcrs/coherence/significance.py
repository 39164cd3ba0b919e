"""How far a semblance stands above what a search finds in noise.

The significance of a semblance S over N traces is ``S N``. On noise, one trial's significance is chi-squared with
as many degrees of freedom as the window holds, scaled to a mean of one, and a search returns the best of its trials.
"""

from statistics import NormalDist
from typing import Any

import jax

from jaxcrs.core.numerics import ramp

FALSE_ALARMS = 0.03  # share of the points in pure noise that reach the noise level
CERTAIN = 1.5  # this many times the noise level, an event is kept whole


def noise_level(window: float, bandwidth: float, trials: float) -> float:
    """The significance that the best of ``trials`` rarely reaches on noise, in a Hann ``window`` of so many seconds."""
    freedom = max(2 * bandwidth * window * 2 / 3, 1.0) + 0.5
    deviate = NormalDist().inv_cdf(1 - FALSE_ALARMS / max(trials, 1.0))
    spread = 2 / (9 * freedom)  # Wilson and Hilferty: the cube root of chi-squared is close to normal
    return float((1 - spread + deviate * spread**0.5) ** 3)


def presence(significance: Any, level: float) -> jax.Array:
    """Zero at the noise level and below, rising to one where an event is certain."""
    return ramp((significance / level - 1) / (CERTAIN - 1))
