"""Reading a run folder inside jaxcrs: its sections block by block, its grid, its settings and its input."""

import math
import os
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.document import Document
from jaxcrs.errors import InputError, unknown
from jaxcrs.inspection.oct_settings import OctSettings
from jaxcrs.inspection.stack_settings import StackSettings
from jaxcrs.io.atomic import Place
from jaxcrs.io.options import Reading
from jaxcrs.io.reader import as_survey
from jaxcrs.io.segy.headers import fields_of, scale_factor
from jaxcrs.io.segy.tracefile import TraceFile
from jaxcrs.io.sources import Paths
from jaxcrs.io.stamps import sha256_of
from jaxcrs.runs.folder import RECORD
from jaxcrs.runs.record import FORMAT, UNRECORDED, fingerprints, read_record
from jaxcrs.runs.section_titles import DATUM_TILTS, DATUM_VELOCITY, DECODED, of_event, own_sections
from jaxcrs.survey.datum import Datum
from jaxcrs.survey.defects import parse_kinds
from jaxcrs.survey.frame import Frame
from jaxcrs.survey.grid import Grid
from jaxcrs.survey.survey import Survey, gathered


def _settings(kind: str, recorded: Document) -> StackSettings | OctSettings:
    """A run's settings. A record of format 1 or 2 may have dropped noisy traces, as cleaning now drops outliers."""
    values = UNRECORDED | recorded
    if values.pop("noisy_traces", None):
        values["clean"] = parse_kinds(f"{values['clean']},outliers")
    return {"crs": StackSettings, "oct": OctSettings}[kind](**values)


