"""Cleaning, against the traces as they were before they were damaged."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from jaxcrs.errors import InputError
from jaxcrs.inspection.cleaning.cleaner import clean
from jaxcrs.inspection.planning import prepare
from jaxcrs.inspection.preconditioning import condition
from jaxcrs.inspection.stack_settings import StackSettings
from jaxcrs.plots.drawing import render
from jaxcrs.plots.run_report import edited_panels
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.conditioning import Conditioning
from jaxcrs.survey.survey import Survey

SHOT, CHANNEL = np.divmod(np.arange(40 * 24), 24)
S, T = 50.0 * SHOT, 0.004 * np.arange(450)
G = S - 100 - 25 * CHANNEL
EVERY = np.arange(len(S))
EVENTS = ((0.45, 0, 1), (0.8, 6e-5, -0.8), (1.3, -4e-5, 1))  # time, its slope along the line, and amplitude


def random(seed=1):
    return np.random.default_rng(seed)


def ricker(t, frequency=25):
    square = (np.pi * frequency * t) ** 2
    return (1 - 2 * square) * np.exp(-square)


def signal(s=S, g=G, statics=0.0, events=EVENTS, frequency=25):
    times = [(np.hypot(t0 + slope * np.real(s + g) / 2, abs(s - g) / 2200) + statics, a) for t0, slope, a in events]
    return sum(a * ricker(T - time[:, None], frequency) for time, a in times)


def noise(rms, seed=0, count=None, frequency=25):
    wavelet = ricker(T - T[225], frequency)
    white = np.fft.rfft(random(seed).normal(size=(count or len(S), len(T))))
    return rms * np.fft.irfft(white * np.fft.rfft(wavelet)) / np.linalg.norm(wavelet)


def tone(frequency, group=SHOT, seed=2):
    return np.sin(2 * np.pi * frequency * T + random(seed).uniform(0, 7, group.max() + 1)[group, None])


def swell(low, high):
    return sum(tone(random(seed).uniform(low, high, (len(S), 1)), EVERY, seed + 9) for seed in range(5))


def line(data, s=S, g=G, step=0.004):
    return Survey.from_arrays(data, s, g, step)


def among(values, *chosen):
    return np.isin(values, chosen)[:, None]


DATA = signal() + noise(0.2)
OFFSET, FEW = (S - G)[:, None], random().random((len(S), 1)) < 0.04
SPIKES, WHEN = random().random(DATA.shape), random(3).uniform(0.1, 1.7, (len(S), 1))
STATICS = random(4).normal(0, 0.012, 40)[SHOT] + random(5).normal(0, 0.012, 200)[(G / 25).astype(int)]
DIRECT = 300 / np.sqrt(OFFSET) * ricker(T - OFFSET / 1500)
GROUND_ROLL = 3000 / OFFSET * ricker(T - OFFSET / 400, 5)

# The kind that must be found, and the damaged traces.
DAMAGED = {
    "six spikes": ("spikes", np.where(SPIKES < 2e-5, 1e4, DATA)),
    "spikes on most traces": ("spikes", DATA + 30 * (SPIKES < 2e-3) - 50 * (SPIKES > 0.999)),
    "wide spikes": ("spikes", DATA + 200 * FEW * (abs(T - WHEN) < 0.005)),
    "spike across a shot": ("spikes", DATA + 100 * among(SHOT, 7) * (T[200] == T)),
    "spikes at the ends": ("spikes", DATA + 100 * FEW * np.isin(T, T[[0, -1]])),
    "spikes of many sizes": ("spikes", DATA + (SPIKES < 4e-4) * 10 ** random(6).uniform(1, 6, DATA.shape)),
    "crosstalk from the trigger": ("spikes", DATA + 100 * (T[3] == T)),
    "bursts": ("bursts", DATA + FEW * noise(20, 7) * (abs(T - WHEN) < 0.06)),
    "stuck": ("stuck", np.where(FEW, 100, DATA)),
    "stuck from halfway": ("stuck", np.where(FEW & (T > 0.9), -3, DATA)),
    "tone test": ("tests", np.where(among(SHOT, 20), 300 * np.sin(2 * np.pi * 31.25 * T), DATA)),
    "pulse tests": ("tests", np.where(among(SHOT, 0, 39), 3 * ricker(T - 0.5, 10), DATA)),
    "bias": ("bias", DATA + random().normal(2, 0.5, 24)[CHANNEL, None]),
    "bias on one channel": ("bias", DATA + 40 * among(CHANNEL, 5)),
    "faint bias on all traces": ("bias", DATA + 0.04),
    "quickly decaying drift": ("bias", DATA + 10 * np.exp(-5 * T)),
    "drift": ("bias", DATA + random().normal(0, 5, (len(S), 1)) * np.exp(-T)),
    "swell": ("swell", DATA + 3 * swell(1, 4)),
    "swell on some channels": ("swell", DATA + 5 * swell(0.5, 3) * among(CHANNEL, 3, 4, 5, 20)),
    "very strong swell": ("swell", DATA + 30 * swell(0.5, 3)),
    "railway hum": ("hum", DATA + sum(tone(16.7 * k, seed=k) * 3 / k for k in (1, 3, 5))),
    "hum": ("hum", DATA + 3 * tone(50)),
    "weak hum in the band": ("hum", DATA + 0.3 * tone(16.7, EVERY)),
    "harmonics": ("hum", DATA + 3 * tone(60) + tone(120, seed=3) + tone(180, seed=4)),
    "wandering hum": ("hum", DATA + 5 * tone(random().normal(50, 0.05, 40)[SHOT, None])),
    "hum on two channels": ("hum", DATA + 3 * tone(41.3) * among(CHANNEL, 6, 7)),
    "noisy traces": ("outliers", np.where(FEW, noise(7, 9), DATA)),
    "noise next to the source": ("outliers", np.where(among(CHANNEL, 0), noise(7, 9), DATA)),
    "run of loud shots": ("outliers", DATA * np.where(among(SHOT, *range(10, 16)), 100, 1)),
    "loud channel": ("outliers", DATA * np.where(among(CHANNEL, 11), 30, 1)),
    "loud and weak shots": ("outliers", DATA * np.where(among(SHOT, 8), 50, np.where(among(SHOT, 30), 0.05, 1))),
    "shot of noise": ("outliers", np.where(among(SHOT, 12), noise(9, 9), DATA)),
    "reversed channels": ("polarity", np.where(among(CHANNEL, 2, 9, 10, 23), -DATA, DATA)),
    "reversed shots": ("polarity", np.where(among(SHOT, 5, 21, 22, 23), -DATA, DATA)),
    "reversed end of the cable": ("polarity", np.where(CHANNEL[:, None] > 18, -DATA, DATA)),
    "every second shot reversed": ("polarity", np.where(SHOT[:, None] % 2, -DATA, DATA)),
    "reversed receiver": ("polarity", np.where(among(G, 600), -DATA, DATA)),
}


def error(survey, truth):
    """The power of what differs on the live traces, as a share of the truth's."""
    live = np.flatnonzero(survey.live)
    return ((survey.traces[live] - truth[live]) ** 2).sum() / (truth[live] ** 2).sum()


