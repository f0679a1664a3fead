"""Turns an estimate into a `Forecast`, by the errors that were made on held-out patients."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from app.clinical.forecast import Errors, Forecast, to_logit
from app.clinical.terms import Terms
from app.cohorts.cohort import Patients
from app.hprobe import fit_variance

# From a scale that is much stretched near 0 and 100 to one that is all but straight.
_MARGINS = (2.0, 5.0, 15.0, 1000.0)
_ROUNDS = 3
_VARIANCE_PENALTY = 0.1
_MOST_LEVERAGE = 0.9


@dataclass(frozen=True)
class Bounded:
    """The line from an estimate to the centre of its errors, on the logit scale with this margin."""

    margin: float
    intercept: float
    slope: float

    def forecast(self, mean: np.ndarray, scale: np.ndarray, errors: Errors) -> Forecast:
        return Forecast(mean, self.intercept + self.slope * mean, scale, errors, self.margin)


@dataclass(frozen=True)
class Calibration:
    """Turns estimates into intervals that cover. It is fitted on estimates for patients whom a fit never saw."""

    terms: Terms
    lowest: np.ndarray
    highest: np.ndarray
    omega: np.ndarray
    errors: Errors
    bounded: Bounded | None = None  # None for errors in AQ points, as all are in format 1

    @classmethod
    def of_constant_length(cls, patients: Patients, estimates: np.ndarray, scores: np.ndarray) -> Self:
        terms = Terms.of_variance(patients, constant=True)
        return cls(terms, np.empty(0), np.empty(0), np.zeros(1), Errors.mirrored(scores - estimates))

    @classmethod
    def on_bounded_scale(cls, patients: Patients, estimates: np.ndarray, scores: np.ndarray) -> Self:
        """Fits a calibration on a scale that is stretched near 0 and 100.

        Near 100 a patient can only be much worse than the estimate, and near 0 only much better.
        """
        terms = Terms.of_variance(patients)
        V = terms(patients)
        bounded, omega, errors = fit_bounded_errors(V, estimates, scores)
        return cls(terms, V.min(axis=0), V.max(axis=0), omega, errors, bounded)

    def forecast(self, mean: np.ndarray, patients: Patients) -> Forecast:
        # Extrapolated, the variance can collapse, and the strangest lesion would get the narrowest interval.
        scale = error_scale(self.omega, np.clip(self.terms(patients), self.lowest, self.highest))
        if bounded := self.bounded:
            return bounded.forecast(mean, scale, self.errors)
        return Forecast(mean, mean, scale, self.errors)


def estimate_terms(estimates: np.ndarray) -> np.ndarray:
    """The terms of a variance that follows the estimate: a parabola, since errors are largest in mid-scale."""
    return np.column_stack([estimates / 100, (estimates / 100) ** 2])


def fit_bounded_errors(
    V: np.ndarray, estimates: np.ndarray, scores: np.ndarray, rounds: int = _ROUNDS
) -> tuple[Bounded, np.ndarray, Errors]:
    """How scores lie around held-out estimates, on the likeliest scale: the line, ω for the terms V, and the errors."""
    fits = (_fit_bounded(margin, V, estimates, scores, rounds) for margin in _MARGINS)
    _, bounded, omega, standardised = max(fits, key=lambda fit: fit[0])
    return bounded, omega, Errors.skewed(standardised)


def _fit_bounded(
    margin: float, V: np.ndarray, estimates: np.ndarray, scores: np.ndarray, rounds: int
) -> tuple[float, Bounded, np.ndarray, np.ndarray]:
    """Fits the line and the variance model on the logit scale with one margin.

    Gives the log-likelihood of the scores, the line, ω, and each patient's error had they been left out of the line.
    """
    logits, design = to_logit(scores, margin), np.column_stack([np.ones(len(scores)), estimates])
    sigma = np.ones(len(scores))
    for _ in range(rounds):
        inverse = np.linalg.pinv(design / sigma[:, None], rtol=1e-9) / sigma
        line = inverse @ logits
        residuals = logits - design @ line
        omega = fit_variance(V, residuals, _VARIANCE_PENALTY)
        sigma = error_scale(omega, V)
    jacobian = 1 / (scores + margin) + 1 / (100 + margin - scores)
    likelihood = np.sum(np.log(jacobian / sigma) - (residuals / sigma) ** 2 / 2)
    leverage = np.minimum(np.einsum("ij,ji->i", design, inverse), _MOST_LEVERAGE)
    return float(likelihood), Bounded(margin, *line.tolist()), omega, residuals / (sigma * (1 - leverage))


def error_scale(omega: np.ndarray, V: np.ndarray) -> np.ndarray:
    """σ, from the variance model −log σ² = Vω."""
    return np.exp(np.clip(-(omega[0] + V @ omega[1:]) / 2, -50, 50))
