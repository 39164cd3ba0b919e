"""Several devices, and the batched path of accelerators: run on the CPU, and lowered for them."""

import os
import subprocess
import sys
import threading
import time
from dataclasses import replace

import jax
import numpy as np
import pytest
from lines import SETTINGS, load, snr

import jaxcrs
from jaxcrs import Run, commands
from jaxcrs.coherence.wavelets import Columns, Windows
from jaxcrs.core.gathers import whole
from jaxcrs.methods.diffractions.gathers import predicted, reflection_weight
from jaxcrs.methods.diffractions.guide import Guide
from jaxcrs.methods.diffractions.layout import SearchNodes
from jaxcrs.methods.diffractions.peel import peel
from jaxcrs.methods.spreading import crossing_gain
from jaxcrs.methods.statics.correlation import pilot_correlations, stack_power
from jaxcrs.runs.blocks import devices, executor
from jaxcrs.runs.blocks.resuming import map_blocks
from jaxcrs.synthetic import Earth, Plane, line_geometry, record, volume_geometry

pytestmark = pytest.mark.slow

OPTIONS = [word for name, value in SETTINGS.items() for word in (f"--{name.replace('_', '-')}", str(value))]


def start(line, folder, count):
    environment = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    words = [sys.executable, "-m", "jaxcrs", "stack", str(line), "-o", str(folder), *OPTIONS]
    return subprocess.Popen(
        words, env=environment | {"JAX_NUM_CPU_DEVICES": str(count)}, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )


def finish(*processes):
    try:
        return [(*process.communicate(timeout=240), process.returncode) for process in processes]
    finally:
        for process in processes:
            process.kill()


def test_three_devices_give_the_result_of_one(run, line, tmp_path):
    ((_, errors, status),) = finish(start(line, tmp_path / "run", count=3))
    assert status == 0, errors
    assert snr(Run(tmp_path / "run").section() + 1e-12, run.section()) > 40


@pytest.mark.parametrize(("gigabytes", "note"), [(100, ""), (4, "allows 2 of the 3 cores"), (1, "allows 1 of the 3")])
def test_only_as_many_cores_work_as_the_memory_holds(gigabytes, note, monkeypatch, caplog):
    monkeypatch.setattr(devices, "usable_cores", lambda: 3)
    monkeypatch.setattr(devices, "usable_memory", lambda: gigabytes << 30)
    caplog.set_level("INFO", "jaxcrs")
    working, most = set(), []

    def work(block):
        working.add(threading.get_ident())
        time.sleep(0.05)
        most.append(len(working))
        working.remove(threading.get_ident())
        return block

    blocks = executor.computed(devices.Pass(work, np.float32, block_bytes=1 << 30), range(6), "Test")
    assert [int(value) for _, value in blocks] == list(range(6))
    assert max(most) <= min(0.7 * gigabytes, 3) or max(most) == 1
    assert note in caplog.text and ("memory allows" in caplog.text) == bool(note)


def test_threads_work_at_once_and_give_their_blocks_in_order(monkeypatch):
    monkeypatch.setattr(devices, "usable_cores", lambda: 3)
    together = threading.Barrier(3, timeout=60)

    def in_threes(block):
        together.wait()
        return 2 * block

    blocks = map_blocks(in_threes, lambda k: np.full(4, k, "f4"), range(9), "Test")
    assert [(tile, values[0]) for tile, values in blocks] == [(k, 2 * k) for k in range(9)]


def test_results_do_not_pile_up_behind_a_slow_block(monkeypatch):
    monkeypatch.setattr(devices, "usable_cores", lambda: 2)
    loaded = []

    def load(tile):
        time.sleep(0.3 * (tile == 0))
        loaded.append(tile)
        return np.float32(tile)

    assert max(len(loaded) - tile for tile, _ in map_blocks(lambda block: block, load, range(50), "Test")) <= 6


@pytest.fixture
def use_batches(monkeypatch):
    """A function that makes kernels batch their points from then on, as on a device with 1 GB."""

    return lambda: monkeypatch.setenv("JAXCRS_DEVICE_MEMORY", "1GB")


def test_batches_give_the_results_of_single_points(run, line, tmp_path, use_batches, caplog):
    def products(folder):
        folder.mkdir()
        search = {name: SETTINGS[name] for name in ("v0", "velocity", "max_angle", "frequency")}
        results = {"oct": commands.oct(line, folder / "oct", offset=200, **search).section()}
        for name in ("spread", "migrate", "enhance"):
            getattr(commands, name)(run.folder, folder / f"{name}.sgy")
            results[name] = load(folder / f"{name}.sgy")
        return results

    single = products(tmp_path / "single") | {"stack": run.section()}
    use_batches()
    caplog.set_level("INFO", "jaxcrs")
    executor._say_batches.cache_clear()
    batched = products(tmp_path / "batched") | {"stack": commands.stack(line, tmp_path / "run", **SETTINGS).section()}
    likeness = {name: snr(batched[name] + 1e-12, single[name]) for name in single}
    assert min(likeness.values()) > 40, likeness
    assert caplog.text.count("Working in batches, planned for 1 GB") == 1


