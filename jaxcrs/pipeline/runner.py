"""Making a run folder block by block, so that a killed job goes on where it stopped."""

import logging
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxcrs._version import __version__
from jaxcrs.errors import InputError
from jaxcrs.io.atomic import atomic
from jaxcrs.io.labels import BinLabels
from jaxcrs.io.options import Reading
from jaxcrs.io.reader import FileTraces
from jaxcrs.io.writer import writing
from jaxcrs.nouns.options import flag_name
from jaxcrs.pipeline.cluster import agree
from jaxcrs.pipeline.devices import Kernel, map_blocks
from jaxcrs.pipeline.folder import digest, owning, read_record, remove, write_record
from jaxcrs.pipeline.meanings import meaning
from jaxcrs.pipeline.report import REPORT, write_report
from jaxcrs.pipeline.run import FORMAT, RECORD, Run, fingerprints
from jaxcrs.pipeline.settings import SearchSettings
from jaxcrs.pipeline.tiling import Tile, Tiling
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.survey import Survey

log = logging.getLogger("jaxcrs")
BLOCKS = ".blocks"
WORK, FINISHED, REFUSED = range(3)


@dataclass(frozen=True)
class Part:
    """One pass over the data.

    Its last stage returns (*bins, samples) sections by name, which are at full ``offset``.
    """

    stages: list[Kernel]
    tiling: Tiling
    load: Callable[[Tile], Any]
    offset: float = 0.0
    suffix: str = ""


@dataclass(frozen=True)
class Job:
    """What a run is made from.

    Attributes:
        kind: "crs" or "oct".
        survey: the input, before preconditioning.
        binned: the same, preconditioned and binned.
        settings: with their defaults derived.
        parts: the passes.
        measured: what later products need to know of the data.
        notes: anything to tell besides the survey's and the binning's notes.
        review: looks at the finished sections, may write ``extra`` files, and returns warnings.
    """

    kind: str
    survey: Survey
    binned: Binned
    settings: SearchSettings
    parts: list[Part]
    measured: dict[str, Any]
    review: Callable[[Run], list[str]]
    notes: list[str] = field(default_factory=list)
    extra: tuple[str, ...] = ()

    def record(self) -> dict[str, Any]:
        """The content of run.json before any work is done."""
        grid, survey = self.binned.binning.grid, self.binned.survey
        reading = self.survey.traces.reading if isinstance(self.survey.traces, FileTraces) else Reading()
        return {
            "format": FORMAT,
            "jaxcrs": __version__,
            "kind": self.kind,
            "complete": False,
            "inputs": fingerprints(self.survey),
            "reading": reading.plain(),
            "settings": self.settings.plain(),
            "measured": {"bandwidth": self.binned.bandwidth, "stacked": survey.stacked, **self.measured},
            "grid": {
                "spacing": list(grid.spacing),
                "numbers": [[axis.start, axis.stop, axis.step] for axis in grid.numbers],
                "axes": [[axis.real, axis.imag] for axis in grid.axes],
            },
            "time": asdict(survey.time),
            "frame": asdict(survey.frame),
            "notes": [*survey.notes, *self.binned.binning.notes, *self.notes],
            "warnings": [],
            "sections": [],
            "files": [],
        }


def identity(record: Mapping[str, Any]) -> dict[str, Any]:
    """What decides a run's results, each under the name that a message gives it."""
    settings = {
        flag_name(name): value for name, value in (record.get("reading", {}) | record.get("settings", {})).items()
    }
    inputs = [entry["sha256"] for entry in record.get("inputs", [])]
    return {
        "the command": record.get("kind"),
        "the input": inputs,
        **settings,
        "the attributes restacked": record.get("measured", {}).get("restack"),
    }


def _claim(folder: Path, record: dict[str, Any], overwrite: bool) -> int:
    """Make the folder this job's, keeping what an earlier start of the same job left."""
    if (folder / RECORD).exists():
        old = read_record(folder / RECORD)
        changed = [name for name, value in identity(record).items() if digest(identity(old).get(name)) != digest(value)]
        if changed and not overwrite:
            raise InputError(
                f"{folder} holds a run that differs in {', '.join(changed[:4])}. "
                "Choose another folder, or pass --overwrite to replace it."
            )
        if (
            not changed
            and not overwrite
            and old.get("complete")
            and all((folder / name).exists() for name in old["files"])
        ):
            return FINISHED
        if changed or overwrite or old["jaxcrs"] != __version__ or old.get("complete"):
            write_record(folder / RECORD, old | {"complete": False})
            remove(folder, [BLOCKS, *old.get("files", [])])
    write_record(folder / RECORD, record)
    return WORK


def _block_path(folder: Path, part: Part, tile: Tile) -> Path:
    return folder / BLOCKS / f"{'x'.join(map(str, part.tiling.size))}{part.suffix}-at-{'-'.join(map(str, tile))}.npz"


