"""Channels numbered from the wrong end of the spread, so that each trace has the position of its mirror image."""

import numpy as np

from jaxcrs.inspection.causes.layout import LiveTraces
from jaxcrs.inspection.causes.moveout import Moveout, measure_moveout
from jaxcrs.survey.survey import Survey

# These are empirical.
BETTER = 1.6  # the reversed order must gain this many times as much from a moveout correction as the given one,
NEEDED = 0.5  # and owe this share of its agreement to that correction,
AS_GOOD = 0.7  # and end with this share of the given order's agreement at least
SURE = 7  # standard errors by which the reversed order must stand above noise
NEAREST, LOUDER = 0.05, 4  # this share of the traces, next to the source, is this many times stronger if turned


def _mirrored(layout: LiveTraces) -> LiveTraces:
    """The layout with the receivers of each shot in the opposite order."""
    order = layout.along_spread
    shot = layout.shot[order]
    first, stop = (np.searchsorted(shot, shot, side) for side in ("left", "right"))
    receiver = np.empty_like(layout.receiver)
    receiver[order] = layout.receiver[order[first + stop - 1 - np.arange(len(order))]]
    return LiveTraces(layout.index, layout.source, receiver)


def _decay(survey: Survey, layout: LiveTraces) -> float:
    """How many times stronger the traces of the shortest offsets are than the rest."""
    rms = survey.rms[layout.index]
    return float(np.median(rms[layout.offset <= np.quantile(layout.offset, NEAREST)]) / np.median(rms))


def check(survey: Survey, layout: LiveTraces, moveout: Moveout) -> str | None:
    """A warning if moveout or amplitude makes far more sense with the channels of each shot in the opposite order."""
    other = _mirrored(layout)
    mirrored = measure_moveout(survey, other, moveout.effort)
    clear = mirrored.clear | moveout.clear
    # On a fixed spread, the CMP gathers of the wrong order are common-offset gathers. They agree well, but are flat.
    given, turned = (one.agreement[clear].sum() for one in (moveout, mirrored))
    given_gain, gain = ((one.agreement - one.spectrum[0].clip(0))[clear].sum() for one in (moveout, mirrored))
    sure = mirrored.significance.max() > SURE
    by_moveout = sure and gain >= max(BETTER * given_gain, NEEDED * turned) and turned >= AS_GOOD * given
    # Raw land records may show no hyperbola, but they are far stronger next to the source.
    by_amplitude = gain >= given_gain and _decay(survey, other) > LOUDER * max(_decay(survey, layout), 1)
    if not by_moveout and not by_amplitude:
        return None
    return (
        "The channel order seems to be reversed: arrivals fit their offsets far better if each spread is turned end "
        "for end. Give the first channel the position of the last, and so on, in the receiver coordinates; or check "
        "that the source is not at the wrong end of the spread."
        + " Records in reduced time look the same."
        * moveout.backwards
    )
