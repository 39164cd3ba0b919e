"""Traces that are written in the input's order keep every header word that there is no reason to change."""

import shutil
import struct

import numpy as np
import pytest
import segyio
from segy import FOOT, coordinates, end_on, noise, write

from jaxcrs import commands
from jaxcrs.commands._shared.declaration import declaration_of
from jaxcrs.errors import InputError
from jaxcrs.inspection.planning import prepare
from jaxcrs.inspection.stack_settings import StackSettings
from jaxcrs.io.reader import read
from jaxcrs.io.segy.notices import warn_once
from jaxcrs.io.trace_output import write_survey
from jaxcrs.runs.stored import StoredRun

S, G = end_on(8, 8)
DATA = noise(len(S))
# First and last bytes of the words that say nothing of geometry, sampling, scaling or the kind of trace.
PASSENGERS = [(1, 8), (17, 20), (25, 28), (31, 32), (35, 36), (49, 68), (91, 108), (111, 114), (119, 180)]
PASSENGERS += [(197, 214), (217, 240)]
STATICS = range(99, 105)
SU_WORDS = "6fi16h"  # d1, f1, d2, f2, ungpow, unscale, ntr, mark, and padding


def traces_of(path, mode="r"):
    """A file's (traces, bytes) records. An SU file must have 100 samples."""
    with path.open("rb") as file:
        count = 100 if path.suffix == ".su" else struct.unpack_from(">H", file.read(3600), 3220)[0]
    return np.memmap(path, np.uint8, mode, 0 if path.suffix == ".su" else 3600).reshape(-1, 240 + 4 * count)


def words(path, byte, kind=">i2", count=1):
    size = np.dtype(kind).itemsize * count
    return np.array(traces_of(path)[:, byte - 1 : byte - 1 + size]).view(kind).squeeze()


def put(path, byte, kind, *values):
    packed = struct.pack(kind, *values)
    traces_of(path, "r+")[:, byte - 1 : byte - 1 + len(packed)] = list(packed)
    return path


def with_passengers(path):
    traces, random = traces_of(path, "r+"), np.random.default_rng(0)
    for first, last in PASSENGERS:
        traces[:, first - 1 : last] = random.integers(1, 100, (len(traces), last - first + 1))
    return path


def changed_bytes(source, output):
    return set(np.flatnonzero((traces_of(source)[:, :240] != traces_of(output)[:, :240]).any(0)) + 1)


def small(path, **form):
    return write(path, DATA, su=path.suffix == ".su", **coordinates(S, G) | form)


@pytest.fixture(autouse=True)
def no_earlier_warnings():
    warn_once.cache_clear()


@pytest.mark.parametrize("timing", [{}, {"scalt": -10, "delay": 200}, {"scalt": 1}, {"scalt": 1234}])
def test_precondition_keeps_every_word(tmp_path, timing):
    source = with_passengers(small(tmp_path / "in.sgy", cdp=(S + G) / 25 + 1100, cdpx=5, iline=3, **timing))
    commands.precondition(source, tmp_path / "out.sgy", agc=0.1, clean="all", bandpass="5:60")
    assert not changed_bytes(source, tmp_path / "out.sgy")


def test_the_weighting_factor_is_not_left_pending(tmp_path):
    commands.precondition(put(small(tmp_path / "in.sgy"), 169, ">h", 3), tmp_path / "out.sgy")
    assert not words(tmp_path / "out.sgy", 169).any()
    index = np.arange(len(S))
    np.testing.assert_array_equal(*(read(tmp_path / name).traces[index] for name in ("in.sgy", "out.sgy")))


def test_the_flows_first_step_keeps_every_word(tmp_path):
    source = with_passengers(small(tmp_path / "in.sgy", cdp=(S + G) / 25 + 1100))
    write_survey(prepare(read(source), StackSettings(agc=0.1))[0].survey, tmp_path / "conditioned.sgy")
    assert not changed_bytes(source, tmp_path / "conditioned.sgy")


