"""Several components at each receiver, with no trace codes to tell them apart."""

import numpy as np

from jaxcrs.inspection.causes.layout import LiveTraces, numbered
from jaxcrs.inspection.cleaning.neighbours import correlation, some
from jaxcrs.survey.survey import Survey

MOST_COMPONENTS = 9  # three geophones, for each of three directions of the source
COMPARED = 128  # receivers whose traces are compared
# These are empirical.
MOST = 0.8  # the share of the receivers that must have the same number of traces
UNEQUAL = 1.5  # components typically differ in RMS by more than this factor, and repeated shots by less
UNLIKE = 0.4  # components correlate less than this share as well as neighbouring traces of one component do
ALIKE = 0.08  # neighbouring traces that correlate less than this are too noisy to compare with


def _differ(survey: Survey, layout: LiveTraces, places: np.ndarray) -> bool:
    """Whether the columns of (receivers, repeats) places in ``layout`` differ more than repeated shots would."""
    level = np.log(survey.rms[layout.index[places]])
    if np.ptp(np.median(level - level[:, :1], 0)) > np.log(UNEQUAL):
        return True
    # In order of offset and then of shot, the next row is the nearest trace of the same offset.
    first = places[:, 0]
    index = layout.index[places[np.lexsort((layout.shot[first], np.rint(layout.offset[first] / layout.interval)))]]
    rows = some(np.arange(len(index) - 1), COMPARED)
    own = survey.traces[index[rows, 0]]
    beside = abs(correlation(own, survey.traces[index[rows + 1, 0]]).mean())
    repeats = min(np.abs(correlation(own, survey.traces[other])).mean() for other in index[rows, 1:].T)
    return bool(beside > ALIKE and repeats < UNLIKE * beside)


def check(survey: Survey, layout: LiveTraces) -> str | None:
    """A warning if each shot has several traces at each receiver, and they are not repeats of the shot."""
    receiver = numbered(layout.receiver, layout.tolerance)
    _, pair, copies = np.unique(layout.shot * (receiver.max() + 1) + receiver, return_inverse=True, return_counts=True)
    usual = int(np.median(copies))
    if not 1 < usual <= MOST_COMPONENTS or np.mean(copies == usual) < MOST or len(copies) < 2:
        return None
    order = np.argsort(pair, kind="stable")
    places = order[copies[pair[order]] == usual].reshape(-1, usual)
    # A repeated shot is a record of its own. In a file in shot order, it does not alternate with the first.
    in_shot_order = np.mean(np.diff(layout.shot[np.sort(places[:, 0])]) == 0) > MOST
    alternating = in_shot_order and np.mean(np.diff(places) == 1) > MOST
    if not alternating and not _differ(survey, layout, places):
        return None
    return (
        f"Each shot has {usual} traces at each receiver, which look like several components and would be stacked "
        "together. Keep one component: with --trace-code if their trace identification codes differ, or else in a "
        "file of its own."
    )
