"""What the library needs of a finished run: its input as it was binned, and the meaning of its sections."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes, Events
from jaxcrs.core.compiling import Kernel
from jaxcrs.core.corridor import LocalSlowest
from jaxcrs.core.pytrees import take
from jaxcrs.errors import InputError
from jaxcrs.inspection.planning import aperture_of, datum_of, on_floating_datum, search_space
from jaxcrs.inspection.preconditioning import condition
from jaxcrs.inspection.stack_plan import operator_of, stack_aperture
from jaxcrs.inversion.space import SearchSpace
from jaxcrs.methods.sea_bed import SeaBed
from jaxcrs.methods.stacked_line import EventSections, StackedLine
from jaxcrs.runs.encoding import Encoding
from jaxcrs.runs.oct_sections import first_attributes, first_start
from jaxcrs.runs.section_titles import of_event, own_sections
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.binning import bin_survey
from jaxcrs.survey.crowding import Turn, fold_limit, uncrowded
from jaxcrs.survey.spectrum import measure_spectrum
from jaxcrs.survey.survey import Survey
from jaxcrs.traveltime.crs import Operator
from jaxcrs.traveltime.oco import OffsetContinuation


def rebinned(run: StoredRun, survey: Survey, *, searched: bool = False) -> Binned:
    """A run's input, preconditioned and binned as it was for the run.

    Its times are from the run's datum; or, if it is to be ``searched`` again, from the floating datum.
    """
    settings = replace(run.settings, dimensions=3 if run.grid.volume else 2)
    settings = on_floating_datum(settings) if searched and run.datum else settings
    survey = condition(survey, settings)
    binning = bin_survey(survey, settings)
    datum = datum_of(survey, binning, settings, rays=run.datum is not None)  # an older run had vertical statics alone
    binned = Binned(survey, binning, settings.frequency, measure_spectrum(survey, binning)[1], datum=datum)
    if binned.binning.grid.shape != run.grid.shape:
        now, then = binned.binning.grid.describe(), run.grid.describe()
        raise InputError(f"The input now bins to {now}, and {run.folder} has {then}. Stack it again.")
    return binned


def encoding_of(run: StoredRun) -> Encoding:
    """The converter between a run's sections and its attributes."""
    return Encoding(run.settings.v0, run.time, run.grid.axes)


def run_space(run: StoredRun) -> SearchSpace:
    """The range of attributes that a run searched."""
    if not (local := run.record["measured"].get("local_slowest")):
        return search_space(run.settings)
    places = tuple(local["bins"]), tuple(local["times"]), tuple(map(tuple, local["velocities"]))
    return search_space(
        run.settings,
        LocalSlowest(*places, local.get("only_later", False), local.get("width"), local.get("crosslines", 0)),
    )


def run_aperture(run: StoredRun) -> Aperture:
    """The widest aperture of a run's stack. For OCT, its width in midpoint is left to the dip window."""
    return stack_aperture(run.settings) if run.kind == "crs" else aperture_of(run.settings, 0.0)


def run_operator(run: StoredRun) -> Operator:
    """A run's traveltime operator. Of several output offsets, it is that of the first."""
    return operator_of(run.settings) if run.kind == "crs" else OffsetContinuation(first_start(run))


def run_events(run: StoredRun, bins: np.ndarray) -> Events:
    """A run's events in some bins. An OCT run keeps no weights, so each of its trajectories has a weight of one."""
    if run.kind == "crs":
        return Kernel(encoding_of(run).events)(run.read_events(bins))
    attributes = jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], first_attributes(run, bins))
    return Events(attributes, jnp.ones_like(attributes.velocity))


def _line_sections(run: StoredRun, bins: np.ndarray, count: int) -> EventSections:
    """The first ``count`` events of some bins. A line's are decoded with NumPy, which has nothing to compile."""

    def read(name: str) -> np.ndarray:
        return np.stack([(run.part(k) if name == "event" else run.file(of_event(name, k)))[bins] for k in range(count)])

    if run.grid.volume:
        attributes = take(
            jax.device_get(Kernel(encoding_of(run).decode)(run.read_events(bins, level=True))), np.s_[:count]
        )
        weight, samples, coherence, fold = map(read, ("weight", "event", "coherence", "fold"))
        return EventSections(
            attributes, weight, samples, coherence, fold, np.broadcast_to(run.reliability(bins), weight.shape), None
        )
    angle, velocity, v0 = np.radians(read("angle")), read("vnmo"), run.settings.v0
    inverse = (velocity > 0) / np.where(velocity > 0, velocity, np.float32(1))
    normal = 2 * run.time.values * np.cos(angle) ** 2 * read("kn") / v0
    own = {parameter: read(name) for parameter, name in own_sections(run.names).items()}
    attributes = Attributes(2 * np.sin(angle) / v0, normal, 4 * inverse**2, own or None)
    error = read("vnmo_error") * inverse if of_event("vnmo_error", count - 1) in run.names else None
    reliability = np.broadcast_to(run.reliability(bins), angle.shape)
    return EventSections(attributes, read("weight"), read("event"), read("coherence"), read("fold"), reliability, error)


def _slow_layer(run: StoredRun) -> SeaBed | None:
    """The base of the slow layer that a run's first arrivals showed, if they did."""
    if not (layer := run.record["measured"].get("slow_layer")):
        return None
    time = np.interp(np.arange(run.grid.size), layer["bins"], layer["times"])
    return SeaBed(layer["velocity"], time, np.gradient(time, run.grid.spacing[0]))


def stacked_line(run: StoredRun) -> StackedLine:
    """A CRS run of prestack traces, which is read as it is needed."""
    settings, grid = run.settings, run.grid
    return StackedLine(
        partial(_line_sections, run), grid.shape, run.events, grid.spacing, run.time, settings.frequency,
        aperture_of(settings, settings.search_aperture), search_space(settings), run.noise_level, surface_depths(run),
        free_of_multiples=settings.first_multiple == "none", layer=_slow_layer(run),
    )  # fmt: skip


def surface_depths(run: StoredRun) -> np.ndarray:
    """(bins,): the depth at which the run's time is zero, m. Depth zero is a flat level at the top of its datum."""
    return run.datum.top - run.datum.elevation.ravel() if run.datum else np.zeros(run.grid.size)


def most_fold(run: StoredRun, binned: Binned) -> int | None:
    """The most traces of a bin that a product takes at once: the stack's --max-fold, or else its default."""
    return getattr(run.settings, "max_fold", None) or fold_limit(binned.binning)


def merged(run: StoredRun, binned: Binned) -> Binned:
    """The gathers with any crowded bins :func:`uncrowded`, for a product that makes nothing for each trace."""
    return uncrowded(binned, most_fold(run, binned), search_space(run.settings).nip_range)


def in_turns(run: StoredRun, binned: Binned) -> tuple[Binned, Turn]:
    """The gathers of the first :class:`Turn` of any crowded bins, and that turn."""
    turn = Turn.first(binned.binning, most_fold(run, binned))
    return replace(binned, binning=turn), turn
