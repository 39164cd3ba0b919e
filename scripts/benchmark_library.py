"""Time the library's kernels at field size, on this machine's accelerator or else its CPU.

    python scripts/benchmark_library.py [--volume] [NAME ...]

A name is a kernel's, and may follow "grad:". The line is that of benchmark.py, and the volume has 100 x 100 bins of
fold 24 and 500 samples. Each kernel is compiled as a whole, and its time is the least of three calls.
"""

import argparse
import time
from dataclasses import replace
from timeit import repeat

import jax
from benchmark import EARTH
from library_calls import Calls, everywhere, gradient, plane

import jaxcrs
from jaxcrs.core.compiling import compiler_options
from jaxcrs.synthetic import Earth, Plane, line_geometry, record, volume_geometry

USUAL = "search_and_stack stack semblance refine partial_stack migrate_kirchhoff migrate_prestack migrate_depth"


def survey(volume: bool) -> tuple[jaxcrs.Gathers, Calls]:
    """The gathers, and the calls with their settings."""
    if volume:
        earth = Earth(1800, tuple(Plane(300 + 200 * k, 0.02 * k, -0.03, (-1) ** k) for k in range(7)))
        traces = record(earth, *volume_geometry(100, 100, 24, max_offset=1200), samples=500, noise=0.5)
    else:
        traces = record(EARTH, *line_geometry(452, 96, near_offset=100), samples=1000, noise=0.5)
    gathers, space = jaxcrs.to_gathers(traces), jaxcrs.SearchSpace(1800, 1600, 3200, 0.87)
    aperture = jaxcrs.Aperture(100.0, 600.0, 1600.0) if volume else jaxcrs.Aperture(125.0, 1350.0, 1600.0)
    start = jaxcrs.Vector(100.0, 0.0) if volume else 100.0
    window = jaxcrs.DipWindow.fitting(gathers, replace(aperture, midpoint=75.0), space, start=start)
    return gathers, Calls(aperture, space, window, reach=1500.0, depths=400)


def main() -> None:
    """Time what the arguments name."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", default=USUAL.split(), help=f"by default: {USUAL}")
    parser.add_argument("--volume", action="store_true", help="time a volume instead of a line")
    options = parser.parse_args()
    gathers, calls = survey(options.volume)
    inputs = jax.device_put((gathers, everywhere(gathers, plane(gathers, 1e-5, 1e-8, 1e-6))))
    known = {"search_and_stack": calls.search_and_stack} | calls.every
    print(f"{jax.devices()[0].device_kind}, JAX {jax.__version__}, gathers of {gathers.samples.shape}")
    print(f"{'':24}{'Seconds':>10}{'Tracing':>10}{'Compiling':>11}{'Working GB':>12}")
    for name in options.names:
        call, start = known[name.removeprefix("grad:")], time.perf_counter()
        lowered, traced = jax.jit(gradient(call) if ":" in name else call).lower(*inputs), time.perf_counter()
        program, ready = lowered.compile(compiler_options(fuse_sums=False, many_steps=True)), time.perf_counter()
        seconds = min(repeat(lambda run=program: jax.block_until_ready(run(*inputs)), number=1, repeat=3))
        size = program.memory_analysis().temp_size_in_bytes / 1e9
        print(f"{name:24}{seconds:10.3f}{traced - start:10.1f}{ready - traced:11.1f}{size:12.1f}", flush=True)


if __name__ == "__main__":
    main()