def test_the_file_headers_keep_what_the_inputs_share(tmp_path):
    shared = {3201: ("i", 70001), 3205: ("i", 301), 3213: ("h", 8), 3219: ("h", 1000), 3235: ("h", 96), 3257: ("h", 2)}
    for k in (0, 1):
        text, binary = f"C 1 LINE 301, UTM ZONE 12{'':55}C 2 SHOT {k}", shared | {3209: ("i", k + 1)}
        small(tmp_path / f"{k}.sgy", order="<", text=text, binary=binary, **coordinates(S + 200 * k, G + 200 * k))
    commands.precondition([tmp_path / "0.sgy", tmp_path / "1.sgy"], tmp_path / "once.sgy")
    commands.precondition(tmp_path / "once.sgy", tmp_path / "twice.sgy")
    with segyio.open(tmp_path / "twice.sgy", ignore_geometry=True) as file:
        assert [file.bin[byte] for byte in (*shared, 3209)] == [70001, 301, 8, 1000, 96, 2, 0]
        text = bytes(file.text[0]).decode()
    assert text.count("LINE 301, UTM ZONE 12") == text.count("Written by") == 1 and "SHOT" not in text


SAMPLING = (29, 30, *range(115, 119))  # the trace code, which says depth, and the number of samples and their interval
# Each use of a command that copies headers: its settings, whose headers they are, and the bytes that it may change.
COPYING = [
    ("precondition", {"agc": 0.1}, "input", ()),
    ("enhance", {}, "input", ()),
    ("demultiple", {"iterations": 1}, "input", ()),
    ("statics", {"iterations": 1, "force": True}, "input", STATICS),
    ("diffractions", {"prestack": True, "threshold": 0.8}, "input", ()),
    ("diffractions", {"threshold": 0.8}, "stack", ()),
    ("spread", {}, "stack", ()),
    ("migrate", {"migration_velocity": 2000}, "stack", ()),
    ("migrate", {"migration_velocity": 2000}, "section", ()),
    ("migrate", {"depth": 2000}, "section", SAMPLING),
    ("tomography", {}, "stack", SAMPLING),
]


def test_every_command_that_writes_traces_is_tried_and_takes_a_byte_order():
    writers = {name for name in commands.__all__ if declaration_of(getattr(commands, name)).writes == "traces"}
    assert writers == {name for name, *_ in COPYING} | {"model", "crp"}  # these two make new traces
    for name in writers:
        command = getattr(commands, name)
        with pytest.raises(InputError, match="is for SU"):
            command(*["input"] * (name != "model"), output="out.sgy", byte_order="big")


@pytest.mark.parametrize(("name", "settings", "kept", "changed"), COPYING)
def test_a_command_keeps_every_word(tmp_path, line, run, monkeypatch, name, settings, kept, changed):
    source = run.folder / "stack.sgy"
    if kept != "stack":
        source = with_passengers(shutil.copy(line if kept == "input" else source, tmp_path / "in.sgy"))
        put(put(source, 215, ">h", -10), 115, ">2H", run.time.count, 4000)
        monkeypatch.setattr(StoredRun, "survey", lambda *_: read(source))  # it differs from the run's in headers only
    settings = settings | ({"section": source} if kept == "section" else {})
    getattr(commands, name)(source if name == "precondition" else run.folder, tmp_path / "out.sgy", **settings)
    assert changed_bytes(source, tmp_path / "out.sgy") <= set(changed)


def test_a_section_keeps_the_stacks_words_and_the_byte_order_of_the_runs_input(tmp_path, line, run, monkeypatch):
    source = small(tmp_path / "in.su", order=">")
    monkeypatch.setattr(StoredRun, "paths", [run.folder / "run.json", run.folder / "stack.sgy", source])
    commands.migrate(run.folder, tmp_path / "out.su", migration_velocity=2000)
    written = np.fromfile(tmp_path / "out.su", np.uint8).reshape(-1, traces_of(line).shape[1])
    np.testing.assert_array_equal(written[:, :180], traces_of(run.folder / "stack.sgy")[:, :180])
    with pytest.raises(InputError, match="--overwrite"):  # the other byte order is not up to date
        commands.migrate(run.folder, tmp_path / "out.su", migration_velocity=2000, byte_order="little")


