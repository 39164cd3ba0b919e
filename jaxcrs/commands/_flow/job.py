"""Running the steps of `flow` in order, from preconditioning to migration."""

import logging
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from jaxcrs.commands._demultiple.job import MODEL, write_primaries
from jaxcrs.commands._demultiple.settings import DemultipleSettings
from jaxcrs.commands._enhance.job import write_partial_stacks
from jaxcrs.commands._enhance.settings import EnhanceSettings
from jaxcrs.commands._flow.choices import Choices
from jaxcrs.commands._flow.imaging import depth_steps, prestack_step
from jaxcrs.commands._flow.settings import FlowSettings
from jaxcrs.commands._flow.steps import Steps
from jaxcrs.commands._flow.trial import VOLUME_SECOND_STACK, second_stack_settings, try_steps
from jaxcrs.commands._migrate.job import write_migration
from jaxcrs.commands._migrate.settings import MigrateSettings
from jaxcrs.commands._migrate.velocity_files import VELOCITY_FILES
from jaxcrs.commands._shared.preconditions import require_prestack
from jaxcrs.commands._spread.job import write_spread
from jaxcrs.commands._spread.settings import SpreadSettings
from jaxcrs.commands._stack.job import restack_job, stack_job
from jaxcrs.commands._statics.job import write_statics
from jaxcrs.commands._statics.settings import StaticsSettings
from jaxcrs.core.document import Document
from jaxcrs.core.verdict import Verdict
from jaxcrs.inspection.inspecting import inspect
from jaxcrs.inspection.stack_plan import planned
from jaxcrs.inspection.stack_settings import StackSettings
from jaxcrs.io.atomic import atomic, check_replaceable
from jaxcrs.io.options import Reading
from jaxcrs.io.reader import read
from jaxcrs.io.sources import input_paths, reading_of_copies
from jaxcrs.io.stamps import STAMPS
from jaxcrs.io.trace_output import write_survey
from jaxcrs.plots.flow_report import write_flow_report
from jaxcrs.plots.run_report import begin_report
from jaxcrs.runs.folder import FLOW_RECORD, REPORT, owning
from jaxcrs.runs.record import fingerprints
from jaxcrs.runs.runner import make_run
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.conditioning import SWITCHED_OFF, Conditioning
from jaxcrs.survey.survey import Survey

log = logging.getLogger("jaxcrs")
# The stacks read traces that are already preconditioned, so they must not do it again.
NO_CONDITIONING: dict[str, Any] = dict.fromkeys(Conditioning.names()) | SWITCHED_OFF | {"clean": "none"}


