"""The viewer pairs a section only with what it was made from, and puts it where it lies."""

import shutil

import numpy as np
import pytest
import segyio
from lines import EARTH, RECEIVER, SETTINGS, SOURCE, F, modelled, save
from pages import caption, click, drawn, foot, pixel, plotted, settled, view

from jaxcrs import commands
from jaxcrs.synthetic import Earth, Plane

pytestmark = pytest.mark.slow


def choose(page, title):
    page.get_by_role("button", name=title, exact=True).click()
    return settled(page)


def section_at(path, numbers, x, *, inlines=None, level=0.0):
    """A section of these CMP numbers, or crosslines, and eastings. Its values are its coordinates, x + 1000 y."""
    rows = [
        (inline, y, number, east) for inline, y in inlines or [(0, 0)] for number, east in zip(numbers, x, strict=True)
    ]
    spec = segyio.spec()
    spec.samples, spec.format, spec.tracecount = 4 * np.arange(50), 5, len(rows)
    with segyio.create(str(path), spec) as file:
        file.trace = np.float32([np.full(50, level + east + 1000 * y) for _, y, _, east in rows])
        for k, (inline, y, number, east) in enumerate(rows):
            place = {F.INLINE_3D: inline, F.CROSSLINE_3D: int(number)} if inlines else {F.CDP: int(number)}
            file.header[k] = place | {F.CDP_X: int(east), F.CDP_Y: y}
    return path


def test_a_flow_s_stack_has_the_gathers_of_the_step_that_made_it(opened, tmp_path, rng):
    shift = sum(
        rng.uniform(-0.007, 0.007, len(end))[np.unique(end, return_inverse=True)[1]] for end in (SOURCE, RECEIVER)
    )
    path = save(tmp_path / "l.sgy", modelled(EARTH, noise=0.2, shift=shift))
    commands.flow(path, tmp_path / "flow", skip="enhance,spread,migrate", **SETTINGS)
    page = opened(tmp_path / "flow")
    page.select_option("#overlay", label="NMO velocity (flow/first-stack)")
    scale = click(page, 50, 0.3).inner_text("#section-0 .bar")
    assert caption(page, "supergather").endswith("(flow/first-stack)") and "(flow/first-stack)" in foot(page)

    choose(page, "stack.sgy")  # the foot, the gathers and the overlay follow
    assert caption(page, "supergather").endswith("(flow/statics-stack)")
    assert caption(page) == "stack.sgy (flow), under NMO velocity (flow/statics-stack)"
    assert "stack.sgy (flow)" in foot(page) and "first-stack" not in foot(page)
    assert page.inner_text("#section-0 .bar") == scale


def test_a_dropped_step_is_marked_and_a_stranger_gets_no_gathers(opened, line, run, tmp_path):
    commands.flow(line, tmp_path / "flow", skip="enhance,spread,migrate", **SETTINGS)
    commands.spread(run, tmp_path / "spread.sgy")  # on the same bins, but of a run that is not open
    page = opened(tmp_path / "flow", tmp_path / "spread.sgy")
    assert page.get_by_text("statics.sgy (dropped)", exact=True).count() == 1
    click(choose(page, "spread.sgy"), 50, 0.3)
    assert "spread.sgy has no gathers here" in page.inner_text("#place") and not page.locator("#gathers figure").count()


def test_each_depth_image_has_the_gathers_of_its_own_model(opened, run, tmp_path):
    for name, speed in (("a", 2000), ("b", 2600)):
        (tmp_path / f"{name}.csv").write_text(f"depth,velocity\n0,{speed}\n1500,{speed}\n")
        commands.migrate(run, tmp_path / f"{name}.sgy", depth=tmp_path / f"{name}.csv", prestack=True)
    commands.migrate(run, tmp_path / "c.sgy", depth=tmp_path / "a.csv")
    page = click(opened(tmp_path), 50, 300)
    for image, gathers in (("a", "a"), ("b", "b"), ("c", "a")):
        assert f"of {gathers}-gathers.sgy" in caption(choose(page, f"{image}.sgy"), "image-gather")