def test_su_gets_times_in_milliseconds(tmp_path):
    source = put(small(tmp_path / "in.sgy", scalt=-10), 95, ">10h", *range(120, 220, 10))
    commands.precondition(source, tmp_path / "out.su")
    assert words(tmp_path / "out.su", 95, "<i2", 10)[0].tolist() == list(range(12, 22))


def test_time_words_follow_a_scalar_that_the_delay_needs(tmp_path, caplog):
    early = put(small(tmp_path / "early.sgy", scalt=-10, delay=5), 95, ">h", 120)
    late = put(small(tmp_path / "late.sgy", delay=4, **coordinates(S + 200, G + 200)), 95, ">h", 12)
    commands.precondition([early, put(late, 113, ">h", 4000)], output := tmp_path / "out.sgy")
    assert [set(words(output, byte)) for byte in (95, 109, 215)] == [{120}, {5}, {-10}]
    assert "over 3276.7 ms do not fit" in caplog.text and "will read 5 ms" in caplog.text


@pytest.mark.parametrize(
    ("order", "chosen", "expected"), [("<", None, "<"), (">", None, ">"), ("<", "big", ">"), (">", "little", "<")]
)
def test_su_keeps_its_own_words_and_its_byte_order(tmp_path, order, chosen, expected):
    own = (0.5, 0.25, 12.5, 100.0, 1.5, 2.5, len(S), *range(7, 23))
    source = put(small(tmp_path / "in.su", order=order, delay=8), 181, order + SU_WORDS, *own)
    commands.precondition(source, tmp_path / "out.su", byte_order=chosen)
    wanted = put(small(tmp_path / "wanted.su", order=expected, delay=8), 181, expected + SU_WORDS, *own)
    assert (tmp_path / "out.su").read_bytes() == wanted.read_bytes()


@pytest.mark.parametrize("names", [["in.su", "out.sgy"], ["in.sgy", "out.su"], ["more.sgy", "in.su", "out.sgy"]])
def test_su_and_segy_do_not_exchange_their_last_words(tmp_path, names):
    *inputs, output = (tmp_path / name for name in names)
    for k, path in enumerate(inputs):
        put(small(path, **coordinates(S + 200 * k, G + 200 * k)), 95, ">h", 12)
    put(inputs[-1], 181, ">4f", 0.004, 0, 12.5, 100)
    put(inputs[-1], 215, ">h", -10 if inputs[-1].suffix == ".su" else 0)
    commands.precondition(inputs, output)
    assert not traces_of(output)[:, 180:240].any()
    assert set(words(output, 95, "<i2" if output.suffix == ".su" else ">i2")) == {12}


@pytest.mark.parametrize(("name", "order", "message"), [("a.sgy", "little", "is for SU"), ("a.su", "middle", "middle")])
def test_a_byte_order_that_cannot_be_obeyed_is_refused(tmp_path, name, order, message):
    with pytest.raises(InputError, match=message):
        commands.model(tmp_path / name, byte_order=order)


HILL = {"selev": 140 + 9 * np.sin(S / 70).round(), "gelev": 140 + 9 * np.sin(G / 70).round(), "scalel": 1}


@pytest.mark.parametrize("suffix", [".sgy", ".su"])
@pytest.mark.parametrize(
    ("datum", "form"),
    [(100, {}), (0, {"scalt": -10}), (131.25, {}), ("floating", {}), (40, {"binary": {3255: ("h", 2)}})],
)
def test_a_datum_is_applied_once(tmp_path, datum, form, suffix):
    once, twice = (tmp_path / f"{name}{suffix}" for name in ("once", "twice"))
    options = {"datum": datum, "replacement_velocity": 2000, "coordinate_units": "ft" if "binary" in form else "m"}
    commands.precondition(source := small(tmp_path / "in.sgy", **HILL, **form), once, **options)
    commands.precondition(once, twice, **options)
    first, second = (read(path).traces[np.arange(len(S))] for path in (once, twice))
    assert np.abs(first - DATA).max() > 1 and np.abs(second - first).max() < 1e-3
    assert not changed_bytes(once, twice)
    assert suffix == ".su" or changed_bytes(source, once) <= {*range(41, 49), *range(53, 61), 69, 70, 93, 94, *STATICS}


