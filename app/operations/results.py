"""Stored predictions: looking them up, adding the measured score, and deleting them."""

from contextlib import suppress

from app.errors import Unavailable
from app.lesions import Lesion
from app.operations.action import Action
from app.reports.atlas import Atlas
from app.reports.case import Case
from app.schemas.common import Page
from app.schemas.predictions import Prediction
from app.store.records import models, normalisations, predictions
from app.store.store import Store


def get(store: Store, prediction_id: str) -> Prediction:
    with store.database.read() as connection:
        return predictions.get(connection, prediction_id)


def page(action: Action, cursor: str | None, limit: int, **filters: str | None) -> Page[Prediction]:
    with action.store.database.read() as connection:
        return action.listing(predictions.page(connection, cursor, limit, **filters))


def lesion(store: Store, prediction_id: str) -> Lesion:
    with store.database.read() as connection:
        return predictions.lesion(connection, prediction_id)


def case(store: Store, prediction_id: str, atlas: Atlas | None) -> Case:
    with store.database.read() as connection:
        prediction, voxels = predictions.get(connection, prediction_id), predictions.lesion(connection, prediction_id)
        record = models.get(connection, prediction.model.id, even_if_deleted=True)
        brain = prediction.normalisation_id and normalisations.brain(connection, prediction.normalisation_id)
    fitted = None
    with suppress(Unavailable):  # a prediction outlives its model's files
        fitted = store.shelf.model(record.id)
    return Case(prediction, voxels, record, fitted, atlas, brain or None)


def record_outcome(action: Action, prediction_id: str, aq: float) -> Prediction:
    with action.changing() as connection:
        predictions.record_outcome(connection, prediction_id, aq)
        return predictions.get(connection, prediction_id)


def delete(action: Action, prediction_id: str) -> None:
    with action.changing() as connection:
        predictions.remove(connection, prediction_id)
    action.store.database.erase_deleted()
