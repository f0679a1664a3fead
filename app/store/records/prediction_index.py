"""Keeps the index of predictions in step with them, and finds the predictions that belong together."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, delete, insert, select

from app.schemas.predictions import Prediction
from app.store.records import paging
from app.store.records.schema import prediction_index as index

_INSERT = insert(index)
BY_DATE = (index.c.assessed_on, index.c.visit_id)


@dataclass(frozen=True)
class Filing:
    """Where a prediction belongs. All of a chain have the same."""

    visit_id: str
    source_id: str
    patient_id: str | None
    owner: str | None


def filing_of(connection: Connection, prediction_id: str) -> Filing:
    query = select(index.c.visit_id, index.c.source_id, index.c.patient_id, index.c.owner)
    return Filing(*paging.by_id(connection, query, index, "prediction", prediction_id))


def add(connection: Connection, entries: Iterable[tuple[Prediction, Filing]]) -> None:
    connection.execute(_INSERT, [_entry(prediction, filing) for prediction, filing in entries])


def remove(connection: Connection, prediction_ids: Collection[str]) -> None:
    connection.execute(delete(index).where(index.c.id.in_(prediction_ids)))


def _entry(prediction: Prediction, filing: Filing) -> dict[str, Any]:
    alone = prediction.lesion_only or prediction
    is_latest = prediction.replaced_by is None
    outcome = prediction.outcome if is_latest else None
    return vars(filing) | {
        "id": prediction.id,
        "person": filing.patient_id or filing.source_id,
        "folded_ref": prediction.patient_ref and prediction.patient_ref.casefold(),
        "model_id": prediction.model.id,
        "is_latest": is_latest,
        "assessed_on": prediction.assessed_on,
        "volume_ml": prediction.lesion.volume_ml,
        "level": prediction.interval.level,
        "aq": prediction.aq,
        "lower": prediction.interval.lower,
        "upper": prediction.interval.upper,
        "lesion_only_aq": alone.aq,
        "lesion_only_lower": alone.interval.lower,
        "lesion_only_upper": alone.interval.upper,
        "optional_used": "\n".join(prediction.optional_used),
        "in_doubt": prediction.in_doubt or not prediction.applicable,
        "patient_in_doubt": bool(prediction.doubts_about_the_patient),
        "measured_aq": outcome.aq if outcome else None,
        "is_measured": outcome is not None,
        "scores_match_the_test": prediction.scores_match_the_test,
    }


def _ids(connection: Connection, *conditions: ColumnElement[bool]) -> Sequence[str]:
    return connection.scalars(select(index.c.id).where(*conditions).order_by(*BY_DATE, index.c.id)).all()


def _among(only_visits: bool, owner: str | None) -> list[ColumnElement[bool]]:
    conditions: list[ColumnElement[bool]] = [index.c.is_latest] if only_visits else []
    return [*conditions, index.c.owner == owner] if owner else conditions


def of_patient(
    connection: Connection, patient_id: str, only_visits: bool = False, owner: str | None = None
) -> Sequence[str]:
    """A patient's predictions, or with `only_visits` the latest of each visit. They come by date, oldest first."""
    return _ids(connection, index.c.patient_id == patient_id, *_among(only_visits, owner))


def on_the_same_lesion(
    connection: Connection, filing: Filing, only_visits: bool = False, owner: str | None = None
) -> Sequence[str]:
    """The same for one lesion. What a caller has filed under another patient on purpose doesn't count."""
    same = index.c.source_id == filing.source_id, index.c.patient_id.is_not_distinct_from(filing.patient_id)
    return _ids(connection, *same, *_among(only_visits, owner))


def visits_from(connection: Connection, source_id: str, owner: str | None = None) -> Sequence[str]:
    """The latest prediction of each visit that was made from this scan or lesion, oldest first."""
    return _ids(connection, index.c.source_id == source_id, *_among(True, owner))
