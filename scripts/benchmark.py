"""Time the commands on a modelled line or volume, or on your own shots, and check that the stack is still accurate.

    python scripts/benchmark.py [--shots 452] [--products] [--stages] [--uneven]
    python scripts/benchmark.py --volume [--bins 100] [--samples 500] [--products]
    python scripts/benchmark.py --field SHOTS ...

Each job is a whole process. They share one compilation cache, which starts empty. It needs a Unix.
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
from jaxcrs.synthetic import Earth, Plane, line_geometry, record

EARTH = Earth(1800, tuple(Plane(430 + 200 * k, 0.002 * k - 0.02, amplitude=(-1) ** k) for k in range(21)), 0.3)
SEARCH = ["--v0", "1800", "--velocity", "1600:3200", "--max-angle", "50"]
CRS = [*SEARCH, "--midpoint-aperture", "125"]
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
# A child process inherits its parent's peak memory, so a small intermediate process launches and measures the command.
# It prints the processor time, that peak, and on Linux the peak of the part that no file backs.
METER = """
import contextlib, resource, subprocess, sys, time
process, own = subprocess.Popen(sys.argv[1:]), 0
while process.poll() is None:
    with contextlib.suppress(OSError), open(f"/proc/{process.pid}/status") as status:
        own = max([own, *(int(row.split()[1]) for row in status if row.startswith("RssAnon"))])
    time.sleep(0.05)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss, own)
sys.exit(process.returncode)
"""
LIBRARY = """
import jaxcrs
gathers, aperture, space = jaxcrs.prepare("line.sgy")
events = jaxcrs.find_events(gathers, aperture, space)
jaxcrs.adaptive_stack(gathers, events, aperture, space).stack.section.samples.block_until_ready()
"""
PRODUCTS = "spread,enhance,statics,diffractions,diffractions --prestack,migrate,migrate --method apex,tomography"


def timed(label: str, folder: Path, *words: Any, cache: str = "cache", stack: float | None = None) -> float:
    """Run Python with these arguments, print its cost, also as a share of a ``stack``'s, and return its CPU seconds."""
    start, environment = time.perf_counter(), os.environ | {"JAX_COMPILATION_CACHE_DIR": str(folder / cache)}
    line = [sys.executable, "-c", METER, sys.executable, *map(str, words)]
    printed = subprocess.run(line, env=environment, cwd=folder, check=True, stdout=subprocess.PIPE).stdout
    seconds, (cpu, *sizes) = time.perf_counter() - start, map(float, printed.split())
    peak, own = (size / (2**30 if sys.platform == "darwin" else 2**20) for size in sizes)
    print(f"{label:36}{seconds:9.1f}{cpu:9.1f}{cpu / (stack or cpu):8.2f}{peak:9.2f}{own:10.2f}", flush=True)
    return cpu


def command(label: str, folder: Path, *words: Any, **options: Any) -> float:
    """:func:`timed`, for a jaxcrs command."""
    return timed(label, folder, "-m", "jaxcrs", *words, "--quiet", **options)


def products(folder: Path, inputs: list[Path], stack: float, *more: str) -> None:
    """Time what is made from the run, and the whole flow."""
    for number, product in enumerate([*PRODUCTS.split(","), *more]):
        name = f"product-{number}" + ".sgy" * (product != "avo")
        command(product, folder, *product.split(), "run", "-o", name, stack=stack)
    command("flow", folder, "flow", *inputs, "-o", "flow", stack=stack)


def on_every_core(function: Callable[[], Any]) -> float:
    """The wall-clock seconds per call, with the function running on every core at once."""
    jax.block_until_ready(function())
    start = time.perf_counter()
    with ThreadPoolExecutor(CORES) as threads:
        list(threads.map(lambda _: jax.block_until_ready(function()), range(2 * CORES)))
    return (time.perf_counter() - start) / (2 * CORES)


def stages(survey: jaxcrs.Survey, bins: int) -> None:
    """Print the time of each stage, scaled up from one block, beside that of one plain stacking pass."""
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
    grid, search, adaptive, plain = (on_every_core(call) * bins / 64 for call in calls)
    print(
        f"Grid search {grid:.1f} s, the whole search {search:.1f} s, stack {adaptive:.1f} s; a plain pass {plain:.1f} s"
    )


