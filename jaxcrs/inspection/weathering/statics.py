"""Deciding whether the first breaks show a weathered layer, and turning its delay times into statics."""

from dataclasses import dataclass, replace

import numpy as np

from jaxcrs.inspection.weathering.delay_times import AGREES, TREND_KNOTS, DelayTimes, misfits, screened, trend_knots
from jaxcrs.inspection.weathering.mesh import Mesh
from jaxcrs.inspection.weathering.picks import FirstBreaks, early_breaks, pick_breaks
from jaxcrs.survey.survey import Survey, stations

FIRST_PICKS, MOST_PICKS = 2000, 20_000  # traces picked to see whether there is a refraction, and then to fit it
FEWEST_PICKS, FEWEST_SHOTS = 200, 8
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
LEAST_AGREEING = 1 / 3  # the share of the held-out picks that must agree with the fit
LEAST_GAIN = 0.1  # the share of the held-out misfit that delays, or buried sources, must remove to be believed
AS_GOOD = 0.05  # the finest mesh within this share of the least held-out misfit is used, as it will be fitted to more
SIGNIFICANT = 3  # standard errors, from shot to shot, by which the delays must lower that misfit
LEAST_STATIC = 0.02  # periods: statics of a smaller RMS are not worth applying

NO_REFRACTION = "the first breaks show no refraction"
TOO_FEW = "too few traces have a clear refracted first break"
NO_DIRECT_WAVE = (
    "the nearest traces show no direct wave slower than sound in water. "
    "On land, give the layer's velocity with --weathering M/S"
)


class _NoStatics(Exception):
    """The first breaks do not support any statics. The message says why."""


@dataclass(frozen=True, eq=False)
class Weathering:
    """What was found of the weathered layer.

    Attributes:
        statics: the (traces, 2) times to add for each source and receiver, s, or None if there are none to apply.
        note: what was found, or why nothing was.
    """

    statics: np.ndarray | None
    note: str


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

    def intercepts(self, source: np.ndarray, receiver: np.ndarray) -> np.ndarray:
        """The head wave's times less its travel along the refractor, s: about those of the layer's base reflection."""
        return self.breaks.times(source, receiver) - np.abs(receiver - source) / self.refractor_velocity


def _spread_over(survey: Survey, wanted: np.ndarray, most: int) -> np.ndarray:
    """The numbers of up to ``most`` of the wanted traces: the same ones in whatever order the survey has them."""
    index = np.flatnonzero(wanted)
    index = index[np.lexsort((survey.receiver[index], survey.source[index]))]
    return np.sort(np.random.default_rng(0).permutation(index)[:most])


def _require_enough(picks: FirstBreaks) -> None:
    if len(picks) < FEWEST_PICKS or len(np.unique(stations(picks.offset + 0j, 0))) < TREND_KNOTS:
        raise _NoStatics(TOO_FEW)
    if stations(picks.source, 0).max() + 1 < FEWEST_SHOTS:
        raise _NoStatics(f"fewer than {FEWEST_SHOTS} shots have clear first breaks")


def _meshes(places: np.ndarray, picks: FirstBreaks) -> list[Mesh]:
    """The meshes that these picks can fill, from coarse to fine. There is at least one."""
    spacing, most = picks.offset.max(), min(MOST_NODES, len(picks) / PICKS_A_NODE)
    while len(Mesh(places, spacing)) > most:
        spacing *= 2
    return [mesh for share in MESH_SPACINGS if len(mesh := Mesh(places, share * spacing)) <= most]


def _refractor_velocity(model: DelayTimes) -> float:
    near, far = (half.mean() for half in np.split(model.slopes, 2))
    if far <= 0 or far > MOST_STEEPENING * near:
        raise _NoStatics(NO_REFRACTION)
    return float(2 / (near + far))


def _layer_velocity(survey: Survey, model: DelayTimes, period: float) -> float:
    """The speed of the direct wave, from the near traces on which it comes before the refraction would."""
    offset = survey.offset
    near = _spread_over(survey, survey.live & (offset > 0) & (offset < model.knots[0]), MOST_NEAR_TRACES)
    if len(near) < FEWEST_DIRECT:
        raise _NoStatics(NO_DIRECT_WAVE)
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
    raise _NoStatics(NO_DIRECT_WAVE)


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
        raise _NoStatics("delay times do not predict the first breaks of held-out shots")
    steady = gains.mean() * np.sqrt(len(gains) - 1) > SIGNIFICANT * gains.std()
    if not steady or misfit.mean() > (1 - LEAST_GAIN) * without.mean():
        raise _NoStatics("a layer that varies predicts the first breaks of held-out shots no better than an even one")
    return best.fitted(screened(finest, picks)), agreeing


