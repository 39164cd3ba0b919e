"""What the command sets up: devices within limits, the compilation cache, and its place in a scheduler's job."""

import os
import subprocess
import sys

import pytest

from jaxcrs import cli
from jaxcrs.core.compiling import known_options
from jaxcrs.runs.blocks import devices
from jaxcrs.runs.blocks.limits import usable_cores, usable_memory

COMPILING = "from jaxcrs.cli.runtime import configure; configure(); import jax; jax.jit(lambda x: x * {})(1.0)"
VERSION_2 = {"job/memory.max": "3000000", "job/task/memory.max": "max", "job/cpu.max": "50000 100000"}
VERSION_1 = {
    "memory/memory.limit_in_bytes": "3000000",  # a container sees its own group at the top
    "cpu,cpuacct/job/cpu.cfs_quota_us": "50000",
    "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
    "cpu,cpuacct/cpu.cfs_quota_us": "-1",
    "cpu,cpuacct/cpu.cfs_period_us": "100000",
}


@pytest.mark.parametrize(
    ("groups", "files"), [("0::/job/task", VERSION_2), ("4:memory:/job\n1:cpu,cpuacct:/job\n0::/", VERSION_1)]
)
def test_the_limits_of_a_control_group_count(tmp_path, groups, files):
    assert usable_memory(tmp_path) > 1e8
    for name, text in {"proc/self/cgroup": groups, **{f"sys/fs/cgroup/{n}": t for n, t in files.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert (usable_memory(tmp_path), usable_cores(tmp_path)) == (3_000_000, 1)


@pytest.mark.parametrize(("gigabytes", "blocks"), [(0.5, 1), (3.5, 3), (500, 64)])
def test_there_is_a_block_for_each_core_that_memory_allows(monkeypatch, gigabytes, blocks):
    monkeypatch.setattr(devices, "usable_cores", lambda: 64)
    monkeypatch.setattr(devices, "usable_memory", lambda: gigabytes * 2**30)
    assert len(devices.block_devices()) == blocks


def compile_with(factor, **variables):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    environment |= {"JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0", **{n: str(v) for n, v in variables.items()}}
    done = subprocess.run([sys.executable, "-c", COMPILING.format(factor)], env=environment, capture_output=True)
    assert done.returncode == 0 and b"cache" not in done.stderr, done.stderr


def test_a_users_cache_is_written_to_and_its_truncated_entry_is_replaced(tmp_path):
    (tmp_path / "theirs-cache").write_bytes(b"from a program that sets no limit")
    compile_with(2, JAX_COMPILATION_CACHE_DIR=tmp_path)
    (entry,) = tmp_path.glob("jit*")
    whole = entry.read_bytes()
    entry.write_bytes(whole[:100])
    compile_with(2, JAX_COMPILATION_CACHE_DIR=tmp_path)
    assert entry.stat().st_size > 0.9 * len(whole) and (tmp_path / "theirs-cache").exists()


def test_an_undated_entry_does_not_block_our_own_cache(tmp_path):
    (tmp_path / "jaxcrs").mkdir()
    (tmp_path / "jaxcrs" / "killed-cache").write_bytes(b"")
    compile_with(3, XDG_CACHE_HOME=tmp_path)
    assert len(list((tmp_path / "jaxcrs").glob("jit*-atime"))) == 1


def test_an_option_that_the_compiler_lacks_costs_no_other():
    known = "xla_backend_optimization_level", 1
    assert known_options(("xla_no_such_option", True), known) == dict([known])


@pytest.mark.parametrize("command", ["info", "plot", "view"])
def test_commands_that_only_look_leave_the_accelerator_alone(command, monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", "cuda")
    assert cli.run([command, "missing.sgy"]) == 1 and os.environ["JAX_PLATFORMS"] == "cpu"


def test_a_wrong_device_memory_is_refused_before_the_input_is_read(monkeypatch, capsys):
    monkeypatch.setenv("JAXCRS_DEVICE_MEMORY", "60")
    assert cli.run(["stack", "missing.sgy", "-o", "out"]) == 1
    assert capsys.readouterr().err.startswith("Error: JAXCRS_DEVICE_MEMORY is '60'.")
