"""Multiple elimination, against the exact field of a line source in layers that differ in density alone.

Their reflection coefficients do not vary with angle, so every arrival is that of an image source: a Hankel function.
The velocity is that of the shared line, whose run and compiled kernels can therefore be used.
"""

import logging
from collections import defaultdict

import numpy as np
import pytest
from lines import INNER, OFFSET, RECEIVER, SAMPLES, SETTINGS, SOURCE, STEP, TIMES, F, field, load, save, snr
from scipy.special import hankel2

import jaxcrs
from jaxcrs import Survey, commands
from jaxcrs.commands._demultiple.job import write_primaries
from jaxcrs.commands._demultiple.settings import DemultipleSettings
from jaxcrs.methods.multiples.prediction import predicted, stations_needed
from jaxcrs.runs.stored import StoredRun

VELOCITY, DEEPEST = 2000.0, 1000
BEDS = {210: 0.5, 330: -0.15, 560: 0.12, 740: -0.15}  # depth: reflection coefficient
LATE = TIMES > 0.38


def images(free_surface):
    """The strength of the image source of each total depth: P - P^2 + P^3 ... under a free surface."""
    total, order = defaultdict(float, BEDS), BEDS
    while free_surface and order:
        before, order = order, defaultdict(float)
        for depth, strength in before.items():
            for more, coefficient in BEDS.items():
                if depth + more < DEEPEST:
                    order[depth + more] -= strength * coefficient
                    total[depth + more] -= strength * coefficient
    return total


def recorded(offset, free_surface):
    distinct, which = np.unique(np.abs(offset).round(2), return_inverse=True)
    frequency = np.fft.rfftfreq(4 * SAMPLES, STEP)[1:400]
    wavelet = 200 * (frequency / 25) ** 2.5 * np.exp(-((frequency / 25) ** 2) - 0.25j * np.pi)
    wavenumber = 2 * np.pi * frequency / VELOCITY
    field = sum(
        strength * hankel2(0, wavenumber * np.hypot(2 * depth, distinct[:, None]))
        for depth, strength in images(free_surface).items()
    )
    return np.fft.irfft(np.pad(field * wavelet, [(0, 0), (1, 0)]), 4 * SAMPLES)[which, :SAMPLES].astype(np.float32)


def test_the_prediction_is_the_product_of_the_two_symmetric_matrices(rng):
    sources, offsets, aperture = 5, 30, 12
    stations = stations_needed(sources, offsets, aperture)
    bands = np.zeros((2, 1, stations, offsets), np.complex64)
    bands[..., :5] = rng.normal(size=(2, 1, stations, 5, 2)) @ [1, 1j]  # offsets that no taper reaches
    first, offset = np.indices((stations, offsets))
    matrices = np.zeros((2, stations + offsets, stations + offsets), complex)
    matrices[:, first, first + offset] = matrices[:, first + offset, first] = bands[:, 0]
    want = (matrices[0] @ matrices[1])[first, first + offset][aperture : aperture + sources]
    np.testing.assert_allclose(predicted(tuple(bands), sources, aperture)[0], want, atol=1e-4)


def test_multiples_go_despite_missing_shots_feathering_a_delay_and_a_reversed_channel(run, tmp_path, rng):
    shot = np.arange(len(SOURCE)) // 16
    kept = np.flatnonzero(~np.isin(shot, (7, 15, 16, 22, 30, 31, 40)))
    source = SOURCE[kept] + 0j
    receiver = source + OFFSET[kept] * np.exp(0.1j * np.sin(shot[kept] / 6))
    traces, primaries = (recorded(OFFSET[kept], free_surface) for free_surface in (True, False))
    noise = 0.1 * primaries[:, LATE].std() * rng.normal(size=traces.shape)
    wrong = kept % 16 == 5
    traces[wrong], primaries[wrong] = -traces[wrong], -primaries[wrong]
    ends = (np.column_stack([end.real, end.imag]) for end in (source, receiver))
    survey = Survey.from_arrays((traces + noise)[:, 20:], *ends, STEP, delay=20 * STEP)

    write_primaries(StoredRun.open(run.folder), survey, tmp_path / "out.sgy", DemultipleSettings(), False)
    out, removed = (load(tmp_path / name) for name in ("out.sgy", "out-multiples.sgy"))
    np.testing.assert_allclose(out + removed, survey.traces, atol=1e-5 * np.abs(traces).max())
    got, want, inner = (out - noise[:, 20:])[:, LATE[20:]], primaries[:, LATE], INNER[kept]
    for part, gain in ((inner, 12), (inner & wrong, 10)):
        assert snr(got[part], want[part]) > snr(traces[part][:, LATE], want[part]) + gain
    assert (tmp_path / "out.png").exists()


