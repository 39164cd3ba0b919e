"""The record of a run, run.json: its inputs, settings, grid and list of sections."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxcrs._version import __version__
from jaxcrs.core.document import Document
from jaxcrs.core.options import Options, flag_name
from jaxcrs.errors import InputError
from jaxcrs.io.atomic import write_text
from jaxcrs.io.options import Reading
from jaxcrs.io.sources import STANDARD_INPUT, FileTraces
from jaxcrs.survey.survey import Survey

if TYPE_CHECKING:  # it would import JAX
    from jaxcrs.survey.binned import Binned

FORMAT = 2  # the version of the run folder's format
# The settings with which a run was made if its record does not name them.
UNRECORDED = {"clean": "none", "cone_mute": "none", "whiten": "none", "head_waves": "none", "time": "all"}


def digest(value: object) -> str:
    """A short fingerprint of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def read_record(path: Path) -> Document:
    """A JSON file that jaxcrs wrote."""
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
    except ValueError:
        record = None
    if not isinstance(record, dict) or "jaxcrs" not in record or not isinstance(record.get("format"), int):
        raise InputError(f"{path} is damaged, or was not written by jaxcrs. Restore it, or use a new folder.")
    return record


def write_record(path: Path, record: Document) -> None:
    """Write a JSON file atomically, with one line for each item of its top-level lists and tables."""

    def part(value: object) -> str:
        if isinstance(value, dict) and value:
            return "{\n" + ",\n".join(f"    {json.dumps(k)}: {json.dumps(v)}" for k, v in value.items()) + "\n  }"
        if isinstance(value, list | tuple) and value:
            return "[\n" + ",\n".join(f"    {json.dumps(item)}" for item in value) + "\n  ]"
        return json.dumps(value)

    rows = ",\n".join(f"  {json.dumps(key)}: {part(value)}" for key, value in record.items())
    write_text(path, f"{{\n{rows}\n}}\n")


def fingerprints(survey: Survey) -> list[Document]:
    """The path and SHA-256 hash of each input of a survey. The path is None for arrays or a pipe.

    Files that give the geometry come last, each with the name of the setting that gave it.
    """
    if isinstance(survey.traces, FileTraces):
        paths = [None if file.path.name == STANDARD_INPUT else str(file.path.resolve()) for file in survey.traces.files]
        return [{"path": path, "sha256": sha} for path, sha in zip(paths, survey.traces.hashes, strict=True)] + [
            {"path": str(path.resolve()), "sha256": sha, "setting": name} for name, path, sha in survey.traces.tables
        ]
    content = hashlib.sha256(np.concatenate([survey.source, survey.receiver]).tobytes() + repr(survey.time).encode())
    for index in np.array_split(np.arange(len(survey)), len(survey) // 4096 + 1):
        content.update(np.ascontiguousarray(survey.traces[index]).tobytes())
    return [{"path": None, "sha256": content.hexdigest()}]


def new_record(
    kind: str, survey: Survey, binned: "Binned", settings: Options, measured: Document, notes: Iterable[str]
) -> Document:
    """The record of a run before any work is done. ``binned`` is ``survey``, preconditioned and binned."""
    grid, conditioned = binned.binning.grid, binned.survey
    reading = survey.traces.reading if isinstance(survey.traces, FileTraces) else Reading()
    return {
        "format": FORMAT,
        "jaxcrs": __version__,
        "kind": kind,
        "complete": False,
        "inputs": fingerprints(survey),
        "reading": reading.plain(),
        "settings": settings.plain(),
        "measured": {"bandwidth": binned.bandwidth, "stacked": survey.stacked, **measured},
        "grid": {
            "spacing": list(grid.spacing),
            "numbers": [[axis.start, axis.stop, axis.step] for axis in grid.numbers],
            "axes": [[axis.real, axis.imag] for axis in grid.axes],
        },
        "time": asdict(conditioned.time),
        "frame": asdict(conditioned.frame),
        "notes": [*conditioned.notes, *binned.binning.notes, *notes],
        "warnings": [],
        "sections": [],
        "files": [],
    }


def identity(record: Document) -> Document:
    """Everything that determines a run's results, keyed by the names that error messages use."""
    settings = record.get("reading", {}) | UNRECORDED | record.get("settings", {})
    hashes: dict[str | None, list[str]] = {None: []}
    for entry in record.get("inputs", []):
        hashes.setdefault(entry.get("setting"), []).append(entry["sha256"])
    # A table counts by its content, wherever it lies.
    settings |= {name: found for name, found in hashes.items() if name}
    return {
        "the command": record.get("kind"),
        "the input": hashes[None],
        **{flag_name(name): value for name, value in settings.items()},
        "the attributes restacked": record.get("measured", {}).get("restack"),
    }
