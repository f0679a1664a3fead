"""Stored predictions. The lesion lies in the same row, so the two are stored and deleted as one.

Predictions that replace each other form a chain. It stands for one visit, and so has one owner, one reference and one
outcome. Whoever calls a function here that changes anything holds `patients.lock`.
"""

from collections.abc import Collection, Iterable, Sequence
from datetime import datetime, timedelta
from itertools import takewhile
from typing import Any

from sqlalchemy import Connection, Row, delete, func, insert, select, update

from app.lesions import Lesion
from app.schemas.common import Page
from app.schemas.predictions import Prediction
from app.schemas.warnings import MOSTLY_ON_THE_RARE_SIDE, MOSTLY_UNSEEN
from app.store.records import identity, normalisations, paging, patients, prediction_index
from app.store.records.prediction_index import Filing
from app.store.records.schema import predictions

_LATER = predictions.alias("later")
_REPLACED_BY = select(_LATER.c.id).where(_LATER.c.replaces == predictions.c.id).limit(1).scalar_subquery()
# SQLite would pass through the lesion to reach a column after it. `result` has the IDs of those too.
_BEFORE_THE_LESION = takewhile(lambda column: column.name != "lesion", predictions.c)
_WITHOUT_LESION = select(*_BEFORE_THE_LESION, _REPLACED_BY.label("replaced_by"))
_INSERT = insert(predictions)
_NOT_IN_RESULT = {"id", "created_at", "patient_ref", "outcome", "replaced_by"}
_MEASURED_ON = "outcome_measured_on"  # its name in `result`
_AT_ONCE = 500


def _view(row: Row) -> Prediction:
    day = row.result.get(_MEASURED_ON)
    outcome: Any = row.outcome_at and {"aq": row.outcome_aq, "recorded_at": row.outcome_at, "measured_on": day}
    own = {"id": row.id, "created_at": row.created_at, "patient_ref": row.patient_ref, "replaced_by": row.replaced_by}
    return Prediction(**own, outcome=outcome, **_with_reason(row.result))


def _with_reason(result: dict[str, Any]) -> dict[str, Any]:
    """Adds why a prediction of format 3 or earlier is not applicable. Only a warning's words tell that."""
    if "not_applicable_reason" in result:
        return result

    def warns(code: str, words: str) -> bool:
        return any(warning["code"] == code and words in warning["detail"] for warning in result["warnings"])

    if warns("unusual_side", MOSTLY_ON_THE_RARE_SIDE):
        return result | {"not_applicable_reason": "rare_side"}
    if warns("outside_training_range", MOSTLY_UNSEEN):
        return result | {"not_applicable_reason": "unseen_territory"}
    return result


def _columns(prediction: Prediction) -> dict[str, Any]:
    """The columns that a correction can change."""
    outcome = prediction.outcome
    day = outcome.measured_on.isoformat() if outcome and outcome.measured_on else None
    return {
        "patient_ref": prediction.patient_ref,
        "result": prediction.model_dump(mode="json", exclude=_NOT_IN_RESULT) | {_MEASURED_ON: day},
        "outcome_aq": outcome.aq if outcome else None,
        "outcome_at": outcome.recorded_at if outcome else None,
    }


def add(connection: Connection, prediction: Prediction, lesion: Lesion, filing: Filing) -> None:
    fixed = {
        "id": prediction.id,
        "created_at": prediction.created_at,
        "model_id": prediction.model.id,
        "lesion": lesion.to_bytes(),
        "normalisation_id": prediction.normalisation_id,
        "owner": filing.owner,
        "replaces": prediction.replaces,
    }
    connection.execute(_INSERT, fixed | _columns(prediction))
    prediction_index.add(connection, [(prediction, filing)])


def rewrite(connection: Connection, prediction: Prediction, filing: Filing) -> None:
    """Stores a corrected reference, day or outcome."""
    connection.execute(update(predictions).where(predictions.c.id == prediction.id).values(_columns(prediction)))
    index_again(connection, prediction, filing)


def index_again(connection: Connection, prediction: Prediction, filing: Filing) -> None:
    prediction_index.remove(connection, [prediction.id])
    prediction_index.add(connection, [(prediction, filing)])


