"""What is measured when nothing is typed, against the values that the records were made with. Nothing here compiles."""

import numpy as np
import pytest

from jaxcrs import InputError, Survey, commands, read
from jaxcrs.inspection.planning import prepare
from jaxcrs.inspection.settings import SearchSettings
from jaxcrs.io.options import Reading

TIMES = 0.004 * np.arange(400)
SOURCE = np.repeat(50.0 * np.arange(36), 32)
OFFSET = np.tile(25.0 + 25 * np.arange(32), 36)
MIDPOINT = SOURCE - OFFSET / 2
REFLECTIONS = ((0.45, 1900.0), (0.8, 2100.0), (1.25, 2500.0))


def ricker(arrival, frequency=25.0, times=TIMES):
    phase = np.minimum((np.pi * frequency * (times - arrival[:, None])) ** 2, 40)
    return (1 - 2 * phase) * np.exp(-phase)


def noise(level, seed=0, samples=400):
    spectrum = np.fft.rfft(np.random.default_rng(seed).normal(size=(len(OFFSET), samples)))
    frequency = np.fft.rfftfreq(samples, 0.004) / 25
    traces = np.fft.irfft(spectrum * frequency**2 * np.exp(-(frequency**2)), samples)
    return level * traces / traces.std()


def reflections(faster=1.0, times=TIMES):
    return sum(ricker(np.hypot(t0, OFFSET / (velocity * faster)), times=times) for t0, velocity in REFLECTIONS)


def wave(speed, frequency=25.0):
    return 100 / np.sqrt(OFFSET[:, None]) * ricker(OFFSET / speed, frequency)


def planned(traces, metre=1.0, second=1.0, **typed):
    survey = Survey.from_arrays(traces, SOURCE * metre, (SOURCE - OFFSET) * metre, 0.004 * second)
    return prepare(survey, SearchSettings(**typed))


def stacked_traces(binned):
    return binned.survey.traces[np.arange(len(OFFSET))]


def assert_holds_the_reflections(settings, speed=1.0, second=1.0):
    slowest, fastest = settings.velocity_limits()
    for t0, velocity in REFLECTIONS:
        assert 0.65 < slowest(t0 * second) / (velocity * speed) < 0.95
        assert 1.2 < fastest(t0 * second) / (velocity * speed) < 2.2


@pytest.mark.parametrize(
    ("metre", "second"),
    [(1, 1), (1 / 75, 1 / 4), (0.8, 1 / 4), (1 / 400, 0.05), (2.4e-4, 80)],
    ids=["sediments", "100 m/s soil", "6,000 m/s rock", "radar in m/us", "ultrasound in m/us"],
)
def test_the_ranges_follow_the_data_at_any_scale(metre, second):
    traces = reflections() + noise(0.4)
    binned, settings = planned(traces, metre, second)
    assert_holds_the_reflections(settings, metre / second, second)
    assert settings.v0 == pytest.approx(1900 * metre / second, rel=0.06)
    assert 800 < settings.max_offset.largest / metre < 900
    assert (settings.bandpass, settings.cone_mute, settings.top_mute, settings.time) == ("none", "none", "none", "all")
    assert np.array_equal(stacked_traces(binned), traces.astype(np.float32))
    assert binned.local_slowest is None


@pytest.mark.parametrize(
    "waves",
    [((1700, 25),), ((340, 60),), ((620, 12), (560, 15), (500, 18), (450, 22)), ((1700, 25), (500, 20), (340, 60))],
    ids=["direct", "air", "dispersive", "all"],
)
def test_waves_along_the_surface_are_muted_and_stay_out_of_the_corridor(waves):
    unwanted, wanted = sum(wave(*one) for one in waves), reflections() + noise(0.2)
    binned, settings = planned(wanted + unwanted)
    assert_holds_the_reflections(settings)
    survey = Survey.from_arrays(unwanted, SOURCE, SOURCE - OFFSET, 0.004)
    cones_only = SearchSettings(**settings.plain() | {"top_mute": "none", "clean": "none"})
    assert (stacked_traces(prepare(survey, cones_only)[0]) ** 2).sum() < 2e-3 * (unwanted**2).sum()
    assert (stacked_traces(binned) * wanted).sum() > 0.5 * (wanted**2).sum()
    assert any("--cone-mute none" in note for note in binned.survey.notes)


def test_the_direct_wave_gives_v0():
    assert planned(reflections() + noise(0.2) + wave(1500))[1].v0 == 1500


def test_refractions_are_muted_in_balanced_records():
    refraction = 5 * ricker(np.minimum(OFFSET / 900, 0.08 + OFFSET / 1900))
    binned, settings = planned(reflections() + noise(0.2) + refraction)
    assert_holds_the_reflections(settings)
    assert (stacked_traces(binned) * refraction).sum() < 0.1 * (refraction**2).sum()


