"""Small modelled lines of one shape, so that the numerical tests share what JAX compiles."""

from dataclasses import replace
from functools import cache

import jax
import numpy as np

from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.gathers import Points
from jaxcrs.inversion.space import SearchSpace
from jaxcrs.survey.binned import to_gathers
from jaxcrs.synthetic import Diffractor, Dome, Earth, Plane, record

V0, FREQUENCY, STEP, SAMPLES = 2000.0, 25.0, 0.004, 200
X = 20.0 * np.arange(31)
HALF_OFFSETS = 25.0 * np.arange(1, 13)
TIMES = STEP * np.arange(SAMPLES)
INNER = np.arange(6, 25)
APERTURE = Aperture(100.0, 350.0)
SPACE = SearchSpace(V0, 1700.0, 2700.0, float(np.radians(40)))

PLANE, DOME, POINT = Plane(420, 0.2), Dome(300, 500, 800), Diffractor(300, 500)
CROSSING = (Plane(425, 0.25), Plane(575, -0.25, amplitude=0.7))


def gathers_of(model, noise=0.0, seed=0):
    midpoint, half = (a.ravel() for a in np.meshgrid(X, HALF_OFFSETS, indexing="ij"))
    survey = record(model, midpoint - half, midpoint + half, samples=SAMPLES, noise=noise, seed=seed)
    return to_gathers(survey, cmp_spacing=20.0, frequency=FREQUENCY)


@cache
def bandwidth():
    return gathers_of(Earth(V0, ()), 1.0).bandwidth


def line(*events, noise=0.0, seed=0):
    return replace(gathers_of(Earth(V0, events), noise, seed), bandwidth=bandwidth())


def truth(event, bins=INNER):
    """The points on an event, and its attributes there."""
    t0, attributes = Earth(V0, ()).attributes(event, X[bins])
    return Points(bins, t0.astype(np.float32)), jax.tree.map(np.float32, attributes)


def on_event(tree, event, bins=INNER):
    """The values of (..., bins, samples) arrays on an event, interpolated linearly."""
    sample, share = np.divmod(truth(event, bins)[0].t0 / STEP, 1)

    def read(leaf):
        before, after = (np.asarray(leaf)[..., bins, sample.astype(int) + k] for k in (0, 1))
        return before + share * (after - before)

    return jax.tree.map(read, tree)


def everywhere(attributes):
    return Attributes(*(np.full((len(X), SAMPLES), value, np.float32) for value in vars(attributes).values()))


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
