"""Turning the delay times of a weathered layer into statics."""

from dataclasses import dataclass

import numpy as np

from jaxcrs.inspection.arrivals.delay_times import AGREES
from jaxcrs.inspection.arrivals.model import ArrivalModel, NoLayer
from jaxcrs.survey.survey import as_columns

LEAST_STATIC = 0.02  # periods: statics of a smaller RMS are not worth applying


@dataclass(frozen=True, eq=False)
class Weathering:
    """What was found of the weathered layer.

    Attributes:
        statics: the (traces, 2) times to add for each source and receiver, s, or None if there are none to apply.
        note: what was found, or why nothing was.
    """

    statics: np.ndarray | None
    note: str


def between(stations: np.ndarray, values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The stations' values at other places, which may lie to the side of them: the nearest two, by inverse distance."""
    from scipy.spatial import KDTree

    distance, nearest = KDTree(as_columns(stations)).query(as_columns(at), 2)
    return np.asarray((values[nearest] * distance[:, ::-1]).sum(1) / distance.sum(1))


def _estimate(arrivals: ArrivalModel, floating: bool) -> Weathering:
    survey, (near, agreeing), live = arrivals.survey, arrivals.detailed, arrivals.survey.live
    model, layer_velocity, refractor_velocity = near.breaks, near.layer_velocity, near.refractor_velocity
    places = np.unique(np.concatenate([survey.source[live], survey.receiver[live]]))
    delays = model.delays(places)[np.searchsorted(places, [survey.source[live], survey.receiver[live]])].T
    statics = np.zeros((len(survey), 2))
    level = between(places, model.delays(places), survey.midpoint[live])[:, None] if floating else delays.mean(0)
    statics[live] = near.vertical * (level - delays) * [not model.buried, True]
    total = statics[live].sum(1)
    if total.std() < LEAST_STATIC * near.period:
        raise NoLayer(f"they would be only {1e3 * total.std():.2g} ms RMS")
    kind = "Floating weathering" if floating else "Weathering"
    return Weathering(
        statics,
        f"{kind} statics of {1e3 * total.min():.0f} to {1e3 * total.max():.0f} ms "
        "were applied, for a layer of "
        f"{layer_velocity:.0f} m/s on a refractor of {refractor_velocity:.0f} m/s"
        f"{', with the sources under it' * model.buried}. That predicts {agreeing:.0%} of held-out first breaks "
        f"to within {1e3 * AGREES * near.period:.2g} ms. --weathering none leaves them out.",
    )


def weathering_statics(arrivals: ArrivalModel, *, floating: bool = False) -> Weathering:
    """The statics that even out the weathered layer, if the first breaks support any.

    They replace the layer's departures from its mean thickness with the refractor's rock, so their mean is zero, and
    the stations stay at their elevations. They depend on nothing but the traces and the geometry.

    If they are ``floating``, each trace gets the thickness at its midpoint in place of the mean. They then mend the
    moveout, and leave zero-offset times as they are, so a valley keeps its shape.
    """
    try:
        return _estimate(arrivals, floating)
    except NoLayer as reason:
        return Weathering(None, f"No weathering statics were applied: {reason}.")