APERTURE, SPACE = jaxcrs.Aperture(50, 250, 1800), jaxcrs.SearchSpace(2000, 1800, 2500, 0.4)


def diffraction_kernels(gathers, events, section):
    columns = Columns(whole(gathers.shape, None), 1)
    layout = SearchNodes(
        gathers.shape,
        gathers.spacing,
        gathers.time,
        gathers.frequency,
        APERTURE,
        columns,
        np.full(Windows.of(gathers).nodes.count, 50.0),
    )
    nodes = jax.tree.map(lambda leaf: jax.numpy.moveaxis(leaf[..., layout.windows.samples], 0, -2), events)
    guide = Guide(nodes.attributes, nodes.weight, nodes.weight[..., 0, :])
    slope = jax.tree.map(lambda leaf: leaf[..., 0, :], nodes.attributes.slope)
    peeled = peel(section, gathers.live[..., 0], guide, slope, layout=layout, max_slope=5e-4, threshold=0.9)
    if len(gathers.shape) > 1:
        return peeled
    found = jax.tree.map(lambda leaf: leaf[None], peeled[2])
    return predicted(gathers, found, columns, jaxcrs.nonhyperbolic), reflection_weight(
        section[None], peeled[1], gathers
    )


def shared_kernels(gathers):
    events = jaxcrs.find_events(gathers, APERTURE, SPACE, strategy=jaxcrs.Strategy(dips=2, errors=True))
    first = events.first
    stack = jaxcrs.stack(gathers, first, APERTURE)
    products = jaxcrs.spread(stack.section, first, APERTURE), jaxcrs.migrate_apex(stack.section, first)
    return (
        events,
        first,
        stack,
        jaxcrs.stack_events(gathers, events, APERTURE),
        jaxcrs.adaptive_stack(gathers, events, APERTURE, SPACE),
        products,
        jaxcrs.diffraction_weight(first),
        diffraction_kernels(gathers, events, stack.section.samples),
        jaxcrs.partial_stack(
            gathers, events, events.weight, APERTURE, half_offset=gathers.half_offset, half_offset_reach=30.0
        ),
        jaxcrs.migrate_kirchhoff(stack.section, 2000.0, reach=100.0),
        jaxcrs.smooth_attributes(stack.section, first, stack.coherence, APERTURE, frequency=25.0, reach=50.0),
        crossing_gain(stack.section, first, stack.coherence, APERTURE, 25.0),
        pilot_correlations(gathers, first, stack.section.samples, APERTURE, lags=3),
    )


def volume_kernels(gathers):
    sections = (jaxcrs.Vector(40.0, 0.0), jaxcrs.Vector(0.0, 100.0))
    window = jaxcrs.DipWindow(sections[0], replace(APERTURE, midpoint=25), SPACE, 3, sections)
    best = jaxcrs.find_trajectories(gathers, window).first
    return shared_kernels(gathers), jaxcrs.oct_stack(gathers, best, window)


def line_kernels(gathers):
    _, first, _, *rest = shared_kernels(gathers)
    window = jaxcrs.DipWindow(50, replace(APERTURE, midpoint=75), SPACE, 7, tuple(np.arange(25, 130, 12.5)))
    best = jaxcrs.find_trajectories(gathers, window).first
    return (
        rest,
        jaxcrs.oct_stack(gathers, best, window),
        jaxcrs.multipath_stack(gathers, best.velocity, window),
        jaxcrs.all_angles_stack(gathers, APERTURE, SPACE),
        jaxcrs.velocity_spectrum(gathers, [1], [2000]),
        jax.grad(stack_power)(0 * gathers.live, gathers, first, 1.0, APERTURE),
    )


@pytest.mark.parametrize(
    ("kernels", "ends"),
    [(line_kernels, line_geometry(8, 8)), (volume_kernels, volume_geometry(6, 6, 3))],
    ids=["line", "volume"],
)
def test_every_kernel_lowers_for_accelerators(kernels, ends, use_batches):
    use_batches()
    gathers = jaxcrs.to_gathers(record(Earth(2000, (Plane(100),)), *ends, samples=64))
    with jax.numpy_rank_promotion("raise"):
        module = jax.export.export(jax.jit(kernels), platforms=["cuda", "tpu"])(gathers).mlir_module()
    products = [row for row in module.splitlines() if "dot_general" in row and "stablehlo." in row]
    assert products and all("HIGHEST" in row for row in products) and "callback" not in module
