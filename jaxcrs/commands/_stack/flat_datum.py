"""The last pass of a stack with ``--datum ELEVATION``: from the floating datum of the search to the flat one."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.wavelets import Windows
from jaxcrs.core.compiling import Kernel
from jaxcrs.core.gathers import Region, as_position
from jaxcrs.core.pytrees import take
from jaxcrs.core.shapes import Array, Real
from jaxcrs.methods.stacking.redatuming import Redatuming
from jaxcrs.runs.blocks.memory import FLOAT_BYTES
from jaxcrs.runs.blocks.room import blocks_covering
from jaxcrs.runs.encoding import Encoding
from jaxcrs.runs.job import Part
from jaxcrs.runs.reopening import encoding_of
from jaxcrs.runs.section_titles import WITHOUT_DIP, of_event
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.datum import Datum
from jaxcrs.survey.survey import gathered
from jaxcrs.survey.tiling import LONGEST_BLOCK, Tile

LINE_REACH_BINS, VOLUME_REACH_BINS = 160, 16  # limits on an event's step sideways, which bound a block's memory
WORKING_FLOATS = 100  # an allowance for what the kernel holds for each sample, besides two copies of the sections
AMPLITUDES = ("cmp", "left_out")  # the sections of amplitudes that move with the first event


def _moved(
    block: tuple[dict[str, Array], Array, Array],
    velocity: Real,
    encoding: Encoding,
    windows: Windows,
    spacing: tuple[float, ...],
    region: Region,
    events: int,
) -> dict[str, jax.Array]:
    """A block's sections at the flat datum."""
    sections, height, tilt = block
    move = Redatuming(height, as_position(tilt), velocity, windows, spacing, region)
    parts = [f"event-{k + 1}" for k in range(events)] if events > 1 else ["stack"]
    others = [name for name in sections if "-" not in name and name not in ("stack", *AMPLITUDES)]
    names = [name for name in others if of_event(name, events - 1) in sections]
    each = {name: jnp.stack([sections[of_event(name, k)] for k in range(events)]) for name in names}
    shared = {name: sections[name] for name in others if name not in names}  # those of the first event alone

    def one_event(event: tuple[dict[str, jax.Array], jax.Array]) -> tuple[dict[str, Array], jax.Array]:
        own, part = event
        attributes, claim = encoding.decode(own), own["coherence"] * own["fold"] * own["weight"]
        moved, values, landed = move.values(attributes, claim, own | shared)
        values |= encoding.encode(moved) | {name: values[name] * landed for name in ("coherence", "weight")}
        values |= encoding.without_dip(moved) if WITHOUT_DIP[0] in sections else {}
        return values, move.traces(part[None], attributes)[0]

    values, traces = jax.lax.map(one_event, (each, jnp.stack([sections[name] for name in parts])))
    guided = jnp.stack([sections[name] for name in (parts[0], *AMPLITUDES)])
    result = dict(zip(AMPLITUDES, move.traces(guided, encoding.decode(take(each, 0)))[1:], strict=True))
    result |= {of_event(name, k): values[name][k] for name in names for k in range(events)}
    result |= {name: values[name][0] for name in shared}
    return result | dict(zip(parts, traces, strict=True)) | {"stack": traces.sum(0)}


def to_flat_datum(run: StoredRun, floating: Datum, elevation: float, windows: Windows) -> Part:
    """The pass that moves the sections of a run from its ``floating`` datum to a flat one at this ``elevation``, m."""
    grid, steepest = run.grid, math.tan(math.radians(run.settings.max_angle or 0))
    most = (VOLUME_REACH_BINS if grid.volume else LINE_REACH_BINS) * min(grid.spacing)
    reach = min(float(np.abs(floating.elevation - elevation).max()) * steepest, most) + max(grid.spacing)
    size = FLOAT_BYTES * (2 * len(run.names) + WORKING_FLOATS) * run.time.count
    tiling = blocks_covering(grid, reach, size, largest=LONGEST_BLOCK, advice="Give a --datum nearer to the ground.")
    kernel = Kernel.of(
        _moved, many_steps=True, velocity=np.asarray(floating.velocity, np.float32), encoding=encoding_of(run),
        windows=windows, spacing=grid.spacing, region=tiling.region, events=run.events,
    )  # fmt: skip

    def load(tile: Tile) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
        bins = tiling.with_halo(tile)
        level, tilt = floating.of_block(bins)
        sections = {name: gathered(run.file(name), bins) for name in run.names}
        return sections, (level - elevation).astype(np.float32), tilt.astype(np.float32)

    return Part(kernel, tiling, load)
