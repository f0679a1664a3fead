"""What a clinician should know about the optional covariates that they gave."""

from collections.abc import Sequence

import numpy as np

from app.clinical.metrics import SIGNIFICANCE, covers_too_little
from app.clinical.model import FittedModel
from app.clinical.narrowing.subset_fit import SubsetFit
from app.errors import Notice


def narrowing_warnings(
    model: FittedModel, fit: SubsetFit | None, estimate: np.ndarray, values: np.ndarray
) -> list[Notice]:
    """The warnings about a prediction's optional covariates.

    `estimate` is the lesion's own, before any recalibration, and `fit` the one that was used for these `values`.
    """
    used, warnings = fit.columns if fit else [], []
    if unused := [column for column in np.flatnonzero(~np.isnan(values)).tolist() if column not in used]:
        detail = (
            f"Not used: {_labels(model, unused)}. Too few training patients had "
            f"{'that together with ' + _labels(model, used) if used else 'that'} to calibrate an interval."
        )
        warnings.append(Notice("optional_unused", detail))
    if fit:
        warnings += _disagreement(model, fit, estimate, values) + _undercoverage(model, fit)
    return warnings


def _labels(model: FittedModel, columns: Sequence[int]) -> str:
    return ", ".join(model.label_of(model.narrowing.names[column]) for column in columns)


def _disagreement(model: FittedModel, fit: SubsetFit, estimate: np.ndarray, values: np.ndarray) -> list[Notice]:
    by_covariates, by_lesion = fit.without_lesion.estimate(estimate, values[None, fit.columns]).item(), estimate.item()
    if fit.lowest_gap <= by_covariates - by_lesion <= fit.highest_gap:
        return []
    alone = "the lesion alone, before recalibration," if model.recalibration else "the lesion alone"
    detail = (
        f"The scores alone suggest an AQ near {by_covariates:.0f}, and {alone} one near {by_lesion:.0f}. Training "
        "patients hardly ever differed so much. Check that both belong to this patient, that the scores are today's "
        "and lowered by nothing but aphasia, and that the outline holds the whole lesion."
    )
    return [Notice("scores_disagree", detail)]


def _undercoverage(model: FittedModel, fit: SubsetFit) -> list[Notice]:
    """Warns if this subset of scores covered too few patients in validation.

    The significance is shared among the subsets, or one of many would fail by chance.
    """
    subsets, names = model.validation["with_optional"], [model.narrowing.names[column] for column in fit.columns]
    [own] = [subset for subset in subsets if subset["inputs"] == names]
    n = own["n_patients"]
    if not covers_too_little(round(own["coverage"] * n), n, significance=SIGNIFICANCE / len(subsets)):
        return []
    detail = (
        f"With these scores, the 95% interval covered only {own['coverage']:.0%} of held-out patients, which is "
        "significantly too few. Rely on the answer from the lesion alone."
    )
    return [Notice("undercoverage", detail)]