def errors(run: jaxcrs.Run) -> None:
    """Print the attribute errors on the reflectors, away from the ends of the line."""
    bins, angle, vnmo, found = np.arange(len(run.centres))[100:-100], run.section("angle"), run.section("vnmo"), []
    for event in EARTH.events[:-2]:
        t0, true = EARTH.attributes(event, run.centres[bins].real)
        wave, at = jaxcrs.to_wavefield(true, t0, EARTH.v0), (bins, np.rint(t0 / run.time.step).astype(int))
        found.append([np.abs(angle[at] - np.degrees(wave.angle)), 100 * np.abs(vnmo[at] / wave.v_nmo - 1)])
    angle_error, velocity_error = np.median(np.concatenate(found, 1), 1)
    print(f"Median errors: angle {angle_error:.3f} degrees, V_NMO {velocity_error:.2f}%")


def uneven(folder: Path, source: np.ndarray, receiver: np.ndarray, stack: float) -> None:
    """Time the line with a tenth more traces, all in one bin."""
    half_offset = np.random.default_rng(0).choice(np.abs(receiver - source) / 2, len(source) // 10)
    centre = np.quantile((source + receiver).real / 2, 0.5, method="lower")
    stations = np.r_[source, centre - half_offset], np.r_[receiver, centre + half_offset]
    jaxcrs.write(folder / "crowded.sgy", record(EARTH, *stations, samples=1000, noise=0.5))
    command("stack, with a crowded bin", folder, "stack", "crowded.sgy", "-o", "crowded", cache="third", stack=stack)


def line(folder: Path, options: argparse.Namespace) -> None:
    """Benchmark the 2D jobs."""
    stations = line_geometry(max(options.shots, 100), 96, near_offset=100)
    jaxcrs.write(path := folder / "line.sgy", survey := record(EARTH, *stations, samples=1000, noise=0.5))
    stack = command("stack", folder, "stack", path, "-o", "run")
    for cache in ("cold", "warm"):
        command(f"stack, typed ranges, {cache}", folder, "stack", path, "-o", cache, *CRS, cache="typed", stack=stack)
    errors(run := jaxcrs.Run(folder / "cold"))
    if options.stages:
        stages(survey, len(run.centres))
    if options.uneven:
        timed("the library's three calls", folder, "-c", LIBRARY, cache="second", stack=stack)
        uneven(folder, *stations, stack)
    if options.products:
        command("oct", folder, "oct", path, "-o", "oct", "--offset", 200, *SEARCH, stack=stack)
        products(folder, [path], stack, "migrate --prestack", "avo")


def volume(folder: Path, options: argparse.Namespace) -> None:
    """Benchmark a square volume of fold 24."""
    path = folder / "volume.sgy"
    jaxcrs.commands.model(path, bins=options.bins, fold=24, samples=options.samples, v0=1800)
    stack = command("stack", folder, "stack", path, "-o", "run")
    if options.products:
        command("oct", folder, "oct", path, "-o", "oct", "--offset", 200, *SEARCH, stack=stack)
        products(folder, [path], stack, "migrate --depth 0:1800,2000:3000")


def field(folder: Path, options: argparse.Namespace) -> None:
    """Benchmark the jobs on records that need no options."""
    inputs = [path.resolve() for path in options.field]
    products(folder, inputs, command("stack", folder, "stack", *inputs, "-o", "run"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--shots", type=int, default=452, help="length of the line, at least 100; 1953 for 4,000 CMPs")
    parser.add_argument("--products", action="store_true", help="time the other commands too")
    parser.add_argument("--stages", action="store_true", help="time the search and the stack as compiled calls")
    parser.add_argument("--uneven", action="store_true", help="time the library, and the line with a crowded bin")
    parser.add_argument("--volume", action="store_true", help="time a 3D volume instead")
    parser.add_argument("--bins", type=int, default=100, help="along each side of the volume")
    parser.add_argument("--samples", type=int, default=500, help="in each of its traces")
    parser.add_argument(
        "--field", nargs="+", type=Path, metavar="SHOTS", help="time every job on these records instead"
    )
    options = parser.parse_args()
    print(f"{f'On {CORES} cores':36}{'Seconds':>9}{'CPU':>9}{'Stacks':>8}{'Peak GB':>9}{'Unmapped':>10}")
    with tempfile.TemporaryDirectory() as scratch:
        (field if options.field else volume if options.volume else line)(Path(scratch), options)
