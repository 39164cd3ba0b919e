"""Refusing what a run or an input cannot support, with the reason."""

import logging

import numpy as np

from jaxcrs.core.axes import Profile
from jaxcrs.errors import InputError
from jaxcrs.jobs.planning import search_space
from jaxcrs.jobs.runs.stored import StoredRun
from jaxcrs.survey.grid import Grid
from jaxcrs.survey.survey import Survey

log = logging.getLogger("jaxcrs")


def require(
    run: StoredRun,
    product: str,
    *,
    kind: str = "crs",
    offsets: bool = False,
    line: bool = False,
    free_curvature: bool = False,
) -> None:
    """Refuse a product that needs a run of this ``kind``, of prestack data, of a line, or with K_N searched."""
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


def require_prestack_line(survey: Survey, grid: Grid, job: str) -> None:
    """Refuse a job on input that is stacked, or a volume."""
    if survey.stacked or grid.volume:
        found = "already stacked" if survey.stacked else "a 3D volume"
        raise InputError(f"{job} needs a prestack 2D line, and the input is {found}. Use `jaxcrs stack`.")


def warn_of_small_aperture(run: StoredRun) -> None:
    """Warn if, halfway down the section, a diffraction parts from a plane by under a quarter period in the aperture."""
    t0 = np.float64(max((run.time.start + run.time.end) / 2, run.time.step))
    nip = float(np.sqrt(np.prod(search_space(run.settings).nip_range(t0))))
    needed = np.sqrt(t0 / (2 * run.settings.frequency * nip))
    if (used := float(Profile.of(run.settings.search_aperture)(t0))) < needed:
        message = (
            f"The run's aperture of {used:.0f} m is too small to resolve K_N at {t0:.1f} s, so diffractions will be "
            f"missed. Stack again with --midpoint-aperture {float(f'{1.3 * needed:.2g}'):g} or more."
        )
        log.warning("%s", message)
