"""The CRS stack of a whole survey, with a search or from an earlier run's attributes."""

import math
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.significance import noise_level
from jaxcrs.errors import InputError
from jaxcrs.imaging.all_angles import all_angles_stack
from jaxcrs.imaging.conflicting import stack_events
from jaxcrs.imaging.stack import fresnel_half_width, stack
from jaxcrs.nouns.aperture import Aperture
from jaxcrs.nouns.attributes import Attributes, Events
from jaxcrs.nouns.axes import Profile
from jaxcrs.nouns.gathers import Gathers, Section, within
from jaxcrs.nouns.vectors import mean, reciprocal, root, take
from jaxcrs.pipeline.devices import Kernel
from jaxcrs.pipeline.encoding import Encoding, read_events
from jaxcrs.pipeline.folder import digest
from jaxcrs.pipeline.meanings import of_event
from jaxcrs.pipeline.plan import aperture_of, operator_of, prepare, search_space, stack_aperture
from jaxcrs.pipeline.review import VFUNC, bound_warnings, export_velocities
from jaxcrs.pipeline.run import Run
from jaxcrs.pipeline.runner import Job, Part, identity
from jaxcrs.pipeline.settings import RestackSettings, StackSettings
from jaxcrs.pipeline.tiling import Tiling
from jaxcrs.search.find import Strategy, coarse_picks, refined_events
from jaxcrs.search.nodes import node_stride
from jaxcrs.search.smoothing import smooth_attributes
from jaxcrs.search.space import SearchSpace, Trials
from jaxcrs.search.uncertainty import wavefield_errors
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.survey import Survey
from jaxcrs.survey.volumes import single_azimuth
from jaxcrs.traveltime.crs import Operator, hyperbolic

MAX_TRIALS = 1_000_000
NEEDS_OFFSETS = ("vnmo", "rnip", "fresnel", "v_fast", "v_slow", "fast_azimuth", "vnmo_error")
SMALLER = (
    "Use a smaller --midpoint-aperture or --max-offset, "
    "a narrower --velocity, or a smaller --cmp-spacing to lower the fold."
)


@dataclass(frozen=True)
class Stacker:
    """Makes a run's sections from one block's gathers and events."""

    aperture: Aperture
    operator: Operator
    encoding: Encoding
    region: tuple[range, ...]
    fresnel: bool
    stacked: bool

    def __call__(self, gathers: Gathers, events: Events) -> dict[str, jax.Array]:
        t0 = jnp.broadcast_to(gathers.time.values, events.weight.shape)
        depth = t0 * root(reciprocal(mean(events.attributes.nip_curvature)))  # a diffraction's zone is cut off there
        zone = fresnel_half_width(events.attributes, t0, gathers.frequency, jnp.maximum(depth, 0))
        stacks = stack_events(
            gathers, events, self.aperture, self.operator, half_width=zone if self.fresnel else None, region=self.region
        )
        each = self.encoding.encode(events.attributes)
        each |= {"coherence": stacks.coherence, "fold": stacks.fold, "weight": events.weight, "fresnel": 2 * zone}
        if events.errors is not None:
            errors = wavefield_errors(events.attributes, events.errors, t0, self.encoding.v0)
            each |= {"angle_error": jnp.degrees(errors.angle), "vnmo_error": errors.v_nmo, "kn_error": errors.k_n}
        count, parts = len(events.weight), stacks.section.samples
        wanted = [name for name in each if not (self.stacked and name in NEEDS_OFFSETS)]
        sections = {of_event(name, k): each[name][k] for name in wanted for k in range(count)}
        sections |= {f"event-{k + 1}": parts[k] for k in range(count) if count > 1}
        first = take(events.attributes, 0)
        flat = Attributes(first.slope * 0, first.normal_curvature * 0, first.nip_curvature)
        plain = stack(
            gathers, flat, replace(self.aperture, midpoint=0.0), hyperbolic, half_width=1e6, region=self.region
        )
        return sections | {"stack": parts.sum(0), "cmp": plain.section.samples}


def _all_angles(
    gathers: Gathers, sections: dict[str, jax.Array], space: SearchSpace, stacker: Stacker
) -> dict[str, jax.Array]:
    return sections | {
        "stack": all_angles_stack(gathers, stacker.aperture, space, stacker.operator, region=stacker.region).samples
    }


def _restack(
    block: tuple[Gathers, dict[str, Any]], searched: Aperture, smooth: float, stacker: Stacker
) -> dict[str, jax.Array]:
    gathers, sections = block
    events = stacker.encoding.events(sections)
    if smooth:

        def smoothed(attributes: Attributes, coherence: jax.Array) -> Attributes:
            return smooth_attributes(
                attributes, Section(coherence, gathers.time, gathers.spacing), searched, gathers.frequency, smooth
            )

        events = replace(events, attributes=jax.vmap(smoothed)(events.attributes, sections["coherence"]))
    return stacker(gathers, take(events, (slice(None), *within(stacker.region))))