def _compute(folder: Path, part: Part, label: str) -> None:
    """This process's share of the blocks that are not there yet."""
    share = part.tiling.tiles[jax.process_index() :: jax.process_count()]
    left = [tile for tile in share if not zipfile.is_zipfile(_block_path(folder, part, tile))]
    if len(left) < len(share):
        log.info("Going on from block %d of %d.", len(share) - len(left), len(share))
    for tile, sections in map_blocks(part.stages, part.load, left, label, done=len(share) - len(left)):
        with atomic(_block_path(folder, part, tile)) as temporary, temporary.open("wb") as file:
            np.savez(file, **sections)


def _blocks(folder: Path, part: Part) -> Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]:
    """Each block's bins and (bins, samples) sections."""
    for tile in part.tiling.tiles:
        bins, path = part.tiling.own(tile), _block_path(folder, part, tile)
        try:
            with np.load(path) as saved:
                yield bins[bins >= 0], {name + part.suffix: saved[name][bins >= 0] for name in saved}
        except (zipfile.BadZipFile, FileNotFoundError):
            path.unlink(missing_ok=True)
            raise InputError(
                f"The block {path} is missing or damaged. Run the same command again to make it anew."
            ) from None


def _assemble(folder: Path, job: Job, part: Part, names: list[str]) -> None:
    survey = job.binned.survey
    labels = BinLabels(job.binned.binning.grid, survey.frame)
    with ExitStack() as stack:
        writers = {}
        for name in names:
            what = meaning(name)
            text = (
                f"{job.kind.upper()} run. Values: "
                f"{what.title}{', in ' + what.unit if what.unit else ''}.\nSettings: see {RECORD}."
            )
            writers[name] = stack.enter_context(writing(folder / f"{name}.sgy", survey.time, survey.frame, text))
        for bins, sections in _blocks(folder, part):
            header = labels(bins, part.offset)
            for name in names:
                writers[name].write(bins, header, sections[name])


def _finish(folder: Path, job: Job, record: dict[str, Any], report: bool) -> None:
    """Turn the blocks into sections, and only then call the run complete."""
    names = [
        sorted(next(_blocks(folder, part))[1], key=lambda name: not name.startswith("stack")) for part in job.parts
    ]
    record["sections"] = [name for part in names for name in part]
    record["files"] = [*(f"{name}.sgy" for name in record["sections"]), *job.extra, *[REPORT] * report]
    write_record(folder / RECORD, record)
    for part, own in zip(job.parts, names, strict=True):
        _assemble(folder, job, part, own)
    run = Run._unfinished(folder, record)
    record["warnings"] = job.review(run)
    if report:
        text = job.survey.traces.files[0].layout.text if isinstance(job.survey.traces, FileTraces) else ""
        write_report(Run._unfinished(folder, record), job.binned, text)
    write_record(folder / RECORD, record | {"complete": True})
    remove(folder, [BLOCKS])


def _announce(job: Job, record: Mapping[str, Any]) -> None:
    survey, binning = job.binned.survey, job.binned.binning
    log.info(
        "%s live traces of %d samples at %g ms, in %s; fold up to %d.",
        f"{survey.live.sum():,}",
        survey.time.count,
        1e3 * survey.time.step,
        binning.grid.describe(),
        binning.fold.max(),
    )
    for note in record["notes"]:
        log.info("%s", note)
    shown = ("v0", "velocity", "max_angle", "midpoint_aperture", "max_offset", "frequency", "operator")
    values = {name: value for name, value in record["settings"].items() if name in shown and value is not None}
    typed = {
        name: ":".join(f"{v:g}" for v in value)
        if isinstance(value, list)
        else f"{value:g}"
        if isinstance(value, float)
        else value
        for name, value in values.items()
    }
    log.info("Using %s", " ".join(f"{flag_name(name)} {value}" for name, value in typed.items()))


def make_run(job: Job, folder: Path, *, overwrite: bool = False, quiet: bool = False) -> Run:
    """Do a job, or what is left of it. In a job of several processes, each takes its share and the first finishes.

    A ``quiet`` run is a step of another job, and has no report and no messages.
    """
    record, leader = job.record(), jax.process_index() == 0
    with ExitStack() as stack:
        state = WORK
        if leader:
            try:
                stack.enter_context(
                    owning(folder, RECORD, [Path(entry["path"]) for entry in record["inputs"] if entry["path"]])
                )
                state = _claim(folder, record, overwrite)
            except InputError:
                agree(REFUSED)
                raise
        state = agree(state)
        if state == REFUSED:
            raise InputError(f"The first process of this job could not use {folder}; see its message.")
        if state == FINISHED:
            log.info("%s is up to date.", folder)
            return Run(folder)
        if leader and not quiet:
            _announce(job, record)
        for part in job.parts:
            _compute(folder, part, f"{job.kind.upper()} stack{part.suffix.replace('-', ' ')}")
        agree(0)
        if leader:
            _finish(folder, job, record, not quiet)
        agree(0)
    run = Run(folder)
    for warning in run.warnings if leader and not quiet else ():
        log.warning("%s", warning)
    return run
