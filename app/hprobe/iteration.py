"""Repeats the steps of H-PROBE until the fit has settled."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from app.hprobe import steps
from app.hprobe.columns import HeldColumns
from app.hprobe.inclusion import TwoGroups
from app.hprobe.posterior import Posterior
from app.hprobe.variance import VarianceModel

# Where the χ²₁ distribution function reaches 0.1.
SETTLED = NormalDist().inv_cdf(0.55) ** 2
_RESTART_BETA = 1e-5


@dataclass(frozen=True)
class FitResult:
    posterior: Posterior
    inclusion: np.ndarray
    trace: list[float]
    n_iter: int
    converged: bool
    found_signal: bool


class Iteration:
    _effects: steps.Effects
    _moments: steps.Moments

    def __init__(self, columns: HeldColumns, y: np.ndarray, Z: np.ndarray, noise: VarianceModel) -> None:
        self._columns, self._y, self._noise = columns, y, noise
        self._covariates, self._to_units = _full_rank_covariates(Z)
        self._groups = TwoGroups(len(y) - 2, columns.counts)
        self._weights = np.ones(len(y))
        self._exclude_all()

    def run(self, inclusion_step: float, max_iter: int) -> FitResult:
        trace: list[float] = []
        restarted = converged = False
        found_signal = len(self._columns.counts) > 0
        t = n_iter = 0
        while found_signal and not converged and n_iter < max_iter:
            t, n_iter = t + 1, n_iter + 1
            effects = self._update_effects(t, inclusion_step)
            if not effects.inclusion.any():
                if restarted:
                    found_signal = False
                    break
                restarted, t, trace = True, 1, []
                ones = np.ones_like(effects.beta)
                effects = steps.Effects(_RESTART_BETA * ones, effects.variance, ones)
            before = self._moments
            self._effects, self._moments = effects, steps.take_moments(self._columns, effects)
            self._fit_mean_and_variance()
            if t > 1:
                trace.append(steps.change(before, self._moments, self._weights))
                converged = len(trace) >= 2 and max(trace[-2:]) < SETTLED
        if not found_signal:
            self._fit_covariates_alone()
        return FitResult(
            self._posterior(), self._columns.spread(self._effects.inclusion), trace, n_iter, converged, found_signal
        )

    def _exclude_all(self) -> None:
        by_column, by_row = np.zeros(len(self._columns.counts)), np.zeros(len(self._y))
        self._effects = steps.Effects(by_column, by_column, by_column)
        self._moments = steps.Moments(by_column, by_column, by_row, by_row)

    def _update_effects(self, t: int, inclusion_step: float) -> steps.Effects:
        rate = 1 / (t + 1)
        products = steps.inner_products(self._columns, self._covariates, self._y, self._moments.joint, self._weights)
        if t == 1:
            beta, variance = (rate * estimate for estimate in steps.marginal_estimates(products))
        else:
            beta, variance = steps.partial_estimates(products, self._moments, self._weights)
            beta, variance = steps.damped(self._effects, beta, variance, rate)
        step = 1 if t == 1 else inclusion_step
        # A partial step keeps part of p's past, so only a whole one can leave no column in the model.
        estimate = self._groups.inclusion_probability(beta / np.sqrt(variance), insist=step == 1)
        inclusion = (1 - step) * self._effects.inclusion + step * estimate
        return steps.Effects(beta, variance, inclusion)

    def _fit_mean_and_variance(self) -> None:
        self._coef, self._covariance, residuals = steps.fit_overall(
            self._covariates, self._y, self._moments, self._weights
        )
        self._omega, self._weights = self._noise.fit(residuals)

    def _fit_covariates_alone(self) -> None:
        self._exclude_all()
        for _ in range(100):
            before = self._weights
            self._fit_mean_and_variance()
            if np.allclose(before, self._weights, rtol=1e-6, atol=0):
                break

    def _posterior(self) -> Posterior:
        effects, moments, to_units = self._effects, self._moments, self._to_units
        return Posterior(
            effect=self._columns.spread(moments.effect),
            effect_variance=self._columns.spread(effects.inclusion * effects.variance + moments.effect_variance),
            overall_coef=to_units @ self._coef,
            overall_covariance=to_units @ self._covariance @ to_units.T,
            variance_coef=self._omega,
        )


def _full_rank_covariates(Z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """C = [1, a basis of Z], and the matrix that turns coefficients of [1, W, basis] into those of [1, W, Z]."""
    centre = Z.mean(axis=0)
    scale = np.where(np.ptp(Z, axis=0) > 0, Z.std(axis=0), np.inf)
    _, values, directions = np.linalg.svd((Z - centre) / scale, full_matrices=False)
    to_basis = directions[values > 1e-8 * np.sqrt(len(Z))].T / scale[:, None]
    to_units = np.zeros((2 + Z.shape[1], 2 + to_basis.shape[1]))
    to_units[:2, :2] = np.eye(2)
    to_units[0, 2:], to_units[2:, 2:] = -centre @ to_basis, to_basis
    return np.column_stack([np.ones(len(Z)), (Z - centre) @ to_basis]), to_units
