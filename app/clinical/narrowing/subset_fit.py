"""Estimates the AQ from the lesion's estimate and one subset of the optional covariates.

The AQ is a sum of its subtests, so the fit is a sum too: a share of the lesion's estimate, and a curve for each
covariate. No weight may be negative, which makes the result monotone in every input.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from app.clinical.calibration import Bounded, error_scale, estimate_terms, fit_bounded_errors
from app.clinical.forecast import Errors, Forecast

# A curve is a mix of these powers, so it can be steep at its start, straight, steep at its end, or steep at both.
_POWERS = np.array([0.5, 1.0, 3.0])
_MOST_LEVERAGE = 0.9
_USUAL_GAP_DEVIATIONS = 3


@dataclass(frozen=True)
class Sample:
    """Patients as a subset's fit sees them. Each estimate comes from a lesion model that never saw that patient."""

    estimates: np.ndarray
    values: np.ndarray  # (n, optional covariates), with NaN where one is missing
    scores: np.ndarray
    volumes_ml: np.ndarray
    people: np.ndarray  # equal for the rows of one person

    def __len__(self) -> int:
        return len(self.scores)

    @property
    def n_people(self) -> int:
        return len(np.unique(self.people))

    def having(self, columns: list[int]) -> "Sample":
        """The patients who have all of these covariates, with those alone."""
        rows = ~np.isnan(self.values[:, columns]).any(axis=1)
        taken = {field.name: getattr(self, field.name)[rows] for field in fields(self)}
        return Sample(**taken | {"values": taken["values"][:, columns]})

    def rises_with(self, column: int, beside_lesion: bool) -> bool:
        """The covariate's direction. It is judged on all who have it, so that every subset agrees."""
        known = self.having([column])
        design = np.column_stack([known.values, *([known.estimates] if beside_lesion else [])])
        return bool(np.linalg.lstsq(design - design.mean(axis=0), known.scores)[0][0] >= 0)


@dataclass(frozen=True)
class Regression:
    """A fitted sum with its calibrated errors."""

    worst: np.ndarray  # of each covariate, the training value at the end where the AQ is low
    best: np.ndarray
    intercept: float
    weights: np.ndarray  # of the lesion's estimate, and then of each covariate's powers
    lowest: float  # of the held-out estimates
    highest: float
    bounded: Bounded
    omega: np.ndarray
    errors: Errors

    @classmethod
    def fit(cls, everyone: Sample, columns: list[int], with_lesion: bool) -> Self:
        sample = everyone.having(columns)
        rises = [everyone.rises_with(column, with_lesion) for column in columns]
        ends = np.array([sample.values.min(axis=0), sample.values.max(axis=0)])
        worst, best = np.where(rises, ends, ends[::-1])
        design = _design(sample.estimates * with_lesion, sample.values, worst, best)
        intercept, weights, held_out = _fit_sum(design, sample.scores, sample.people)
        # Further rounds of reweighting gave the same intervals here, and a training fits up to 180 of these.
        bounded, omega, errors = fit_bounded_errors(estimate_terms(held_out), held_out, sample.scores, rounds=1)
        return cls(
            worst=worst,
            best=best,
            intercept=intercept,
            weights=weights,
            lowest=float(held_out.min()),
            highest=float(held_out.max()),
            bounded=bounded,
            omega=omega,
            errors=errors,
        )

    def estimate(self, estimates: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.clip(self.intercept + _design(estimates, values, self.worst, self.best) @ self.weights, 0, 100)

    def forecast(self, estimates: np.ndarray, values: np.ndarray) -> Forecast:
        mean = self.estimate(estimates, values)
        scale = error_scale(self.omega, estimate_terms(np.clip(mean, self.lowest, self.highest)))
        return self.bounded.forecast(mean, scale, self.errors)


@dataclass(frozen=True)
class SubsetFit:
    columns: list[int]  # among the model's optional covariates
    with_lesion: Regression
    without_lesion: Regression
    # The usual range of the covariates' own estimate minus the lesion's.
    lowest_gap: float
    highest_gap: float

    @classmethod
    def fit(cls, everyone: Sample, columns: list[int]) -> Self:
        with_lesion = Regression.fit(everyone, columns, with_lesion=True)
        without_lesion = Regression.fit(everyone, columns, with_lesion=False)
        sample = everyone.having(columns)
        gaps = without_lesion.estimate(sample.estimates, sample.values) - sample.estimates
        middle, reach = float(gaps.mean()), _USUAL_GAP_DEVIATIONS * float(gaps.std())
        return cls(columns, with_lesion, without_lesion, middle - reach, middle + reach)


def _design(estimates: np.ndarray, values: np.ndarray, worst: np.ndarray, best: np.ndarray) -> np.ndarray:
    """The regression's columns: the lesion's estimate, and three curves of each covariate.

    Each column runs from 0 to 1. A curve stays flat beyond the values that it was fitted on.
    """
    spans = np.where(best == worst, np.inf, best - worst)
    shares = np.clip((values - worst) / spans, 0, 1)
    curves = shares[:, :, None] ** _POWERS
    return np.column_stack([estimates / 100, curves.reshape(len(values), len(worst) * len(_POWERS))])


def _fit_sum(design: np.ndarray, scores: np.ndarray, people: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Non-negative least squares: the intercept, the weights, and each row's estimate had its person been left out."""
    from scipy.optimize import nnls  # slow to import, and predicting doesn't need it

    centre = design.mean(axis=0)
    weights = nnls(design - centre, scores - scores.mean(), maxiter=1000)[0]
    intercept = float(scores.mean() - centre @ weights)
    basis = np.linalg.qr(np.column_stack([np.ones(len(scores)), design[:, weights > 0]]))[0]
    leverage = np.minimum((basis**2).sum(axis=1), _MOST_LEVERAGE)
    residuals = scores - intercept - design @ weights
    errors = residuals / (1 - leverage)
    distinct, counts = np.unique(people, return_counts=True)
    for own in (people == person for person in distinct[counts > 1]):
        # The same formula for several rows at once, along the eigenvectors of their block of the hat matrix.
        leverages, directions = np.linalg.eigh(basis[own] @ basis[own].T)
        errors[own] = directions @ (residuals[own] @ directions / (1 - np.minimum(leverages, _MOST_LEVERAGE)))
    return intercept, weights, np.clip(scores - errors, 0, 100)
