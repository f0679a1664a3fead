"""Makes a recalibrated model from a stored one and a local cohort, and validates it on that cohort."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app import __version__
from app.clinical.evaluation import predict_cohort
from app.clinical.explanation import volume_curve
from app.clinical.methods import BASELINE, METHODS
from app.clinical.metrics import HeldOut, summarise
from app.clinical.model import FittedModel
from app.clinical.profile import short_fingerprints
from app.clinical.recalibration.adjustment import Adjustment, LocalPatients, StoredErrors, leave_each_person_out
from app.clinical.recalibration.model import Original, Recalibration
from app.clinical.subgroups import by_subgroup
from app.clinical.training import SYNTHETIC_MODEL, Recipe, coverage_warnings
from app.cohorts.cohort import Cohort
from app.errors import InvalidInput, Notice
from app.schemas.models import BEFORE
from app.schemas.warnings import ABOUT_THE_TABLE


def require_recalibratable(method: str) -> None:
    if not METHODS[method].is_calibrated_by_folds:
        able = ", ".join(name for name, other in METHODS.items() if other.is_calibrated_by_folds)
        raise InvalidInput(
            "invalid_field",
            f"Field `recalibrate`: that model's method, {method}, is not calibrated by folds, so it can't be "
            f"recalibrated. Use a model of one of these methods: {able}.",
        )


def recalibrate(
    model_id: str, model: FittedModel, cohort: Cohort, recipe: Recipe, input_warnings: Sequence[Notice] = ()
) -> tuple[FittedModel, list[str]]:
    """Recalibrates a model, or its original if it has one. The patients' IDs come in the order of the new `held_out`.

    The cohort must hold none of the original's training patients. Of the recipe, only the labels count.
    """
    original = model.original
    stored = StoredErrors.of(original.held_out)
    volumes = cohort.patients.volumes_ml
    order = np.argsort(volumes, kind="stable")  # the order of the IDs would help to tell who is who

    def validate(estimates: np.ndarray) -> HeldOut:
        forecast = leave_each_person_out(stored, LocalPatients(estimates, cohort.scores, cohort.people))
        return HeldOut.of(forecast, cohort.scores, volumes)

    before, estimates = predict_cohort(original, cohort)
    after = validate(estimates)
    by_volume = validate(np.clip(volume_curve(original).predict(cohort.patients), 0, 100))
    validation = summarise(after, {BEFORE: before, BASELINE: by_volume}, cohort.n_people) | {
        "with_optional": original.validation.get("with_optional", []),
        "by_subgroup": by_subgroup(after, cohort.subgroups, cohort.people),
    }
    warnings = [
        *([SYNTHETIC_MODEL] if recipe.synthetic else []),
        *_still_true(original.warnings),
        *coverage_warnings(after, cohort.n_people),
        *input_warnings,
    ]
    recalibration = Recalibration(
        original=model.recalibration.original if model.recalibration else _as_original(model_id, model),
        adjustment=Adjustment.fit(stored, LocalPatients(estimates, cohort.scores, cohort.people)),
        before=before.take(order),
        fingerprints=np.sort(short_fingerprints(cohort.patients.lesions)),
        n_people=cohort.n_people,
    )
    recalibrated = replace(
        original,
        name=recipe.name,
        description=recipe.description or model.description,
        stage=recipe.stage or model.stage,
        scan_stage=recipe.scan_stage or model.scan_stage,
        synthetic=recipe.synthetic or original.synthetic,
        held_out=after.take(order),
        validation=validation,
        warnings=list(dict.fromkeys(warnings)),
        provenance=replace(original.provenance, software_version=__version__, cohort_sha256=cohort.fingerprint()),
        recalibration=recalibration,
    )
    return recalibrated, [cohort.ids[row] for row in order]


def _as_original(model_id: str, model: FittedModel) -> Original:
    return Original(
        id=model_id,
        name=model.name,
        synthetic=model.synthetic,
        held_out=model.held_out,
        validation=model.validation,
        warnings=model.shared_warnings,
    )


def _still_true(warnings: Sequence[Notice]) -> list[Notice]:
    """The original's warnings that are about its fit. The intervals are new, and so is the table."""
    return [warning for warning in warnings if warning.code not in {"undercoverage", *ABOUT_THE_TABLE}]
