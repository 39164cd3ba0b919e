"""Spreading a run's stack."""

from dataclasses import dataclass, replace
from pathlib import Path

import jax
import jax.numpy as jnp

from jaxcrs.coherence.filters import time_derivative
from jaxcrs.coherence.significance import presence
from jaxcrs.commands._shared.preconditions import require, warn_of_small_aperture
from jaxcrs.commands._shared.product import Product
from jaxcrs.commands._spread.settings import SpreadSettings
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.compiling import Kernel
from jaxcrs.core.gathers import Region, Section
from jaxcrs.core.pytrees import take
from jaxcrs.core.shapes import Array
from jaxcrs.inspection.stack_plan import stack_aperture
from jaxcrs.methods.diffractions.weight import diffraction_mask
from jaxcrs.methods.spreading import crossing_gain, spread
from jaxcrs.methods.stacking.stack import fresnel_half_width
from jaxcrs.runs.blocks.resuming import resumable
from jaxcrs.runs.blocks.room import blocks_covering
from jaxcrs.runs.encoding import Encoding
from jaxcrs.runs.reopening import encoding_of
from jaxcrs.runs.stored import StoredRun
from jaxcrs.traveltime.crs import tied

# The default spreading aperture, in multiples of the stack's. The noise in a stack is correlated across the stack's own
# aperture, so spreading must reach farther to cancel it.
WIDER = 1.5
SPREAD_TAPER = 1.0  # the weight falls all the way from the centre, as an operator's error grows with distance


@dataclass(frozen=True)
class Spreader:
    """Spreads one block of a run's stack, and returns the bins in its ``region``.

    If ``noise_level`` is given, a gain compensates for the gaps where a stronger event crosses a weaker one.
    """

    encoding: Encoding
    spacing: tuple[float, ...]
    frequency: float
    aperture: Aperture
    settings: SpreadSettings
    noise_level: float | None
    region: Region

    def __call__(self, sections: dict[str, Array]) -> jax.Array:
        time, live = self.encoding.time, sections["fold"][0].any(-1)

        def one(part: tuple[jax.Array, Attributes]) -> jax.Array:
            section, attributes = Section(part[0], time, self.spacing), part[1]
            width = None
            if self.settings.midpoint_aperture == "fresnel":
                width = fresnel_half_width(attributes, jnp.broadcast_to(time.values, part[0].shape), self.frequency)
            return spread(section, attributes, self.aperture, half_width=width, live=live, region=self.region).samples

        stacks, attributes = sections["event"], self.encoding.decode(sections)
        if self.noise_level is not None:
            clear = presence(sections["coherence"][0] * sections["fold"][0], self.noise_level)
            section = Section(stacks[0], time, self.spacing)
            stacks *= crossing_gain(section, take(attributes, 0), clear, self.aperture, self.frequency)[None]
        return jax.lax.map(one, self._parts(stacks, attributes)).sum(0)

    def _parts(self, stacks: Array, attributes: Attributes) -> tuple[Array, Attributes]:
        """The sections to spread and the attributes to spread them along, stacked on the first axis."""
        if self.settings.events == "reflections":
            return stacks, attributes
        points = Section(
            stacks * diffraction_mask(attributes, self.settings.threshold), self.encoding.time, self.spacing
        )
        shaped = time_derivative(points, self.frequency) if self.settings.derivative else points
        kinds = [(shaped.samples, tied(attributes))]
        if self.settings.events == "both":
            kinds.append((stacks - points.samples, attributes))
        return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *kinds)


@resumable()
def write_spread(run: StoredRun, output: Path, settings: SpreadSettings, overwrite: bool) -> None:
    """Spread a run's stack along its attributes."""
    require(run, "Spreading")
    own = run.settings.midpoint_aperture
    settings = replace(
        settings, midpoint_aperture=settings.midpoint_aperture or (own if own == "fresnel" else own.scaled(WIDER))
    )
    require(run, "Spreading over Fresnel zones", offsets=settings.midpoint_aperture == "fresnel")
    if settings.events != "reflections":
        require(run, "Spreading diffractions", offsets=True)
        warn_of_small_aperture(run)
    title = "Spread diffractions" if settings.events == "diffractions" else "Spread stack"
    product = Product(run, output, title, settings, overwrite)
    if product.up_to_date:
        return
    aperture = replace(stack_aperture(run.settings, settings.midpoint_aperture), taper=SPREAD_TAPER)
    # With one dip per sample, the weaker event has a gap at each crossing. The gain that compensates for this works
    # only with a fixed aperture, and needs twice the halo.
    gaps = run.events == 1 and settings.midpoint_aperture != "fresnel"
    tiling = blocks_covering(run.grid, aperture.radius * (2 if gaps else 1), product.bytes_per_bin, largest=256)
    level = run.noise_level if gaps else None
    spreader = Spreader(
        encoding_of(run), run.grid.spacing, run.settings.frequency, aperture, settings, level, tiling.region
    )
    product.write_section(
        Kernel(spreader), tiling, lambda tile: run.read_events(tiling.with_halo(tile), "event", "coherence", "fold")
    )
