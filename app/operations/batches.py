"""Predicts for many masks at once, and finds such a batch again."""

from collections.abc import Callable, Sequence
from datetime import date
from typing import Any

from pydantic import TypeAdapter, ValidationError

from app.cohorts.batch import Details, details_for
from app.cohorts.tables.cells import to_day, to_number
from app.errors import AqError, InvalidInput, NotFound, Notice
from app.lesions import Lesion, Reading
from app.lesions.files import MaskFile, list_masks, read_masks
from app.operations import results
from app.operations.action import Action
from app.operations.predictor import Predictor, ScanFacts, Visit
from app.schemas.common import Line, PastDay, Problem, T
from app.schemas.normalisations import Days
from app.schemas.predictions import Batch, BatchFields, BatchItem, Prediction
from app.store.records import visits
from app.store.store import Store
from app.uploads.members import Upload

_REFERENCE: TypeAdapter[str | None] = TypeAdapter(Line | None)
_DAYS: TypeAdapter[float] = TypeAdapter(Days)
_DAY: TypeAdapter[date] = TypeAdapter(PastDay)


def predict_batch(action: Action, lesions: Sequence[Upload], table: Upload | None, fields: BatchFields) -> Batch:
    """Predicts each mask, and stores all results in one transaction. The uploads must lie in one folder."""
    limits, predictor = action.store.limits, Predictor(action.store, fields.model_id, fields.level)
    masks = list_masks(lesions, limits)
    details: list[Details | InvalidInput] = [Details.of_path(mask.name) for mask in masks]
    warnings: list[Notice] = []
    if table:
        inputs = predictor.model.inputs
        details, warnings = details_for(masks, table.path, fields.id_column, fields.id_pattern, inputs, limits)
    items: list[BatchItem] = []
    made: list[tuple[Prediction, Lesion]] = []
    for mask, reading, given in zip(masks, read_masks(lesions[0].path.parent, masks, limits), details, strict=True):
        items.append(item := _batch_item(predictor, mask, reading, given))
        if item.prediction and isinstance(reading, Reading):
            made.append((item.prediction, reading.lesion))
    receipt: list[list[Any]] = [
        [item.file, item.prediction and item.prediction.id, item.error and item.error.model_dump()] for item in items
    ]
    receipt += [[None, None, vars(warning)] for warning in warnings]
    with action.changing_patients() as connection:
        for prediction, lesion in made:
            visits.add(connection, prediction, lesion, action.actor.id)
        action.created(connection, " ".join(prediction.id for prediction, _ in made) or None, receipt)
    return Batch(items=items, warnings=warnings)


def _batch_item(
    predictor: Predictor, mask: MaskFile, reading: Reading | AqError, given: Details | AqError
) -> BatchItem:
    if isinstance(reading, AqError):
        return _failed(mask.name, reading)
    if isinstance(given, AqError):
        return _failed(mask.name, given)
    try:
        reference = _valid(_REFERENCE, given.patient_ref, "Its patient_ref is over 200 characters. Shorten it.")
        no_days = "Its days_since_stroke is no number of days. Correct it, or leave it empty."
        days = _read(_DAYS, given.days_since_stroke, to_number, no_days)
        no_day = "Its assessed_on can't be read, or lies in the future. Write it as in 2026-03-09, or leave it empty."
        visit = Visit(reference, given.is_path, _read(_DAY, given.assessed_on, to_day, no_day))
        prediction = predictor(reading, given.covariates, ScanFacts(days), visit)
    except InvalidInput as error:
        return _failed(mask.name, error)
    return BatchItem(file=mask.name, prediction=prediction, error=None)


def _read(kind: TypeAdapter[T], cell: str | None, parse: Callable[[str], object], fault: str) -> T | None:
    return None if cell is None else _valid(kind, parse(cell), fault)


def _valid(kind: TypeAdapter[T], cell: object, fault: str) -> T:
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
    """A receipt has a file, a prediction's ID and an error for each mask. An entry without a file is a warning."""
    items = []
    for file, prediction_id, error in (entry for entry in receipt if entry[0] is not None):
        try:
            items.append(
                BatchItem(file=file, prediction=prediction_id and results.get(store, prediction_id), error=error)
            )
        except NotFound as deleted:
            items.append(_failed(file, deleted))
    return Batch(items=items, warnings=[warning for file, _, warning in receipt if file is None])
