"""Surface consistency: from a lag for each trace to a shift for each source and receiver. It runs on the host.

The traces are worked through in chunks, and no matrix with a row for each is kept.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import optax
from scipy import sparse
from scipy.interpolate import make_interp_spline
from scipy.sparse.linalg import LinearOperator, cg

from jaxcrs.core.numerics import TINY_LENGTH
from jaxcrs.methods.workspace import Storage

CHUNK = 1 << 16  # traces that are worked on at a time
FINE = 8  # correlations are interpolated to this many lags per sample before picking
STIFFNESS = 0.2  # extra damping of gradient steps, as a share of the normal matrix's diagonal
DAMPING = 0.3  # damping that holds unresolved shifts at zero, in units of one trace's weight
TOLERANCE, MOST_STEPS = 1e-4, 300  # conjugate gradients stop at this share of the first residual, or after these steps
# Correlations are reduced by this share at the largest lag, so that the smaller of two lags with equal peaks is picked.
# The value is empirical.
LARGE_LAG_PENALTY = 0.3

Correlations = np.ndarray | Storage
"""(traces, lags): each trace's correlation with the pilot, with lag zero in the middle. Only slices of it are read."""


def _interpolation(places: np.ndarray) -> sparse.csr_matrix:
    """(places, knots): linear interpolation to (places, axes) coordinates from knots at the whole numbers."""
    below, share = np.divmod(places, 1)
    corners = np.array(list(np.ndindex(*[2] * places.shape[1])))
    shape = tuple(below.max(0).astype(int) + 2)
    knots = np.ravel_multi_index(tuple((below.astype(int)[:, None] + corners).T), shape).T
    values = np.where(corners, share[:, None], 1 - share[:, None]).prod(-1)
    rows = np.arange(0, values.size + 1, len(corners))
    return sparse.csr_matrix((values.ravel(), knots.ravel(), rows), (len(places), np.prod(shape)))


@dataclass(frozen=True, eq=False)
class StationLayout:
    """Where the traces of a line or a volume lie. They are listed in the order of their bins.

    Attributes:
        stations: (traces, 2): each trace's source and receiver station, numbered in one series with the sources first.
        bin: (traces,): row-major bin numbers, which never decrease.
        half_offset: (traces,), m. In a volume it is complex: along the first bin axis + i the second.
        position: (stations, bin axes): along each bin axis, m.
        shape: the number of bins along each bin axis.
        spacing: the size of a bin along each, m.
        aperture: the midpoint half-width of the search, m.
    """

    stations: np.ndarray
    bin: np.ndarray
    half_offset: np.ndarray
    position: np.ndarray
    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    aperture: float

    @property
    def chunks(self) -> list[slice]:
        """All the traces, in parts."""
        return [slice(first, first + CHUNK) for first in range(0, len(self.bin), CHUNK)]

    @cached_property
    def sources(self) -> int:
        """The number of source stations."""
        return int(self.stations[:, 0].max()) + 1

    @cached_property
    def knots(self) -> sparse.csr_matrix:
        """(bins, knots): the interpolation of the smooth terms, whose knots are an aperture apart."""
        size = np.array(self.spacing)
        bins = np.indices(self.shape).reshape(len(size), -1).T
        return _interpolation(bins * size / np.maximum(self.aperture, size))

    @cached_property
    def _far(self) -> float:
        return max(float(np.quantile(np.abs(self.half_offset), 0.9)), TINY_LENGTH)

    def terms(self, part: slice) -> np.ndarray:
        """(terms, traces): what multiplies the structure, and each component of the moveout, in these traces' lags."""
        h = self.half_offset[part] / self._far
        moveout = [h.real**2, np.sqrt(2) * h.real * h.imag, h.imag**2] if len(self.shape) == 2 else [h**2]
        return np.stack([np.ones_like(h.real), *moveout])

    def of_traces(self, shifts: np.ndarray, part: slice = slice(None)) -> np.ndarray:
        """Each trace's total shift, from those of the stations."""
        return np.asarray(shifts.take(self.stations[part, 0]) + shifts.take(self.stations[part, 1]))

    def to_stations(self, values: np.ndarray, part: slice | np.ndarray) -> np.ndarray:
        """The sum for each station of a value at some traces: the adjoint of :meth:`of_traces`."""
        sources, receivers = (np.bincount(end, values, len(self.position)) for end in self.stations[part].T)
        return np.asarray(sources + receivers)

    def add_to_bins(self, sums: np.ndarray, values: np.ndarray, part: slice) -> None:
        """Add the (..., traces) values of some traces to the (..., bins) sums of their bins."""
        bins = self.bin[part]
        sums[..., bins[0] : bins[-1] + 1] += np.reshape(
            [np.bincount(bins - bins[0], row) for row in values.reshape(-1, len(bins))], (*values.shape[:-1], -1)
        )


