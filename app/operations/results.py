"""Stored predictions: looking them up, adding the measured score, and deleting them."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from app.errors import NotFound, Unavailable
from app.lesions import Lesion
from app.operations.action import Action
from app.reports.atlas import Atlas
from app.reports.case import Case
from app.schemas.common import Page
from app.schemas.predictions import Explanation, OutcomeRequest, Prediction, RegionHit
from app.store.records import models, normalisations, predictions
from app.store.store import Store


def get(store: Store, prediction_id: str) -> Prediction:
    with store.database.read() as connection:
        return predictions.get(connection, prediction_id)


def page(action: Action, cursor: str | None, limit: int, **filters: Any) -> Page[Prediction]:
    with action.store.database.read() as connection:
        return action.listing(predictions.page(connection, cursor, limit, owner=action.only_owner, **filters))


def lesion(store: Store, prediction_id: str) -> Lesion:
    with store.database.read() as connection:
        return predictions.lesion(connection, prediction_id)


def case(store: Store, prediction_id: str, atlases: Sequence[Atlas] = ()) -> Case:
    with store.database.read() as connection:
        prediction, voxels = predictions.get(connection, prediction_id), predictions.lesion(connection, prediction_id)
        record = models.get(connection, prediction.model.id, even_if_deleted=True)
        brain = prediction.normalisation_id and normalisations.brain(connection, prediction.normalisation_id)
        latest_id = predictions.chain(connection, prediction.id)[-1]
    fitted = None
    with suppress(Unavailable):  # a prediction outlives its model's files
        fitted = store.shelf.model(record.id)
    return Case(prediction, voxels, record, fitted, atlases, brain or None, latest_id)


def explanation(store: Store, prediction_id: str) -> Explanation:
    found = case(store, prediction_id)
    if found.explanation is None:
        raise NotFound("model_not_found", "This can't be explained, because its model is deleted or damaged.")
    return Explanation(**vars(found.explanation), aq=found.prediction.aq, location_helps=found.location_helps)


def regions(store: Store, prediction_id: str, atlases: Sequence[Atlas]) -> Page[RegionHit]:
    voxels = lesion(store, prediction_id).voxels
    hits = [
        RegionHit(atlas=atlas.name, name=region.name, volume_ml=round(region.total, 3), share=round(region.share, 3))
        for atlas in atlases
        for region in atlas.regions(voxels)
    ]
    return Page(items=hits, next=None)


def set_outcome(action: Action, prediction_id: str, outcome: OutcomeRequest | None) -> Prediction:
    """Records the AQ that was measured later. None withdraws it."""
    with action.changing() as connection:
        predictions.set_outcome(connection, prediction_id, outcome)
        return predictions.get(connection, prediction_id)


def set_reference(action: Action, prediction_id: str, patient_ref: str | None) -> Prediction:
    with action.changing() as connection:
        predictions.set_reference(connection, prediction_id, patient_ref)
        return predictions.get(connection, prediction_id)


def delete(action: Action, prediction_id: str) -> None:
    with action.changing() as connection:
        predictions.remove(connection, prediction_id)
    action.store.database.erase_deleted()
