"""How a model fares in use: against the scores measured later, and against the cohort it was trained on."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from app.clinical.metrics import covers_too_little
from app.clinical.model import FittedModel
from app.schemas.common import Estimate
from app.schemas.models import Drift, Monitoring, Outcomes, SubsetOutcomes
from app.schemas.predictions import LesionOnly, Prediction
from app.schemas.warnings import WarningNotice

RECENT = 200
_MIN_FOR_DRIFT = 20
# Stricter than usual, since this test is run again at every look.
_DRIFT_SIGNIFICANCE = 0.01
_OFTEN = 0.2


def monitor(
    model_id: str, model: FittedModel, n_predictions: int, latest: Sequence[Prediction], measured: Sequence[Prediction]
) -> Monitoring:
    """Sums up how a model has fared in use.

    `latest` is newest first: the recent predictions, then as many earlier ones.
    """
    pairs = [(prediction, prediction.outcome.aq) for prediction in measured if prediction.outcome]
    outcomes = _outcomes([(each.lesion_only or each, aq) for each, aq in pairs]) if pairs else None
    with_optional = []
    for subset in model.validation.get("with_optional", []):
        if own := [(each, aq) for each, aq in pairs if each.optional_used == subset["inputs"]]:
            with_optional.append(SubsetOutcomes(**dict(_outcomes(own)), inputs=subset["inputs"], n_outcomes=len(own)))
    drift = _drift(model, latest) if latest else None
    warnings = []
    if outcomes and outcomes.coverage_short:
        detail = (
            f"The intervals held only {outcomes.coverage.estimate:.0%} of {len(measured)} measured scores, "
            f"significantly fewer than {outcomes.expected_coverage:.0%}. Train a model on patients like these."
        )
        warnings.append(WarningNotice(code="undercoverage", detail=detail))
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
        n_outcomes=len(measured),
        outcomes=outcomes,
        with_optional=with_optional,
        drift=drift,
        warnings=warnings,
    )


def _estimate(value: float, lower: float, upper: float) -> Estimate:
    return Estimate(estimate=round(value, 4), lower=round(lower, 4), upper=round(upper, 4))


def _outcomes(pairs: Sequence[tuple[Prediction | LesionOnly, float]]) -> Outcomes:
    """Measures error and coverage, from pairs of an answer and the AQ that was measured."""
    from scipy import stats  # slow to import

    errors = np.array([aq - prediction.aq for prediction, aq in pairs])
    covered = sum(prediction.interval.lower <= aq <= prediction.interval.upper for prediction, aq in pairs)
    below = sum(aq < prediction.interval.lower for prediction, aq in pairs)
    n, expected = len(pairs), float(np.mean([prediction.interval.level for prediction, _ in pairs]))
    rng = np.random.default_rng(0)
    samples = [errors, *(rng.choice(errors, n) for _ in range(1000))]
    statistics = np.array([[np.mean(sample**2), np.median(np.abs(sample)), np.mean(sample)] for sample in samples])
    mspe, mad, mean_error = (_estimate(column[0], *np.quantile(column[1:], [0.025, 0.975])) for column in statistics.T)

    def share(count: int) -> Estimate:
        return _estimate(count / n, *stats.binomtest(count, n).proportion_ci())

    return Outcomes(
        mspe=mspe,
        mad=mad,
        mean_error=mean_error,
        coverage=share(covered),
        missed_below=share(below),
        missed_above=share(n - covered - below),
        expected_coverage=round(expected, 4),
        coverage_short=covers_too_little(covered, n, expected),
    )


def _drift(model: FittedModel, latest: Sequence[Prediction]) -> Drift:
    from scipy import stats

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
