"""One call of each of the library's kernels, for the tests and the scripts that go through them all."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxcrs
from jaxcrs import Attributes, Gathers
from jaxcrs.core.vectors import isotropic, mean

Call = Callable[[Gathers, Attributes], Any]
"""It takes gathers, and attributes that broadcast to their (*bins, samples), and gives an array."""

EVERYTHING = jaxcrs.Strategy(dips=2, search="biparametric", regularize=1, errors=True)
LINES_ONLY = ("all_angles_stack", "multipath_stack", "nip_misfit")


def plane(gathers: Gathers, slope: Any, normal: Any, nip: Any) -> Attributes:
    """Attributes that suit a line or a volume. In a volume they are the same along both axes."""
    axes = len(gathers.shape)
    return Attributes(
        jaxcrs.Vector(slope, slope) if axes == 2 else slope, isotropic(normal, axes), isotropic(nip, axes)
    )


def section(gathers: Gathers) -> jaxcrs.Section:
    """The first trace of each bin."""
    return jaxcrs.Section(gathers.samples[..., 0, :], gathers.time, gathers.spacing)


def everywhere(gathers: Gathers, tree: Any) -> Any:
    """Values for every sample."""
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (*gathers.shape, gathers.time.count)), tree)


def events(gathers: Gathers, attributes: Attributes, count: int = 2) -> jaxcrs.Events:
    """Events with these attributes, and then ones that cross them."""
    each = [
        replace(attributes, slope=jax.tree.map(lambda a, k=k: a + k * 4e-4, attributes.slope)) for k in range(count)
    ]
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *everywhere(gathers, each))
    return jaxcrs.Events(stacked, jnp.ones((count, *gathers.shape, gathers.time.count), np.float32))


def velocity(attributes: Attributes) -> jax.Array:
    """The NMO velocity, m/s."""
    return 2 / jnp.sqrt(mean(attributes.nip_curvature))


def trajectories(attributes: Attributes) -> jaxcrs.OctAttributes:
    """OCO trajectories of the same slope and velocity."""
    return jaxcrs.OctAttributes(attributes.slope, velocity(attributes))


def first_part(tree: Any) -> jax.Array:
    """A slope, or in a volume its part along the first axis."""
    return jax.tree.leaves(tree)[0]


def gradient(call: Call) -> Call:
    """The gradient of a result's power, in the samples and the attributes."""
    power = jax.grad(lambda samples, a, g: (call(replace(g, samples=samples), a) ** 2).sum(), (0, 1))
    return lambda gathers, attributes: power(gathers.samples, attributes, gathers)


