"""How a model fares in use: against the scores measured later, and against the cohort it was trained on."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from app.clinical.bias import bias_warnings
from app.clinical.methods import METHODS
from app.clinical.model import FittedModel
from app.clinical.outcomes import MeasuredVisits
from app.schemas.models import Drift, Monitoring, SubsetOutcomes
from app.schemas.predictions import Prediction
from app.schemas.warnings import WarningNotice

RECENT = 200
_MIN_FOR_DRIFT = 20
# Stricter than usual, since this test is run again at every look.
_DRIFT_SIGNIFICANCE = 0.01
_OFTEN = 0.2


def monitor(
    model_id: str, model: FittedModel, n_predictions: int, latest: Sequence[Prediction], measured: MeasuredVisits
) -> Monitoring:
    """Sums up how a model has fared in use.

    `latest` is newest first: one prediction for each recent patient, and then for as many earlier ones.
    """
    from_the_lesion, sound = measured.from_the_lesion(), measured.from_sound_lesions()
    outcomes = from_the_lesion.outcomes() if from_the_lesion else None
    with_optional = []
    for subset in model.validation.get("with_optional", []):
        if own := measured.with_optional(subset["inputs"]):
            with_optional.append(SubsetOutcomes(**dict(own.outcomes()), inputs=subset["inputs"], n_outcomes=len(own)))
    drift = _drift(model, latest) if latest else None
    biases = sound.biases
    warnings = []
    if outcomes and outcomes.coverage_short:
        detail = (
            f"The intervals held only {outcomes.coverage.estimate:.0%} of {len(from_the_lesion)} measured scores, "
            f"significantly fewer than {outcomes.expected_coverage:.0%}. Train a model on patients like these."
        )
        warnings.append(WarningNotice(code="undercoverage", detail=detail))
    can_be_recalibrated = METHODS[model.method].is_calibrated_by_folds
    warnings += map(WarningNotice.model_validate, bias_warnings(biases, len(sound), can_be_recalibrated))
    for narrowed in with_optional:
        if narrowed.coverage_short:
            detail = (
                f"With {', '.join(map(model.label_of, narrowed.inputs))}, the intervals held only "
                f"{narrowed.coverage.estimate:.0%} of {narrowed.n_outcomes} measured scores, significantly fewer than "
                f"{narrowed.expected_coverage:.0%}. Check how and when those scores are taken."
            )
            warnings.append(WarningNotice(code="undercoverage", detail=detail))
    if drift and drift.volume_drifted:
        detail = (
            f"Recent lesions differ in volume from those in training (median {drift.median_volume_ml:.0f} mL against "
            f"{drift.training_median_volume_ml:.0f} mL). Check whether the patients or the way of drawing have changed."
        )
        warnings.append(WarningNotice(code="volume_drift", detail=detail))
    if drift and drift.n_recent >= _MIN_FOR_DRIFT:
        warnings += [
            WarningNotice(code="frequent_warning", detail=f"{rate:.0%} of recent predictions carry the warning {code}.")
            for code, rate in drift.warning_rates.items()
            if rate >= _OFTEN
        ]
    return Monitoring(
        model_id=model_id,
        n_predictions=n_predictions,
        n_outcomes=len(from_the_lesion),
        outcomes=outcomes,
        with_optional=with_optional,
        biases=biases,
        drift=drift,
        warnings=warnings,
    )


def _drift(model: FittedModel, latest: Sequence[Prediction]) -> Drift:
    from scipy import stats  # slow to import

    own = {warning.code for warning in model.warnings}

    def rates(predictions: Sequence[Prediction]) -> dict[str, float]:
        counts = Counter(warning.code for prediction in predictions for warning in prediction.warnings)
        return {code: round(count / len(predictions), 4) for code, count in sorted(counts.items()) if code not in own}

    recent = latest[:RECENT]
    volumes = [prediction.lesion.volume_ml for prediction in recent]
    p_value = float(stats.ks_2samp(volumes, model.profile.volumes_ml).pvalue)
    return Drift(
        n_recent=len(recent),
        median_volume_ml=round(float(np.median(volumes)), 1),
        training_median_volume_ml=round(float(np.median(model.profile.volumes_ml)), 1),
        volume_p_value=p_value,
        volume_drifted=len(recent) >= _MIN_FOR_DRIFT and p_value < _DRIFT_SIGNIFICANCE,
        warning_rates=rates(recent),
        earlier_warning_rates=rates(latest[RECENT:]),
    )
