"""Kernels kept on disk: a later process finds them, and never finds a wrong or damaged one."""

import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from lines import SETTINGS, snr

from jaxcrs import commands
from jaxcrs.core.numerics import root
from jaxcrs.inversion.newton import _cholesky
from jaxcrs.runs.blocks import chain, devices, executables
from jaxcrs.runs.blocks.devices import map_blocks
from jaxcrs.runs.blocks.kernel import Kernel

VALUES = np.array([-1.0, 4.0, 9.0], np.float32)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(executables, "folder", lambda: tmp_path)
    return tmp_path


def as_a_new_process(kernel, values=VALUES):
    chain._chain.cache_clear()
    return next(map_blocks(kernel, lambda _: values, [(0,)], "Test"))[1]


def forbid(monkeypatch, method):
    monkeypatch.setattr(Kernel, method, lambda *_: pytest.fail(f"Kernel.{method} was called."))


def test_a_kept_kernel_is_not_traced_again(monkeypatch):
    as_a_new_process(Kernel.of(root, floor=1.0))
    forbid(monkeypatch, "sharded")
    assert as_a_new_process(Kernel.of(root, floor=1.0)).tolist() == [1, 2, 3]


def test_other_arguments_and_shapes_get_their_own_kernels():
    assert as_a_new_process(Kernel.of(root, floor=1.0)).tolist() == [1, 2, 3]
    assert as_a_new_process(Kernel.of(root, floor=16.0)).tolist() == [4, 4, 4]
    assert as_a_new_process(Kernel.of(root, floor=1.0), VALUES[1:]).tolist() == [2, 3]


def test_after_a_change_of_source_a_kernel_is_traced_but_not_compiled(monkeypatch):
    as_a_new_process(Kernel.of(root, floor=1.0))
    monkeypatch.setattr(executables, "_source", lambda: "another version")
    forbid(monkeypatch, "compile")
    assert as_a_new_process(Kernel.of(root, floor=1.0)).tolist() == [1, 2, 3]
    forbid(monkeypatch, "sharded")
    assert as_a_new_process(Kernel.of(root, floor=1.0)).tolist() == [1, 2, 3]


def test_a_users_function_is_known_by_what_it_does_and_not_by_its_name():
    for factor in (2, 3):
        assert as_a_new_process(Kernel(lambda values, k=factor: k * values)).tolist() == (factor * VALUES).tolist()


def scaled(_, previous, factor):
    return factor * previous


def test_a_later_stage_is_never_given_a_result_of_another_shape(monkeypatch):
    monkeypatch.setattr(scaled, "__module__", "jaxcrs.example")  # so that it is kept under its name
    for count in (3, 2, 3):
        stages = Kernel(lambda values, n=count: values[:n]), Kernel.of(scaled, factor=2)
        assert as_a_new_process(stages).tolist() == (2 * VALUES[:count]).tolist()


def test_the_kernel_that_was_used_last_is_loaded_ahead_and_only_taken_if_it_is_the_right_one(monkeypatch):
    def after_a_guess(floor):
        executables.preload.cache_clear()
        executables.preload(root)
        (guess,) = executables._preloaded.values()
        assert guess.result()
        loads.clear()
        return as_a_new_process(Kernel.of(root, floor=floor)).tolist()

    as_a_new_process(Kernel.of(root, floor=16.0))
    as_a_new_process(Kernel.of(root, floor=1.0))
    load, loads = executables.load, []
    monkeypatch.setattr(executables, "usable_cores", lambda: 2)
    monkeypatch.setattr(executables, "load", lambda *arguments: loads.append(1) or load(*arguments))
    assert after_a_guess(1.0) == [1, 2, 3] and not loads
    assert after_a_guess(16.0) == [4, 4, 4] and loads and not executables._preloaded


def test_earlier_stages_run_while_the_last_compiles(monkeypatch):
    compile_now, begun, read = Kernel.compile, threading.Event(), []

    def compile_last_late(kernel, *arguments):
        assert kernel.function is not scaled or begun.wait(60)
        return compile_now(kernel, *arguments)

    def load(tile):
        read.append(tile)
        if len(read) == devices.HEAD_START:
            begun.set()
        return VALUES + tile

    monkeypatch.setattr(devices, "usable_cores", lambda: 2)
    monkeypatch.setattr(Kernel, "compile", compile_last_late)
    blocks = map_blocks((Kernel(lambda values: values + 1), Kernel.of(scaled, factor=3)), load, range(5), "Test")
    assert [(tile, values[0]) for tile, values in blocks] == [(k, 3 * k) for k in range(5)] and read == [*range(5)]


def test_a_failure_to_compile_is_raised_and_not_remembered(monkeypatch):
    def refuse(*_):
        raise MemoryError

    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(Kernel, "compile", refuse)
        as_a_new_process(Kernel.of(root, floor=1.0))
    assert next(map_blocks(Kernel.of(root, floor=1.0), lambda _: VALUES, [(0,)], "Test"))[1].tolist() == [1, 2, 3]


@pytest.mark.slow
def test_other_ranges_and_an_aperture_of_the_same_bins_reuse_the_compiled_stack(line, tmp_path, monkeypatch):
    first = commands.stack(line, tmp_path / "first", **SETTINGS)
    chain._chain.cache_clear()
    forbid(monkeypatch, "sharded")
    wider = SETTINGS["midpoint_aperture"] * 1.01
    second = commands.stack(line, tmp_path / "second", **SETTINGS | {"midpoint_aperture": wider, "max_stretch": 0.69})
    assert 20 < snr(second.section(), first.section()) < 100
    ranges = {"max_angle": 65, "v0": 1500, "velocity": "1750:2600"}  # half as many slopes again
    third = commands.stack(line, tmp_path / "third", **SETTINGS | ranges)
    assert 15 < snr(third.section(), first.section()) < 100
    corridor = {"corridor": "0.3:1700:2600,0.8:1780:2800"}
    fourth = commands.stack(line, tmp_path / "fourth", **SETTINGS | corridor)
    assert 15 < snr(fourth.section(), first.section()) < 100


def test_a_truncated_entry_is_replaced(folder, monkeypatch):
    as_a_new_process(Kernel.of(root, floor=1.0))
    for path in folder.iterdir():
        path.write_bytes(path.read_bytes()[:-20])
    assert as_a_new_process(Kernel.of(root, floor=1.0)).tolist() == [1, 2, 3]
    forbid(monkeypatch, "sharded")
    assert as_a_new_process(Kernel.of(root, floor=1.0)).tolist() == [1, 2, 3]


def test_the_folder_keeps_within_its_limit(folder, monkeypatch):
    as_a_new_process(Kernel.of(root, floor=1.0))
    limit = 2 * sum(path.stat().st_size for path in folder.iterdir())
    monkeypatch.setattr(executables, "MOST_BYTES", limit)
    for floor in (2.0, 3.0, 5.0):
        as_a_new_process(Kernel.of(root, floor=floor))
    assert limit / 2 < sum(path.stat().st_size for path in folder.iterdir()) <= limit


@pytest.mark.parametrize("size", [1, 3, 8])
def test_the_written_out_cholesky_factor_is_numpys(size, rng):
    rows = rng.normal(size=(size, 3 * size))
    factor, inverse = jax.jit(_cholesky)(jnp.asarray(rows @ rows.T))
    np.testing.assert_allclose(factor, np.linalg.cholesky(rows @ rows.T), atol=1e-4)
    np.testing.assert_allclose(inverse @ factor, np.eye(size), atol=1e-4)
