"""Looking up, activating, moving and deleting models."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from app.clinical import monitoring
from app.clinical.model import FittedModel
from app.clinical.site_check import SiteCheck
from app.errors import InvalidInput, quoted
from app.operations import site_checks
from app.operations.action import Action
from app.reports import spreadsheets
from app.reports.atlas import Atlas
from app.reports.model_report import ModelReport
from app.schemas.common import Page
from app.schemas.inputs import InputLabel
from app.schemas.jobs import TrainingFields
from app.schemas.models import Model, ModelLabel, Monitoring
from app.schemas.warnings import ABOUT_THE_TABLE
from app.store.database import may_have_committed
from app.store.files import transfer
from app.store.records import model_use, models, predictions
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


def to_recalibrate(store: Store, fields: TrainingFields) -> FittedModel | None:
    """The model that a training names in `recalibrate`, with today's labels."""
    if not fields.recalibrate:
        return None
    record = get(store, fields.recalibrate)
    return as_labelled(store.shelf.model(record.id), record)


def same_patients(store: Store, first_id: str, second_id: str) -> bool:
    """Whether two models were validated on the same volumes and scores, whatever their covariates."""
    first, second = (fitted(store, model_id).held_out for model_id in (first_id, second_id))
    return sorted(zip(first.volume_ml, first.observed, strict=True)) == sorted(
        zip(second.volume_ml, second.observed, strict=True)
    )


def without_table_warnings(model: Model) -> Model:
    """Drops the warnings that quote the cohort's table, for a caller who must not learn of single patients."""
    return model.model_copy(update={"warnings": [each for each in model.warnings if each.code not in ABOUT_THE_TABLE]})


def report(store: Store, model_id: str, atlases: Sequence[Atlas]) -> ModelReport:
    record = get(store, model_id)
    return ModelReport(record, *store.shelf.open(record.id), atlases)


def out_of_fold_csv(store: Store, model_id: str) -> str:
    model, roster = store.shelf.open(get(store, model_id).id)
    return spreadsheets.held_out_csv(model.held_out, roster.ids if roster else None)


def monitor(store: Store, model_id: str) -> Monitoring:
    model = fitted(store, model_id)
    with store.database.read() as connection:
        latest = predictions.several(
            connection, model_use.of_recent_patients(connection, model_id, 2 * monitoring.RECENT)
        )
        count, measured = model_use.count_visits(connection, model_id), model_use.measured_visits(connection, model_id)
    return monitoring.monitor(model_id, model, count, latest, measured)


def site_check(store: Store, model: Model) -> SiteCheck | None:
    with store.database.read() as connection:
        return site_checks.of_model(connection, model)


def count_recorded(store: Store) -> int:
    """How many patients `cohort=recorded` would take."""
    with store.database.read() as connection:
        return model_use.count_recorded(connection)


def activate(action: Action, model_id: str) -> Model:
    fitted(action.store, model_id)  # verifies its files
    with action.changing() as connection:
        models.activate(connection, model_id)
        return models.get(connection, model_id)


def relabel(action: Action, model_id: str, label: ModelLabel) -> Model:
    """Changes a model's labels. They are kept in the database, since a model's files never change."""
    with action.changing() as connection:
        changes = label.model_dump(exclude_unset=True, exclude={"inputs"})
        if label.inputs:
            changes["inputs"] = _relabelled_inputs(models.get(connection, model_id, lock=True), label.inputs)
        models.relabel(connection, model_id, changes)
        return models.get(connection, model_id)


def _relabelled_inputs(model: Model, labels: Sequence[InputLabel]) -> list[dict[str, Any]]:
    inputs = {each.name: each.model_dump() for each in model.inputs}
    for label in labels:
        if label.name not in inputs:
            has = ", ".join(map(quoted, inputs)) or "none"
            raise InvalidInput("invalid_field", f"The model has no input {quoted(label.name)}. Its inputs are: {has}.")
        inputs[label.name] |= label.model_dump(exclude_unset=True)
    return list(inputs.values())


def delete(action: Action, model_id: str) -> None:
    with action.changing() as connection:
        models.delete(connection, model_id)
    action.store.shelf.discard(model_id)


def export_file(store: Store, model_id: str, include_lesion_maps: bool) -> bytes:
    model = as_labelled(fitted(store, model_id), get(store, model_id))
    return transfer.export_model(replace(model, warnings=model.shared_warnings), include_lesion_maps)


def as_labelled(model: FittedModel, record: Model) -> FittedModel:
    """Gives a model today's labels, from the register. Its files keep those that it was trained with."""
    inputs = {each.name: {"label": each.label, "unit": each.unit} for each in record.inputs}
    return replace(model, **record.model_dump(include=set(ModelLabel.model_fields) - {"inputs"}), input_labels=inputs)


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
