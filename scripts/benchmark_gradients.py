"""Time each kernel's gradients, and a line in a vmap, against one forward pass.

    taskset -c 0 python scripts/benchmark_gradients.py [--shots 100 400] [NAME ...]

Times are of the processor, so that threads do not hide any work.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from benchmark import EARTH
from library_calls import Calls, everywhere, plane

import jaxcrs
from jaxcrs.synthetic import line_geometry, record

LINES = 4  # in the vmap


def seconds(function: Callable[..., Any], *arguments: Any) -> float:
    """The least of three times, once the function is compiled."""
    program, times = jax.jit(function).lower(*arguments).compile(), []
    for _ in range(3):
        start = time.process_time()
        jax.block_until_ready(program(*arguments))
        times.append(time.process_time() - start)
    return min(times)


def ratios(shots: int, names: list[str]) -> None:
    """Print a row for each kernel, on a line of fold 12 and 250 samples."""
    survey = record(EARTH, *line_geometry(shots, 24), samples=250, noise=0.3)
    gathers = jax.device_put(jaxcrs.to_gathers(survey, frequency=25, bandwidth=30))
    aperture, space = jaxcrs.Aperture(75.0, 330.0), jaxcrs.SearchSpace(1800, 1600, 3200, 0.7)
    calls = Calls(aperture, space, jaxcrs.DipWindow.fitting(gathers, aperture, space, start=100), 400.0, 80).smooth
    given = gathers.samples, everywhere(gathers, plane(gathers, 1e-5, 1e-8, 1.1e-6)), gathers
    batch = np.linspace(1, 2, LINES, dtype="f4")[:, None, None, None] * given[0], *given[1:]
    print(f"{f'{gathers.shape[0]} CMPs':20}{'Seconds':>8}{'Samples':>9}{'Attributes':>12}{'vmap':>6}")
    for name in names or calls:

        def power(samples: Any, attributes: Any, gathers: Any, name: str = name) -> jax.Array:
            return (calls[name](replace(gathers, samples=samples), attributes) ** 2).sum()

        alone = seconds(power, *given)
        by_samples, by_attributes = (seconds(jax.grad(power, k), *given) / alone for k in (0, 1))
        in_batch = seconds(jax.vmap(power, (0, None, None)), *batch) / LINES / alone
        print(f"{name:20}{alone:8.3f}{by_samples:9.1f}{by_attributes:12.1f}{in_batch:6.2f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help="by default all the kernels that have gradients")
    parser.add_argument("--shots", type=int, nargs="+", default=[100, 400], help="the lengths of the lines")
    options = parser.parse_args()
    for count in options.shots:
        ratios(count, options.names)
