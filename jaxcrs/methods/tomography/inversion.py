"""Robust Gauss-Newton inversion of picks, with the smoothing chosen by cross-validation. It runs on the host."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from jaxcrs.errors import InputError
from jaxcrs.methods.tomography.misfit import NipMisfit
from jaxcrs.methods.tomography.model import VelocityModel
from jaxcrs.methods.tomography.normal_equations import Normal, roughness

FEWEST_PICKS = 20
CAUCHY_WIDTH = 2.385  # standard deviations at which a weight is halved; it costs 5% of efficiency on Gaussian errors
MEDIAN_TO_DEVIATION = 1.4826  # for the absolute values of Gaussian errors
LEAST_SCATTER = 0.1  # picks are never taken to be more exact than this share of their estimated errors
LOST_RESIDUAL = 6.0  # a pick whose rays do not get through costs as much as one this many standard deviations out
# The smoothing is the weight of roughness, in which a second difference of log velocity of 1 / sqrt(smoothing) costs
# as much as one pick that is off by its error. The first step is the smoothest, to bring the model within linear reach.
SMOOTHINGS = 10 ** np.arange(4.5, 1.9, -0.5)
VALIDATED_STEPS = (1, 3)  # the steps before which the smoothing is chosen anew
# Standard errors are worked out with at most this smoothing, so that they show what the picks leave open.
ERROR_SMOOTHING = 1e3
FOLDS = 4
STANDARD_ERRORS = 2.0  # a smoother model is preferred unless it predicts worse by more than this many
LARGEST_STEP = 0.3  # in log velocity
SETTLED = 1e-3  # the inversion stops when the coefficients that rays cross change by less than this, RMS
HALVINGS = 3  # of a step that does not lower the objective
WELL_ERROR = 1e-3  # a velocity at a well counts as known to this share of itself


@dataclass(frozen=True)
class Linearisation:
    """The picks in one model.

    Attributes:
        misfit: of each pick.
        jacobian: sparse (picks, coefficients) derivatives of the residuals, s.
        coverage: (*columns, rows): how long the rays of all picks spend near each coefficient, s.
    """

    misfit: NipMisfit
    jacobian: sparse.csr_array
    coverage: np.ndarray


@dataclass(frozen=True)
class Known:
    """Log velocities that are known: ``matrix @ coefficients = values``, for a sparse matrix."""

    matrix: sparse.csr_array
    values: np.ndarray

    @classmethod
    def nothing(cls, coefficients: int) -> "Known":
        """For a model with no wells."""
        return cls(sparse.csr_array((0, coefficients)), np.zeros(0))


@dataclass(frozen=True)
class Inverted:
    """The result of an inversion.

    Attributes:
        model: the velocities.
        fit: the picks in that model.
        errors: each pick's error, s, scaled to the scatter of the residuals.
        trust: each pick's robust weight, from 0 to 1.
        history: the median absolute residual, s, weighted by the errors, at the start and after each step.
        smoothing: the weight of roughness.
        normal: the equations whose inverse is the covariance of the coefficients.
    """

    model: VelocityModel
    fit: Linearisation
    errors: np.ndarray
    trust: np.ndarray
    history: list[float]
    smoothing: float
    normal: Normal

    @cached_property
    def random_errors(self) -> np.ndarray:
        """(*columns, rows, samples) errors of the coefficients, drawn from their covariance."""
        return self.normal.random_errors().reshape(*self.model.log_velocity.shape, -1)


def _cost(misfit: NipMisfit, errors: np.ndarray) -> float:
    return float(_loss(np.where(misfit.valid, misfit.residual / errors, LOST_RESIDUAL)).sum())


def _loss(deviations: np.ndarray) -> np.ndarray:
    """Cauchy's loss, which is the square for small deviations."""
    return CAUCHY_WIDTH**2 * np.log1p((deviations / CAUCHY_WIDTH) ** 2)


def scatter(deviations: np.ndarray) -> float:
    """The robust standard deviation of residuals, which are in units of their estimated errors."""
    return max(MEDIAN_TO_DEVIATION * float(np.median(np.abs(deviations))), LEAST_SCATTER)


def robust_weight(deviations: np.ndarray) -> np.ndarray:
    """The weights with which least squares minimise Cauchy's loss."""
    return 1 / (1 + (deviations / CAUCHY_WIDTH) ** 2)


