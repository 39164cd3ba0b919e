"""Jobs that start their own cluster, as several processes on this machine: their results, and how they end."""

import json
import os
import socket
import ssl
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest
from distributed import Client, Security
from lines import SETTINGS, load, snr

from jaxcrs import InputError, cli, commands
from jaxcrs.runs.cluster.private import beside, working_folder

OPTIONS = [word for name, value in SETTINGS.items() for word in (f"--{name.replace('_', '-')}", str(value))]
# A job whose blocks cost nothing. Each notes who begins it, and waits until the file "go-" + that process exists.
JOB = """
import os, pathlib, sys, time, numpy as np, jaxcrs.cli
from jaxcrs import InputError, commands
from jaxcrs.runs.blocks.resuming import map_blocks
from jaxcrs.runs.cluster.dask_executor import on_cluster

def load(tile):
    who = sys.argv[-1]
    pathlib.Path(f"begun-{who}-{tile[0]}").touch()
    while not pathlib.Path(f"go-{who}").exists():
        time.sleep(0.02)
    if pathlib.Path(f"fail-{who}").exists():
        raise InputError(f"Block {tile[0]} is bad.")
    return np.float32(tile[0])

def spread(run, output, *, client, **_):
    "Spread."
    with on_cluster(client, pathlib.Path(output)):
        blocks = map_blocks(lambda x: x * x, load, [(k,) for k in range(20)], "Test")
        pathlib.Path(output).write_text(str([int(value) for _, value in blocks]))

spread.__module__ = commands.spread.__module__
commands.spread = spread
jaxcrs.cli.main()
"""
SQUARES = str([k * k for k in range(20)])


@pytest.fixture
def port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.fixture
def start(tmp_path, port):
    """Starts process ``number`` of a job, which has one more core than that."""
    started = []

    def start(number, *words, program=("-c", JOB), processes=2, **variables):
        job = ["--coordinator", f"127.0.0.1:{port}", "--processes", processes, "--process-id", number]
        words = [sys.executable, *program, *(words or ["spread", "run", "-o", "out"]), *(() if variables else job)]
        environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(number + 1), **variables}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        started.append(subprocess.Popen(list(map(str, words)), env=environment, cwd=tmp_path, text=True, **pipes))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


def finish(*processes):
    """The exit statuses and the messages."""
    outputs = [process.communicate(timeout=600) for process in processes]
    assert not any(output or "Traceback" in errors for output, errors in outputs), outputs
    return [process.returncode for process in processes], [errors for _, errors in outputs]


def wait_for(folder, pattern):
    deadline = time.monotonic() + 300
    while not list(folder.glob(pattern)):
        assert time.monotonic() < deadline, pattern
        time.sleep(0.05)


@pytest.mark.slow
def test_a_killed_worker_costs_only_its_blocks_and_a_late_one_takes_them_over(start, tmp_path):
    first, killed = start(0, processes=3), start(1, processes=3)
    wait_for(tmp_path, "begun-1-*")
    killed.kill()
    (tmp_path / "go-2").touch()
    late = start(2, processes=3)
    wait_for(tmp_path, "begun-2-*")
    (tmp_path / "go-0").touch()
    assert finish(first, late) == ([0, 0], ["", ""])
    assert (tmp_path / "out").read_text() == SQUARES
    lost = {path.name.rpartition("-")[2] for path in tmp_path.glob("begun-1-*")}
    assert len(list(tmp_path.glob("begun-*"))) == 20 + len(lost) and not list(tmp_path.glob(".out*"))


@pytest.mark.slow
def test_an_error_in_a_block_ends_every_process_with_its_message(start, tmp_path):
    for name in ("go-1", "fail-1"):
        (tmp_path / name).touch()
    processes = start(0), start(1)
    wait_for(tmp_path, "begun-1-*")
    (tmp_path / "go-0").touch()
    statuses, errors = finish(*processes)
    assert statuses == [1, 1] and all("is bad." in message for message in errors), errors
    assert not list(tmp_path.glob(".out*"))


@pytest.mark.slow
def test_no_one_else_is_let_in_and_a_job_whose_driver_died_can_be_run_again(start, tmp_path, port):
    driver, worker = start(0), start(1)
    wait_for(tmp_path, "begun-1-*")
    key = beside(tmp_path / "out", "key")
    assert key.stat().st_mode & 0o777 == 0o600 and beside(tmp_path / "out", "cluster").stat().st_mode & 0o777 == 0o700
    for process in (driver, worker):
        listening = [one for one in psutil.Process(process.pid).net_connections() if one.status == "LISTEN"]
        assert {one.laddr.ip for one in listening} == {"127.0.0.1"}
    certificate = json.loads(key.read_text())["certificate"]
    own = Security.temporary()
    another = Security(tls_ca_file=certificate, tls_client_key=own.tls_client_key, tls_client_cert=own.tls_client_cert)
    for protocol, security in (("tcp", None), ("tls", another)):
        with pytest.raises(OSError):
            Client(f"{protocol}://127.0.0.1:{port}", security=security, timeout=1)
    trusting = ssl.create_default_context(cadata=certificate)
    trusting.check_hostname = False
    with suppress(OSError), trusting.wrap_socket(socket.create_connection(("127.0.0.1", port), 30)) as keyless:
        assert keyless.recv(1) == b""  # the scheduler would greet a client that it accepted

    driver.kill()
    statuses, errors = finish(worker)
    assert statuses == [1] and "Process 0 of this job has died" in errors[0]
    for name in ("go-0", "go-1"):
        (tmp_path / name).touch()
    assert finish(start(1), start(0))[0] == [0, 0]
    assert (tmp_path / "out").read_text() == SQUARES and not list(tmp_path.glob(".out*"))


def test_the_unequal_tasks_of_a_slurm_job_give_the_flow_of_one_process(start, run, line, tmp_path):
    words = "flow", line, "-o", "flow", *OPTIONS, "--skip", "statics,enhance,migrate", "--force", "--distributed"
    slurm = {"SLURM_NTASKS": "2", "JAX_COORDINATOR_BIND_ADDRESS": "127.0.0.1:0"}
    statuses, errors = finish(
        *(start(k, *words, program=("-m", "jaxcrs"), SLURM_PROCID=str(k), **slurm) for k in (0, 1))
    )
    assert statuses == [0, 0] and not errors[1], errors
    commands.spread(run.folder, tmp_path / "spread.sgy")
    assert snr(load(tmp_path / "flow" / "first-stack" / "stack.sgy") + 1e-12, run.section()) > 40
    assert snr(load(tmp_path / "flow" / "stack.sgy") + 1e-12, load(tmp_path / "spread.sgy")) > 40


def test_a_folder_that_others_can_write_to_is_not_trusted(tmp_path):
    beside(tmp_path / "out", "cluster").mkdir()
    beside(tmp_path / "out", "cluster").chmod(0o777)
    with pytest.raises(InputError, match="open to other users"), working_folder(tmp_path / "out"):
        pass


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--coordinator 127.0.0.1 --processes 2 --process-id 0", "has no port"),
        ("--coordinator 127.0.0.1:1 --processes 2", "go together"),
        ("--scheduler missing.json", "is no file"),
        ("--scheduler missing.json --distributed", "Give one"),
    ],
)
def test_wrong_options_are_refused_with_their_cause(words, message, tmp_path, capsys):
    assert cli.run(["spread", "run", "-o", str(tmp_path / "out.sgy"), *words.split()]) in (1, 2)
    assert message in capsys.readouterr().err
