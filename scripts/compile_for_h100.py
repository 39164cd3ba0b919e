"""Compile the library's kernels at field size for an H100, with no GPU, and print their memory and launches.

    scripts/install-cuda-compiler
    python scripts/compile_for_h100.py [--volume] [--json] [NAME ...]

A name is a kernel's, and may follow "grad:" or "vmap:" or both. Nothing is run, so there are no times.
"""

import argparse
import json
import os
import re
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

COMPILER = Path(sys.prefix) / "cuda-compiler"
sys.path.append(str(COMPILER))
os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["XLA_FLAGS"] = f"--xla_gpu_cuda_data_dir='{COMPILER / 'nvidia' / 'cu13'}'"  # ptxas and libdevice
os.environ["XLA_FLAGS"] += " --xla_gpu_autotune_level=0 --xla_gpu_enable_cub_radix_sort=false"  # both need a real GPU
os.environ.setdefault("JAXCRS_DEVICE_MEMORY", "60GB")  # what JAX takes of 80

import jax  # noqa: E402
import numpy as np  # noqa: E402
from jax.experimental import topologies  # noqa: E402
from library_calls import LINES_ONLY, Calls, gradient, plane  # noqa: E402

import jaxcrs  # noqa: E402

# The H100 SXM, as XLA describes a device.
H100 = """
gpu_device_info {
  cuda_compute_capability { major: 9 }
  core_count: 132  fpus_per_core: 128  clock_rate_ghz: 1.98
  threads_per_warp: 32  threads_per_block_limit: 1024  threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
  registers_per_block_limit: 65536  registers_per_core_limit: 65536
  shared_memory_per_block: 49152  shared_memory_per_block_optin: 232448  shared_memory_per_core: 233472
  l2_cache_size: 52428800  device_memory_size: 84825604096  memory_bandwidth: 3352320000000
}
platform_name: "CUDA"  runtime_version { major: 13 }  dnn_version_info { major: 9 minor: 10 }
"""
UNCOUNTED_TURNS = 16  # taken for a loop whose length is a value
LINES = 8  # in a vmap
KERNELS = ("fusion", "custom-call", "copy", "sort", "fft", "triangular-solve", "cholesky")


def launches(program: str) -> int:
    """How many kernels a compiled program starts, with every turn of its loops and the longer side of each branch."""
    parts = dict(re.findall(r"^(?:ENTRY )?%(\S+) [^\n]*\{$(.*?)^\}", program, re.M | re.S))

    @cache
    def of_part(name: str) -> int:
        return sum(map(of_line, parts[name].splitlines()))

    def of_line(line: str) -> int:
        if loop := re.search(r" while\(.*body=%([\w.-]+)", line):
            turns = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
            return of_part(loop[1]) * (int(turns[1]) if turns else UNCOUNTED_TURNS)
        if branch := re.search(r" conditional\(.*(?:branch_computations=\{(.*?)\}|(true_computation=\S+ \S+))", line):
            return 1 + max(map(of_part, re.findall(r"%([\w.-]+)", branch[1] or branch[2])))
        if call := re.search(r" call\(.*to_apply=%([\w.-]+)", line):
            return of_part(call[1])
        return any(f" {kind}(" in line for kind in KERNELS)

    return of_part(re.findall(r"^ENTRY %(\S+)", program, re.M)[0])


def survey(volume: bool, array: Callable[..., Any]) -> tuple[jaxcrs.Gathers, jaxcrs.Attributes, Calls]:
    """The shapes and the settings of the benchmark's line or volume."""
    bins, fold, samples, size = ((100, 100), 24, 500, 25.0) if volume else ((1000,), 48, 1000, 12.5)
    traces, time = array(*bins, fold), jaxcrs.TimeAxis(0.0, 0.004, samples)
    place = jaxcrs.Vector(traces, traces) if volume else traces
    gathers = jaxcrs.Gathers(
        array(*bins, fold, samples), place, place, traces, traces, time, (size,) * len(bins), 25, 30
    )
    aperture = jaxcrs.Aperture(100.0, 600.0, 1600.0) if volume else jaxcrs.Aperture(125.0, 1300.0, 1600.0)
    space, sections = jaxcrs.SearchSpace(1800, 1600, 3200, 0.87), np.linspace(50, aperture.half_offset, 2 * fold)
    vectors = [jaxcrs.Vector(h * np.cos(h), h * np.sin(h)) for h in sections[::2]]
    start, sections = (jaxcrs.Vector(100.0, 0.0), vectors) if volume else (100.0, sections.tolist())
    window = jaxcrs.DipWindow(start, replace(aperture, midpoint=75.0), space, 7, tuple(sections))
    attributes = jax.tree.map(lambda _: array(*bins, samples), plane(gathers, 0.0, 0.0, 0.0))
    return gathers, attributes, Calls(aperture, space, window, reach=1500.0, depths=400)


def main() -> None:
    """Compile what the arguments name."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help="by default all the kernels")
    parser.add_argument("--volume", action="store_true", help="of 100 x 100 bins, in place of a line of 1,000")
    parser.add_argument("--json", action="store_true", help="print each row as JSON")
    options = parser.parse_args()
    jax.devices()  # finds the plugin
    (device,) = topologies.get_topology_desc("h100", "cuda", target_config=H100, topology="1x1x1").devices
    place = jax.sharding.SingleDeviceSharding(device)

    def array(*shape: int) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(shape, np.float32, sharding=place)

    *inputs, calls = survey(options.volume, array)
    known = {"search_and_stack": calls.search_and_stack} | calls.every
    for name in options.names or [name for name in known if not (options.volume and name in LINES_ONLY)]:
        *transforms, kernel = name.split(":")
        call, arguments = known[kernel], inputs
        for transform in reversed(transforms):
            call = {"grad": gradient, "vmap": jax.vmap}[transform](call)
            if transform == "vmap":
                arguments = jax.tree.map(lambda one: array(LINES, *one.shape), arguments)
        program = jax.jit(call).lower(*arguments).compile()
        size, count = program.memory_analysis().temp_size_in_bytes / 1e9, launches(program.as_text())
        row = {"name": name, "GB": size, "launches": count}
        print(json.dumps(row) if options.json else f"{name:32}{size:7.2f} GB{count:9,} launches", flush=True)


if __name__ == "__main__":
    main()
