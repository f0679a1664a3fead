"""External validation: a stored model on another cohort."""

from typing import Any

import numpy as np

from app.clinical.metrics import HeldOut, summarise
from app.clinical.model import Model
from app.clinical.narrowing.stage import Sample
from app.clinical.narrowing.subsets import validate_stage
from app.clinical.training import coverage_warnings
from app.cohorts.cohort import Cohort
from app.errors import Notice

MIN_EVALUATED = 10
_AT_ONCE = 200


def evaluate(model: Model, cohort: Cohort) -> tuple[dict[str, Any], list[Notice]]:
    volumes = cohort.patients.volumes_ml
    groups = np.array_split(np.arange(len(cohort)), -(-len(cohort) // _AT_ONCE))
    forecasts = [model.forecast(cohort.patients.take(rows)) for rows in groups]
    held_out = HeldOut.joined(
        [
            HeldOut.of(forecast, cohort.scores[rows], volumes[rows])
            for forecast, rows in zip(forecasts, groups, strict=True)
        ]
    )
    with_optional = _with_optional(model, cohort, np.concatenate([forecast.mean for forecast in forecasts]))
    warnings = [warning for warning in model.warnings if warning.code == "synthetic_model"]
    trained_on = set(zip(model.held_out.volume_ml, model.held_out.observed, strict=True))
    if seen := sum(patient in trained_on for patient in zip(volumes, cohort.scores, strict=True)):
        detail = (
            f"{seen} of {len(cohort)} patients have exactly the lesion volume and score of a training patient. "
            "If they are the same people, these figures flatter the model: evaluate without them."
        )
        warnings.append(Notice("overlaps_training", detail))
    return summarise(held_out, {}) | {"with_optional": with_optional}, warnings + coverage_warnings(held_out)


def _with_optional(model: Model, cohort: Cohort, estimates: np.ndarray) -> list[dict[str, Any]]:
    """The figures of each of the model's subsets that enough of these patients have."""
    names, missing = model.narrowing.names, np.full(len(cohort), np.nan)
    values = np.array([cohort.optional.get(name, missing) for name in names]).reshape(len(names), len(cohort)).T
    patients = Sample(estimates, values, cohort.scores, cohort.patients.volumes_ml)
    return [
        validate_stage(names, [(stage, patients)])
        for stage in model.narrowing.stages
        if len(patients.having(stage.columns)) >= MIN_EVALUATED
    ]
