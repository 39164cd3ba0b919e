"""A wrong call is refused with its cause, before anything is compiled."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from small_lines import APERTURE, PLANE, SAMPLES, SPACE, X, everywhere, line

import jaxcrs
from jaxcrs import Attributes, Events, Points, SearchSpace, Section, Strategy, Vector

GATHERS, FLAT = line(PLANE), Attributes(0.0, 0.0, 1e-6)
SECTION = Section(np.zeros((len(X), SAMPLES), np.float32), GATHERS.time, GATHERS.spacing)
EVENTS = jax.tree.map(lambda leaf: leaf[None], Events(everywhere(FLAT), SECTION.samples))
SURVEY = jaxcrs.Survey.from_arrays(np.ones((2, 100)), [0, 25], [100, 125], interval=0.004)


def cut(index):
    return replace(GATHERS, samples=GATHERS.samples[index])


CALLS = {
    "operator must be .* Pass it as strategy=": lambda: jaxcrs.find_events(GATHERS, APERTURE, SPACE, Strategy()),
    "aperture must be an Aperture, and it is a SearchSpace": lambda: jaxcrs.find_events(GATHERS, SPACE, APERTURE),
    "attributes must be .* it is an Aperture": lambda: jaxcrs.stack(GATHERS, APERTURE, FLAT),
    "operator must be .* a str": lambda: jaxcrs.stack(GATHERS, FLAT, APERTURE, "hyperbolic"),
    "jaxcrs.to_gathers": lambda: jaxcrs.semblance(SURVEY, FLAT, APERTURE),
    "stack: .* Give events.first": lambda: jaxcrs.stack(GATHERS, EVENTS, APERTURE),
    "to_wavefield: .* Give events.first": lambda: jaxcrs.to_wavefield(EVENTS, 1.0, 2000),
    "Wrap it": lambda: jaxcrs.spread(SECTION.samples, FLAT, APERTURE),
    "80 samples a trace, and gathers.time has 200": lambda: jaxcrs.semblance(cut(np.s_[..., :80]), FLAT, APERTURE),
    "Cut all the arrays alike": lambda: jaxcrs.stack(cut(np.s_[:9]), FLAT, APERTURE),
    "For a batch, use jax.vmap": lambda: jaxcrs.find_events(cut(None), APERTURE, SPACE),
    r"attributes has shape \(31,\)": lambda: jaxcrs.stack(GATHERS, replace(FLAT, slope=X), APERTURE),
    "do not broadcast against every sample": lambda: jaxcrs.refine(GATHERS, replace(FLAT, slope=X), APERTURE),
    r"must be \(events, \*bins, samples\)": lambda: jaxcrs.stack_events(
        GATHERS, Events(FLAT, SECTION.samples), APERTURE
    ),
    "attributes are of a volume": lambda: jaxcrs.stack(GATHERS, replace(FLAT, slope=Vector(0.0, 0.0)), APERTURE),
    "holds bin 31, and the bins are numbered from 0 to 30": lambda: jaxcrs.semblance(
        GATHERS, FLAT, APERTURE, at=Points(31, 0.4)
    ),
    "holds bin -1": lambda: jaxcrs.refine(GATHERS, FLAT, APERTURE, at=Points(jnp.array([3, -1]), 0.4)),
    "whole bin numbers": lambda: jaxcrs.semblance(GATHERS, FLAT, APERTURE, at=Points(0.4, 3)),
    "region must be a tuple": lambda: jaxcrs.stack(GATHERS, FLAT, APERTURE, region=range(4)),
    "leaves the bins": lambda: jaxcrs.stack(GATHERS, FLAT, APERTURE, region=(range(40),)),
    "space.v0 is 2, .* km/s": lambda: jaxcrs.find_events(GATHERS, APERTURE, SearchSpace(2.0, 1.7, 3.0)),
    "space.slowest is 1.7, .* km/s": lambda: jaxcrs.grid_search(GATHERS, APERTURE, SearchSpace(2000, 1.7, 3.0)),
    "operator.v0 .* km/s": lambda: jaxcrs.stack(GATHERS, FLAT, APERTURE, jaxcrs.FourthOrder(2.0)),
    "NMO velocity .* km/s": lambda: jaxcrs.stack(GATHERS, Attributes(0.0, 0.0, 4 / 2.0**2), APERTURE),
    r"shift has shape \(31,\), .* \(bins, fold\)": lambda: jaxcrs.stack(GATHERS, FLAT, APERTURE, shift=X),
    r"velocity has shape \(31,\)": lambda: jaxcrs.migrate_kirchhoff(SECTION, 2000 + X),
    "bins holds bin 1500": lambda: jaxcrs.velocity_spectrum(GATHERS, [1500, 2000], [3, 4]),
    "jaxcrs.read": lambda: jaxcrs.to_gathers("line.sgy"),
    "The search would try": lambda: jaxcrs.find_events(GATHERS, jaxcrs.Aperture(1e5, 3e5), SPACE),
    "velocity is 2, .* km/s": lambda: jaxcrs.migrate_kirchhoff(SECTION, 2.0),
}


@pytest.mark.parametrize("message", CALLS)
def test_a_wrong_call_is_refused_with_its_cause(message):
    with pytest.raises(jaxcrs.InputError, match=message):
        CALLS[message]()


def test_shapes_are_checked_under_jit_too():
    with pytest.raises(jaxcrs.InputError, match="80 samples a trace"):
        jax.jit(lambda gathers: jaxcrs.stack(gathers, FLAT, APERTURE))(cut(np.s_[..., :80]))


def test_slow_waves_in_small_bins_are_not_taken_for_km_per_s():
    small = replace(GATHERS, spacing=(0.02,))
    assert jaxcrs.stack.eval_shape(small, FLAT, jaxcrs.Aperture(0.1, 0.35, 1.7)).fold.shape == SECTION.samples.shape