@dataclass(frozen=True)
class Calls:
    """The calls with some settings. Migrations have this ``reach`` (m), and images so many ``depths``, 10 m apart."""

    aperture: jaxcrs.Aperture
    space: jaxcrs.SearchSpace
    window: jaxcrs.DipWindow
    reach: float
    depths: int

    def _grid(self, gathers: Gathers, attributes: Attributes) -> jax.Array:
        """A velocity grid in depth. Its gradient sets the rays off the eikonal solver's own angles."""
        return (
            everywhere(gathers, velocity(attributes))[..., : self.depths]
            + 5.0 * np.arange(self.depths)[(None,) * len(gathers.shape)]
        )

    def _classes(self, gathers: Gathers) -> Any:
        lengths = np.linspace(0.3, 0.9, 4, dtype=np.float32) * self.aperture.half_offset
        return jaxcrs.Vector(0.6 * lengths, 0.8 * lengths) if len(gathers.shape) == 2 else lengths

    def _at_nodes(self, function: Callable[..., Any], gathers: Gathers, attributes: Attributes) -> Any:
        """A function of points, at about as many as a search has nodes."""
        some = (*[np.s_[::4]] * len(gathers.shape), np.s_[25::6])
        at, values = jax.tree.map(
            lambda leaf: leaf[some], everywhere(gathers, (jaxcrs.Points.everywhere(gathers), attributes))
        )
        return function(gathers, values, self.aperture, at=at)

    def _inversion(self, gathers: Gathers, attributes: Attributes) -> jax.Array:
        problem = jaxcrs.Inversion.around(gathers, attributes, self.aperture)
        return problem.loss(problem.origin) + problem.roughness(problem.origin)

    def _by_hand(self, gathers: Gathers, _: Attributes) -> jax.Array:
        picks = jaxcrs.grid_search(gathers, self.aperture, self.space)
        return first_part(jaxcrs.to_events(gathers, picks, self.aperture, self.space).first.slope)

    def _misfit(self, gathers: Gathers, attributes: Attributes) -> jax.Array:
        cells = self._grid(gathers, attributes)[::8, ::4]
        model = jaxcrs.VelocityModel.from_grid(cells, (8 * gathers.spacing[0], 40.0))
        x, t0 = gathers.spacing[0] * np.arange(gathers.shape[0])[:, None], gathers.time.values[None, 25::25]
        found = jax.tree.map(lambda leaf: leaf[:, 25::25], everywhere(gathers, attributes))
        return jaxcrs.nip_misfit(model, jaxcrs.NipPicks(x, t0, found, 100.0)).residual

    def search_and_stack(self, gathers: Gathers, _: Attributes | None) -> jax.Array:
        """The work of ``jaxcrs stack``."""
        found = jaxcrs.find_events(gathers, self.aperture, self.space)
        return jaxcrs.adaptive_stack(gathers, found, self.aperture, self.space).stack.section.samples

    @property
    def linear(self) -> dict[str, Call]:
        """The kernels that are linear in the samples."""
        aperture, window, reach = self.aperture, self.window, self.reach
        return {
            "stack": lambda g, a: jaxcrs.stack(g, a, aperture).section.samples,
            "stack_events": lambda g, a: jaxcrs.stack_events(g, events(g, a), aperture).section.samples,
            "oct_stack": lambda g, a: jaxcrs.oct_stack(g, trajectories(a), window).section.samples,
            "crp_gathers": lambda g, a: jaxcrs.crp_gathers(
                g, jax.tree.map(jnp.mean, trajectories(a)), window, np.arange(4, np.prod(g.shape), 8)
            ),
            "spread": lambda g, a: jaxcrs.spread(section(g), a, aperture).samples,
            "migrate_apex": lambda g, a: jaxcrs.migrate_apex(section(g), a).samples,
            "migrate_kirchhoff": lambda g, a: jaxcrs.migrate_kirchhoff(section(g), velocity(a), reach=reach).samples,
            "migrate_depth": lambda g, a: jaxcrs.migrate_depth(
                section(g), self._grid(g, a), 10.0, frequency=g.frequency, reach=reach
            ),
            "image_gathers": lambda g, a: jaxcrs.image_gathers(
                g, self._grid(g, a), 10.0, self._classes(g), reach=reach
            ),
            "migrate_prestack": lambda g, a: jaxcrs.migrate_prestack(
                jaxcrs.offset_sections(g, velocity(a), self._classes(g)), velocity(a), reach=reach
            ),
        }

    @property
    def smooth(self) -> dict[str, Call]:
        """The kernels that have derivatives, the linear ones among them."""
        aperture, space = self.aperture, self.space
        return self.linear | {
            "semblance": lambda g, a: jaxcrs.semblance(g, a, aperture),
            "velocity_spectrum": lambda g, a: jaxcrs.velocity_spectrum(
                g, np.arange(4, np.prod(g.shape), 16), velocity(a).mean() * np.linspace(0.9, 1.1, 8)
            ),
            "standard_errors": lambda g, a: first_part(self._at_nodes(jaxcrs.standard_errors, g, a).slope),
            "refine": lambda g, a: first_part(self._at_nodes(jaxcrs.refine, g, a).attributes.slope),
            "adaptive_stack": lambda g, a: (
                jaxcrs.adaptive_stack(g, events(g, a, 1), aperture, space).stack.section.samples
            ),
            "partial_stack": lambda g, a: jaxcrs.partial_stack(
                g, events(g, a), 0.5, aperture, half_offset=g.half_offset, half_offset_reach=aperture.half_offset / 4
            ),
            "multipath_stack": lambda g, a: jaxcrs.multipath_stack(g, velocity(a), self.window).samples,
            "smooth_attributes": lambda g, a: first_part(
                jaxcrs.smooth_attributes(
                    section(g), a, section(g).samples ** 2, aperture, frequency=g.frequency, reach=aperture.radius
                ).slope
            ),
            "nip_misfit": self._misfit,
            "avo": lambda g, a: jaxcrs.avo(g, a, velocity(a), aperture, spreading=True).gradient,
        }

    @property
    def every(self) -> dict[str, Call]:
        """All the kernels."""
        aperture, space = self.aperture, self.space
        return self.smooth | {
            "find_events": lambda g, a: first_part(
                jaxcrs.find_events(g, aperture, space, strategy=EVERYTHING).first.slope
            ),
            "to_events": self._by_hand,
            "find_eta": lambda g, a: jaxcrs.find_events(
                g, replace(aperture, trend=True), space, jaxcrs.anelliptic
            ).first.own["eta"],
            "all_angles_stack": lambda g, a: jaxcrs.all_angles_stack(g, aperture, space).samples,
            "find_trajectories": lambda g, a: first_part(jaxcrs.find_trajectories(g, self.window).first.slope),
            "Inversion": self._inversion,
        }