def _refuse_unsupported(binned: Binned, settings: StackSettings) -> None:
    lines_only = {
        "--all-angles": settings.all_angles,
        "--operator fourth-order": settings.operator == "fourth-order",
        "--regularize": settings.regularize,
        "--errors": settings.errors,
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
    if settings.all_angles and (settings.dips > 1 or settings.denoise):
        raise InputError(
            "--all-angles sums every angle and chooses no events, so --dips and --denoise do not apply. Leave them out."
        )


def trace_bytes(binned: Binned) -> float:
    """The memory that one bin's traces take while a kernel works on them."""
    return 4.0 * 6 * binned.binning.fold.max() * binned.survey.time.count


def search_bytes(binned: Binned, trials: Trials, share: float = 1.0) -> float:
    """The memory that one bin takes in a grid search that keeps a cube for this share of the bins.

    Too many trials are refused.
    """
    if trials.count > MAX_TRIALS:
        raise InputError(
            f"The search would have {trials.count:,} trials at each node, and the limit is {MAX_TRIALS:,}. {SMALLER}"
        )
    periods = binned.survey.time.count * binned.survey.time.step * binned.frequency
    return trace_bytes(binned) + 4.0 * periods * (share * 130 * len(trials.nip) + 4 * len(trials.slope))


def _stacker(binned: Binned, settings: StackSettings, tiling: Tiling) -> Stacker:
    encoding = Encoding(float(settings.v0 or 0), binned.survey.time, binned.binning.grid.axes)
    fresnel = settings.midpoint_aperture == "fresnel"
    return Stacker(
        stack_aperture(settings), operator_of(settings), encoding, tiling.region, fresnel, binned.survey.stacked
    )


def _job(
    survey: Survey, binned: Binned, settings: StackSettings, part: Part, measured: dict[str, Any], notes: list[str]
) -> Job:
    exports = not (survey.stacked or binned.binning.grid.volume)

    def review(run: Run) -> list[str]:
        if exports:
            export_velocities(run)
        return bound_warnings(run)

    return Job("crs", survey, binned, settings, [part], measured, review, notes, (VFUNC,) * exports)


def stack_job(survey: Survey, settings: StackSettings) -> Job:
    """The job that searches and stacks a survey."""
    binned, settings = prepare(survey, replace(settings, cds=settings.cds or settings.all_angles))
    _refuse_unsupported(binned, settings)
    grid, space, notes = binned.binning.grid, search_space(settings), []
    aperture = aperture_of(settings, settings.search_aperture)
    azimuth = single_azimuth(binned.binning)
    if survey.stacked:
        notes.append(
            "The input is already stacked: with no offsets, only slope and curvature are estimated, and no velocity."
        )
    elif azimuth is not None:
        bearing = np.degrees(np.angle(1j / (math.cos(azimuth) * grid.axes[0] + math.sin(azimuth) * grid.axes[1]))) % 180
        notes.append(
            f"Offsets have one azimuth, {bearing:.0f} degrees, so NMO velocity across it is not measured: "
            "the migration velocity is taken to be the same in every direction."
        )
    extent = math.hypot(*(n * size for n, size in zip(grid.shape, grid.spacing, strict=True)))
    if aperture.radius > max(10 * extent, 2000):
        raise InputError(
            f"--midpoint-aperture {aperture.radius:g} is far wider than the survey, "
            f"which spans {extent:.0f} m. Give it in metres."
        )
    trials = Trials.covering(space, aperture, survey.time, 1 / binned.frequency, len(grid.shape))
    stride = settings.node_stride or node_stride(Profile.of(aperture.midpoint).smallest, max(grid.spacing))
    reach = max(aperture.radius, stack_aperture(settings).radius)
    used = binned.within(float(aperture.reach(survey.time.values).max()))
    tiling = Tiling.covering(
        grid, reach, search_bytes(used, trials), strides=(stride,) * len(grid.shape), advice=SMALLER
    )
    strategy = Strategy(
        settings.dips, settings.denoise, settings.search == "biparametric", settings.steps,
        smoothness=settings.regularize, errors=settings.errors, node_stride=stride, azimuth=azimuth,
    )  # fmt: skip
    stacker = _stacker(binned, settings, tiling)
    search = (aperture, space, stacker.operator, strategy, tiling.region)
    stages = [Kernel(coarse_picks, search), Kernel(refined_events, search), Kernel(stacker)]
    stages += [Kernel(_all_angles, (space, stacker))] * settings.all_angles
    level = noise_level(aperture.window / binned.frequency, binned.bandwidth, trials.count)
    part = Part(stages, tiling, lambda tile: used.gathers(tiling.with_halo(tile)))
    return _job(survey, binned, settings, part, {"noise_level": round(level, 3)}, notes)


def rebinned(run: Run, survey: Survey) -> Binned:
    """A run's input, preconditioned and binned as it was for the run."""
    binned = prepare(survey, run._settings)[0]
    if binned.binning.grid.shape != run._grid.shape:
        raise InputError(
            f"The input now bins to {binned.binning.grid.describe()}, "
            f"and {run.folder} has {run._grid.describe()}. Stack it again."
        )
    return binned


def restack_job(run: Run, survey: Survey, changes: RestackSettings) -> Job:
    """The job that stacks a survey again with a run's attributes."""
    given = {name: value for name, value in vars(changes).items() if value is not None and name != "smooth"}
    binned = rebinned(run, survey)
    settings = replace(run._settings, errors=False, all_angles=False, **given)
    _refuse_unsupported(binned, settings)
    if changes.smooth and run._grid.volume:
        raise InputError("--smooth works on 2D lines only, and the run is a 3D volume. Leave it out.")
    tiling = Tiling.covering(run._grid, max(stack_aperture(settings).radius, changes.smooth), trace_bytes(binned))
    kernel = Kernel(
        _restack, (aperture_of(settings, settings.search_aperture), changes.smooth, _stacker(binned, settings, tiling))
    )
    part = Part(
        [kernel],
        tiling,
        lambda tile: (binned.gathers(bins := tiling.with_halo(tile)), read_events(run, bins, "coherence")),
    )
    measured = {"noise_level": run._measured["noise_level"], "restack": digest([identity(run._record), changes.smooth])}
    smoothed = f", smoothed over {changes.smooth:g} m" if changes.smooth else ""
    return _job(
        survey, binned, settings, part, measured, [f"Restacked with the attributes of {run.folder.name}{smoothed}."]
    )
