"""Estimates of the memory that a kernel needs for each bin, from which the block size is chosen."""

from jaxcrs.errors import InputError
from jaxcrs.inversion.trial_sums import CUBE_STEP
from jaxcrs.inversion.trials import MOST_TRIALS, Trials
from jaxcrs.runs.blocks.executor import executor
from jaxcrs.survey.binned import Binned

SMALLER = (
    "Use a smaller --midpoint-aperture or --max-offset, "
    "a narrower --velocity, or a smaller --cmp-spacing to lower the fold."
)
FLOAT_BYTES = 4.0  # bytes in a float32
TRACE_COPIES = 6  # empirical allowance for the copies of a bin's traces that a kernel holds at once
CUBE_FLOATS = 65  # empirical allowance: floats of the NMO cube and its temporaries, per period and trial velocity
SLOPE_FLOATS = 4  # empirical allowance: floats of search results, per period and trial slope
VOLUME_SHARE = 0.3  # a volume's block needs this share of those two, as its columns are far apart; empirical


def trace_bytes(binned: Binned) -> float:
    """The bytes that one bin's traces need, at the largest fold."""
    return FLOAT_BYTES * TRACE_COPIES * binned.binning.fold.max() * binned.survey.time.count


def search_bytes(binned: Binned, trials: Trials, advice: str = SMALLER) -> float:
    """The bytes that one bin needs in a grid search. A search with too many trials is refused."""
    if trials.count > MOST_TRIALS:
        raise InputError(
            f"The search would have {trials.count:,} trials at each node, and the limit is {MOST_TRIALS:,}. {advice}"
        )
    periods = binned.survey.time.count * binned.survey.time.step * binned.frequency
    # Whatever its size, a block holds a table of times for each trial velocity and class of offset: half as many.
    if (table := FLOAT_BYTES * trials.nip_count**2 / 2 * periods / CUBE_STEP) > (limit := executor().room.limit):
        raise InputError(
            f"The search would try {trials.nip_count:,} velocities, whose table needs about {table / 2**30:,.1f} GB of "
            f"memory, and the limit is {limit >> 30} GB. {advice}"
        )
    floats_per_period = CUBE_FLOATS * len(trials.nip) + SLOPE_FLOATS * len(trials.slope)
    share = VOLUME_SHARE if binned.binning.grid.volume else 1
    return trace_bytes(binned) + FLOAT_BYTES * periods * floats_per_period * share
