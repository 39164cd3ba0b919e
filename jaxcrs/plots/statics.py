"""Drawing the stack before and after, and the stations' statics: as curves along a line, or as maps of a volume."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from jaxcrs.methods.statics.surface_consistent import StationLayout
from jaxcrs.plots.panels import Curves, Panel
from jaxcrs.plots.views import section_panels, strongest_level
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.survey import Traces, as_columns

MAP_PIXELS = 400  # along the longer side of a map
LEAST_RADIUS = 1.5  # pixels: the smallest spot that a station is drawn as
SPOT_SHARE = 0.5  # a spot's radius, as a share of the usual distance to the nearest station of its kind


def stack_panels(run: StoredRun, first: Traces, last: Traces) -> list[Panel]:
    """Each view of the ``first`` round's CMP stack, followed by that of the ``last`` round's on the same scale."""
    level, stacks = strongest_level(last, run.grid), (("CMP stack before", first), ("In the last round", last))
    before, after = (section_panels(title, section, run.grid, run.time, level) for title, section in stacks)
    return [panel for old, new in zip(before, after, strict=True) for panel in (old, replace(new, limits=old.scale()))]


def _map(title: str, position: np.ndarray, statics: np.ndarray, everywhere: np.ndarray, largest: float) -> Panel:
    """A map with a coloured spot at each ``position``, in a frame that holds the stations ``everywhere``."""
    tree, corners = KDTree(as_columns(position)), np.quantile(as_columns(everywhere), [0, 1], axis=0)
    side = np.ptp(corners, axis=0).max()
    usual = np.median(tree.query(tree.data, [2])[0])  # it is infinite if there is only one station
    radius = np.clip(SPOT_SHARE * usual, LEAST_RADIUS * side / MAP_PIXELS, side / 20)
    across = np.linspace(-1, 1, MAP_PIXELS) * (side / 2 + radius)
    east, north = corners[:, 0].mean() + across, corners[:, 1].mean() - across
    nearest = tree.query(np.stack(np.meshgrid(east, north, indexing="ij"), -1), distance_upper_bound=radius)[1]
    values, labels = np.append(statics, np.nan)[nearest], ("Easting (m)", "Northing (m)")
    return Panel(title, values, east, (north[0], north[-1]), labels, "signed", "ms", (-largest, largest))


def station_panels(layout: StationLayout, position: np.ndarray, statics: np.ndarray) -> list[Panel | Curves]:
    """The source and the receiver ``statics``, ms, of stations whose ``position`` is easting + i northing, m."""
    kinds = {"Source statics": slice(layout.sources), "Receiver statics": slice(layout.sources, None)}
    if len(layout.shape) == 2:
        largest = float(np.quantile(np.abs(statics), 0.99)) or 1.0
        return [_map(title, position[own], statics[own], position, largest) for title, own in kinds.items()]
    labels = "Distance along the line (m)", "Static (ms)"
    return [Curves(title, {"": (layout.position[own, 0], statics[own])}, *labels) for title, own in kinds.items()]
