"""Spreading, diffraction separation, partial stacks and migration."""

import json
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from lines import (
    DIPPING,
    EARTH,
    FLAT,
    FULL,
    POINT,
    RECEIVER,
    SAMPLES,
    SETTINGS,
    SOURCE,
    STEP,
    TIMES,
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
from scipy.signal import hilbert

import jaxcrs
from jaxcrs import Aperture, Attributes, InputError, Section, TimeAxis, commands
from jaxcrs.imaging.diffractions import credible
from jaxcrs.imaging.spread import crossing_gain
from jaxcrs.synthetic import Earth, Plane

OFFSET, MIDPOINT = RECEIVER - SOURCE, (RECEIVER + SOURCE) / 2
INNER = (MIDPOINT > 250) & (MIDPOINT < 1100)


def section(samples):
    return Section(jnp.asarray(samples, jnp.float32), TimeAxis(0.0, STEP, SAMPLES), (12.5,))


def test_spreading_passes_a_dot_test(rng):
    shape = (20, SAMPLES)
    attributes = Attributes(rng.uniform(-5e-4, 5e-4, shape), rng.uniform(-1e-6, 1e-6, shape), 1e-6)
    x, y = rng.normal(size=(2, *shape)).astype(np.float32)

    def forward(samples):
        return jaxcrs.spread(section(samples), attributes, Aperture(50, 0)).samples

    (adjoint,) = jax.vjp(forward, 0 * x)[1](y)
    assert np.vdot(forward(x), y) == pytest.approx(np.vdot(x, adjoint), rel=1e-3)


def test_spreading_keeps_amplitude_and_restores_a_crossing():
    events = ((0.5 + 4e-4 * (X - 700), 4e-4), (0.5 - 4e-4 * (X - 700), -4e-4))
    strong, weak = (jaxcrs.synthetic.ricker(25 * (TIMES - time[:, None])) for time, _ in events)
    wins = np.abs(TIMES - events[0][0][:, None]) < 0.03
    stack, slope = np.where(wins, strong, 0.6 * weak), np.where(wins, 4e-4, -4e-4)
    spread = np.asarray(jaxcrs.spread(section(stack), Attributes(slope, 0.0, 1e-6), Aperture(180, 0)).samples)
    assert snr(spread[:30], stack[:30]) > 25  # the ends of the line too
    assert stack[56, 125] == pytest.approx(1) and spread[56, 125] > 1.4

    attributes = Attributes(slope, 0 * slope, 0 * slope + 1e-6)
    present = (wins | (np.abs(TIMES - events[1][0][:, None]) < 0.03)).astype(np.float32)
    gain = crossing_gain(section(stack), attributes, present, Aperture(180, 0), 25.0)
    whole = np.asarray(jaxcrs.spread(section(stack * gain), attributes, Aperture(180, 0)).samples)
    assert snr(whole, strong + 0.6 * weak) > snr(spread, strong + 0.6 * weak) + 2
    assert np.all(gain[:20] == 1)


def test_spread_command_gains_and_both_kinds_add_to_the_same(run, tmp_path):
    commands.spread(run, tmp_path / "r.sgy")
    commands.spread(run, tmp_path / "b.sgy", events="both")
    before, want = snr(run.section()[FULL], ideal(EARTH)[FULL]), ideal(EARTH)[FULL]
    assert min(snr(load(tmp_path / name)[FULL], want) for name in ("r.sgy", "b.sgy")) > before + 2
    assert (tmp_path / "r.png").read_bytes()[1:4] == b"PNG"


def test_diffractions_and_reflections_part_the_stack(run, tmp_path, caplog):
    for keep in ("diffractions", "reflections", "weight"):
        commands.diffractions(run, tmp_path / f"{keep}.sgy", keep=keep, threshold=0.8)
    kept, rest, weight = (load(tmp_path / f"{name}.sgy") for name in ("diffractions", "reflections", "weight"))
    assert np.allclose(kept + rest, run.section())
    assert np.mean(on(POINT, kept)[35:70]) > 0.65 and not on(FLAT, kept)[FULL].any()
    assert np.median(on(FLAT, weight)[FULL]) == pytest.approx(1 / np.e, abs=0.04)
    assert "too small" not in caplog.text


def test_prestack_diffractions_hold_no_reflection(run, tmp_path):
    commands.diffractions(run, tmp_path / "d.sgy", prestack=True, threshold=0.8)
    assert snr(load(tmp_path / "d.sgy")[INNER], modelled(Earth(2000, (POINT,)))[INNER]) > 6


def test_the_fringe_of_a_strong_event_is_no_event():
    coherence = np.full((1, 1, 100), 0.001, np.float32)
    coherence[..., [20, 30, 35, 80]] = 0.6, 0.05, 0.2, 0.05
    assert np.flatnonzero(credible(coherence, 500 + 0 * coherence, 5.0, 10)).tolist() == [20, 35, 80]


def test_enhancement_keeps_headers_and_a_trend_with_offset(tmp_path):
    trend, earth = 1 + OFFSET[:, None] / 425, Earth(2000, (DIPPING,))
    clean = modelled(earth) * trend
    noisy = clean + modelled(Earth(2000, ()), noise=0.3)
    run = commands.stack(save(tmp_path / "l.sgy", noisy), tmp_path / "run", **SETTINGS)
    commands.enhance(run, tmp_path / "e.sgy")
    got = load(tmp_path / "e.sgy")
    assert snr(got[INNER], clean[INNER]) > snr(noisy[INNER], clean[INNER]) + 10
    for offset in np.unique(OFFSET):
        k = INNER & (offset == OFFSET)
        assert (got[k] * clean[k]).sum() / (clean[k] ** 2).sum() == pytest.approx(1, abs=0.1)
    assert np.array_equal(field(tmp_path / "e.sgy", F.FieldRecord), field(tmp_path / "l.sgy", F.FieldRecord))


def test_regular_offsets_fill_missing_shots(tmp_path):
    kept = (SOURCE < 450) | (SOURCE > 600)
    path = save(tmp_path / "l.sgy", modelled(EARTH, noise=0.3)[kept], SOURCE[kept], RECEIVER[kept])
    commands.enhance(commands.stack(path, tmp_path / "run", **SETTINGS), tmp_path / "e.sgy", offsets="110:410:100")
    offset, source = field(tmp_path / "e.sgy", F.offset), field(tmp_path / "e.sgy", F.SourceX) / 100
    assert offset.tolist() == [110, 210, 310, 410] * 110 and source + offset / 2 == pytest.approx(np.repeat(X, 4))
    missing = (source > 450) & (source < 600)
    assert snr(load(tmp_path / "e.sgy")[missing], ideal(EARTH, (source + offset / 2)[missing], offset[missing])) > 6


@pytest.mark.parametrize("method", ["apex", "kirchhoff"])
def test_migration_puts_a_plane_and_a_point_in_their_true_places(run, tmp_path, method):
    commands.migrate(run, tmp_path / "m.sgy", method=method)
    image = load(tmp_path / "m.sgy")
    # Unmigrated, the plane is two samples earlier than this.
    assert np.median(STEP * (140 + image[30:70, 140:].argmin(1)) - (620 + 0.15 * X[30:70]) / 1000) == pytest.approx(
        0, abs=0.002
    )
    envelope = np.abs(hilbert(image))[:, 100:140]
    assert np.unravel_index(envelope.argmax(), envelope.shape) == pytest.approx((52, 17.5), abs=1.6)
    assert np.median(image[FULL, 75]) == pytest.approx(1, abs=0.15)


def test_migration_velocity_is_the_rms_velocity_and_can_be_replaced(tmp_path):
    earth = Earth(1900, (Plane(280), Plane(500, 0.1), Plane(850)), gradient=0.6)
    run = commands.stack(save(tmp_path / "l.sgy", modelled(earth, noise=0.3)), tmp_path / "run", **SETTINGS)
    commands.migrate(run, tmp_path / "m.sgy")
    tau = TIMES[75:195]
    rms = 1900 * np.sqrt(np.expm1(0.6 * tau) / (0.6 * tau))
    assert np.abs(load(tmp_path / "m-velocity.sgy")[FULL, 75:195] / rms - 1).max() < 0.02
    for ending, least in (("sgy", 60), ("vfunc", 20)):
        commands.migrate(run, tmp_path / f"{ending}.sgy", migration_velocity=tmp_path / f"m-velocity.{ending}")
        assert snr(load(tmp_path / f"{ending}.sgy") + 1e-9, load(tmp_path / "m.sgy")) > least


def test_the_same_product_again_keeps_an_edited_velocity(run, tmp_path):
    commands.migrate(run, tmp_path / "m.sgy")
    made, cards = (tmp_path / "m.sgy").stat().st_mtime_ns, tmp_path / "m-velocity.vfunc"
    cards.write_text("mine")
    commands.migrate(run, tmp_path / "m.sgy")
    with pytest.raises(InputError, match="already exists"):
        commands.migrate(run, tmp_path / "m.sgy", migration_aperture=300)
    assert cards.read_text() == "mine" and (tmp_path / "m.sgy").stat().st_mtime_ns == made
    commands.migrate(run, tmp_path / "m.sgy", overwrite=True)
    assert "VFUNC" in cards.read_text()


def test_a_stacked_section_gives_slopes_and_can_be_spread(tmp_path):
    clean = ideal(Earth(2000, (FLAT, DIPPING)))
    noisy = clean + modelled(Earth(2000, ()), noise=0.25)[: len(X)]
    run = commands.stack(save(tmp_path / "s.sgy", noisy, X, X), tmp_path / "run", **SETTINGS)
    assert "only slope and curvature" in " ".join(run.notes) and "vnmo" not in run.names
    assert np.median(on(DIPPING, run.section("angle"))) == pytest.approx(np.degrees(np.arctan(0.15)), abs=0.4)
    commands.spread(run, tmp_path / "spread.sgy")
    assert snr(load(tmp_path / "spread.sgy"), clean) > snr(noisy, clean) + 10
    for product in (commands.enhance, commands.diffractions, commands.migrate, commands.statics):
        with pytest.raises(InputError, match="made from a stacked section"):
            product(run, tmp_path / "no.sgy")


def test_an_input_that_moved_or_changed_is_named(run, line, tmp_path):
    folder = shutil.copytree(run.folder, tmp_path / "run")
    record = json.loads((folder / "run.json").read_text())
    record["inputs"][0]["path"] = str(tmp_path / "gone.sgy")
    (folder / "run.json").write_text(json.dumps(record))
    with pytest.raises(InputError, match=r"no longer at .*gone.sgy.*--input"):
        commands.enhance(folder, tmp_path / "e.sgy")
    save(tmp_path / "gone.sgy", modelled(EARTH))
    with pytest.raises(InputError, match=r"gone\.sgy has changed"):
        commands.enhance(folder, tmp_path / "e.sgy")
    commands.enhance(folder, tmp_path / "e.sgy", inputs=[line])
    assert snr(load(tmp_path / "e.sgy")[INNER], modelled(EARTH)[INNER]) > 6


def test_a_spectrum_peaks_at_the_true_velocity(line, tmp_path):
    arrays = commands.spectrum(line, tmp_path / "s.png", cmps="30,80", velocity="1500:3000")
    assert arrays["velocity"][arrays["semblance"][:, :, 75].argmax(1)] == pytest.approx(2000, rel=0.03)
    assert np.array_equal(np.load(tmp_path / "s.npz")["semblance"], arrays["semblance"])
