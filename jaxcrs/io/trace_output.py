"""Writing prestack traces in the order of the input survey, with its headers."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxcrs.io.disk_space import require_room, traces_bytes
from jaxcrs.io.geometry.placement import CORRECTED, is_corrected
from jaxcrs.io.segy import headers, su_output, weighting
from jaxcrs.io.segy.datum_words import AT_DATUM, DatumRecord
from jaxcrs.io.segy.file_header import Inheritance
from jaxcrs.io.segy.labels import SurveyLabels
from jaxcrs.io.segy.time_words import STATICS_SIGN, add_statics, time_unit
from jaxcrs.io.segy.writer import TraceWriter, writing
from jaxcrs.io.sources import FileTraces
from jaxcrs.survey.conditioning import Conditioning
from jaxcrs.survey.elevation import datum_elevation
from jaxcrs.survey.grid import Binning
from jaxcrs.survey.spilling import spilled
from jaxcrs.survey.survey import Survey, Traces, processing_steps

CHUNK = 2_000_000  # samples written at a time


def applied_weathering(survey: Survey) -> np.ndarray:
    """The (traces, 2) weathering statics, s, that a survey's traces have been given since they were read."""
    found = (getattr(step, "weathering", None) for step in processing_steps(survey.traces))
    return spilled(sum((statics for statics in found if statics is not None), np.zeros((len(survey), 2))))


class KeptHeaders:
    """The input's headers for a survey's traces, however these have been processed, with their statics noted.

    A survey that was made from arrays gets new headers, with the CMP numbers of ``binning`` if that is given.

    Attributes:
        su_order: the input's byte order if all of it is SU of one order, and otherwise None.
    """

    def __init__(self, survey: Survey, binning: Binning | None = None) -> None:
        *steps, source = processing_steps(survey.traces)
        self.survey, self.labels = survey, SurveyLabels(replace(survey, traces=source), binning)
        from_files = isinstance(source, FileTraces)
        self.files = source.files if from_files else []
        layouts = [file.layout for file in self.files]
        self.starts = source.starts if from_files else np.zeros(1, int)
        self.su_files = np.array([layout.order if layout.kind == "SU" else "" for layout in layouts] or [""])
        self.su_order = (str(self.su_files[0]) or None) if len(set(self.su_files)) == 1 else None
        self.datum, self.weathering = None, applied_weathering(survey)
        self.supplied = source.statics if from_files else None
        for options in (getattr(step, "options", None) for step in steps):
            if isinstance(options, Conditioning) and options.used_datum is not None and options.replacement_velocity:
                moved = (source.reading.header or ()) if from_files else ()
                level = datum_elevation(survey, options.used_datum)
                self.datum = DatumRecord(survey, level, options.replacement_velocity, moved)
                break
        already = bool(layouts) and all(AT_DATUM in layout.text for layout in layouts)
        self.at_datum = already or bool(self.datum and self.datum.possible)
        self.corrected = from_files and (source.placement.corrects or all(map(is_corrected, self.files)))

    def __call__(self, index: np.ndarray, statics: np.ndarray | None = None) -> np.ndarray:
        """These traces' (traces, 240) big-endian headers, with any further (traces, 2) ``statics`` in ms added."""
        header = self.labels(index)
        su = self.su_files[np.searchsorted(self.starts, index, "right") - 1]
        if not self.su_order:
            header[su != "", su_output.OWN_WORDS] = 0
        unit = np.ones(len(index)) if self.su_order else time_unit(header)
        if self.supplied is not None:  # the static words now say what was applied
            headers.set_fields(header, {"source_static": 0, "receiver_static": 0})
            add_statics(header, 1e3 * self.supplied[index], unit)
        if self.datum:
            self.datum.write(header, index, unit)
        add_statics(header, 1e3 * self.weathering[index] + (0 if statics is None else statics), unit)
        # The samples have their weighting factor already. A larger value is a vendor's own, and stays.
        weight = headers.fields_of(header)["weighting"].astype(int)
        return headers.set_fields(header, {"weighting": np.where(np.abs(weight) > weighting.LARGEST, weight, 0)})

    def writing(self, output: Path, description: str) -> AbstractContextManager[TraceWriter]:
        """A writer for traces with these headers."""
        description += f"\n{AT_DATUM}" * self.at_datum
        if (self.at_datum or self.weathering.any() or self.supplied is not None) and STATICS_SIGN not in description:
            description += f"\n{STATICS_SIGN}"
        description += f"\n{CORRECTED}" * self.corrected
        time, frame, inherited = self.survey.time, self.survey.frame, Inheritance.of(self.files)
        return writing(
            output,
            time,
            frame,
            description,
            ensemble=0,
            su_input=self.su_order,
            inherited=inherited,
            corrected=self.corrected,
        )


def copy_traces(
    writer: TraceWriter,
    labels: Callable[[np.ndarray], np.ndarray],
    traces: Traces,
    index: np.ndarray,
    keep: np.ndarray | None = None,
) -> None:
    """Write the traces numbered ``index`` at the same positions. Where ``keep`` is false, zeros are written."""
    for part in np.array_split(index, len(index) * writer.time.count // CHUNK + 1) if len(index) else []:
        wanted = np.ones(len(part), bool) if keep is None else keep[part]
        samples = np.zeros((len(part), writer.time.count), np.float32)
        if wanted.any():
            samples[wanted] = traces[part[wanted]]
        writer.write(part, labels(part), samples)


def write_survey(
    survey: Survey, output: Path, description: str = "Values: preconditioned traces.", binning: Binning | None = None
) -> None:
    """Write all of a survey's traces, with the input's headers. Those that are not live are written as zeros."""
    require_room(output, traces_bytes(len(survey), survey.time.count))
    labels = KeptHeaders(survey, binning)
    with labels.writing(output, description) as writer:
        copy_traces(writer, labels, survey.traces, np.arange(len(survey)), survey.live)
