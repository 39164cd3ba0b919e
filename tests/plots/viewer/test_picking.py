"""Picking velocities in the viewer, across restarts."""

import shutil

import pytest
from lines import SETTINGS
from pages import caption, click, foot, plotted, settled

from jaxcrs import commands

pytestmark = pytest.mark.slow


@pytest.fixture
def folder(run, tmp_path):
    return shutil.copytree(run.folder, tmp_path / "run")


def marks(page):
    return plotted(page, "section-0", "data.filter(one => one.name).flatMap(one => one.x)")


def save(page):
    page.click("#save")
    return settled(page).inner_text("#saved")


def test_picks_are_marked_found_again_undone_and_cleared_after_a_restart(opened, folder):
    page = opened(folder)
    for cmp in (30, 70):
        click(click(page, cmp, 0.3), 2000, 0.3, "spectrum")
    assert foot(page).startswith("NMO velocity (m/s) ") and float(foot(page).split()[3]) == pytest.approx(2000, abs=20)
    assert "Saved" in save(page)

    page = click(opened(folder), 50, 0.3)
    assert marks(page) == [30, 70] and caption(page, "spectrum") == "Spectrum"
    for key, cmp in (("n", 70), ("n", 30), ("p", 70)):
        page.keyboard.press(key)
        assert settled(page).inner_text("#place").startswith(f"CMP {cmp},")
    page.click("#clear")
    assert marks(page) == [30]
    page.keyboard.press("n")
    settled(page).keyboard.press("u")
    assert marks(page) == [30, 70] and page.inner_text("#place").startswith("CMP 70,")
    for _ in range(2):
        page.click("#clear")
        settled(page).keyboard.press("n")
        settled(page)
    assert "deleted" in save(page) and not list(folder.glob("picks*"))


def test_a_velocity_outside_the_spectrum_is_not_picked(opened, folder):
    page = click(opened(folder), 50, 0.3)
    page.evaluate("Plotly.relayout(document.querySelector('#spectrum .plot'), {'xaxis.range': [-1000, 3000]})")
    assert not marks(click(settled(page), -300, 0.3, "spectrum"))


def test_an_old_tab_saves_into_its_own_run_and_no_other(opened, viewer, folder, tmp_path):
    page = click(click(opened(folder), 50, 0.3), 2000, 0.3, "spectrum")
    viewer.start(other := shutil.copytree(folder, tmp_path / "other"))
    assert "other files" in save(page) and not list(other.glob("picks*"))
    viewer.start(folder)
    assert "Saved" in save(page) and (folder / "picks.vfunc").exists()


def test_an_error_replaces_the_note_that_traces_are_being_read(opened, line, tmp_path):
    commands.stack(path := shutil.copy(line, tmp_path / "gone.sgy"), tmp_path / "run", **SETTINGS)
    path.unlink()
    page = click(opened(tmp_path / "run"), 50, 0.3)
    assert "cannot be shown" in page.inner_text("#place") and "--input" in page.inner_text("#supergather .message")
