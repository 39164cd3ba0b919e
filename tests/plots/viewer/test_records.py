"""Checking raw records in the viewer, and saving the view."""

import numpy as np
import pytest
import segyio
from lines import EARTH, RECEIVER, SAMPLES, SOURCE, F, modelled, save
from matplotlib.image import imread
from pages import caption, click, drawn, foot, pixel, settled, view

pytestmark = pytest.mark.slow


def test_auxiliary_traces_do_not_set_the_scale_and_records_are_paged(opened, tmp_path):
    traces = modelled(EARTH, noise=0.3) * np.where(np.arange(len(SOURCE)) % 16 < 2, 1e6, 1)[:, None]
    (tmp_path / "shots").mkdir()
    for name, part in (("a", np.s_[:32]), ("b", np.s_[32:64])):
        path = save(tmp_path / "shots" / f"{name}.sgy", traces[part], SOURCE[part], RECEIVER[part])
        with segyio.open(str(path), "r+", ignore_geometry=True) as file:
            for k, header in enumerate(file.header):
                header[F.TraceIdentificationCode] = 7 if k % 16 < 2 else 1
    page = opened(tmp_path / "shots")
    assert drawn(page)[:, 200:400, 0].std() > 0.1
    for key, name, first in (("Down", "a", 0.5), ("Down", "a", 16.5), ("Down", "b", 0.5), ("Up", "a", 16.5)):
        page.keyboard.press(f"Page{key}")
        assert (caption(page), view(page)[0]) == (f"{name}.sgy", [first, first + 16])
    assert page.inner_text("#record") == "7001"
    page.mouse.move(*pixel(page, "section-0", 17, 0.3))
    assert "left out: auxiliary" in foot(page)


@pytest.mark.parametrize("gain", [0, 30])
def test_a_bad_trace_is_seen_among_more_traces_than_pixels(opened, tmp_path, rng, gain):
    traces, ends = rng.normal(size=(2500, SAMPLES)), np.divmod(np.arange(2500.0), 16)
    traces[1001] *= gain
    page = opened(save(tmp_path / "many.sgy", traces, 25 * ends[0], 25 * ends[0] + 10 * ends[1]))
    contrast = drawn(page)[..., 0].std(0)
    odd = np.abs(contrast - np.median(contrast)).argmax()
    assert odd / len(contrast) == pytest.approx(0.4, abs=0.002) and "most unusual trace of every 3" in caption(page)


def test_headers_are_given_in_metres_with_their_scalars_applied(opened, tmp_path):
    path = save(tmp_path / "feet.sgy", modelled(EARTH, noise=0.3), 1000 + SOURCE, 1000 + RECEIVER)
    with segyio.open(str(path), "r+", ignore_geometry=True) as file:
        file.bin[segyio.BinField.MeasurementSystem] = 2
        for header in file.header:
            header.update({F.ElevationScalar: -10, F.SourceSurfaceElevation: 1000, F.ReceiverGroupElevation: 2000})
    page = opened(path)
    page.keyboard.press("PageDown")
    page.mouse.move(*pixel(settled(page), "section-0", 2, 0.3))
    assert f"offset {0.3048 * abs(SOURCE[1] - RECEIVER[1]):g} m" in foot(page)
    assert f"source at x {0.3048 * (1000 + SOURCE[1]):g} m, y 0.3048 m, elevation 30.48 m" in foot(page)


def test_the_view_is_saved_with_its_axes_and_titles(opened, run, tmp_path):
    page = click(opened(run.folder), 50, 0.3)
    with page.expect_download() as download:
        page.click("#picture")
    download.value.save_as(tmp_path / "saved.png")
    dark = imread(tmp_path / "saved.png")[..., :3].mean(-1) < 0.5
    assert download.value.suggested_filename == "stack.png" and dark.shape[1] == 2 * (1280 - 230)
    title, label, section = dark[:76], dark[100:500, :40], dark[100:500, 200:]
    assert title.any() and label.any() and section.mean() > 0.1
