"""Holds a model's answers in use against the AQs that were measured later."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from app.clinical.bias import find_biases
from app.clinical.metrics import covers_too_little, exact_bounds
from app.schemas.common import Estimate
from app.schemas.models import Bias, Outcomes

_RESAMPLES = 1000
# With more patients a bootstrap is slow, and the normal approximation gives the same.
_MOST_RESAMPLED = 500
_Z = 1.96


@dataclass(frozen=True)
class Answers:
    """Answers beside the measured scores, with one entry each."""

    aq: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    level: np.ndarray
    measured: np.ndarray
    volume_ml: np.ndarray

    def __len__(self) -> int:
        return len(self.aq)

    def take(self, rows: np.ndarray) -> "Answers":
        return Answers(**{field.name: getattr(self, field.name)[rows] for field in fields(self)})

    @property
    def errors(self) -> np.ndarray:
        return self.measured - self.aq

    @property
    def n_covered(self) -> int:
        return int(((self.lower <= self.measured) & (self.measured <= self.upper)).sum())

    @property
    def coverage_short(self) -> bool:
        return covers_too_little(self.n_covered, len(self), float(self.level.mean()))

    @property
    def biases(self) -> list[Bias]:
        return find_biases(self.errors, self.volume_ml)

    def outcomes(self) -> Outcomes:
        n, n_below = len(self), int((self.measured < self.lower).sum())
        mspe, mad, mean_error = _resampled(self.errors) if n <= _MOST_RESAMPLED else _approximated(self.errors)

        def share(count: int) -> Estimate:
            return _estimate(count / n, *exact_bounds(count, n))

        return Outcomes(
            mspe=mspe,
            mad=mad,
            mean_error=mean_error,
            coverage=share(self.n_covered),
            missed_below=share(n_below),
            missed_above=share(n - self.n_covered - n_below),
            expected_coverage=round(float(self.level.mean()), 4),
            coverage_short=self.coverage_short,
        )


@dataclass(frozen=True)
class MeasuredVisits:
    """Visits that have a measured AQ, newest first. Each method counts a patient once, by their latest that fits."""

    people: np.ndarray
    optional_used: np.ndarray  # the names, one on each line
    scores_match_the_test: np.ndarray
    patient_in_doubt: np.ndarray
    as_given: Answers
    lesion_only: Answers

    def from_the_lesion(self) -> Answers:
        return self.lesion_only.take(self._once_each(np.ones(len(self.people), bool)))

    def from_sound_lesions(self) -> Answers:
        """Without the results in doubt, whose errors say nothing of the model."""
        return self.lesion_only.take(self._once_each(~self.patient_in_doubt))

    def with_optional(self, names: Sequence[str]) -> Answers:
        fits = (self.optional_used == "\n".join(names)) & self.scores_match_the_test
        return self.as_given.take(self._once_each(fits))

    def _once_each(self, fits: np.ndarray) -> np.ndarray:
        oldest_first = np.flatnonzero(fits)[::-1]
        latest_row = dict(zip(self.people[oldest_first], oldest_first, strict=True))
        return np.array(list(latest_row.values()), int)


def _estimate(value: float, lower: float, upper: float) -> Estimate:
    return Estimate(estimate=round(float(value), 4), lower=round(float(lower), 4), upper=round(float(upper), 4))


def _resampled(errors: np.ndarray) -> list[Estimate]:
    """The mean square, the median size and the mean of the errors, with bootstrap intervals."""
    samples = np.vstack([errors, np.random.default_rng(0).choice(errors, (_RESAMPLES, len(errors)))])
    statistics = np.mean(samples**2, axis=1), np.median(np.abs(samples), axis=1), np.mean(samples, axis=1)
    return [_estimate(values[0], *np.quantile(values[1:], [0.025, 0.975])) for values in statistics]


def _approximated(errors: np.ndarray) -> list[Estimate]:
    """The same for many patients: from the standard errors of the means, and the ranks around the median."""
    root_n = np.sqrt(len(errors))

    def of_mean(values: np.ndarray) -> Estimate:
        reach = _Z * values.std(ddof=1) / root_n
        return _estimate(values.mean(), values.mean() - reach, values.mean() + reach)

    rank_reach = _Z / (2 * root_n)
    median = _estimate(*np.quantile(np.abs(errors), [0.5, 0.5 - rank_reach, 0.5 + rank_reach]))
    return [of_mean(errors**2), median, of_mean(errors)]
