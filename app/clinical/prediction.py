"""Predicts one patient's AQ from a model and a lesion, with the interval and the warnings."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.clinical import severity
from app.clinical.forecast import DEFAULT_LEVEL, Forecast
from app.clinical.model import FittedModel
from app.clinical.narrowing.cautions import narrowing_warnings
from app.clinical.profile import GivenValue, check_plausible
from app.clinical.stages import stage_doubts
from app.cohorts.cohort import Patients
from app.cohorts.covariates import encode_given
from app.errors import Notice
from app.lesions import Reading
from app.schemas.predictions import NotApplicableReason

_INNER_LEVELS = (0.5, 0.8)


@dataclass(frozen=True)
class PatientEstimate:
    covariates: dict[str, float | str]
    optional_used: list[str]
    lesion_only: dict[str, Any] | None
    aq: float
    interval: dict[str, float]
    inner_intervals: list[dict[str, float]]
    severity: str
    categories: list[str]
    category_probabilities: dict[str, float]
    probability_no_aphasia: float
    includes_non_aphasic: bool
    lesion: dict[str, float]
    not_applicable_reason: NotApplicableReason | None
    warnings: list[Notice]


def predict(
    model: FittedModel,
    reading: Reading,
    covariates: Mapping[str, object],
    level: float = DEFAULT_LEVEL,
    days_since_stroke: float | None = None,
    scan_contrast: str | None = None,
) -> PatientEstimate:
    lesion = reading.lesion
    values, covariate_warnings = encode_given(model.inputs, covariates)
    required, optional = np.split(values, [len(model.covariates)])
    subset_fit = model.narrowing.fit_for(optional)
    optional_used = [model.narrowing.names[column] for column in subset_fit.columns] if subset_fit else []
    used = [
        GivenValue(covariate, value, *ends)
        for covariate, value, ends in zip(model.inputs, values, model.input_ranges, strict=True)
        if not covariate.optional or covariate.name in optional_used
    ]
    check_plausible(used)
    patient = Patients([lesion], model.covariates, required[None])
    original_estimate = model.original_estimate(patient)
    by_lesion = model.forecast(patient, original_estimate)
    forecast = (
        subset_fit.with_lesion.forecast(original_estimate, optional[None, subset_fit.columns])
        if subset_fit
        else by_lesion
    )
    aq, interval = severity.as_shown(forecast.mean).item(), _interval(forecast, level)
    band, lowest_band, highest_band = severity.band(np.array([aq, interval["lower"], interval["upper"]]))
    # Rounding the running total keeps the sum at 1, and no aphasia a part of mild.
    [(*below, aphasic)] = forecast.share_below(np.append(severity.BOUNDARIES, severity.NON_APHASIC_BOUNDARY)).round(3)
    probabilities = np.diff(below, prepend=0, append=1).round(3)
    familiarity = model.profile.judge(lesion, used)
    warnings = [
        *familiarity.warnings,
        *stage_doubts(model.scan_stage or model.stage, days_since_stroke, scan_contrast),
        *reading.warnings,
        *covariate_warnings,
        *narrowing_warnings(model, subset_fit, original_estimate, optional),
        *model.shared_warnings,
    ]
    return PatientEstimate(
        covariates={each.covariate.name: each.covariate.decode(each.value) for each in used},
        optional_used=optional_used,
        lesion_only={"aq": severity.as_shown(by_lesion.mean).item(), "interval": _interval(by_lesion, level)}
        if subset_fit
        else None,
        aq=aq,
        interval=interval,
        inner_intervals=[_interval(forecast, inner) for inner in _INNER_LEVELS if inner < level],
        severity=severity.CATEGORIES[band],
        categories=list(severity.CATEGORIES[lowest_band : highest_band + 1]),
        category_probabilities=dict(zip(severity.CATEGORIES, probabilities.tolist(), strict=True)),
        probability_no_aphasia=round(1 - float(aphasic), 3),
        includes_non_aphasic=interval["upper"] >= severity.NON_APHASIC,
        lesion={
            "volume_ml": round(lesion.volume_ml, 3),
            "left_fraction": round(lesion.left_fraction, 3),
            "volume_percentile": model.profile.volume_percentile(lesion.volume_ml),
        },
        not_applicable_reason=familiarity.not_applicable_reason,
        warnings=list(dict.fromkeys(warnings)),
    )


def _interval(forecast: Forecast, level: float) -> dict[str, float]:
    lower, upper = forecast.interval(level)
    return {"level": level, "lower": lower.item(), "upper": upper.item()}
