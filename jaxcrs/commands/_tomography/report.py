"""The table of picks, the picture and the report of tomography."""

import io
import logging
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np

from jaxcrs.commands._migrate.depth_sections import depth_panel, shown_bins
from jaxcrs.commands._shared.product import Product
from jaxcrs.core.shapes import RealTree
from jaxcrs.core.vectors import quadratic
from jaxcrs.io.atomic import write_text
from jaxcrs.methods.stacked_line import StackedLine
from jaxcrs.methods.tomography.line import Tomography
from jaxcrs.methods.tomography.model import depths_under, gridded, on_grid
from jaxcrs.methods.tomography.starting import half_offsets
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


def _numbers(run: StoredRun, x: RealTree) -> list[np.ndarray]:
    """The fractional CMP numbers at positions along a line, m; or a volume's inline and crossline numbers."""
    axes = zip(jax.tree.leaves(x), run.grid.numbers, run.grid.spacing, strict=True)
    return [numbers.start + numbers.step * np.asarray(along) / size for along, numbers, size in axes]


def write_picks(path: Path, run: StoredRun, found: Tomography) -> None:
    """Write the picks as CSV. Where a pick's rays do not get through, its place and residual are nan."""
    picked, picks, misfit, count = found.picked, found.picks, found.misfit, len(found.picked.bin)
    through, reach = np.where(misfit.valid, 1.0, np.nan), half_offsets(picks)
    places, ends = (["inline", "crossline"], ["_1", "_2"]) if run.grid.volume else (["cmp"], [""])

    def each(name: str, labels: list[str], values: RealTree) -> dict[str, np.ndarray]:
        return dict(zip(map(name.format, labels), jax.tree.leaves(values), strict=True))

    columns = {
        **each("{}", places, jax.tree.map(np.rint, _numbers(run, picks.x))),
        "t0_s": picks.t0,
        "event": picked.event + 1,
        **each(
            "angle{}_deg",
            ends,
            jax.tree.map(lambda a: np.degrees(np.arcsin(a * run.settings.v0 / 2)), picks.attributes.slope),
        ),
        "vnmo_m_s": 2 * reach / np.sqrt(quadratic(picks.attributes.nip_curvature, picks.half_offset)),
        "max_offset_m": 2 * reach,
        "coherence": picked.coherence,
        "error_ms": 1e3 * found.inverted.errors[:count],
        "residual_ms": 1e3 * misfit.residual * through,
        "weight": found.inverted.trust[:count],
        **each("reflection_{}", places, _numbers(run, misfit.x * through)),
        "depth_m": misfit.z * through,
        **each("dip{}_deg", ends, jax.tree.map(np.degrees, misfit.dip * through)),
    }
    text, formats = io.StringIO(), ["%.9g" if name.endswith(tuple(places)) else "%.5g" for name in columns]
    table = np.array(list(columns.values()), float).T
    np.savetxt(text, table.round(6), formats, ",", header=",".join(columns), comments="")
    write_text(path, text.getvalue())


