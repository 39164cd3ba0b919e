"""The CRS stack of a whole survey, with a search or from an earlier run's attributes."""

import math
from dataclasses import replace
from functools import partial

import jax
import numpy as np

from jaxcrs.coherence.wavelets import Windows
from jaxcrs.commands._stack.flat_datum import to_flat_datum
from jaxcrs.commands._stack.settings import RestackSettings
from jaxcrs.commands._stack.stacker import Sections, Stacker
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes, Events
from jaxcrs.core.compiling import Kernel
from jaxcrs.core.document import Document
from jaxcrs.core.gathers import Gathers, Region, Section, as_position, within
from jaxcrs.core.numerics import TINY_LENGTH
from jaxcrs.core.pytrees import take
from jaxcrs.core.vectors import isotropic
from jaxcrs.errors import InputError
from jaxcrs.inspection.inspecting import inspect
from jaxcrs.inspection.operators import own_operator
from jaxcrs.inspection.planning import aperture_of, search_space
from jaxcrs.inspection.stack_plan import adapting, operator_of, planned, stack_aperture, to_stack
from jaxcrs.inspection.stack_settings import StackSettings
from jaxcrs.inversion.crs.find import find_events
from jaxcrs.inversion.crs.smoothing import smooth_attributes
from jaxcrs.inversion.nodes import node_stride
from jaxcrs.inversion.strategy import Strategy
from jaxcrs.inversion.trials import Trials, search_noise_level
from jaxcrs.runs.blocks.executor import executor
from jaxcrs.runs.blocks.memory import SMALLER, search_bytes, trace_bytes
from jaxcrs.runs.blocks.room import blocks_covering
from jaxcrs.runs.encoding import Encoding
from jaxcrs.runs.job import Job, Move, Part
from jaxcrs.runs.record import digest, identity
from jaxcrs.runs.reopening import encoding_of, rebinned
from jaxcrs.runs.stored import StoredRun
from jaxcrs.runs.velocity_export import VELOCITY_EXPORTS
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.offset_vectors import recorded_azimuth
from jaxcrs.survey.survey import Survey
from jaxcrs.survey.tiling import LONGEST_BLOCK, Room, Tile, shared_size


def _refuse_unsupported(binned: Binned, settings: StackSettings) -> None:
    lines_only = {
        "--all-angles": settings.all_angles,
        "--operator fourth-order": settings.operator == "fourth-order",
    }
    prestack_only = {
        "--all-angles": settings.all_angles,
        "--cds": settings.cds,
        "--operator anelliptic": settings.operator == "anelliptic",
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


def _try_operator(binned: Binned, settings: StackSettings) -> None:
    """Refuse a user's operator that fails on the attributes of this survey, before any work is done."""
    if not own_operator(settings.operator or ""):
        return
    axes, times = len(binned.binning.grid.shape), np.ones(2, np.float32)
    place, bend = as_position(np.ones((2, axes), np.float32)), isotropic(times, axes)
    try:
        result = jax.eval_shape(operator_of(settings), Attributes(place, bend, bend), times, place, place)
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        raise InputError(
            f"--operator failed on JAX arrays (attributes, t0, displacement, half_offset): {cause}"
        ) from None
    if getattr(result, "shape", None) != times.shape:
        raise InputError("--operator must return one time for each trace, in the broadcast shape of its arguments.")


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
    survey: Survey, binned: Binned, settings: StackSettings, part: Part, measured: Document, notes: list[str]
) -> Job:
    exports = {} if survey.stacked or binned.binning.grid.volume else VELOCITY_EXPORTS
    datum, level, move = binned.datum, settings.datum, None
    if datum and isinstance(level, float) and not np.allclose(datum.elevation, level, rtol=0, atol=TINY_LENGTH):
        plan = partial(to_flat_datum, floating=datum, elevation=level, windows=Windows.of(binned.outline))
        move = Move(datum.levelled(level), plan)
        notes = [*notes, f"The search is made from {datum.describe()}. Each event is then moved along its own ray."]
    return Job("crs", survey, binned, settings, [part], measured, notes, exports, move)


def stack_job(survey: Survey, typed: StackSettings, *, again: bool = False) -> Job:
    """The job that searches and stacks a survey. See :func:`inspect` for ``again``."""
    binned, settings = planned(inspection := inspect(survey, typed, again=again))
    job = search_job(survey, binned.floating or binned, settings)
    if settings.operator == "anelliptic" and not typed.operator:
        job.notes.append(
            "Held-out traces show that hyperbolas do not fit the far offsets, so anellipticity is searched too, and "
            "V_NMO is that of a short spread. --operator nonhyperbolic leaves it out."
        )
    return replace(job, scan=inspection.scan, measured={**job.measured, **inspection.slow_layer()}, typed=typed)


