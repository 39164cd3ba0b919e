"""A process's place in a job that Slurm or MPI has started."""

from collections.abc import Mapping
from typing import NamedTuple

from jaxcrs.errors import InputError

# The variables that hold a process's number, their count, and its number on its host. MPI comes first, as mpirun may
# be called within a Slurm job. The first are Open MPI's, and the second those of MPICH and Intel MPI.
VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_LOCAL_RANK"),
    ("PMI_RANK", "PMI_SIZE", "MPI_LOCALRANKID"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS", "SLURM_LOCALID"),
    ("SLURM_PROCID", "SLURM_NTASKS", "SLURM_LOCALID"),
)


class Task(NamedTuple):
    """One process of a job.

    Attributes:
        number: from zero. Process 0 drives the job, and works too.
        processes: how many were started.
        coordinator: the address on which process 0 listens, as HOST:PORT; or None for any port of its host.
        gpus: which of its host's GPUs it uses, as in "0,1"; or None for all that it sees.
    """

    number: int
    processes: int
    coordinator: str | None = None
    gpus: str | None = None


def _is_alone(environment: Mapping[str, str], processes: str) -> bool:
    """Whether a task has its host to itself."""
    on_host = environment.get("OMPI_COMM_WORLD_LOCAL_SIZE") or environment.get("MPI_LOCALNRANKS")
    return on_host == "1" if on_host else processes == environment.get("SLURM_STEP_NUM_NODES")


def launched_task(environment: Mapping[str, str]) -> Task:
    """The task that this environment describes. Tasks that share a host's GPUs take one each."""
    for number, processes, on_host in ([environment.get(name) for name in names] for names in VARIABLES):
        if number and processes:
            shown = environment.get("CUDA_VISIBLE_DEVICES") or environment.get("ROCR_VISIBLE_DEVICES") or ","
            shares = "," in shown and not _is_alone(environment, processes)
            own = (on_host or environment.get("SLURM_LOCALID")) if shares else None
            return Task(int(number), int(processes), None, environment.get("JAX_LOCAL_DEVICE_IDS") or own)
    raise InputError(
        "--distributed found no job to join. Start it with srun or mpirun, "
        "or give --coordinator, --processes and --process-id."
    )
