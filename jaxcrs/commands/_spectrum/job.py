"""Velocity spectra at some CMPs of a survey."""

from pathlib import Path

import numpy as np

from jaxcrs.commands._shared.options import GatherChoice
from jaxcrs.core.axes import Profile
from jaxcrs.errors import InputError
from jaxcrs.inspection.planning import aperture_of, prepare, search_space
from jaxcrs.inspection.settings import SearchSettings
from jaxcrs.io.atomic import atomic, check_outputs
from jaxcrs.io.sources import input_paths
from jaxcrs.methods.spectra import VELOCITIES, is_measurable, velocity_spectrum
from jaxcrs.plots.panels import Panel
from jaxcrs.plots.views import TIME, cmp_panels, save, shown_bins
from jaxcrs.survey.survey import Survey


def _spectra(
    survey: Survey, settings: SearchSettings, choice: GatherChoice
) -> tuple[dict[str, np.ndarray], list[Panel]]:
    """The spectra as arrays, and as panels under their gathers."""
    if survey.stacked:
        raise InputError("A velocity spectrum needs offsets, and the input is already stacked. Give prestack gathers.")
    binned, settings = prepare(survey, settings)
    grid, space, time = binned.binning.grid, search_space(settings), binned.survey.time
    bins = shown_bins(binned.binning, choice.cmps)
    velocities = np.linspace(Profile.of(space.slowest).smallest, Profile.of(space.fastest).largest, VELOCITIES)
    gathers = binned.gathers(bins[:, None] if grid.volume else bins)
    aperture = aperture_of(settings, 0.0)
    values = np.asarray(velocity_spectrum(gathers, np.arange(len(bins)), velocities, aperture))
    shown, panels, labels = cmp_panels(binned.survey, binned.binning, bins), [], ("NMO velocity (m/s)", TIME)
    for gather, spectrum, slots in zip(shown, values, binned.binning.slots(bins), strict=True):
        half_offsets = binned.binning.half_offset[slots[slots >= 0]]
        spectrum = np.where(is_measurable(half_offsets, aperture, time.values), spectrum, np.nan)
        panels.append(Panel(f"{gather.title}: semblance", spectrum, velocities, gather.y, labels, "positive"))
    numbers = bins + 1 if grid.volume else np.array(grid.numbers[0])[bins]
    return {"cmp": numbers, "velocity": velocities, "time": time.values, "semblance": values}, [*shown, *panels]


def write_spectra(
    survey: Survey, picture: Path, settings: SearchSettings, choice: GatherChoice, overwrite: bool
) -> dict[str, np.ndarray]:
    """Draw the spectra, save their arrays beside the picture, and return them."""
    check_outputs([picture, picture.with_suffix(".npz")], input_paths(survey), overwrite=overwrite)
    arrays, panels = _spectra(survey, settings, choice)
    with atomic(picture.with_suffix(".npz")) as temporary, temporary.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)
    save(panels, picture, len(panels) // 2)
    return arrays
