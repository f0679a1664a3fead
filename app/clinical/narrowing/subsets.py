"""Fits and validates each subset of the optional covariates that enough patients have."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations
from typing import Any

from app.clinical.fitting import Mapper
from app.clinical.metrics import HeldOut, summarise_one
from app.clinical.narrowing.subset_fit import Sample, SubsetFit
from app.cohorts.plan import MIN_PATIENTS, PATIENTS_PER_COVARIATE
from app.errors import Notice, quoted

# The fewest errors that a 95% interval can be calibrated on.
_MIN_CALIBRATED = 19
# Of one outer fold: the patients to fit on, and those to test.
Fold = tuple[Sample, Sample]


def patients_needed(n_covariates: int) -> int:
    return max(MIN_PATIENTS, PATIENTS_PER_COVARIATE * n_covariates)


def all_subsets(count: int) -> list[list[int]]:
    """Lists every subset of the optional covariates but the empty one, smallest first."""
    return [list(subset) for size in range(1, count + 1) for subset in combinations(range(count), size)]


def not_offered(names: Sequence[str], offered: Sequence[list[int]]) -> list[Notice]:
    """Tells whoever trains a model which subsets it lacks."""
    lacking = [set(columns) for columns in all_subsets(len(names)) if columns not in offered]
    smallest = [sorted(columns) for columns in lacking if not any(other < columns for other in lacking)]
    in_words = [" with ".join(quoted(names[column]) for column in columns) for columns in smallest]
    listed = "; ".join(in_words)
    detail = (
        f"Too few patients have {listed}, so predictions won't use that. It takes {MIN_PATIENTS} patients who have all "
        f"of a subset's covariates, and at least {PATIENTS_PER_COVARIATE} for each."
    )
    return [Notice("optional_not_offered", detail)] if lacking else []


def fit_subsets(
    names: Sequence[str], everyone: Sample, folds: Sequence[Fold], mapper: Mapper
) -> tuple[list[SubsetFit], list[dict[str, Any]]]:
    """Fits each subset that enough patients have. Gives the fits, and each one's nested validation."""
    offered = [
        columns
        for columns in all_subsets(len(names))
        if everyone.having(columns).n_people >= patients_needed(len(columns))
        and all(fitting.having(columns).n_people >= _MIN_CALIBRATED for fitting, _ in folds)
    ]
    results = list(mapper(partial(_fit_subset, names, everyone, folds), offered))
    return [fit for fit, _ in results], [validation for _, validation in results]


def _fit_subset(
    names: Sequence[str], everyone: Sample, folds: Sequence[Fold], columns: list[int]
) -> tuple[SubsetFit, dict[str, Any]]:
    trials = [(SubsetFit.fit(fitting, columns), test) for fitting, test in folds]
    return SubsetFit.fit(everyone, columns), validate_subset(names, trials)


def validate_subset(names: Sequence[str], trials: Sequence[tuple[SubsetFit, Sample]]) -> dict[str, Any]:
    """The figures of one subset. Each trial is a fit for that subset, with patients whom it never saw."""
    with_lesion, without_lesion = list[HeldOut](), list[HeldOut]()
    for fit, patients in trials:
        if test := patients.having(fit.columns):
            for results, regression in ((with_lesion, fit.with_lesion), (without_lesion, fit.without_lesion)):
                results.append(
                    HeldOut.of(regression.forecast(test.estimates, test.values), test.scores, test.volumes_ml)
                )
    held_out, n_people = HeldOut.joined(with_lesion), sum(test.having(fit.columns).n_people for fit, test in trials)
    return {
        "inputs": [names[column] for column in fit.columns],
        "n_patients": len(held_out.observed),
        **summarise_one(held_out, n_people),
        "without_lesion": summarise_one(HeldOut.joined(without_lesion), n_people),
    }
