"""Writing a run's diffractions, its reflections, or the weight that tells them apart."""

from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxcrs.io.sources import Paths
from jaxcrs.jobs.blocks.devices import Kernel
from jaxcrs.jobs.blocks.tiling import Tile, Tiling
from jaxcrs.jobs.planning import encoding_of
from jaxcrs.jobs.preconditions import require, warn_of_small_aperture
from jaxcrs.jobs.product import Product
from jaxcrs.jobs.runs.encoding import Encoding
from jaxcrs.jobs.runs.stored import StoredRun
from jaxcrs.methods.diffractions.kernels import diffraction_weight
from jaxcrs.methods.diffractions.prestack import separated
from jaxcrs.methods.diffractions.separation import Separation
from jaxcrs.methods.diffractions.settings import DiffractionSettings
from jaxcrs.methods.enhancement.job import write_partial_stacks
from jaxcrs.survey.survey import Survey, gathered

TITLES = {"diffractions": "Diffractions", "reflections": "Reflections", "weight": "Diffraction weight"}


def _weight(sections: dict[str, Any], encoding: Encoding) -> jax.Array:
    return diffraction_weight(encoding.decode(sections))[0]


def _kept(block: tuple[jax.Array, jax.Array], keep: str) -> jax.Array:
    stack, diffractions = block
    return diffractions if keep == "diffractions" else stack - diffractions


def write_diffractions(
    run: StoredRun, inputs: Paths | Survey | None, output: Path, settings: DiffractionSettings, overwrite: bool
) -> None:
    """Write the diffractions or the reflections of a run's stack or gathers, or the weight that tells them apart."""
    require(run, "Diffraction separation", offsets=True, free_curvature=True)
    require(run, "Prestack separation", line=settings.prestack)
    if settings.prestack:
        write_partial_stacks(
            run, run.survey(inputs), output, settings, overwrite, f"Gathers of {settings.keep}", separated
        )
        return
    product = Product(run, output, TITLES[settings.keep], settings, overwrite)
    if product.up_to_date:
        return
    tiling = Tiling.covering(run.grid, 0.0, product.bytes_per_bin, largest=256)
    if settings.keep == "weight":
        warn_of_small_aperture(run)
        kernel = Kernel.of(_weight, encoding=encoding_of(run))
        product.write_section(kernel, tiling, lambda tile: run.read_events(tiling.own(tile)), style="positive")
        return
    sections = run.file("stack"), Separation(run, settings.threshold).section

    def load(tile: Tile) -> tuple[np.ndarray, ...]:
        return tuple(gathered(section, tiling.own(tile)) for section in sections)

    product.write_section(Kernel.of(_kept, keep=settings.keep), tiling, load)
