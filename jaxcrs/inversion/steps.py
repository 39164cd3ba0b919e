"""The first and the last step of a search, for CRS and for OCO. Any refinement may go between them."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.core.aperture import Aperture, Selection
from jaxcrs.core.attributes import Attributes, Events
from jaxcrs.core.gathers import Gathers, Region
from jaxcrs.core.tracing import ahead_of_time
from jaxcrs.errors import InputError
from jaxcrs.inversion.crs.find import crs_events, crs_picks
from jaxcrs.inversion.nodes import Nodes, Picks
from jaxcrs.inversion.oco.dip_window import DipWindow
from jaxcrs.inversion.oco.find import trajectory_events, trajectory_grid, trajectory_nodes
from jaxcrs.inversion.space import SearchSpace
from jaxcrs.inversion.strategy import Strategy
from jaxcrs.traveltime.crs import Operator, nonhyperbolic
from jaxcrs.traveltime.oco import OctAttributes


def _refuse_second_range(window: DipWindow, space: SearchSpace | None) -> None:
    if space is not None and replace(space, strict_velocity=window.space.strict_velocity) != window.space:
        raise InputError(f"The space is {space}, and the dip window was made for {window.space}. Leave the space out.")


def _crs_settings(aperture: Selection, space: SearchSpace | None) -> tuple[Aperture, SearchSpace]:
    if not isinstance(aperture, Aperture) or space is None:
        raise InputError("Give an Aperture and a SearchSpace for CRS, or a DipWindow alone for OCO.")
    return aperture, space


@ahead_of_time("aperture", "space", "operator", "strategy", "region")
def grid_search(
    gathers: Gathers,
    aperture: Selection,
    space: SearchSpace | None = None,
    operator: Operator = nonhyperbolic,
    strategy: Strategy = Strategy(),
    *,
    region: Region | None = None,
) -> Picks:
    """Search a grid of trials for the highest semblance, on a lattice of nodes, with no refinement.

    It is the first step of :func:`find_events`, and has the same arguments. The trials of (a, B, C) are hyperbolic
    whatever the operator, with B tied to C for a :class:`Diffraction`. Their steps follow from the dominant period and
    the aperture. In a volume the grid has two slopes, and B and C are the same at every azimuth. The parameters of an
    :class:`Extended` operator are then scanned at each pick that may be an event.

    Given a :class:`DipWindow` as its aperture, and no space, it is the first step of :func:`find_trajectories`.

    Returns:
        :class:`Picks` of (dips, *columns, times) arrays, the most coherent event first: :class:`Attributes` or
        :class:`OctAttributes`, semblance and fold. Where there are fewer events than ``dips``, the rest have zero
        coherence. A dip window has one event at each node.
    """
    if isinstance(aperture, DipWindow):
        _refuse_second_range(aperture, space)
        return trajectory_grid(gathers, aperture, strategy, region)
    return crs_picks(gathers, *_crs_settings(aperture, space), operator, strategy, region)


def _at_nodes(picks: Picks, kind: type, gathers: Gathers, nodes: Nodes) -> Picks:
    """Picks with an axis of dips, checked to be of this ``kind`` of attributes and to lie at these nodes."""
    if not isinstance(picks.attributes, kind):
        raise InputError(
            f"to_events: this aperture needs picks of {kind.__name__}; got {type(picks.attributes).__name__}."
        )
    at, shape = nodes.points(gathers.shape), np.shape(picks.coherence)
    fits = at.t0.shape in (shape, shape[1:])
    if fits and not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(picks.at)):
        fits = (picks.at.bin == at.bin).all() and np.allclose(picks.at.t0, at.t0, atol=gathers.time.step / 2)
    if not fits:
        raise InputError(
            f"to_events: the picks, of shape {shape}, are not at the nodes, which are {at.t0.shape}. Refine with "
            "at=picks.at, and give the aperture, strategy and region of the grid_search. For a batch, use jax.vmap."
        )
    values = picks.attributes, picks.coherence, picks.fold
    return Picks(at, *jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape).reshape(-1, *at.t0.shape), values))


@ahead_of_time("aperture", "space", "operator", "strategy", "region")
def to_events(
    gathers: Gathers,
    picks: Picks,
    aperture: Selection,
    space: SearchSpace | None = None,
    operator: Operator = nonhyperbolic,
    strategy: Strategy = Strategy(),
    *,
    region: Region | None = None,
) -> Events:
    """Carry picks from the nodes to every sample, each along its own operator, so that any stack can take them.

    It is the last step of :func:`find_events`, or with a :class:`DipWindow` that of :func:`find_trajectories`. Give it
    the arguments of the :func:`grid_search` that the ``picks`` came from, before or after :func:`refine`. Of the
    strategy, all but ``search``, ``steps`` and ``optimizer`` applies. The attributes are clipped to the space.

    Returns:
        :class:`Events` of (dips, *bins, samples) arrays for the region, the most coherent event first.
    """
    if isinstance(aperture, DipWindow):
        _refuse_second_range(aperture, space)
        nodes = trajectory_nodes(gathers, aperture, strategy, region)
        return trajectory_events(gathers, _at_nodes(picks, OctAttributes, gathers, nodes), aperture, strategy, region)
    aperture, space = _crs_settings(aperture, space)
    picks = _at_nodes(picks, Attributes, gathers, Nodes.covering(gathers, aperture, strategy.node_stride, region))
    return crs_events(gathers, picks, aperture, space, operator, strategy, region)
