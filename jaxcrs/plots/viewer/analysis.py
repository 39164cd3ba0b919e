"""What a click shows: the supergather with its operators, the gather after moveout, and the velocity spectrum.

A place is a list: of a CMP number, of an inline and a crossline, or for prestack files of a trace's number, from zero.
Or it is the bare CMP number that picks are saved under.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import jax
import numpy as np

from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Events
from jaxcrs.core.axes import Profile
from jaxcrs.core.document import Document
from jaxcrs.core.gathers import Gathers
from jaxcrs.core.pytrees import take
from jaxcrs.errors import InputError
from jaxcrs.inspection.planning import aperture_of, prepare
from jaxcrs.inspection.settings import SearchSettings
from jaxcrs.io.sources import Paths
from jaxcrs.methods.moveout import flattened, steps_from_middle, traveltimes
from jaxcrs.methods.spectra import VELOCITIES, flat_event, is_measurable, velocity_spectrum
from jaxcrs.plots.viewer.sections import RADAR_TIME, TIME, axis_of, checked_index, limits_of
from jaxcrs.runs.reopening import encoding_of, rebinned
from jaxcrs.runs.reopening import run_events as oct_events
from jaxcrs.runs.run import Run
from jaxcrs.runs.stored import StoredRun
from jaxcrs.runs.velocity_export import FAINTEST_EXPORT, PICK_SEPARATION
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.binning import BinningOptions
from jaxcrs.survey.survey import Survey
from jaxcrs.traveltime.crs import Operator, hyperbolic

MOST_TRACES = 300  # a supergather with more shows only every second CMP, or third, and so on
LEAST_BINS = 2  # each side of the middle, that a supergather shows even if the aperture is narrower
MOST_MIX = 4  # bins each side of the middle that the spectrum may combine
ENOUGH_TRACES, DEFAULT_MIX = 24, 2  # by default it combines bins until it has this many traces, up to this many bins
BEYOND = 1.25  # the spectrum reaches past the corridor by this factor, since the corridor may be what is wrong
KEPT_BLOCKS = 4
VELOCITY_SECTIONS = {"vnmo": "NMO velocity", "velocity": "Velocity", "v_slow": "Slow NMO", "v_fast": "Fast NMO"}
Picks = Sequence[Sequence[float]]
Place = Sequence[int] | int


@dataclass(frozen=True)
class Fit:
    """What a run found: its operator, the widest half-width of its stack (m), and its events in some bins."""

    run: StoredRun
    operator: Operator
    half_width: Profile
    events: Callable[[np.ndarray], Events]

    def trace(self, name: str, bin: int) -> np.ndarray | None:
        """One trace of one of the run's sections, if it has that section."""
        name += self.run.suffix
        return self.run.file(name)[np.array([bin])][0] if name in self.run.names else None