def _dip_bars(run: StoredRun, found: Tomography, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A short bar along the reflector at each trusted pick near the positions ``x``, as one curve with gaps."""
    misfit, trusted = found.misfit, found.inverted.trust[: len(found.picked.bin)] > TRUSTED
    if run.grid.volume:
        trusted &= np.abs(misfit.x.x - x[0, 0]) < found.model.spacing[0] / 2
    shown = np.flatnonzero(trusted)[thinned(max(trusted.sum(), 1), MOST_MARKS)]
    along, z, dip = (np.asarray(jax.tree.leaves(one)[-1])[shown, None] for one in (misfit.x, misfit.z, misfit.dip))
    bar, numbers = MARK_SHARE * found.model.extent[-2] * np.array([-1, 1, np.nan]), run.grid.numbers[-1]
    across = numbers.start + numbers.step * (along + bar * np.cos(dip)) / run.grid.spacing[-1]
    return across.ravel(), (z + bar * np.sin(dip)).ravel()


def _model_panels(run: StoredRun, found: Tomography, x: np.ndarray, depths: np.ndarray) -> tuple[list[Panel], float]:
    """The model, its coverage, its errors and its constrained part; and the share of it that is constrained."""
    result, depths = found.inverted, np.linspace(0, depths[-1], SHOWN_DEPTHS)
    model, velocity = result.model, gridded(found.model, x, depths)
    # A vertical ray spends height / velocity in a cell.
    rays = on_grid(model, result.fit.coverage, x, depths) * velocity / model.spacing[-1]
    draws = np.moveaxis(result.random_errors, -1, 0)
    error = 100 * np.sqrt(sum(on_grid(model, draw, x, depths) ** 2 for draw in draws) / len(draws))
    above = depths < depths_under(model, model.surface if model.layer_base is None else model.layer_base, x)[:, None]
    constrained = (rays >= FEWEST_RAYS) & (error <= LARGEST_ERROR) & ~above & (depths <= model.depth)
    air = depths < depths_under(model, model.surface, x)[:, None]

    def panel(title: str, values: np.ndarray, hidden: np.ndarray, unit: str, style: str = "range") -> Panel:
        return depth_panel(title, np.where(hidden, np.nan, values), run, depths, style=style, unit=unit)

    whole = panel("Interval velocity, with reflection points and dips", velocity, air, "m/s")
    whole = replace(whole, limits=(float(velocity[~air].min()), float(velocity.max())))
    panels = [
        replace(whole, lines=(_dip_bars(run, found, x),), pen=("white", 1)),
        replace(
            panel("Grey where not constrained", velocity, air | ~(constrained | above), "m/s"), limits=whole.scale()
        ),
        panel("Ray coverage", rays, above, "Picks whose rays cross a cell", "positive"),
        replace(panel("Standard error", error, above, "%", "positive"), limits=(0, LARGEST_ERROR)),
    ]
    return panels, constrained.sum() / max((~above).sum(), 1)


def _misfit_panels(found: Tomography) -> list[Curves]:
    misfit, t0, result = found.misfit, np.asarray(found.picks.t0), found.inverted
    trusted = result.trust[: len(t0)] > TRUSTED
    history = {"": (np.arange(len(result.history)), 1e3 * np.array(result.history))}
    kinds = {"Trusted": trusted, "Outliers": ~trusted & misfit.valid}
    residuals = {name: (t0[which], 1e3 * np.asarray(misfit.residual)[which]) for name, which in kinds.items()}
    return [
        Curves("Misfit by iteration", history, "Iteration", "Median absolute residual (ms)"),
        Curves("Residuals", residuals, "Time (s)", "Moveout of the model less the pick's (ms)"),
    ][: 1 + bool(len(t0))]


def write_report(product: Product, line: StackedLine, found: Tomography, depths: np.ndarray, notes: list[str]) -> None:
    """Say how well the model fits, and write its picture and its report."""
    run, result = product.run, found.inverted
    history = 1e3 * np.array(result.history)
    panels, constrained = _model_panels(run, found, line.positions(shown_bins(run)), depths)
    summary = (
        f"The picks' median residual went from {history[0]:.3g} to {history[-1]:.3g} ms in {len(history) - 1} steps, "
        f"with --smoothing {result.smoothing:.2g}. {np.mean(result.trust <= TRUSTED):.0%} of the picks are outliers, "
        f"and the picks constrain {constrained:.0%} of the model."
    )
    log.info("%s", summary)
    warning = (
        "No smooth model fits the picks well. They may be noise or multiples, or the line may need statics. "
        "Judge the model by the image gathers of `jaxcrs migrate --depth MODEL --prestack`."
    )
    if poor := len(found.picked.bin) > 0 and result.history[-1] * run.settings.frequency > POOR_FIT:
        log.warning("%s", warning)
    product.draw(panels[:1], 1)
    if path := product.beside(".html"):
        page, cell = (
            Page(f"Tomography: {product.output.name}"),
            " by ".join(f"{size:.3g}" for size in found.model.spacing),
        )
        page.verdict({"Result": summary, "Measured": " ".join(notes)})
        page.text([warning] * int(poor), "warning")
        caption = (
            f"Cells are {cell} m. The model is constrained where a pick's rays cross a cell "
            f"and the standard error is under {LARGEST_ERROR:g}%. Elsewhere it follows the starting model. That error "
            "assumes independent picks, and leaves out their bias."
        )
        page.picture("The model", render(panels, 2), caption)
        page.picture("The fit", render(_misfit_panels(found), 2), "Moveout is that at the largest offset.")
        write_text(path, page.html())
        log.info("Wrote the picks to %s, and the report to %s", product.beside(".csv"), path)
