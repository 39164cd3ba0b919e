"""Time `jaxcrs stack` on a dense modelled line, beside one stacking pass, and check that it is still accurate.

    python scripts/benchmark.py [--shots 452] [--products] [--volume [--bins 100] [--samples 500]]

The floor is one pass of `jaxcrs.stack` over the same supergathers, with the attributes given. Peak memory needs a Unix.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxcrs
from jaxcrs.io.trace_output import write_survey
from jaxcrs.synthetic import Earth, Plane, line_geometry, record

EARTH = Earth(1800, tuple(Plane(430 + 200 * k, 0.002 * k - 0.02, amplitude=(-1) ** k) for k in range(21)), 0.3)
SEARCH = ["--v0", "1800", "--velocity", "1600:3200", "--max-angle", "50"]
CRS = [*SEARCH, "--midpoint-aperture", "125"]
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
# A child process inherits its parent's peak memory, so a small intermediate process launches and measures the command.
# It prints that peak, and on Linux the peak of the part that no file backs.
METER = """
import contextlib, resource, subprocess, sys, time
process, own = subprocess.Popen(sys.argv[1:]), 0
while process.poll() is None:
    with contextlib.suppress(OSError), open(f"/proc/{process.pid}/status") as status:
        own = max([own, *(int(row.split()[1]) for row in status if row.startswith("RssAnon"))])
    time.sleep(0.1)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, own)
sys.exit(process.returncode)
"""


def command(label: str, folder: Path, *words: Any, overwrite: bool = True) -> float:
    """Run jaxcrs as a whole process with the folder's own compilation cache, and print its time and peak memory."""
    start, environment = time.perf_counter(), os.environ | {"JAX_COMPILATION_CACHE_DIR": str(folder / "cache")}
    line = [sys.executable, "-c", METER, sys.executable, "-m", "jaxcrs", *map(str, words), "--quiet"]
    line += ["--overwrite"] * overwrite
    printed = subprocess.run(line, env=environment, cwd=folder, check=True, stdout=subprocess.PIPE).stdout
    seconds = time.perf_counter() - start
    peak, own = (int(size) / (2**30 if sys.platform == "darwin" else 2**20) for size in printed.split())
    print(f"{label:36}{seconds:7.1f} s{peak:7.2f} GB" + f"{own:7.2f} without mapped files" * bool(own), flush=True)
    return seconds


def on_every_core(function: Callable[[], Any]) -> float:
    """The wall-clock seconds per call, with the function running on every core at once."""
    jax.block_until_ready(function())
    start = time.perf_counter()
    with ThreadPoolExecutor(CORES) as threads:
        list(threads.map(lambda _: jax.block_until_ready(function()), range(2 * CORES)))
    return (time.perf_counter() - start) / (2 * CORES)