class StoredRun:
    """The sections in a folder, with the record that describes them. Open a finished one with :meth:`open`."""

    def __init__(self, folder: Path, record: Document) -> None:
        self.folder, self.record = folder, record
        self._files: dict[str, TraceFile] = {}
        try:
            self.kind: str = record["kind"]
            self.names: tuple[str, ...] = tuple(record["sections"])
            self.time = TimeAxis(**record["time"])
            self.frame = Frame(**record["frame"])
            self.notes: tuple[str, ...] = tuple(record["notes"])
            self.warnings: tuple[str, ...] = tuple(record["warnings"])
            self.reading = Reading(**{"header_statics": "none"} | record["reading"])
            self.settings: Any = _settings(self.kind, record["settings"])
            self.noise_level = float(record["measured"]["noise_level"])
            self.stacked = bool(record["measured"]["stacked"])
            self._numbers = tuple(range(*axis) for axis in record["grid"]["numbers"])
            self._spacing = tuple(record["grid"]["spacing"])
            self._axes = tuple(complex(*axis) for axis in record["grid"]["axes"])
            self._inputs = [(entry["path"], entry["sha256"]) for entry in record["inputs"]]
            self._own = [folder / name for name in (RECORD, *record["files"])]
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{folder / RECORD} is damaged ({error}). Restore it, or run the stack again.") from None

    @classmethod
    def open(cls, folder: Place) -> "StoredRun":
        """The finished run in a folder."""
        folder = Path(folder)
        if not (folder / RECORD).is_file():
            raise InputError(
                f"{folder} is not a run folder: it has no {RECORD}. Make one with `jaxcrs stack INPUT -o RUN`."
            )
        record = read_record(folder / RECORD)
        if record["format"] > FORMAT:
            raise InputError(
                f"{folder} has format {record['format']}, from jaxcrs {record['jaxcrs']}. Upgrade jaxcrs to open it."
            )
        if not record.get("complete"):
            raise InputError(f"The run in {folder} is not finished. Run the same command again to go on with it.")
        return cls(folder, record)

    def _scaled(self, name: str, scalar: str) -> np.ndarray:
        """A header field of the first section, with the field that is its ``scalar`` applied."""
        file = self.file(self.names[0])
        parts = np.array_split(np.arange(file.layout.traces), file.layout.traces // 2048 + 1)
        headers = (fields_of(file.headers(part)) for part in parts)
        return np.concatenate([header[name] * scale_factor(header[scalar]) for header in headers])

    @cached_property
    def datum(self) -> Datum | None:
        """What the sections' times are measured from, as their headers give it. None if elevations were not used."""
        if "datum" not in self.record:
            return None
        elevation = self._scaled("source_datum", "elevation_scalar") * self.frame.length
        return Datum(elevation.reshape(self.grid.shape), self._spacing, self.settings.replacement_velocity)

    @property
    def floating_datum(self) -> Datum | None:
        """The datum, unless it is flat."""
        return self.datum if self.datum and not self.datum.flat else None

    @cached_property
    def grid(self) -> Grid:
        """The bins, with their centres as the first section's headers give them."""
        position = self._scaled("cdp_x", "coordinate_scalar") + 1j * self._scaled("cdp_y", "coordinate_scalar")
        centres = self.frame.written().to_metres(position).reshape([len(axis) for axis in self._numbers])
        return Grid(self._spacing, centres, self._numbers, self._axes)

    @property
    def events(self) -> int:
        """How many events the run holds at each sample."""
        return max(sum(name.startswith("event-") for name in self.names), 1)

    @property
    def suffix(self) -> str:
        """The suffix of the first stack's section names: such as "-200m" in a multi-offset OCT run, else empty."""
        return self.names[0].removeprefix("stack")

    @property
    def paths(self) -> list[Path]:
        """The files that must never be written over: the run's own, and its inputs."""
        return self._own + [place for path, _ in self._inputs if path for place in self._places(path)]

    def _places(self, path: str) -> list[Path]:
        """Where an input may be: at its recorded path, or where it would be if it had moved with the run folder."""
        try:
            relative = os.path.relpath(path, self.record["folder"])
        except (KeyError, ValueError):  # an older record, or another drive
            return [Path(path)]
        return [Path(path), Path(os.path.normpath(self.folder.resolve() / relative))]

    def is_input(self, path: Path) -> bool:
        """Whether a file has the content of one of the run's inputs, whatever its name and place are now."""
        return path.is_file() and sha256_of(path) in (sha for _, sha in self._inputs)

    def file(self, name: str) -> TraceFile:
        """The file of one of the run's sections."""
        if name not in self.names:
            raise unknown(name, self.names, "section")
        if name not in self._files:
            path = self.folder / f"{name}.sgy"
            try:
                self._files[name] = self.matching(path)
            except InputError:
                raise InputError(
                    f"{path} is missing or damaged. Restore it, or run the command that made {self.folder} again."
                ) from None
        return self._files[name]

    def part(self, event: int) -> TraceFile:
        """The file of one event's part of the stack. Events count from zero."""
        return self.file(f"event-{event + 1}" if self.events > 1 else "stack")

    def matching(self, path: Path) -> TraceFile:
        """A file, checked to hold a section of this run's shape."""
        if not path.is_file():
            raise InputError(f"{path} does not exist. Check the name, or make it again.")
        try:
            file, bins = TraceFile(path), math.prod(len(axis) for axis in self._numbers)
        except InputError as error:
            # The reader's advice may name reading options, which commands that take a run do not have.
            cause = [sentence for sentence in str(error).split(". ") if " --" not in sentence]
            raise InputError(f"{'. '.join(cause).rstrip('.') or path}. Give a whole section of this run.") from None
        if (file.layout.traces, file.layout.samples) != (bins, self.time.count):
            raise InputError(
                f"{path} has {file.layout.traces:,} traces of {file.layout.samples} samples, "
                f"and the run's sections have {bins:,} of {self.time.count}. Give a section of this run."
            )
        return file

    def read_events(
        self, bins: np.ndarray, *more: str, level: bool = False, only: int | None = None
    ) -> dict[str, np.ndarray]:
        """(events, *bins, samples) arrays of the attributes, the weights and ``more`` sections, for a block of bins.

        The tilt of a floating datum comes with them, so that they decode to slopes along it, unless those are to stay
        ``level``. ``only`` is the number, from zero, of a single event to read.
        """
        events = range(self.events) if only is None else [only]

        def one(name: str, event: int) -> np.ndarray:
            return gathered(self.part(event) if name == "event" else self.file(of_event(name, event)), bins)

        names = [*(name for name in DECODED if name in self.names), *own_sections(self.names).values(), "weight", *more]
        sections = {name: np.stack([one(name, event) for event in events]) for name in names}
        if not level and (floating := self.floating_datum):
            tilts = np.moveaxis(floating.of_block(bins)[1], -1, 0)[..., None]
            datum = dict(zip(DATUM_TILTS, tilts, strict=False)) | {DATUM_VELOCITY: floating.velocity}
            sections |= {name: np.full(sections["weight"].shape, values, np.float32) for name, values in datum.items()}
        return sections

    def reliability(self, bins: np.ndarray) -> np.ndarray:
        """(*bins, samples): the stack's reliability. It is one in a run that has none: of OCT, or of release 0.2."""
        if "reliability" in self.names:
            return gathered(self.file("reliability"), bins)
        return np.ones((*bins.shape, self.time.count), np.float32)

    def coherent(self, coherence: np.ndarray, fold: np.ndarray) -> np.ndarray:
        """Which samples are clearly more coherent than what the search finds in pure noise."""
        from jaxcrs.coherence.significance import CLEAR, is_event  # reading a section does not wait for JAX

        return is_event(coherence, fold, CLEAR * self.noise_level)

    def survey(self, inputs: Paths | Survey | None) -> Survey:
        """Read the run's input, from its recorded paths or from ``inputs``, and check that it has not changed."""
        if not inputs:
            recorded = [path for path, _ in self._inputs]
            if None in recorded:
                raise InputError(f"The input of {self.folder} came from a pipe or from arrays. Give it with --input.")
            places = [[place for place in self._places(path) if place.exists()] for path in recorded]
            if [] in places:
                missing = recorded[places.index([])]
                raise InputError(f"The input of {self.folder} is no longer at {missing}. Give its place with --input.")
            inputs = [found[0] for found in places]
        survey = as_survey(inputs, self.reading, self.settings.cmp_spacing)
        found, wanted = fingerprints(survey), sorted(sha for _, sha in self._inputs)
        if sorted(entry["sha256"] for entry in found) != wanted:
            changed = [entry["path"] or "The input" for entry in found if entry["sha256"] not in wanted]
            raise InputError(
                f"{changed[0] if changed else 'The set of files'} has changed since {self.folder} was made from it. "
                "Stack it again, or give the original with --input."
            )
        return survey