@pytest.mark.parametrize("name", DAMAGED)
def test_each_defect_is_mended_and_other_traces_are_untouched(name):
    kind, data = DAMAGED[name]
    survey = line(data)
    cleaned = clean(survey, "all")
    assert kind in (cleaned.edited or {}) and "--clean none" in cleaned.notes[-1], cleaned.notes
    assert error(cleaned, DATA) < 0.02 and cleaned.live.mean() > 0.93, cleaned.notes
    edited = np.concatenate(list(cleaned.edited.values()))
    assert (data != DATA).any(1)[edited].mean() > 0.95, cleaned.notes
    others = np.setdiff1d(EVERY, edited)
    assert np.array_equal(cleaned.traces[others], survey.traces[others])


def volume():
    s, g = (np.add.outer(step * np.arange(n), 1j * step * np.arange(n)).ravel() for n, step in ((4, 150), (8, 60)))
    s, g = np.repeat(s, len(g)), np.tile(g, len(s))
    return line(signal(s, g) + noise(0.05, count=len(s)), s, g)


CLEAN = {
    "noisy": lambda: line(DATA),
    "noise-free": lambda: line(signal()),
    "only noise": lambda: line(random().normal(size=DATA.shape)),
    "coarsely sampled": lambda: line(signal(frequency=60)),
    "one-sided wavelets": lambda: line(np.abs(signal())),
    "evenly spaced echoes": lambda: line(signal(events=[(0.1 * k, 0, 1) for k in range(1, 18)]) + noise(0.05)),
    "flat echoes": lambda: line(signal(S, S, events=[(0.1 * k, 0, 1) for k in range(1, 18)]) + noise(0.2)),
    "statics": lambda: line(signal(statics=STATICS) + noise(0.1)),
    "statics and no noise": lambda: line(signal(statics=2 * STATICS)),
    "arrival cut off by the end": lambda: line(signal(events=[*EVENTS, (1.77, 1e-5, 1)])),
    "aliased ground roll": lambda: line(DATA + 5 * np.sin(100 * (T - OFFSET / 800)) * ricker(T - OFFSET / 800, 3)),
    "direct wave": lambda: line(DATA + DIRECT),
    "ground roll": lambda: line(DATA + GROUND_ROLL),
    "polarity that turns with offset": lambda: line(signal() * (CHANNEL[:, None] - 16.5)),
    "muted": lambda: line(DATA * (T > 0.2 + OFFSET / 1500)),
    "rounded": lambda: line(np.rint(3 * DATA)),
    "stacked": lambda: line(signal(EVERY * 2.0, EVERY * 2.0) + noise(0.1), EVERY * 2.0, EVERY * 2.0),
    "one offset": lambda: line(signal(EVERY * 2.0, EVERY * 2.0 + 90), EVERY * 2.0, EVERY * 2.0 + 90),
    "volume": volume,
    "one shot": lambda: line(DATA[:24], S[:24], G[:24]),
    "tiny": lambda: line(DATA[:3, :20], S[:3], G[:3]),
}


