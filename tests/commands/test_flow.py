"""The whole workflow."""

import logging

import numpy as np
import pytest
from lines import FULL, RECEIVER, SAMPLES, SETTINGS, SOURCE, TIMES, F, X, field, ideal, load, modelled, save, snr

from jaxcrs import InputError, commands
from jaxcrs.synthetic import Earth, Plane

pytestmark = pytest.mark.slow


def test_the_flow_keeps_a_fault_sharp_and_redoes_only_what_changed(tmp_path, caplog):
    left, right = (modelled(Earth(2000, (Plane(250), Plane(depth), Plane(800)))) for depth in (500, 520))
    faulted = np.where((SOURCE + RECEIVER)[:, None] / 2 < 680, left, right)  # a throw of half a period
    path, folder = save(tmp_path / "l.sgy", faulted + modelled(Earth(2000, ()), noise=0.3)), tmp_path / "flow"
    (tmp_path / "flow.toml").write_text(
        'v0 = 2000\nvelocity = "1700:2800"\n[stack]\nmax-angle = 50\nmidpoint_aperture = 125\nfrequency = 26\n'
    )
    commands.flow(path, folder, config=tmp_path / "flow.toml")
    picks = TIMES[115 + load(folder / "stack.sgy")[:, 115:142].argmax(1)]
    misplaced = np.abs(picks - np.where(X < 680, 0.5, 0.52)) > 0.005
    assert misplaced[FULL].sum() <= 4
    assert load(folder / "migrated.sgy").shape == (len(X), SAMPLES)
    assert not any((folder / name).exists() for name in ("statics-stack", "enhanced.sgy", "second-stack"))  # dropped
    report = (folder / "report.html").read_text()
    assert report.index("Dropped enhancement") < report.index("<img")

    caplog.clear()
    with caplog.at_level(logging.INFO, "jaxcrs"):
        commands.flow(path, folder, config=tmp_path / "flow.toml", skip="spread,migrate")
    assert {line for line in caplog.messages if line.startswith("Making")} <= {"Making stack.sgy"}
    assert not (folder / "migrated.sgy").exists()
    assert np.array_equal(load(folder / "stack.sgy"), load(folder / "first-stack" / "stack.sgy"))
    for step in ("residual statics", "enhancement"):
        assert f"Dropped {step}" in caplog.text and f"Dropped {step}" in (folder / "report.html").read_text()

    commands.flow(
        path,
        folder,
        config=tmp_path / "flow.toml",
        skip="statics,spread,migrate",
        force=True,
        depth=True,
        prestack=True,
    )
    assert TIMES[load(folder / "migrated-prestack.sgy")[FULL, :100].mean(0).argmax()] == pytest.approx(0.25, abs=0.005)
    for name in ("depth.sgy", "depth-prestack.sgy"):
        step = field(folder / name, F.TRACE_SAMPLE_INTERVAL)[0] / 1e3
        image = load(folder / name)[FULL].mean(0)
        assert step * image[: int(400 / step)].argmax() == pytest.approx(250, abs=5)
    assert "depth-prestack.sgy" in (folder / "report.html").read_text()
    assert np.array_equal(load(folder / "stack.sgy"), load(folder / "second-stack" / "stack.sgy"))
    assert load(folder / "enhanced.sgy").shape == faulted.shape


def test_the_flow_keeps_what_helps_a_noisy_line(tmp_path, caplog):
    caplog.set_level(logging.INFO, "jaxcrs")
    earth = Earth(2000, (Plane(300), Plane(480, 0.05, amplitude=-1.0), Plane(750, -0.05)))
    commands.flow(save(tmp_path / "l.sgy", modelled(earth, noise=1)), tmp_path / "flow", skip="migrate", **SETTINGS)
    first, last = (
        snr(load(tmp_path / "flow" / name)[FULL], ideal(earth)[FULL]) for name in ("first-stack/stack.sgy", "stack.sgy")
    )
    assert last > first + 0.8 and "Kept spreading" in caplog.text and "Dropped residual statics" in caplog.text
    assert not (tmp_path / "flow" / ".jaxcrs" / "trial").exists()


def test_a_misspelt_key_is_named_with_the_right_one(line, tmp_path):
    (tmp_path / "flow.toml").write_text("midpoint_apperture = 100\n")
    with pytest.raises(InputError, match=r"'midpoint_apperture'\. Did you mean 'midpoint_aperture'"):
        commands.flow(line, tmp_path / "flow", config=tmp_path / "flow.toml")