def _weighed(misfit: NipMisfit, errors: np.ndarray, kind: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The errors scaled to the scatter of the residuals of their ``kind``, and the robust weights."""
    residual, valid = np.asarray(misfit.residual, float), np.asarray(misfit.valid)
    if valid.sum() < FEWEST_PICKS:
        raise InputError(
            f"The rays of only {valid.sum()} of {len(valid):,} picks get through the model, and tomography needs "
            f"{FEWEST_PICKS}. Check the run's --v0, or give a better --start."
        )
    for own in (kind == one for one in np.unique(kind[valid])):
        errors = errors * np.where(own, scatter((residual / errors)[own & valid]), 1)
    return errors, valid * robust_weight(residual / errors)


def _validated(
    fit: Linearisation, errors: np.ndarray, weight: np.ndarray, patch: np.ndarray, whole: Normal, rough: Normal
) -> float:
    """The greatest smoothing that predicts held-out picks about as well as the best does.

    Neighbouring picks share traces, and so errors. Whole patches are therefore held out together.
    """
    patch = np.unique(patch, return_inverse=True)[1]
    fold = np.random.default_rng(0).permutation(patch.max() + 1)[patch] % FOLDS
    residual, losses = np.asarray(fit.misfit.residual), np.zeros((len(SMOOTHINGS), patch.max() + 1))
    for number in range(FOLDS):
        held = fold == number
        rest = whole.plus(Normal.of_data(fit.jacobian, residual, weight * held, len(whole.band)), -1)
        for row, smoothing in zip(losses, SMOOTHINGS, strict=True):
            left = (residual + fit.jacobian @ rest.plus(rough, smoothing).solve()) / errors
            row += np.bincount(patch, held * _loss(left), len(row))
    excess = losses - losses[losses.sum(1).argmin()]
    return float(SMOOTHINGS[np.argmax(excess.sum(1) <= STANDARD_ERRORS * excess.std(1) * np.sqrt(excess.shape[1]))])


def invert(
    start: VelocityModel,
    linearise: Callable[[VelocityModel], Linearisation],
    errors: np.ndarray,
    patch: np.ndarray,
    *,
    window: int,
    steps: int,
    smoothing: float | None = None,
    known: Known | None = None,
    kind: np.ndarray | None = None,
    limits: tuple[float, float] = (1e-30, np.inf),
) -> Inverted:
    """The model that fits the picks, and differs smoothly from ``start``.

    Args:
        start: the starting model.
        linearise: gives the picks' residuals and their derivatives in any model.
        errors: each pick's estimated error, s. Only their ratios matter much.
        patch: the same number for picks whose errors are likely to be alike.
        window: the most columns of the model that one pick depends on.
        steps: the most Gauss-Newton steps.
        smoothing: the weight of roughness; by default from cross-validation.
        known: velocities at wells.
        kind: the same number for picks of one kind, whose errors are scaled together.
        limits: the least and the greatest velocity, m/s.
    """
    shape, origin = start.log_velocity.shape, np.asarray(start.log_velocity, float).ravel()
    penalty, width = roughness(*shape), min(max(window, 4) * math.prod(shape[1:]), origin.size)
    kind = np.zeros(len(errors)) if kind is None else kind
    known = known or Known.nothing(origin.size)
    wells, targets = known.matrix / WELL_ERROR, known.values / WELL_ERROR

    def model_of(values: np.ndarray) -> VelocityModel:
        return replace(start, log_velocity=values.reshape(shape).astype(np.float32))

    def objective(values: np.ndarray, fit: Linearisation) -> float:
        rough = (values - origin) @ (penalty @ (values - origin))
        return float(_cost(fit.misfit, scaled) + chosen * rough + ((wells @ values - targets) ** 2).sum())

    def typical(fit: Linearisation) -> float:
        size, counts = np.abs(fit.misfit.residual), fit.misfit.valid / errors**2
        return float(np.quantile(size, 0.5, weights=counts, method="inverted_cdf"))

    values, chosen, fit = origin, smoothing or SMOOTHINGS[0], linearise(model_of(origin))
    scaled, trust = _weighed(fit.misfit, errors, kind)
    history, settled = [typical(fit)], False
    for number in range(steps + 1):
        weight = trust / scaled**2
        fixed = Normal.of_matrix(wells.T @ wells, wells.T @ (targets - wells @ values), width)
        rough = Normal.of_matrix(penalty, penalty @ (origin - values), width)
        normal = Normal.of_data(fit.jacobian, np.asarray(fit.misfit.residual), weight, width).plus(fixed)
        if not smoothing and number in VALIDATED_STEPS and number < steps:
            chosen = _validated(fit, scaled, weight, patch, normal, rough)
        if number == steps or (settled and number > max(VALIDATED_STEPS)):
            break
        step, before, settled = normal.plus(rough, chosen).solve(), objective(values, fit), True
        step *= LARGEST_STEP / max(np.abs(step).max(), LARGEST_STEP)
        for share in 0.5 ** np.arange(HALVINGS + 1):
            trial = linearise(model_of(moved := np.clip(values + share * step, *np.log(limits))))
            if objective(moved, trial) < before:
                values, fit = moved, trial
                settled = share * np.sqrt(np.average(step**2, weights=fit.coverage.ravel())) < SETTLED
                break
        scaled, trust = _weighed(fit.misfit, errors, kind)
        history.append(typical(fit))
    return Inverted(
        model_of(values), fit, scaled, trust, history, chosen, normal.plus(rough, min(chosen, ERROR_SMOOTHING))
    )