def test_a_datum_is_recorded_in_the_standard_words_and_can_be_moved(tmp_path):
    source = put(small(tmp_path / "in.sgy", selev=140, gelev=120, scalel=1, scalt=-10), 99, ">3h", 500, 100, 600)
    for datum, path, output in [(100, source, "low.sgy"), (110, "low.sgy", "moved.sgy"), (110, source, "direct.sgy")]:
        commands.precondition(tmp_path / path, tmp_path / output, datum=datum, replacement_velocity=2000)
    assert words(tmp_path / "low.sgy", 41, ">i4", 5)[0].tolist() == [120, 140, 0, 100, 100]
    assert words(tmp_path / "low.sgy", 93, count=6)[0].tolist() == [2000, 0, 0, 300, 0, 300]
    assert not changed_bytes(tmp_path / "moved.sgy", tmp_path / "direct.sgy")


def test_a_stack_does_not_shift_to_a_recorded_datum_again(tmp_path):
    options = {"datum": 100, "replacement_velocity": 2000}
    commands.precondition(small(tmp_path / "in.sgy", **HILL), tmp_path / "once.sgy", **options)
    once, index = read(tmp_path / "once.sgy"), np.arange(len(S))
    again = prepare(once, StackSettings(**options, agc=0, top_mute="none", clean="none"))[0].survey
    np.testing.assert_allclose(again.traces[index], once.traces[index], atol=1e-3)
    assert any("datum at 100 m" in note for note in once.notes)


def test_a_datum_that_is_only_planned_is_applied(tmp_path):
    source = put(put(small(tmp_path / "in.sgy", selev=140, gelev=140), 53, ">2i", 100, 100), 93, ">h", 2000)
    commands.precondition(source, tmp_path / "out.sgy", datum=100, replacement_velocity=2000)
    np.testing.assert_allclose(read(tmp_path / "out.sgy").traces[np.arange(len(S))][:, :90], DATA[:, 10:], atol=1e-4)


def test_a_datum_is_not_recorded_over_a_relocated_field(tmp_path, caplog):
    source = put(small(tmp_path / "in.sgy", gelev=140), 57, ">i", 140)
    commands.precondition(
        source, tmp_path / "out.sgy", datum=100, replacement_velocity=2000, header="source_elevation=57"
    )
    assert not changed_bytes(source, tmp_path / "out.sgy") and "not recorded" in caplog.text


@pytest.mark.parametrize(
    ("name", "form", "options", "warning"),
    [
        ("out.sgy", {}, {}, ""),
        ("out.sgy", {}, {"interval": 0.04}, "interval of 40 ms as 4 ms"),
        ("out.sgy", {}, {"interval": 62.5e-6}, "interval of 62.5 us as 62 us"),
        ("out.su", {}, {}, "--byte-order big"),
        ("out.su", {}, {"byte_order": "little"}, ""),
        ("out.su", {}, {"interval": 0.04, "byte_order": "big"}, "as negative"),
        ("out.sgy", {}, {"time_unit": "ps"}, "4000 ps"),
        (
            "out.su",
            {"binary": {3255: ("h", 2)}, **coordinates(S, G, unit=FOOT)},
            {"byte_order": "big"},
            "--coordinate-units ft",
        ),
        ("out.su", {"sx": 0, "gx": 0, "cdpx": 50 * (S + G)}, {"byte_order": "big"}, "no CDP X/Y"),
    ],
)
def test_a_warning_says_what_other_programs_will_misread(tmp_path, caplog, name, form, options, warning):
    commands.precondition(small(tmp_path / "in.sgy", **form), tmp_path / name, **options)
    warnings = [record.message for record in caplog.records if record.levelname == "WARNING"]
    assert [warning in message for message in warnings] == [True] * bool(warning)
