"""The result of a fit, and predicting from it."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Posterior:
    """All that predicting needs, as plain arrays that can be stored."""

    effect: np.ndarray  # p·β
    effect_variance: np.ndarray  # p·S² + β²·p(1−p)
    overall_coef: np.ndarray  # (φ₀, α, φ)
    overall_covariance: np.ndarray  # Ψ
    variance_coef: np.ndarray  # ω

    @property
    def coef(self) -> np.ndarray:
        """Each column's coefficient in a prediction: α·p·β."""
        return self.overall_coef[1] * self.effect

    def scaled(self, factor: float) -> "Posterior":
        """The same fit for y times `factor`. W takes the unit of y, so α has none."""
        factors = np.where(np.arange(len(self.overall_coef)) == 1, 1, factor)
        return Posterior(
            self.effect * factor,
            self.effect_variance * factor**2,
            self.overall_coef * factors,
            self.overall_covariance * np.outer(factors, factors),
            np.concatenate([self.variance_coef[:1] - 2 * np.log(factor), self.variance_coef[1:]]),
        )

    def joint_effect(self, X: np.ndarray) -> np.ndarray:
        """W, the joint effect of all columns on each row."""
        return _times(X, self.effect)

    def mean(self, joint: np.ndarray, Z: np.ndarray) -> np.ndarray:
        return _design(joint, Z) @ self.overall_coef

    def deviation(self, X: np.ndarray, V: np.ndarray, Z: np.ndarray) -> np.ndarray:
        """The predictive SD: the overall model's uncertainty, the effects' and the noise."""
        design, covariance = _design(self.joint_effect(X), Z), self.overall_covariance
        of_overall = np.einsum("ij,jk,ik->i", design, covariance, design)
        squares = X if X.dtype == bool else np.square(X, dtype=float)
        of_effects = (covariance[1, 1] + self.overall_coef[1] ** 2) * _times(squares, self.effect_variance)
        noise = np.exp(np.minimum(-(self.variance_coef[0] + V @ self.variance_coef[1:]), 700))
        return np.sqrt(np.maximum(of_overall, 0) + of_effects + noise)


def _design(joint: np.ndarray, Z: np.ndarray) -> np.ndarray:
    """The overall model's design matrix, D = [1, W, Z]."""
    return np.column_stack([np.ones(len(joint)), joint, Z])


def _times(X: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """X @ vector, with no float64 copy of X, and the same sum for a row whatever rows come with it."""
    return np.einsum("ij,j->i", X, vector)
