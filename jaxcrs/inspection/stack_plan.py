"""The apertures and the operator that the settings of a CRS stack ask for."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxcrs.core.aperture import Aperture
from jaxcrs.core.axes import Profile
from jaxcrs.core.document import Document
from jaxcrs.core.rounding import rounded
from jaxcrs.inspection.inspecting import Inspection
from jaxcrs.inspection.measuring.anellipticity import needs_anellipticity
from jaxcrs.inspection.operators import own_operator
from jaxcrs.inspection.planning import aperture_of, prepared, search_space
from jaxcrs.inspection.stack_settings import StackSettings
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.crowding import fold_limit, uncrowded
from jaxcrs.traveltime import crs
from jaxcrs.traveltime.crs import Diffraction, Operator
from jaxcrs.traveltime.extended import anelliptic

# The fewest and the most bins in the default midpoint half-width. The cost of a search grows with it.
DEFAULT_LINE_BINS, DEFAULT_VOLUME_BINS = (4, 12), (2, 4)
# The default midpoint half-width, in wavelengths at v0. Records with source noise need more. Both are empirical.
DEFAULT_WAVELENGTHS, NOISY_WAVELENGTHS = 2.0, 3.0
# With eta and a gradient of amplitude, the zero-offset wavelet is extrapolated, which raises its noise several times.
ANELLIPTIC_WAVELENGTHS = 4.5


def stack_aperture(settings: StackSettings, midpoint: Any = None) -> Aperture:
    """The stack's aperture. ``midpoint``, if given, replaces the midpoint half-width of the settings.

    For a Fresnel aperture this is the search aperture, which is its upper bound.
    """
    midpoint = midpoint or settings.midpoint_aperture
    aperture = aperture_of(settings, settings.search_aperture if midpoint == "fresnel" else midpoint)
    return replace(aperture, adapt=settings.adapt or "none")


def operator_of(settings: StackSettings, *, cds: bool = False) -> Operator:
    """The operator that the settings name, or its diffraction form."""
    name = settings.operator or "nonhyperbolic"
    ours: dict[str, Operator] = {"hyperbolic": crs.hyperbolic, "anelliptic": anelliptic}
    operator: Operator = own_operator(name) or ours.get(name, crs.nonhyperbolic)
    if name == "fourth-order":
        operator = crs.FourthOrder(float(settings.v0 or 0))
    return Diffraction(operator) if cds or settings.cds else operator


def to_stack(binned: Binned, settings: StackSettings) -> Binned:
    """The gathers as they are searched and stacked: with the traces of crowded bins merged."""
    return uncrowded(binned, settings.max_fold, search_space(settings).nip_range)


def _with_default_apertures(settings: StackSettings, binned: Binned, noisy: bool) -> StackSettings:
    """Fill in the midpoint apertures that the user did not give. The default is about two wavelengths."""
    size = max(binned.binning.grid.spacing)
    fewest, most = DEFAULT_VOLUME_BINS if binned.binning.grid.volume else DEFAULT_LINE_BINS
    wavelengths = NOISY_WAVELENGTHS if noisy and not binned.binning.grid.volume else DEFAULT_WAVELENGTHS
    if settings.operator == "anelliptic" and not binned.binning.grid.volume:
        wavelengths = ANELLIPTIC_WAVELENGTHS
    bins = np.clip(round(wavelengths * float(settings.v0 or 0) / binned.frequency / size), fewest, most)
    default = Profile.of(rounded(size * float(bins), 6))
    stacked = settings.midpoint_aperture or default
    searched = settings.search_aperture or (stacked if isinstance(stacked, Profile) else default)
    return replace(settings, midpoint_aperture=stacked, search_aperture=searched)


def adapting(typed: Document, before: str) -> str:
    """Use --adapt if it is among the ``typed`` settings. Otherwise keep the choice ``before``, and fix any aperture
    that the user set.
    """
    midpoint = before in ("both", "midpoint") and typed["midpoint_aperture"] is None
    offset = before in ("both", "offset") and typed["max_offset"] is None
    return typed["adapt"] or (
        "both" if midpoint and offset else "midpoint" if midpoint else "offset" if offset else "none"
    )


def planned(inspection: Inspection[StackSettings]) -> tuple[Binned, StackSettings]:
    """The survey preconditioned and binned, and the settings with all their defaults filled in."""
    (binned, settings), typed = prepared(inspection), inspection.typed
    # Where source noise hides the reflections at near offsets, the offset aperture is not adapted.
    noisy = inspection.source_noise
    settings = replace(
        settings, adapt=adapting(vars(typed), "midpoint" if noisy else "both"), cds=typed.cds or typed.all_angles
    )
    if typed.operator is None:
        long = inspection.scan is not None and needs_anellipticity(binned, inspection.scan, aperture_of(settings, 0.0))
        settings = replace(settings, operator="anelliptic" if long else "nonhyperbolic")
    settings = replace(settings, max_fold=typed.max_fold or fold_limit(binned.binning))
    return binned, _with_default_apertures(settings, binned, noisy or bool(settings.agc))
