"""External validation: a stored model on another cohort."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from app.clinical.bias import bias_warnings, find_biases
from app.clinical.known_patients import are_known
from app.clinical.methods import METHODS
from app.clinical.metrics import HeldOut, summarise
from app.clinical.model import FittedModel
from app.clinical.narrowing.subset_fit import Sample
from app.clinical.narrowing.subsets import validate_subset
from app.clinical.subgroups import by_subgroup
from app.clinical.training import coverage_warnings
from app.cohorts.cohort import Cohort
from app.errors import Notice
from app.schemas.models import Bias

MIN_EVALUATED = 10
_AT_ONCE = 200


@dataclass(frozen=True)
class Findings:
    held_out: HeldOut
    validation: dict[str, Any]
    biases: list[Bias]
    warnings: list[Notice]


def predict_cohort(model: FittedModel, cohort: Cohort) -> tuple[HeldOut, np.ndarray]:
    """A stored model's answers without optional covariates, and its estimates before any recalibration."""
    parts, estimates = [], []
    for start in range(0, len(cohort), _AT_ONCE):
        rows = np.arange(start, min(start + _AT_ONCE, len(cohort)))
        patients = cohort.patients.take(rows)
        estimates.append(model.original_estimate(patients))
        parts.append(HeldOut.of(model.forecast(patients, estimates[-1]), cohort.scores[rows], patients.volumes_ml))
    return HeldOut.joined(parts), np.concatenate(estimates)


def evaluate(model: FittedModel, cohort: Cohort) -> Findings:
    held_out, original_estimates = predict_cohort(model, cohort)
    validation = summarise(held_out, {}, cohort.n_people) | {
        "with_optional": _with_optional(model, cohort, original_estimates),
        "by_subgroup": by_subgroup(held_out, cohort.subgroups, cohort.people),
    }
    biases = find_biases(held_out.observed - held_out.predicted, held_out.volume_ml, cohort.people)
    warnings = [
        *(warning for warning in model.warnings if warning.code == "synthetic_model"),
        *_overlap_warnings(model, cohort),
        *coverage_warnings(held_out, cohort.n_people),
        *bias_warnings(biases, cohort.n_people, METHODS[model.method].is_calibrated_by_folds),
    ]
    return Findings(held_out, validation, biases, warnings)


def _overlap_warnings(model: FittedModel, cohort: Cohort) -> list[Notice]:
    seen = are_known(model, cohort.patients.lesions, cohort.scores.tolist()).sum()
    whose = "patients whom it was trained on or recalibrated to" if model.recalibration else "training patients"
    detail = (
        f"{seen} of the {len(cohort)} masks seem to be those of {whose}. If they are the same people, "
        "these figures flatter the model, even with later scores: evaluate without them."
    )
    return [Notice("overlaps_training", detail)] if seen else []


def _with_optional(model: FittedModel, cohort: Cohort, estimates: np.ndarray) -> list[dict[str, Any]]:
    """The figures of each of the model's subsets that enough of these patients have."""
    names, missing = model.narrowing.names, np.full(len(cohort), np.nan)
    values = np.array([cohort.optional.get(name, missing) for name in names]).reshape(len(names), len(cohort)).T
    patients = Sample(estimates, values, cohort.scores, cohort.patients.volumes_ml, cohort.people)
    return [
        validate_subset(names, [(subset_fit, patients)])
        for subset_fit in model.narrowing.subset_fits
        if patients.having(subset_fit.columns).n_people >= MIN_EVALUATED
    ]
