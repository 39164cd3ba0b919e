"""Every block command gives its usual result on a user's own Dask cluster, whose workers are other processes."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from distributed import Client, LocalCluster
from lines import SETTINGS, load, snr

import jaxcrs
from jaxcrs import InputError, cli, commands
from jaxcrs.runs.blocks.devices import Pass
from jaxcrs.runs.cluster.shipping import do_block, ship

pytestmark = pytest.mark.slow
LOOPBACK = "127.0.0.1:0"


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workers")
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=LOOPBACK) as cluster, Client(cluster) as client:
        words = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--no-nanny"]
        words += ["--host", "127.0.0.1", "--dashboard-address", LOOPBACK, "--memory-limit", "0", "--nthreads"]
        workers = [subprocess.Popen([*words, str(n)], cwd=folder, stderr=subprocess.DEVNULL) for n in (1, 2)]
        try:
            client.wait_for_workers(2, timeout=300)
            yield client
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_every_block_command_gives_what_one_machine_does(client, run, line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # the workers have another working folder
    search = {name: SETTINGS[name] for name in ("v0", "velocity", "max_angle", "frequency")}
    stack = os.path.relpath(run.folder)
    jobs = [
        ("stack", os.path.relpath(line), SETTINGS),
        ("restack", stack, {}),
        ("oct", line, search | {"offset": 200}),
        ("crp", "oct-0-one", {}),
        ("spread", stack, {}),
        ("enhance", stack, {}),
        ("statics", stack, {"iterations": 2, "force": True}),
        ("demultiple", stack, {"iterations": 2, "force": True}),
        ("diffractions", stack, {}),
        ("diffractions", stack, {"prestack": True}),
        ("migrate", stack, {}),
        ("migrate", stack, {"method": "apex"}),
        ("migrate", stack, {"depth": 2000, "prestack": True}),
    ]
    for name, source, settings in jobs:
        is_run = name in ("stack", "restack", "oct")
        outputs = [f"{name}-{len(list(tmp_path.glob(f'{name}-*-one*')))}-{how}" for how in ("one", "many")]
        outputs = [output + ".sgy" * (not is_run) for output in outputs]
        getattr(commands, name)(source, outputs[0], **settings)
        with monkeypatch.context() as patch:
            patch.setattr("jaxcrs.runs.blocks.executor.BlockWorker", None)  # no block is done here
            getattr(commands, name)(source, outputs[1], client=client, **settings)
        one, many = (load(tmp_path / output / "stack.sgy" if is_run else tmp_path / output) for output in outputs)
        assert snr(many + 1e-12, one) > 60, (name, settings)
    assert not list(tmp_path.glob(".*cluster"))

    (tmp_path / "scheduler.json").write_text(json.dumps({"address": client.scheduler.address}))
    for scheduler in ("scheduler.json", client.scheduler.address):
        assert cli.run(["spread", stack, "-o", "typed.sgy", "--overwrite", "--scheduler", scheduler]) == 0
        assert np.array_equal(load(tmp_path / "typed.sgy"), load(tmp_path / "spread-0-many.sgy"))
    with pytest.raises(InputError, match="cannot read standard input"):
        commands.stack("-", "piped", client=client)


def test_geometry_is_written_once_for_all_passes(tmp_path):
    geometry = np.arange(100_000.0)
    passes = [ship(Pass(lambda x, k=k: k * x, lambda tile: geometry[tile]), tmp_path) for k in (1, 2)]
    assert [do_block(name, jaxcrs.__version__, (7,)) for name in passes] == [7, 14]
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 1.05 * geometry.nbytes
    with pytest.raises(InputError, match="Install the same on all"):
        do_block(passes[0], "0.0", (7,))
