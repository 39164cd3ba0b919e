"""The HTML report of a run, and its panels of stacks and attributes."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxcrs.coherence.significance import RELIABLE
from jaxcrs.inspection.cleaning.neighbours import some
from jaxcrs.inspection.measuring.scan import Scan
from jaxcrs.inspection.settings import SearchSettings
from jaxcrs.io.atomic import write_text
from jaxcrs.io.sources import FileTraces
from jaxcrs.plots import velocity_maps
from jaxcrs.plots.decisions import corridor_panel, shot_panels, spectrum_panel
from jaxcrs.plots.drawing import render
from jaxcrs.plots.geometry import MOST_DRAWN_TRACES, geometry_panels
from jaxcrs.plots.page import Page, Picture
from jaxcrs.plots.panels import Curves, Panel
from jaxcrs.plots.summary import summary
from jaxcrs.plots.views import section_panels, strongest_level
from jaxcrs.runs.folder import REPORT
from jaxcrs.runs.job import Job
from jaxcrs.runs.section_titles import WITHOUT_DIP, meaning, own_sections
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.survey import Survey

# The attribute sections that are drawn, if the run has them.
SHOWN = ("angle", "vnmo", "rnip", "kn", "slope", "velocity", "dip", "azimuth", "v_fast", "v_slow", "k_max", "k_min")
CORRIDOR = "Reflections are bright in the velocity spectrum. They should lie between the two lines, the range searched."
RELIABILITY = (
    "Reliability is how well the stacks of two disjoint sets of shots agree, beyond what a search makes of noise. "
    "Where it is near zero, what looks like bedding may be noise. Multiples and refractions can be reliable too."
)
LEFT_OUT = (
    "Each bin's nearest offsets, less what the stack predicts for them, on the stack's scale. "
    "It should look like noise. An event here was lost or changed by the stack, or is hidden at near offsets."
)


def _panels(run: StoredRun, name: str, *, masked: bool = False) -> list[Panel]:
    """The panels of one section on one scale, blank where it is not coherent if ``masked``."""
    what, suffix = meaning(name), name[len(name.partition("-")[0]) :]
    level = strongest_level(run.file(run.names[0]), run.grid) if run.grid.volume else None

    def view(section: str) -> list[Panel]:
        return section_panels(what.title, run.file(section), run.grid, run.time, level)

    panels = [replace(panel, style=what.style, unit=what.unit) for panel in view(name)]
    if masked:
        panels = [
            replace(panel, values=np.where(run.coherent(coherence.values, fold.values), panel.values, np.nan))
            for panel, coherence, fold in zip(panels, view("coherence" + suffix), view("fold" + suffix), strict=True)
        ]
    elif name.startswith("coherence"):  # the semblance of one or two traces is high even on noise
        pairs = zip(panels, view("fold" + suffix), strict=True)
        panels = [replace(panel, values=np.where(fold.values > 2, panel.values, np.nan)) for panel, fold in pairs]
    together = replace(panels[0], values=np.concatenate([panel.values.ravel() for panel in panels]))
    return [replace(panel, limits=together.scale()) for panel in panels]


def stack_panels(run: StoredRun) -> list[Panel]:
    """A run's stacks and its CMP stack, on one scale."""
    stacks = [name for name in run.names if name.startswith("stack")][:6]
    panels = [panel for name in stacks for panel in _panels(run, name)]
    panels = [replace(panel, title=panel.title.replace("Stack", f"{run.kind.upper()} stack")) for panel in panels]
    panels += _panels(run, "cmp") if "cmp" in run.names else []
    return [replace(panel, limits=panels[0].scale()) for panel in panels]


def reliability_panels(run: StoredRun) -> list[Panel]:
    """A run's reliability, and its stack faded where that is low."""
    stacks, shares = _panels(run, "stack"), [replace(panel, limits=(0, 1)) for panel in _panels(run, "reliability")]
    faded = (
        replace(
            stack,
            title=f"{stack.title}, as far as it is reliable",
            values=stack.values * (share.values / RELIABLE).clip(0, 1),
        )
        for stack, share in zip(stacks, shares, strict=True)
    )
    return [*faded, *shares]


def left_out_panels(run: StoredRun) -> list[Panel]:
    """What a CRS stack does not explain of the near offsets, on the stack's scale, and the apertures that it used."""
    scale = _panels(run, "stack")[0].scale()
    apertures = [
        panel for name in ("midpoint_aperture", "max_offset") if name in run.names for panel in _panels(run, name)
    ]
    return [*(replace(panel, limits=scale) for panel in _panels(run, "left_out")), *apertures]


