"""The report of a run."""

from dataclasses import replace
from pathlib import Path

from jaxcrs.io.atomic import write_text
from jaxcrs.nouns.options import flag_name
from jaxcrs.pipeline.info import printable
from jaxcrs.pipeline.run import Run
from jaxcrs.pipeline.views import geometry_panels, run_panels
from jaxcrs.plot.page import Page
from jaxcrs.plot.panels import Panel, render
from jaxcrs.survey.binned import Binned

REPORT = "report.html"
ATTRIBUTES = (
    "angle",
    "vnmo",
    "rnip",
    "kn",
    "slope",
    "velocity",
    "dip",
    "azimuth",
    "v_fast",
    "v_slow",
    "k_max",
    "k_min",
)


def run_pictures(run: Run) -> dict[str, tuple[list[Panel], int]]:
    """A run's pictures by name, each with its number of columns."""
    stacks = [name for name in run.names if name.partition("-")[0] == "stack"][:6]
    suffix = stacks[0][len("stack") :]
    panels = [
        replace(panel, title=f"{run.kind.upper()} {panel.title[0].lower()}{panel.title[1:]}")
        for name in stacks
        for panel in run_panels(run, name)
    ]
    panels += run_panels(run, "cmp") if "cmp" in run.names else []
    panels = [replace(panel, limits=panels[0].scale()) for panel in panels]
    attributes = [
        panel
        for name in ATTRIBUTES
        if name + suffix in run.names
        for panel in run_panels(run, name + suffix, masked=True)
    ]
    quality = run_panels(run, "coherence" + suffix) + ([] if run._grid.volume else run_panels(run, "fold" + suffix))
    return {"stack": (panels, 3 if run._grid.volume else 2), "attributes": (quality + attributes, 3)}


def write_report(run: Run, binned: Binned, text_header: str) -> None:
    """Write a run's report."""
    page = Page(f"{run.kind.upper()} stack: {run.folder.resolve().name}")
    pictures = run_pictures(run)
    live, time = binned.survey.live.sum(), run.time
    page.text([f"{live:,} traces of {time.count:,} samples at {1e3 * time.step:g} ms, in {run._grid.describe()}."])
    page.text(run.warnings, "warning")
    page.picture("Stack", render(*pictures["stack"]), "All on one scale.")
    page.picture(
        "Coherence and attributes",
        render(*pictures["attributes"]),
        "Attributes are blank where the coherence is no higher than a search finds in noise.",
    )
    page.picture("Geometry", render(geometry_panels(binned.survey, binned.binning)))
    page.text(run.notes)
    settings = run._record["reading"] | run.settings
    page.table(
        "Settings",
        {
            flag_name(name): ":".join(map(str, value)) if isinstance(value, list) else value
            for name, value in settings.items()
            if value
        },
    )
    names = [entry["path"] or "(a pipe, or arrays)" for entry in run._record["inputs"]]
    page.listing(f"Input: {Path(names[0]).name}" + f" and {len(names) - 1} more" * (len(names) > 1), "\n".join(names))
    if text_header:
        page.listing("Text header of the input", printable(text_header))
    write_text(run.folder / REPORT, page.html())
