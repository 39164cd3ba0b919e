"""Spreading and diffraction separation of a run's stack."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.imaging.diffractions import diffraction_mask, diffraction_weight
from jaxcrs.imaging.spread import spread, time_derivative
from jaxcrs.imaging.stack import fresnel_half_width
from jaxcrs.nouns.aperture import Aperture
from jaxcrs.nouns.attributes import Attributes
from jaxcrs.nouns.axes import Profile
from jaxcrs.nouns.gathers import Section
from jaxcrs.pipeline.devices import Kernel
from jaxcrs.pipeline.encoding import Encoding, read_events
from jaxcrs.pipeline.plan import search_space, stack_aperture
from jaxcrs.pipeline.product import Product, require
from jaxcrs.pipeline.run import Run
from jaxcrs.pipeline.settings import DiffractionSettings, SpreadSettings
from jaxcrs.pipeline.tiling import Tiling
from jaxcrs.traveltime.crs import tied

log = logging.getLogger("jaxcrs")
WIDER = 1.5  # a stack's noise is alike across its own aperture, so spreading must reach farther to cancel it


def section_bytes(run: Run) -> float:
    """The memory that one bin of a run's sections takes while a kernel works on them."""
    return 4.0 * (60 if run._grid.volume else 30) * run._settings.dips * run.time.count


def warn_of_small_aperture(run: Run) -> None:
    """Warn if, halfway down the section, a diffraction parts from a plane by under a quarter period in the aperture."""
    t0 = np.float64(max((run.time.start + run.time.end) / 2, run.time.step))
    nip = float(np.sqrt(np.prod(search_space(run._settings).nip_range(t0))))
    needed = np.sqrt(t0 / (2 * run._settings.frequency * nip))
    used = float(Profile.of(run._settings.search_aperture)(t0))
    if used < needed:
        log.warning(
            "The run's aperture of %.0f m is too small to resolve K_N at %.1f s, so diffractions will be missed. "
            "Stack again with --midpoint-aperture %g or more.",
            used,
            t0,
            float(f"{1.3 * needed:.2g}"),
        )


def _spread(
    sections: dict[str, Any],
    encoding: Encoding,
    spacing: tuple[float, ...],
    aperture: Aperture,
    settings: SpreadSettings,
    frequency: float,
    region: tuple[range, ...],
) -> jax.Array:
    attributes = encoding.decode(sections)
    parts = sections["event"]
    live = sections["live"]
    if settings.events != "reflections":
        diffracted = Section(parts * diffraction_mask(attributes, settings.threshold), encoding.time, spacing)
        points = (
            (time_derivative(diffracted, frequency) if settings.derivative else diffracted).samples,
            tied(attributes),
        )
        kinds = [points] + [(parts - diffracted.samples, attributes)] * (settings.events == "both")
        parts, attributes = jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *kinds)

    def one(part: tuple[jax.Array, Attributes]) -> jax.Array:
        t0 = jnp.broadcast_to(encoding.time.values, part[0].shape)
        width = fresnel_half_width(part[1], t0, frequency) if settings.midpoint_aperture == "fresnel" else None
        return spread(
            Section(part[0], encoding.time, spacing), part[1], aperture, half_width=width, live=live, region=region
        ).samples

    return jax.lax.map(one, (parts, attributes)).sum(0)


def write_spread(run: Run, output: Path, settings: SpreadSettings, overwrite: bool) -> None:
    """Spread a run's stack along its attributes."""
    require(run, "Spreading")
    own = run._settings.midpoint_aperture
    settings = replace(
        settings, midpoint_aperture=settings.midpoint_aperture or (own if own == "fresnel" else own.scaled(WIDER))
    )
    require(run, "Spreading over Fresnel zones", offsets=settings.midpoint_aperture == "fresnel")
    if settings.events != "reflections":
        require(run, "Spreading diffractions", offsets=True)
        warn_of_small_aperture(run)
    product = Product(
        run, output, "Spread stack" if settings.events != "diffractions" else "Spread diffractions", settings, overwrite
    )
    aperture = stack_aperture(run._settings, settings.midpoint_aperture)
    tiling = Tiling.covering(run._grid, aperture.radius, section_bytes(run), largest=256)

    def load(tile: tuple[int, ...]) -> dict[str, np.ndarray]:
        sections = read_events(run, tiling.with_halo(tile), "event", "fold")
        return sections | {"live": sections.pop("fold")[0].any(-1)}

    static = (Encoding.of(run), run._grid.spacing, aperture, settings, run._settings.frequency, tiling.region)
    product.write_section(Kernel(_spread, static), tiling, load)


def _separate(sections: dict[str, Any], encoding: Encoding, settings: DiffractionSettings) -> jax.Array:
    attributes = encoding.decode(sections)
    if settings.keep == "weight":
        return diffraction_weight(attributes)[0]
    mask = diffraction_mask(attributes, settings.threshold)
    return (sections["event"] * (mask if settings.keep == "diffractions" else 1 - mask)).sum(0)


def write_diffractions(run: Run, output: Path, settings: DiffractionSettings, overwrite: bool) -> None:
    """Write the diffractions of a run's stack, its reflections, or the weight that tells them apart."""
    title = {"diffractions": "Diffractions", "reflections": "Reflections", "weight": "Diffraction weight"}[
        settings.keep
    ]
    product = Product(run, output, title, settings, overwrite)
    tiling = Tiling.covering(run._grid, 0.0, section_bytes(run), largest=256)
    kernel = Kernel(_separate, (Encoding.of(run), settings))
    style = "positive" if settings.keep == "weight" else "amplitude"
    product.write_section(kernel, tiling, lambda tile: read_events(run, tiling.own(tile), "event"), style=style)
