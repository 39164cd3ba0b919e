"""The report of a flow."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from jaxcrs.inspection.measuring.scan import Scan
from jaxcrs.inspection.settings import SearchSettings
from jaxcrs.io.atomic import write_text
from jaxcrs.io.segy.tracefile import TraceFile
from jaxcrs.plots.drawing import render
from jaxcrs.plots.page import Page
from jaxcrs.plots.run_report import decision_pictures
from jaxcrs.plots.summary import summary
from jaxcrs.plots.views import section_panels, strongest_level
from jaxcrs.runs.folder import REPORT
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.survey import Survey


def write_flow_report(
    folder: Path,
    run: StoredRun,
    recorded: Survey,
    plan: tuple[Binned, SearchSettings, Scan | None],
    typed: SearchSettings,
    stages: Mapping[str, Path],
    in_depth: Mapping[str, Path],
    choices: Mapping[str, str],
    settings: Mapping[str, str],
) -> None:
    """Draw the section of each stage, on the bins of the last ``run`` and on the scale of the first CRS stack.

    ``plan`` is the ``recorded`` survey preconditioned and binned, and the settings and scan measured on it.
    ``in_depth`` are the sections in depth, whose own pictures are shown. ``choices`` say which steps were kept.
    """
    binned, planned, scan = plan
    level = strongest_level(run.file("stack"), run.grid)
    views = [section_panels(title, TraceFile(path), run.grid, run.time, level) for title, path in stages.items()]
    page = Page(f"CRS flow: {folder.resolve().name}")
    page.verdict({**summary(run, binned, planned, typed), **choices})
    page.text(run.warnings, "warning")
    picture = render(
        [replace(panel, limits=views[1][0].scale()) for view in views for panel in view], max(len(views[0]), 2)
    )
    page.picture("Stages", picture, "All on one scale. Each stack's folder has a report of its own.")
    for title, path in in_depth.items():
        page.picture(title, path.with_suffix(".png").read_bytes())
    for decision in decision_pictures(recorded, binned.survey, planned, scan):
        page.picture(*decision)
    page.text(binned.survey.notes)
    files = {title: path.relative_to(folder) for title, path in {**stages, **in_depth}.items()}
    page.table("Files", files | {"Last unmigrated section that was kept": "stack.sgy"})
    page.table("The options that repeat this flow", settings)
    write_text(folder / REPORT, page.html())