def search_job(survey: Survey, binned: Binned, settings: StackSettings, room: Room | None = None) -> Job:
    """The job that searches and stacks a survey that is already binned, with its default settings filled in."""
    _refuse_unsupported(binned, settings)
    grid = binned.binning.grid
    aperture, space = aperture_of(settings, settings.search_aperture), search_space(settings, binned.local_slowest)
    extent = math.hypot(*(n * size for n, size in zip(grid.shape, grid.spacing, strict=True)))
    # An aperture of over ten times the survey, and over forty wavelengths, was probably typed in the wrong unit.
    if aperture.radius > max(10 * extent, 40 * space.v0 / binned.frequency):
        raise InputError(
            f"--midpoint-aperture {aperture.radius:g} is far wider than the survey, "
            f"which spans {extent:.4g} m. Give it in metres."
        )
    _try_operator(binned, settings)
    stride = settings.node_stride or node_stride(aperture, grid.spacing)
    strategy = Strategy(
        # The stack finds later events itself. Errors and a joint refinement need them to be found by the search.
        dips=(settings.dips or 1) if settings.errors or settings.regularize else 1,
        search=settings.search,
        steps=settings.steps,
        regularize=settings.regularize,
        errors=settings.errors,
        node_stride=stride,
    )
    used = to_stack(binned, settings).within(float(aperture.reach(survey.time.values).max()))
    size = search_bytes(used, Trials.covering(binned.outline, aperture, space))
    reach = max(aperture.radius, stack_aperture(settings).radius)
    tiling = blocks_covering(
        grid, reach, size, stride=stride, largest=LONGEST_BLOCK, room=room or executor().room, advice=SMALLER
    )
    stacker, fold = Stacker(binned, settings, tiling, stride), shared_size(used.binning.fold.max())

    def work(gathers: Gathers) -> Sections:
        return stacker(
            gathers, find_events(gathers, aperture, space, stacker.operator, strategy, region=stacker.region)
        )

    part = Part(work, tiling, lambda tile: used.numbered_gathers(tiling.with_halo(tile), fold), named=stacker.named)
    measured: Document = {"noise_level": round(search_noise_level(binned.outline, aperture, space), 3)}
    notes = _limits_of_the_data(binned)
    if crowded := np.count_nonzero(binned.binning.fold > (settings.max_fold or np.inf)):
        notes.append(
            f"In {crowded:,} of the bins, traces of like offset were averaged down to a fold of {settings.max_fold}. "
            f"--max-fold {binned.binning.fold.max()} keeps them apart, and takes longer."
        )
    if local := binned.local_slowest:
        measured["local_slowest"] = vars(local)
    if local and not local.width:
        first, last = (min(row) for row in (local.velocities[0], local.velocities[-1]))
        notes.append(
            f"The corridor's lower edge follows the velocities along the line: from {first:g} m/s at its start "
            f"to {last:g} at its end. A typed --corridor or --velocity holds everywhere."
        )
    return _job(survey, binned, settings, part, measured, notes)


def _smoothed_events(
    gathers: Gathers,
    sections: dict[str, jax.Array],
    encoding: Encoding,
    searched: Aperture,
    smooth: float,
    region: Region,
) -> Events:
    """A region's events, smoothed over ``smooth`` metres. ``searched`` is the aperture that they were found in."""
    events = encoding.events(sections)

    def smoothed(attributes: Attributes, coherence: jax.Array) -> Attributes:
        section = Section(coherence, gathers.time, gathers.spacing)
        return smooth_attributes(section, attributes, coherence, searched, frequency=gathers.frequency, reach=smooth)

    if smooth:
        events = replace(events, attributes=jax.vmap(smoothed)(events.attributes, sections["coherence"]))
    return take(events, (slice(None), *within(region)))


def restack_job(run: StoredRun, survey: Survey, changes: RestackSettings, binned: Binned | None = None) -> Job:
    """The job that stacks a survey again with a run's attributes. It may be given already ``binned`` as the run was."""
    given = {name: value for name, value in vars(changes).items() if value is not None and name != "smooth"}
    binned = binned or rebinned(run, survey)
    given |= {"adapt": adapting(vars(changes), run.settings.adapt or "none"), "dips": run.events}
    settings = replace(run.settings, errors=False, all_angles=False, **given)
    _refuse_unsupported(binned, settings)
    searched = aperture_of(settings, settings.search_aperture)
    stride = settings.node_stride or node_stride(searched, run.grid.spacing)
    reach = max(stack_aperture(settings).radius, changes.smooth)
    used = to_stack(binned, settings)
    tiling = blocks_covering(run.grid, reach, trace_bytes(used), stride=stride)
    stacker = Stacker(binned, settings, tiling, stride)
    read = Kernel.of(
        _smoothed_events, encoding=encoding_of(run), searched=searched, smooth=changes.smooth, region=stacker.region
    )

    def load(tile: Tile) -> tuple[Gathers, dict[str, np.ndarray]]:
        return used.numbered_gathers(tiling.with_halo(tile)), run.read_events(tiling.with_halo(tile), "coherence")

    part = Part(lambda block: stacker(block[0], read(*block)), tiling, load, named=stacker.named)
    measured = {"noise_level": run.noise_level, "restack": digest([identity(run.record), changes.smooth])}
    smoothed = f", smoothed over {changes.smooth:g} m" if changes.smooth else ""
    note = f"Restacked with the attributes of {run.folder.name}{smoothed}."
    return _job(survey, binned, settings, part, measured, [note])
