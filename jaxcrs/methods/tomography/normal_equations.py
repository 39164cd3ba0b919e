"""Smoothed linear least squares for a model's coefficients, on the host.

A ray meets only nearby columns of the model, so the normal matrix is banded, and the cost of everything here is in
proportion to the length of a line. A volume's band is wide, so its model has a limited number of coefficients.
"""

import itertools
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded, solve_banded
from scipy.linalg.blas import dsyrk

ROWS_AT_ONCE = 768  # of the Jacobian, made dense for one matrix product
# Weights of the penalties on slope, relative to those on curvature. Far from any pick they level the model off, where
# curvature alone would let it run away. The values are empirical.
LATERAL_SLOPE, VERTICAL_SLOPE = 0.1, 0.003
ANCHOR = 1e-6  # the weight on the coefficients themselves, which keeps the matrix positive definite
SAMPLES = 64  # random models from which standard errors are estimated, to about a tenth of their size


def differences(count: int, order: int = 1) -> sparse.csr_array:
    """The matrix that takes differences of some order along ``count`` values."""
    matrix = sparse.eye_array(count, format="csr")
    for _ in range(order):
        matrix = matrix[1:] - matrix[:-1]
    return matrix


def roughness(*shape: int) -> sparse.csr_array:
    """The sparse matrix R for which ``m R m`` is the roughness of row-major (*columns, rows) coefficients."""

    def squared(count: int, order: int) -> sparse.sparray:
        return differences(count, order).T @ differences(count, order)

    def weight(orders: tuple[int, ...]) -> float:
        slope = VERTICAL_SLOPE if orders[-1] else LATERAL_SLOPE
        return (ANCHOR, slope, len(orders) - orders.count(0))[sum(orders)]

    every = (orders for orders in itertools.product(range(3), repeat=len(shape)) if sum(orders) <= 2)
    return sum(
        weight(orders) * reduce(partial(sparse.kron, format="csr"), map(squared, shape, orders)) for orders in every
    )


@dataclass(frozen=True)
class Normal:
    """Normal equations ``A step = right``. ``band[d, j]`` is ``A[j + d, j]``."""

    band: np.ndarray
    right: np.ndarray

    @classmethod
    def of_matrix(cls, matrix: sparse.sparray, right: np.ndarray, width: int) -> "Normal":
        """From a sparse symmetric matrix, with a band of ``width`` diagonals."""
        lower, band = sparse.tril(matrix, format="coo"), np.zeros((width, len(right)), order="F")
        band[lower.row - lower.col, lower.col] = lower.data
        return cls(band, right)

    @classmethod
    def of_data(cls, jacobian: sparse.csr_array, residual: np.ndarray, weight: np.ndarray, width: int) -> "Normal":
        """Those that minimise ``sum weight (residual + jacobian step)^2``. The rows are in order along the line."""
        band, used = np.zeros((width, jacobian.shape[1]), order="F"), np.flatnonzero(weight)
        for start in range(0, len(used), ROWS_AT_ONCE):
            rows = used[start : start + ROWS_AT_ONCE]
            if not (part := jacobian[rows]).nnz:
                continue
            met = np.flatnonzero(np.bincount(part.indices))  # the coefficients that these rays meet
            products = dsyrk(1.0, (part[:, met].toarray() * np.sqrt(weight[rows])[:, None]).T, lower=True)
            for k, (column, stop) in enumerate(zip(met, np.searchsorted(met, met + width), strict=True)):
                band[met[k:stop] - column, column] += products[k:stop, k]
        return cls(band, -(jacobian.T @ (weight * residual)))

    def plus(self, other: "Normal", factor: float = 1.0) -> "Normal":
        """The equations of this objective plus ``factor`` times another."""
        return Normal(self.band + factor * other.band, self.right + factor * other.right)

    def solve(self) -> np.ndarray:
        """The step."""
        factor = cholesky_banded(self.band, lower=True, check_finite=False)
        return np.asarray(cho_solve_banded((factor, True), self.right, check_finite=False))

    def random_errors(self) -> np.ndarray:
        """(unknowns, samples): random vectors whose covariance is the inverse of the matrix."""
        factor, (width, count) = cholesky_banded(self.band, lower=True), self.band.shape
        upper = np.array([np.roll(diagonal, d) for d, diagonal in enumerate(factor)])[::-1]
        return np.asarray(solve_banded((0, width - 1), upper, np.random.default_rng(0).normal(size=(count, SAMPLES))))
