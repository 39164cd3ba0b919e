"""Separating a run's diffractions from its reflections."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import jax

from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes, Events
from jaxcrs.core.gathers import Gathers, Region, Section
from jaxcrs.core.pytrees import take
from jaxcrs.io.sources import Paths
from jaxcrs.jobs.blocks.devices import Kernel
from jaxcrs.jobs.blocks.tiling import Tiling
from jaxcrs.jobs.planning import encoding_of
from jaxcrs.jobs.preconditions import require, warn_of_small_aperture
from jaxcrs.jobs.product import Product
from jaxcrs.jobs.runs.encoding import Encoding
from jaxcrs.jobs.runs.stored import StoredRun
from jaxcrs.methods.diffractions.kernels import credible, diffraction_mask, diffraction_weight, followed
from jaxcrs.methods.diffractions.settings import DiffractionSettings
from jaxcrs.methods.enhancement.job import EventChoice, write_partial_stacks
from jaxcrs.survey.survey import Survey

TITLES = {"diffractions": "Diffractions", "reflections": "Reflections", "weight": "Diffraction weight"}
LEAST_WEIGHT = 0.5  # a diffraction is followed from the samples at which its weight is more than this


@dataclass(frozen=True)
class _OneKind(EventChoice):
    """Selects only the diffractions, or only the reflections, for partial stacking."""

    settings: DiffractionSettings
    noise_level: float

    @property
    def title(self) -> str:
        return f"Gathers of {self.settings.keep}"

    @property
    def diffractions_only(self) -> bool:
        return self.settings.keep == "diffractions"

    def __call__(
        self, gathers: Gathers, events: Events, sections: dict[str, Any], aperture: Aperture, region: Region
    ) -> tuple[Events, jax.Array]:
        mask, coherence = diffraction_mask(events.attributes, self.settings.threshold), sections["coherence"]
        period = round(gathers.period / gathers.time.step)
        kept = (
            mask * credible(coherence, sections["fold"], self.noise_level, period)
            if self.diffractions_only
            else 1 - mask
        )
        events = replace(events, weight=events.weight * kept)
        if not self.diffractions_only:
            return super().__call__(gathers, events, sections, aperture, region)

        # Each of a sample's events is followed by itself. Partial stacks count a diffraction once if two lead to it.
        def follow(one: tuple[Attributes, jax.Array]) -> tuple[Events, jax.Array]:
            return take(followed(one[0], Section(one[1], gathers.time, gathers.spacing), aperture, region), 0)

        return jax.lax.map(follow, (events.attributes, coherence * (events.weight > LEAST_WEIGHT)))


def _separate(sections: dict[str, Any], encoding: Encoding, settings: DiffractionSettings) -> jax.Array:
    """One block of the section that ``settings.keep`` asks for."""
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
        write_partial_stacks(run, run.survey(inputs), output, settings, overwrite, _OneKind(settings, run.noise_level))
        return
    product = Product(run, output, TITLES[settings.keep], settings, overwrite)
    if product.up_to_date:
        return
    tiling = Tiling.covering(run.grid, 0.0, product.bytes_per_bin, largest=256)
    kernel = Kernel.of(_separate, encoding=encoding_of(run), settings=settings)
    style = "positive" if settings.keep == "weight" else "amplitude"
    product.write_section(kernel, tiling, lambda tile: run.read_events(tiling.own(tile), "event"), style=style)
