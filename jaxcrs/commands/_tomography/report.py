"""The table of picks, the picture and the report of tomography."""

import io
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxcrs.commands._migrate.depth_sections import depth_panel, shown_bins
from jaxcrs.commands._shared.product import Product
from jaxcrs.io.atomic import write_text
from jaxcrs.methods.tomography.inversion import Inverted
from jaxcrs.methods.tomography.model import gridded, spline_matrix
from jaxcrs.methods.tomography.picking import Picked
from jaxcrs.plots.drawing import render
from jaxcrs.plots.page import Page
from jaxcrs.plots.panels import Curves, Panel
from jaxcrs.plots.views import thinned
from jaxcrs.runs.stored import StoredRun

log = logging.getLogger("jaxcrs")
TRUSTED = 0.5  # a pick with a smaller robust weight than this is an outlier
# The model is not constrained where fewer rays than this cross a cell, or where its standard error exceeds this, %.
FEWEST_RAYS, LARGEST_ERROR = 1.0, 5.0
POOR_FIT = 0.1  # periods: a median residual above this is worth a warning
MOST_MARKS, MARK_SHARE = 4000, 0.004  # dip bars in the picture, and the half-length of each as a share of the line
SHOWN_DEPTHS = 200


def _cmps(run: StoredRun, x: np.ndarray) -> np.ndarray:
    """The fractional CMP numbers at positions along the line, m."""
    numbers = run.grid.numbers[0]
    return numbers.start + numbers.step * x / run.grid.spacing[0]


def write_picks(path: Path, run: StoredRun, picked: Picked, result: Inverted) -> None:
    """Write the picks as CSV. Where a pick's rays do not get through, its place and residual are nan."""
    picks, misfit = picked.data, result.fit.misfit
    found = np.where(misfit.valid, 1.0, np.nan)
    columns = {
        "cmp": np.array(run.grid.numbers[0])[picked.bin],
        "t0_s": picks.t0,
        "event": picked.event + 1,
        "angle_deg": np.degrees(np.arcsin(picks.attributes.slope * run.settings.v0 / 2)),
        "vnmo_m_s": 2 / np.sqrt(picks.attributes.nip_curvature),
        "max_offset_m": 2 * picks.half_offset,
        "coherence": picked.coherence,
        "error_ms": 1e3 * result.errors,
        "residual_ms": 1e3 * misfit.residual * found,
        "weight": result.trust,
        "reflection_cmp": _cmps(run, np.asarray(misfit.x) * found),
        "depth_m": misfit.z * found,
        "dip_deg": np.degrees(misfit.dip * found),
    }
    text, formats = io.StringIO(), ["%.9g" if "cmp" in name else "%.5g" for name in columns]
    table = np.array(list(columns.values()), float).T
    np.savetxt(text, table.round(6), formats, ",", header=",".join(columns), comments="")
    write_text(path, text.getvalue())


def _dip_bars(run: StoredRun, result: Inverted) -> tuple[np.ndarray, np.ndarray]:
    """A short bar along the reflector at each trusted pick, as one curve with gaps."""
    misfit, trusted = result.fit.misfit, np.flatnonzero(result.trust > TRUSTED)
    shown = trusted[thinned(max(len(trusted), 1), MOST_MARKS)]
    x, z, dip = (np.asarray(one)[shown, None] for one in (misfit.x, misfit.z, misfit.dip))
    along = MARK_SHARE * result.model.width * np.array([-1, 1, np.nan])
    return _cmps(run, x + along * np.cos(dip)).ravel(), (z + along * np.sin(dip)).ravel()


