"""What the command sets up: devices within limits, the compilation cache, and its place in a scheduler's job."""

import os
import subprocess
import sys
from unittest.mock import patch

import jax
import pytest

from jaxcrs import InputError, cli
from jaxcrs.cli import processes
from jaxcrs.core.compiling import compiled_with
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
    assert devices.blocks_at_once() == blocks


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


@pytest.mark.parametrize(
    ("environment", "all_it_sees"),
    [
        ({"SLURM_NTASKS": "8", "SLURM_STEP_NUM_NODES": "8", "CUDA_VISIBLE_DEVICES": "0,1,2,3"}, True),
        ({"SLURM_NTASKS": "32", "SLURM_STEP_NUM_NODES": "8", "CUDA_VISIBLE_DEVICES": "0,1,2,3"}, False),
        ({"SLURM_NTASKS": "32", "SLURM_STEP_NUM_NODES": "8", "CUDA_VISIBLE_DEVICES": "0"}, True),
        ({"SLURM_NTASKS": "8", "SLURM_STEP_NUM_NODES": "8", "JAX_LOCAL_DEVICE_IDS": "2"}, False),
        ({"SLURM_NTASKS": "8", "SLURM_STEP_NUM_NODES": "8", "OMPI_COMM_WORLD_LOCAL_SIZE": "4"}, False),
        ({"OMPI_COMM_WORLD_LOCAL_SIZE": "1"}, True),
    ],
)
def test_a_task_that_shares_no_gpus_uses_all_that_it_sees(environment, all_it_sees):
    assert processes.visible_devices(environment) == ([] if all_it_sees else None)


def test_the_coordinator_listens_where_the_user_says(monkeypatch):
    calls = []
    monkeypatch.setattr(jax.distributed, "initialize", lambda *_, **options: calls.append(options))
    monkeypatch.setattr(jax.config, "update", lambda *_: None)
    monkeypatch.delenv("JAX_COORDINATOR_BIND_ADDRESS", raising=False)
    processes._join("127.0.0.1:5000", 2, 0)
    monkeypatch.setenv("JAX_COORDINATOR_BIND_ADDRESS", "127.0.0.1:6000")
    processes._join("127.0.0.1:5000", 2, 0)
    assert [call["coordinator_bind_address"] for call in calls] == ["127.0.0.1:5000", "127.0.0.1:6000"]
    with pytest.raises(InputError, match="has no port"):
        processes._join("127.0.0.1", 2, 0)


def test_an_option_that_the_compiler_lacks_costs_no_other():
    lowered = jax.jit(lambda x: 3 * x + 1).lower(1.0)
    with patch.object(type(lowered), "compile", autospec=True, side_effect=type(lowered).compile) as spy:
        assert compiled_with(lowered, {"xla_no_such_option": True, "xla_backend_optimization_level": 1})(1.0) == 4
    assert spy.call_args.args[1] == {"xla_backend_optimization_level": 1}


@pytest.mark.parametrize("command", ["info", "plot", "view"])
def test_commands_that_only_look_leave_the_accelerator_alone(command, monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", "cuda")
    assert cli.run([command, "missing.sgy"]) == 1 and os.environ["JAX_PLATFORMS"] == "cpu"


def test_a_wrong_device_memory_is_refused_before_the_input_is_read(monkeypatch, capsys):
    monkeypatch.setenv("JAXCRS_DEVICE_MEMORY", "60")
    assert cli.run(["stack", "missing.sgy", "-o", "out"]) == 1
    assert capsys.readouterr().err.startswith("Error: JAXCRS_DEVICE_MEMORY is '60'.")
