"""A cluster that lasts for one job. Process 0 holds its scheduler, and every process is a worker.

All connections use TLS, with a key that is made for the job. The others read it from a file beside the output, which
only the user can open. No web page is served.
"""

import asyncio
import json
import logging
import os
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
import jax
from distributed import Client, Scheduler, SchedulerPlugin, Security, SpecCluster, Worker
from distributed.comm import connect, get_address_host
from distributed.utils import get_ip

from jaxcrs.errors import InputError, WorkerLostError
from jaxcrs.io.scratch import temporary_folder
from jaxcrs.runs.blocks.devices import block_devices, threads_for
from jaxcrs.runs.cluster.launchers import Task
from jaxcrs.runs.cluster.private import GO_ON, beside, require_private

PATIENCE = 300  # seconds for which a worker looks for process 0
LATE = 30  # seconds from its start for which a job that has ended stays open, to tell processes that are yet to come
RETRY = 0.2  # seconds between tries
ANYWHERE = "0.0.0.0"
ROLES = ("client", "scheduler", "worker")
LOOPBACK = "127.0.0.1:0"  # Dask always opens a port for web pages. It is given none to serve, and kept off the network.
CONFIG = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.scheduler.worker-ttl": "2 minutes",  # of silence, after which a host counts as lost
    "distributed.worker.profile.enabled": False,
    "distributed.comm.compression": None,
}


@contextmanager
def _worker_options(task: Task) -> Iterator[dict[str, Any]]:
    """Set up this process for Dask, and give the arguments of its worker. jaxcrs itself holds memory within bounds."""
    if task.coordinator and not task.coordinator.rpartition(":")[2].isdigit():
        raise InputError(f"--coordinator {task.coordinator} has no port. Give it as HOST:PORT.")
    for option in ("jax_cuda_visible_devices", "jax_rocm_visible_devices") if task.gpus else ():
        jax.config.update(option, task.gpus)
    for name in ("distributed", "tornado", "asyncio"):  # they would repeat each error, with a traceback
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    with dask.config.set(CONFIG), temporary_folder() as folder:
        threads = threads_for(len(block_devices()))
        yield {"nthreads": threads, "memory_limit": 0, "dashboard_address": LOOPBACK, "local_directory": folder}


def _security(key: str, certificate: str) -> Security:
    """Each side shows the job's certificate, and accepts no other."""
    own = {f"tls_{role}_{part}": value for role in ROLES for part, value in (("key", key), ("cert", certificate))}
    return Security(require_encryption=True, tls_ca_file=certificate, **own)


class _Arrivals(SchedulerPlugin):
    """Counts the workers that have ever joined."""

    count = 0

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        self.count += 1


def _tell(ending: str, dask_worker: Worker) -> None:
    """On a worker, note how the job has ended: with an error's message, or with none."""
    vars(dask_worker)["job_ending"] = ending


@contextmanager
def _published(path: Path, invitation: dict[str, str]) -> Iterator[None]:
    """Keep a file that tells the user's other processes how to join."""
    path.parent.mkdir(parents=True, exist_ok=True)
    handle, temporary = tempfile.mkstemp(dir=path.parent, prefix=path.name)
    try:
        with open(handle, "w", encoding="ascii") as file:
            require_private(path, os.fstat(handle))
            json.dump(invitation, file)
        os.replace(temporary, path)
        yield
    finally:
        for name in (Path(temporary), path):
            name.unlink(missing_ok=True)


@contextmanager
def driving(task: Task, output: Path) -> Iterator[Client]:
    """As process 0, start the cluster of the job that writes ``output``. The work starts at once, whoever is there."""
    started, arrivals, security = time.monotonic(), _Arrivals(), Security.temporary()
    listening = os.environ.get("JAX_COORDINATOR_BIND_ADDRESS") or task.coordinator or f"{ANYWHERE}:0"
    host, _, port = listening.rpartition(":")
    with _worker_options(task) as options:
        place = {"host": host, "port": int(port), "protocol": "tls", "dashboard": False, "dashboard_address": LOOPBACK}
        scheduler = {"cls": Scheduler, "options": {**place, "security": security, "plugins": [arrivals]}}
        worker = {"cls": Worker, "options": {**options, "security": security, "host": "127.0.0.1"}}
        try:
            cluster = SpecCluster({0: worker}, scheduler, security=security, silence_logs=False)
        except (OSError, RuntimeError) as error:
            raise InputError(f"Process 0 cannot listen on {host}:{port} ({error.__cause__ or error}).") from None
        address = task.coordinator or f"{socket.gethostname() if host == ANYWHERE else host}:{cluster.scheduler.port}"
        invitation = {"address": address, "key": security.tls_worker_key, "certificate": security.tls_ca_file}
        ending = "It was interrupted."
        with cluster, Client(cluster, set_as_default=False) as client, _published(beside(output, "key"), invitation):
            try:
                yield client
                ending = ""
            except Exception as error:
                ending = str(error) or type(error).__name__
                raise
            finally:
                while arrivals.count < task.processes and time.monotonic() < started + LATE:
                    time.sleep(RETRY)
                client.run(_tell, ending, on_error="ignore")


async def _invited(task: Task, path: Path) -> tuple[str, Security]:
    """The address and the key of a scheduler that answers. The file may at first be that of a job that was killed."""
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        with suppress(OSError), path.open(encoding="ascii") as file:
            require_private(path, os.fstat(file.fileno()))
            invitation = json.load(file)
            address = f"tls://{task.coordinator or invitation['address']}"
            security = _security(invitation["key"], invitation["certificate"])
            await (await connect(address, timeout=5, **security.get_connection_args("worker"))).close()
            return address, security
        await asyncio.sleep(RETRY)
    raise WorkerLostError(
        f"Process 0 of this job did not answer within {PATIENCE} s. It must be running, with the same output, on a "
        f"file system where this process sees {path}."
    )


def work_for(task: Task, output: Path) -> None:
    """As any other process, do blocks of the job that writes ``output`` until it ends. Its error is raised here too."""

    async def work(options: dict[str, Any]) -> str | None:
        address, security = await _invited(task, beside(output, "key"))
        with suppress(OSError, RuntimeError, TimeoutError):
            own = get_ip(get_address_host(address))  # it listens only where the scheduler reaches it
            async with Worker(address, host=own, security=security, death_timeout=LATE, **options) as worker:
                await worker.finished()
                return vars(worker).get("job_ending")
        return None

    with _worker_options(task) as options:
        ending = asyncio.run(work(options))
    if ending is None:
        raise WorkerLostError(f"Process 0 of this job has died, or cannot be reached. {GO_ON}")
    if ending:
        raise WorkerLostError(f"The job failed. {ending}")
