"""Surveys in which no velocity can be measured: those with one offset, and those whose gathers are flat already."""

import numpy as np

from jaxcrs.inspection.causes.layout import LiveTraces, numbered
from jaxcrs.inspection.causes.moveout import SIGNIFICANT, Moveout, read_pairs, standard_score
from jaxcrs.inspection.causes.units import fastest_wave
from jaxcrs.survey.survey import Survey

# These are empirical.
FLAT_SHARE = 0.5  # gathers are flat if distant traces agree, with no moveout, this share as well as close ones do
RESIDUAL = 0.15  # periods: the most moveout that a correction leaves on average
NEGLIGIBLE = 0.01  # periods: less moveout than this is too little to measure


def one_offset(survey: Survey, layout: LiveTraces) -> str | None:
    """The warning for a survey that has one offset, unless it is zero."""
    if survey.stacked:
        return None
    return (
        f"The traces have one offset only, of {np.median(layout.offset):.4g} m, so no velocity can be measured and "
        "the times of the stack depend on the velocity assumed. Give a known velocity as a narrow --velocity range. "
        "If there should be more offsets, check the source and receiver coordinates."
    )


def already_corrected(survey: Survey, layout: LiveTraces, moveout: Moveout) -> str | None:
    """A warning if events arrive at the same time on traces half a CMP gather apart."""
    order, start, stop = layout.gathers
    other = np.arange(len(order)) + (stop - start + 1) // 2
    pairs = read_pairs(survey, layout, order[other < stop], order[other[other < stop]], moveout.effort)
    time = survey.time
    if not moveout.clear.any() or not len(pairs.far):
        return None
    before, at, after = (pairs.votes(pairs.peak + lag) for lag in (-1, 0, 1))
    flat = (standard_score(at) > SIGNIFICANT) & (at.mean(0) > FLAT_SHARE * moveout.agreement)
    if not flat.any() or moveout.agreement[moveout.clear & ~flat].sum() > FLAT_SHARE * moveout.agreement[flat].sum():
        return None
    # Deep events are nearly flat in any data, so the shallower half decides. Their lag is that of a fitted cosine.
    shallow = np.flatnonzero(flat)[: (flat.sum() + 1) // 2]
    turn = 2 * np.pi * moveout.frequency * time.step
    periods = np.arctan2((after - before)[:, shallow].sum(), 2 * np.sin(turn) * at[:, shallow].sum()) / (2 * np.pi)
    arrival = np.maximum(time.values[pairs.peak[:, shallow]], time.step)
    least = moveout.frequency * np.median(
        np.sqrt(arrival**2 + pairs.spread[:, None] / fastest_wave(survey) ** 2) - arrival
    )
    fix = "Give gathers without NMO, or undo it with the velocities that were used."
    if least > NEGLIGIBLE and abs(periods) < min(least / 2, RESIDUAL):
        return f"The CMP gathers are already flat, so NMO has probably been applied, and no velocity will fit. {fix}"
    if abs(periods) < NEGLIGIBLE:
        return (
            "The CMP gathers are already flat, so no velocity can be measured. Either the offsets are too short for "
            f"these depths, or NMO has been applied. In that case: {fix[0].lower()}{fix[1:]}"
        )
    return None


def one_station(survey: Survey, layout: LiveTraces) -> str | None:
    """The warning for a survey whose midpoints have one trace each, as it has only one source or one receiver."""
    sources, receivers = (numbered(end, layout.tolerance).max() + 1 for end in (layout.source, layout.receiver))
    heights = np.zeros(1) if survey.elevation is None else survey.elevation[layout.index, 1]
    if np.ptp(heights) > np.abs(layout.receiver - layout.receiver[0]).max() + layout.tolerance:
        return (
            "The receivers lie above one another, as in a well. A VSP cannot be stacked by midpoint, so the result "
            "means nothing. If they were on the ground, check their coordinates and elevations."
        )
    if min(sources, receivers) > 1:
        return None
    return (
        f"The traces have one {'shot' if sources == 1 else 'receiver'} position only, so dip cannot be told from "
        "velocity. Give all the records of the line, and check their coordinates."
    )
