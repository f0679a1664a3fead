"""From uploaded masks to stored predictions."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import TypeAdapter, ValidationError

from app.clinical.model import Model
from app.clinical.prediction import predict
from app.cohorts.batch import Details, details_for
from app.errors import AqError, InvalidInput, NotFound
from app.lesions import Lesion, Reading
from app.lesions.files import MaskFile, list_masks, read_masks, read_single
from app.operations import normalising, owning, results
from app.operations.action import Action
from app.schemas.common import Line, Problem
from app.schemas.predictions import Batch, BatchFields, BatchItem, Prediction, PredictionFields
from app.store.records import identity, models, predictions
from app.store.store import Store
from app.uploads.members import Upload

_REFERENCE: TypeAdapter[str | None] = TypeAdapter(Line | None)


class _Predictor:
    """One model for the whole request, whatever is activated meanwhile."""

    def __init__(self, store: Store, model_id: str | None, level: float) -> None:
        with store.database.read() as connection:
            self._model_id, self._summary = models.resolve(connection, model_id)
        self.model: Model = store.shelf.model(self._model_id)
        self._level = level
        if self.model.calibration:
            self.model.calibration.errors.reach(level)  # refuses a level once, and not for each mask

    def __call__(
        self,
        reading: Reading,
        patient_ref: str | None,
        covariates: Mapping[str, object],
        normalisation_id: str | None = None,
    ) -> Prediction:
        return Prediction(
            **identity.new_row(),
            **vars(predict(self.model, reading, covariates, self._level)),
            patient_ref=patient_ref,
            normalisation_id=normalisation_id,
            model={"id": self._model_id, "name": self._summary["name"], "synthetic": self.model.synthetic},
            stage=self._summary.get("stage"),
            outcome=None,
        )


def predict_one(action: Action, lesion: Upload | None, fields: PredictionFields) -> Prediction:
    """From a mask in MNI space, or else from the normalisation that the fields name."""
    if lesion and fields.normalisation_id:
        raise InvalidInput("invalid_field", "Both `lesion` and `normalisation_id` are given. Give one of them.")
    if not lesion and not fields.normalisation_id:
        raise InvalidInput("missing_field", "The file field `lesion` is missing. Give a mask, or a `normalisation_id`.")
    store = action.store
    owning.require_own(action, normalisation_id=fields.normalisation_id)
    predictor = _Predictor(store, fields.model_id, fields.level)
    reading = read_single(lesion, store.limits) if lesion else normalising.reading(store, str(fields.normalisation_id))
    prediction = predictor(reading, fields.patient_ref, json.loads(fields.covariates or "{}"), fields.normalisation_id)
    with action.changing() as connection:
        predictions.add(connection, prediction, reading.lesion, action.actor.id)
        action.created(connection, prediction.id)
    return prediction


def predict_batch(action: Action, lesions: Sequence[Upload], table: Upload | None, fields: BatchFields) -> Batch:
    """The uploads lie in one folder."""
    limits, predictor = action.store.limits, _Predictor(action.store, fields.model_id, fields.level)
    masks = list_masks(lesions, limits)
    details: list[Details | InvalidInput] = [Details(None, {})] * len(masks)
    if table:
        details = details_for(
            masks, table.path, fields.id_column, fields.id_pattern, predictor.model.covariates, limits
        )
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
        prediction = predictor(reading, _REFERENCE.validate_python(given.patient_ref), given.covariates)
    except ValidationError:
        return _failed(mask.name, InvalidInput("invalid_field", "Its patient_ref is over 200 characters. Shorten it."))
    except InvalidInput as error:
        return _failed(mask.name, error)
    return BatchItem(file=mask.name, prediction=prediction, error=None)


def _failed(file: str, error: AqError) -> BatchItem:
    return BatchItem(file=file, prediction=None, error=Problem(**error.as_problem()))


def batch_under(action: Action, key: str) -> Batch:
    """The one that this caller sent under that Idempotency-Key."""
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
