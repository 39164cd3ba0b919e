"""Looking for each known cause of a bad stack, in the geometry and in a sample of the traces."""

from jaxcrs.inspection.arrivals.model import ArrivalModel
from jaxcrs.inspection.causes import channel_order, components, no_moveout, odd_shots, separate_lines, time_zero, units
from jaxcrs.inspection.causes.layout import LiveTraces
from jaxcrs.inspection.causes.moveout import measure_moveout
from jaxcrs.survey.survey import Survey

FEWEST_TRACES, FEWEST_SAMPLES = 12, 32  # a smaller survey gives too little evidence
IN_NOISE = 6  # times as many pairs of traces are read if the first show no event


def diagnose(survey: Survey, arrivals: ArrivalModel, dimensions: int | None = None) -> tuple[str, ...]:
    """Warnings that name what is wrong with a cleaned, unconditioned survey, and how to put it right.

    Raises:
        InputError: if the survey holds several lines, which binning would merge into one, unless the user gave the
            ``dimensions`` in which to bin it.
    """
    if survey.live.sum() < FEWEST_TRACES or survey.time.count < FEWEST_SAMPLES:
        return ()
    layout = LiveTraces.of(survey)
    if dimensions is None:
        separate_lines.refuse(survey, layout)
    warnings = [components.check(survey, layout)]
    if layout.has_one_offset:
        warnings += [no_moveout.one_offset(survey, layout), units.radar_profile(survey, layout)]
    else:
        moveout = measure_moveout(survey, layout)
        if not moveout.clear.any():
            moveout = measure_moveout(survey, layout, IN_NOISE)
        # Each of these would make the measurement of the next meaningless, so only the first that applies is given.
        warnings.append(
            no_moveout.one_station(survey, layout)
            or channel_order.check(survey, layout, moveout)
            or (time_zero.REDUCED if moveout.backwards else None)
            or no_moveout.already_corrected(survey, layout, moveout)
            or units.check(survey, moveout)
            or time_zero.check(arrivals)
            or odd_shots.check(survey, layout, arrivals)
        )
    return tuple(warning for warning in warnings if warning)