def stages(survey: jaxcrs.Survey, bins: int) -> float:
    """Print the time of each stage, scaled up from one block, and return that of the floor."""
    # Time one block from the middle of the line: 64 bins, with a halo of 10 bins (125 m) before and 11 after.
    whole, region = jaxcrs.to_gathers(survey), (range(10, 74),)
    block = jax.device_put(jax.tree.map(lambda leaf: leaf[bins // 2 - 42 : bins // 2 + 43], whole))
    aperture, space = jaxcrs.Aperture(125, 1350, 1600), jaxcrs.SearchSpace(1800, 1600, 3200, np.radians(50))

    def find() -> jaxcrs.Events:
        return jaxcrs.find_events(block, aperture, space, region=region)

    events = find()
    calls = (
        lambda: jaxcrs.grid_search(block, aperture, space, region=region),
        find,
        lambda: jaxcrs.adaptive_stack(block, events, aperture, space, region=region),
        lambda: jaxcrs.stack(block, events.first, aperture, region=region),
    )
    grid, search, adaptive, floor = (on_every_core(call) * bins / 64 for call in calls)
    print(f"Grid search {grid:.1f} s, the whole search {search:.1f} s, stack {adaptive:.1f} s; floor {floor:.1f} s")
    return floor


def errors(run: jaxcrs.Run) -> None:
    """Print the attribute errors on the reflectors, away from the ends of the line."""
    bins, angle, vnmo, found = np.arange(len(run.centres))[100:-100], run.section("angle"), run.section("vnmo"), []
    for event in EARTH.events[:-2]:
        t0, true = EARTH.attributes(event, run.centres[bins].real)
        wave, at = jaxcrs.to_wavefield(true, t0, EARTH.v0), (bins, np.rint(t0 / run.time.step).astype(int))
        found.append([np.abs(angle[at] - np.degrees(wave.angle)), 100 * np.abs(vnmo[at] / wave.v_nmo - 1)])
    angle_error, velocity_error = np.median(np.concatenate(found, 1), 1)
    print(f"Median errors: angle {angle_error:.3f} degrees, V_NMO {velocity_error:.2f}%")


def line(folder: Path, shots: int, products: bool) -> None:
    """Benchmark the 2D jobs."""
    survey = record(EARTH, *line_geometry(shots, 96, near_offset=100), samples=1000, noise=0.5)
    write_survey(survey, folder / "line.sgy", "Benchmark line.")
    times = [
        command(f"stack, {cache} cache", folder, "stack", "line.sgy", "-o", "run", *CRS) for cache in ("cold", "warm")
    ]
    errors(run := jaxcrs.Run(folder / "run"))
    command("stack, no options, cold cache", folder, "stack", "line.sgy", "-o", "unaided")
    cold, warm = np.array(times) / stages(survey, len(run.centres))
    print(f"{len(run.centres)} CMPs on {CORES} cores: {cold:.1f} times the floor cold, and {warm:.1f} times warm.")
    if products:
        command("oct", folder, "oct", "line.sgy", "-o", "oct", "--offset", 200, *SEARCH)
        for product in (
            "spread",
            "diffractions",
            "migrate --method apex",
            "migrate",
            "migrate --prestack",
            "tomography",
            "enhance",
            "diffractions --prestack",
            "statics",
        ):
            command(product, folder, *product.split(), "run", "-o", "product.sgy")


def volume(folder: Path, bins: int, samples: int, products: bool) -> None:
    """Benchmark a square volume of fold 24."""
    jaxcrs.commands.model(folder / "volume.sgy", bins=bins, fold=24, samples=samples, v0=1800)
    search = *SEARCH, "--midpoint-aperture", 100
    stack = command("stack", folder, "stack", "volume.sgy", "-o", "run", *search)
    if products:
        enhance = command("enhance", folder, "enhance", "run", "-o", "product.sgy")
        line = "flow", "volume.sgy", "-o", "flow", "--force", *search
        flow = command("flow --force, those kernels cached", folder, *line, overwrite=False)
        print(f"enhance takes {enhance / stack:.2f} times as long as the stack, and flow {flow / stack:.1f}.")
        command("oct", folder, "oct", "volume.sgy", "-o", "oct", "--offset", 200, *SEARCH)
        command("crp", folder, "crp", "oct", "-o", "product.sgy")
        for product in (
            "statics",
            "spread",
            "migrate",
            "migrate --method apex",
            "tomography",
            "migrate --depth 0:1800,2000:3000",
            "diffractions",
            "diffractions --prestack",
        ):
            command(product, folder, *product.split(), "run", "-o", "product.sgy")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--shots", type=int, default=452, help="length of the line, at least 100")
    parser.add_argument("--products", action="store_true", help="time the other commands too, each with a cold cache")
    parser.add_argument("--volume", action="store_true", help="time a 3D volume instead")
    parser.add_argument("--bins", type=int, default=100, help="along each side of the volume")
    parser.add_argument("--samples", type=int, default=500, help="in each of its traces")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if options.volume:
            volume(Path(scratch), options.bins, options.samples, options.products)
        else:
            line(Path(scratch), max(options.shots, 100), options.products)
