"""The whole workflow, in which a step is done again only if its settings or inputs have changed."""

import logging
import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import jax

from jaxcrs._version import __version__
from jaxcrs.errors import InputError
from jaxcrs.io.atomic import atomic, write_text
from jaxcrs.io.options import Reading
from jaxcrs.io.reader import read
from jaxcrs.io.tracefile import TraceFile
from jaxcrs.nouns.options import flag_name
from jaxcrs.pipeline.crs import stack_job
from jaxcrs.pipeline.enhance import write_partial_stacks
from jaxcrs.pipeline.folder import digest, owning, read_record, remove, write_record
from jaxcrs.pipeline.migrate import VELOCITY_FILES, write_migration
from jaxcrs.pipeline.plan import conditioning_defaults
from jaxcrs.pipeline.poststack import write_spread
from jaxcrs.pipeline.report import REPORT
from jaxcrs.pipeline.run import FORMAT, Run, fingerprints
from jaxcrs.pipeline.runner import make_run
from jaxcrs.pipeline.settings import (
    EnhanceSettings,
    FlowSettings,
    MigrateSettings,
    SpreadSettings,
    StackSettings,
    StaticsSettings,
)
from jaxcrs.pipeline.statics import write_statics
from jaxcrs.pipeline.traces import input_paths, write_survey
from jaxcrs.pipeline.views import section_panels
from jaxcrs.plot.page import Page
from jaxcrs.plot.panels import render
from jaxcrs.survey.binning import bin_survey
from jaxcrs.survey.conditioning import Conditioning, condition
from jaxcrs.survey.survey import Survey

log = logging.getLogger("jaxcrs")
FLOW_RECORD = "flow.json"


class Steps:
    """Runs steps in order. Each step's key covers its settings and the key before it."""

    def __init__(self, folder: Path, key: Any) -> None:
        self.folder, self.key, self.used = folder, digest(key), list[str]()
        self.done: dict[str, Any] = (
            read_record(folder / FLOW_RECORD)["steps"] if (folder / FLOW_RECORD).exists() else {}
        )
        self._save()

    def _save(self) -> None:
        write_record(self.folder / FLOW_RECORD, {"format": FORMAT, "jaxcrs": __version__, "steps": self.done})

    def __call__(self, files: Sequence[str], settings: Any, work: Callable[[Path], object]) -> Path:
        """Make ``files`` by calling ``work`` with the path of the first, unless they are up to date."""
        name, self.key = files[0], digest([self.key, files[0], settings])
        self.used.append(name)
        old = self.done.get(name, {})
        if old.get("key") == self.key and old.get("complete") and (self.folder / name).exists():
            log.info("%s is up to date.", name)
            return self.folder / name
        log.info("Making %s", name)
        if old.get("key") != self.key:  # with the same key, a run that was cut short goes on
            remove(self.folder, old.get("files", []))
        self.done[name] = {"key": self.key, "files": list(files), "complete": False}
        self._save()
        work(self.folder / name)
        self.done[name]["complete"] = True
        self._save()
        return self.folder / name

    def drop_unused(self) -> None:
        """Delete what steps that are now switched off left behind, so that nothing stale stays."""
        for name in set(self.done) - set(self.used):
            remove(self.folder, self.done.pop(name)["files"])
        self._save()


