"""Picking the data of tomography from a run's events, with an error for each."""

from dataclasses import dataclass

import jax
import numpy as np
from scipy.ndimage import maximum_filter1d

from jaxcrs.core.aperture import OFFSET_TAPER
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.axes import Profile
from jaxcrs.core.pytrees import take
from jaxcrs.inspection.planning import aperture_of, search_space
from jaxcrs.methods.stacking.residual_search import MOST_MOVEOUT
from jaxcrs.methods.tomography.misfit import NipPicks
from jaxcrs.runs.sea_bed import SeaBed
from jaxcrs.runs.section_titles import of_event
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.signal import envelope

COLUMNS_IN_APERTURE = 1.5  # columns of picks in the midpoint half-width. Closer ones would repeat the same traces.
BLOCK = 256  # bins that are read at a time
LEAST_WEIGHT = 0.5  # an event that the stack weighted less than this is not picked
LEAST_MOVEOUT = 0.25  # periods at the largest offset, below which an event says too little about velocity
NEAR_BOUND = 0.01  # a velocity or a sine within this share of a limit of the search was held there, and not measured
FULL_FOLD_QUANTILE = 0.9  # of the picks' traces per metre of offset, taken as that of a complete spread
LATER_MOVEOUT = 0.75 * MOST_MOVEOUT  # periods of moveout at which the offsets of later events have half their weight
# In noise, the time of a wavelet is known to 1 / (2 pi f sqrt(S/N)). The moveout at the end of an evenly filled spread
# has this many times that error: 1 / (the standard deviation of u^2, for u from 0 to 1).
MOVEOUT_LEVERAGE = 45**0.5 / 2
# Periods of error that no amount of stacking removes, such as that from the interference of thin beds. It is empirical.
LEAST_ERROR = 0.02
LATER_ERROR = 3.0  # later events are searched more coarsely, and their errors are about this many times as large


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Picked:
    """Picks in order along the line, as (picks,) arrays.

    Attributes:
        data: what is inverted.
        bin: each pick's bin.
        event: which of the run's events it is, from zero.
        coherence: its semblance.
        error: the estimated error of its moveout at the largest offset, s.
    """

    data: NipPicks
    bin: np.ndarray
    event: np.ndarray
    coherence: np.ndarray
    error: np.ndarray


def _peaks(run: StoredRun, bins: np.ndarray, event: int, multiple: np.ndarray) -> dict[str, np.ndarray]:
    """The values of one event's sections at the coherent maxima of its envelope."""
    names = [name for name in ("angle", "vnmo", "kn", "coherence", "fold", "weight", "vnmo_error") if name in run.names]
    sections = {name: run.file(of_event(name, event))[bins] for name in names}
    strength = envelope(run.part(event)[bins])
    half_period = max(round(0.5 / run.settings.frequency / run.time.step), 1)
    peak = (strength == maximum_filter1d(strength, 2 * half_period + 1)) & (strength > 0) & (run.time.values > 0)
    clear = run.coherent(sections["coherence"], sections["fold"]) & (sections["weight"] > LEAST_WEIGHT)
    row, sample = np.nonzero(peak & clear & (sections["vnmo"] > 0))
    place = {"bin": bins[row], "t0": run.time.values[sample], "event": np.full(len(row), event)}
    return {name: values[row, sample] for name, values in (sections | {"multiple": multiple}).items()} | place


def _fitted_half_offsets(run: StoredRun, found: dict[str, np.ndarray]) -> np.ndarray:
    """The largest half-offset behind each pick: the search's limit, or less where the fold shows a shorter spread."""
    t0, first = found["t0"], found["event"] == 0
    reach = np.asarray(aperture_of(run.settings, 0.0).reach(t0)) * (1 - OFFSET_TAPER / 2)
    density = found["fold"] / (reach * np.maximum(Profile.of(run.settings.search_aperture)(t0), run.grid.spacing[0]))
    full = np.quantile(density[first], FULL_FOLD_QUANTILE) if first.any() else np.inf
    later = found["vnmo"] / 2 * np.sqrt((t0 + LATER_MOVEOUT / run.settings.frequency) ** 2 - t0**2)
    return np.minimum(reach * np.minimum(density / full, 1), np.where(first, np.inf, later))


def _measured(run: StoredRun, found: dict[str, np.ndarray]) -> np.ndarray:
    """Which picks lie clear of the limits of the search."""
    space, sine = search_space(run.settings), np.abs(np.sin(np.radians(found["angle"])))
    slowest, fastest = (Profile.of(limit)(found["t0"]) for limit in (space.slowest, space.fastest))
    held = [np.abs(found["vnmo"] / limit - 1) < NEAR_BOUND for limit in (slowest, fastest)]
    return ~(held[0] | held[1] | (np.abs(sine - np.sin(space.max_angle)) < NEAR_BOUND * sine))


def pick(run: StoredRun, sea: SeaBed | None) -> tuple[Picked, int]:
    """The coherent primaries under the sea bed, in columns along the line; and how many multiples were left out."""
    settings, size = run.settings, run.grid.spacing[0]
    stride = max(int(Profile.of(settings.search_aperture).smallest / size / COLUMNS_IN_APERTURE), 1)
    columns = np.arange(0, run.grid.size, stride)
    parts = []
    for bins in np.array_split(columns, len(columns) // BLOCK + 1):
        multiples = sea.multiples(bins) if sea else np.zeros((run.events, len(bins), run.time.count), bool)
        parts += [_peaks(run, bins, event, multiple) for event, multiple in enumerate(multiples)]
    found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    found = take(found, np.lexsort((found["t0"], found["bin"])))

    t0, angle, period = found["t0"], np.radians(found["angle"]), 1 / settings.frequency
    normal = 2 * t0 * np.cos(angle) ** 2 * found["kn"] / settings.v0
    attributes = Attributes(2 * np.sin(angle) / settings.v0, normal, 4 / found["vnmo"] ** 2)
    half_offset = _fitted_half_offsets(run, found)
    far = np.sqrt(t0**2 + attributes.nip_curvature * half_offset**2)
    signal = found["fold"] * found["coherence"] / np.maximum(1 - found["coherence"], 1e-6)
    if "vnmo_error" in found:
        noise = (far - t0**2 / far) * found["vnmo_error"] / found["vnmo"]
    else:
        noise = MOVEOUT_LEVERAGE * period / (2 * np.pi * np.sqrt(signal))
    # A pick near the noise level may be no reflection at all, and its whole moveout is then in doubt.
    doubt = (far - t0) * (run.noise_level / signal) ** 2
    error = np.sqrt(noise**2 + doubt**2 + (LEAST_ERROR * period) ** 2) * np.where(found["event"], LATER_ERROR, 1)
    data = jax.tree.map(np.float32, NipPicks(size * found["bin"], t0, attributes, half_offset))
    usable = _measured(run, found) & (far - t0 > LEAST_MOVEOUT * period) & ~found["multiple"]
    if sea:
        usable &= t0 > sea.time[found["bin"]] + period
    picked: Picked = take(Picked(data, found["bin"], found["event"], found["coherence"], error), usable)
    return picked, int(found["multiple"].sum())