@pytest.mark.parametrize("name", CLEAN)
def test_clean_data_pass_through(name):
    survey = CLEAN[name]()
    cleaned = clean(survey, "all")
    assert cleaned is survey, cleaned.notes


def everything():
    data = np.where(among(CHANNEL, 9), -DATA, DATA) + 2 * tone(50) + swell(1, 3) + 4
    return np.where(SPIKES < 2e-5, 1e4, np.where(FEW, 100, data))


@pytest.mark.parametrize(("amplitude", "metre", "step"), [(1, 1, 0.004), (1e-15, 1e-3, 1e-7), (1e15, 30, 0.1)])
def test_defects_together_are_mended_at_any_scale(amplitude, metre, step):
    cleaned = clean(line(everything() * amplitude, S * metre, G * metre, step), "all")
    assert error(cleaned, DATA * amplitude) < 0.02, cleaned.notes


def test_a_noisy_signal_is_not_taken_for_swell_below_strong_hum():
    data = signal(frequency=10) + noise(1.5, frequency=10) + 0.003 * random().normal(size=DATA.shape)
    cleaned = clean(line(data + 3 * tone(110, EVERY)), "all")
    assert "swell" not in cleaned.edited and error(cleaned, data) < 0.02


def test_blows_from_opposite_sides_are_brought_to_one_polarity():
    order = np.argsort(np.tile(SHOT, 2), kind="stable")
    truth = np.concatenate([DATA, signal() + noise(0.2, 5)])[order]
    sign = np.repeat([1, -1], len(S))[order, None]
    cleaned = clean(line(truth * sign, np.tile(S, 2)[order], np.tile(G, 2)[order]), "all")
    assert error(cleaned, truth) < 1e-9 and "40 shots" in cleaned.notes[-1]


def test_a_reversed_shot_and_receiver_are_found_in_a_volume():
    s, g = (np.add.outer(50 * np.arange(n), 50j * np.arange(n)).ravel() for n in (5, 8))
    s, g = np.repeat(s + 75 + 75j, len(g)), np.tile(g, len(s))
    truth = signal(s, g) + noise(0.1, count=len(s))
    sign = np.where(among(s, 175 + 125j) ^ among(g, 100 + 200j), -1, 1)
    assert error(clean(line(truth * sign, s, g), "all"), truth) < 1e-9


def test_the_note_counts_what_was_done():
    data = np.where(among(EVERY, 5, 500), 100, DATA)
    data[[40, 40, 700], [100, 300, 200]] = 1e4
    note = "Cleaning removed 3 spikes; left out 2 stuck traces. --clean none keeps the traces as they are."
    assert clean(line(data), "all").notes == (note,)


def test_a_trace_does_not_depend_on_those_read_with_it():
    traces, some = clean(line(everything()), "all").traces, np.array([700, 3, 17, 3])
    np.testing.assert_allclose(traces[some], traces[EVERY][some], rtol=1e-6, atol=1e-9)
    assert traces[some[:0]].shape == (0, len(T))


def test_hum_is_removed_from_under_a_strong_direct_wave():
    assert error(clean(line(DATA + DIRECT + tone(30)), "all"), DATA + DIRECT) < 1e-3


def test_a_search_cleans_before_it_decides_on_agc_and_precondition_only_if_asked():
    survey = line(np.where(random().random((len(S), 1)) < 0.1, noise(7, 9), DATA))
    binned, settings = prepare(survey, StackSettings())
    cleaned = binned.survey
    assert (settings.clean, settings.agc, len(cleaned.notes)) == ("all", 0, 1)
    assert prepare(survey, replace(settings, clean="none", agc=None))[1].agc > 0
    assert condition(survey, Conditioning()).live.all() and condition(survey, Conditioning(clean="hum")).live.all()
    assert np.array_equal(condition(survey, Conditioning(clean="outliers")).live, cleaned.live)
    assert render(edited_panels(cleaned)).startswith(b"\x89PNG")


def test_the_setting_is_checked():
    assert Conditioning(clean="hum, spikes").clean == Conditioning(clean=["spikes", "hum"]).clean == "spikes,hum"
    with pytest.raises(InputError, match="--clean"):
        Conditioning(clean="humm")


@pytest.mark.parametrize("version", [1, 2])
def test_runs_that_do_not_record_the_setting_were_not_cleaned(version):
    assert StoredRun.open(Path(__file__).parents[1] / "data" / f"format-{version}").settings.clean == "none"
