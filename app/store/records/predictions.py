"""Stored predictions. The lesion lies in the same row, so the two are stored and deleted as one.

Predictions that replace each other form a chain. It stands for one patient, and so has one owner and one outcome.
"""

from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import takewhile
from typing import Any

from sqlalchemy import Connection, Row, delete, func, insert, select, update

from app.lesions import Lesion
from app.schemas.common import Page
from app.schemas.predictions import EarlierOutcome, OutcomeRequest, Prediction
from app.store.records import identity, normalisations, paging
from app.store.records.schema import predictions

# SQLite would pass through the lesion to reach a column after it. `result` has the IDs of those too.
_WITHOUT_LESION = select(*takewhile(lambda column: column.name != "lesion", predictions.c))
_LATER = predictions.alias("later")
_IS_LATEST = ~select(_LATER.c.replaces).where(_LATER.c.replaces == predictions.c.id).exists()
_INSERT = insert(predictions)
_OWN_COLUMNS = {"id", "created_at", "patient_ref", "outcome"}
_MEASURED_ON = "outcome_measured_on"  # its name in `result`


def _view(row: Row) -> Prediction:
    day = row.result.get(_MEASURED_ON)
    outcome: Any = row.outcome_at and {"aq": row.outcome_aq, "recorded_at": row.outcome_at, "measured_on": day}
    return Prediction(id=row.id, created_at=row.created_at, patient_ref=row.patient_ref, outcome=outcome, **row.result)


def add(connection: Connection, prediction: Prediction, lesion: Lesion, owner: str | None) -> None:
    if prediction.normalisation_id:
        normalisations.hold(connection, prediction.normalisation_id)
    connection.execute(
        _INSERT,
        {
            "id": prediction.id,
            "created_at": prediction.created_at,
            "patient_ref": prediction.patient_ref,
            "model_id": prediction.model.id,
            "result": prediction.model_dump(exclude=_OWN_COLUMNS),
            "lesion": lesion.to_bytes(),
            "normalisation_id": prediction.normalisation_id,
            "owner": owner,
            "replaces": prediction.replaces,
        },
    )


def add_in_place_of(connection: Connection, earlier_id: str, prediction: Prediction, lesion: Lesion) -> Prediction:
    """Adds it to the end of the earlier one's chain, even if another has come since, so that a chain never forks."""
    latest_id = chain(connection, earlier_id, lock=True)[-1]
    latest = paging.by_id(
        connection, _WITHOUT_LESION.add_columns(predictions.c.owner), predictions, "prediction", latest_id
    )
    add(connection, prediction.model_copy(update={"replaces": latest_id}), lesion, latest.owner)
    row = paging.by_id(connection, _WITHOUT_LESION, predictions, "prediction", prediction.id)
    history = {name: latest.result[name] for name in (_MEASURED_ON, "earlier_outcomes") if name in latest.result}
    outcome = {"outcome_aq": latest.outcome_aq, "outcome_at": latest.outcome_at, "result": row.result | history}
    connection.execute(update(predictions).where(predictions.c.id == prediction.id).values(outcome))
    return get(connection, prediction.id)


def chain(connection: Connection, prediction_id: str, lock: bool = False) -> list[str]:
    """The IDs of its chain, oldest first. With `lock`, nobody else changes the chain until this transaction ends."""
    link = select(predictions.c.replaces)
    ids = [prediction_id]
    while earlier := paging.by_id(connection, link, predictions, "prediction", ids[0]).replaces:
        ids.insert(0, earlier)
    if lock:
        # The first row stands for the chain. If it was deleted while this waited, the chain has another first row.
        first = select(predictions.c.id).where(predictions.c.id == ids[0]).with_for_update()
        if connection.scalar(first) is None:
            return chain(connection, prediction_id, lock)
    del ids[1:]
    while later := connection.scalar(select(predictions.c.id).where(predictions.c.replaces == ids[-1])):
        ids.append(later)
    return ids


def get(connection: Connection, prediction_id: str) -> Prediction:
    return _view(paging.by_id(connection, _WITHOUT_LESION, predictions, "prediction", prediction_id))


def require_owner(connection: Connection, prediction_id: str, owner: str) -> None:
    query = select(predictions.c.id).where(predictions.c.owner == owner)
    paging.by_id(connection, query, predictions, "prediction", prediction_id)


def lesion(connection: Connection, prediction_id: str) -> Lesion:
    row = paging.by_id(connection, select(predictions.c.lesion), predictions, "prediction", prediction_id)
    return Lesion.from_bytes(row.lesion)


