"""Predicts from uploaded masks, and stores the results."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from pydantic import TypeAdapter, ValidationError

from app.clinical.model import FittedModel
from app.clinical.prediction import predict
from app.cohorts.batch import Details, details_for
from app.cohorts.tables.cells import name_key
from app.errors import AqError, InvalidInput, NotFound, Notice
from app.lesions import Lesion, Reading
from app.lesions.files import MaskFile, list_masks, read_masks, read_single
from app.operations import normalising, results
from app.operations.action import Action
from app.schemas.common import Line, Problem, T
from app.schemas.normalisations import Days
from app.schemas.predictions import Batch, BatchFields, BatchItem, Prediction, PredictionFields
from app.store.records import identity, models, predictions
from app.store.store import Store
from app.uploads.members import Upload

_REFERENCE: TypeAdapter[str | None] = TypeAdapter(Line | None)
_DAYS: TypeAdapter[float | None] = TypeAdapter(Days | None)
_KEPT_FACTS = {
    "patient_ref",
    "patient_ref_is_path",
    "days_since_stroke",
    "normalisation_id",
    "outline",
    "scan_contrast",
}


class _Predictor:
    """Predicts with one model for a whole request, whatever is activated meanwhile."""

    def __init__(self, store: Store, model_id: str | None, level: float) -> None:
        with store.database.read() as connection:
            self._model_id, self._summary = models.resolve(connection, model_id)
        labels = {each["name"]: {"label": each.get("label")} for each in self._summary["inputs"]}
        stages: dict[str, Any] = {name: self._summary.get(name) for name in ("stage", "scan_stage")}
        self.model: FittedModel = replace(store.shelf.model(self._model_id), input_labels=labels, **stages)
        self._level = level
        if self.model.calibration:
            self.model.calibration.errors.reach(level)  # refuses a level once, and not for each mask

    def __call__(self, reading: Reading, covariates: Mapping[str, object], facts: dict[str, Any]) -> Prediction:
        """Predicts one patient. `facts` has the fields that no model computes, such as `patient_ref`."""
        days, contrast = facts.get("days_since_stroke"), facts.get("scan_contrast")
        return Prediction(
            **identity.new_row(),
            **vars(predict(self.model, reading, covariates, self._level, days, contrast)),
            **facts,
            model={"id": self._model_id, "name": self._summary["name"], "synthetic": self.model.synthetic},
            stage=self._summary.get("stage"),
            outcome=None,
        )


def predict_one(action: Action, lesion: Upload | None, fields: PredictionFields) -> Prediction:
    """Predicts and stores one patient's AQ: from a mask in MNI space, a normalisation or an earlier prediction."""
    sources = {"lesion": lesion, "normalisation_id": fields.normalisation_id, "prediction_id": fields.prediction_id}
    if len(given := [f"`{name}`" for name, source in sources.items() if source]) > 1:
        raise InvalidInput("invalid_field", f"Both {given[0]} and {given[1]} are given. Give one of them.")
    if not given:
        remedy = "Give a mask, a `normalisation_id` or a `prediction_id`"
        raise InvalidInput("missing_field", f"The file field `lesion` is missing. {remedy}.")
    action.require_own(fields.prediction_id, fields.normalisation_id)
    store, covariates = action.store, json.loads(fields.covariates or "{}")
    if fields.prediction_id:
        return _predict_again(action, results.get(store, fields.prediction_id), fields, covariates)
    predictor = _Predictor(store, fields.model_id, fields.level)
    facts = fields.model_dump(include={"patient_ref", "days_since_stroke", "normalisation_id"})
    if lesion:
        reading = read_single(lesion, store.limits)
    else:
        job = normalising.succeeded(store, str(fields.normalisation_id))
        reading = normalising.reading(store, job)
        facts |= {name: getattr(job, name) for name, value in facts.items() if value is None}
        facts |= {"outline": job.outline, "scan_contrast": job.contrast}
    prediction = predictor(reading, covariates, facts)
    with action.changing() as connection:
        predictions.add(connection, prediction, reading.lesion, action.actor.id)
        action.created(connection, prediction.id)
    return prediction


