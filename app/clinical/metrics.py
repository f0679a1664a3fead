"""How good a set of held-out predictions is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from app.clinical import severity
from app.clinical.forecast import DEFAULT_LEVEL, Forecast
from app.schemas.models import Scatter

LEVELS = (0.5, 0.6, 0.7, 0.8, 0.9, DEFAULT_LEVEL)
SIGNIFICANCE = 0.05
_RESAMPLES = 1000
_SHARES = ("coverage", "missed_below", "missed_above")


@dataclass(frozen=True)
class HeldOut:
    """Predictions, as they would be shown, for patients whom the predicting model never saw."""

    observed: np.ndarray
    predicted: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    volume_ml: np.ndarray
    probabilities: np.ndarray  # (n, 4)
    covered: np.ndarray  # (n, len(LEVELS))

    @classmethod
    def of(cls, forecast: Forecast, observed: np.ndarray, volume_ml: np.ndarray) -> Self:
        bounds = [forecast.interval(level) for level in LEVELS]
        covered = np.column_stack([(lower <= observed) & (observed <= upper) for lower, upper in bounds])
        predicted = severity.as_shown(forecast.mean)
        return cls(observed, predicted, *bounds[-1], volume_ml, forecast.category_probabilities(), covered)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def inside(self) -> np.ndarray:
        return self.covered[:, -1]

    @property
    def scatter(self) -> Scatter:
        ordered = self.take(np.lexsort((self.observed, self.predicted)))
        return Scatter(
            predicted=ordered.predicted.tolist(), measured=ordered.observed.tolist(), covered=ordered.inside.tolist()
        )

    def thirds_by_volume(self) -> list[np.ndarray]:
        return np.array_split(np.argsort(self.volume_ml, kind="stable"), 3)


def _metrics(held_out: HeldOut, rows: np.ndarray) -> dict[str, np.ndarray]:
    """Each metric over the last axis of `rows`."""
    observed, predicted = held_out.observed[rows], held_out.predicted[rows]
    length = held_out.upper - held_out.lower
    miss = np.maximum(held_out.lower - held_out.observed, 0) + np.maximum(held_out.observed - held_out.upper, 0)
    covariance = (observed * predicted).mean(-1) - observed.mean(-1) * predicted.mean(-1)
    spread = observed.std(-1) * predicted.std(-1)
    return {
        "mspe": ((observed - predicted) ** 2).mean(-1),
        "mad": np.median(np.abs(observed - predicted), -1),
        "correlation": covariance / np.where(spread > 1e-6, spread, np.inf),
        "mean_error": (observed - predicted).mean(-1),
        "slope": covariance / np.where(predicted.std(-1) > 1e-6, predicted.var(-1), np.inf),
        "coverage": held_out.inside[rows].mean(-1),
        "missed_below": (held_out.observed < held_out.lower)[rows].mean(-1),
        "missed_above": (held_out.observed > held_out.upper)[rows].mean(-1),
        "interval_length": length[rows].mean(-1),
        "interval_score": (length + 2 / (1 - DEFAULT_LEVEL) * miss)[rows].mean(-1),
    }


def _estimates(held_out: HeldOut, n_people: int) -> dict[str, np.ndarray]:
    """Each metric on the patients as they are, then on bootstrap resamples, which are the same for every method.

    A resample has as many rows as there are people, so that a person who stands twice adds no certainty.
    """
    n = len(held_out.observed)
    whole = _metrics(held_out, np.arange(n)[None])
    resampled = _metrics(held_out, np.random.default_rng(0).integers(n, size=(_RESAMPLES, n_people)))
    return {name: np.concatenate([whole[name], resampled[name]]) for name in whole}


def _rounded(value: Any) -> float:
    return round(float(value), 4)


def _bounds(estimates: np.ndarray) -> dict[str, float]:
    lower, upper = np.quantile(estimates[1:], [0.025, 0.975])
    return {"lower": _rounded(lower), "upper": _rounded(upper)}


def _confidence_interval(metric: str, estimates: np.ndarray, n_people: int) -> dict[str, float]:
    """The bootstrap's bounds, or exact ones for a share of 0 or 1, where every resample would be the same."""
    if metric in _SHARES and estimates[0] in (0, 1):
        lower, upper = exact_bounds(int(estimates[0]) * n_people, n_people)
        return {"lower": lower, "upper": upper}
    return _bounds(estimates)


def _summary(held_out: HeldOut, estimates: dict[str, np.ndarray], n_people: int) -> dict[str, Any]:
    spanned = severity.band(held_out.upper) - severity.band(held_out.lower) + 1
    return {name: _rounded(values[0]) for name, values in estimates.items()} | {
        "coverage_by_volume": [_rounded(held_out.inside[rows].mean()) for rows in held_out.thirds_by_volume()],
        "categories_spanned": {str(count): int((spanned == count).sum()) for count in range(1, 5)},
        "confidence_intervals": {name: _confidence_interval(name, each, n_people) for name, each in estimates.items()},
    }


def summarise_one(held_out: HeldOut, n_people: int) -> dict[str, Any]:
    return _summary(held_out, _estimates(held_out, n_people), n_people)


def summarise(held_out: HeldOut, comparators: Mapping[str, HeldOut | str], n_people: int) -> dict[str, Any]:
    """Gives a model's validation: its metrics, and how they differ from each comparator's.

    A comparator is given as its predictions for the same patients, or as the reason why there are none.
    """
    ours = _estimates(held_out, n_people)
    compared: dict[str, Any] = {}
    for name, other in comparators.items():
        if isinstance(other, str):
            compared[name] = {"available": False, "reason": other}
            continue
        theirs = _estimates(other, n_people)
        gaps = {metric: ours[metric] - theirs[metric] for metric in ours}
        differences = {metric: {"estimate": _rounded(gap[0]), **_bounds(gap)} for metric, gap in gaps.items()}
        compared[name] = {"available": True, **_summary(other, theirs, n_people), "differences": differences}
    return _summary(held_out, ours, n_people) | {"comparators": compared}


def covers_too_little(covered: int, n: int, level: float = DEFAULT_LEVEL, significance: float = SIGNIFICANCE) -> bool:
    """Whether significantly fewer patients are covered than the level promises, by a one-sided exact binomial test."""
    from scipy.special import bdtr  # slow to import

    return bool(bdtr(covered, n, level) < significance)


def exact_bounds(count: int, n: int) -> tuple[float, float]:
    """The exact 95% confidence interval of a share, by Clopper and Pearson."""
    from scipy.special import betaincinv  # slow to import

    lower = betaincinv(count, n - count + 1, 0.025) if count else 0
    upper = betaincinv(count + 1, n - count, 0.975) if count < n else 1
    return _rounded(lower), _rounded(upper)
