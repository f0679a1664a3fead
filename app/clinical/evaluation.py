"""External validation: a stored model on another cohort."""

from typing import Any

import numpy as np

from app.clinical.metrics import HeldOut, summarise
from app.clinical.model import FittedModel
from app.clinical.narrowing.stage import Sample
from app.clinical.narrowing.subsets import validate_stage
from app.clinical.profile import short_fingerprints
from app.clinical.training import coverage_warnings
from app.cohorts.cohort import Cohort
from app.errors import Notice

MIN_EVALUATED = 10
_AT_ONCE = 200
_ALIKE_BY_CHANCE = 0.1


def evaluate(model: FittedModel, cohort: Cohort) -> tuple[dict[str, Any], list[Notice]]:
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
    if seen := _count_training_patients(model, cohort):
        detail = (
            f"{seen} of the {len(cohort)} masks seem to be those of training patients. If they are the same people, "
            "these figures flatter the model, even with later scores: evaluate without them."
        )
        warnings.append(Notice("overlaps_training", detail))
    validation = summarise(held_out, {}, cohort.n_people) | {"with_optional": with_optional}
    return validation, warnings + coverage_warnings(held_out, cohort.n_people)


def _count_training_patients(model: FittedModel, cohort: Cohort) -> int:
    lesions, profile = cohort.patients.lesions, model.profile
    if profile.fingerprints is not None:
        return int(np.isin(short_fingerprints(lesions), profile.fingerprints).sum())
    # Older models know only each lesion's exact volume. That can agree by chance, but not often, nor with the score.
    alike = [row for row, lesion in enumerate(lesions) if lesion.volume_ml in profile.volumes_ml]
    alike = [row for row in alike if lesions[row].share_within(profile.territory) == 1]
    if len(alike) > _ALIKE_BY_CHANCE * len(lesions):
        return len(alike)
    trained_on = set(zip(model.held_out.volume_ml, model.held_out.observed, strict=True))
    return sum((lesions[row].volume_ml, cohort.scores[row]) in trained_on for row in alike)


def _with_optional(model: FittedModel, cohort: Cohort, estimates: np.ndarray) -> list[dict[str, Any]]:
    """The figures of each of the model's subsets that enough of these patients have."""
    names, missing = model.narrowing.names, np.full(len(cohort), np.nan)
    values = np.array([cohort.optional.get(name, missing) for name in names]).reshape(len(names), len(cohort)).T
    patients = Sample(estimates, values, cohort.scores, cohort.patients.volumes_ml, cohort.people)
    return [
        validate_stage(names, [(stage, patients)])
        for stage in model.narrowing.stages
        if patients.having(stage.columns).n_people >= MIN_EVALUATED
    ]
