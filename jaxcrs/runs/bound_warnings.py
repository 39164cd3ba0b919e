"""Warnings that a finished run's attributes sit on the limits of the search."""

from typing import Any

import numpy as np

from jaxcrs.coherence.significance import RELIABLE
from jaxcrs.core.rounding import rounded
from jaxcrs.inspection.planning import search_space
from jaxcrs.runs.stored import StoredRun

MANY = 0.15  # warn if more than this share of the coherent energy sits on one bound
WIDER, WIDER_ANGLE, STEEPEST = 1.5, 20, 85  # the advice: a factor on velocity, more degrees, and the most degrees
FEWEST_RELIABLE = 0.1  # warn if a smaller share of the bins than this has a reliable sample
CHECK = "Check the input with `jaxcrs info` and `jaxcrs plot`."
CHECKED_BINS = 400  # bins, evenly spaced, that are checked


def bound_warnings(run: StoredRun) -> list[str]:
    """A warning for each search bound that much of the coherent energy of the first stack sits on."""
    bins = np.unique(np.linspace(0, run.grid.size - 1, CHECKED_BINS).astype(int))
    suffix, space = run.suffix, search_space(run.settings)

    def values(*names: str) -> Any:
        """The first of these sections that the run has."""
        return next((run.file(name + suffix)[bins] for name in names if name + suffix in run.names), None)

    energy = values("stack").astype(float) ** 2 * run.coherent(values("coherence"), values("fold"))
    if not energy.any():
        return [f"No reflections were found. Nothing in the stack stands above the noise. {CHECK}"]
    if np.mean((run.reliability(bins) > RELIABLE).any(1)) < FEWEST_RELIABLE:
        return [f"No reflections were found. Disjoint sets of shots agree on almost nothing in the stack. {CHECK}"]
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
    return [
        f"{share:.0%} of the coherent energy sits on the {bound} searched. If that is not noise, try {advice}."
        for on, bound, advice in bounds
        if (share := (energy * on).sum() / energy.sum()) > MANY
    ]
