"""Run every library kernel and every command on this machine's accelerator, and compare the answers with the CPU's.

    python scripts/device_check.py [--only NAME ...] [--minutes 8]

It models its own data. With no accelerator it runs an accelerator's batches on the CPU. Each row gives the likeness of
the two answers, then the device's times and peak memory, and then the CPU's time. The exit status is 1 if any row
fails, or was not reached in time.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

SEARCH = "--v0 1500 --velocity 1400:3000 --max-angle 40"
MODELS = {
    "line.sgy": "--shots 48 --channels 32 --samples 300 --multiples 1 --noise 0.2",
    "volume.sgy": "--bins 18 --fold 12 --samples 150 --noise 0.3",
}
# Both sides read the inputs and runs that the CPU has made, so that no difference is handed on to the next command.
SOURCES = {
    "stack": "stack line.sgy -o {}",
    "oct": f"oct line.sgy {SEARCH} --offset 200 --multipath 1 -o {{}}",
    "tomography": "tomography cpu/stack -o {}.sgy",
    "stack-3d": f"stack volume.sgy {SEARCH} -o {{}}",
}
PRODUCTS = {
    "restack": "restack cpu/stack --smooth 50 -o {}",
    "crp": "crp cpu/oct -o {}.sgy",
    "spread": "spread cpu/stack -o {}.sgy",
    "diffractions": "diffractions cpu/stack --prestack -o {}.sgy",
    "enhance": "enhance cpu/stack -o {}.sgy",
    "avo": "avo cpu/stack -o {}",
    "statics": "statics cpu/stack --force --iterations 1 -o {}.sgy",
    "demultiple": "demultiple cpu/stack -o {}.sgy",
    "migrate": "migrate cpu/stack -o {}.sgy",
    "migrate-depth": "migrate cpu/stack --depth cpu/tomography.sgy --prestack -o {}.sgy",
    "migrate-prestack": "migrate cpu/stack --prestack -o {}.sgy",
    "precondition": "precondition line.sgy --agc 0.5 -o {}.sgy",
    "spectrum": "spectrum line.sgy -o {}.png",
    "flow": "flow line.sgy --skip demultiple,statics,enhance -o {}",
    "enhance-3d": "enhance cpu/stack-3d -o {}.sgy",
    "migrate-3d": "migrate cpu/stack-3d -o {}.sgy",
    "migrate-prestack-3d": "migrate cpu/stack-3d --prestack -o {}.sgy",
    "migrate-depth-3d": "migrate cpu/stack-3d --depth 0:1500,900:2000 --prestack -o {}.sgy",
    "tomography-3d": "tomography cpu/stack-3d -o {}.sgy",
}
SECTIONS = {"avo": "intercept.sgy"}  # what is compared of a folder that holds no stack
# Rounding alone leaves 60 dB or more. Where it tips a choice between two events, a few wavelets differ as a whole.
LIKENESS, LIKENESS_OF_CHOICES = 60, 20
CHOOSING = ("find_", "to_events", "refine", "adaptive", "all_angles", "multipath", "benchmark")
STAND_IN_MEMORY = "2GB"
CORES_FOR_A_COMMAND = 3  # commands mostly compile, so a large machine runs several at once


def peak_bytes() -> int:
    """The most memory that this process has used: its accelerator's, or else the host's."""
    import resource

    import jax

    host = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return int((jax.local_devices()[0].memory_stats() or {}).get("peak_bytes_in_use", host))


def library(full_size: bool) -> dict[str, tuple[Any, ...]]:
    """Each kernel's function and arguments: on a small line, and then if asked the benchmark's search and stack."""
    import jax
    from benchmark import EARTH
    from library_calls import Calls, everywhere, gradient, plane

    import jaxcrs
    from jaxcrs.synthetic import line_geometry, record

    gathers = jaxcrs.to_gathers(record(EARTH, *line_geometry(40, 24), samples=250, noise=0.3))
    aperture, space = jaxcrs.Aperture(75.0, 330.0), jaxcrs.SearchSpace(1800, 1600, 3200, 0.7)
    calls = Calls(aperture, space, jaxcrs.DipWindow.fitting(gathers, aperture, space, start=100), 400.0, 80)
    given = gathers, everywhere(gathers, plane(gathers, 1e-5, 1e-8, 1.1e-6))
    cases = {name: (call, *given) for name, call in calls.every.items()}
    cases |= {f"grad:{name}": (gradient(cases[name][0]), *given) for name in ("semblance", "refine", "image_gathers")}
    batch = jax.tree.map(lambda leaf: np.stack([leaf, leaf[::-1]]), given)
    cases["vmap:stack"] = jax.vmap(calls.every["stack"]), *batch
    if full_size:
        line = jaxcrs.to_gathers(record(EARTH, *line_geometry(452, 96, near_offset=100), samples=1000, noise=0.5))
        wide = Calls(jaxcrs.Aperture(125, 1350, 1600), jaxcrs.SearchSpace(1800, 1600, 3200, 0.87), calls.window, 0, 0)
        cases = {"benchmark": (wide.search_and_stack, line, None)} | cases
    return cases


def run_library(side: str, full_size: bool, only: list[str]) -> None:
    """Compile the kernels side by side, and then time each alone. Print a row of JSON for each."""
    import jax

    from jaxcrs.core.compiling import compiler_options

    def compiled(case: tuple[Any, ...]) -> tuple[Any, float]:
        lowered, start = jax.jit(case[0]).lower(*case[1:]), time.perf_counter()
        program = lowered.compile(compiler_options(fuse_sums=False, many_steps=True))
        return program, time.perf_counter() - start

    cases = {name: case for name, case in library(full_size).items() if name in only or not only}
    with ThreadPoolExecutor(max((os.cpu_count() or 1) // 2, 1)) as threads:
        programs = list(threads.map(compiled, cases.values()))
    for (name, case), (program, compiling) in zip(cases.items(), programs, strict=True):
        arguments = jax.block_until_ready(jax.device_put(case[1:]))
        for _ in range(1 if jax.default_backend() == "cpu" else 2):  # an accelerator's first call loads the program
            start, result = time.perf_counter(), jax.block_until_ready(program(*arguments))
        seconds, sizes = time.perf_counter() - start, program.memory_analysis()
        # Each array is scaled on its own, or the largest would hide the others.
        parts = [np.ravel(leaf) / 2.0 ** np.frexp(np.std(leaf))[1] for leaf in jax.tree.leaves(result)]
        np.save(f"{side}/{name}.npy".replace(":", "-"), np.concatenate(parts) if len(parts) > 1 else result)
        size = sizes.temp_size_in_bytes + sizes.argument_size_in_bytes + sizes.output_size_in_bytes
        print(json.dumps({"name": name, "seconds": seconds, "compiling": compiling, "bytes": size}), flush=True)


def run_command(side: str, name: str) -> None:
    """Run a command in this process, and print its row."""
    from jaxcrs.cli import run
    from jaxcrs.cli.runtime import configure

    start, compiling = time.perf_counter(), [0.0]
    configure()
    import jax

    def count(event: str, seconds: float, **_: Any) -> None:
        compiling.append(seconds * event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(count)
    if status := run([*(SOURCES | PRODUCTS)[name].format(f"{side}/{name}").split(), "--quiet"]):
        sys.exit(status)
    row = {"seconds": time.perf_counter() - start, "compiling": sum(compiling), "bytes": peak_bytes()}
    print(json.dumps({"name": f"jaxcrs {name}", **row}))


class Side:
    """The CPU or the device, with its own folder, environment and cache, and the rows that it has finished."""

    def __init__(self, name: str, folder: Path, variables: dict[str, str], deadline: float) -> None:
        self.name, self.folder, self.deadline, self.rows = name, folder, deadline, dict[str, dict[str, Any]]()
        self.variables = os.environ | variables | {"JAX_COMPILATION_CACHE_DIR": str(folder / name / "cache")}
        (folder / name).mkdir()

    def work(self, *words: str) -> None:
        """Have a process of its own do some of the work, within the time that is left."""
        line = [sys.executable, str(Path(__file__).resolve()), "--side", self.name, *words]
        try:
            left = max(self.deadline - time.monotonic(), 0.01)
            done = subprocess.run(line, cwd=self.folder, env=self.variables, capture_output=True, timeout=left)
        except subprocess.TimeoutExpired as late:
            printed = late.stdout or b""
        else:
            printed = done.stdout
            if done.returncode:
                print(f"{self.name}, {' '.join(words)}:\n{done.stderr.decode()[-2000:]}", file=sys.stderr, flush=True)
        self.rows |= {row["name"]: row for row in map(json.loads, printed.splitlines())}

    def answer(self, name: str) -> np.ndarray:
        """The values that a kernel or a command gave."""
        import segyio
        from matplotlib.image import imread

        if not name.startswith("jaxcrs "):
            return np.load(self.folder / self.name / f"{name.replace(':', '-')}.npy")
        name = name.removeprefix("jaxcrs ")
        path = self.folder / self.name / (SOURCES | PRODUCTS)[name].split()[-1].format(name)
        if path.suffix == ".png":
            return imread(path)
        with segyio.open(
            path / SECTIONS.get(name, "stack.sgy") if path.is_dir() else path, ignore_geometry=True
        ) as file:
            return np.asarray(file.trace.raw[:])


def table(cpu: Side, device: Side, names: list[str]) -> Iterator[tuple[str, bool]]:
    """Each row of the result, and whether it passed."""
    for name in names:
        if name not in cpu.rows or name not in device.rows:
            yield f"{name:28}FAILED, or was not reached in time", False
            continue
        wanted, found, row = cpu.answer(name).astype(float), device.answer(name).astype(float), device.rows[name]
        likeness = 10 * np.log10((wanted**2).sum() / max(((found - wanted) ** 2).sum(), 1e-15 * (wanted**2).sum()))
        passed = likeness >= (LIKENESS_OF_CHOICES if any(map(name.count, (*CHOOSING, "jaxcrs"))) else LIKENESS)
        figures = f"{likeness:6.0f}{row['seconds']:10.3f}{row['compiling']:11.1f}{row['bytes'] / 1e9:9.3f}"
        yield f"{name:28}{figures}{cpu.rows[name]['seconds']:10.3f}{'' if passed else '  FAILED'}", passed


def compare(folder: Path, only: list[str], minutes: float) -> bool:
    """Run both sides, print the table, and say whether all passed."""
    deadline = time.monotonic() + 60 * minutes - 10  # the rest is for the table
    asking = "import jax; d = jax.devices()[0]; print(d.platform, f'({d.device_kind}), JAX', jax.__version__)"
    found = subprocess.run([sys.executable, "-c", asking], stdout=subprocess.PIPE, text=True, check=True).stdout.strip()
    accelerated = not found.startswith("cpu")
    stand_in = (
        {} if accelerated else {"JAXCRS_DEVICE_MEMORY": os.environ.get("JAXCRS_DEVICE_MEMORY") or STAND_IN_MEMORY}
    )
    print(f"Device: {found}" + ("" if accelerated else ", in an accelerator's batches"), flush=True)
    cpu = Side("cpu", folder, {"JAX_PLATFORMS": "cpu", "JAXCRS_DEVICE_MEMORY": ""}, deadline)
    device = Side("device", folder, stand_in | {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}, deadline)

    os.environ["JAX_PLATFORMS"] = "cpu"  # this process only lists, models and compares
    from jaxcrs.cli import run

    kernels = ["benchmark"] * accelerated + [*library(False)]
    known = dict.fromkeys([*kernels, *SOURCES, *PRODUCTS])
    if wrong := set(only) - set(known):
        sys.exit(f"Error: there is no {min(wrong)}. Choose from: {', '.join(known)}.")
    kernels, commands = (
        [name for name in names if name in only or not only] for names in (kernels, SOURCES | PRODUCTS)
    )
    for name, options in MODELS.items() if commands else ():
        run(["model", "-o", str(folder / name), *options.split(), "--quiet"])
    needed = " ".join((SOURCES | PRODUCTS)[name] for name in commands)
    sources = [name for name in SOURCES if name in commands or f"cpu/{name}" in needed]

    def in_turn(side: Side, names: list[str], first: Any = None) -> None:
        if kernels and side is device:
            side.work("--only", *kernels)
        if first:
            first.result()
        with ThreadPoolExecutor(max((os.cpu_count() or 1) // CORES_FOR_A_COMMAND, 1)) as some:
            list(some.map(partial(side.work, "--command"), names))
        if kernels and side is cpu:
            side.work("--only", *kernels)

    def make_sources() -> None:
        for name in sources:
            cpu.work("--command", name)

    with ThreadPoolExecutor(3) as threads:
        made, products = threads.submit(make_sources), [name for name in commands if name not in sources]
        for work in [threads.submit(in_turn, cpu, products, made), threads.submit(in_turn, device, commands, made)]:
            work.result()
    print(f"{'':28}{'dB':>6}{'Seconds':>10}{'Compiling':>11}{'Peak GB':>9}{'CPU s':>10}")
    rows = list(table(cpu, device, [*kernels, *(f"jaxcrs {name}" for name in commands)]))
    print("\n".join(text for text, _ in rows))
    return all(passed for _, passed in rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", default=[], metavar="NAME", help="of kernels or commands")
    parser.add_argument("--minutes", type=float, default=8, help="after which it gives up")
    parser.add_argument("--side", help=argparse.SUPPRESS)
    parser.add_argument("--command", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.command:
        run_command(options.side, options.command)
    elif options.side:
        run_library(options.side, "benchmark" in options.only, options.only)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            sys.exit(not compare(Path(scratch), options.only, options.minutes))
