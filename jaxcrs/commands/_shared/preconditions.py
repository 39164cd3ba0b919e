"""Checks that a run or an input suits a command, with errors and warnings that give the reason."""

import logging

import numpy as np

from jaxcrs.core.axes import Profile
from jaxcrs.errors import InputError
from jaxcrs.inspection.planning import search_space
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.survey import Survey

log = logging.getLogger("jaxcrs")
APERTURE_HEADROOM = 1.3  # the suggested aperture is this many times the smallest that would do


def require(
    run: StoredRun,
    product: str,
    *,
    kind: str = "crs",
    offsets: bool = False,
    line: bool = False,
    free_curvature: bool = False,
) -> None:
    """Raise an InputError if a run cannot give a product.

    Args:
        run: the run to check.
        product: what is being made, for the message.
        kind: the kind that the run must be, "crs" or "oct".
        offsets: the run must be of prestack data.
        line: the run must be of a 2D line.
        free_curvature: K_N must have been searched, and not tied to K_NIP.
    """
    if run.kind != kind:
        raise InputError(
            f"{product} needs a run of `jaxcrs {'stack' if kind == 'crs' else kind}`, "
            f"and {run.folder} is {'an OCT' if kind == 'crs' else 'a CRS'} run."
        )
    if offsets and run.stacked:
        raise InputError(
            f"{product} needs velocities or offsets, "
            f"and {run.folder} was made from a stacked section. Stack the prestack data."
        )
    if line and run.grid.volume:
        raise InputError(f"{product} works on 2D lines only, and {run.folder} is a 3D volume.")
    if free_curvature and run.settings.cds:
        raise InputError(
            f"{product} compares K_N with K_NIP, and {run.folder} ties them together. Stack again without --cds."
        )


def require_prestack(survey: Survey, job: str) -> None:
    """Refuse a job on input that is stacked."""
    if survey.stacked:
        raise InputError(f"{job} needs prestack data, and the input is already stacked. Use `jaxcrs stack`.")


def warn_of_small_aperture(run: StoredRun) -> None:
    """Warn if the run's aperture is too small to tell diffractions from reflections.

    At half the record's time, their traveltimes must differ by a quarter period at the edge of the aperture.
    """
    t0 = np.float64(max((run.time.start + run.time.end) / 2, run.time.step))
    nip = float(np.sqrt(np.prod(search_space(run.settings).nip_range(t0))))
    # A diffraction lags a plane by about C d^2 / (2 t0) at a distance d. Set that to 1 / (4 f), and solve for d.
    needed = np.sqrt(t0 / (2 * run.settings.frequency * nip))
    if (used := float(Profile.of(run.settings.search_aperture)(t0))) < needed:
        suggested = float(f"{APERTURE_HEADROOM * needed:.2g}")
        message = (
            f"The run's aperture of {used:.0f} m is too small to resolve K_N at {t0:.1f} s, so diffractions will be "
            f"missed. Stack again with --midpoint-aperture {suggested:g} or more."
        )
        log.warning("%s", message)
