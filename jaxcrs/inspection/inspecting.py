"""Looking a survey over before a search: cleaning it, binning it and measuring its settings. It needs no JAX."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic

from jaxcrs.core.axes import TimeAxis
from jaxcrs.errors import InputError
from jaxcrs.inspection.causes.diagnosis import diagnose
from jaxcrs.inspection.cleaning.cleaner import clean
from jaxcrs.inspection.datum_choice import measure_on_datum
from jaxcrs.inspection.measured_settings import AnySettings
from jaxcrs.inspection.measuring.corridor import LocalSlowest
from jaxcrs.inspection.measuring.scan import Scan
from jaxcrs.inspection.weathering_choice import choose_weathering
from jaxcrs.io.options import Reading
from jaxcrs.io.reader import as_survey
from jaxcrs.io.sources import Paths, as_list
from jaxcrs.io.tables.velocities.guide import with_guide
from jaxcrs.runs.forking import can_fork, forked
from jaxcrs.survey.binning import bin_survey
from jaxcrs.survey.grid import Binning
from jaxcrs.survey.survey import Survey

# Bytes of input that are inspected in a forked process. A larger survey's arrays are kept on disk, and are not copied.
LARGEST_FORKED = 400 << 20


@dataclass(frozen=True, eq=False)
class Inspection(Generic[AnySettings]):
    """What :func:`inspect` found.

    Attributes:
        recorded: the survey as it was read.
        typed: the settings as they were given.
        cleaned: the survey without its defects, with notes of what was decided. It is not yet preconditioned.
        binning: its bins.
        settings: with all but the apertures and the frequency filled in.
        scan: the velocity scan, if one was needed.
        local_slowest: the corridor's lower edge, if it varies along the line.
    """

    recorded: Survey
    typed: AnySettings
    cleaned: Survey
    binning: Binning
    settings: AnySettings
    scan: Scan | None
    local_slowest: LocalSlowest | None


def require_samples(time: TimeAxis) -> None:
    """Refuse traces that are too short to search."""
    if time.count < 8 or time.end <= 0:
        raise InputError(f"The traces have {time.count} samples and end at {time.end:g} s, too little to search.")


def inspect(recorded: Survey, typed: AnySettings) -> Inspection[AnySettings]:
    """Inspect a survey. Cleaning comes first, so that a few bad traces do not make the rest count as raw records."""
    survey, settings = with_guide(recorded, replace(typed, clean=typed.clean or "all"))
    survey = clean(survey, settings.clean)
    survey = replace(survey, warnings=diagnose(survey, settings.dimensions))
    require_samples(survey.time)
    binning = bin_survey(survey, settings)
    survey, settings = choose_weathering(survey, settings)
    found = measure_on_datum(survey, binning, settings)
    cleaned = replace(survey, notes=(*survey.notes, *found.notes))
    return Inspection(recorded, typed, cleaned, binning, found.settings, found.scan, found.local_slowest)


def _are_small_files(inputs: Paths | Survey) -> bool:
    names = [] if isinstance(inputs, Survey) else as_list(inputs)
    regular = bool(names) and all(name != "-" and os.path.isfile(name) for name in names)
    return regular and sum(map(os.path.getsize, names)) <= LARGEST_FORKED


def read_and_inspect(
    inputs: Paths | Survey, reading: Reading, typed: AnySettings, get_ready: Callable[[], Any]
) -> Inspection[AnySettings]:
    """Read and inspect the input, and call ``get_ready``, which imports JAX. Where they can, the two overlap."""
    inputs = inputs if isinstance(inputs, Survey) else as_list(inputs)
    if can_fork() and _are_small_files(inputs):
        return forked(lambda: inspect(as_survey(inputs, reading, typed.cmp_spacing), typed), get_ready)
    survey = as_survey(inputs, reading, typed.cmp_spacing)
    get_ready()
    return inspect(survey, typed)
