"""Prestack time migration of a line, against exact times and amplitudes in constant velocity."""

from dataclasses import replace

import numpy as np
import pytest
from lines import DIPPING, FULL, STEP, TIMES, F, X, field, load, snr
from scipy.signal import hilbert

import jaxcrs
from jaxcrs import InputError, commands
from jaxcrs.core.gathers import bin_numbers
from jaxcrs.methods.migration.velocity import VelocityField, flattening
from jaxcrs.synthetic import Earth, Plane, line_geometry, record

pytestmark = pytest.mark.slow
HALF_OFFSETS, APERTURE = np.float32(np.arange(40, 420, 50)), jaxcrs.Aperture(50, 450)


@pytest.fixture(scope="module")
def gathers():
    earth = Earth(2000, (Plane(450), Plane(600, 0.3)))
    return jaxcrs.to_gathers(record(earth, *line_geometry(60, 32), samples=280))


def test_sections_have_the_times_of_their_own_offsets_and_no_gaps(gathers):
    holed = jaxcrs.Gathers(**vars(gathers) | {"live": gathers.live * (np.arange(len(gathers.live)) != 70)[:, None]})
    sections = jaxcrs.offset_sections(holed, 2000.0, HALF_OFFSETS)
    exact = jaxcrs.synthetic.ricker(25 * (gathers.time.values - np.hypot(0.45, HALF_OFFSETS[:, None] / 1000)))
    assert not sections.fold[70].any()
    assert snr(np.asarray(sections.samples)[66:75, :, :165], np.tile(exact[:, :165], (9, 1, 1))) > 25


def test_planes_keep_their_place_and_their_amplitude_at_every_offset(gathers):
    sections = jaxcrs.offset_sections(gathers, 2000.0, HALF_OFFSETS)
    images = np.asarray(jaxcrs.migrate_prestack(sections, 2000.0, region=(range(50, 60),)))
    x = 12.5 * np.arange(50, 60) + 12.5
    for depth, part in ((450 + 0 * x, np.s_[90:140]), (600 + 0.3 * x, np.s_[170:230])):
        times = STEP * (part.start + images[..., part].argmax(-1))
        np.testing.assert_allclose(times, np.tile(depth[:, None] / 1000, len(HALF_OFFSETS)), atol=1.5 * STEP)
        np.testing.assert_allclose(images[..., part].max(-1).mean(0), 1, atol=0.12)


@pytest.mark.parametrize("wrong", [0.95, 1.04])
def test_residual_moveout_leads_back_to_the_velocity(gathers, wrong):
    sections, region = jaxcrs.offset_sections(gathers, 2000.0, HALF_OFFSETS), (range(44, 100, 8),)
    bins, start = bin_numbers(gathers.shape, region), VelocityField(gathers.shape, gathers.spacing, gathers.time, 25.0)
    start.field = np.full(start.shape, 2000 * wrong)

    def measure(velocity):
        images = jaxcrs.migrate_prestack(sections, velocity[bins], region=region)
        fold, time = sections.fold[bins], gathers.time
        yield (
            bins,
            jaxcrs.residual_velocity(images, fold, HALF_OFFSETS, velocity[bins], APERTURE, time=time, frequency=25.0),
        )

    found, semblances = flattening(start, measure)
    np.testing.assert_allclose(found[bins][:, 112:200], 2000, rtol=0.007)
    assert semblances[-1] > semblances[0]


def test_the_command_focuses_a_point_and_writes_flat_gathers(run, line, tmp_path):
    commands.migrate(run, tmp_path / "m.sgy", prestack=True)
    image, offsets = load(tmp_path / "m.sgy"), np.unique(field(tmp_path / "m-gathers.sgy", F.offset))
    envelope = np.abs(hilbert(image))[:, 100:140]
    assert np.unravel_index(envelope.argmax(), envelope.shape) == pytest.approx((52, 17.5), abs=1.1)
    gathers = load(tmp_path / "m-gathers.sgy").reshape(len(X), len(offsets), -1)[30:70]
    error = TIMES[140 + gathers[..., 140:].argmin(-1)] - DIPPING.depth_at(X[30:70, None]) / 1000
    np.testing.assert_allclose(np.median(error, 0), 0, atol=0.003)
    np.testing.assert_allclose(load(tmp_path / "m-velocity.sgy")[FULL, 75:190], 2000, rtol=0.025)
    commands.migrate(
        run, tmp_path / "o.sgy", prestack=True, gathers=line, migration_velocity=tmp_path / "m-velocity.sgy"
    )
    assert snr(load(tmp_path / "o.sgy") + 1e-9, image) > 20 and not (tmp_path / "o-velocity.sgy").exists()


def test_wrong_calls_are_refused(gathers):
    with pytest.raises(InputError, match="an array on a line"):
        jaxcrs.offset_sections(gathers, 2000.0, jaxcrs.Vector(HALF_OFFSETS, HALF_OFFSETS))
    with pytest.raises(InputError, match="velocity has shape"):
        jaxcrs.migrate_prestack(jaxcrs.offset_sections(gathers, 2000.0, HALF_OFFSETS), np.full((5, 7), 2000.0))


def test_coarse_bins_leave_no_alias_of_a_flat_event():
    time = jaxcrs.TimeAxis(0.0, STEP, 200)
    trace = jaxcrs.synthetic.ricker(25 * (time.values - 0.6))
    image = jaxcrs.migrate_kirchhoff(jaxcrs.Section(np.tile(trace, (81, 1)), time, (50.0,)), 2000.0).samples[40]
    assert np.abs(image[:130]).max() < 0.06 and image[150] == pytest.approx(1, abs=0.25)


def test_a_flat_event_in_a_volume_leaves_only_faint_layers_above_it():
    time = jaxcrs.TimeAxis(0.0, STEP, 140)
    trace = jaxcrs.synthetic.ricker(25 * (time.values - 0.43)).astype(np.float32)
    section, middle = jaxcrs.Section(np.tile(trace, (41, 41, 1)), time, (25.0, 25.0)), (range(20, 21),) * 2
    image = jaxcrs.migrate_kirchhoff(section, 1850.0, frequency=25.0, reach=480.0, region=middle).samples[0, 0]
    assert np.abs(image[55:92]).max() < 0.11 and image[107] == pytest.approx(trace[107], abs=0.05)


def test_bins_that_are_not_live_count_as_zero_traces(rng):
    samples, live = rng.normal(size=(15, 13, 60)).astype(np.float32), rng.random((15, 13)) < 0.3
    section = jaxcrs.Section(samples, jaxcrs.TimeAxis(0.0, STEP, 60), (25.0, 25.0))
    skipped = jaxcrs.migrate_kirchhoff(section, 2000.0, live=live).samples
    zeroed = jaxcrs.migrate_kirchhoff(replace(section, samples=samples * live[..., None]), 2000.0, live=live | True)
    np.testing.assert_allclose(skipped, zeroed.samples, atol=1e-4 * np.abs(skipped).max())
