"""The options that run a command on several hosts."""

import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from jaxcrs.runs.cluster.launchers import Task, launched_task
from jaxcrs.runs.cluster.private import require_dask

JOB_OPTIONS = [
    click.Option(["--distributed"], is_flag=True, help="Share the blocks among the tasks of a Slurm or MPI job."),
    click.Option(["--coordinator"], metavar="HOST:PORT", help="Or join by hand: the address of process 0."),
    click.Option(["--processes"], type=click.IntRange(1), metavar="N", help="With --coordinator: how many there are."),
    click.Option(["--process-id"], type=click.IntRange(0), metavar="K", help="With --coordinator: this one, from 0."),
    click.Option(["--scheduler"], metavar="ADDRESS|FILE", help="Or use a Dask cluster that is already running."),
]


def call_in_job(
    command: Callable[..., Any],
    arguments: dict[str, Any],
    distributed: bool | None,
    coordinator: str | None,
    processes: int | None,
    process_id: int | None,
    scheduler: str | None,
) -> Any:
    """Call a command where the options say. Any process but the first of a job only works for it, and returns None."""
    by_hand = [value is not None for value in (coordinator, processes, process_id)]
    if any(by_hand) and not (all(by_hand) and (process_id or 0) < (processes or 0)):
        raise click.UsageError("--coordinator, --processes and --process-id go together, with the id below the count.")
    if not (distributed or coordinator):
        return command(**arguments, **({"client": scheduler} if scheduler else {}))
    if scheduler:
        raise click.UsageError("--scheduler uses a cluster, and --distributed and --coordinator start one. Give one.")
    if coordinator:
        task = Task(process_id or 0, processes or 1, coordinator, os.environ.get("JAX_LOCAL_DEVICE_IDS"))
    else:
        task = launched_task(os.environ)
    require_dask()
    from jaxcrs.runs.cluster.joining import driving, work_for

    if task.number:
        logging.getLogger("jaxcrs").setLevel(logging.ERROR)  # the first process speaks for all
        return work_for(task, Path(arguments["output"]))
    with driving(task, Path(arguments["output"])) as client:
        return command(**arguments, client=client)