class Analysis:
    """The pictures of any place of a binned survey, with the ``fit`` of the run that stacked it, if one did.

    ``searched`` is the survey on the datum that a guide refers to, which is the floating one if the run's is flat.
    """

    def __init__(self, binned: Binned, searched: Binned, settings: SearchSettings, fit: Fit | None) -> None:
        self.binned, self.searched, self.settings, self.fit = binned, searched, settings, fit
        self.grid, self.aperture = binned.binning.grid, aperture_of(settings, 0.0)
        self._block = lru_cache(KEPT_BLOCKS)(self._read_block)

    @classmethod
    def of_run(cls, run: StoredRun, inputs: Paths | Survey | None) -> "Analysis":
        """Of a run's input, prepared as it was for the run."""
        survey, opened, decode = run.survey(inputs), Run(run.folder), jax.jit(encoding_of(run).events)

        def events(bins: np.ndarray) -> Events:
            return jax.device_get(decode(run.read_events(bins)) if run.kind == "crs" else oct_events(run, bins))

        binned, moved = rebinned(run, survey), run.settings.FOLLOWS_RAYS and isinstance(run.settings.datum, float)
        fit = Fit(run, opened.operator, Profile.of(opened.aperture.midpoint), events)
        return cls(binned, rebinned(run, survey, searched=True) if moved else binned, run.settings, fit)

    @classmethod
    def of_survey(cls, survey: Survey, binning: BinningOptions) -> "Analysis":
        """Of prestack traces, prepared as `stack` would prepare them."""
        _require_offsets(survey)
        binned, settings = prepare(survey, SearchSettings(**vars(binning)))
        return cls(binned, binned, settings, None)

    def _bin(self, place: Place) -> int:
        if isinstance(place, int):
            return int(self.grid.bins_of((place,))[0])
        if not self.fit:
            (trace,) = place
            if (bin := int(self.binned.binning.bin[checked_index(trace, len(self.binned.survey))])) < 0:
                raise InputError("This trace is dead or was left out, so it has no CMP. Click on another.")
            return bin
        if not all(number in axis for number, axis in zip(place, self.grid.numbers, strict=True)):
            raise InputError("This place is outside the run.")
        index = [axis.index(number) for number, axis in zip(place, self.grid.numbers, strict=True)]
        return int(np.ravel_multi_index(index, self.grid.shape))

    def _name(self, bin: int) -> str:
        index = np.unravel_index(bin, self.grid.shape)
        return "/".join(str(axis[k]) for axis, k in zip(self.grid.numbers, index, strict=True))

    def _around(self, bin: int, radius: float, stride: int = 1) -> np.ndarray:
        """A block of every ``stride``-th bin about one in its middle. Those beyond ``radius`` or the grid are -1."""
        spacing = stride * np.array(self.grid.spacing)
        shape = tuple(2 * int(radius / size + 1e-3) + 1 for size in spacing)
        steps = steps_from_middle(shape)
        index = np.array(np.unravel_index(bin, self.grid.shape)) + stride * steps
        inside = (np.linalg.norm(steps * spacing, axis=1) <= 1.001 * radius) & (
            (index >= 0) & (index < self.grid.shape)
        ).all(1)
        return np.where(inside, np.ravel_multi_index(tuple(index.T), self.grid.shape, "clip"), -1).reshape(shape)

    def _read_block(self, binned: Binned, bin: int, radius: float, stride: int = 1) -> tuple[Gathers, np.ndarray]:
        """The gathers of such a block, and the (bins, fold) offsets of its traces, which are NaN for padding."""
        slots = binned.binning.slots((bins := self._around(bin, radius, stride)).ravel())
        if (slots < 0).all():
            raise InputError("There are no traces here. Click on another place, or combine more CMPs.")
        gathers = replace(binned.gathers(bins), spacing=tuple(stride * size for size in self.grid.spacing))
        return gathers, np.where(slots >= 0, 2 * np.abs(binned.binning.half_offset[slots]), np.nan)

    def _mixed(self, binned: Binned, bin: int, mix: int | None) -> tuple[Gathers, np.ndarray, float]:
        """The gathers and offsets within ``mix`` bins, by default as many as give enough traces, and that radius."""
        if mix is None:
            folds = [binned.binning.typical_fold * (2 * k + 1) ** len(self.grid.shape) for k in range(DEFAULT_MIX)]
            mix = sum(fold < ENOUGH_TRACES for fold in folds)
        radius = checked_index(mix, MOST_MIX + 1) * min(self.grid.spacing)
        return *self._block(binned, bin, radius), radius

    def _picture(self, bin: int, gathers: Gathers, values: np.ndarray, offsets: np.ndarray) -> Document:
        """What every picture has. ``cmp`` is the number that picks are saved under."""
        return {
            "place": f"{'Inline/crossline' if self.grid.volume else 'CMP'} {self._name(bin)}",
            "cmp": self.grid.cmp_numbers[bin],
            "cmps": int(np.isfinite(offsets).any(1).sum()),
            "down": axis_of(RADAR_TIME if self.binned.survey.frame.radar else TIME, gathers.time),
            "values": values,
            "limits": limits_of(values, "amplitude"),
        }

    def _nmo(self, picks: Picks, times: np.ndarray) -> Any:
        """The attributes of flat events with the picked velocities, or with those in the middle of the corridor."""
        slowest, fastest = self.settings.velocity_limits()
        velocity = (
            Profile(*zip(*sorted(map(tuple, picks)), strict=True))(times)
            if picks
            else np.sqrt(slowest(times) * fastest(times))
        )
        return jax.tree.map(np.float32, flat_event(velocity, len(self.grid.shape)))

    def _stride(self, radius: float) -> int:
        """The least step between the CMPs of a supergather that leaves few enough traces to see."""
        stride, fold = 1, self.binned.binning.typical_fold
        while (stride + 1) * max(self.grid.spacing) <= radius:
            if fold * self._around(0, radius, stride).size * (np.pi / 4 if self.grid.volume else 1) <= MOST_TRACES:
                break
            stride += 1
        return stride

    def _operators(self, fit: Fit, bin: int, time: float, gathers: Gathers, offsets: np.ndarray) -> list[Document]:
        """Each event's times on the traces, and which traces the stack used."""
        axis = fit.run.time
        sample = int(np.clip(round(axis.index(time)), 0, axis.count - 1))
        events, t0 = take(fit.events(np.array([bin])), np.s_[:, 0, sample]), axis.values[sample]
        times = traveltimes(gathers, events.attributes, np.full(len(events.weight), t0), fit.operator)
        width, reach = (fit.trace(name, bin) for name in ("midpoint_aperture", "max_offset"))
        away = np.linalg.norm(steps_from_middle(gathers.shape) * gathers.spacing, axis=1)[:, None]
        # A run records the aperture that its first event was stacked in. The others have at most the widest.
        widest = (offsets < 2 * self.aperture.reach(t0)) | fit.run.stacked
        if fit.run.kind == "crs":
            widest = widest & (away <= fit.half_width(t0) + min(self.grid.spacing) / 2)
        first = widest
        if width is not None and reach is not None and width[sample] > 0:
            first = widest & (away <= width[sample] + min(self.grid.spacing) / 2) & (offsets <= reach[sample])
        return [
            {"name": f"Event {k + 1}", "times": np.asarray(times)[..., k], "used": widest if k else first}
            for k, weight in enumerate(events.weight)
            if weight > 0 or not k
        ]

    def supergather(self, place: Place, time: float, picks: Picks = ()) -> Document:
        """The CMP gathers in the aperture side by side, with the operators that the run fitted at this time.

        Without a run, the operator is the hyperbola of the picks.
        """
        bin, radius = self._bin(place), LEAST_BINS * max(self.grid.spacing)
        radius = max(radius, self.fit.half_width.largest) if self.fit else radius
        gathers, offsets = self._block(self.binned, bin, radius, stride := self._stride(radius))
        operators = self._operators(self.fit, bin, time, gathers, offsets) if self.fit else []
        if picks and not self.fit:
            t0 = np.array([time], np.float32)
            times = np.asarray(traveltimes(gathers, self._nmo(picks, t0), t0, hyperbolic))[..., 0]
            operators = [{"name": "Picks", "times": times, "used": offsets < 2 * self.aperture.reach(t0[0])}]
        # A blank column follows each gather, unless they are single traces.
        live = np.isfinite(offsets)
        drawn = np.c_[live, live.any(1) & (gathers.fold > 1)]

        def columns(values: np.ndarray) -> np.ndarray:
            padding = [(0, 0), (0, 1), *[(0, 0)] * (values.ndim - 2)]
            return np.pad(values.astype(np.float32), padding, constant_values=np.nan)[drawn]

        bins, starts = self._around(bin, radius, stride).ravel(), np.cumsum(drawn.sum(1)) - drawn.sum(1)
        samples = columns(np.asarray(gathers.samples).reshape(*live.shape, -1))
        return self._picture(bin, gathers, samples, offsets) | {
            "stride": stride,
            "offsets": columns(offsets),
            "gathers": [
                {"name": self._name(one), "first": int(start), "fold": int(fold), "middle": bool(one == bin)}
                for one, start, fold in zip(bins, starts, live.sum(1), strict=True)
                if fold
            ],
            "operators": [one | {key: columns(one[key]) for key in ("times", "used")} for one in operators],
        }

    def moveout(self, place: Place, mix: int | None = None, picks: Picks = ()) -> Document:
        """The traces by offset, after NMO with the picks; or if there are none, read along the run's operators."""
        bin, fit = self._bin(place), None if picks else self.fit
        _require_offsets(self.binned.survey)
        gathers, offsets, _ = self._mixed(self.binned if fit else self.searched, bin, mix)
        if fit:
            values = flattened(
                gathers, take(fit.events(np.array([bin])).attributes, (0, 0)), self.aperture, fit.operator
            )
        else:
            values = flattened(gathers, self._nmo(picks, gathers.time.values), self.aperture, hyperbolic)
        order = np.argsort(offsets, axis=None, kind="stable")[: np.isfinite(offsets).sum()]
        return self._picture(bin, gathers, np.asarray(values).reshape(offsets.size, -1)[order], offsets) | {
            "offsets": offsets.ravel()[order],
            "by": "the picks" if picks else "the run's operator" if fit else "the corridor's middle",
        }

    def _found(self, fit: Fit, bin: int) -> Document:
        """The run's velocities where they are coherent, and picks of them at the peaks of the stack."""
        from scipy.ndimage import maximum_filter1d

        run, at = fit.run, np.array([bin])
        stack, coherence, fold = (run.file(name + run.suffix)[at][0] for name in ("stack", "coherence", "fold"))
        curves = {title: one for name, title in VELOCITY_SECTIONS.items() if (one := fit.trace(name, bin)) is not None}
        coherent = run.coherent(coherence, fold)
        strength = np.abs(stack) * coherence * coherent
        reach = max(round(PICK_SEPARATION / run.settings.frequency / run.time.step), 1)
        peaks = (strength == maximum_filter1d(strength, 2 * reach + 1)) & (strength > FAINTEST_EXPORT * strength.max())
        return {
            "found": {title: np.where(coherent, values, np.nan) for title, values in curves.items()},
            "suggested": np.c_[run.time.values, np.mean(list(curves.values()), 0)][peaks].tolist(),
        }

    def spectrum(self, place: Place, mix: int | None = None) -> Document:
        """The semblance at each velocity and time, the corridor that was searched, and what the run found in it."""
        bin, (slowest, fastest) = self._bin(place), self.settings.velocity_limits()
        _require_offsets(self.binned.survey)
        gathers, offsets, radius = self._mixed(self.searched, bin, mix)
        velocities = np.linspace(slowest.smallest / BEYOND, fastest.largest * BEYOND, VELOCITIES)
        aperture: Aperture = aperture_of(self.settings, radius)
        values = np.asarray(velocity_spectrum(gathers, [len(offsets) // 2], velocities, aperture))[0]
        times = gathers.time.values
        values = np.where(is_measurable(offsets[np.isfinite(offsets)] / 2, aperture, times), values, np.nan)
        picture = self._picture(bin, gathers, values, offsets) | {
            "limits": limits_of(values, "positive"),
            "velocities": {"start": velocities[0], "step": velocities[1] - velocities[0], "count": VELOCITIES},
            "corridor": [slowest(times), fastest(times)],
            "floating": self.searched is not self.binned,
            "found": {},
            "suggested": [],
        }
        return picture | (self._found(self.fit, bin) if self.fit and self.searched is self.binned else {})


def _require_offsets(survey: Survey) -> None:
    if survey.stacked:
        raise InputError("These traces are already stacked, so they have no moveout.")
