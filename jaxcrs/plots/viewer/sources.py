"""Where the gathers behind a section come from: a run's input, or prestack files. They are read on the first click."""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Any

from jaxcrs.core.document import Document
from jaxcrs.errors import InputError
from jaxcrs.io.reader import read
from jaxcrs.io.segy.tracefile import TraceFile
from jaxcrs.io.sources import Paths
from jaxcrs.io.tables.velocities import Record
from jaxcrs.plots.viewer.guide import PickedVelocities
from jaxcrs.plots.viewer.importing import import_jax
from jaxcrs.plots.viewer.records import understood
from jaxcrs.plots.viewer.sections import checked_index
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.binning import BinningOptions
from jaxcrs.survey.survey import Survey

if TYPE_CHECKING:  # it imports JAX, which the page does not wait for until it is clicked
    from jaxcrs.plots.viewer.analysis import Analysis

_one_at_a_time = threading.Lock()  # surveys keep what they last read, and are not made for threads


@contextmanager
def _analysing() -> Iterator[None]:
    """Work alone, and on the CPU, as the first array on a GPU would claim most of its memory."""
    import_jax()
    import jax

    with _one_at_a_time, jax.default_device("cpu"):
        yield


class Source(ABC):
    """Prestack traces, with the file that velocities picked on them are saved in.

    ``stack`` is the number of the section that they were stacked into, if they were.
    """

    def __init__(self, title: str, guide: PickedVelocities, stack: int | None = None) -> None:
        self.title, self.guide, self.stack = title, guide, stack

    def picks(self) -> Document:
        """The picks that were last saved."""
        import_jax()
        return self.guide.load()

    def headers(self, trace: int) -> list[str]:
        """The headers of one of the traces, in phrases."""
        raise InputError(f"{self.title} has no traces in a file's order.")

    @abstractmethod
    def _read(self) -> Analysis:
        """Read, precondition and bin the traces."""

    @cached_property
    def _analysis(self) -> Analysis:
        return self._read()

    def ask(self, picture: str, **where: Any) -> Document:
        """What the method of :class:`Analysis` with this name gives."""
        with _analysing():
            return getattr(self._analysis, picture)(**where)

    def save(self, functions: dict[str, list[list[float]]], version: str | None) -> Document:
        """Save picks, if they make a guide for these traces."""
        with _analysing():
            survey = self._analysis.binned.survey
            record = Record.of(survey.time.end, float(survey.offset[survey.live].max()), 0, survey.frame)
            return self.guide.save(functions, version, record)


class Stacked(Source):
    """The input of a run, which may have moved to ``inputs``."""

    def __init__(self, title: str, run: StoredRun, inputs: Paths | Survey | None, stack: int) -> None:
        super().__init__(title, PickedVelocities(run.folder / "picks.vfunc", run.time.end, run.frame.radar), stack)
        self.run, self.inputs = run, inputs

    def _read(self) -> Analysis:
        from jaxcrs.plots.viewer.analysis import Analysis

        return Analysis.of_run(self.run, self.inputs)


class Recorded(Source):
    """Prestack files, which are prepared as `spectrum` prepares them."""

    def __init__(self, title: str, files: list[TraceFile], end: float, binning: BinningOptions) -> None:
        first = files[0].path
        name = f"{first.stem}-picks.vfunc" if len(files) == 1 else "picks.vfunc"
        super().__init__(title, PickedVelocities(first.with_name(name), end, files[0].reading.radar))
        self.files, self.binning = files, binning

    @cached_property
    def _survey(self) -> Survey | InputError:
        """The survey, or why it cannot be read. Either is kept, as the whole input is read to find out."""
        try:
            return read([file.path for file in self.files], self.files[0].reading, cmp_spacing=self.binning.cmp_spacing)
        except InputError as error:
            return error

    def _traces(self) -> Survey:
        if isinstance(self._survey, InputError):
            raise InputError(str(self._survey))
        return self._survey

    def headers(self, trace: int) -> list[str]:
        with _analysing():
            return understood(survey := self._traces(), checked_index(trace, len(survey)))

    def _read(self) -> Analysis:
        from jaxcrs.plots.viewer.analysis import Analysis

        return Analysis.of_survey(self._traces(), self.binning)
