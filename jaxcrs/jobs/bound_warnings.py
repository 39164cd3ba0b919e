"""Warnings that a finished run's attributes sit on the limits of the search."""

from typing import Any

import numpy as np

from jaxcrs.core.axes import Profile
from jaxcrs.jobs.planning import search_space
from jaxcrs.jobs.runs.stored import StoredRun

MANY = 0.15  # warn if more than this share of the coherent energy sits on one bound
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
        return ["Nothing in the stack stands above the noise. Check the geometry with `jaxcrs info`, and --velocity."]
    # An attribute counts as on its bound within 1% for the angle, and within 2% for the velocity.
    steepest = space.max_slope if run.kind == "oct" else run.settings.max_angle
    bounds = [(np.abs(values("slope", "angle", "dip")) > 0.99 * steepest, "largest angle", "--max-angle")]
    if (velocity := values("vnmo", "velocity", "v_slow")) is not None:
        slowest, fastest = (Profile.of(limit)(run.time.values) for limit in (space.slowest, space.fastest))
        flag = "--velocity-tolerance" if run.settings.velocity_guide else "--velocity"
        bounds.append((velocity < 1.02 * slowest, "least velocity", flag))
        bounds.append((np.abs(velocity / fastest - 1) < 0.02, "greatest velocity", flag))
    return [
        f"{share:.0%} of the coherent energy sits on the {bound} searched. If that is not noise, widen {flag}."
        for on, bound, flag in bounds
        if (share := (energy * on).sum() / energy.sum()) > MANY
    ]