def _near_surface(survey: Survey, layer_velocity: float | None) -> NearSurface:
    live, offset = survey.live, survey.offset
    if survey.stacked or survey.frame.radar:
        raise _NoStatics("they need prestack seismic traces")
    if live.sum() < FEWEST_PICKS:
        raise _NoStatics(TOO_FEW)
    near, far = np.quantile(offset[live], [NEAR, FAR])

    # A first fit to a few picks, well away from the source, shows whether there is a refraction and where it leads.
    few = pick_breaks(survey, _spread_over(survey, live & (offset >= near) & (offset <= far), FIRST_PICKS))
    _require_enough(few)
    meshes = _meshes(np.concatenate([few.source, few.receiver]), few)
    rough = DelayTimes(trend_knots(few.offset), layer=meshes[len(meshes) // 2])
    rough = rough.fitted(screened(rough, few))
    refractor_velocity = _refractor_velocity(rough)
    layer_velocity = layer_velocity or _layer_velocity(survey, rough, few.period)
    if refractor_velocity < LEAST_CONTRAST * layer_velocity:
        raise _NoStatics(f"{NO_REFRACTION} that is much faster than the layer's {layer_velocity:.0f} m/s")

    return NearSurface(layer_velocity, refractor_velocity, rough, few.period)


def near_surface(survey: Survey) -> NearSurface | None:
    """The layer and the refractor that the first arrivals of some cleaned traces show, if they show any."""
    try:
        return _near_surface(survey, None)
    except _NoStatics:
        return None


def _estimate(survey: Survey, near: NearSurface) -> Weathering:
    live, offset, rough, layer_velocity = survey.live, survey.offset, near.breaks, near.layer_velocity
    far = np.quantile(offset[live], FAR)
    picks = pick_breaks(survey, _spread_over(survey, live & (offset <= far), MOST_PICKS))
    # A refraction is clear of the direct wave where it leads by the length of the wavelet.
    picks = picks[picks.offset / layer_velocity > rough.times(picks.source, picks.receiver) + 2 * picks.period]
    _require_enough(picks)
    places = np.unique(np.concatenate([survey.source[live], survey.receiver[live]]))
    model, agreeing = _tested(_meshes(places, picks), picks)
    refractor_velocity = _refractor_velocity(model)
    # A thickness h delays a head wave by h sqrt(1/v1^2 - 1/v2^2), and a vertical ray by h (1/v1 - 1/v2).
    vertical = np.sqrt(max(refractor_velocity - layer_velocity, 0) / (refractor_velocity + layer_velocity))
    delays = model.delays(places)[np.searchsorted(places, [survey.source[live], survey.receiver[live]])].T
    statics = np.zeros((len(survey), 2))
    statics[live] = vertical * (delays.mean(0) - delays) * [not model.buried, True]
    total = statics[live].sum(1)
    if total.std() < LEAST_STATIC * picks.period:
        raise _NoStatics(f"they would be only {1e3 * total.std():.2g} ms RMS")
    return Weathering(
        statics,
        f"Weathering statics of {1e3 * total.min():.0f} to {1e3 * total.max():.0f} ms were applied, for a layer of "
        f"{layer_velocity:.0f} m/s on a refractor of {refractor_velocity:.0f} m/s"
        f"{', with the sources under it' * model.buried}. That predicts {agreeing:.0%} of held-out first breaks "
        f"to within {1e3 * AGREES * picks.period:.2g} ms. --weathering none leaves them out.",
    )


def weathering_statics(survey: Survey, layer_velocity: float | None = None) -> Weathering:
    """The statics that even out the weathered layer, if the first breaks support any.

    They replace the layer's departures from its mean thickness with the refractor's rock, so their mean is zero, and
    the stations stay at their elevations. They depend on nothing but the traces and the geometry.

    Args:
        survey: cleaned traces, with no mute or statics yet.
        layer_velocity: of the weathered layer, m/s. By default it is that of the direct wave.
    """
    try:
        return _estimate(survey, _near_surface(survey, layer_velocity))
    except _NoStatics as reason:
        return Weathering(None, f"No weathering statics were applied: {reason}.")