def test_the_lower_edge_follows_velocities_that_double_along_the_line():
    faster = np.interp(MIDPOINT, [0, 1400], [0.6, 1.2])
    binned, settings = planned(reflections(faster) + noise(0.4))
    x = binned.binning.grid.centres.real
    inner = np.flatnonzero((x > 0) & (x < 1400))
    for t0, velocity in REFLECTIONS:
        true = velocity * np.interp(x[inner], [0, 1400], [0.6, 1.2])
        share = binned.local_slowest.at(inner, np.array([t0]))[:, 0] / true
        assert 0.55 < share.min() < share.max() < 0.98
        assert settings.velocity_limits()[1](t0) > true.max()


def test_noise_outside_the_band_is_filtered_away():
    hiss = np.diff(np.random.default_rng(1).normal(size=(len(OFFSET), len(TIMES) + 2)), 2) / 5
    binned, settings = planned(reflections() + hiss)
    assert_holds_the_reflections(settings)
    kept = stacked_traces(binned)
    assert ((kept - reflections()) ** 2).sum() < 0.2 * (hiss**2).sum()
    assert (kept * reflections()).sum() > 0.85 * (reflections() ** 2).sum()


@pytest.mark.parametrize("seed", range(3))
def test_pure_noise_gives_no_corridor_and_says_so(seed):
    binned, settings = planned(noise(1, seed))
    assert settings.corridor is None
    assert any("v0 is a guess" in note for note in binned.survey.notes)


def test_the_empty_end_of_a_long_record_is_cut_off():
    traces = reflections(times=0.004 * np.arange(1500)) + noise(0.4, samples=1500)
    assert 2 < planned(traces)[0].survey.time.end < 3
    assert planned(traces, time="all")[0].survey.time.count == 1500


def test_typed_values_are_obeyed():
    traces = reflections() + noise(0.2) + wave(500)
    typed = {"v0": 0.006, "velocity": (1000, 5000), "max_angle": 12, "cone_mute": "none", "top_mute": "none"}
    binned, settings = planned(traces, time="0.2:1", clean="none", **typed)
    assert {name: getattr(settings, name) for name in typed} == typed
    assert settings.corridor is None
    assert (binned.survey.time.start, binned.survey.time.count) == (0.2, 201)
    assert np.array_equal(stacked_traces(binned), traces[:, 50:251].astype(np.float32))


def test_measured_settings_read_back_as_they_are_printed():
    settings = planned(reflections() + noise(0.2) + wave(500))[1]
    typed = {flag[2:].replace("-", "_"): text for flag, text in settings.typed().items()}
    assert SearchSettings(**typed) == settings == SearchSettings(**settings.plain())


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ({"corridor": "0:2000"}, "SECONDS:MIN:MAX"),
        ({"corridor": "0:3000:2000"}, "MIN must be below"),
        ({"corridor": "1:2000:3000,0:2000:3000"}, "Times must grow"),
        ({"corridor": "0:2000:3000", "velocity": "100:200"}, "overlap --velocity"),
        ({"corridor": "0:2000:3000", "velocity_guide": "0:2000"}, "Give one of them"),
        ({"cone_mute": "600:300:0.1"}, "slower speed"),
        ({"time": "200:1000"}, "leaves nothing"),
        ({"time": "5:9"}, "leaves nothing"),
    ],
)
def test_wrong_ranges_are_refused(typed, message):
    with pytest.raises(InputError, match=message):
        planned(reflections(), **typed)


@pytest.mark.slow
def test_both_field_lines_get_the_ranges_of_their_known_reflectors(forge):
    loma = forge.parent / "loma"
    tables = Reading(source_table=loma / "sources.csv", receiver_table=loma / "receivers.csv")
    for survey, t0, velocity in ((read(forge), 0.6, 2000), (read(loma, tables), 0.15, 248)):
        slowest, fastest = prepare(survey, SearchSettings())[1].velocity_limits()
        assert 0.6 * velocity < slowest(t0) < 0.92 * velocity < 1.1 * velocity < fastest(t0) < 2.2 * velocity


def test_a_noisy_volume_of_low_fold_gets_the_velocity_of_its_sea(tmp_path):
    commands.model(tmp_path / "sea.sgy", layout="streamers", bins=32, samples=300, multiples=1)
    binned, settings = prepare(read(tmp_path / "sea.sgy"), SearchSettings())
    assert settings.corridor and settings.v0 == pytest.approx(1500, rel=0.03)
    assert not any("guess" in note for note in binned.survey.notes)
