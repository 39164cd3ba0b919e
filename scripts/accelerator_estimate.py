"""Estimate how the stack of the benchmark's line would run on an accelerator. No accelerator is needed, or used.

    python scripts/accelerator_estimate.py [--memory GB] [--loops]

Each stage is traced with the batches that a device of that memory would get. In the traced program, every loop
iteration and every operation that cannot be fused with its neighbours counts as one step, which must wait for the
step before it. The bytes are those that these operations and the indexed reads take in and give out, with no credit
for caches.
"""

import argparse
import math
from collections import Counter
from typing import Any

import jax
from benchmark import EARTH
from jax.extend.core import jaxprs_in_params

from jaxcrs.coherence import batching
from jaxcrs.jobs.inspection import inspect
from jaxcrs.methods.crs.job import stack_job
from jaxcrs.methods.crs.kernels.residual_grid import NORMAL_SHARES
from jaxcrs.methods.crs.settings import STACK
from jaxcrs.synthetic import line_geometry, record

UNFUSED = ("dot_general", "reduce_", "argm", "cum", "scatter", "sort", "fft", "conv_general", "top_k")
STEP_SECONDS = 5e-6  # a usual time to launch one kernel on a GPU
BYTES_PER_SECOND = 1e12  # a usual memory bandwidth of a data-centre GPU


def size(variables: Any) -> int:
    """The bytes in some of a program's arrays."""
    return sum(math.prod(one.aval.shape) * one.aval.dtype.itemsize for one in variables)


def turns_of(values: dict[str, Any]) -> int:
    """The length of the one loop of a stage that its values set: that over the pieces of its search, if it has one."""
    if "schedule" in values:
        return int(values["schedule"].count)
    return int(values["stacker"].trials.slopes.count) * len(NORMAL_SHARES) if "stacker" in values else 0


def cost(program: Any, repeats: int, turns: int, place: str, steps: Counter[str], moved: Counter[str]) -> None:
    """Add up the steps and the bytes of a program that runs ``repeats`` times, under the names of its loops."""
    for operation in program.eqns:
        name, inner, where = operation.primitive.name, repeats, place
        if name in ("scan", "while"):
            if not (length := operation.params.get("length", turns)):
                raise ValueError("A loop of unknown length cannot be counted.")
            inner, where = repeats * length, f"{place} > {length}"
            steps[where] += inner
            moved[where] += 2 * inner * size(operation.outvars[: operation.params.get("num_carry")])
        elif name == "gather":
            moved[place] += repeats * size([operation.invars[1], *operation.outvars])
        elif name.startswith(UNFUSED):
            steps[place] += repeats
            moved[place] += repeats * size([*operation.invars, *operation.outvars])
            continue
        for part in jaxprs_in_params(operation.params):  # every branch of a condition counts
            cost(part, inner, turns, where, steps, moved)


def estimate(memory: float, loops: bool) -> None:
    """Print each stage's steps and bytes for the whole line, and the time that they imply."""
    batching.tile_elements = lambda: int(memory * 2**30) // batching.BYTES_PER_TILE_ELEMENT
    survey = record(EARTH, *line_geometry(452, 96, near_offset=100), samples=1000, noise=0.5)
    typed = {"v0": 1800, "velocity": "1600:3200", "max_angle": 50, "midpoint_aperture": 125}
    (part,) = stack_job(inspect(survey, STACK.parse(typed)[0])).parts
    tiles, before = part.tiling.tiles, []
    block = part.load(tiles[0])
    print(f"{len(tiles)} blocks\n{'Stage':16}{'Steps':>10}{'GB':>8}{'s in steps':>12}{'s in bytes':>12}")
    for stage in part.stages:
        program, result = jax.make_jaxpr(stage, return_shape=True)(block, *before)
        steps, moved, before = Counter(), Counter(), [result]
        cost(program.jaxpr, len(tiles), turns_of(stage.values), "", steps, moved)
        count, total = steps.total(), moved.total()
        times = f"{count * STEP_SECONDS:12.2f}{total / BYTES_PER_SECOND:12.2f}"
        print(f"{stage.function.__name__:16}{count:10,}{total / 1e9:8.0f}{times}")
        for where, number in steps.most_common(5 * loops):
            print(f"{'':16}{number:10,}{moved[where] / 1e9:8.0f}    in loops of {where.removeprefix(' > ') or 1}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--memory", type=float, default=16, help="of the device, GB")
    parser.add_argument("--loops", action="store_true", help="list the loops that take the most steps")
    options = parser.parse_args()
    estimate(options.memory, options.loops)
