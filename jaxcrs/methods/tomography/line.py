"""NIP-wave tomography of a line: from its stack's events to a velocity model in depth."""

import logging
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from jaxcrs.core.checks import checked
from jaxcrs.errors import InputError
from jaxcrs.methods.multiples.recognition import sea_bed_of
from jaxcrs.methods.stacked_line import StackedLine
from jaxcrs.methods.tomography.inversion import FEWEST_PICKS, FOLDS, Inverted, invert
from jaxcrs.methods.tomography.linearising import linearise
from jaxcrs.methods.tomography.misfit import NipMisfit, NipPicks
from jaxcrs.methods.tomography.model import VelocityModel
from jaxcrs.methods.tomography.picking import Picked, pick
from jaxcrs.methods.tomography.slow_layer import covered, stripped
from jaxcrs.methods.tomography.starting import Velocities, Wells, known_at_wells, starting_model, window_of
from jaxcrs.methods.workspace import Workspace
from jaxcrs.traveltime.crs import Operator, nonhyperbolic

log = logging.getLogger("jaxcrs")

STEPS = 10
# Thin beds bias the moveout of an event alike over long stretches. So cross-validation holds out patches of this many
# half-offsets by this many periods, or smaller ones if the line has too few.
PATCH_HALF_OFFSETS, PATCH_PERIODS = 4.0, 4.0


@dataclass(frozen=True)
class Tomography:
    """What :func:`nip_tomography` gives.

    Attributes:
        model: the velocities.
        picks: what was inverted.
        misfit: each pick's residual moveout (s) and reflection point in the model.
        picked: the picks with their bins, semblance and errors.
        inverted: the model with its ray coverage, its errors and the history of the fit.
        notes: what was picked and what was held fixed, in sentences.
    """

    model: VelocityModel
    picks: NipPicks
    misfit: NipMisfit
    picked: Picked = field(repr=False)
    inverted: Inverted = field(repr=False)
    notes: tuple[str, ...]


def _patches(picked: Picked, frequency: float) -> np.ndarray:
    """The number of the patch of the section that each pick lies in."""
    picks = picked.data
    place = np.c_[picks.x / (PATCH_HALF_OFFSETS * np.max(picks.half_offset)), picks.t0 * frequency / PATCH_PERIODS]
    for fineness in (1, 2, 4, 8):
        patch = np.unique(np.floor(place * fineness), axis=0, return_inverse=True)[1]
        if patch.max() + 1 >= 3 * FOLDS:
            break
    return np.asarray(patch)


@checked
def nip_tomography(
    line: StackedLine,
    operator: Operator = nonhyperbolic,
    *,
    start: Velocities | None = None,
    wells: Wells | None = None,
    smoothing: float | None = None,
    iterations: int | None = None,
    workspace: Workspace | None = None,
) -> Tomography:
    """Find a smooth velocity model in depth from a line's attributes, as ``jaxcrs tomography`` does.

    It picks the coherent primaries, holds any water at its velocity, and fits the picks' moveout by robust Gauss-Newton
    steps. It runs on the host. For an optimizer of your own, give its picks and its model to :func:`nip_misfit`.

    Args:
        line: the stack and its events.
        operator: the traveltime operator that they were found with.
        start: a function from fractional bin numbers and depths (m) to (bins, depths) velocities (m/s) to start from;
            by default the trend of the picks.
        wells: the depths (m) and velocities (m/s) of logs to hold fixed, by fractional bin number.
        smoothing: the weight of roughness, such as 1e4; by default from cross-validation.
        iterations: the most steps; by default 10.
        workspace: where the rays are traced; by default here, one block at a time.

    Returns:
        A :class:`Tomography`, whose model is in metres and m/s.
    """
    whole, layer = line, line.layer
    sea = None if layer else sea_bed_of(line)
    picked, multiples = pick(line, sea)
    if layer:
        line, picked = stripped(line, layer, picked)
    if (count := len(picked.bin)) < FEWEST_PICKS:
        raise InputError(
            f"The stack gives {count} picks, and tomography needs at least {FEWEST_PICKS}. A pick is a coherent "
            "primary with measurable moveout. See the run's report; try longer offsets or a wider --velocity."
        )
    notes = [f"{count:,} picks were made, {np.count_nonzero(picked.event):,} of them from events that cross others."]
    notes += [f"{multiples:,} more were left out as multiples."] * bool(multiples)
    if sea:
        bed = line.surface + sea.depth(line.size)
        notes.append(f"The water is {bed.min():.4g} to {bed.max():.4g} m deep, and is held at {sea.velocity:.0f} m/s.")
    if layer:
        least, most = layer.velocity / 2 * np.quantile(layer.time, [0, 1])
        notes.append(
            f"The first breaks give a layer {least:.4g} to {most:.4g} m thick, held at {layer.velocity:.0f} m/s."
        )
    for note in notes:
        log.info("%s", note)
    model = starting_model(line, picked.data, picked.bin, sea, start)
    window = window_of(model, picked.data)
    result = invert(
        model,
        partial(linearise, picks=picked.data, operator=operator, window=window, workspace=workspace),
        picked.error,
        _patches(picked, line.frequency),
        window=window,
        steps=iterations or STEPS,
        smoothing=smoothing,
        known=known_at_wells(model, line.size, wells) if wells else None,
    )
    if layer:
        result = replace(result, model=covered(result.model, whole, layer))
    return Tomography(result.model, picked.data, result.fit.misfit, picked, result, tuple(notes))