def test_multiples_go_in_memory_and_the_traces_keep_their_headers(run, tmp_path, monkeypatch):
    traces, primaries = (recorded(RECEIVER - SOURCE, free_surface) for free_surface in (True, False))
    survey = jaxcrs.read(save(tmp_path / "l.sgy", traces))
    monkeypatch.setattr(StoredRun, "survey", lambda *_: survey)  # the shared run has this line's velocity
    jaxcrs.write(tmp_path / "out.sgy", jaxcrs.remove_multiples(run))
    after, before = (
        snr(one[INNER][:, LATE], primaries[INNER][:, LATE]) for one in (load(tmp_path / "out.sgy"), traces)
    )
    assert after > max(before + 10, 8)
    assert field(tmp_path / "out.sgy", F.FieldRecord)[0] == 7000

    gathers = jaxcrs.to_gathers(survey, frequency=SETTINGS["frequency"])
    line = jaxcrs.StackedLine.of(gathers, run.stack(), run.events(), run.aperture, run.space)
    multiples, live = jaxcrs.surface_multiples(gathers, line), gathers.live > 0
    assert snr(multiples.samples[live], (traces - load(tmp_path / "out.sgy"))[gathers.trace[live]]) > 40


def test_multiples_go_from_a_survey_with_no_run(tmp_path):
    traces, primaries = (recorded(RECEIVER - SOURCE, free_surface) for free_surface in (True, False))
    found = jaxcrs.remove_multiples(jaxcrs.read(save(tmp_path / "l.sgy", traces))).traces[np.arange(len(traces))]
    after, before = (snr(one[INNER][:, LATE], primaries[INNER][:, LATE]) for one in (found, traces))
    assert after > max(before + 10, 8)


def test_every_trace_of_a_crowded_bin_loses_its_multiples(run, rng):
    centre, half = np.median(SOURCE + RECEIVER) // 25 * 12.5, rng.uniform(0.2, 0.5, 80) * np.abs(OFFSET).max()
    source, receiver = np.r_[SOURCE, centre - half], np.r_[RECEIVER, centre + half]
    traces, primaries = (recorded(receiver - source, free_surface) for free_surface in (True, False))
    gathers = jaxcrs.to_gathers(Survey.from_arrays(traces, source, receiver, STEP), cmp_spacing=12.5, frequency=25)
    line = jaxcrs.StackedLine.of(run.gathers(), run.stack(), run.events(), run.aperture, run.space)
    heap = gathers.trace >= len(SOURCE)
    left = (gathers.samples - jaxcrs.surface_multiples(gathers, line).samples)[heap]
    before, after = ((one - primaries[gathers.trace[heap]])[:, LATE].std(1) for one in (gathers.samples[heap], left))
    assert heap.sum() == 80 and (after < before / 2).all()


def test_a_line_with_no_multiples_is_written_unchanged(line, run, tmp_path, caplog):
    with caplog.at_level(logging.INFO, "jaxcrs"):
        commands.demultiple(run.folder, tmp_path / "out.sgy")
    assert np.array_equal(load(tmp_path / "out.sgy"), load(line)) and not load(tmp_path / "out-multiples.sgy").any()
    assert "left unchanged" in caplog.text


def test_the_flow_subtracts_multiples_from_the_traces_before_their_gain(run, tmp_path, monkeypatch):
    spectrum = SETTINGS["frequency"], StoredRun.open(run.folder).record["measured"]["bandwidth"]
    monkeypatch.setattr(
        "jaxcrs.inspection.planning.measure_spectrum", lambda *_: spectrum
    )  # to reuse the compiled stack
    traces, primaries = (recorded(RECEIVER - SOURCE, free_surface) for free_surface in (True, False))
    path, folder = save(tmp_path / "l.sgy", traces), tmp_path / "flow"
    settings = SETTINGS | {"first_multiple": 0.42, "adapt": "offset", "gain_power": 1}
    commands.flow(path, folder, skip="statics,enhance,spread,migrate", **settings)
    found = load(folder / "primaries.sgy"), traces, jaxcrs.remove_multiples(jaxcrs.read(path)).traces[:]
    in_flow, as_recorded, never_gained = (snr(one[INNER][:, LATE], primaries[INNER][:, LATE]) for one in found)
    assert in_flow > as_recorded + 12 and in_flow > never_gained - 0.5
    before, after = (np.abs(load(folder / name)[30:80]).mean(0) for name in ("first-stack/stack.sgy", "stack.sgy"))
    multiple, primary = (round(2 * depth / VELOCITY / STEP) for depth in (420, 330))
    assert after[multiple] < 0.2 * before[multiple] and after[primary] == pytest.approx(before[primary], rel=0.1)
    assert "Kept multiple elimination" in (folder / "report.html").read_text()

    commands.flow(path, folder, skip="demultiple,statics,enhance,spread,migrate", **settings)
    assert not list(folder.glob("*primaries*"))


@pytest.mark.slow
def test_a_weak_shot_loses_its_own_multiples(tmp_path):
    commands.model(output=tmp_path / "sea.sgy", multiples=2, noise=0.05, shots=40, channels=24, samples=300)
    survey = jaxcrs.read(tmp_path / "sea.sgy")
    weak = np.arange(len(survey)) // 24 == 20
    traces = survey.traces[np.arange(len(survey))] * np.where(weak, 0.1, 1)[:, None]
    survey = jaxcrs.Survey.from_arrays(traces, survey.source.real, survey.receiver.real, survey.time.step)
    commands.demultiple(commands.stack(survey, tmp_path / "run", dips=1), tmp_path / "primaries.sgy", inputs=survey)
    taken = np.std(load(tmp_path / "primaries-multiples.sgy").reshape(40, -1), 1)
    assert taken[20] == pytest.approx(0.1 * taken[[19, 21]].mean(), rel=0.3)
