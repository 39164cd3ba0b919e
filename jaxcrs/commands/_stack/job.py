"""The CRS stack of a whole survey, with a search or from an earlier run's attributes."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jaxcrs.coherence.wavelets import Windows
from jaxcrs.commands._stack.flat_datum import to_flat_datum
from jaxcrs.commands._stack.local_corridor import with_local_corridor
from jaxcrs.commands._stack.settings import OPERATORS, RestackSettings, StackSettings
from jaxcrs.commands._stack.stacker import Stacker, restacked, stacked, with_all_angles
from jaxcrs.core.gathers import Gathers
from jaxcrs.core.numerics import TINY_LENGTH
from jaxcrs.errors import InputError
from jaxcrs.inspection.inspecting import Inspection
from jaxcrs.inspection.planning import aperture_of, rebinned
from jaxcrs.inspection.stack_plan import adapting, planned, shared_ranges, stack_aperture
from jaxcrs.inversion.crs.cube import nmo_stacks
from jaxcrs.inversion.crs.find import refined_events, refinement_plan
from jaxcrs.inversion.crs.grid import cube_plan, grid_plan, search_stacks
from jaxcrs.inversion.nodes import node_stride
from jaxcrs.inversion.strategy import Strategy
from jaxcrs.inversion.trials import Trials, search_noise_level
from jaxcrs.runs.blocks.executables import preload
from jaxcrs.runs.blocks.kernel import Kernel
from jaxcrs.runs.blocks.memory import SMALLER, search_bytes, trace_bytes
from jaxcrs.runs.blocks.room import Room
from jaxcrs.runs.blocks.tiling import LONGEST_BLOCK, Tile, Tiling, shared_size
from jaxcrs.runs.job import Job, Move, Part
from jaxcrs.runs.record import digest, identity
from jaxcrs.runs.stored import StoredRun
from jaxcrs.runs.velocity_export import VELOCITY_EXPORTS
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.offset_vectors import recorded_azimuth
from jaxcrs.survey.survey import Survey
from jaxcrs.survey.volumes import single_azimuth


def _refuse_unsupported(binned: Binned, settings: StackSettings) -> None:
    lines_only = {
        "--all-angles": settings.all_angles,
        f"--operator {settings.operator}": OPERATORS[settings.operator].lines_only,
    }
    prestack_only = {
        "--all-angles": settings.all_angles,
        "--cds": settings.cds,
        "--search biparametric": settings.search == "biparametric",
        "--midpoint-aperture fresnel": settings.midpoint_aperture == "fresnel",
    }
    if binned.binning.grid.volume and (name := next(filter(lines_only.get, lines_only), None)):
        raise InputError(f"{name} works on 2D lines only, and the input is a 3D volume. Leave it out.")
    if binned.survey.stacked and (name := next(filter(prestack_only.get, prestack_only), None)):
        raise InputError(f"{name} needs offsets, and the input is already stacked. Leave it out.")
    if settings.all_angles and ((settings.dips or 1) > 1 or settings.denoise):
        raise InputError(
            "--all-angles sums every angle and chooses no events, so --dips and --denoise do not apply. Leave them out."
        )


def _limits_of_the_data(binned: Binned) -> list[str]:
    """Notes on the attributes that the input cannot determine."""
    if binned.survey.stacked:
        return [
            "The input is already stacked: with no offsets, only slope and curvature are estimated, and no velocity."
        ]
    if (direction := recorded_azimuth(binned.binning)) is None:
        return []
    return [
        f"Offsets have one azimuth, {direction:.0f} degrees, so NMO velocity across it is not measured: "
        "the migration velocity is taken to be the same in every direction."
    ]


def _job(
    survey: Survey, binned: Binned, settings: StackSettings, part: Part, measured: dict[str, Any], notes: list[str]
) -> Job:
    exports = {} if survey.stacked or binned.binning.grid.volume else VELOCITY_EXPORTS
    datum, level, move = binned.datum, settings.datum, None
    if datum and isinstance(level, float) and not np.allclose(datum.elevation, level, rtol=0, atol=TINY_LENGTH):
        plan = partial(to_flat_datum, floating=datum, elevation=level, windows=Windows.of(binned.outline))
        move = Move(datum.levelled(level), plan)
        notes = [*notes, f"The search is made from {datum.describe()}. Each event is then moved along its own ray."]
    return Job("crs", survey, binned, settings, [part], measured, notes, exports, move)


def preload_stack() -> None:
    """Start loading the kernels that a stack is likely to need."""
    preload(stacked, refined_events, search_stacks, nmo_stacks)


def stack_job(inspection: Inspection[StackSettings]) -> Job:
    """The job that searches and stacks a survey."""
    binned, settings = planned(inspection)
    return search_job(inspection.recorded, binned.floating or binned, settings)


def search_job(survey: Survey, binned: Binned, settings: StackSettings, room: Room | None = None) -> Job:
    """The job that searches and stacks a survey that is already binned, with its default settings filled in."""
    _refuse_unsupported(binned, settings)
    grid = binned.binning.grid
    aperture, space = shared_ranges(aperture_of(settings, settings.search_aperture), settings)
    extent = math.hypot(*(n * size for n, size in zip(grid.shape, grid.spacing, strict=True)))
    # An aperture of over ten times the survey, and over forty wavelengths, was probably typed in the wrong unit.
    if aperture.radius > max(10 * extent, 40 * space.v0 / binned.frequency):
        raise InputError(
            f"--midpoint-aperture {aperture.radius:g} is far wider than the survey, "
            f"which spans {extent:.4g} m. Give it in metres."
        )
    stride = settings.node_stride or node_stride(aperture, grid.spacing)
    strategy = Strategy(
        # The stack finds later events itself. Errors and a joint refinement need them to be found by the search.
        dips=(settings.dips or 1) if settings.errors or settings.regularize else 1,
        search=settings.search,
        steps=settings.steps,
        regularize=settings.regularize,
        errors=settings.errors,
        node_stride=stride,
        azimuth=single_azimuth(binned.binning),
        fill=True,
    )
    used = binned.within(float(aperture.reach(survey.time.values).max()))
    size = search_bytes(used, Trials.covering(binned.outline, aperture, space))
    reach = max(aperture.radius, stack_aperture(settings).radius)
    tiling = Tiling.covering(grid, reach, size, stride=stride, largest=LONGEST_BLOCK, room=room, advice=SMALLER)
    stacker = Stacker.of(binned, settings, tiling.region, stride)
    search = binned.outline, aperture, space, stacker.operator, strategy, stacker.covered
    plan = grid_plan(*search, shared=True)
    stages = [
        # As results the NMO stacks are arrays of their own, which malloc can reuse. It unmaps any over 64 MB.
        Kernel.of(nmo_stacks, many_steps=True, **cube_plan(plan)),
        Kernel.of(search_stacks, many_steps=True, **plan),
        Kernel.of(refined_events, fuse_sums=True, many_steps=True, differentiable=False, **refinement_plan(*search)),
        Kernel.of(stacked, fuse_sums=True, many_steps=True, stacker=stacker),
    ]
    if settings.all_angles:
        summed: dict[str, Any] = {"aperture": stack_aperture(settings), "space": space, "region": tiling.region}
        stages.append(Kernel.of(with_all_angles, operator=stacker.operator, **summed))
    fold = shared_size(used.binning.fold.max())
    part = Part(stages, tiling, lambda tile: used.gathers(tiling.with_halo(tile), fold=fold), named=stacker.named)
    measured: dict[str, Any] = {"noise_level": round(search_noise_level(binned.outline, aperture, space), 3)}
    notes = _limits_of_the_data(binned)
    if local := binned.local_slowest:
        part, measured["local_slowest"] = with_local_corridor(part, local, binned.survey.time.values), vars(local)
        first, last = (min(row) for row in (local.velocities[0], local.velocities[-1]))
        notes.append(
            f"The corridor's lower edge follows the velocities along the line: from {first:g} m/s at its start "
            f"to {last:g} at its end. A typed --corridor or --velocity holds everywhere."
        )
    return _job(survey, binned, settings, part, measured, notes)


def restack_job(run: StoredRun, survey: Survey, changes: RestackSettings, binned: Binned | None = None) -> Job:
    """The job that stacks a survey again with a run's attributes. It may be given already ``binned`` as the run was."""
    given = {name: value for name, value in vars(changes).items() if value is not None and name != "smooth"}
    binned = binned or rebinned(run, survey)
    given |= {"adapt": adapting(changes, run.settings.adapt or "none"), "dips": run.events}
    settings = replace(run.settings, errors=False, all_angles=False, **given)
    _refuse_unsupported(binned, settings)
    searched = aperture_of(settings, settings.search_aperture)
    stride = settings.node_stride or node_stride(searched, run.grid.spacing)
    reach = max(stack_aperture(settings).radius, changes.smooth)
    tiling = Tiling.covering(run.grid, reach, trace_bytes(binned), stride=stride)
    stacker = Stacker.of(binned, settings, tiling.region, stride)
    kernel = Kernel.of(
        restacked, fuse_sums=True, many_steps=True, stacker=stacker, searched=searched, smooth=changes.smooth
    )

    def load(tile: Tile) -> tuple[Gathers, dict[str, Any]]:
        return binned.gathers(tiling.with_halo(tile)), run.read_events(tiling.with_halo(tile), "coherence")

    measured = {"noise_level": run.noise_level, "restack": digest([identity(run.record), changes.smooth])}
    smoothed = f", smoothed over {changes.smooth:g} m" if changes.smooth else ""
    note = f"Restacked with the attributes of {run.folder.name}{smoothed}."
    return _job(survey, binned, settings, Part([kernel], tiling, load, named=stacker.named), measured, [note])
