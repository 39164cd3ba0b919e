"""Surface consistency: from a lag for each trace to a shift for each source and receiver. It runs on the host."""

from collections.abc import Callable
from typing import Any

import numpy as np
import optax
from scipy import sparse
from scipy.interpolate import make_interp_spline
from scipy.sparse.linalg import splu

from jaxcrs.core.numerics import TINY_LENGTH

FINE = 8  # correlations are interpolated to this many lags per sample before picking
STIFFNESS = 0.2  # extra damping of gradient steps, as a share of the normal matrix's diagonal
DAMPING = 0.3  # damping that holds unresolved shifts at zero, in units of one average trace's weight
# Correlations are reduced by this share at the largest lag, so that the smaller of two lags with equal peaks is picked.
# The value is empirical.
LARGE_LAG_PENALTY = 0.3
MAX_TRACE_CORRECTION = 0.3  # periods by which a trace's lag may differ from its stations' shifts; empirical


class SurfaceModel:
    """The model ``lag = source + receiver + structure(midpoint) + moveout(midpoint) h^2``.

    The last two terms are the part of the statics that the attribute search absorbs. Solving for them too lets shifts
    with wavelengths longer than the aperture converge in a step or two. Shifts with wavelengths over about twice the
    largest offset cannot be told from those terms. Small errors of moveout inflate them, so they are held at zero.

    Args:
        stations: (traces, 2): each trace's source and receiver station, numbered in one series.
        midpoint: (traces,): position along the line, in units of the knot spacing of the smooth terms.
        half_offset: (traces,), m.
        weight: (traces,): how much each trace's lag counts.
        position: (stations,): along the line, m.
    """

    def __init__(
        self,
        stations: np.ndarray,
        midpoint: np.ndarray,
        half_offset: np.ndarray,
        weight: np.ndarray,
        position: np.ndarray,
    ) -> None:
        self.stations, self.count = stations, int(stations.max()) + 1
        self.weight = weight / max(weight[weight > 0].mean(), 1e-30) if weight.any() else weight
        knot, share = np.divmod(midpoint - midpoint.min(), 1)
        knots = int(knot.max()) + 2
        bend = (half_offset / max(np.quantile(half_offset, 0.9), TINY_LENGTH)) ** 2
        smooth = self.count + knot.astype(int)[:, None] + [0, 1, knots, knots + 1]
        values = np.column_stack([np.ones(stations.shape), 1 - share, share, (1 - share) * bend, share * bend])
        starts = np.arange(0, values.size + 1, values.shape[1])
        columns = np.column_stack([stations, smooth]).ravel()
        self.design = sparse.csr_matrix((values.ravel(), columns, starts), (len(stations), self.count + 2 * knots))
        self.normal = self.design.T @ sparse.diags(self.weight) @ self.design
        trend = self._trend(position, 2 * np.abs(half_offset[weight > 0]).max(initial=0.0))
        self.penalty = trend.T @ trend

    def _trend(self, position: np.ndarray, spread: float) -> sparse.csr_matrix:
        """Equations that hold at zero the running means of the sources' and the receivers' shifts, a spread apart.

        Each mean is weighted by a triangle, and its equation counts as much as all the traces in it.
        """
        intervals = max(int(np.ptp(position) / spread), 1) if spread else 1
        knot, share = np.divmod((position - position.min()) / (np.ptp(position) or 1) * intervals, 1)
        side = np.isin(np.arange(self.count), self.stations[:, 1])
        rows = (knot.astype(int) + side * (intervals + 2))[:, None] + [0, 1]
        values = np.column_stack([1 - share, share]) * self.to_stations(self.weight)[:, None]
        values /= np.sqrt(np.bincount(rows.ravel(), values.ravel())[rows] + 1)
        where = rows.ravel(), np.arange(self.count).repeat(2)
        return sparse.csr_matrix((values.ravel(), where), (2 * intervals + 4, self.design.shape[1]))

    def _solver(self, damping: Any) -> Callable[[np.ndarray], np.ndarray]:
        """A function that solves the damped normal equations for a right-hand side, and returns the station shifts."""
        diagonal = sparse.diags(np.broadcast_to(damping, self.normal.shape[:1]))
        factors = splu((self.normal + self.penalty + diagonal).tocsc())
        return lambda right: factors.solve(np.pad(right, (0, self.normal.shape[0] - len(right))))[: self.count]

    def of_traces(self, shifts: np.ndarray) -> np.ndarray:
        """Each trace's total shift."""
        return np.asarray(shifts)[self.stations].sum(1)

    def to_stations(self, values: np.ndarray) -> np.ndarray:
        """The sum of a value over each station's traces: the adjoint of :meth:`of_traces`."""
        return np.bincount(self.stations.ravel(), np.repeat(values, 2), self.count)

    def fit(self, lags: np.ndarray) -> np.ndarray:
        """The station shifts that best explain each trace's lag."""
        return self._solver(DAMPING)(self.design.T @ (self.weight * lags))

    def preconditioner(self, curvature: float) -> optax.GradientTransformation:
        """Turns a gradient over the stations into a Newton step, given the second derivative for each trace.

        It is heavily damped: long-wavelength shifts only move the section, so their gradient is unreliable.
        """
        solve = self._solver(DAMPING + STIFFNESS * self.normal.diagonal())
        return optax.stateless(lambda gradient, _: solve(np.asarray(gradient, float)) / curvature)

    def pick(self, correlations: np.ndarray, step: float, largest: float, frequency: float) -> np.ndarray:
        """Each trace's lag, from its (traces, lags) correlation with the pilot, sampled every ``step`` seconds.

        Peaks are picked on correlations summed over each station's traces, which skip cycles less than a single noisy
        trace does. Each trace's lag is then corrected by one Newton step on its own correlation.
        """
        reach, rows = correlations.shape[1] // 2, np.arange(len(correlations))
        basis = make_interp_spline(np.arange(-reach, reach + 1) * step, np.eye(2 * reach + 1))
        trials = np.arange(-int(largest / step * FINE), int(largest / step * FINE) + 1) * step / FINE
        fine = np.arange(-reach * FINE, reach * FINE + 1) * step / FINE
        values = basis(fine).astype(np.float32)
        slopes = basis(fine, 1)
        shifts = np.zeros(self.count)

        def place(lags: np.ndarray) -> np.ndarray:
            return np.clip(np.rint((lags - fine[0]) / step * FINE).astype(int), 0, len(fine) - 1)

        # Pick sources and receivers in turn, twice, each with the other's shifts held fixed.
        for side in (0, 1, 0, 1):
            own, other = self.stations[:, side], shifts[self.stations[:, 1 - side]]
            sums = np.zeros((self.count, len(trials)))
            for part in np.array_split(rows, len(rows) // 4096 + 1):
                curves = np.take_along_axis(correlations[part] @ values.T, place(other[part, None] + trials), 1)
                members = np.ones(len(part)), (own[part], np.arange(len(part)))
                sums += sparse.csr_matrix(members, (self.count, len(part))) @ curves
            sums *= 1 - LARGE_LAG_PENALTY * (trials / largest) ** 2
            shifts[own] = np.where(sums.max(1) > 0, trials[sums.argmax(1)], 0)[own]
        at = place(self.of_traces(shifts))
        peak = np.einsum("ij,ij->i", correlations, values[at])
        typical = max(float(np.average(peak, weights=self.weight + 1e-12)), 1e-6) * (2 * np.pi * frequency) ** 2
        slope = np.einsum("ij,ij->i", correlations, slopes[at])
        return fine[at] + np.clip(slope / typical, -MAX_TRACE_CORRECTION / frequency, MAX_TRACE_CORRECTION / frequency)
