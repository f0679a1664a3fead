"""What the index of predictions says of a model in use, and of the patients whose AQ was measured."""

from collections.abc import Sequence

import numpy as np
from sqlalchemy import Connection, func, select, true

from app.clinical.outcomes import Answers, MeasuredVisits
from app.store.records.prediction_index import BY_DATE
from app.store.records.schema import prediction_index as index

# Written as comparisons, since only then does SQLite use the indexes that begin with these columns.
_IS_MEASURED, _IS_LATEST = index.c.is_measured == true(), index.c.is_latest == true()
_NEWEST_FIRST = [column.desc() for column in BY_DATE]


def count_visits(connection: Connection, model_id: str) -> int:
    return connection.scalar(select(func.count()).where(index.c.model_id == model_id, _IS_LATEST)) or 0


def of_recent_patients(connection: Connection, model_id: str, limit: int) -> list[str]:
    """The ID of the newest prediction of each patient whom the model has lately seen, newest first."""
    query = select(index.c.person, index.c.id).where(index.c.model_id == model_id, _IS_LATEST)
    newest: dict[str, str] = {}
    # Enough rows for several visits of each patient.
    for person, prediction_id in connection.execute(query.order_by(index.c.id.desc()).limit(5 * limit)):
        newest.setdefault(person, prediction_id)
    return list(newest.values())[:limit]


def measured_visits(connection: Connection, model_id: str, limit: int | None = None) -> MeasuredVisits:
    """A model's visits that have a measured AQ, or the latest of them."""
    names = [
        *("person", "optional_used", "scores_match_the_test", "patient_in_doubt", "measured_aq", "volume_ml", "level"),
        *("aq", "lower", "upper", "lesion_only_aq", "lesion_only_lower", "lesion_only_upper"),
    ]
    query = select(*(index.c[name] for name in names)).where(_IS_MEASURED, index.c.model_id == model_id)
    rows = connection.execute(query.order_by(*_NEWEST_FIRST).limit(limit)).all()
    columns = dict(zip(names, zip(*rows, strict=True), strict=True)) if rows else dict.fromkeys(names, ())

    def numbers(name: str) -> np.ndarray:
        return np.array(columns[name], float)

    def answers(prefix: str) -> Answers:
        return Answers(
            aq=numbers(f"{prefix}aq"),
            lower=numbers(f"{prefix}lower"),
            upper=numbers(f"{prefix}upper"),
            level=numbers("level"),
            measured=numbers("measured_aq"),
            volume_ml=numbers("volume_ml"),
        )

    return MeasuredVisits(
        people=np.array(columns["person"], object),
        optional_used=np.array(columns["optional_used"], object),
        scores_match_the_test=np.array(columns["scores_match_the_test"], bool),
        patient_in_doubt=np.array(columns["patient_in_doubt"], bool),
        as_given=answers(""),
        lesion_only=answers("lesion_only_"),
    )


def count_recorded(connection: Connection) -> int:
    """How many patients `recorded` would give."""
    query = select(func.count(index.c.person.distinct())).where(_IS_MEASURED, ~index.c.patient_in_doubt)
    return connection.scalar(query) or 0


def recorded(connection: Connection) -> list[str]:
    """The ID of each patient's latest measured visit with no doubt about the patient, whatever model predicted it."""
    query = select(index.c.person, index.c.id).where(_IS_MEASURED, ~index.c.patient_in_doubt)
    latest = dict(connection.execute(query.order_by(*BY_DATE)).all())
    return sorted(latest.values())


def measured_but_in_doubt(connection: Connection) -> Sequence[str]:
    query = select(index.c.id).where(_IS_MEASURED, index.c.patient_in_doubt)
    return connection.scalars(query.order_by(index.c.id)).all()
