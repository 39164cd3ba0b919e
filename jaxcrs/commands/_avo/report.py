"""The picture and the report of a fit of amplitude against angle."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from jaxcrs.commands._shared.product import Product
from jaxcrs.io.atomic import write_text
from jaxcrs.io.segy.tracefile import TraceFile
from jaxcrs.plots.drawing import render
from jaxcrs.plots.page import Page
from jaxcrs.plots.panels import Curves, Panel
from jaxcrs.plots.views import section_panels

log = logging.getLogger("jaxcrs")
MOST_POINTS = 20_000
UNUSUAL = 4  # a sample is marked if its gradient is so many times the usual distance from the trend


def _crossplot(intercept: np.ndarray, gradient: np.ndarray) -> Curves:
    """Gradient against intercept, with the samples that lie far from their trend set apart."""
    intercept, gradient = (values[:: len(values) // MOST_POINTS + 1].astype(float) for values in (intercept, gradient))
    away = np.abs(gradient - intercept * (intercept @ gradient) / (intercept @ intercept + 1e-300))
    far = away > UNUSUAL * 1.48 * np.median(away)
    series = {name: (intercept[which], gradient[which]) for name, which in (("Trend", ~far), ("Far from it", far))}
    return Curves("Coherent samples", series, "Intercept", "Gradient")


def write_report(
    product: Product,
    titles: Mapping[str, str],
    bins: np.ndarray,
    coherent: np.ndarray,
    notes: list[str],
    warnings: list[str],
) -> None:
    """Draw the sections that have been written, and crossplot the ``coherent`` samples of some bins."""
    run, folder = product.run, product.output.parent
    files = {name: TraceFile(folder / f"{name}.sgy") for name in titles}

    def panels(*names: str) -> list[Panel]:
        return [one for name in names for one in section_panels(titles[name], files[name], run.grid, run.time)]

    columns = 3 if run.grid.volume else 2
    product.draw(fit := panels("intercept", "gradient"), columns)
    page = Page(f"Amplitude against angle: {run.folder.name}")
    intercept, gradient, error = (files[name][bins][coherent] for name in ("intercept", "gradient", "gradient_error"))
    measured = (np.abs(gradient) > 2 * error).sum() / max(coherent.sum(), 1)
    result = f"{measured:.0%} of the coherent samples have a gradient of over twice its error."
    page.verdict({"Result": result, "Fit": " ".join(notes)})
    page.text(warnings, "warning")
    if coherent.any():
        page.picture(
            "Crossplot", render([_crossplot(intercept, gradient)], 2), "Gas sands lie off the trend of the other rock."
        )
    page.picture("Intercept and gradient", render(fit, columns))
    stacks = panels("near", "middle", "far")
    page.picture(
        "Angle stacks", render([replace(one, limits=stacks[0].scale()) for one in stacks], 3), "All are on one scale."
    )
    write_text(folder / "report.html", page.html())
    log.info("Wrote the other sections and the report to %s", folder)
