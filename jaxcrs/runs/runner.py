"""Running a job block by block into a run folder, so that an interrupted job can resume."""

import logging
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from jaxcrs._version import __version__
from jaxcrs.core.document import Document
from jaxcrs.errors import InputError
from jaxcrs.io.atomic import check_replaceable, why_kept, write_text
from jaxcrs.io.sources import input_paths
from jaxcrs.runs.assembly import Assembly
from jaxcrs.runs.blocks.devices import Pass
from jaxcrs.runs.blocks.executor import computed
from jaxcrs.runs.bound_warnings import bound_warnings
from jaxcrs.runs.folder import BLOCKS, RECORD, REPORT, adopt, entries, owning, remove_blocks
from jaxcrs.runs.job import Job, Part
from jaxcrs.runs.provenance import run_mark
from jaxcrs.runs.record import digest, identity, new_record, read_record, write_record
from jaxcrs.runs.stored import StoredRun
from jaxcrs.runs.upkeep import clear_run, is_whole_run

log = logging.getLogger("jaxcrs")
UNMOVED = "unmoved"  # among the blocks, the folder of the sections that a last pass moves to the datum
# The settings that are printed when a run starts.
ANNOUNCED = (
    "--v0",
    "--replacement-velocity",
    "--velocity",
    "--corridor",
    "--max-angle",
    "--midpoint-aperture",
    "--max-offset",
    "--adapt",
    "--frequency",
    "--operator",
)


def _claim(folder: Path, job: Job, record: Document, overwrite: bool, inputs: Sequence[Path]) -> bool:
    """Write this job's record in the folder, keeping any blocks from an earlier start. False if the run is finished."""
    if (folder / RECORD).exists():
        old = read_record(folder / RECORD)
        before, now = identity(old), identity(record)
        changed = [name for name in now | before if digest(before.get(name)) != digest(now.get(name))]
        if changed and not overwrite:
            raise InputError(
                f"{folder} holds a run that differs in {', '.join(changed[:4])}. "
                "Choose another folder, or pass --overwrite to replace it."
            )
        if not overwrite and is_whole_run(folder):
            remove_blocks(folder)  # a kill may have come just after the run was marked complete
            return False
        files = old.get("files", [])
        adopt(folder / RECORD, files)
        check_replaceable(entries(folder, [name for name in files if name not in job.exports]), inputs)
        if changed or old.get("complete") or old["jaxcrs"] != __version__:
            if not overwrite and old.get("complete"):
                log.info("Files of %s are missing or damaged, so it is made again.", folder)
            clear_run(folder, old, inputs)
        else:
            record["files"] = files  # a kill may have left some of them
    write_record(folder / RECORD, record)
    return True


def _compute(folder: Path, job: Job, part: Part, label: str, mark: str) -> Assembly:
    """Compute those blocks of a pass that are not yet on disk, and write them into its sections."""
    assembly = Assembly(folder, job, part, mark)
    left = assembly.missing(label)
    each = Pass(part.work, part.load, lambda _, result: part.named(result), part.tiling.block_bytes)
    for _ in computed(each, left, label, done=len(part.tiling.tiles) - len(left), receive=assembly.add):
        pass
    return assembly


def _before_move(folder: Path, job: Job, record: Document) -> StoredRun:
    """Compute the sections that a job's last pass moves to its datum. They are kept among the blocks of the run."""
    scratch, (part,) = folder / BLOCKS / UNMOVED, job.parts
    assembly = _compute(scratch, replace(job, move=None), part, f"{job.kind.upper()} stack", run_mark(record))
    assembly.finish()
    return StoredRun(scratch, record | {"sections": assembly.names})


def _finish(
    folder: Path,
    job: Job,
    passes: Sequence[Assembly],
    record: Document,
    report: Callable[[StoredRun], None] | None,
    inputs: Sequence[Path],
    searched: StoredRun | None,
) -> None:
    """Name the sections, and write the exports and the report. The run is marked complete only after all of them.

    ``searched`` holds the sections as the search found them, if they have been moved since.
    """
    record["sections"] = [name for assembly in passes for name in assembly.names]
    files = [*(f"{name}.sgy" for name in record["sections"]), *[REPORT] * (report is not None)]
    check_replaceable(entries(folder, files), inputs)
    exports = dict(job.exports)
    for name in job.exports:
        if reason := why_kept(folder / name, inputs):
            log.warning("%s This run's own %s is not written.", reason, name)
            del exports[name]
    record["files"] = [*files, *exports]
    write_record(folder / RECORD, record)
    for assembly in passes:
        assembly.finish()
    run = StoredRun(folder, record)
    with ThreadPoolExecutor(1) as beside:
        texts = {name: beside.submit(export, run) for name, export in exports.items()}
        run.warnings = record["warnings"] = (*job.binned.survey.warnings, *bound_warnings(searched or run, job.binned))
        if report:
            report(run)
        for name, text in texts.items():
            write_text(folder / name, text.result())
    write_record(folder / RECORD, record | {"complete": True})
    remove_blocks(folder)  # only now, as each file was synced to disk before it took its name


def _announce(job: Job, notes: list[str]) -> None:
    typed = job.settings.typed()
    settings = " ".join(f"{flag} {typed[flag]}" for flag in ANNOUNCED if flag in typed)
    for line in (job.binned.describe(), *notes, f"Using {settings}"):
        log.info("%s", line)
    for warning in job.binned.survey.warnings:  # said before the work, which the user may then want to stop
        log.warning("%s", warning)


def make_run(
    job: Job,
    folder: Path,
    *,
    overwrite: bool = False,
    quiet: bool = False,
    reporter: Callable[[Job], Callable[[StoredRun], None]] | None = None,
    inputs: Sequence[Path] = (),
) -> StoredRun:
    """Run a job, or resume it, and return the finished run.

    A ``quiet`` run is a step of another job, and logs neither a summary of its input nor warnings. ``inputs`` are the
    files that the command reads besides its traces, such as a velocity guide, which are never replaced. A
    ``reporter`` is called as the work begins, and gives the function that writes the report when it ends.
    """
    record = new_record(job.kind, job.survey, job.binned, job.settings, job.measured, job.notes)
    record["folder"] = str(folder.resolve())  # to find the input again if both are moved together
    if job.datum:
        record["datum"] = job.datum.describe()
        record["notes"].append(f"Time is measured from {record['datum']}.")
    with owning(folder, RECORD, input_paths(job.survey)):
        if not _claim(folder, job, record, overwrite, inputs):
            log.info("%s is up to date.", folder)
            return StoredRun.open(folder)
        if not quiet:
            _announce(job, record["notes"])
        report = reporter(job) if reporter else None
        searched, title = None, f"{job.kind.upper()} stack"
        if job.move:
            searched, title = _before_move(folder, job, record), "Moving to the datum"
            job = replace(job, parts=[job.move.plan(searched)])
        mark = run_mark(record)
        passes = [_compute(folder, job, part, title + part.suffix.replace("-", " "), mark) for part in job.parts]
        _finish(folder, job, passes, record, report, inputs, searched)
        run = StoredRun.open(folder)
    for warning in () if quiet else run.warnings:
        if warning not in job.binned.survey.warnings:
            log.warning("%s", warning)
    return run
