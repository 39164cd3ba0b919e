"""The OCT stack."""

from dataclasses import replace

import numpy as np
import pytest
from lines import (
    DIPPING,
    EARTH,
    FULL,
    RECEIVER,
    SAMPLES,
    SETTINGS,
    SOURCE,
    F,
    X,
    field,
    ideal,
    load,
    modelled,
    on,
    save,
    snr,
)

import jaxcrs
from jaxcrs import InputError, commands
from jaxcrs.synthetic import Earth, Plane, record

pytestmark = pytest.mark.slow

OCT = {name: value for name, value in SETTINGS.items() if name != "midpoint_aperture"}


def test_sections_at_zero_and_at_an_unrecorded_offset(line, tmp_path):
    run = commands.oct(line, tmp_path / "run", offset="0,210", **OCT)
    for offset in (0, 210):
        assert snr(run.section(f"stack-{offset}m")[FULL], ideal(EARTH, X, offset)[FULL]) > 7
        assert np.median(on(DIPPING, run.section(f"velocity-{offset}m"), offset=offset)[FULL]) == pytest.approx(
            2000, rel=0.01
        )
    assert np.median(on(DIPPING, run.section("slope-0m"))[FULL]) == pytest.approx(
        np.sin(np.arctan(0.15)) / 1000, rel=0.03
    )
    assert not run.section("coherence-210m")[:, :10].any()  # before the direct wave there is no trajectory
    assert set(field(run.folder / "stack-210m.sgy", F.offset)) == {210}
    with pytest.raises(InputError, match="an OCT run"):
        commands.spread(run, tmp_path / "no.sgy")


def test_multipath_adds_crossing_events_on_an_irregular_line_and_keeps_a_weak_one(tmp_path, rng):
    strong, weak, faint = Plane(300, 0.25), Plane(640, -0.25, amplitude=0.7), Plane(830, amplitude=0.2)
    earth = Earth(2000, (strong, weak, faint))
    source, receiver = SOURCE + np.repeat(rng.uniform(-2, 2, 48), 16), RECEIVER + rng.uniform(-3, 3, len(RECEIVER))
    survey = record(earth, source, receiver, samples=SAMPLES, noise=0.1)
    run = commands.oct(survey, tmp_path / "run", offset=100, multipath=1, cmp_spacing=12.5, **OCT)
    x = run.centres.real
    got, want = run.section(), ideal(earth, x, 100)
    for event, where in ((strong, slice(20, 40)), (faint, FULL), (strong, slice(53, 57))):
        ratio = on(event, got, earth, 100, x)[where].mean() / on(event, want, earth, 100, x)[where].mean()
        assert ratio == pytest.approx(1, abs=0.15)
    assert on(strong, want, earth, 100, x)[53:57].max() > 1.5


def test_a_crp_gather_shows_one_point_and_a_cmp_gather_does_not(tmp_path):
    plane = Plane(150, 0.45, amplitude=lambda x: 1 + 0.8 * np.sin(2 * np.pi * (x - 440) / 400))
    earth = Earth(2000, (plane,))
    path = save(tmp_path / "l.sgy", modelled(earth))
    run = commands.oct(path, tmp_path / "run", offset=0, **OCT)
    commands.crp(run, tmp_path / "crp.sgy", cmps="49")
    (t0,), (point,) = earth.reflection(plane, X[48:49], X[48:49])
    crp = load(tmp_path / "crp.sgy")[:, round(t0 / 0.004)]
    cmp = np.abs(jaxcrs.read(path).traces[np.flatnonzero(2 * X[48] == SOURCE + RECEIVER)]).max(1)
    assert field(tmp_path / "crp.sgy", F.offset).tolist() == list(range(50, 450, 25))
    assert np.ptp(cmp) > 0.35 and abs(np.polyfit(np.linspace(0, 1, 16) ** 2, crp, 1)[0]) < 0.1
    assert crp.mean() == pytest.approx(plane.amplitude(point.real), rel=0.12)
    moved = path.rename(tmp_path / "moved.sgy")
    with pytest.raises(InputError, match="never altered"):
        commands.crp(run, moved, inputs=moved, overwrite=True)


def test_muted_traces_do_not_dim_the_stack():
    gathers = jaxcrs.to_gathers(record(Earth(2000, (Plane(300),)), SOURCE, RECEIVER, samples=120))
    far = np.abs(gathers.half_offset) > 130
    gathers = replace(gathers, samples=gathers.samples * ~far[..., None], onset=np.float32(far))
    window = jaxcrs.DipWindow.fitting(gathers, jaxcrs.Aperture(0, 250), jaxcrs.SearchSpace(2000, 1700, 2800))
    stack = jaxcrs.oct_stack(gathers, jaxcrs.OctAttributes(0.0, 2000.0), window)
    np.testing.assert_allclose(stack.section.samples[FULL, 75], 1, atol=0.02)
