"""A finished run folder."""

import hashlib
import os
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.io.headers import fields_of, scale_factor
from jaxcrs.io.options import Reading
from jaxcrs.io.reader import STANDARD_INPUT, FileTraces, Paths, read
from jaxcrs.io.tracefile import TraceFile
from jaxcrs.nouns.axes import TimeAxis
from jaxcrs.nouns.options import unknown
from jaxcrs.pipeline.folder import read_record
from jaxcrs.pipeline.meanings import meaning
from jaxcrs.pipeline.settings import OctSettings, StackSettings
from jaxcrs.survey.frame import Frame
from jaxcrs.survey.grid import Grid
from jaxcrs.survey.survey import Survey

FORMAT = 1
RECORD = "run.json"


def fingerprints(survey: Survey) -> list[dict[str, Any]]:
    """Where a survey came from, with a hash of its content. One from arrays or a pipe has no path."""
    if isinstance(survey.traces, FileTraces):
        paths = [None if file.path.name == STANDARD_INPUT else str(file.path.resolve()) for file in survey.traces.files]
        return [{"path": path, "sha256": sha} for path, sha in zip(paths, survey.traces.hashes, strict=True)]
    digest = hashlib.sha256(np.concatenate([survey.source, survey.receiver]).tobytes() + repr(survey.time).encode())
    for index in np.array_split(np.arange(len(survey)), len(survey) // 4096 + 1):
        digest.update(np.ascontiguousarray(survey.traces[index]).tobytes())
    return [{"path": None, "sha256": digest.hexdigest()}]


class Run:
    """The results in a run folder. Sections are read when they are asked for.

    Args:
        folder: as ``jaxcrs stack``, ``restack`` or ``oct`` wrote it.

    Attributes:
        folder: where it is.
        kind: "crs" or "oct".
        names: the sections that it holds.
        time: their time axis.
        notes: what was noticed on reading and binning.
        warnings: what may make the result poor.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        if not (self.folder / RECORD).is_file():
            raise InputError(
                f"{self.folder} is not a run folder: it has no {RECORD}. Make one with `jaxcrs stack INPUT -o RUN`."
            )
        record = read_record(self.folder / RECORD)
        if record["format"] > FORMAT:
            raise InputError(
                f"{self.folder} has format {record['format']}, "
                f"from jaxcrs {record['jaxcrs']}. Upgrade jaxcrs to open it."
            )
        if not record.get("complete"):
            raise InputError(f"The run in {self.folder} is not finished. Run the same command again to go on with it.")
        self._adopt(record)

    @classmethod
    def _unfinished(cls, folder: Path, record: dict[str, Any]) -> "Run":
        """A run whose sections are written, for its own review and report."""
        run = cls.__new__(cls)
        run.folder = folder
        run._adopt(record)
        return run

    def _adopt(self, record: dict[str, Any]) -> None:
        self._record = record
        try:
            self.kind: str = record["kind"]
            self.names: tuple[str, ...] = tuple(record["sections"])
            self.time = TimeAxis(**record["time"])
            self.notes: tuple[str, ...] = tuple(record["notes"])
            self.warnings: tuple[str, ...] = tuple(record["warnings"])
            self._frame = Frame(**record["frame"])
            self._measured = record["measured"]
            self._settings: Any = (OctSettings if self.kind == "oct" else StackSettings)(**record["settings"])
            self._numbers = tuple(range(*axis) for axis in record["grid"]["numbers"])
        except (KeyError, TypeError) as error:
            raise InputError(
                f"{self.folder / RECORD} is damaged ({error}). Restore it, or run the stack again."
            ) from None
        self._files: dict[str, TraceFile] = {}

    def __repr__(self) -> str:
        return f"Run({str(self.folder)!r})"

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting used, derived ones included, as :mod:`jaxcrs.commands` takes them."""
        return dict(self._record["settings"])

    @property
    def centres(self) -> np.ndarray:
        """(*bins,): the position of each bin's centre, easting + i northing, m."""
        return self._grid.centres

    def section(self, name: str = "stack") -> np.ndarray:
        """A whole section, (*bins, samples), in the units of its file."""
        return self._file(name)[np.arange(self._grid.size)].reshape(*self._grid.shape, -1)

    def to_xarray(self) -> Any:
        """All sections as an ``xarray.Dataset``. It needs the ``xarray`` extra."""
        try:
            import xarray
        except ImportError:
            raise InputError("Run.to_xarray needs xarray. Install it, or jaxcrs with its 'xarray' extra.") from None
        axes = ("inline", "crossline") if self._grid.volume else ("cdp",)
        place = self._frame.from_metres(self.centres)
        coordinates: dict[str, Any] = {
            axis: np.array(numbers) for axis, numbers in zip(axes, self._numbers, strict=True)
        }
        coordinates |= {"time": ("time", self.time.values, {"units": "s"})}
        coordinates |= {
            name: (axes, part, {"units": self._frame.units}) for name, part in (("x", place.real), ("y", place.imag))
        }
        labels = {name: {"long_name": meaning(name).title, "units": meaning(name).unit} for name in self.names}
        return xarray.Dataset(
            {name: ((*axes, "time"), self.section(name), labels[name]) for name in self.names}, coordinates
        )

    def _file(self, name: str) -> TraceFile:
        if name not in self.names:
            raise unknown(name, self.names, "section")
        if name not in self._files:
            self._files[name] = self._matching(self.folder / f"{name}.sgy")
        return self._files[name]

    def _matching(self, path: Path) -> TraceFile:
        """A file, checked to hold a section of this run's shape."""
        if not path.is_file():
            raise InputError(f"{path} does not exist. Check the name, or make it again.")
        file = TraceFile(path)
        bins = int(np.prod([len(axis) for axis in self._numbers]))
        if (file.layout.traces, file.layout.samples) != (bins, self.time.count):
            raise InputError(
                f"{path} has {file.layout.traces:,} traces of {file.layout.samples} samples, "
                "and the run's sections have "
                f"{bins:,} of {self.time.count}. Give a section of this run."
            )
        return file

    @cached_property
    def _grid(self) -> Grid:
        file, saved = self._file(self.names[0]), self._record["grid"]
        parts = np.array_split(np.arange(file.layout.traces), file.layout.traces // 2048 + 1)
        fields = fields_of(np.concatenate([file.headers(part) for part in parts]))
        written = replace(self._frame, units="arcsec") if self._frame.units == "degrees" else self._frame
        centres = written.to_metres(
            (fields["cdp_x"] + 1j * fields["cdp_y"]) * scale_factor(fields["coordinate_scalar"])
        )
        shape = tuple(len(axis) for axis in self._numbers)
        return Grid(
            tuple(saved["spacing"]),
            centres.reshape(shape),
            self._numbers,
            tuple(complex(*axis) for axis in saved["axes"]),
        )

    def _coherent(self, coherence: np.ndarray, fold: np.ndarray) -> np.ndarray:
        """Which samples stand clear of what the search finds in noise."""
        return (coherence * fold > 1.3 * self._measured["noise_level"]) | ((coherence > 0.8) & (fold > 4))

    def _paths(self) -> Iterable[Path]:
        """The files that must never be written over: the run's own, and its inputs."""
        yield from (self.folder / name for name in (RECORD, *self._record["files"]))
        yield from (Path(entry["path"]) for entry in self._record["inputs"] if entry["path"])

    def _survey(self, inputs: Paths | Survey | None) -> Survey:
        """The run's input, from where it was or from ``inputs``, checked to be the same."""
        known = self._record["inputs"]
        elsewhere = "Give its place with --input."
        if not inputs:
            inputs = [entry["path"] for entry in known]
            if None in inputs:
                raise InputError(f"The input of {self.folder} came from a pipe or from arrays. {elsewhere}")
            if missing := [path for path in inputs if not Path(path).exists()]:
                raise InputError(f"The input of {self.folder} is no longer at {missing[0]}. {elsewhere}")
        survey = (
            inputs
            if isinstance(inputs, Survey)
            else read(inputs, Reading(**self._record["reading"]), cmp_spacing=self._settings.cmp_spacing)
        )
        found = fingerprints(survey)
        wanted = sorted(entry["sha256"] for entry in known)
        if sorted(entry["sha256"] for entry in found) != wanted:
            changed = next(
                (entry["path"] or "The input" for entry in found if entry["sha256"] not in wanted), "The set of files"
            )
            raise InputError(
                f"{changed} has changed since {self.folder} was made from it. "
                "Stack it again, or give the original with --input."
            )
        return survey
