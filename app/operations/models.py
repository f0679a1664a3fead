"""Looking up, activating, moving and deleting models."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from app.clinical import monitoring
from app.clinical.model import Model as FittedModel
from app.operations.action import Action
from app.reports import spreadsheets
from app.reports.atlas import Atlas
from app.reports.model_report import ModelReport
from app.schemas.common import Page
from app.schemas.models import Model, ModelLabel, Monitoring
from app.store.database import may_have_committed
from app.store.files import transfer
from app.store.records import models, predictions
from app.store.records.identity import new_id
from app.store.store import Store


def get(store: Store, model_id: str, even_if_deleted: bool = False) -> Model:
    with store.database.read() as connection:
        return models.get(connection, model_id, even_if_deleted)


def active(store: Store) -> Model | None:
    with store.database.read() as connection:
        model_id = models.active_id(connection)
        return models.get(connection, model_id) if model_id else None


def require_active(store: Store) -> Model:
    with store.database.read() as connection:
        return models.get(connection, models.resolve(connection, None)[0])


def page(store: Store, cursor: str | None, limit: int) -> Page[Model]:
    with store.database.read() as connection:
        return models.page(connection, cursor, limit)


def fitted(store: Store, model_id: str) -> FittedModel:
    return store.shelf.model(get(store, model_id).id)


def report(store: Store, model_id: str, atlases: Sequence[Atlas]) -> ModelReport:
    record = get(store, model_id)
    return ModelReport(record, *store.shelf.open(record.id), atlases)


def out_of_fold_csv(store: Store, model_id: str) -> str:
    model, roster = store.shelf.open(get(store, model_id).id)
    return spreadsheets.held_out_csv(model.held_out, roster.ids if roster else None)


def monitor(store: Store, model_id: str) -> Monitoring:
    model = fitted(store, model_id)
    with store.database.read() as connection:
        latest = predictions.page(connection, None, 2 * monitoring.RECENT, model_id=model_id).items
        count, measured = predictions.count(connection, model_id), predictions.with_outcome(connection, model_id)
    return monitoring.monitor(model_id, model, count, latest, measured)


def activate(action: Action, model_id: str) -> Model:
    fitted(action.store, model_id)  # verifies its files
    with action.changing() as connection:
        models.activate(connection, model_id)
        return models.get(connection, model_id)


def relabel(action: Action, model_id: str, label: ModelLabel) -> Model:
    """In the register alone, since a model's files never change."""
    with action.changing() as connection:
        models.relabel(connection, model_id, label.model_dump(exclude_unset=True))
        return models.get(connection, model_id)


def delete(action: Action, model_id: str) -> None:
    with action.changing() as connection:
        models.delete(connection, model_id)
    action.store.shelf.discard(model_id)


def export_file(store: Store, model_id: str, include_lesion_maps: bool) -> bytes:
    label = get(store, model_id).model_dump(include=set(ModelLabel.model_fields))
    return transfer.export_model(replace(fitted(store, model_id), **label), include_lesion_maps)


def import_file(action: Action, path: Path) -> Model:
    model = transfer.read_exported(path, action.store.limits)
    action.store.shelf.save(model_id := new_id(), model, roster=None)
    try:
        with action.changing() as connection:
            models.add(connection, model_id, model.summary())
            action.created(connection, model_id)
            return models.get(connection, model_id)
    except Exception as error:
        if not may_have_committed(error):
            action.store.shelf.discard(model_id)
        raise
