"""A process finds its place in a job from what Slurm or MPI put in its environment."""

import pytest

from jaxcrs import InputError
from jaxcrs.runs.cluster.launchers import Task, launched_task

SLURM = {"SLURM_PROCID": "5", "SLURM_LOCALID": "1", "SLURM_NTASKS": "8", "SLURM_STEP_NUM_NODES": "8"}
MPI = {"OMPI_COMM_WORLD_RANK": "3", "OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_LOCAL_RANK": "1"}


@pytest.mark.parametrize(
    ("environment", "number", "processes", "gpus"),
    [
        (SLURM | {"CUDA_VISIBLE_DEVICES": "0,1,2,3"}, 5, 8, None),
        (SLURM | {"SLURM_NTASKS": "32", "CUDA_VISIBLE_DEVICES": "0,1,2,3"}, 5, 32, "1"),
        (SLURM | {"SLURM_NTASKS": "32", "CUDA_VISIBLE_DEVICES": "0"}, 5, 32, None),
        (SLURM | {"SLURM_NTASKS": "32", "SLURM_STEP_NUM_TASKS": "8"}, 5, 8, None),
        (SLURM | {"JAX_LOCAL_DEVICE_IDS": "2"}, 5, 8, "2"),
        (SLURM | MPI | {"OMPI_COMM_WORLD_LOCAL_SIZE": "2"}, 3, 4, "1"),
        (MPI | {"OMPI_COMM_WORLD_LOCAL_SIZE": "1"}, 3, 4, None),
        ({"PMI_RANK": "2", "PMI_SIZE": "6", "MPI_LOCALRANKID": "2", "MPI_LOCALNRANKS": "3"}, 2, 6, "2"),
    ],
)
def test_a_task_takes_one_gpu_only_if_it_shares_them(environment, number, processes, gpus):
    assert launched_task(environment) == Task(number, processes, None, gpus)


def test_without_a_launcher_the_message_says_how_to_start():
    with pytest.raises(InputError, match="srun or mpirun"):
        launched_task({})
