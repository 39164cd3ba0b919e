"""About how much memory one bin takes while a kernel works on it, in bytes."""

from jaxcrs.errors import InputError
from jaxcrs.search.trials import Trials
from jaxcrs.survey.binned import Binned

MAX_TRIALS = 1_000_000
SMALLER = (
    "Use a smaller --midpoint-aperture or --max-offset, "
    "a narrower --velocity, or a smaller --cmp-spacing to lower the fold."
)


def trace_bytes(binned: Binned) -> float:
    """For a bin's traces."""
    return 4.0 * 6 * binned.binning.fold.max() * binned.survey.time.count


def search_bytes(binned: Binned, trials: Trials, share: float = 1.0) -> float:
    """For a grid search that keeps a cube for this share of the bins. Too many trials are refused."""
    if trials.count > MAX_TRIALS:
        raise InputError(
            f"The search would have {trials.count:,} trials at each node, and the limit is {MAX_TRIALS:,}. {SMALLER}"
        )
    periods = binned.survey.time.count * binned.survey.time.step * binned.frequency
    return trace_bytes(binned) + 4.0 * periods * (share * 130 * len(trials.nip) + 4 * len(trials.slope))
