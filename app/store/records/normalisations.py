"""What is kept of a scan: the lesion and the brain in MNI space. Each row has the ID of the job that made it."""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import ColumnElement, Connection, delete, insert, select

from app.errors import Conflict
from app.lesions import Lesion
from app.store.records import identity, paging
from app.store.records.schema import jobs, normalisations, predictions, scan_files

_IS_UNUSED = ~select(predictions.c.id).where(predictions.c.normalisation_id == jobs.c.id).exists()


def add(connection: Connection, job_id: str, lesion: Lesion, brain: bytes) -> None:
    values = {"id": job_id, "created_at": identity.now(), "lesion": lesion.to_bytes(), "brain": brain}
    connection.execute(insert(normalisations), values)


def lesion(connection: Connection, job_id: str) -> Lesion:
    query = select(normalisations.c.lesion)
    return Lesion.from_bytes(paging.by_id(connection, query, normalisations, "normalisation", job_id).lesion)


def brain(connection: Connection, job_id: str) -> bytes:
    return paging.by_id(connection, select(normalisations.c.brain), normalisations, "normalisation", job_id).brain


def with_a_prediction(connection: Connection, job_ids: Sequence[str]) -> Sequence[str]:
    return connection.scalars(select(jobs.c.id).where(jobs.c.id.in_(job_ids), ~_IS_UNUSED)).all()


def hold(connection: Connection, job_id: str) -> None:
    """Locks a normalisation, so that nobody else can use or remove it until the transaction ends."""
    query = select(jobs.c.id).where(jobs.c.kind == "normalisation").with_for_update()
    paging.by_id(connection, query, jobs, "normalisation", job_id)


def remove_if_unused(connection: Connection, job_id: str) -> bool:
    return bool(_remove_unused(connection, jobs.c.id == job_id))


def remove(connection: Connection, job_id: str) -> None:
    hold(connection, job_id)
    if not remove_if_unused(connection, job_id):
        raise Conflict("normalisation_in_use", "It is still running, or has a prediction. Cancel it, or delete that.")


def remove_unused_since(connection: Connection, cutoff: datetime) -> Sequence[str]:
    return _remove_unused(connection, jobs.c.finished_at < cutoff)


def _remove_unused(connection: Connection, chosen: ColumnElement[bool]) -> Sequence[str]:
    """Removes the chosen normalisations that have ended and have no prediction, and gives their IDs.

    Their jobs go too, since a job's error may describe the patient's series.
    """
    ended = select(jobs.c.id).where(jobs.c.kind == "normalisation", jobs.c.finished_at.is_not(None), _IS_UNUSED)
    held = connection.scalars(ended.where(chosen).limit(500).with_for_update(of=jobs)).all()
    # Asked again, since a prediction may have been stored while this waited for the lock.
    ids = connection.scalars(ended.where(jobs.c.id.in_(held))).all() if held else []
    for column in (scan_files.c.job_id, normalisations.c.id, jobs.c.id) if ids else ():
        connection.execute(delete(column.table).where(column.in_(ids)))
    return ids