class SurfaceModel:
    """The model ``lag = source + receiver + structure(midpoint) + h . moveout(midpoint) h``.

    The last two terms are the part of the statics that the attribute search absorbs. Solving for them too lets shifts
    with wavelengths longer than the aperture converge in a step or two. Shifts with wavelengths over about twice the
    largest offset cannot be told from those terms. Small errors of moveout inflate them, so they are held at zero.

    Its unknowns are one vector: the stations' shifts, and then the smooth terms at each knot.

    Args:
        layout: the traces.
        measured: (traces,): which of them count.
    """

    def __init__(self, layout: StationLayout, measured: np.ndarray) -> None:
        self.layout, self.measured, self.count = layout, measured, len(layout.position)
        self.terms = len(layout.terms(slice(1)))
        self.fold, moments = np.zeros(self.count), np.zeros((self.terms, self.terms, layout.knots.shape[0]))
        spread = 0.0
        for part in layout.chunks:
            terms = layout.terms(part) * measured[part]
            self.fold += layout.to_stations(measured[part], part)
            layout.add_to_bins(moments, terms[:, None] * terms, part)
            spread = max(spread, 2 * np.abs(layout.half_offset[part] * measured[part]).max())
        # (knots, terms, terms): the blocks on the diagonal of the normal matrix.
        self.blocks = (layout.knots.power(2).T @ moments.reshape(self.terms**2, -1).T).reshape(-1, *moments.shape[:2])
        self.trend = self._trend(spread)

    def _trend(self, spread: float) -> sparse.csr_matrix:
        """Equations that hold at zero the running means of the sources' and the receivers' shifts, a spread apart.

        Each mean is weighted by a triangle along each axis, and its equation counts as much as all the traces in it.
        """
        position, sources = self.layout.position, self.layout.sources
        extent = np.maximum(np.ptp(position, axis=0), TINY_LENGTH)
        intervals = np.maximum(extent // (spread or np.inf), 1)
        means = (sparse.diags(self.fold) @ _interpolation((position - position.min(0)) / extent * intervals)).T.tocsc()
        means = sparse.block_diag([means[:, :sources], means[:, sources:]], "csr")
        return sparse.diags(1 / np.sqrt(means @ np.ones(self.count) + 1)) @ means

    def _transposed(self, lags: Callable[[slice, np.ndarray], np.ndarray]) -> np.ndarray:
        """The model's adjoint. ``lags`` gives those of a chunk of traces, from the chunk and its terms."""
        layout = self.layout
        stations, bins = np.zeros(self.count), np.zeros((self.terms, layout.knots.shape[0]))
        for part in layout.chunks:
            terms = layout.terms(part)
            values = lags(part, terms) * self.measured[part]
            stations += layout.to_stations(values, part)
            layout.add_to_bins(bins, terms * values, part)
        return np.concatenate([stations, (layout.knots.T @ bins.T).ravel()])

    def _solve(self, right: np.ndarray, stiffness: float = 0.0) -> np.ndarray:
        """The station shifts that solve the damped normal equations, by preconditioned conjugate gradients."""
        layout, count, trend = self.layout, self.count, self.trend
        damping = DAMPING + stiffness * np.concatenate([self.fold, self.blocks.diagonal(0, 1, 2).ravel()])
        inverses = np.linalg.inv(self.blocks + damping[count:].reshape(-1, self.terms, 1) * np.eye(self.terms))

        def normal(unknowns: np.ndarray) -> np.ndarray:
            shifts = unknowns[:count]
            smooth = np.ascontiguousarray((layout.knots @ unknowns[count:].reshape(-1, self.terms)).T)
            product = self._transposed(
                lambda part, terms: layout.of_traces(shifts, part) + (terms * smooth.take(layout.bin[part], 1)).sum(0)
            )
            product[:count] += trend.T @ (trend @ shifts)
            return np.asarray(product + damping * unknowns)

        def rough_inverse(residual: np.ndarray) -> np.ndarray:
            smooth = inverses @ residual[count:].reshape(-1, self.terms, 1)
            return np.concatenate([residual[:count] / (self.fold + damping[:count]), smooth.ravel()])

        matrix, inverse = (LinearOperator(2 * damping.shape, apply, dtype=float) for apply in (normal, rough_inverse))
        right = np.pad(right, (0, len(damping) - len(right)))
        return np.asarray(cg(matrix, right, rtol=TOLERANCE, maxiter=MOST_STEPS, M=inverse)[0][:count])

    def fit(self, lags: np.ndarray) -> np.ndarray:
        """The station shifts that best explain each trace's lag."""
        return self._solve(self._transposed(lambda part, _: lags[part]))

    def preconditioner(self, curvature: float) -> optax.GradientTransformation:
        """Turns a gradient over the stations into a Newton step, given the second derivative for each trace.

        It is heavily damped: long-wavelength shifts only move the section, so their gradient is unreliable.
        """
        return optax.stateless(lambda gradient, _: self._solve(np.asarray(gradient, float), STIFFNESS) / curvature)

    def pick(self, correlations: Correlations, step: float, largest: float, frequency: float) -> np.ndarray:
        """Each trace's lag, s, from its correlation with the pilot, which is sampled every ``step`` seconds.

        Peaks are picked on correlations summed over each station's traces, which skip cycles less than a single noisy
        trace does. Each trace's lag is then corrected by one Newton step on its own correlation.
        """
        layout, reach, widest = self.layout, correlations[:1].shape[1] // 2, int(largest / step * FINE)
        basis = make_interp_spline(np.arange(-reach, reach + 1) * step, np.eye(2 * reach + 1))
        fine = np.arange(-reach * FINE, reach * FINE + 1) * step / FINE
        values, slopes = (basis(fine, order).astype(np.float32) for order in (0, 1))
        trials, shifts = np.arange(-widest, widest + 1), np.zeros(self.count, int)  # in fine lags

        def place(lags: np.ndarray) -> np.ndarray:
            return np.asarray(np.clip(lags + reach * FINE, 0, len(fine) - 1))

        def station_sums(side: int, part: slice) -> tuple[np.ndarray, np.ndarray]:
            """Some traces' stations, and the sums of their correlations at each trial shift."""
            own, other = layout.stations[part, side], shifts[layout.stations[part, 1 - side]]
            order = np.argsort(other)
            lags, firsts = np.unique(other[order], return_index=True)
            alike = np.split(correlations[part][order], firsts[1:])
            curves = np.vstack([rows @ values[place(lag + trials)].T for lag, rows in zip(lags, alike, strict=True)])
            present, member = np.unique(own[order], return_inverse=True)
            weight = self.measured[part][order].astype(np.float32)
            return present, sparse.csc_matrix((weight, member, np.arange(len(own) + 1))) @ curves

        # Pick sources and receivers in turn, twice, each with the other's shifts held fixed.
        for side in (0, 1, 0, 1):
            first, stop = (layout.sources, self.count) if side else (0, layout.sources)
            sums = np.zeros((stop - first, len(trials)), np.float32)
            for present, curves in (station_sums(side, part) for part in layout.chunks):
                sums[present - first] += curves
            sums *= 1 - LARGE_LAG_PENALTY * (trials * step / FINE / largest) ** 2
            shifts[first:stop] = np.where(sums.max(1) > 0, trials[sums.argmax(1)], 0)
            del sums

        lag, slope, peaks = np.zeros(len(layout.bin), np.float32), np.zeros(len(layout.bin), np.float32), 0.0
        for part in layout.chunks:
            at, rows = place(layout.of_traces(shifts, part)), correlations[part] * self.measured[part, None]
            lag[part], slope[part] = fine[at], np.einsum("ij,ij->i", rows, slopes[at])
            peaks += np.einsum("ij,ij->i", rows, values[at]).sum(dtype=float)
        curvature = max(peaks / max(self.measured.sum(), 1), 1e-6) * (2 * np.pi * frequency) ** 2
        return np.asarray(lag + slope / curvature, np.float32)
