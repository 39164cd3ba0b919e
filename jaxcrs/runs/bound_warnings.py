"""Warnings that a finished run's attributes sit on the limits of the search."""

from typing import Any

import numpy as np

from jaxcrs.coherence.significance import RELIABLE
from jaxcrs.core.rounding import rounded
from jaxcrs.inspection.measuring.look import Look
from jaxcrs.inspection.measuring.sample import Sample
from jaxcrs.inspection.planning import search_space
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.binned import Binned

MANY = 0.15  # warn if more than this share of the coherent energy sits on one bound
WIDER, WIDER_ANGLE, STEEPEST = 1.5, 20, 85  # the advice: a factor on velocity, more degrees, and the most degrees
FEWEST_RELIABLE = 0.1  # warn if a smaller share of the bins than this has a reliable sample
CHECK = "Check the input with `jaxcrs info` and `jaxcrs plot`."
NOT_SEEN = f"No reflections are seen beyond it, so that is noise, or the geometry or the times are wrong. {CHECK}"
NEAR = 0.03  # a pick of the scan this near to a bound may lie beyond it
CHECKED_BINS = 400  # bins, evenly spaced, that are checked


def bound_warnings(run: StoredRun, binned: Binned) -> list[str]:
    """A warning if a run has no reflections, or for each bound of the search that much of its coherent energy sits on.

    A mistake in the input explains attributes that sit on a bound, so then only the first is given.
    """
    bins = run.grid.some_bins(CHECKED_BINS)
    suffix, space = run.suffix, search_space(run.settings)

    def values(*names: str) -> Any:
        """The first of these sections that the run has."""
        return next((run.file(name + suffix)[bins] for name in names if name + suffix in run.names), None)

    energy = values("stack").astype(float) ** 2 * run.coherent(values("coherence"), values("fold"))
    if not energy.any():
        return [f"No reflections were found. Nothing in the stack stands above the noise. {CHECK}"]
    if np.mean((run.reliability(bins) > RELIABLE).any(1)) < FEWEST_RELIABLE:
        return [f"No reflections were found. Disjoint sets of shots agree on almost nothing in the stack. {CHECK}"]
    if binned.survey.warnings:
        return []
    # An attribute counts as on its bound within 1% for the angle, and within 2% for the velocity.
    settings = run.settings
    steepest = space.max_slope if run.kind == "oct" else settings.max_angle
    angle = f"--max-angle {min(settings.max_angle + WIDER_ANGLE, STEEPEST):g}"
    on_angle = np.abs(values("slope", "angle", "dip")) > 0.99 * steepest
    bounds = [(on_angle, "largest angle", angle)] if settings.max_angle < STEEPEST else []
    if (velocity := values("vnmo", "velocity", "v_slow")) is not None:
        slowest, fastest = settings.velocity_limits()
        slower = f"--velocity {rounded(slowest.smallest / WIDER):g}:{fastest.largest:g}"
        faster = f"--velocity {slowest.smallest:g}:{rounded(fastest.largest * WIDER):g}"
        if settings.velocity_guide:
            slower = faster = f"--velocity-tolerance {min(2 * settings.velocity_tolerance, 0.9):g}"
        bounds.append((velocity < 1.02 * slowest(run.time.values), "least velocity", slower))
        on_fastest = np.abs(values("vnmo", "velocity", "v_fast") / fastest(run.time.values) - 1) < 0.02
        bounds.append((on_fastest, "greatest velocity", faster))
    reached = [(share, *rest) for on, *rest in bounds if (share := (energy * on).sum() / energy.sum()) > MANY]
    beyond = _seen_beyond(binned, settings) if reached else {}
    return [
        f"{share:.0%} of the coherent energy sits on the {bound} searched. "
        + (f"Reflections are seen beyond it, so try {advice}." if beyond.get(bound, True) else NOT_SEEN)
        for share, bound, advice in reached
    ]


def _seen_beyond(binned: Binned, settings: Any) -> dict[str, bool]:
    """For each bound that a wide scan can judge, whether much of what it finds lies beyond."""
    if binned.survey.stacked or len((sample := Sample.of(binned.binning)).offsets) < 3:
        return {}
    picks, (slowest, fastest) = Look.of(sample, binned.survey).picks, settings.velocity_limits()
    outside = {
        "least velocity": picks.velocity < (1 + NEAR) * slowest(picks.time),
        "greatest velocity": picks.velocity > (1 - NEAR) * fastest(picks.time),
        "largest angle": np.abs(picks.slope) > (1 - NEAR) * search_space(settings).max_slope,
    }
    return {bound: picks.weight[which].sum() > MANY / 2 * picks.weight.sum() for bound, which in outside.items()}
