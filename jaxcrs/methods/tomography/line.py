"""NIP-wave tomography of a line or a volume: from a stack's events to velocities in depth."""

import logging
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jax
import numpy as np
from scipy import sparse

from jaxcrs.core.checks import checked
from jaxcrs.core.gathers import Gathers
from jaxcrs.core.pytrees import take
from jaxcrs.errors import InputError
from jaxcrs.methods.multiples.recognition import sea_bed_of
from jaxcrs.methods.sea_bed import SeaBed
from jaxcrs.methods.stacked_line import StackedLine
from jaxcrs.methods.tomography.first_breaks import FirstBreakTimes
from jaxcrs.methods.tomography.flattening import Imaging, flatten_gathers
from jaxcrs.methods.tomography.inversion import FEWEST_PICKS, FOLDS, WELL_ERROR, Inverted, Known, invert
from jaxcrs.methods.tomography.linearising import linearise
from jaxcrs.methods.tomography.misfit import NipMisfit, NipPicks
from jaxcrs.methods.tomography.model import VelocityModel
from jaxcrs.methods.tomography.picking import Picked, pick
from jaxcrs.methods.tomography.slow_layer import covered, stripped, under_layer
from jaxcrs.methods.tomography.starting import (
    Velocities,
    Wells,
    half_offsets,
    known_at_wells,
    starting_model,
    velocity_limits,
    window_of,
)
from jaxcrs.methods.workspace import Workspace
from jaxcrs.traveltime.crs import Operator, nonhyperbolic

log = logging.getLogger("jaxcrs")

STEPS = 10
BREAK_ERROR = 0.25  # periods: that of a first arrival, until the scatter of the residuals says more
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
        inverted: the model of the picks and any first arrivals alone, with its ray coverage, errors and history.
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
    if not len(picked.bin):
        return np.zeros(0)
    picks = picked.data
    place = np.c_[
        np.transpose(jax.tree.leaves(picks.x)) / (PATCH_HALF_OFFSETS * half_offsets(picks).max()),
        picks.t0 * frequency / PATCH_PERIODS,
    ]
    for fineness in (1, 2, 4, 8):
        patch = np.unique(np.floor(place * fineness), axis=0, return_inverse=True)[1]
        if patch.max() + 1 >= 3 * FOLDS:
            break
    return np.asarray(patch)


def _notes(
    line: StackedLine,
    picked: Picked,
    multiples: int,
    sea: SeaBed | None,
    layer: SeaBed | None,
    breaks: FirstBreakTimes | None,
) -> list[str]:
    notes = [f"{len(picked.bin):,} picks were made, {np.count_nonzero(picked.event):,} of them from crossing events."]
    if not len(picked.bin):
        notes = ["The stack gives too few picks, so the model is that of the first arrivals alone."]
    notes += [f"{multiples:,} more were left out as multiples."] * bool(multiples)
    if breaks:
        notes.append(f"{len(breaks.time):,} refracted first arrivals are fitted, at about {breaks.velocity:.0f} m/s.")
    if sea:
        bed = line.surface + sea.depth(line.spacing, line.shape)
        notes.append(f"The water is {bed.min():.4g} to {bed.max():.4g} m deep, and is held at {sea.velocity:.0f} m/s.")
    if layer:
        least, most = layer.velocity / 2 * np.quantile(layer.time, [0, 1])
        notes.append(
            f"The first breaks give a layer {least:.4g} to {most:.4g} m thick, held at {layer.velocity:.0f} m/s."
        )
    return notes


def _flattening_note(stages: list[tuple[float, float, float]]) -> str:
    if not stages:
        return "No update made the image gathers flatter, so the model is that of the picks."
    gains = (f"from {before:.3f} to {after:.3f} above {depth:.4g} m" for depth, before, after in stages)
    return f"Updates took the semblance of the image gathers {', '.join(gains)}."