@dataclass(frozen=True)
class Flow:
    """The settings of the workflow's steps."""

    own: FlowSettings
    stack: StackSettings
    statics: StaticsSettings
    migration: MigrateSettings
    reading: Reading
    measured: Document = field(default_factory=dict)  # on the raw traces, for the stacks to record
    notes: tuple[str, ...] = ()  # likewise
    warnings: tuple[str, ...] = ()

    def __call__(self, survey: Survey, folder: Path, inputs: Sequence[Path] = ()) -> None:
        """Do the steps that are not up to date, and write the report. ``inputs`` are the files that settings name."""
        require_prestack(survey, "The flow")
        binned, settings = planned(inspection := inspect(survey, self.stack))
        conditioned = binned.survey
        conditioning, notes = Conditioning.among(vars(settings)), conditioned.notes
        with owning(folder, FLOW_RECORD, input_paths(survey)):
            steps = Steps(folder, [[entry["sha256"] for entry in fingerprints(survey)], self.reading.plain()], inputs)
            check_replaceable([folder / REPORT], inputs)
            traces = _conditioned(steps, "conditioned.sgy", conditioned, settings)
            stages: dict[str, Path] = {}
            choices = Choices(self.own.skip, self.statics.force)
            later = replace(
                self,
                reading=reading_of_copies(survey, self.reading),
                measured=inspection.slow_layer(),
                notes=notes,
                warnings=conditioned.warnings,
            )
            run = later._stack(steps, "first-stack", traces, settings, quiet=False)
            stages |= {"CMP stack": run.folder / "cmp.sgy", "First CRS stack": run.folder / "stack.sgy"}
            if settings.multiples_begin and run.grid.volume:
                choices.say("Multiples", "the search avoided them. They can be subtracted only on a 2D line.")
            elif settings.multiples_begin and choices.does("demultiple"):
                run, traces = later._without_multiples(steps, stages, choices, run, survey, settings) or (run, traces)
            unenhanced, run = later._stacks(steps, stages, choices, run, traces)
            self._sections(steps, stages, choices, run)
            if self.own.prestack:
                stages["Prestack time migration"] = prestack_step(steps, unenhanced, self.migration)
            aperture = self.migration.migration_aperture
            in_depth = depth_steps(steps, unenhanced, folder / "stack.sgy", aperture) if self.own.depth else {}
            steps.drop_unused()
            used = StoredRun.open(folder / "first-stack").settings
            shown = [self.reading, replace(used, **vars(conditioning)), self.statics, self.migration, self.own]
            typed = {flag: text for group in shown for flag, text in group.typed().items()}
            planning = binned, settings, inspection.scan
            write_flow_report(folder, run, survey, planning, self.stack, stages, in_depth, choices.notes, typed)

    def _read(self, path: Path) -> Survey:
        """Read the traces that an earlier step wrote."""
        return read(path, self.reading, cmp_spacing=self.stack.cmp_spacing)

    def _stack(self, steps: Steps, name: str, traces: Path, settings: StackSettings, quiet: bool = True) -> StoredRun:
        """The step that stacks preconditioned traces into the folder ``name``."""
        # The traces record their datum. Where they were given none, the stack must not choose one.
        datum = "none" if settings.used_datum is None else None
        settings = replace(replace(settings, **NO_CONDITIONING), datum=datum)

        def work(path: Path) -> None:
            job = stack_job(self._read(traces), settings, again=True)
            # The notes are those on the recorded traces. The first stack says them, and the others keep quiet.
            survey = replace(job.binned.survey, notes=self.notes, warnings=self.warnings)
            binned, measured = replace(job.binned, survey=survey), {**job.measured, **self.measured}
            job = replace(job, binned=binned, measured=measured, typed=self.stack)
            make_run(job, path, overwrite=True, quiet=quiet, reporter=begin_report, inputs=steps.inputs)

        return StoredRun.open(steps([name], settings.plain(), work))

    def _second_stack(self, steps: Steps, run: StoredRun, traces: Path, enhanced: Path) -> StoredRun:
        """The step that stacks the gathers which were ``enhanced`` from a run's ``traces``."""
        if not run.grid.volume:
            return self._stack(steps, "second-stack", enhanced, second_stack_settings(run.settings))

        def work(path: Path) -> None:
            # An enhanced trace may be all zero, and the bins must still be those of the run.
            survey = replace(self._read(enhanced), live=self._read(traces).live)
            job = restack_job(run, survey, VOLUME_SECOND_STACK)
            make_run(job, path, overwrite=True, quiet=True, reporter=begin_report, inputs=steps.inputs)

        return StoredRun.open(steps(["second-stack"], VOLUME_SECOND_STACK.plain(), work))

    def _without_multiples(
        self,
        steps: Steps,
        stages: dict[str, Path],
        choices: Choices,
        run: StoredRun,
        recorded: Survey,
        settings: StackSettings,
    ) -> tuple[StoredRun, Path] | None:
        """Subtract the multiples, and precondition and stack again. Returns that run and its traces, if it is kept.

        The multiples are taken from the ``recorded`` traces, since a gain would spoil their prediction.
        """
        own, output = DemultipleSettings(force=choices.force), steps.folder / "primaries.sgy"
        files = [output.name, f"primaries{MODEL}.sgy", "primaries.png"]
        work = partial(write_primaries, run, recorded, output, own, True, settings)
        kept = choices.judge_multiples(steps.result(output.name, files, own.plain(), work))
        steps.judged(output.name, kept)
        if not kept:
            return None
        # The corridor still keeps out what is left of the multiples. The rest is measured again, as near offsets
        # may now be the better ones.
        binned, settings = planned(
            inspect(self._read(output), replace(self.stack, corridor=settings.corridor, time=settings.time), again=True)
        )
        traces = _conditioned(steps, "conditioned-primaries.sgy", binned.survey, settings)
        run = self._stack(steps, "primaries-stack", traces, settings)
        stages["Without multiples"] = run.folder / "stack.sgy"
        return run, traces

    def _stacks(
        self, steps: Steps, stages: dict[str, Path], choices: Choices, run: StoredRun, traces: Path
    ) -> tuple[StoredRun, StoredRun]:
        """Stack again after statics and enhancement, and add each to ``stages``.

        Returns the last run that is kept before enhancement, and the last of all.
        """

        def solve_statics() -> Verdict | None:
            return write_statics(run, self._read(traces), corrected, self.statics, True)

        def trial() -> tuple[dict[str, Verdict], ...]:
            return try_steps(run, self._read(traces), enhance, steps.folder / STAMPS / "trial")

        if choices.does("statics"):
            corrected, files = steps.folder / "statics.sgy", ["statics.sgy", "statics.csv", "statics.png"]
            choices.judge("statics", steps.result(corrected.name, files, self.statics.plain(), solve_statics))
            steps.judged(corrected.name, choices.keeps("statics"))
            if choices.keeps("statics"):
                traces, run = corrected, self._stack(steps, "statics-stack", corrected, run.settings)
                stages["After residual statics"] = run.folder / "stack.sgy"
        enhance = EnhanceSettings(offset_aperture=self.own.offset_aperture) if choices.does("enhance") else None
        if (enhance or choices.keeps("spread")) and not choices.force:
            spreading, plain = steps.result("the trial on held-out traces", [], enhance and enhance.plain(), trial)
            for step, verdict in (spreading if choices.keeps("spread") else plain).items():
                choices.judge(step, verdict)
        if not (enhance and choices.keeps("enhance")):
            return run, run
        enhanced = steps(
            ["enhanced.sgy", "enhanced.png"],
            enhance.plain(),
            lambda path: write_partial_stacks(run, self._read(traces), path, enhance, True),
        )
        after = self._second_stack(steps, run, traces, enhanced)
        stages["Second CRS stack, of enhanced gathers"] = after.folder / "stack.sgy"
        return run, after

    def _sections(self, steps: Steps, stages: dict[str, Path], choices: Choices, run: StoredRun) -> None:
        """Spread the run, and migrate the last section that is kept. Adds each section to ``stages``."""
        last = run.folder / "stack.sgy"
        if choices.keeps("spread"):
            files = ["spread.sgy", "spread.png"]
            last = steps(files, run.folder.name, lambda path: write_spread(run, path, SpreadSettings(), True))
            stages["Spread"] = last
        steps(["stack.sgy"], [run.folder.name, last.name], partial(_copy, last))
        if choices.does("migrate"):
            given, settings = Path(self.migration.migration_velocity or ""), replace(self.migration, section=str(last))
            key = [self.migration.plain(), given.stat().st_mtime_ns if given.is_file() else None]
            measured = not settings.migration_velocity and settings.method != "apex"
            files = ["migrated.sgy", "migrated.png", *(f"migrated{ending}" for ending in VELOCITY_FILES if measured)]
            stages["Time migration"] = steps(files, key, lambda path: write_migration(run, path, settings, True))


def _conditioned(steps: Steps, name: str, survey: Survey, settings: StackSettings) -> Path:
    """The step that writes a survey which these settings have preconditioned."""
    conditioning = Conditioning.among(vars(settings))
    return steps([name], conditioning.plain(), partial(write_survey, survey))


def _copy(source: Path, target: Path) -> None:
    with atomic(target) as temporary:
        shutil.copyfile(source, temporary)
