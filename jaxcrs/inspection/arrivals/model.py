"""The model of a survey's first arrivals. Each part of it is fitted once, when it is first needed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxcrs.inspection.arrivals.delay_times import AGREES, TREND_KNOTS, DelayTimes, misfits, screened, trend_knots
from jaxcrs.inspection.arrivals.mesh import Mesh
from jaxcrs.inspection.arrivals.picks import FirstBreaks, early_breaks, pick_breaks, spread_over
from jaxcrs.survey.survey import Survey, stations

FIRST_PICKS, MOST_PICKS = 3000, 20_000  # traces picked at all offsets, and then to detail a refraction
FEWEST_PICKS, FEWEST_SHOTS = 200, 8
DEEPEST, THIN = 0.9, 4  # a layer is only weathering if this share of its base lies within so many periods
STRAY = 0.005  # this share of the picks at each end of the offsets may have wrong coordinates
KNOTS = 9  # of the trend over all offsets, and along the survey
MOST_NEAR_TRACES, FEWEST_DIRECT = 1000, 10  # of those on which the direct wave is timed
# Quantiles of offset. Nearer traces may begin with the direct wave, and farther ones with a deeper refractor.
NEAR, FAR = 0.2, 0.6
MOST_NODES, PICKS_A_NODE = 1500, 8  # limits on the mesh of the delays
MESH_SPACINGS = 0.5 ** np.arange(5)  # those that are tried, as shares of the longest offset that is fitted
HELD_OUT = 4  # one shot in so many tests the fit to the others
WATER = 1480.0  # m/s
SLOWER_THAN_WATER = 0.85  # loose, dry ground has less than this share of that speed, and no arrival at sea has
# The other limits are empirical.
APART = 1.3  # the least ratio of two offsets that give the direct wave's slope
LEAST_CONTRAST = 1.25  # of the refractor's velocity to the layer's
MOST_STEEPENING = 1.25  # of the far slope to the near one: a reflection steepens with offset, and a refraction does not
MOST_FLATTENING = 4  # of the steepest stretch to the flattest. With more, the picks are of several waves.
LEAST_AGREEING = 1 / 3  # the share of the held-out picks that must agree with the fit
LEAST_GAIN = 0.1  # the share of the held-out misfit that delays, or buried sources, must remove to be believed
AS_GOOD = 0.05  # the finest mesh within this share of the least held-out misfit is used, as it will be fitted to more
SIGNIFICANT = 3  # standard errors, from shot to shot, by which the delays must lower that misfit

NO_REFRACTION = "the first breaks show no refraction"
TOO_FEW = "too few traces have a clear refracted first break"
NO_DIRECT_WAVE = (
    "the nearest traces show no direct wave slower than sound in water. "
    "On land, give the layer's velocity with --weathering M/S"
)


class NoLayer(Exception):
    """The first breaks do not show what was asked of them. The message says why."""


@dataclass(frozen=True, eq=False)
class NearSurface:
    """A slow layer on a refractor.

    Attributes:
        layer_velocity: that of the direct wave, m/s.
        refractor_velocity: that of the head wave, m/s.
        breaks: the surface-consistent times of the head wave.
        period: that of the first breaks, s.
    """

    layer_velocity: float
    refractor_velocity: float
    breaks: DelayTimes
    period: float

    @property
    def vertical(self) -> float:
        """A vertical ray's delay in the layer, h (1/v1 - 1/v2), over a head wave's, h sqrt(1/v1^2 - 1/v2^2)."""
        slow, fast = self.layer_velocity, self.refractor_velocity
        return float(np.sqrt(max(fast - slow, 0) / (fast + slow)))

    def intercepts(self, source: np.ndarray, receiver: np.ndarray) -> np.ndarray:
        """The head wave's times less its travel along the refractor, s: about those of the layer's base reflection."""
        return self.breaks.times(source, receiver) - np.abs(receiver - source) / self.refractor_velocity


def _require_enough(picks: FirstBreaks) -> None:
    if len(picks) < FEWEST_PICKS or len(np.unique(stations(picks.offset + 0j, 0))) < TREND_KNOTS:
        raise NoLayer(TOO_FEW)
    if stations(picks.source, 0).max() + 1 < FEWEST_SHOTS:
        raise NoLayer(f"fewer than {FEWEST_SHOTS} shots have clear first breaks")


def _meshes(places: np.ndarray, picks: FirstBreaks) -> list[Mesh]:
    """The meshes that these picks can fill, from coarse to fine. There is at least one."""
    spacing, most = picks.offset.max(), min(MOST_NODES, len(picks) / PICKS_A_NODE)
    while len(Mesh(places, spacing)) > most:
        spacing *= 2
    return [mesh for share in MESH_SPACINGS if len(mesh := Mesh(places, share * spacing)) <= most]


def _refractor_velocity(model: DelayTimes) -> float:
    near, far = (half.mean() for half in np.split(model.slopes, 2))
    if model.slopes.min() <= max(model.slopes.max() / MOST_FLATTENING, 0) or far > MOST_STEEPENING * near:
        raise NoLayer(NO_REFRACTION)
    return float(1 / np.median(model.slopes))


def _layer_velocity(survey: Survey, model: DelayTimes, period: float) -> float:
    """The speed of the direct wave, from the near traces on which it comes before the refraction would."""
    offset = survey.offset
    near = spread_over(survey, survey.live & (offset > 0) & (offset < model.knots[0]), MOST_NEAR_TRACES)
    if len(near) < FEWEST_DIRECT:
        raise NoLayer(NO_DIRECT_WAVE)
    refraction = model.times(survey.source[near], survey.receiver[near])
    times = early_breaks(survey, near, period)
    direct = times < refraction - period / 2
    offset, times = offset[near[direct]], times[direct]
    # The median slope between pairs of picks (Theil and Sen). Unlike offset over time, it ignores any source delay.
    farther, nearer = np.nonzero(offset[:, None] > APART * offset)
    if min(len(np.unique(farther)), len(np.unique(nearer))) >= FEWEST_DIRECT:
        slowness = np.median((times[farther] - times[nearer]) / (offset[farther] - offset[nearer]))
        from_source = abs(np.median(times - slowness * offset)) < 2 * period  # a strong wavelet breaks a period early
        if from_source and slowness * SLOWER_THAN_WATER * WATER > 1:
            return float(1 / slowness)
    raise NoLayer(NO_DIRECT_WAVE)


def _tested(meshes: list[Mesh], picks: FirstBreaks) -> tuple[DelayTimes, float]:
    """The model that best predicts held-out shots, fitted to all, and the share of their picks that it predicted."""
    shot = stations(picks.source, 0)
    held = shot % HELD_OUT == HELD_OUT // 2
    # The refractor's velocity is resolved over about half the longest offset.
    uniform = DelayTimes(trend_knots(picks.offset), refractor=meshes[min(1, len(meshes) - 1)])
    finest = replace(uniform, layer=meshes[-1])
    training = screened(finest, picks[~held])

    def test(model: DelayTimes) -> np.ndarray:
        """The held-out misfits, capped so that a wrong pick counts the same against every model."""
        return np.minimum(misfits(model.fitted(training), picks[held]), 2 * AGREES)

    trials = [(model := replace(uniform, layer=mesh), test(model)) for mesh in meshes]
    least = min(misfit.mean() for _, misfit in trials)
    best, misfit = next(trial for trial in trials[::-1] if trial[1].mean() <= (1 + AS_GOOD) * least)
    if (other := test(buried := replace(best, buried=True))).mean() < (1 - LEAST_GAIN) * misfit.mean():
        best, misfit = buried, other
    # A refractor of one velocity, if the picks allow it, leaves the delays more certain.
    if (other := test(simpler := replace(best, refractor=None))).mean() < misfit.mean():
        best, misfit = simpler, other
    without = test(uniform)
    gains = np.bincount(shot[held] // HELD_OUT, without - misfit)
    if (agreeing := float(np.mean(misfit < AGREES))) < LEAST_AGREEING:
        raise NoLayer("delay times do not predict the first breaks of held-out shots")
    steady = gains.mean() * np.sqrt(len(gains) - 1) > SIGNIFICANT * gains.std()
    if not steady or misfit.mean() > (1 - LEAST_GAIN) * without.mean():
        raise NoLayer("a layer that varies predicts the first breaks of held-out shots no better than an even one")
    return best.fitted(screened(finest, picks)), agreeing


class ArrivalModel:
    """The first arrivals of some cleaned traces that have no mute or statics yet.

    Args:
        survey: the traces.
        layer_velocity: of the weathered layer, m/s. By default it is that of the direct wave.
    """

    def __init__(self, survey: Survey, layer_velocity: float | None = None) -> None:
        self.survey, self._layer_velocity = survey, layer_velocity

    @cached_property
    def picks(self) -> FirstBreaks:
        """The clear breaks among some traces of all offsets."""
        return pick_breaks(self.survey, spread_over(self.survey, self.survey.live, FIRST_PICKS))

    @cached_property
    def trend(self) -> DelayTimes | None:
        """The times at all offsets, with smooth delays; or None unless many of the traces have a break that fits."""
        survey = self.survey
        if (
            survey.stacked
            or survey.live.sum() < 20 * KNOTS
            or len(picks := self.picks) < min(survey.live.sum(), FIRST_PICKS) / 4
        ):
            return None
        if (
            len(knots := np.unique(np.quantile(picks.offset, np.linspace(STRAY, 1 - STRAY, KNOTS)).astype(np.float32)))
            < TREND_KNOTS
        ):
            return None
        places = np.concatenate([survey.source[survey.live], survey.receiver[survey.live]])
        fit = DelayTimes(
            knots.astype(float), layer=Mesh(places, 2 * np.abs(places - places.mean()).max() / KNOTS)
        ).fitted(picks)
        return fit if np.mean(misfits(fit, picks) * picks.period < picks.recorded_period) >= 0.5 else None

    @cached_property
    def _layer(self) -> NearSurface | NoLayer:
        try:
            return self._fit_layer()
        except NoLayer as reason:
            return reason.with_traceback(None)

    def _fit_layer(self) -> NearSurface:
        survey = self.survey
        if survey.stacked or survey.frame.radar:
            raise NoLayer("they need prestack seismic traces")
        if survey.live.sum() < FEWEST_PICKS:
            raise NoLayer(TOO_FEW)
        near, far = np.quantile(survey.offset[survey.live], [NEAR, FAR])
        few = self.picks[(self.picks.offset >= near) & (self.picks.offset <= far)]
        _require_enough(few)
        meshes = _meshes(np.concatenate([few.source, few.receiver]), few)
        rough = DelayTimes(trend_knots(few.offset), layer=meshes[len(meshes) // 2])
        rough = rough.fitted(screened(rough, few))
        refractor_velocity = _refractor_velocity(rough)
        # A reflection may look straight over these offsets, but it falls behind that line at the far ones.
        beyond = self.picks[self.picks.offset > np.quantile(survey.offset[survey.live], (1 + FAR) / 2)]
        if (
            len(beyond)
            and np.quantile(beyond.time - rough.times(beyond.source, beyond.receiver), NEAR) > few.recorded_period
        ):
            raise NoLayer(NO_REFRACTION)
        layer_velocity = self._layer_velocity or _layer_velocity(survey, rough, few.period)
        if refractor_velocity < LEAST_CONTRAST * layer_velocity:
            raise NoLayer(f"{NO_REFRACTION} that is much faster than the layer's {layer_velocity:.0f} m/s")
        return NearSurface(layer_velocity, refractor_velocity, rough, few.period)

    @property
    def layer(self) -> NearSurface | None:
        """The slow layer and the refractor under it, if the first arrivals show any."""
        return None if isinstance(self._layer, NoLayer) else self._layer

    @cached_property
    def detailed(self) -> tuple[NearSurface, float]:
        """The layer as finely as held-out shots support, and the share of their picks that it predicts.

        Raises:
            NoLayer: if there is no layer, or an even one does as well.
        """
        if isinstance(near := self._layer, NoLayer):
            raise near
        survey, live = self.survey, self.survey.live
        picks = pick_breaks(
            survey, spread_over(survey, live & (survey.offset <= np.quantile(survey.offset[live], FAR)), MOST_PICKS)
        )
        # A refraction is clear of the direct wave where it leads by the length of the wavelet.
        picks = picks[
            picks.offset / near.layer_velocity > near.breaks.times(picks.source, picks.receiver) + 2 * picks.period
        ]
        _require_enough(picks)
        places = np.unique(np.concatenate([survey.source[live], survey.receiver[live]]))
        model, agreeing = _tested(_meshes(places, picks), picks)
        return replace(near, refractor_velocity=_refractor_velocity(model), breaks=model), agreeing

    @property
    def finest(self) -> NearSurface | None:
        """The layer in what detail there is."""
        try:
            return self.detailed[0]
        except NoLayer:
            return self.layer

    @property
    def thick(self) -> bool:
        """Whether there is a layer whose base is a reflector of its own, as that of a valley's fill is."""
        if (near := self.layer) is None:
            return False
        base = np.quantile(near.intercepts(self.picks.source, self.picks.receiver), DEEPEST)
        return bool(base > THIN * self.picks.recorded_period)
