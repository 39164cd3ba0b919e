"""Diffraction separation, after and before stack."""

from functools import partial
from pathlib import Path

import jax
import numpy as np
import pytest
from lines import (
    FLAT,
    FULL,
    INNER,
    POINT,
    RECEIVER,
    SAMPLES,
    SETTINGS,
    SOURCE,
    STEP,
    TIMES,
    X,
    ideal,
    load,
    modelled,
    on,
    save,
    snr,
)
from waves import noise

from jaxcrs import commands
from jaxcrs.coherence.wavelets import Columns
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.axes import TimeAxis
from jaxcrs.methods.diffractions.guide import Guide
from jaxcrs.methods.diffractions.layout import SearchNodes, resolving_half_width, windows_of
from jaxcrs.methods.diffractions.peel import peel
from jaxcrs.synthetic import Earth

VELOCITY = 2000


def ricker(times):
    phase = (np.pi * 25 * (TIMES - times[:, None])) ** 2
    return (1 - 2 * phase) * np.exp(-phase)


def beds(source, receiver, dip=0.05, seed=3):
    """Sixteen parallel planes, one to two periods apart, from the source's mirror images."""
    rng, normal, traces = np.random.default_rng(seed), 1j * np.exp(1j * dip), 0
    for k, depth in enumerate(120 + np.cumsum(rng.uniform(35, 70, 16))):
        image = source - 2 * normal * ((source - 1j * depth) / normal).real
        traces = traces + (-1) ** k * rng.uniform(0.6, 1) * ricker(np.abs(image - receiver) / VELOCITY)
    return traces


def faint_point(source, receiver, x=650):
    return 0.25 * ricker((np.hypot(source - x, 420) + np.hypot(receiver - x, 420)) / VELOCITY)


def amplitude(got, want):
    return (got * want).sum() / (want**2).sum()


TIME = TimeAxis(0, STEP, SAMPLES)
LAYOUT = SearchNodes(
    X.shape,
    (12.5,),
    TIME,
    26,
    Aperture(260, 0, taper=1),
    Columns((range(110),), 4),
    np.full(windows_of(TIME, 26).nodes.count, 260.0),
)
PEEL = jax.jit(partial(peel, layout=LAYOUT, max_slope=1e-3, threshold=0.9))


def peeled(section):
    """The diffractions of a zero-offset section in a known velocity."""
    zero = np.zeros((28, 1, LAYOUT.windows.nodes.count), np.float32)
    guide, bedding = Guide(Attributes(zero, zero, zero), zero, zero[:, 0] + 4 / VELOCITY**2), zero[:, 0] + np.nan
    rest, kept = section.astype(np.float32), 0
    for number in range(3):
        *models, found = jax.device_get(PEEL(rest, np.ones(len(X)), guide, bedding))
        rest, kept, bedding = rest - sum(models), kept + models[1], bedding if number else found.attributes.slope
    return kept


@pytest.mark.parametrize("seed", range(4))
def test_a_faint_diffraction_comes_out_from_under_any_beds_in_any_units(seed):
    rng = np.random.default_rng(seed)
    background = beds(X, X, rng.uniform(-0.15, 0.15), seed) + noise(len(X), 0.03, seed)
    point, unit = faint_point(X, X, rng.uniform(500, 850)), 10.0 ** rng.integers(-20, 20)
    got = peeled(unit * (background + point)).astype(float) / unit
    assert snr(got[FULL], point[FULL]) > 6 and amplitude(got[FULL], point[FULL]) > 0.6
    assert (peeled(background)[FULL] ** 2).sum() < 1e-3 * (background[FULL] ** 2).sum()


def test_a_dome_and_a_crossing_plane_are_not_diffractions():
    dome = ricker(2 * (np.hypot(X - 650, 1000) - 550) / VELOCITY)  # its B is 0.45 of its C
    plane = 0.3 * ricker(0.15 + 2 * np.sin(np.radians(25)) * X / VELOCITY)
    for events, others in ((dome, 0), (plane, beds(X, X))):
        assert (peeled(events + others + noise(len(X), 0.02))[FULL] ** 2).sum() < 0.02 * (events[FULL] ** 2).sum()


def test_a_dead_section_has_no_diffractions():
    assert not peeled(np.zeros((len(X), SAMPLES))).any()


def test_the_aperture_ends_where_a_diffraction_lags_by_a_period_and_a_half():
    depth = np.array([30.0, 400, 3000])
    width = resolving_half_width(2 * depth / VELOCITY, np.full(3, 4 / VELOCITY**2), 25)
    np.testing.assert_allclose(2 * (np.hypot(width, depth) - depth) / VELOCITY, 1.5 / 25)


def test_diffractions_and_reflections_part_the_stack(run, tmp_path, caplog):
    for keep in ("diffractions", "reflections", "weight"):
        commands.diffractions(run, tmp_path / f"{keep}.sgy", keep=keep)
    kept, rest, weight = (load(tmp_path / f"{name}.sgy") for name in ("diffractions", "reflections", "weight"))
    assert np.allclose(kept + rest, run.section(), atol=1e-6)
    assert snr(kept[FULL], ideal(Earth(2000, (POINT,)))[FULL]) > 12 and np.abs(on(FLAT, kept)[FULL]).max() < 0.05
    assert np.median(on(FLAT, weight)[FULL]) == pytest.approx(1 / np.e, abs=0.04)
    assert "too small" not in caplog.text and "need a half-width" not in caplog.text


@pytest.mark.slow
def test_a_released_run_of_a_few_bins_is_warned_of_and_keeps_its_reflection(tmp_path, caplog):
    folder = Path(__file__).parents[2] / "data" / "format-1"
    commands.diffractions(folder, tmp_path / "d.sgy")
    assert (load(tmp_path / "d.sgy") ** 2).sum() < 0.01 * (load(folder / "stack.sgy") ** 2).sum()
    assert "need a half-width" in caplog.text


def test_prestack_diffractions_hold_no_reflection_and_count_once(run, tmp_path):
    commands.diffractions(run, tmp_path / "d.sgy", prestack=True)
    got, want = load(tmp_path / "d.sgy")[INNER], modelled(Earth(2000, (POINT,)))[INNER]
    assert snr(got, want) > 6 and amplitude(got, want) == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_a_diffractor_under_continuous_beds_is_found_after_and_before_stack(tmp_path):
    point = faint_point(SOURCE, RECEIVER)
    line = save(tmp_path / "line.sgy", beds(SOURCE, RECEIVER) + point + noise(len(SOURCE), 0.2))
    run = commands.stack(line, tmp_path / "run", **SETTINGS)
    for prestack, want, part in ((False, faint_point(X, X), FULL), (True, point, INNER)):
        commands.diffractions(run, tmp_path / "d.sgy", prestack=prestack, overwrite=True)
        got = load(tmp_path / "d.sgy")[part]
        assert snr(got, want[part]) > 4.5 and 0.55 < amplitude(got, want[part]) < 1.1