def attribute_panels(run: StoredRun) -> list[Panel]:
    """The coherence, the fold and the attributes of a run's first stack."""
    suffix = run.suffix
    panels = _panels(run, "coherence" + suffix) + ([] if run.grid.volume else _panels(run, "fold" + suffix))
    names = [name + suffix for name in (*SHOWN, *own_sections(run.names).values()) if name + suffix in run.names]
    return panels + [panel for name in names for panel in _panels(run, name, masked=True)]


def edited_panels(survey: Survey) -> list[Panel | Curves]:
    """For each kind of defect that cleaning found, where its traces lie in the input."""
    panels: list[Panel | Curves] = []
    every = np.arange(len(survey))
    for kind, index in (survey.edited or {}).items():
        shown = {"all traces": some(every, MOST_DRAWN_TRACES), "edited": some(index, MOST_DRAWN_TRACES)}
        series = {name: (traces + 1, survey.offset[traces]) for name, traces in shown.items()}
        panels.append(Curves(f"{kind.capitalize()}: {len(index):,} traces", series, "Trace", "Offset (m)"))
    return panels


def _printable(text_header: str) -> str:
    """A text header in rows of 80, without control characters."""
    text = "".join(character if character.isprintable() else " " for character in text_header)
    return "\n".join(text[first : first + 80].rstrip() for first in range(0, len(text), 80))


def decision_pictures(
    recorded: Survey, conditioned: Survey, settings: SearchSettings, scan: Scan | None
) -> Iterator[Picture]:
    """Pictures of the corridor, and of the band, the mutes and the edits if there were any."""
    filtered = bool(settings.band or settings.fan_filter or settings.decon or isinstance(settings.whiten, tuple))
    panels: list[Panel | Curves] = [corridor_panel(scan, *settings.velocity_limits())] if scan else []
    if panels or filtered or conditioned.edited:
        png = render([*panels, spectrum_panel(recorded, conditioned)])
        yield Picture("Velocities and frequencies", png, CORRIDOR * len(panels))
    if (filtered or settings.cones or settings.top_mute != "none") and not recorded.stacked:
        shots = shot_panels(recorded, conditioned, settings.frequency or 1.0)
        yield Picture(
            "Mutes", render(shots, len(shots) // 2), "Shots before and after preconditioning, shown with AGC."
        )
    if conditioned.edited:
        yield Picture("Edited traces", render(edited_panels(conditioned)), "What --clean mended or left out.")


def begin_report(job: Job) -> Callable[[StoredRun], None]:
    """Start drawing a job's input, while the compiler works. Returns the function that writes the whole report."""

    def pictures() -> list[Picture]:
        geometry = Picture("Geometry", render(geometry_panels(job.binned.survey, job.binned.binning)))
        return [geometry, *decision_pictures(job.survey, job.binned.survey, job.settings, job.scan)]

    thread = ThreadPoolExecutor(1)
    of_input = thread.submit(pictures)
    thread.shutdown(wait=False)
    return lambda run: _write_report(run, job, of_input.result())


def _write_report(run: StoredRun, job: Job, of_input: list[Picture]) -> None:
    recorded, binned = job.survey, job.binned
    text_header = recorded.traces.files[0].layout.text if isinstance(recorded.traces, FileTraces) else ""
    page = Page(f"{run.kind.upper()} stack: {run.folder.resolve().name}")
    page.verdict(summary(run, binned, job.settings, job.typed))
    page.text(run.warnings, "warning")
    page.picture("Stack", render(stack_panels(run), 3 if run.grid.volume else 2), "All on one scale.")
    if "reliability" in run.names:
        page.picture("What to trust", render(reliability_panels(run), 3 if run.grid.volume else 2), RELIABILITY)
    if "left_out" in run.names:
        page.picture("What the stack left out", render(left_out_panels(run)), LEFT_OUT)
    blank = "Attributes are grey where the coherence is no higher than a search finds in noise."
    page.picture("Coherence and attributes", render(attribute_panels(run)), blank)
    if WITHOUT_DIP[0] in run.names:
        page.picture("Azimuthal velocity", render(velocity_maps.velocity_maps(run)), velocity_maps.CAPTION)
    for picture in of_input:
        page.picture(*picture)
    page.text(run.notes)
    page.table("The options that repeat this run", run.reading.typed() | run.settings.typed())
    names = [entry["path"] or "(a pipe, or arrays)" for entry in run.record["inputs"]]
    page.listing(f"Input: {Path(names[0]).name}" + f" and {len(names) - 1} more" * (len(names) > 1), "\n".join(names))
    if text_header:
        page.listing("Text header of the input", _printable(text_header))
    write_text(run.folder / REPORT, page.html())
