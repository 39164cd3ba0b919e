"""The description of a job that writes a run folder: its input, its settings and its passes over the data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from jaxcrs.core.document import Document
from jaxcrs.core.shapes import RealTree
from jaxcrs.inspection.measuring.scan import Scan
from jaxcrs.inspection.settings import SearchSettings
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.datum import Datum
from jaxcrs.survey.survey import Survey
from jaxcrs.survey.tiling import Load, Tiling, Work


@dataclass(frozen=True)
class Part:
    """One pass over the data, block by block.

    Attributes:
        work: from a block's input to its result.
        tiling: the blocks.
        load: reads a block's input.
        offset: the full offset of the sections, m. In a volume it may be a vector: easting + i northing.
        suffix: added to the sections' names, such as "-200m".
        named: from that result to (*bins, samples) sections by name; by default it is those already.
    """

    work: Work
    tiling: Tiling
    load: Load
    offset: complex = 0.0
    suffix: str = ""
    named: Callable[[RealTree], dict[str, np.ndarray]] = dict


@dataclass(frozen=True)
class Move:
    """A last pass, which brings a job's sections to another ``datum``. ``plan`` makes it from those sections."""

    datum: Datum
    plan: Callable[[StoredRun], Part]


@dataclass(frozen=True)
class Job:
    """The work of one run.

    Attributes:
        kind: "crs" or "oct".
        survey: the input, before preconditioning.
        binned: the same, preconditioned and binned.
        settings: the settings, with defaults filled in from the data.
        parts: the passes over the data.
        measured: values that later commands need, such as the noise level.
        notes: messages for the user, besides the survey's and the binning's notes.
        exports: text files by name, each made from the finished sections.
        move: if the parts are not made at the run's datum, how their sections are brought to it.
        scan: the velocity scan from which the settings were measured, if one was needed.
        typed: the settings as the user gave them, if the job is not one that follows another.
    """

    kind: str
    survey: Survey
    binned: Binned
    settings: SearchSettings
    parts: list[Part]
    measured: Document
    notes: list[str] = field(default_factory=list)
    exports: Mapping[str, Callable[[StoredRun], str]] = field(default_factory=dict)
    move: Move | None = None
    scan: Scan | None = None
    typed: SearchSettings | None = None

    @property
    def datum(self) -> Datum | None:
        """The datum of the finished sections."""
        return self.move.datum if self.move else self.binned.datum
