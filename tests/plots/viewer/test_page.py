"""The viewer's page, in a real browser. Each test leaves a screenshot, page.png, in its folder."""

import shutil

import numpy as np
import pytest
import segyio
from lines import DIPPING, EARTH, SETTINGS, F, X
from pages import caption, drawn, pixel, plotted, settled, view

import jaxcrs
from jaxcrs import commands

pytestmark = pytest.mark.slow


def test_zooming_is_linked_and_flipping_keeps_the_view(opened, run):
    page = opened(run.folder)
    assert caption(page) == "CRS stack" and abs(drawn(page)[..., 0].mean(1).argmin() - 75) <= 1  # the flat reflector
    page.select_option("#beside", label="Coherence (semblance)")
    whole = view(page)
    page.mouse.move(*pixel(page, "section-0", 50, 0.3))
    for _ in range(5):
        page.mouse.wheel(0, -200)
    page.wait_for_function(f"() => document.querySelector('#beside-0 .plot').layout.xaxis.range[0] > {whole[0][0]} + 5")
    page.wait_for_timeout(500)
    zoomed, stack = view(page), drawn(page)
    assert view(page, "beside-0") == zoomed and len(stack) < 220
    page.keyboard.press("f")
    assert caption(page) == "CMP stack" and view(page) == zoomed and not np.array_equal(drawn(page), stack)
    page.keyboard.press("f")
    page.keyboard.press("+")
    assert caption(page) == "CRS stack" and drawn(page)[..., 0].std() > 1.1 * stack[..., 0].std()
    page.select_option("#colours", "seismic")
    assert np.ptp(drawn(page)[..., :3], axis=-1).max() > 0.5
    page.keyboard.press("r")
    assert view(page) == whole


def test_attributes_lie_over_the_stack_and_are_read_under_the_cursor(opened, run):
    page = opened(run.folder)
    page.select_option("#overlay", label="NMO velocity")
    shown = drawn(page, layer=1)[..., 3]
    assert shown[75, 200:800].all() and shown[20:50].mean() < 0.2  # on the reflector, and not on noise
    assert page.locator("#section-0 image").count() == 2
    page.mouse.move(*pixel(page, "section-0", 51, 0.3))
    words = dict(part.removesuffix(" m/s").rsplit(" ", 1) for part in settled(page).inner_text("#cursor").split(" · "))
    assert (words["CMP"], words["Time (s)"]) == ("51", "0.3")
    assert float(words["NMO velocity"]) == pytest.approx(run.section("vnmo")[50, 75], abs=0.5)


def test_a_click_shows_the_operator_on_its_event_and_picks_become_a_guide(opened, run, line, tmp_path):
    page = opened(folder := shutil.copytree(run.folder, tmp_path / "run"))
    page.mouse.click(*pixel(page, "section-0", 41, float(EARTH.traveltime(DIPPING, X[40], X[40]))))
    page.wait_for_selector("#spectrum image")
    times = np.array(plotted(page, "supergather", "data[0].y"), float)
    offsets = 50 + 50 * np.arange(8)  # of the middle CMP
    true = EARTH.traveltime(DIPPING, X[40] - offsets / 2, X[40] + offsets / 2)
    assert times[len(times) // 2 - 4 :][:8] == pytest.approx(true, abs=0.003)
    assert abs(drawn(page, "moveout")[..., 0].mean(1).argmin() - 75) <= 1
    assert plotted(page, "spectrum", "data.map(line => line.x[75])")[:3] == pytest.approx([1700, 2800, 2000], rel=0.02)

    for velocity, time in ((2000, 0.3), (2500, 0.5), (2400, 0.7), (2020, 0.7)):  # the last corrects the one before
        page.mouse.click(*pixel(page, "spectrum", velocity, time))
    page.keyboard.down("Shift")
    page.mouse.click(*pixel(page, "spectrum", 2500, 0.5))
    page.keyboard.up("Shift")
    assert caption(page, "moveout") == "Moved out by the picks"
    page.click("#save")
    assert "Saved" in settled(page).inner_text("#saved")
    settings = {name: value for name, value in SETTINGS.items() if name != "velocity"}
    *_, space = jaxcrs.prepare(line, velocity_guide=folder / "picks.vfunc", **settings)  # as `stack` reads it
    assert space.slowest(np.array([0.3, 0.5, 0.7])) / 0.85 == pytest.approx([2000, 2010, 2020], abs=15)


def test_a_volume_has_sliders_and_its_name_is_only_text(opened, tmp_path):
    inline, crossline, sample = np.indices((12, 20, 50))
    path = tmp_path / "<img src=x onerror=alert(1)>.sgy"
    segyio.tools.from_array(str(path), np.float32(1000 * inline + 10 * crossline + sample / 10))
    page = opened(path)
    for label, index in (("Inline", 3), ("Crossline", 15), ("Time (s)", 40)):
        page.locator("#sliders").get_by_label(label).first.fill(str(index))
    cuts = [caption(page, f"section-{k}").partition(": ")[0] for k in range(3)]
    assert cuts == ["Inline 4", "Crossline 16", "Time (s) 0.16"]
    page.mouse.move(*pixel(page, "section-2", 9, 3))
    assert settled(page).inner_text("#cursor").endswith(f"{path.name} 2084")
    assert page.inner_text("#title") == path.name and not page.locator("nav img").count()
    assert drawn(page, "section-2")[..., 1].std(0).min() > 10 * drawn(page, "section-2")[..., 1].std(1).max()


@pytest.mark.parametrize(("depth", "label", "level"), [(2000, "Depth (m)", 300), (None, "Time (s)", 0.3)])
def test_an_image_has_its_gathers(opened, run, tmp_path, depth, label, level):
    commands.migrate(run, tmp_path / "image.sgy", depth=depth, prestack=True)
    page = opened(tmp_path / "image.sgy")
    assert plotted(page, "section-0", "layout.yaxis.title.text") == label
    page.mouse.click(*pixel(page, "section-0", 50, level))
    page.wait_for_selector("#image-gather image")
    gather, (bottom, top) = drawn(page, "image-gather")[..., 0], view(page, "image-gather")[1]
    assert top + (bottom - top) * (gather.mean(1).argmin() + 0.5) / len(gather) == pytest.approx(level, rel=8 / 300)


def test_shots_show_their_headers_and_can_be_picked(opened, line):
    page = opened(line)
    page.mouse.click(*pixel(page, "section-0", 400, 0.3))
    page.wait_for_selector("#spectrum image")
    with segyio.open(str(line), ignore_geometry=True) as file:
        assert f"record {file.header[399][F.FieldRecord]}" in settled(page).inner_text("#cursor")
    assert caption(page, "moveout") == "Moved out by the corridor's middle"
