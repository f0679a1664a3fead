"""What is kept of a scan: the lesion and the brain in MNI space. Each row has the ID of the job that made it."""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import ColumnElement, Connection, insert, select

from app.errors import Conflict
from app.lesions import Lesion
from app.store.records import identity, jobs, paging, schema
from app.store.records.schema import normalisations, predictions

_JOB = schema.jobs.c
_IS_UNUSED = ~select(predictions.c.id).where(predictions.c.normalisation_id == _JOB.id).exists()


def add(connection: Connection, job_id: str, lesion: Lesion, brain: bytes) -> None:
    values = {"id": job_id, "created_at": identity.now(), "lesion": lesion.to_bytes(), "brain": brain}
    connection.execute(insert(normalisations), values)


def lesion(connection: Connection, job_id: str) -> Lesion:
    query = select(normalisations.c.lesion)
    return Lesion.from_bytes(paging.by_id(connection, query, normalisations, "normalisation", job_id).lesion)


def brain(connection: Connection, job_id: str) -> bytes:
    return paging.by_id(connection, select(normalisations.c.brain), normalisations, "normalisation", job_id).brain


def with_a_prediction(connection: Connection, job_ids: Sequence[str]) -> Sequence[str]:
    return connection.scalars(select(_JOB.id).where(_JOB.id.in_(job_ids), ~_IS_UNUSED)).all()


def remove_if_unused(connection: Connection, job_id: str) -> bool:
    return bool(_remove_unused(connection, _JOB.id == job_id))


def remove(connection: Connection, job_id: str) -> None:
    jobs.source_of(connection, "normalisation", job_id)  # raises if there is none
    if not remove_if_unused(connection, job_id):
        raise Conflict("normalisation_in_use", "It is still running, or has a prediction. Cancel it, or delete that.")


def remove_unused_since(connection: Connection, cutoff: datetime, limit: int) -> Sequence[str]:
    return _remove_unused(connection, _JOB.finished_at < cutoff, limit)


def _remove_unused(connection: Connection, chosen: ColumnElement[bool], limit: int = 1) -> Sequence[str]:
    """Removes the chosen normalisations that have ended and have no prediction. It needs `patients.lock`."""
    ended = select(_JOB.id).where(_JOB.kind == "normalisation", _JOB.finished_at.is_not(None), _IS_UNUSED)
    ids = connection.scalars(ended.where(chosen).limit(limit)).all()
    jobs.remove(connection, ids)
    return ids
