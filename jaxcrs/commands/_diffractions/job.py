"""Writing a run's diffractions, its reflections, or the weight that tells them apart."""

import logging
from pathlib import Path

import jax
import numpy as np

from jaxcrs.commands._diffractions.prestack import separated
from jaxcrs.commands._diffractions.separation import Separation
from jaxcrs.commands._diffractions.settings import DiffractionSettings
from jaxcrs.commands._enhance.job import write_partial_stacks
from jaxcrs.commands._shared.preconditions import require, warn_of_small_aperture
from jaxcrs.commands._shared.product import Product
from jaxcrs.core.compiling import Kernel
from jaxcrs.core.shapes import Array
from jaxcrs.io.sources import Paths
from jaxcrs.methods.diffractions.weight import diffraction_weight
from jaxcrs.runs.blocks.resuming import resumable
from jaxcrs.runs.blocks.room import blocks_covering
from jaxcrs.runs.disk_array import scratch_folder
from jaxcrs.runs.encoding import Encoding
from jaxcrs.runs.reopening import encoding_of
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.survey import Survey, gathered
from jaxcrs.survey.tiling import Tile

log = logging.getLogger("jaxcrs")
TITLES = {"diffractions": "Diffractions", "reflections": "Reflections", "weight": "Diffraction weight"}


def _weight(sections: dict[str, Array], encoding: Encoding) -> jax.Array:
    return diffraction_weight(encoding.decode(sections))[0]


def _kept(block: tuple[jax.Array, jax.Array], keep: str) -> jax.Array:
    stack, diffractions = block
    return diffractions if keep == "diffractions" else stack - diffractions


@resumable()
def write_diffractions(
    run: StoredRun, inputs: Paths | Survey | None, output: Path, settings: DiffractionSettings, overwrite: bool
) -> None:
    """Write the diffractions or the reflections of a run's stack or gathers, or the weight that tells them apart."""
    require(run, "Diffraction separation", offsets=True, free_curvature=True)
    if settings.prestack:
        write_partial_stacks(
            run, run.survey(inputs), output, settings, overwrite, f"Gathers of {settings.keep}", separated
        )
        return
    product = Product(run, output, TITLES[settings.keep], settings, overwrite)
    if product.up_to_date:
        return
    tiling = blocks_covering(run.grid, 0.0, product.bytes_per_bin, largest=256)
    if settings.keep == "weight":
        warn_of_small_aperture(run)
        kernel = Kernel.of(_weight, encoding=encoding_of(run))
        product.write_section(kernel, tiling, lambda tile: run.read_events(tiling.own(tile)), style="positive")
        return
    with scratch_folder() as folder:
        sections = run.file("stack"), Separation(run, settings.threshold, folder).section

        def load(tile: Tile) -> tuple[np.ndarray, ...]:
            return tuple(gathered(section, tiling.own(tile)) for section in sections)

        product.write_section(Kernel.of(_kept, keep=settings.keep), tiling, load)
