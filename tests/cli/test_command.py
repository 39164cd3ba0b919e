"""The command: its messages, its pipes, and that it loses nothing."""

import subprocess
import sys

import numpy as np
import pytest
from lines import SAMPLES, load, snr

from jaxcrs import InputError, Run
from jaxcrs.cli import run as jaxcrs
from jaxcrs.commands._model.example import example_earth
from jaxcrs.commands._model.settings import ModelSettings
from jaxcrs.synthetic import record


def shell(*words, **options):
    return subprocess.run([sys.executable, "-m", "jaxcrs", *map(str, words)], capture_output=True, **options)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("stack missing.sgy -o out", "missing.sgy does not exist"),
        ("stack empty.sgy -o out", "is empty"),
        ("stack cut.sgy -o out", "767 whole traces"),
        ("stack LINE -o out --velocity 3000:1500", "first number must be below"),
        ("stack LINE -o out --max-angle 95", "at most 89"),
        ("stack LINE -o out --v0 1,5", "decimal point"),
        ("stack LINE -o out --operator hyperbollic", "Did you mean 'hyperbolic'"),
        ("stack LINE -o out --midpoint-aperture 2:50,1:100", "Times must grow"),
        ("stack LINE -o out --midpoint-aperture 900000", "far wider than the survey"),
        ("stack LINE -o out --max-offset 10", "leaves no trace"),
        ("stack LINE -o out --bandpass 200:300", "nothing above 125 Hz"),
        ("stack LINE -o out --v0 10 --velocity 10:5000 --max-stretch 100 --frequency 120", "the limit is"),
        ("stack LINE -o out --all-angles --dips 2", "do not apply"),
        ("stack LINE -o mine --overwrite", "already holds something else"),
        ("stack LINE -o cut.sgy", "not a folder"),
        ("diffractions RUN -o out --offsets 100", "Add --prestack"),
        ("oct LINE -o out --dip-window 4", "odd number"),
        ("oct LINE -o out --offset 0:10000:1", "far beyond the spread: offsets run from 50 to 425 m"),
        ("oct LINE -o out --offset 0:400:1", "401 sections"),
        ("migrate RUN -o out --section cut.sgy", "). Give a whole section"),
        ("spread RUN -o cut.sgy --overwrite", "no record of writing it"),
        ("spread mine -o out", "not a run folder"),
        ("spread RUN -o cut.sgy", "already exists"),
        ("spread RUN -o RUN/stack.sgy --overwrite", "never altered"),
        ("enhance RUN -o LINE --overwrite", "never altered"),
        ("migrate RUN -o out --section LINE", "a section of this run"),
        ("migrate RUN -o out --migration-velocity mine/notes.txt", "no rows of numbers"),
        ("precondition cut.sgy -o cut.sgy --allow-truncated --overwrite", "never altered"),
        ("model -o cut.sgy/line.sgy", "Check the path"),
    ],
)
def test_bad_input_gets_one_message_and_changes_nothing(words, message, line, run, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine").mkdir()
    for name, content in {"empty.sgy": b"", "cut.sgy": line.read_bytes()[:-100], "mine/notes.txt": b"keep"}.items():
        (tmp_path / name).write_bytes(content)

    def everything():
        return {
            path: path.is_file() and path.read_bytes()
            for folder in (tmp_path, line.parent)
            for path in folder.rglob("*")
        }

    before = everything()
    assert jaxcrs([word.replace("LINE", str(line)).replace("RUN", str(run.folder)) for word in words.split()]) == 1
    output = capsys.readouterr()
    assert message in output.err and output.err.count("\n") == 1 and not output.out
    assert everything() == before


def test_help_does_not_import_numpy_nor_info_jax(line):
    script = "import sys; from jaxcrs.cli import run; run(['--help']); assert 'numpy' not in sys.modules; "
    script += f"run(['info', {str(line)!r}]); assert 'jax' not in sys.modules"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "110 CMPs of 12.5 m" in done.stdout and "50 to 425 m" in done.stdout and "flow" in done.stdout


@pytest.mark.parametrize("module", ["click", "numpy"])
def test_ctrl_c_during_start_up_gives_one_line(module, tmp_path):
    script = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
class Interrupting:
    def find_spec(self, name, *_):
        if name == {module!r}:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                raise ImportError("as a compiled module reports it")
sys.meta_path.insert(0, Interrupting())
from jaxcrs.cli import main
main()
"""
    words = [sys.executable, "-c", script, "demo", "-o", tmp_path]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 130 and done.stderr.strip().startswith("Interrupted") and "Traceback" not in done.stderr


def test_advice_says_which_command_takes_an_option_that_this_one_lacks(monkeypatch, capsys):
    def refuse(*_):
        raise InputError("Use a smaller --max-offset, or a narrower --velocity. Or see `jaxcrs info --interval`.")

    monkeypatch.setattr("jaxcrs.commands._stack.open_prestack_run", lambda *_, **__: refuse())
    monkeypatch.setattr("jaxcrs.commands._stack.read_survey", refuse)
    assert jaxcrs(["restack", "run", "-o", "out"]) == 1
    assert capsys.readouterr().err.endswith("`. (`jaxcrs stack` takes --velocity; `jaxcrs restack` does not.)\n")
    assert jaxcrs(["stack", "line.sgy", "-o", "out"]) == 1
    assert "does not" not in capsys.readouterr().err


def test_piped_traces_are_not_called_by_their_temporary_name():
    assert shell("info", "-", input=b"").stderr.startswith(b"Error: standard input is empty")


def test_su_goes_through_pipes(run, tmp_path):
    traces = shell("model", "-o", "-", "--shots", 5, "--channels", 4, "--samples", 100, check=True).stdout
    assert b"20 of 100 samples" in shell("info", "-", input=traces, check=True).stdout
    piped = np.frombuffer(shell("diffractions", run.folder, "-o", "-", check=True).stdout, "<f4").reshape(
        -1, 60 + SAMPLES
    )
    assert jaxcrs(["diffractions", str(run.folder), "-o", str(tmp_path / "d.sgy")]) == 0
    assert np.array_equal(piped[:, 60:], load(tmp_path / "d.sgy"))


def test_plot_draws_runs_sections_and_gathers(run, line, tmp_path):
    from matplotlib.image import imread

    for number, source in enumerate((run.folder, run.folder / "vnmo.sgy", line)):
        assert jaxcrs(["plot", str(source), "-o", str(tmp_path / f"{number}.png")]) == 0
        assert np.mean(imread(tmp_path / f"{number}.png")[..., :3] < 0.9) > 0.15


@pytest.mark.slow
def test_the_demo_stacks_its_line(tmp_path, capsys):
    assert jaxcrs(["demo", "-o", str(tmp_path)]) == 0
    run = Run(tmp_path / "run")
    earth, x = example_earth(ModelSettings(), run.centres[-1].real), run.centres[40:-40]
    assert snr(run.section()[40:-40], record(earth, x, x).traces) > 12 and not run.warnings
    assert str(run.folder / "report.html") in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.thorough
def test_the_field_line_stacks_with_no_options(forge, tmp_path):
    assert jaxcrs(["stack", str(forge), "-o", str(tmp_path / "run")]) == 0
    run = Run(tmp_path / "run")
    best = run.section("coherence")[40:180, 125:200].argmax(1) + 125
    assert np.mean(np.abs(0.004 * best - 0.6) < 0.06) > 0.9
    assert np.median(run.section("vnmo")[np.arange(40, 180), best]) == pytest.approx(2000, rel=0.06)
    assert jaxcrs(f"statics {run.folder} -o {tmp_path / 's.sgy'} --iterations 1 --power-steps 0".split()) == 0
    assert np.std(np.loadtxt(tmp_path / "s.csv", delimiter=",", skiprows=1, usecols=4)) < 3  # ms: no skipped cycles


def test_info_describes_every_public_file_or_gives_the_reason(forge, capsys):
    refusals = {"text.sgy": "no traces", "Format4lsb.sgy": "fixed point", "Format4msb.sgy": "fixed point"}
    for path in (forge.parent / "formats").rglob("*.*"):
        if path.suffix != ".npy":
            status, output = jaxcrs(["info", str(path)]), capsys.readouterr()
            assert (
                (status == 1 and refusals[path.name] in output.err)
                if path.name in refusals
                else ("-endian" in output.out)
            ), path
