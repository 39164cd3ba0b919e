"""Surface-related multiple elimination of a whole line, in passes over its blocks."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import fft

from jaxcrs.core.compiling import Kernel
from jaxcrs.methods.multiples.matching import LineFilter, matched
from jaxcrs.methods.multiples.prediction import predicted, stations_needed
from jaxcrs.methods.multiples.regularisation import Averaging, Mover, SmoothAttributes, Stations
from jaxcrs.methods.stacked_line import StackedLine
from jaxcrs.methods.workspace import Storage, Workspace
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.crowding import Turn, fold_limit
from jaxcrs.survey.signal import mute_weight
from jaxcrs.survey.spectrum import GOLDEN_FRACTION
from jaxcrs.survey.survey import gathered
from jaxcrs.survey.tiling import Tile, Tiling

DIRECT_WAVE = 1.0  # periods after the direct wave's arrival until which a trace is muted
HIGHEST_FREQUENCY = 1.6  # bandwidths above the dominant frequency at which the prediction ends
# A noisy prediction cannot be subtracted in full, so traces are averaged on the way to the stations.
TO_STATIONS, TO_STATIONS_IN_NOISE, FROM_STATIONS = Averaging(9, 0.7), Averaging(81, 3.0, True), Averaging(4, 0.3)
NOISY = 0.65  # a line is noisy if the clearest event of a typical bin has less semblance than this
CHECKED_BINS = 100  # bins, evenly spaced, on which that is judged
GAP = 2.0  # wavelengths across which a trace is moved at full strength, unless the gap at near offsets is wider
FRESNEL_ZONES = 2.0  # how far outside the span from source to receiver a wave may bounce
MATCHED_WAVELENGTHS = 5.0  # how far each way along the line a window of the local matching reaches
MATCHING_BYTES = 24  # empirical allowance: what matching holds for each sample
FITTED_SAMPLES = 1 << 19  # about this many samples, from all over the line, give the line's filter
BLOCK_SAMPLES, BLOCK_SOURCES = 1 << 21, 64  # a CPU's block: of samples or spectral values, and of stations

Read = Callable[[np.ndarray], np.ndarray]


def _is_noisy(line: StackedLine) -> bool:
    """Whether even the sea bed hardly stands out in single traces."""
    sections = line.read(np.unique(np.linspace(0, line.bins - 1, CHECKED_BINS).astype(int)), 1)
    return bool(np.median((sections.coherence * line.coherent(sections)).max(-1)) < NOISY)


class Elimination:
    """The passes over a line. ``binned`` holds its traces with their true amplitudes and times.

    Attributes:
        multiples: the (traces, samples) multiples that were last matched, in units of ``scale``.
        scale: a typical amplitude of the input.
    """

    def __init__(self, line: StackedLine, binned: Binned, workspace: Workspace) -> None:
        survey, binning, time = binned.survey, binned.binning, binned.survey.time
        self.binned, self.time, self.workspace = binned, time, workspace
        self.scale = np.float32(np.median(survey.rms[survey.live]))
        self.wavelength, spacing = line.space.v0 / binned.frequency, binning.grid.spacing[0]
        self.mute = survey.offset / line.space.v0 + DIRECT_WAVE / binned.frequency
        self.attributes = SmoothAttributes(line, time, workspace)

        # The traces in order along the line, and their places.
        used = np.flatnonzero(binning.bin >= 0)
        places = binning.bin[used] * spacing + binning.displacement[used] + 1j * np.abs(binning.half_offset[used])
        order = np.lexsort((places.imag, places.real))
        self.order, places = used[order], places[order]
        self.stations = stations = Stations.covering(places, spacing, self.wavelength)
        self.block = max(BLOCK_SAMPLES * workspace.room.growth // (time.count * stations.offsets), 1)
        self.block = min(self.block, -(-stations.count // 2))
        size, reach = self.block * stations.offsets, max(GAP * self.wavelength, np.quantile(places.imag, 0.05))
        averaging = TO_STATIONS_IN_NOISE if _is_noisy(line) else TO_STATIONS
        self.to_stations = Mover(places, stations.places, size, averaging, stations.step, reach)
        self.back = Mover(stations.places, places, size, FROM_STATIONS, stations.step, reach)
        # A Fresnel zone is widest for a bounce halfway in time. Take that of a multiple at the end of the record.
        fresnel = line.space.v0 * np.sqrt(time.end / 4 / binned.frequency)
        self.aperture = min(round(FRESNEL_ZONES * fresnel / stations.step), stations.offsets - 1)

        # Two traces convolved are twice as long as one, and start at twice its delay.
        self.size = fft.next_fast_len(2 * time.count + round(abs(time.start) / time.step), real=True)
        frequencies = fft.rfftfreq(self.size, time.step)
        frequencies = frequencies[frequencies < binned.frequency + HIGHEST_FREQUENCY * binned.bandwidth]
        self.shaping = (np.exp(-2j * np.pi * frequencies * time.start) / self.size**0.5).astype(np.complex64)

        self.prediction, self.multiples = (
            workspace.zeros(name, (len(survey), time.count)) for name in ("prediction", "multiples")
        )
        self.data = self._regular("data", self._traces)

    def _traces(self, index: np.ndarray) -> np.ndarray:
        """Traces without the direct wave, which would predict the primaries themselves."""
        return np.asarray(self.binned.survey.traces[index] / self.scale * mute_weight(self.mute[index], self.time))

    def _spectra(self, name: str) -> Storage:
        """Zeroed (frequencies, stations, offsets) spectra."""
        shape = len(self.shaping), self.stations.count, self.stations.offsets
        return self.workspace.zeros(name, shape, np.complex64)

    def _regular(self, name: str, read: Read) -> Storage:
        """The spectra at the stations, of the traces that ``read`` gives by their numbers."""
        spectra, offsets = self._spectra(name), self.stations.offsets

        blocks = self.to_stations(
            lambda index: read(self.order[index]), self.attributes, self.workspace, f"Regular {name}"
        )
        for first, traces in blocks:
            values = fft.rfft(traces, self.size)[:, : len(self.shaping)].T
            start = first // offsets
            spectra[:, start : start + self.block] = values.reshape(len(values), -1, offsets)
        return spectra

    def _convolved(self, primaries: Storage) -> Storage:
        """The spectra of the predicted multiples at the stations."""
        stations, count, aperture = self.stations, len(self.shaping), self.aperture
        needed = stations_needed(BLOCK_SOURCES, stations.offsets, aperture)
        chunk = -(-count // -(-count * needed * stations.offsets // (BLOCK_SAMPLES * self.workspace.room.growth)))
        tiles: list[Tile] = [(f, s) for f in range(0, count, chunk) for s in range(0, stations.count, BLOCK_SOURCES)]
        spectra = self._spectra("predicted")

        def load(tile: Tile) -> tuple[np.ndarray, ...]:
            frequency, first = tile[0], tile[1] - aperture
            block, before = np.zeros((2, chunk, needed, stations.offsets), np.complex64), max(-first, 0)
            for padded, stored in zip(block, (primaries, self.data), strict=True):
                values = stored[frequency : frequency + chunk, first + before : first + needed]
                padded[: len(values), before : before + values.shape[1]] = values
            return tuple(block)

        kernel = Kernel.of(predicted, sources=BLOCK_SOURCES, aperture=aperture)
        for (frequency, first), values in self.workspace.map(kernel, load, tiles, "Predicting multiples"):
            inside = values[: count - frequency, : stations.count - first]
            spectra[frequency : frequency + chunk, first : first + BLOCK_SOURCES] = inside
        return spectra

    def predict(self, *, again: bool) -> None:
        """Predict the multiples of every trace.

        The first prediction takes the data for primaries, which makes the later orders too strong. Predicting
        ``again``, from what the last matching left, mends one more order each time.
        """
        left = self._regular("primaries", lambda index: self._traces(index) - self.multiples[index]) if again else None
        spectra = self._convolved(self.data if left is None else left)

        def read(index: np.ndarray) -> np.ndarray:
            values = spectra[:, *np.divmod(index, self.stations.offsets)].T * self.shaping
            return np.asarray(fft.irfft(values, self.size)[:, : self.time.count])

        for first, traces in self.back(read, self.attributes, self.workspace, "Multiples at the traces"):
            self.prediction[self.order[first : first + len(traces)]] = traces

    def line_filter(self, orders: float = np.inf) -> LineFilter:
        """The filter that best matches the prediction to the traces, down to the multiple of so many ``orders``."""
        shares = np.arange(FITTED_SAMPLES // self.time.count + 1) * GOLDEN_FRACTION % 1
        index, early = self.order[np.unique((shares * len(self.order)).astype(int))], (orders + 1) / 2
        return LineFilter.fitted(self._traces(index), self.prediction[index], self.time, self.binned.frequency, early)

    def match(self, line_filter: LineFilter) -> None:
        """Match the prediction to the traces, which gives :attr:`multiples`. A crowded bin is matched in turns."""
        binned, binning = self.binned, self.binned.binning
        first = Turn.first(binning, fold_limit(binning))
        size = MATCHING_BYTES * first.limit * self.time.count
        tiling = Tiling.covering(
            binning.grid, MATCHED_WAVELENGTHS * self.wavelength, size, largest=128, room=self.workspace.room
        )
        share = np.abs(binning.half_offset) / np.abs(binning.half_offset[self.order]).max()

        def load(part: Tile) -> tuple[np.ndarray, ...]:
            slots = replace(first, number=part[1]).slots(tiling.with_halo(part[:1]))
            traces = np.zeros((*slots.shape, self.time.count), np.float32)
            if (slots >= 0).any():
                traces[slots >= 0] = self._traces(slots[slots >= 0])
            return traces, gathered(self.prediction, slots), share[slots]

        response = line_filter.response(self.time.count)
        kernel = Kernel.of(
            matched, response=response, time=self.time, frequency=binned.frequency, halo=tiling.before[0]
        )
        parts = [(*tile, turn) for tile in tiling.tiles for turn in range(first.turns(tiling.own(tile)).max())]
        for (start, turn), multiples in self.workspace.map(kernel, load, parts, "Matching multiples"):
            slots = replace(first, number=turn).slots(bins := tiling.own((start,)))
            new = (slots >= 0) & (turn < first.turns(bins))[:, None]
            self.multiples[slots[new]] = multiples[new]
