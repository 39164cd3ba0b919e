"""The arrays with a value for each trace are kept on disk, and give the same results from there."""

import tempfile
import tracemalloc

import numpy as np
import pytest
from lines import SETTINGS, load

import jaxcrs
from jaxcrs import commands
from jaxcrs.commands._stack.job import stack_job
from jaxcrs.inspection.stack_settings import StackSettings
from jaxcrs.survey import spilling


@pytest.fixture(autouse=True)
def spill_small_arrays(monkeypatch):
    monkeypatch.setattr(spilling, "SMALLEST", 1)


@pytest.mark.parametrize("kind", [bool, ">i2", np.float32, complex])
def test_values_and_edits_outlast_a_release(rng, kind):
    values = rng.integers(0, 3, (5000, 3)).astype(kind).T
    kept = spilling.spilled(values)
    assert not np.shares_memory(kept, values) and spilling.spilled(kept) is kept
    kept[1, 7] = values[1, 7] = 9
    spilling.release()
    assert kept.dtype == values.dtype and np.array_equal(kept, values)


def test_an_array_stays_in_memory_if_it_cannot_be_written(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    assert spilling.spilled(values := np.arange(10)) is values


def test_a_planned_job_holds_a_few_bytes_for_each_trace(tmp_path):
    def held(bins):
        commands.model(path := tmp_path / f"{bins}.sgy", bins=bins, fold=48, samples=64)
        tracemalloc.start()
        job = stack_job(jaxcrs.read(path), StackSettings(**SETTINGS))
        job.parts[0].load(job.parts[0].tiling.tiles[0])
        size = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        return size

    held(8)  # imports what planning needs
    assert (held(30) - held(10)) / (48 * (30**2 - 10**2)) < 8


def test_a_stack_and_its_gathers_are_unchanged(run, line, tmp_path, monkeypatch):
    again = commands.stack(line, tmp_path / "run", **SETTINGS)
    assert np.array_equal(again.section(), run.section())
    commands.enhance(again, tmp_path / "disk.sgy")
    monkeypatch.undo()
    commands.enhance(run, tmp_path / "memory.sgy")
    assert np.array_equal(load(tmp_path / "disk.sgy"), load(tmp_path / "memory.sgy"))
