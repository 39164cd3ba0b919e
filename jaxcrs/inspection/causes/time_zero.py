"""Times that do not count from the shot: a late or an early time zero, and reduced time."""

import numpy as np

from jaxcrs.inspection.arrivals.model import ArrivalModel

# These are in periods, and allow for wavelets that begin before their time or after it.
LATE, EARLY = 2.5, 2.0
STRAIGHT = 0.5  # the first breaks lie on one line if their trend keeps this near to it, and nearer than to a hyperbola
REDUCED = (
    "Arrivals come earlier at far offsets than at near ones, so the records seem to be in reduced time, or to be "
    "overcorrected for moveout. Give them in the time after the shot."
)


def check(arrivals: ArrivalModel) -> str | None:
    """A warning if the first arrivals could not have left the source at time zero."""
    if (fit := arrivals.trend) is None or arrivals.layer:
        return None
    picks, period = arrivals.picks, arrivals.picks.recorded_period
    times = fit.values[: len(fit.knots)] + np.median(fit.delays(picks.source) + fit.delays(picks.receiver))
    slowness, start = np.polyfit(fit.knots, times, 1)
    hyperbola = np.polyval(np.polyfit(fit.knots**2, times**2, 1), fit.knots**2).clip(0) ** 0.5
    off_line, off_hyperbola = (np.abs(times - curve).max() for curve in (start + slowness * fit.knots, hyperbola))
    straight = off_line < min(STRAIGHT * period, off_hyperbola / 2)
    if not straight or times[-1] - times[0] < 3 * period or -EARLY * period < start < LATE * period:
        return None
    verdict = "Unless that is a head wave, time zero" if start > 0 else "Time zero"
    return (
        f"The first arrivals lie on one line of {1 / slowness:.3g} m/s that meets the source at {start:.2g} s. "
        f"{verdict} is not that of the shot. Correct the delay (trace byte 109), or give one in --source-table."
    )
