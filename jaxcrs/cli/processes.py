"""Joining a job of several processes, and ending all of them soon if one fails, dies or is told to stop."""

import logging
import os
import signal
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from jaxcrs.errors import InputError

log = logging.getLogger("jaxcrs")
BEAT = 0.5  # seconds between a process's signs of life
SILENCE = 60  # seconds without one after which it counts as dead
JAX_SILENCE = 120  # JAX's own limit is longer, as JAX aborts with no advice
GRACE = 5  # seconds that a stopped process has to finish its block and tidy up
TERMINATED_STATUS = 128 + signal.SIGTERM
STOP, ALIVE, LEFT = "jaxcrs/stop", "jaxcrs/alive", "jaxcrs/left"  # keys in the job's store


def visible_devices(environment: Mapping[str, str]) -> list[int] | None:
    """Which of its host's GPUs a task of a scheduler uses: an empty list for all it sees, or None for JAX's choice.

    JAX gives each task the one GPU that has the task's number on its host. That leaves GPUs idle if the task is alone
    there, and names a missing one if the scheduler has already hidden all but the task's own.
    """
    if environment.get("JAX_LOCAL_DEVICE_IDS"):
        return None
    tasks, nodes = environment.get("SLURM_NTASKS"), environment.get("SLURM_STEP_NUM_NODES")
    if "OMPI_COMM_WORLD_LOCAL_SIZE" in environment:
        alone = environment["OMPI_COMM_WORLD_LOCAL_SIZE"] == "1"
    else:
        alone = tasks is not None and tasks == nodes
    shown = environment.get("CUDA_VISIBLE_DEVICES") or environment.get("ROCR_VISIBLE_DEVICES")
    return [] if alone or (shown and "," not in shown) else None


def _join(coordinator: str | None, processes: int | None, process_id: int | None) -> None:
    import jax

    if coordinator and not coordinator.rpartition(":")[2].isdigit():
        raise InputError(f"--coordinator {coordinator} has no port. Give it as HOST:PORT.")
    jax.config.update("jax_enable_preemption_service", False)  # it would swallow SIGTERM
    jax.config.update("jax_cpu_collectives_implementation", None)  # no kernel spans processes
    try:
        jax.distributed.initialize(
            coordinator,
            processes,
            process_id,
            local_device_ids=None if coordinator else visible_devices(os.environ),
            cluster_detection_method="deactivate" if coordinator else None,
            coordinator_bind_address=os.environ.get("JAX_COORDINATOR_BIND_ADDRESS") or coordinator,
            heartbeat_timeout_seconds=JAX_SILENCE,
        )
    except ValueError as error:
        raise InputError(
            f"Could not join a job ({error}) Start it with srun or mpirun, "
            "or give --coordinator, --processes and --process-id."
        ) from None


class _Watch(threading.Thread):
    """Gives signs of life, and ends this process when the job is stopped. The first process also looks for deaths."""

    def __init__(self) -> None:
        from jaxcrs.runs.blocks import cluster

        super().__init__(daemon=True)
        self.store, self.index, self.count = cluster.store(), cluster.index(), cluster.count()
        self.finished, self.leaving, self.terminated = threading.Event(), threading.Lock(), False
        self.beats, self.silent = dict[str, str](), Counter[int]()

    def terminate(self, *_: Any) -> None:
        self.terminated = True

    def _announce(self, what: str) -> None:
        with suppress(RuntimeError):  # the first reason stays
            self.store.key_value_set(f"{STOP}/reason", what)

    def _dead(self) -> list[int]:
        return [process for process, beats in self.silent.items() if beats * BEAT > SILENCE]

    def _reason_to_stop(self, beat: int) -> str | None:
        self.store.key_value_set(f"{ALIVE}/{self.index}", str(beat), allow_overwrite=True)
        if self.terminated:
            self._announce(f"Process {self.index} of this job was stopped by SIGTERM.")
        if self.index == 0:
            # Silence is counted in this thread's own beats, so a job that is suspended as a whole loses nobody.
            before, self.beats = self.beats, dict(self.store.key_value_dir_get(ALIVE))
            for process in range(1, self.count):
                key = f"{ALIVE}/{process}"
                self.silent[process] = self.silent[process] + 1 if self.beats.get(key) == before.get(key) else 0
            if dead := self._dead():
                self._announce(f"Another process of this job died: number {dead[0]}.")
        return next((reason for _, reason in self.store.key_value_dir_get(STOP)), None)

    def run(self) -> None:
        from jaxcrs.runs.blocks import cluster

        beat, reason = 0, None
        while not reason:
            if self.finished.wait(BEAT):
                return
            try:
                reason = self._reason_to_stop(beat := beat + 1)
            except RuntimeError:
                reason = "The first process of this job cannot be reached."
        cluster.stop(message := f"{reason} {cluster.GO_ON}")
        if not self.finished.wait(GRACE):  # a kernel cannot be interrupted while it compiles or runs
            self.leave(1, f"Error: {message}\n")

    def leave(self, status: int, message: str = "") -> None:
        """End this process at once, as JAX's own exit would wait for the others and then abort."""
        with self.leaving, suppress(RuntimeError, OSError):
            try:
                sys.stderr.write(message)
                sys.stderr.flush()
                self._announce(
                    f"Process {self.index} of this job "
                    + ("was stopped by SIGTERM." if self.terminated else "ended early; see its message.")
                )
                self.store.key_value_set(f"{LEFT}/{self.index}", "yes")
                if self.index == 0:
                    self._outlast_others()
            finally:
                os._exit(TERMINATED_STATUS if self.terminated else status)

    def _outlast_others(self) -> None:
        """The store is in the first process, and JAX aborts any process that loses it."""
        deadline = time.monotonic() + 2 * GRACE
        while len(self.store.key_value_dir_get(LEFT)) + len(self._dead()) < self.count and time.monotonic() < deadline:
            time.sleep(BEAT / 5)
        time.sleep(BEAT)


_watches: list[_Watch] = []  # holds one while this process is in a job


@contextmanager
def in_job(coordinator: str | None, processes: int | None, process_id: int | None) -> Iterator[None]:
    """Run the block as a process of a job. Without a ``coordinator``, the job is found from Slurm or Open MPI.

    If the block fails, the caller must report that and then call :func:`leave_job`.
    """
    from jaxcrs.runs.blocks import cluster

    _join(coordinator, processes, process_id)
    watch = _Watch()
    _watches.append(watch)
    watch.start()
    before = signal.signal(signal.SIGTERM, watch.terminate)
    if watch.index:
        log.setLevel(logging.ERROR)  # the first process speaks for all
    with cluster.together():
        yield
    signal.signal(signal.SIGTERM, before)
    watch.finished.set()
    watch.join()
    _watches.clear()


def is_in_job() -> bool:
    """Whether this process has joined a job that has not finished."""
    return bool(_watches)


def leave_job(status: int) -> None:
    """If this process is in a job that has not finished, stop the job and exit."""
    for watch in _watches:
        watch.leave(status)
