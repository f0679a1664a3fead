"""What a recalibration changes: a line that moves the estimate, and the place and the width of the interval.

Each number is pulled towards "no change", as if some patients had been added for whom the stored model was right.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from app.clinical.calibration import Bounded, error_scale, estimate_terms, fit_bounded_errors
from app.clinical.forecast import Errors, Forecast, to_logit
from app.clinical.metrics import HeldOut
from app.hprobe import fit_variance

# How far centres are expected to differ, as standard deviations.
PRIOR_SHIFT_POINTS = 8.0
PRIOR_FACTOR_CHANGE = 0.3
# More damage must still lower the estimate.
LEAST_FACTOR = 0.2
# How many local patients the stored model's errors are worth. An interval widens on less evidence than it narrows on.
PEOPLE_AGAINST_MOVING = 20
PEOPLE_AGAINST_NARROWING = 10
PEOPLE_AGAINST_WIDENING = 5
_VARIANCE_PENALTY = 0.1


@dataclass(frozen=True)
class StoredErrors:
    """How the scores of the stored model's own cohort lay around their held-out estimates."""

    lowest: float  # of those estimates
    highest: float
    omega_in_points: np.ndarray
    bounded: Bounded
    omega: np.ndarray  # on the scale of `bounded`
    errors: Errors

    @classmethod
    def of(cls, held_out: HeldOut) -> Self:
        estimates, scores = held_out.predicted, held_out.observed
        terms = estimate_terms(estimates)
        bounded, omega, errors = fit_bounded_errors(terms, estimates, scores)
        return cls(
            lowest=float(estimates.min()),
            highest=float(estimates.max()),
            omega_in_points=fit_variance(terms, scores - estimates, _VARIANCE_PENALTY),
            bounded=bounded,
            omega=omega,
            errors=errors,
        )

    def deviation_in_points(self, estimates: np.ndarray) -> np.ndarray:
        return error_scale(self.omega_in_points, self._terms(estimates))

    def forecast(self, estimates: np.ndarray) -> Forecast:
        return self.bounded.forecast(estimates, error_scale(self.omega, self._terms(estimates)), self.errors)

    def _terms(self, estimates: np.ndarray) -> np.ndarray:
        return estimate_terms(np.clip(estimates, self.lowest, self.highest))


@dataclass(frozen=True)
class LocalPatients:
    """The new centre's patients, with the stored model's estimate for each."""

    estimates: np.ndarray
    scores: np.ndarray
    people: np.ndarray  # equal for the rows of one person

    def take(self, rows: np.ndarray) -> "LocalPatients":
        return LocalPatients(self.estimates[rows], self.scores[rows], self.people[rows])


@dataclass(frozen=True)
class Adjustment:
    """Turns the stored model's estimates into forecasts for the new centre.

    A centre mostly scales the deficit, so the line is 100 − new estimate = shift + factor · (100 − stored estimate).
    """

    stored: StoredErrors
    shift: float
    factor: float
    offset: float  # of the errors' centre, in their standard deviations
    stretch: float  # of the errors

    @classmethod
    def fit(cls, stored: StoredErrors, local: LocalPatients) -> Self:
        _, person, rows_of_person = np.unique(local.people, return_inverse=True, return_counts=True)
        weights = 1 / rows_of_person[person]  # so that each person counts once
        grams, moments = _normal_equations(stored, local, person, weights)
        shift, factor = _solve_line(grams.sum(axis=0), moments.sum(axis=0))
        # The interval learns from errors that each person would have had without their own part in the line.
        shifts, factors = _solve_line(grams.sum(axis=0) - grams, moments.sum(axis=0) - moments)
        left_out = stored.forecast(_along_line(local.estimates, shifts[person], factors[person]))
        errors = (to_logit(local.scores, stored.bounded.margin) - left_out.centre) / left_out.scale
        offset = float(weights @ errors / (weights.sum() + PEOPLE_AGAINST_MOVING))
        stretch = _stretch(errors - offset, weights, stored.errors)
        return cls(stored=stored, shift=float(shift), factor=float(factor), offset=offset, stretch=stretch)

    def move(self, stored_estimates: np.ndarray) -> np.ndarray:
        return _along_line(stored_estimates, self.shift, self.factor)

    def forecast(self, stored_estimates: np.ndarray) -> Forecast:
        usual = self.stored.forecast(self.move(stored_estimates))
        return replace(usual, centre=usual.centre + self.offset * usual.scale, scale=self.stretch * usual.scale)


def _along_line(estimates: np.ndarray, shift: float | np.ndarray, factor: float | np.ndarray) -> np.ndarray:
    return np.clip(100 - shift - factor * (100 - estimates), 0, 100)


def _normal_equations(
    stored: StoredErrors, local: LocalPatients, person: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each person's part in the weighted least squares of the line, of shapes (people, 2, 2) and (people, 2)."""
    design = np.column_stack([np.ones(len(person)), 100 - local.estimates])
    weighted = design * (weights / stored.deviation_in_points(local.estimates) ** 2)[:, None]
    further_deficit = local.estimates - local.scores
    n_people = person.max() + 1
    grams, moments = np.zeros((n_people, 2, 2)), np.zeros((n_people, 2))
    np.add.at(grams, person, weighted[:, :, None] * design[:, None, :])
    np.add.at(moments, person, weighted * further_deficit[:, None])
    return grams, moments


def _solve_line(gram: np.ndarray, moment: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shift and the factor, for one set of normal equations or for a stack of them."""
    prior = np.diag([PRIOR_SHIFT_POINTS**-2, PRIOR_FACTOR_CHANGE**-2])
    best_change = np.linalg.solve(gram + prior, moment[..., None])[..., 1, 0]
    factor = np.maximum(1 + best_change, LEAST_FACTOR)
    # Solved again, since the best shift is another one where the factor was held at its bound.
    shift = (moment[..., 0] - gram[..., 0, 1] * (factor - 1)) / (gram[..., 0, 0] + prior[0, 0])
    return shift, factor


def _stretch(local_errors: np.ndarray, weights: np.ndarray, stored_errors: Errors) -> float:
    """How much larger the new centre's standardised errors are than the stored ones."""
    relative = local_errors / np.where(local_errors < 0, stored_errors.stretch_below, stored_errors.stretch_above)
    squares, n_people = weights @ relative**2, weights.sum()
    added = PEOPLE_AGAINST_WIDENING if squares > n_people else PEOPLE_AGAINST_NARROWING
    # Two fewer below the line, as in the variance of Student's t: a width from few people is itself uncertain.
    return math.sqrt((added + squares) / (added + n_people - 2))


def leave_each_person_out(stored: StoredErrors, local: LocalPatients) -> Forecast:
    """Each patient's forecast from an adjustment that was fitted on the other people."""
    mean, centre, scale = np.empty((3, len(local.scores)))
    for person in np.unique(local.people):
        own = local.people == person
        forecast = Adjustment.fit(stored, local.take(~own)).forecast(local.estimates[own])
        mean[own], centre[own], scale[own] = forecast.mean, forecast.centre, forecast.scale
    return Forecast(mean, centre, scale, stored.errors, stored.bounded.margin)