@dataclass(frozen=True)
class _Data:
    """All that a model of the rock under a ``line`` is fitted to, apart from image gathers."""

    line: StackedLine
    picked: Picked
    breaks: FirstBreakTimes | None
    wells: Wells | None
    operator: Operator
    workspace: Workspace | None

    def known(self, model: VelocityModel) -> Known:
        """The wells."""
        if not self.wells:
            return Known.nothing(model.log_velocity.size)
        return known_at_wells(model, self.line.positions(np.array([*self.wells])), self.wells.values())

    def inverted(self, start: VelocityModel, **options: Any) -> Inverted:
        """The model that fits them. In its arrays the picks come first, and then the first arrivals."""
        picks, breaks, frequency = self.picked.data, self.breaks, self.line.frequency
        errors, patch, window = self.picked.error, _patches(self.picked, frequency), window_of(start, picks, breaks)
        if breaks:
            place = (breaks.source + breaks.receiver) // breaks.offset.max()
            errors = np.r_[errors, np.full(len(place), BREAK_ERROR / frequency)]
            patch = np.r_[patch, place.min() - place - 1]
        fit = partial(
            linearise, picks=picks, operator=self.operator, window=window, workspace=self.workspace, breaks=breaks
        )
        kind = np.arange(len(errors)) >= len(self.picked.bin)
        return invert(start, fit, errors, patch, window=window, known=self.known(start), kind=kind, **options)

    def without_picks(self, result: Inverted, model: VelocityModel) -> tuple[sparse.csr_array, np.ndarray]:
        """The Jacobian and the residuals of the wells and the first arrivals, in units of their errors in a result."""
        model, none = _rock_of(model, result.model), take(self.picked.data, np.s_[:0])
        held = self.known(model)
        matrix = held.matrix / WELL_ERROR
        residual = matrix @ np.ravel(model.log_velocity) - held.values / WELL_ERROR
        if not self.breaks:
            return matrix, residual
        weight = (np.sqrt(result.trust) / result.errors)[len(self.picked.bin) :]
        fit = linearise(model, none, self.operator, window_of(model, none, self.breaks), self.workspace, self.breaks)
        rows = sparse.diags_array(weight) @ fit.jacobian
        return sparse.vstack([matrix, rows], "csr"), np.r_[residual, weight * fit.misfit.residual]


def _rock_of(model: VelocityModel, like: VelocityModel) -> VelocityModel:
    """A model with the surface and the top layer of another, which may have had its slow layer stripped."""
    return replace(model, surface=like.surface, layer_base=like.layer_base)


@checked
def nip_tomography(
    line: StackedLine,
    operator: Operator = nonhyperbolic,
    *,
    gathers: Gathers | Imaging | None = None,
    breaks: FirstBreakTimes | None = None,
    start: Velocities | None = None,
    wells: Wells | None = None,
    smoothing: float | None = None,
    iterations: int | None = None,
    workspace: Workspace | None = None,
) -> Tomography:
    """Find a smooth velocity model in depth from a stack's attributes, as ``jaxcrs tomography`` does.

    It picks the coherent primaries, holds any water at its velocity, and fits the picks' moveout by robust Gauss-Newton
    steps. It runs on the host. For an optimizer of your own, give its picks and its model to :func:`nip_misfit`.

    Args:
        line: the stack and its events.
        operator: the traveltime operator that they were found with.
        gathers: a line's traces. The model then goes on, in finer cells, until their images are flat.
        breaks: a land line's refracted first arrivals, which are fitted too.
        start: a function from row-major bin numbers and depths (m) to (bins, depths) velocities (m/s) to start from;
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
        breaks = breaks and under_layer(line, layer, breaks)
        line, picked = stripped(line, layer, picked)
    if (count := len(picked.bin)) < FEWEST_PICKS:
        if not breaks:
            raise InputError(
                f"The stack gives {count} picks, and tomography needs at least {FEWEST_PICKS}. A pick is a coherent "
                "primary with measurable moveout. See the run's report; try longer offsets or a wider --velocity."
            )
        picked = take(picked, np.s_[:0])
    notes = _notes(line, picked, multiples, sea, layer, breaks)
    for note in notes:
        log.info("%s", note)
    count, limits = len(picked.bin), velocity_limits(line, sea)
    refractor = breaks.velocity if breaks and (layer or not count) else None
    data, first = (
        _Data(line, picked, breaks, wells, operator, workspace),
        starting_model(line, picked.data, picked.bin, sea, start, refractor),
    )
    result = data.inverted(first, steps=iterations or STEPS, smoothing=smoothing, limits=limits)
    model = covered(result.model, whole, layer) if layer else result.model
    inverted, misfit = replace(result, model=model), take(result.fit.misfit, np.s_[:count])
    # An isotropic model that flattened an anelliptic line's far offsets would put its reflectors too deep.
    if gathers is not None and len(line.shape) == 1 and count and "eta" not in (picked.data.attributes.own or {}):
        imaging = Imaging.of(gathers, whole) if isinstance(gathers, Gathers) else gathers
        model, stages = flatten_gathers(whole, model, imaging, partial(data.without_picks, result), limits, workspace)
        notes.append(_flattening_note(stages))
        log.info("%s", notes[-1])
        if stages:
            misfit = linearise(_rock_of(model, result.model), picked.data, operator, 4, workspace).misfit
    return Tomography(model, picked.data, misfit, picked, inverted, tuple(notes))
