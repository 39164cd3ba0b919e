"""Separating a run's diffractions from its reflections."""

from pathlib import Path
from typing import Any

import jax

from jaxcrs.blocks.devices import Kernel
from jaxcrs.blocks.tiling import Tiling
from jaxcrs.imaging.diffractions import diffraction_mask, diffraction_weight
from jaxcrs.io.sources import Paths
from jaxcrs.pipeline.enhance import write_partial_stacks
from jaxcrs.pipeline.needs import require, warn_of_small_aperture
from jaxcrs.pipeline.plan import encoding_of
from jaxcrs.pipeline.product import Product
from jaxcrs.runs.encoding import Encoding
from jaxcrs.runs.stored import StoredRun
from jaxcrs.settings.products import DiffractionSettings
from jaxcrs.survey.survey import Survey

TITLES = {"diffractions": "Diffractions", "reflections": "Reflections", "weight": "Diffraction weight"}


def _separate(sections: dict[str, Any], encoding: Encoding, settings: DiffractionSettings) -> jax.Array:
    attributes = encoding.decode(sections)
    if settings.keep == "weight":
        return diffraction_weight(attributes)[0]
    mask = diffraction_mask(attributes, settings.threshold)
    return (sections["event"] * (mask if settings.keep == "diffractions" else 1 - mask)).sum(0)


def write_diffractions(
    run: StoredRun, inputs: Paths | Survey | None, output: Path, settings: DiffractionSettings, overwrite: bool
) -> None:
    """Write the diffractions or the reflections of a run's stack or gathers, or the weight that tells them apart."""
    require(run, "Diffraction separation", offsets=True, free_curvature=True)
    require(run, "Prestack separation", line=settings.prestack)
    warn_of_small_aperture(run)
    if settings.prestack:
        write_partial_stacks(run, run.survey(inputs), output, settings, overwrite)
        return
    product = Product(run, output, TITLES[settings.keep], settings, overwrite)
    if product.up_to_date:
        return
    tiling = Tiling.covering(run.grid, 0.0, product.bytes_per_bin, largest=256)
    kernel = Kernel.of(_separate, encoding=encoding_of(run), settings=settings)
    style = "positive" if settings.keep == "weight" else "amplitude"
    product.write_section(kernel, tiling, lambda tile: run.read_events(tiling.own(tile), "event"), style=style)
