"""Fitting refracted first breaks with surface-consistent delay times.

    time = trend(offset) + delay(source) + delay(receiver) + offset * (the mean extra slowness between them)

The trend may flatten, as velocity grows with depth. The last term keeps a change in the refractor's velocity from
being taken for a change in the layer above it.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg, sparse

from jaxcrs.inspection.arrivals.mesh import Mesh
from jaxcrs.inspection.arrivals.picks import FirstBreaks

TREND_KNOTS = 5
PATH = (np.arange(4) + 0.5) / 4  # the shares of the way from source to receiver at which slowness is sampled
# A difference between neighbouring nodes costs as much as the same misfit in this many picks. That bridges gaps.
SMOOTHING = 0.5
REFRACTOR_SMOOTHING = 0.01  # more would push a change of velocity into the delays
DAMPING = 1e-6  # settles what the picks cannot, such as a constant that the trend and the delays could both hold
EARLY_ROUNDS, CLOSE_ROUNDS = 6, 5  # of reweighting: towards the early picks, and then towards those close to the fit
LATE_WEIGHT = 0.25  # in the early rounds. A wrong pick is nearly always late, on a stronger wave than the refraction.
CLOSE = 0.2  # periods: the misfit at which a pick has half its weight
AGREES = 0.25  # periods: a pick this near to the fit agrees with it
TRUSTED, SCREENINGS = 0.6, 2  # stations are left out, so many times, that have under this share of the usual agreement


def hats(values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """(values, knots): the weights of linear interpolation."""
    return np.stack([np.interp(values, knots, unit) for unit in np.eye(len(knots))], 1)


@dataclass(frozen=True, eq=False)
class DelayTimes:
    """A model of refraction times.

    Attributes:
        knots: the offsets, m, between which the trend is linear.
        refractor: the mesh of the extra slowness, or None for a refractor that is the same everywhere.
        layer: the mesh of the delays, or None for a layer that is the same everywhere.
        buried: whether the sources are under the layer, and so have no delay.
        values: once fitted, the trend at its knots, the extra slowness times the last knot, and the delays, all in s.
    """

    knots: np.ndarray
    refractor: Mesh | None = None
    layer: Mesh | None = None
    buried: bool = False
    values: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def _design(self, source: np.ndarray, receiver: np.ndarray) -> sparse.csr_array:
        offset = np.abs(receiver - source)
        parts = [sparse.csr_array(hats(offset, self.knots))]
        if self.refractor:
            paths = sum(self.refractor.interpolation(source + share * (receiver - source)) for share in PATH)
            parts.append(paths * (offset / self.knots[-1] / len(PATH))[:, None])
        if self.layer:
            parts.append(self.layer.interpolation(receiver) + self.layer.interpolation(source) * (not self.buried))
        return sparse.hstack(parts, "csr")

    def fitted(self, picks: FirstBreaks) -> "DelayTimes":
        """The model that fits these picks, by iteratively reweighted least squares."""
        design, scale = self._design(picks.source, picks.receiver), CLOSE * picks.period
        meshes = (self.refractor, REFRACTOR_SMOOTHING), (self.layer, SMOOTHING)
        penalties = (cost * mesh.roughness() + DAMPING * np.eye(len(mesh)) for mesh, cost in meshes if mesh)
        penalty = linalg.block_diag(1e-9 * np.eye(len(self.knots)), *penalties)
        weight = np.ones(len(picks))
        for done in range(EARLY_ROUNDS + CLOSE_ROUNDS):
            weighted = design.T * weight
            values = np.linalg.solve((weighted @ design).toarray() + penalty, weighted @ picks.time)
            late = (picks.time - design @ values) / scale
            if done < EARLY_ROUNDS:
                weight = np.where(late > 1, LATE_WEIGHT, 1) / np.maximum(np.abs(late), 1)
            else:
                weight = 1 / (1 + late**2)
        return replace(self, values=values)

    def times(self, source: np.ndarray, receiver: np.ndarray) -> np.ndarray:
        """The refraction's times, s. Outside the knots, the trend runs on in a straight line."""
        offset = np.abs(receiver - source)
        beyond = offset - np.clip(offset, self.knots[0], self.knots[-1])
        return self._design(source, receiver) @ self.values + beyond * np.median(self.slopes)

    def delays(self, positions: np.ndarray) -> np.ndarray:
        """The layer's delay times, s, apart from a constant."""
        assert self.layer
        return self.layer.interpolation(positions) @ self.values[-len(self.layer) :]

    @property
    def slopes(self) -> np.ndarray:
        """The refraction's slowness, s/m, between each two knots, on average over the survey."""
        trend, rest = np.split(self.values, [len(self.knots)])
        extra = rest[: len(self.refractor)].mean() if self.refractor else 0
        return np.diff(trend) / np.diff(self.knots) + extra / self.knots[-1]


def trend_knots(offsets: np.ndarray) -> np.ndarray:
    """Evenly spaced knots over these offsets."""
    return np.linspace(offsets.min(), offsets.max(), TREND_KNOTS)


def misfits(model: DelayTimes, picks: FirstBreaks) -> np.ndarray:
    """How far each pick is from the model, in periods."""
    return np.abs(picks.time - model.times(picks.source, picks.receiver)) / picks.period


def screened(model: DelayTimes, picks: FirstBreaks) -> FirstBreaks:
    """The picks, without those at the stations where few agree with this model once it is fitted.

    Where the ground is so absorbing that most picks miss the refraction, they would make the layer seem thick. With
    them left out, the delays bridge the gap.
    """
    assert model.layer
    ends = [model.layer.interpolation(end) for end in (picks.source, picks.receiver)]
    both, kept = (ends[0] + ends[1]).T, np.ones(len(picks), bool)
    for _ in range(SCREENINGS):
        agrees = misfits(model.fitted(picks[kept]), picks) < AGREES
        share = both @ agrees / np.maximum(both.sum(1), 1e-9)
        trusted = kept & (np.minimum(*(end @ share for end in ends)) >= TRUSTED * agrees.mean())
        if trusted.sum() == kept.sum() or not trusted.any():
            break
        kept = trusted
    return picks[kept]
