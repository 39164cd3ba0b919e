"""Run folders: their content, and that they are never mixed, overwritten or left half done."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from filelock import FileLock
from lines import DIPPING, EARTH, FLAT, FULL, INNER, SETTINGS, F, X, field, ideal, load, modelled, on, save, snr

import jaxcrs
from jaxcrs import InputError, Run, commands
from jaxcrs.inspection.stack_settings import StackSettings
from jaxcrs.io.tables.velocities import Record, read_velocities
from jaxcrs.runs import runner
from jaxcrs.survey.frame import Frame
from jaxcrs.synthetic import Earth, Plane


def test_sections_hold_the_true_stack_and_attributes(run):
    stack, angle, vnmo, rnip = (load(run.folder / f"{name}.sgy") for name in ("stack", "angle", "vnmo", "rnip"))
    dip = np.arctan(0.15)
    assert snr(stack[FULL], ideal(EARTH)[FULL]) > 9 > snr(run.section("cmp")[FULL], ideal(EARTH)[FULL]) + 4
    assert np.median(on(DIPPING, angle)[FULL]) == pytest.approx(np.degrees(dip), abs=0.15)
    assert np.median(on(DIPPING, vnmo)[FULL]) == pytest.approx(2000 / np.cos(dip), rel=0.01)
    assert np.median(on(FLAT, rnip)[FULL]) == pytest.approx(300, rel=0.02)
    assert field(run.folder / "stack.sgy", F.CDP_X) == pytest.approx(100 * X)
    assert not run.warnings


def test_blocks_join_into_what_the_whole_line_gives(run, line):
    gathers = jaxcrs.to_gathers(jaxcrs.read(line), frequency=26)
    aperture = jaxcrs.Aperture(125, run.settings["max_offset"] / 2, 1700)
    space = jaxcrs.SearchSpace(2000, 1700, 2800, np.radians(50))
    events = jaxcrs.find_events(gathers, aperture, space)
    whole = jaxcrs.adaptive_stack(gathers, events, aperture, space, adapt="offset").stack.section.samples
    assert (
        snr(run.section()[:-1], np.asarray(whole)[:-1]) > 30
    )  # past the last column, a job has one more to blend with


def test_exported_velocities_are_those_of_the_events(run):
    function = read_velocities(run.folder / "vnmo.vfunc", record := Record(run.time.end, 0, Frame()))[31]
    assert read_velocities(run.folder / "vnmo.par", record)[31] == function
    assert function(0.3) == pytest.approx(2000, rel=0.02)


def test_xarray_has_the_sections_on_labelled_axes(run):
    dataset = run.to_xarray()
    assert np.array_equal(dataset["vnmo"].sel(cdp=5), load(run.folder / "vnmo.sgy")[4])
    assert dataset["vnmo"].units == "m/s" and dataset["x"].values == pytest.approx(X)


def test_the_same_job_again_changes_nothing_and_another_is_refused(run, line):
    before = {path: path.stat().st_mtime_ns for path in run.folder.glob("*.*") if path.name != ".lock"}
    commands.stack(line, run.folder, **SETTINGS)
    with pytest.raises(InputError, match="differs in --max-angle"):
        commands.stack(line, run.folder, **SETTINGS | {"max_angle": 40})
    with FileLock(run.folder / ".lock"), pytest.raises(InputError, match="Another jaxcrs job"):
        commands.stack(line, run.folder, **SETTINGS)
    assert before == {path: path.stat().st_mtime_ns for path in before}


def test_an_interrupted_run_goes_on_and_takes_no_other_input(run, line, tmp_path, monkeypatch):
    whole, computed = runner.computed, []

    def stopping(each, tiles, *arguments, **options):
        yield from whole(each, tiles[:1], *arguments, **options)
        raise KeyboardInterrupt

    monkeypatch.setattr(runner, "computed", stopping)
    with pytest.raises(KeyboardInterrupt):
        commands.stack(line, tmp_path / "run", **SETTINGS)
    assert not list((tmp_path / "run").glob("*.sgy"))
    with pytest.raises(InputError, match="not finished"):
        Run(tmp_path / "run")
    with pytest.raises(InputError, match="differs in the input"):
        commands.stack(save(tmp_path / "other.sgy", modelled(EARTH, noise=0.3, seed=1)), tmp_path / "run", **SETTINGS)
    monkeypatch.setattr(runner, "computed", lambda *a, **k: computed.extend(a[1]) or whole(*a, **k))
    resumed = commands.stack(line, tmp_path / "run", **SETTINGS)
    assert len(computed) == 1 and np.array_equal(resumed.section(), run.section())


@pytest.mark.slow
def test_the_report_escapes_names_and_headers_and_warns_of_bounds(tmp_path):
    traces = modelled(Earth(1640, (Plane(400),)), noise=0.3)
    path = save(tmp_path / "<b>&.sgy", traces, text="C 1 <script>alert(1)</script>")
    run = commands.stack(path, tmp_path / "<i>", **SETTINGS)
    page = (run.folder / "report.html").read_text()
    assert "&lt;script&gt;" in page and "&lt;b&gt;&amp;.sgy" in page
    assert not any(tag in page for tag in ("<script", "<b>", "<i>"))
    assert "least velocity" in run.warnings[0] and "least velocity" in page
    assert "try --velocity 1100:2800" in run.warnings[0]


@pytest.mark.slow
def test_a_guide_function_keeps_a_multiple_out(tmp_path):
    primary, multiple = Earth(2500, (Plane(500, amplitude=0.6),)), Earth(1700, (Plane(340),))
    (tmp_path / "guide.txt").write_text("time;velocity\n0,2;2450\n0,8;2600\n")
    settings = {**SETTINGS, "velocity": None, "velocity_guide": tmp_path / "guide.txt", "velocity_tolerance": 0.08}
    run = commands.stack(
        save(tmp_path / "l.sgy", modelled(primary) + 0.5 * modelled(multiple)), tmp_path / "r", **settings
    )
    assert np.all(np.abs(run.section("vnmo")[FULL, 100] / 2500 - 1) <= 0.081)


def test_typed_apertures_are_obeyed_and_the_others_follow_the_data(run):
    assert run.settings["adapt"] == "offset"
    np.testing.assert_allclose(run.section("midpoint_aperture")[FULL, 50:-10], 125, rtol=1e-3)
    assert 300 < np.median(run.section("max_offset")[FULL, 100:]) < 450
    assert "What the stack left out" in (run.folder / "report.html").read_text()


def test_a_restack_needs_no_search(run, tmp_path):
    same = commands.restack(run, tmp_path / "same")
    smooth = commands.restack(run, tmp_path / "smooth", smooth=100, midpoint_aperture="fresnel")
    assert snr(same.section()[FULL], run.section()[FULL]) > 50
    assert snr(same.section(), run.section()) > 30  # the search also had nodes beyond the last bin
    assert np.std(on(DIPPING, smooth.section("kn"))[FULL]) < 0.8 * np.std(on(DIPPING, run.section("kn"))[FULL])
    assert np.median(on(FLAT, smooth.section("fresnel"))[FULL]) == pytest.approx(2 * np.sqrt(0.3e6 / 26), rel=0.05)


@pytest.mark.parametrize("version", [1, 2])
def test_every_released_format_opens_whole(tmp_path, version):
    folder = Path(__file__).parents[1] / "data" / f"format-{version}"
    run = Run(folder)
    assert set(run.names) >= {"stack", "coherence", "angle", "rnip", "kn", "vnmo", "fold"}
    assert all(np.array_equal(run.section(name), load(folder / f"{name}.sgy")) for name in run.names)
    assert run.settings["v0"] == 2000 and run.centres == pytest.approx(12.5 * np.arange(8))
    commands.spread(run, tmp_path / "spread.sgy")
    assert load(tmp_path / "spread.sgy")[2:6].argmax(1).tolist() == [25] * 4  # a plane at 100 m


def test_a_later_format_or_a_damaged_record_is_refused(run, tmp_path):
    folder = shutil.copytree(run.folder, tmp_path / "run")
    record = json.loads((folder / "run.json").read_text())
    for text, message in ((json.dumps(record | {"format": 3}), "Upgrade"), ("{", "damaged")):
        (folder / "run.json").write_text(text)
        with pytest.raises(InputError, match=message):
            Run(folder)


def test_settings_are_shown_as_they_can_be_typed():
    given = {"bandpass": (10, 60), "midpoint_aperture": "0.5:50,2:150", "agc": 0, "max_angle": 0, "denoise": True}
    typed = (settings := StackSettings(**given)).typed()
    assert (typed["--bandpass"], typed["--agc"], typed["--denoise"]) == ("10:60", "0", "") and "--cds" not in typed
    assert StackSettings(**{flag[2:].replace("-", "_"): text or True for flag, text in typed.items()}) == settings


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
