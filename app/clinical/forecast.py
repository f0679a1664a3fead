"""A predictive distribution: from it come the interval and every probability, so that they agree."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Self

import numpy as np

from app.clinical import severity
from app.errors import InvalidInput

DEFAULT_LEVEL = 0.95


@dataclass(frozen=True)
class Errors:
    """Standardised held-out errors, as sorted sizes. Each side of the prediction may have its own stretch."""

    scores: np.ndarray
    stretch_below: float = 1.0
    stretch_above: float = 1.0
    share_below: float = 0.5

    @classmethod
    def mirrored(cls, errors: np.ndarray) -> Self:
        return cls(np.sort(np.abs(errors)))

    @classmethod
    def skewed(cls, errors: np.ndarray) -> Self:
        """Builds errors that may reach farther to one side.

        Each side is stretched by its root mean square. One made-up error of 1 a side steadies small cohorts.
        """
        low = errors < 0
        below, above = (math.sqrt((side @ side + 1) / (len(side) + 1)) for side in (errors[low], errors[~low]))
        share_below = float((low.sum() + 1) / (len(errors) + 2))
        return cls(np.sort(np.abs(errors) / np.where(low, below, above)), below, above, share_below)

    @property
    def highest_level(self) -> float:
        return len(self.scores) / (len(self.scores) + 1)

    def reach(self, level: float) -> tuple[float, float]:
        """How far the interval extends below and above: the ⌈(n+1)·level⌉-th score."""
        n = len(self.scores)
        if level > self.highest_level + 1e-12:
            raise InvalidInput(
                "unsupported_level",
                f"A model calibrated on {n} patients can't support the level {level:g}. "
                f"Ask for {math.floor(self.highest_level * 1e4) / 1e4:g} or less, or train on more patients.",
            )
        score = self.scores[max(math.ceil((n + 1) * level - 1e-9), 1) - 1]
        return score * self.stretch_below, score * self.stretch_above

    def cdf(self, errors: np.ndarray) -> np.ndarray:
        """The probability of an error below each of these.

        It is linear between the scores, so that it agrees with `reach`, and has an exponential tail past the last.
        """
        n = len(self.scores)
        sizes = np.abs(errors) / np.where(errors < 0, self.stretch_below, self.stretch_above)
        beyond = 1 - np.interp(sizes, np.concatenate([[0], self.scores]), np.arange(n + 1) / (n + 1))
        beyond *= np.exp(-np.maximum(sizes - self.scores[-1], 0) / (self.scores.mean() + 1e-9))
        return np.where(errors < 0, self.share_below * beyond, 1 - (1 - self.share_below) * beyond)


class NormalErrors:
    """Normally distributed errors, for methods that trust the estimator's own interval."""

    highest_level = 1.0

    def reach(self, level: float) -> tuple[float, float]:
        quantile = -NormalDist().inv_cdf((1 - level) / 2)
        return quantile, quantile

    def cdf(self, errors: np.ndarray) -> np.ndarray:
        return np.vectorize(NormalDist().cdf)(errors)


def to_logit(scores: np.ndarray, margin: float) -> np.ndarray:
    """Stretches the scale near its ends, which lie `margin` beyond 0 and 100."""
    return np.log((scores + margin) / (100 + margin - scores))


def _from_logit(values: np.ndarray, margin: float) -> np.ndarray:
    return 50 + (50 + margin) * np.tanh(values / 2)


@dataclass(frozen=True)
class Forecast:
    """The distribution of the AQ for each of n patients.

    The errors lie around `centre`: on the logit scale if there is a `margin`, and otherwise in AQ points.
    """

    mean: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    errors: Errors | NormalErrors
    margin: float | None = None

    @classmethod
    def normal(cls, mean: np.ndarray, deviation: np.ndarray) -> Self:
        return cls(mean, mean, deviation, NormalErrors())

    def interval(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """Each patient's lower and upper bound at this level, widened where need be to hold the estimate."""
        below, above = self.errors.reach(level)
        lower, upper = self.centre - below * self.scale, self.centre + above * self.scale
        if self.margin:
            lower, upper = _from_logit(lower, self.margin), _from_logit(upper, self.margin)
        return severity.as_shown(np.minimum(lower, self.mean)), severity.as_shown(np.maximum(upper, self.mean))

    def share_below(self, scores: np.ndarray) -> np.ndarray:
        """The probability that each patient's AQ lies below each score, of shape (n, len(scores))."""
        places = to_logit(scores, self.margin) if self.margin else scores
        return self.errors.cdf((places - self.centre[:, None]) / self.scale[:, None])

    def category_probabilities(self) -> np.ndarray:
        """The probability of each severity category, most severe first, of shape (n, 4)."""
        return np.diff(self.share_below(severity.BOUNDARIES), axis=1, prepend=0, append=1)
