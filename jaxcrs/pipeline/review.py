"""Looking over a finished run: warnings, and the velocities worth exporting."""

import numpy as np

from jaxcrs.io.atomic import write_text
from jaxcrs.io.tables import format_vfunc
from jaxcrs.nouns.axes import Profile
from jaxcrs.pipeline.plan import search_space
from jaxcrs.pipeline.run import Run

VFUNC = "vnmo.vfunc"
VFUNC_STEP = 20  # CMPs between exported functions
MANY = 0.15  # of the coherent energy


def coherent(run: Run, bins: np.ndarray, suffix: str = "") -> np.ndarray:
    """Which samples of these bins stand clear of what the search finds in noise."""
    return run._coherent(run._file("coherence" + suffix)[bins], run._file("fold" + suffix)[bins])


def bound_warnings(run: Run, suffix: str = "") -> list[str]:
    """A warning for each search bound that much of the coherent energy sits on."""
    bins = np.unique(np.linspace(0, run._grid.size - 1, 400).astype(int))
    amplitude = run._file("stack" + suffix)[bins].astype(float)
    energy = amplitude**2 * coherent(run, bins, suffix)
    space = search_space(run._settings)
    if not energy.any():
        return ["Nothing in the stack stands above the noise. Check the geometry with `jaxcrs info`, and --velocity."]

    def values(*names: str) -> np.ndarray | None:
        return next((run._file(name + suffix)[bins] for name in names if name + suffix in run.names), None)

    slowest, fastest = (Profile.of(limit)(run.time.values) for limit in (space.slowest, space.fastest))
    slope = values("slope")
    angle = values("angle", "dip")
    widen = "--velocity-tolerance" if run._settings.velocity_guide else "--velocity"
    tests = [
        (
            np.abs(slope) > 0.99 * space.max_slope
            if slope is not None
            else np.abs(np.asarray(angle)) > 0.99 * run._settings.max_angle,
            "largest angle",
            "--max-angle",
        )
    ]
    if (slow := values("vnmo", "velocity", "v_slow")) is not None:
        tests += [
            (slow < 1.02 * slowest, "least velocity", widen),
            (np.abs(slow / fastest - 1) < 0.02, "greatest velocity", widen),
        ]
    shares = [((energy * on).sum() / energy.sum(), bound, flag) for on, bound, flag in tests]
    return [
        f"{share:.0%} of the coherent energy sits on the {bound} searched. If that is not noise, widen {flag}."
        for share, bound, flag in shares
        if share > MANY
    ]


def export_velocities(run: Run) -> None:
    """Write the NMO velocity at the peak of each coherent event, at every few CMPs, as VFUNC."""
    (numbers,) = run._grid.numbers
    reach = max(round(1.5 / run._settings.frequency / run.time.step), 1)
    bins = np.arange(min(VFUNC_STEP, len(numbers)) // 2, len(numbers), VFUNC_STEP)
    strength = np.abs(run._file("stack")[bins]) * run._file("coherence")[bins] * coherent(run, bins)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(strength, [(0, 0), (reach, reach)]), 2 * reach + 1, 1).max(
        -1
    )
    peaks = (strength == around) & (strength > 1e-3 * strength.max(1, keepdims=True))
    rows = zip(bins, peaks, run._file("vnmo")[bins], strict=True)
    functions = {numbers[bin]: (run.time.values[peak], velocity[peak]) for bin, peak, velocity in rows}
    write_text(run.folder / VFUNC, format_vfunc(functions, "NMO velocity of coherent events"))