def test_lines_with_other_numbers_and_spacing_lie_on_one_ground(opened, tmp_path):
    first = section_at(tmp_path / "a.sgy", 1 + np.arange(100), 1000 + 10 * np.arange(100))
    second = section_at(tmp_path / "b.sgy", 501 + np.arange(30), 1400 + 20 * np.arange(30))
    far = section_at(tmp_path / "c.sgy", 1 + np.arange(100), 9000 + 10 * np.arange(100))
    page = opened(first, second, far)
    assert page.locator("#overlay option").all_inner_texts() == ["none", "a.sgy", "b.sgy"]
    page.select_option("#overlay", label="b.sgy")
    assert plotted(page, "section-0", "layout.images[1].x") == pytest.approx(40, abs=0.01)
    page.mouse.move(*pixel(page, "section-0", 61, 0.1))
    assert foot(page) == "CMP 61 · Time (s) 0.1 · a.sgy 1600 · b.sgy 1600"
    page.keyboard.press("f")
    assert view(page)[0] == pytest.approx([480.75, 530.75]) and foot(page).startswith("CMP 511 ")
    choose(page, "c.sgy")
    page.keyboard.press("f")
    assert caption(page) == "c.sgy" and "No other" in foot(page)


def test_an_overlay_is_on_its_own_inline_or_says_that_it_has_none_and_all_fits(opened, tmp_path):
    along = 1 + np.arange(20), 25 * np.arange(20)
    first = section_at(tmp_path / "a-long-name-of-a-stack.sgy", *along, inlines=[(k + 1, k) for k in range(12)])
    second = section_at(tmp_path / "an-attribute-volume.sgy", *along, inlines=[(k + 101, k + 6) for k in range(6)])
    page = opened(first, second)
    page.select_option("#overlay", label=second.name)
    page.locator("#sliders").get_by_label("Inline").first.fill("2")
    assert "does not reach" in caption(page) and page.locator("#section-0 image").count() == 1
    page.locator("#sliders").get_by_label("Inline").first.fill("8")
    page.mouse.move(*pixel(page, "section-0", 5, 0.1))
    assert foot(page).endswith(f"{first.name} 8100 · {second.name} 8100")
    for box in page.locator("figcaption").all():
        edge = box.bounding_box()
        parts = [part.bounding_box() for part in box.locator("b, .bar").all()]
        assert len(parts) == 3 and all(part["y"] >= edge["y"] and part["x"] + part["width"] <= 1280 for part in parts)


def test_image_gathers_of_a_survey_in_feet_are_in_metres(opened, line, tmp_path):
    with segyio.open(str(path := shutil.copy(line, tmp_path / "feet.sgy")), "r+", ignore_geometry=True) as file:
        file.bin[segyio.BinField.MeasurementSystem] = 2
        for header in file.header:
            header.update({word: round(header[word] / 0.3048) for word in (F.SourceX, F.GroupX, F.offset)})
    run = commands.stack(path, tmp_path / "run", cmp_spacing=12.5, **SETTINGS)
    commands.migrate(run, tmp_path / "image.sgy", prestack=True)
    page = click(opened(tmp_path / "image.sgy"), 50, 0.3)
    assert 300 < max(map(float, plotted(page, "image-gather", "layout.xaxis.ticktext"))) < 450


def test_a_volume_s_image_gathers_have_azimuths(opened, tmp_path):
    commands.model(tmp_path / "v.sgy", bins=10, fold=12, samples=120)
    run = commands.stack(tmp_path / "v.sgy", tmp_path / "run", v0=1500, velocity="1400:2000", max_angle=20, dips=1)
    commands.migrate(run, tmp_path / "image.sgy", prestack=True, migration_velocity=1550)
    page = click(opened(tmp_path / "image.sgy"), 5, 0.2)
    assert page.inner_text("#place") == "Inline 6, crossline 5"
    assert len({text.partition("/")[2] for text in plotted(page, "image-gather", "layout.xaxis.ticktext")}) > 1


def test_avo_sections_lie_over_the_stack_and_have_its_gathers(opened, tmp_path):
    path = save(tmp_path / "l.sgy", modelled(Earth(2000, (Plane(300),)), noise=0.1))
    commands.avo(run := commands.stack(path, tmp_path / "run", **SETTINGS), tmp_path / "avo")
    page = opened(run.folder, tmp_path / "avo")
    page.select_option("#overlay", label="intercept.sgy (avo)")
    red, _, blue, _ = drawn(page, layer=1)[75, 300:700].mean(0)
    assert red > blue + 0.2
    assert caption(click(choose(page, "gradient.sgy"), 50, 0.3), "spectrum") == "Spectrum"
