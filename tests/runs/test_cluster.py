"""Jobs of several processes on this machine: their results, and how they end."""

import os
import pickle
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from lines import SETTINGS, load, snr

from jaxcrs import commands
from jaxcrs.core.verdict import Verdict
from jaxcrs.runs.blocks.packing import pack, unpack

OPTIONS = [word for name, value in SETTINGS.items() for word in (f"--{name.replace('_', '-')}", str(value))]
# Joins a job as a user's program would, and runs a kernel that costs nothing to compile.
LIBRARY = """
import sys, time, jax, numpy as np
jax.config.update("jax_cpu_collectives_implementation", None)
address, me = sys.argv[1], int(sys.argv[2])
jax.distributed.initialize(address, 2, me, cluster_detection_method="deactivate", coordinator_bind_address=address)
from jaxcrs import InputError
from jaxcrs.runs.blocks import cluster
from jaxcrs.core.compiling import Kernel
from jaxcrs.runs.blocks.sharing import collect, share_blocks

def blocks(count, size=3, **options):
    loaded.clear()
    load = lambda tile: loaded.append(tile[0]) or np.full(size, tile[0], np.float32)
    return share_blocks(Kernel(jax.numpy.square), load, [(k,) for k in range(count)], "", **options)

def full_disk(blocks):
    next(blocks)
    raise InputError("The disk is full.")

def error_of(work):
    try:
        work()
    except InputError as error:
        return str(error)

loaded = []
assert [(tile[0], values[0]) for tile, values in blocks(8)] == [(k, k * k) for k in range(8)]
assert loaded == [[0, 3, 6], [1, 2, 4, 5, 7]][me]  # in proportion to their devices
assert [tile for tile, _ in blocks(1)] == [(0,)]
assert [values[-1] for _, values in blocks(2, 3_000_000, first_only=True)] == [[0, 1], []][me]
assert "The disk is full." in error_of(lambda: collect(blocks(8, first_only=True), full_disk))
assert "differ in their input" in error_of(lambda: cluster.require_same(str(me)))
cluster.POLL_MILLISECONDS = 10  # a wait of a hundred time-outs
assert cluster.on_first(lambda: time.sleep(1) or me + 7) == 7
"""


def address():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


def start(number, *words):
    """Start Python as a process of a job. The second process has two devices, and the first has one."""
    environment = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    environment["JAX_NUM_CPU_DEVICES"] = str(number + 1)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([sys.executable, *map(str, words)], env=environment, text=True, **pipes)


def pair(*words, before=("", "")):
    """Start a command in two processes, each of which first runs its line of ``before``."""
    job = "--coordinator", address(), "--processes", 2, "--process-id"
    program = "import jaxcrs.cli.runtime as r; r.configure(); {}\nimport jaxcrs.cli as c; c.main()"
    return [start(k, "-c", program.format(before[k]), *words, *job, k) for k in (0, 1)]


def finish(processes):
    """The exit statuses and the messages."""
    try:
        outputs = [process.communicate(timeout=600) for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert not any(output or "Traceback" in errors for output, errors in outputs), outputs
    return [process.returncode for process in processes], [errors for _, errors in outputs]


def computing(code):
    """A line that replaces the computing of a stack's blocks."""
    return f"import os, time, jaxcrs.runs.runner as r; r._compute = lambda *_: {code}"


def test_only_data_is_taken_from_another_process():
    verdict, sections = unpack(pack((Verdict(0.5, 0.25), {"stack": np.arange(6.0).reshape(2, 3)[:, 1]})))
    assert verdict.gain == 0.5 and sections["stack"].tolist() == [1, 4]
    with pytest.raises(pickle.UnpicklingError, match="cannot be sent"):
        unpack(pack(Path("a")))


@pytest.mark.slow
def test_blocks_and_errors_are_shared_in_a_users_own_job():
    words = "-c", LIBRARY, address()
    statuses, errors = finish([start(k, *words, k) for k in (0, 1)])
    assert statuses == [0, 0], errors


def test_a_flow_of_two_unequal_processes_gives_the_result_of_one(run, line, tmp_path):
    folder = tmp_path / "flow"
    statuses, errors = finish(
        pair("flow", line, "-o", folder, *OPTIONS, "--skip", "statics,enhance,migrate", "--force")
    )
    assert statuses == [0, 0] and not errors[1], errors
    commands.spread(run.folder, tmp_path / "spread.sgy")
    assert snr(load(folder / "first-stack" / "stack.sgy") + 1e-12, run.section()) > 40
    assert snr(load(folder / "stack.sgy") + 1e-12, load(tmp_path / "spread.sgy")) > 40


@pytest.mark.thorough
@pytest.mark.slow
def test_two_processes_share_every_job_of_a_volume(tmp_path):
    commands.model(volume := tmp_path / "volume.sgy", bins=24, fold=8, samples=128)
    run = commands.stack(volume, tmp_path / "run", **SETTINGS)
    assert finish(pair("stack", volume, "-o", tmp_path / "shared", *OPTIONS))[0] == [0, 0]
    assert snr(load(tmp_path / "shared" / "stack.sgy") + 1e-12, load(run.folder / "stack.sgy")) > 40
    for name, options in {"enhance": {}, "statics": {"iterations": 1}, "migrate": {"method": "kirchhoff"}}.items():
        one, two = tmp_path / f"{name}-1.sgy", tmp_path / f"{name}-2.sgy"
        getattr(commands, name)(run, one, **options)
        words = [word for option, value in options.items() for word in (f"--{option}", value)]
        assert finish(pair(name, run.folder, "-o", two, *words))[0] == [0, 0]
        assert snr(load(two) + 1e-12, load(one)) > 40, name


def test_a_dead_worker_ends_the_job_and_a_rerun_goes_on(run, line, tmp_path):
    impatient = "import jaxcrs.cli.processes as p; p.BEAT, p.SILENCE, p.JAX_SILENCE = 0.1, 10, 600"
    patches = impatient, f"{impatient}; {computing('r.own_share([]) or os._exit(9)')}"
    statuses, errors = finish(pair("stack", line, "-o", tmp_path / "run", *OPTIONS, before=patches))
    assert statuses == [1, 9] and "Another process of this job died" in errors[0]
    assert not (tmp_path / "run" / "stack.sgy").exists()
    assert snr(commands.stack(line, tmp_path / "run", **SETTINGS).section() + 1e-12, run.section()) > 40


@pytest.mark.slow
def test_an_error_while_assembling_ends_both_processes_with_its_message(line, tmp_path):
    full = computing("None") + "; r._finish = lambda *_: open('/dev/full', 'wb', 0).write(b'1')"
    if not Path("/dev/full").exists():
        pytest.skip("There is no device that is always full.")
    statuses, errors = finish(pair("stack", line, "-o", tmp_path / "run", *OPTIONS, before=(full, full)))
    assert statuses == [1, 1] and "No space left" in errors[0] and "Process 0 of this job" in errors[1], errors


@pytest.mark.slow
def test_sigterm_to_one_process_ends_a_busy_job(line, tmp_path):
    busy = computing("time.sleep(500)")
    processes = pair("stack", line, "-o", tmp_path / "run", *OPTIONS, before=(busy, busy))
    assert any(row.startswith("Using") for row in processes[0].stderr)
    processes[1].terminate()
    statuses, errors = finish(processes)
    assert statuses == [1, 128 + signal.SIGTERM], errors
    assert all("Process 1 of this job was stopped by SIGTERM" in message for message in errors)
