"""The variance model: −log Var(ε) = Vω."""

import math
from typing import NamedTuple

import numpy as np

_MAX_STEPS = 100
_MAX_HALVINGS = 40
_TOLERANCE = 1e-10
_SMALLEST_SQUARE = 1e-20


class _Point(NamedTuple):
    omega: np.ndarray  # for the standardised columns
    weights: np.ndarray
    height: float  # the penalised log-likelihood


class VarianceModel:
    """Fits the noise variance to residuals, once in each iteration.

    `covariates` has the shape (n, q), without the intercept. `penalty` is a ridge on the slopes, in their units.
    """

    def __init__(self, covariates: np.ndarray, penalty: float) -> None:
        # Newton's method runs on standardised columns, so that their units can't spoil it.
        centre = covariates.mean(axis=0)
        scale = np.where(np.ptp(covariates, axis=0) > 0, covariates.std(axis=0), np.inf)
        self._design = np.column_stack([np.ones(len(covariates)), (covariates - centre) / scale])
        self._to_units = np.diag(np.concatenate([[1], 1 / scale]))
        self._to_units[0, 1:] = -centre / scale
        self._totals = self._design.sum(axis=0)
        self._ridge = np.concatenate([[0], penalty / scale**2])
        self._ridge_curvature = np.diag(self._ridge + 1e-9)
        self._last: np.ndarray | None = None

    @np.errstate(over="ignore")  # a step that overflows is halved
    def fit(self, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ω, intercept first, and the weights w = exp(Vω). Starts from the last fit."""
        squares = np.maximum(residuals**2, _SMALLEST_SQUARE)
        design = self._design
        equal_weights = np.zeros(design.shape[1])
        equal_weights[0] = -math.log(squares.sum() / len(squares))
        best = self._evaluate(equal_weights, squares)
        if self._last is not None and (warm := self._evaluate(self._last, squares)).height > best.height:
            best = warm
        for _ in range(_MAX_STEPS):
            curvature = (design.T * (squares * best.weights)) @ design / 2
            # The design's first column is 1, so the curvature's first row holds the sums that the gradient needs.
            gradient = self._totals / 2 - curvature[0] - self._ridge * best.omega
            step = np.linalg.solve(curvature + self._ridge_curvature, gradient)
            if gradient @ step < _TOLERANCE:
                break
            for _ in range(_MAX_HALVINGS):
                if (reached := self._evaluate(best.omega + step, squares)).height >= best.height:
                    break
                step /= 2
            else:
                break
            best = reached
        self._last = best.omega
        return self._to_units @ best.omega, best.weights

    def _evaluate(self, omega: np.ndarray, squares: np.ndarray) -> _Point:
        weights = np.exp(self._design @ omega)
        return _Point(omega, weights, ((self._totals - self._ridge * omega) @ omega - squares @ weights) / 2)


def fit_variance(covariates: np.ndarray, residuals: np.ndarray, penalty: float = 0.0) -> np.ndarray:
    """ω, intercept first, for covariates of shape (n, q) and residuals of shape (n,)."""
    return VarianceModel(covariates, penalty).fit(residuals)[0]
