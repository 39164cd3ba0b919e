"""Joining and synchronising the processes of a distributed job, which share a run folder."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import jax
import numpy as np

from jaxcrs.errors import InputError, WorkerLostError

HEARTBEAT = 60  # seconds of silence after which a worker counts as dead


@contextmanager
def _output_to_stderr() -> Iterator[None]:
    """Redirect standard output, which may be a pipe of traces, because JAX's Gloo library prints to it."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def join(coordinator: str | None, processes: int | None, process_id: int | None) -> None:
    """Join a job. Without a ``coordinator`` (HOST:PORT), everything is taken from Slurm or Open MPI."""
    try:
        with _output_to_stderr():
            jax.distributed.initialize(
                coordinator,
                processes,
                process_id,
                cluster_detection_method="deactivate" if coordinator else None,
                coordinator_bind_address=coordinator,
                heartbeat_timeout_seconds=HEARTBEAT,
            )
    except ValueError as error:
        raise InputError(
            f"Could not join a job ({error}) Start it with srun or mpirun, "
            "or give --coordinator, --processes and --process-id."
        ) from None
    agree(0)


def agree(value: int) -> int:
    """Wait for every process, and return the largest of their values."""
    if jax.process_count() == 1:
        return value
    from jax.experimental import multihost_utils

    try:
        with _output_to_stderr():
            return int(np.max(multihost_utils.process_allgather(np.int32(value))))
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        raise WorkerLostError(
            "Another process of this job died. Finished blocks are kept: run the same command again to go on."
        ) from error