def _model_panels(run: StoredRun, result: Inverted, depths: np.ndarray) -> tuple[list[Panel], float]:
    """The model, its coverage, its errors and its constrained part; and the share of it that is constrained."""
    model, x = result.model, run.grid.spacing[0] * shown_bins(run)
    depths = np.linspace(0, depths[-1], SHOWN_DEPTHS)
    across, down = map(spline_matrix, (x, depths), model.spacing, model.log_velocity.shape)
    velocity = gridded(model, x, depths)
    # A vertical ray spends height / velocity in a cell.
    rays = across @ result.fit.coverage @ down.T * velocity / model.spacing[1]
    draws = np.moveaxis(result.random_errors, -1, 0)
    error = 100 * np.sqrt(sum((across @ draw @ down.T) ** 2 for draw in draws) / len(draws))
    top = model.surface if model.layer_base is None else model.layer_base
    above = depths < (0 * x if top is None else np.asarray(top)[shown_bins(run)])[:, None]
    constrained = (rays >= FEWEST_RAYS) & (error <= LARGEST_ERROR) & ~above & (depths <= model.depth)
    air, water = above & (model.layer_base is None), above & (model.layer_base is not None)

    def panel(title: str, values: np.ndarray, hidden: np.ndarray, unit: str, style: str = "range") -> Panel:
        return depth_panel(title, np.where(hidden, np.nan, values), run, depths, style=style, unit=unit)

    whole = panel("Interval velocity, with reflection points and dips", velocity, air, "m/s")
    panels = [
        replace(whole, lines=(_dip_bars(run, result),), pen=("white", 1)),
        replace(panel("Grey where not constrained", velocity, ~(constrained | water), "m/s"), limits=whole.scale()),
        panel("Ray coverage", rays, above, "Picks whose rays cross a cell", "positive"),
        replace(panel("Standard error", error, above, "%", "positive"), limits=(0, LARGEST_ERROR)),
    ]
    return panels, constrained.sum() / max((~above).sum(), 1)


def _misfit_panels(picked: Picked, result: Inverted) -> list[Curves]:
    misfit, t0 = result.fit.misfit, np.asarray(picked.data.t0)
    kinds = {"Trusted": result.trust > TRUSTED, "Outliers": (result.trust <= TRUSTED) & misfit.valid}
    history = {"": (np.arange(len(result.history)), 1e3 * np.array(result.history))}
    residuals = {name: (t0[which], 1e3 * np.asarray(misfit.residual)[which]) for name, which in kinds.items()}
    return [
        Curves("Misfit by iteration", history, "Iteration", "Median absolute residual (ms)"),
        Curves("Residuals", residuals, "Time (s)", "Moveout of the model less the pick's (ms)"),
    ]


def write_report(product: Product, picked: Picked, result: Inverted, depths: np.ndarray, notes: list[str]) -> None:
    """Say how well the model fits, and write its picture and its report."""
    run, history = product.run, 1e3 * np.array(result.history)
    panels, constrained = _model_panels(run, result, depths)
    summary = (
        f"The median residual moveout went from {history[0]:.3g} to {history[-1]:.3g} ms in {len(history) - 1} steps, "
        f"with --smoothing {result.smoothing:.2g}. {np.mean(result.trust <= TRUSTED):.0%} of the picks are outliers, "
        f"and the picks constrain {constrained:.0%} of the model."
    )
    log.info("%s", summary)
    warning = (
        "No smooth model fits the picks well. They may be noise or multiples, or the line may need statics. "
        "Judge the model by the image gathers of `jaxcrs migrate --depth MODEL --prestack`."
    )
    if poor := result.history[-1] * run.settings.frequency > POOR_FIT:
        log.warning("%s", warning)
    product.draw(panels[:1], 1)
    if path := product.beside(".html"):
        page, (width, height) = Page(f"Tomography: {product.output.name}"), result.model.spacing
        page.text([warning] * int(poor), "warning")
        page.text([*notes, summary])
        caption = (
            f"Cells are {width:.3g} by {height:.3g} m. The model is constrained where a pick's rays cross a cell "
            f"and the standard error is under {LARGEST_ERROR:g}%. Elsewhere it follows the starting model. That error "
            "assumes independent picks, and leaves out their bias."
        )
        page.picture("The model", render(panels, 2), caption)
        page.picture("The fit", render(_misfit_panels(picked, result), 2), "Moveout is that at the largest offset.")
        write_text(path, page.html())
        log.info("Wrote the picks to %s, and the report to %s", product.beside(".csv"), path)