def _predict_again(
    action: Action, earlier: Prediction, fields: PredictionFields, covariates: dict[str, object]
) -> Prediction:
    """Predicts again from a stored lesion. If the model is the same, the new prediction replaces the earlier one."""
    level = fields.level if "level" in fields.model_fields_set else earlier.interval.level
    predictor = _Predictor(action.store, fields.model_id or earlier.model.id, level)
    still_needed = {name_key(covariate.name) for covariate in predictor.model.covariates} - set(
        map(name_key, covariates)
    )
    kept = {name: value for name, value in earlier.covariates.items() if name_key(name) in still_needed}
    doubts = [Notice(warning.code, warning.detail) for warning in earlier.warnings if warning.is_about_the_mask]
    reading = Reading(results.lesion(action.store, earlier.id), doubts)
    facts = earlier.model_dump(include=_KEPT_FACTS)
    facts |= fields.model_dump(include={"patient_ref", "days_since_stroke"}, exclude_none=True)
    facts["patient_ref_is_path"] &= not fields.patient_ref
    prediction = predictor(reading, kept | covariates, facts)
    with action.changing() as connection:
        if prediction.model.id == earlier.model.id:
            prediction = predictions.add_in_place_of(connection, earlier.id, prediction, reading.lesion)
        else:
            predictions.add(connection, prediction, reading.lesion, action.actor.id)
        action.created(connection, prediction.id)
    return prediction


def predict_batch(action: Action, lesions: Sequence[Upload], table: Upload | None, fields: BatchFields) -> Batch:
    """Predicts each mask, and stores all results in one transaction. The uploads must lie in one folder."""
    limits, predictor = action.store.limits, _Predictor(action.store, fields.model_id, fields.level)
    masks = list_masks(lesions, limits)
    details: list[Details | InvalidInput] = [Details.of_path(mask.name) for mask in masks]
    if table:
        details = details_for(masks, table.path, fields.id_column, fields.id_pattern, predictor.model.inputs, limits)
    items: list[BatchItem] = []
    made: list[tuple[Prediction, Lesion]] = []
    for mask, reading, given in zip(masks, read_masks(lesions[0].path.parent, masks, limits), details, strict=True):
        items.append(item := _batch_item(predictor, mask, reading, given))
        if item.prediction and isinstance(reading, Reading):
            made.append((item.prediction, reading.lesion))
    receipt = [
        [item.file, item.prediction and item.prediction.id, item.error and item.error.model_dump()] for item in items
    ]
    with action.changing() as connection:
        for prediction, lesion in made:
            predictions.add(connection, prediction, lesion, action.actor.id)
        action.created(connection, " ".join(prediction.id for prediction, _ in made) or None, receipt)
    return Batch(items=items)


def _batch_item(
    predictor: _Predictor, mask: MaskFile, reading: Reading | AqError, given: Details | AqError
) -> BatchItem:
    if isinstance(reading, AqError):
        return _failed(mask.name, reading)
    if isinstance(given, AqError):
        return _failed(mask.name, given)
    try:
        reference = _valid(_REFERENCE, given.patient_ref, "Its patient_ref is over 200 characters. Shorten it.")
        days = _valid(
            _DAYS, given.days_since_stroke, "Its days_since_stroke is no number of days. Correct it, or leave it empty."
        )
        facts = {"patient_ref": reference, "patient_ref_is_path": given.is_path, "days_since_stroke": days}
        prediction = predictor(reading, given.covariates, facts)
    except InvalidInput as error:
        return _failed(mask.name, error)
    return BatchItem(file=mask.name, prediction=prediction, error=None)


def _valid(kind: TypeAdapter[T], cell: str | None, fault: str) -> T:
    try:
        return kind.validate_python(cell)
    except ValidationError:
        raise InvalidInput("invalid_field", fault) from None


def _failed(file: str, error: AqError) -> BatchItem:
    return BatchItem(file=file, prediction=None, error=Problem(**error.as_problem()))


def batch_under(action: Action, key: str) -> Batch:
    """Looks up the batch that this caller sent under that Idempotency-Key."""
    if not isinstance(receipt := action.receipt(key), list):
        raise NotFound("batch_not_found", "A batch's list is kept for 24 hours. Its predictions are in the history.")
    action.resource = " ".join(prediction_id for _, prediction_id, _ in receipt if prediction_id) or None
    return stored_batch(action.store, receipt)


def stored_batch(store: Store, receipt: list[list[Any]]) -> Batch:
    items = []
    for file, prediction_id, error in receipt:
        try:
            items.append(
                BatchItem(file=file, prediction=prediction_id and results.get(store, prediction_id), error=error)
            )
        except NotFound as deleted:
            items.append(_failed(file, deleted))
    return Batch(items=items)