@dataclass(frozen=True)
class Flow:
    """The settings of the workflow's steps."""

    reading: Reading
    stack: StackSettings
    statics: StaticsSettings
    migration: MigrateSettings
    own: FlowSettings

    def _read(self, path: Path) -> Survey:
        """A file of an earlier step. Its time fields and samples are regular, and its other headers the input's."""
        header = tuple(
            item for item in self.reading.header or () if not item.startswith(("delay", "samples", "interval", "time"))
        )
        radar = "ps" if self.reading.time_unit in ("ns", "ps") else "us"
        reading = replace(self.reading, interval=None, sample_format=None, header=header or None, time_unit=radar)
        return read(path, reading, cmp_spacing=self.stack.cmp_spacing)

    def _stack(self, steps: Steps, name: str, traces: Path, settings: StackSettings) -> Run:
        return Run(
            steps([name], settings.plain(), lambda path: make_run(stack_job(self._read(traces), settings), path))
        )

    def __call__(self, survey: Survey, folder: Path) -> None:
        """Do the steps that are not up to date, and write the report."""
        if survey.stacked or bin_survey(survey, self.stack).grid.volume:
            raise InputError(
                "The flow needs a prestack 2D line, and the input is "
                f"{'already stacked' if survey.stacked else 'a 3D volume'}. Use `jaxcrs stack`."
            )
        if jax.process_count() > 1:
            raise InputError("The flow runs in one process. Use `jaxcrs stack` for a job of several.")
        settings, notes = conditioning_defaults(survey, self.stack)
        skip = self.own.skip
        conditioning = Conditioning.among(vars(settings))
        conditioned = condition(survey, settings)
        done: dict[str, Any] = {**dict.fromkeys(Conditioning.names()), "agc": 0.0, "top_mute": "none"}
        settings = replace(settings, **done)
        with owning(folder, FLOW_RECORD, input_paths(survey)):
            steps = Steps(folder, [[entry["sha256"] for entry in fingerprints(survey)], self.reading.plain()])
            traces = steps(
                ["conditioned.sgy"],
                conditioning.plain(),
                lambda path: write_survey(conditioned, path, "Values: preconditioned traces."),
            )
            run = self._stack(steps, "first-stack", traces, settings)
            stages = {"CMP stack": run.folder / "cmp.sgy", "First CRS stack": run.folder / "stack.sgy"}
            settings = run._settings
            if "statics" not in skip:
                before, source = run, traces
                traces = steps(
                    ["statics.sgy", "statics.csv", "statics.png"],
                    self.statics.plain(),
                    lambda path: write_statics(before, self._read(source), path, self.statics, True),
                )
                run = self._stack(steps, "statics-stack", traces, settings)
                stages["After residual statics"] = run.folder / "stack.sgy"
            if "enhance" not in skip:
                enhance = EnhanceSettings(offset_aperture=self.own.offset_aperture)
                searched = run
                gathers = traces
                traces = steps(
                    ["enhanced.sgy", "enhanced.png"],
                    enhance.plain(),
                    lambda path: write_partial_stacks(searched, self._read(gathers), path, enhance, True),
                )
                run = self._stack(steps, "second-stack", traces, replace(settings, midpoint_aperture="fresnel"))
                stages["Second CRS stack, of enhanced gathers"] = run.folder / "stack.sgy"
            if "spread" not in skip:
                stages["Spread"] = steps(
                    ["spread.sgy", "spread.png"], None, lambda path: write_spread(run, path, SpreadSettings(), True)
                )
            last = list(stages.values())[-1]
            steps(["stack.sgy"], None, lambda path: _copy(last, path))
            if "migrate" not in skip:
                given = Path(self.migration.migration_velocity or "")
                key = [self.migration.plain(), given.stat().st_mtime_ns if given.is_file() else None]
                files = ["migrated.sgy", "migrated.png", *(f"migrated{ending}" for ending in VELOCITY_FILES)]
                stages["Time migration"] = steps(
                    files,
                    key,
                    lambda path: write_migration(run, path, replace(self.migration, section=str(last)), True),
                )
            steps.drop_unused()
            shown = (
                conditioning.plain()
                | {name: value for name, value in settings.plain().items() if value}
                | self.statics.plain()
                | self.own.plain()
            )
            _write_report(folder, run, stages, [*conditioned.notes, *notes], shown)


def _copy(source: Path, target: Path) -> None:
    with atomic(target) as temporary:
        shutil.copyfile(source, temporary)


def _write_report(folder: Path, run: Run, stages: dict[str, Path], notes: list[str], settings: dict[str, Any]) -> None:
    panels = [section_panels(title, TraceFile(path), run._grid, run.time)[0] for title, path in stages.items()]
    page = Page(f"CRS flow: {folder.resolve().name}")
    page.text(run.warnings, "warning")
    page.picture(
        "Stages",
        render([replace(panel, limits=panels[1].scale()) for panel in panels], 2),
        "All on one scale. Each stack's folder has a report of its own.",
    )
    page.text(notes)
    page.table(
        "Files",
        {title: path.relative_to(folder) for title, path in stages.items()} | {"Last unmigrated section": "stack.sgy"},
    )
    page.table("Settings", {flag_name(name): value for name, value in settings.items() if value})
    write_text(folder / REPORT, page.html())