def page(
    connection: Connection,
    cursor: str | None,
    limit: int,
    patient_ref: str | None = None,
    search: str | None = None,
    model_id: str | None = None,
    owner: str | None = None,
    latest_only: bool = False,
) -> Page[Prediction]:
    query = _WITHOUT_LESION.where(predictions.c.owner == owner) if owner else _WITHOUT_LESION
    if latest_only:
        query = query.where(_IS_LATEST)
    if patient_ref:
        query = query.where(predictions.c.patient_ref == patient_ref)
    if search:
        query = query.where(predictions.c.patient_ref.icontains(search, autoescape=True))
    if model_id:
        query = query.where(predictions.c.model_id == model_id)
    found, following = paging.page(connection, query, predictions, cursor, limit)
    return Page(items=[_view(row) for row in found], next=following)


def with_outcome(connection: Connection, model_id: str) -> Sequence[Prediction]:
    query = _WITHOUT_LESION.where(predictions.c.model_id == model_id, predictions.c.outcome_at.is_not(None), _IS_LATEST)
    return [_view(row) for row in connection.execute(query.order_by(predictions.c.id))]


def count(connection: Connection) -> int:
    return connection.scalar(select(func.count()).select_from(predictions)) or 0


def count_latest(connection: Connection, model_id: str) -> int:
    return connection.scalar(select(func.count()).where(predictions.c.model_id == model_id, _IS_LATEST)) or 0


def any_within(connection: Connection, lately: timedelta) -> bool:
    recent = select(predictions.c.id).where(predictions.c.created_at > identity.now() - lately)
    return connection.scalar(recent.limit(1)) is not None


def set_outcome(connection: Connection, prediction_id: str, new: OutcomeRequest | None) -> None:
    """Sets the measured AQ of a prediction's whole chain.

    None withdraws it. The value before is kept, and saying the same again changes nothing.
    """
    now = identity.now()
    for member in chain(connection, prediction_id, lock=True):
        _set_outcome(connection, paging.by_id(connection, _WITHOUT_LESION, predictions, "prediction", member), new, now)


def _set_outcome(connection: Connection, row: Row, new: OutcomeRequest | None, now: datetime) -> None:
    old = _view(row).outcome
    if (old and (old.aq, old.measured_on)) == (new and (new.aq, new.measured_on)):
        return
    ended = [EarlierOutcome(**dict(old), ended_at=now, withdrawn=not new).model_dump(mode="json")] if old else []
    result = row.result | {
        _MEASURED_ON: new and new.measured_on and new.measured_on.isoformat(),
        "earlier_outcomes": row.result.get("earlier_outcomes", []) + ended,
    }
    values = {"outcome_aq": new and new.aq, "outcome_at": new and now, "result": result}
    connection.execute(update(predictions).where(predictions.c.id == row.id).values(values))


def set_reference(connection: Connection, prediction_id: str, patient_ref: str | None) -> None:
    """Sets the patient reference of a prediction's whole chain."""
    for member in chain(connection, prediction_id, lock=True):
        result = paging.by_id(connection, _WITHOUT_LESION, predictions, "prediction", member).result
        values = {"patient_ref": patient_ref, "result": result | {"patient_ref_is_path": False}}
        connection.execute(update(predictions).where(predictions.c.id == member).values(values))


def remove(connection: Connection, prediction_id: str) -> None:
    """Deletes a prediction.

    The latest of a chain takes the whole chain with it, or an earlier answer would come back in its place.
    """
    ids = chain(connection, prediction_id, lock=True)
    _remove(connection, ids if ids[-1] == prediction_id else [prediction_id])


def remove_older_than(connection: Connection, cutoff: datetime, limit: int) -> Sequence[str]:
    query = select(predictions.c.id).where(predictions.c.created_at < cutoff).limit(limit)
    expired = connection.scalars(query.with_for_update(skip_locked=True)).all()
    _remove(connection, expired)
    return expired


def _remove(connection: Connection, ids: Sequence[str]) -> None:
    """Deletes predictions, and closes their chains' gaps. A normalised brain goes with its last prediction."""
    chosen = predictions.c.id.in_(ids)
    brains = set(connection.scalars(select(predictions.c.normalisation_id).where(chosen))) - {None}
    for removed in ids:
        earlier = connection.scalar(select(predictions.c.replaces).where(predictions.c.id == removed))
        connection.execute(update(predictions).where(predictions.c.replaces == removed).values(replaces=earlier))
    connection.execute(delete(predictions).where(chosen))
    for normalisation_id in brains:
        normalisations.remove_if_unused(connection, normalisation_id)
