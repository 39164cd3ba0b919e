"""How far a semblance stands above what a search finds in noise.

The significance of a semblance S over N traces is ``S N``. On noise, one trial's significance is chi-squared with
as many degrees of freedom as the window has independent samples, scaled to a mean of one. A search returns the best
of its trials, so its noise level is higher the more trials it makes.
"""

from statistics import NormalDist
from typing import TypeVar

import jax
import numpy as np

from jaxcrs.core.numerics import ramp
from jaxcrs.core.shapes import Real

Values = TypeVar("Values", np.ndarray, jax.Array)
FALSE_ALARMS = 0.03  # share of the points in pure noise that reach the noise level
CERTAIN = 1.5  # an event whose significance is this many times the noise level has full weight
CLEAR = 1.3  # an event that is shown, picked or exported has this many times the noise level
# Where the fold is too low for even a perfect event to reach the noise level, this semblance and fold make an event.
HIGH_SEMBLANCE, LOW_FOLD = 0.8, 4
RELIABLE = 0.5  # the reliability from which an event is picked or exported
WINDOW_FREEDOM = 3.0  # about how many independent values the noise in one wavelet's window has
EXTRA_FREEDOM = 0.5  # an empirical correction to the degrees of freedom of a window


def noise_level(window: float, bandwidth: float, trials: float) -> float:
    """The significance that the best of ``trials`` trials exceeds at only ``FALSE_ALARMS`` of the points in noise.

    ``window`` is the length of the Hann window, s, and ``bandwidth`` that of the data, Hz.
    """
    # T seconds of band-limited noise hold 2 B T independent samples. A Hann window's effective length, (sum w)^2 / sum
    # w^2, is 2/3 of its full length.
    freedom = max(2 * bandwidth * window * 2 / 3, 1.0) + EXTRA_FREEDOM
    deviate = NormalDist().inv_cdf(1 - FALSE_ALARMS / max(trials, 1.0))
    spread = 2 / (9 * freedom)  # Wilson and Hilferty: the cube root of chi-squared is close to normal
    return float((1 - spread + deviate * spread**0.5) ** 3)


def is_event(coherence: Values, fold: Values, level: Real) -> Values:
    """Whether a semblance over this fold stands above a noise ``level``."""
    return (coherence * fold > level) | ((coherence > HIGH_SEMBLANCE) & (fold > LOW_FOLD))


def presence(significance: Real, level: Real) -> jax.Array:
    """An event's weight: zero up to the noise ``level``, rising to one at ``CERTAIN`` times that level."""
    return ramp((significance / level - 1) / (CERTAIN - 1))
