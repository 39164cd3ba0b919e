"""Apex migration of a run, in two passes.

The first moves each block's samples out into its halo, one event at a time, and adds them up on disk. So a block holds
the attributes of its own bins alone. The second turns the sums into the image.
"""

import math
from pathlib import Path

import jax
import numpy as np

from jaxcrs.commands._shared.product import Product
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.compiling import Kernel
from jaxcrs.core.gathers import Section, whole
from jaxcrs.core.pytrees import take
from jaxcrs.core.shapes import Array, RealTree
from jaxcrs.io.segy.tracefile import TraceFile
from jaxcrs.methods.migration.apex import apex_image, apex_sums
from jaxcrs.runs.blocks.memory import FLOAT_BYTES
from jaxcrs.runs.blocks.resuming import map_blocks
from jaxcrs.runs.blocks.room import blocks_covering
from jaxcrs.runs.disk_array import DiskArray
from jaxcrs.runs.encoding import Encoding
from jaxcrs.runs.reopening import encoding_of
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.survey import gathered
from jaxcrs.survey.tiling import Tile, Tiling

NARROWER = "Use a smaller --migration-aperture."
OWN_FLOATS, HALO_FLOATS = 60, 12  # empirical allowances: floats held for each sample of a block's own bins, and of all


def _moved(
    block: tuple[Array, dict[str, Array], Array | None],
    encoding: Encoding,
    tiling: Tiling,
    spacing: tuple[float, ...],
    reach: float,
) -> tuple[jax.Array, jax.Array]:
    samples, sections, starts = block
    section, attributes = Section(samples, encoding.time, spacing), encoding.decode(take(sections, 0))
    return apex_sums(section, attributes, reach, tiling.region, whole(tiling.padded, None), starts)


def _image(sums: list[tuple[jax.Array, jax.Array]], time: TimeAxis) -> jax.Array | int:
    return sum(apex_image(total, hits, time) for total, hits in sums)


def _samples(run: StoredRun, given: TraceFile | None, event: int, bins: np.ndarray) -> np.ndarray:
    """An event's part of the stack, or of a ``given`` section.

    That is divided among the events in proportion to their amplitudes in the stack. Where the stack is zero, it all
    goes to the first.
    """
    if given is None:
        return gathered(run.part(event), bins)
    size = np.abs([gathered(run.part(number), bins) for number in range(run.events)])
    size /= max(size.max(), 1e-37)
    size[0] += 1e-6
    return np.asarray(gathered(given, bins) * size[event] / size.sum(0))


def _summed(run: StoredRun, given: TraceFile | None, reach: float, folder: Path) -> list[tuple[DiskArray, ...]]:
    """Each event's :func:`apex_sums` over the whole grid, as (bins, samples) arrays in a folder."""
    grid, floating, trace = run.grid, run.floating_datum, FLOAT_BYTES * run.time.count
    own = blocks_covering(grid, 0.0, OWN_FLOATS * trace, largest=1024 if grid.volume else 512)
    largest = math.prod(own.size) // (4 if grid.volume else 1)
    tiling = blocks_covering(
        grid, reach + max(grid.spacing), HALO_FLOATS * trace, largest=largest, grows=False, advice=NARROWER
    )
    sums = [
        tuple(DiskArray.zeros(folder / f"{name}-{event}.npy", (grid.size, run.time.count)) for name in ("sum", "hits"))
        for event in range(run.events)
    ]

    def load(tile: Tile) -> tuple[RealTree, ...]:
        event, bins = tile[0], tiling.own(tile[1:])
        starts = floating.start_times(tiling.with_halo(tile[1:])) if floating else None
        return _samples(run, given, event, bins), run.read_events(bins, level=True, only=event), starts

    kernel = Kernel.of(_moved, encoding=encoding_of(run), tiling=tiling, spacing=grid.spacing, reach=reach)
    tiles = [(event, *tile) for event in range(run.events) for tile in tiling.tiles]
    for tile, parts in map_blocks(kernel, load, tiles, "Moving samples to their apexes"):
        bins = tiling.with_halo(tile[1:])
        for array, part in zip(sums[tile[0]], parts, strict=True):
            array[bins[bins >= 0]] += part[bins >= 0]
    return sums


def write_apex_migration(product: Product, given: TraceFile | None, reach: float) -> None:
    """Migrate a run's stack, or a ``given`` section of it, moving no sample farther than ``reach`` metres."""
    run = product.run
    tiling = blocks_covering(run.grid, 0.0, product.bytes_per_bin, largest=512)
    with product.scratch() as folder:
        sums = _summed(run, given, reach, folder)

        def load(tile: Tile) -> list[tuple[np.ndarray, np.ndarray]]:
            return jax.tree.map(lambda array: gathered(array, tiling.own(tile)), sums)

        product.write_section(Kernel.of(_image, time=run.time), tiling, load, given)