def chain(connection: Connection, prediction_id: str) -> list[str]:
    """The IDs of its chain, oldest first."""
    link = select(predictions.c.replaces)
    ids = [prediction_id]
    while earlier := paging.by_id(connection, link, predictions, "prediction", ids[0]).replaces:
        ids.insert(0, earlier)
    while later := connection.scalar(select(predictions.c.id).where(predictions.c.replaces == ids[-1])):
        ids.append(later)
    return ids


def get(connection: Connection, prediction_id: str) -> Prediction:
    return _view(paging.by_id(connection, _WITHOUT_LESION, predictions, "prediction", prediction_id))


def latest_of_visit(connection: Connection, prediction_id: str) -> Prediction:
    return get(connection, chain(connection, prediction_id)[-1])


def several(connection: Connection, prediction_ids: Sequence[str]) -> list[Prediction]:
    """Those of these predictions that exist, in the order given."""
    found: dict[str, Prediction] = {}
    for start in range(0, len(prediction_ids), _AT_ONCE):
        query = _WITHOUT_LESION.where(predictions.c.id.in_(prediction_ids[start : start + _AT_ONCE]))
        found |= {row.id: _view(row) for row in connection.execute(query)}
    return [found[prediction_id] for prediction_id in prediction_ids if prediction_id in found]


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
    model_id: str | None = None,
    owner: str | None = None,
) -> Page[Prediction]:
    query = _WITHOUT_LESION.where(predictions.c.owner == owner) if owner else _WITHOUT_LESION
    if patient_ref:
        query = query.where(predictions.c.patient_ref == patient_ref)
    if model_id:
        query = query.where(predictions.c.model_id == model_id)
    found, following = paging.page(connection, query, predictions, cursor, limit)
    return Page(items=[_view(row) for row in found], next=following)


def count(connection: Connection) -> int:
    return connection.scalar(select(func.count()).select_from(predictions)) or 0


def any_within(connection: Connection, lately: timedelta) -> bool:
    recent = select(predictions.c.id).where(predictions.c.created_at > identity.now() - lately)
    return connection.scalar(recent.limit(1)) is not None


def remove(connection: Connection, prediction_id: str) -> list[str]:
    """Deletes a prediction, and gives the IDs of all that went.

    The latest of a chain takes the whole chain with it, or an earlier answer would come back in its place.
    """
    ids = chain(connection, prediction_id)
    removed = ids if ids[-1] == prediction_id else [prediction_id]
    remove_all(connection, removed)
    return removed


def remove_older_than(connection: Connection, cutoff: datetime, limit: int) -> Sequence[str]:
    query = select(predictions.c.id).where(predictions.c.created_at < cutoff)
    expired = connection.scalars(query.order_by(predictions.c.created_at).limit(limit)).all()
    remove_all(connection, expired)
    return expired


def remove_all(connection: Connection, ids: Collection[str]) -> None:
    """Deletes predictions, and closes their chains' gaps. A normalised brain goes with its last prediction."""
    chosen = predictions.c.id.in_(ids)
    brains = set(connection.scalars(select(predictions.c.normalisation_id).where(chosen))) - {None}
    patient_ids = {prediction_index.filing_of(connection, removed).patient_id for removed in ids}
    replaced = set()
    for removed in ids:
        earlier = connection.scalar(select(predictions.c.replaces).where(predictions.c.id == removed))
        connection.execute(update(predictions).where(predictions.c.replaces == removed).values(replaces=earlier))
        replaced.add(earlier)
    connection.execute(delete(predictions).where(chosen))
    prediction_index.remove(connection, ids)
    _note_which_are_latest(connection, filter(None, replaced))
    for normalisation_id in brains:
        normalisations.remove_if_unused(connection, normalisation_id)
    patients.forget_if_empty(connection, patient_ids)


def _note_which_are_latest(connection: Connection, prediction_ids: Iterable[str]) -> None:
    """A chain's latest can expire a moment before the one that it replaced, if the two were made at the same time."""
    for prediction in several(connection, list(prediction_ids)):
        index_again(connection, prediction, prediction_index.filing_of(connection, prediction.id))
