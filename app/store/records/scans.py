"""A scan that waits for its outline: its series without their faces, the mask to start from, and the drawing so far."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from sqlalchemy import ColumnElement, Connection, delete, insert, select

from app.errors import Conflict
from app.store.records import jobs, paging, schema
from app.store.records.schema import scan_files

MASK, HINTS, DRAFT, PATIENT_ID = "mask", "hints", "draft", "patient-id"
_JOB = schema.jobs.c


def image_name(place: int) -> str:
    return f"image-{place}"


def hold(connection: Connection, job_id: str) -> None:
    """Locks a scan, so that nobody else can change or remove it until the transaction ends."""
    query = select(_JOB.id).where(_JOB.kind == "scan").with_for_update()
    paging.by_id(connection, query, schema.jobs, "scan", job_id)


def put_files(connection: Connection, job_id: str, files: Mapping[str, bytes | None]) -> None:
    """Stores or replaces a job's files. None removes that file."""
    connection.execute(delete(scan_files).where(scan_files.c.job_id == job_id, scan_files.c.name.in_(files)))
    for name, content in files.items():
        if content is not None:
            connection.execute(insert(scan_files), {"job_id": job_id, "name": name, "content": content})


def file_if_any(connection: Connection, job_id: str, name: str) -> bytes | None:
    return connection.scalar(select(scan_files.c.content).filter_by(job_id=job_id, name=name))


def file(connection: Connection, job_id: str, name: str) -> bytes:
    if (content := file_if_any(connection, job_id, name)) is None:
        raise paging.not_found("scan", job_id)
    return content


def own_patient_id(connection: Connection, job_id: str) -> str | None:
    """The ID in the scan's own files. It is stored as one of the job's files, and so goes when they go."""
    content = file_if_any(connection, job_id, PATIENT_ID)
    return content.decode() if content else None


def names_of_files(connection: Connection, job_id: str) -> Sequence[str]:
    return connection.scalars(select(scan_files.c.name).filter_by(job_id=job_id).order_by(scan_files.c.name)).all()


def remove(connection: Connection, job_id: str) -> None:
    hold(connection, job_id)
    if not _remove_ended(connection, _JOB.id == job_id):
        raise Conflict("scan_in_use", "It is still being worked on. Cancel it first.")


def remove_ended_before(connection: Connection, cutoff: datetime, limit: int) -> Sequence[str]:
    return _remove_ended(connection, _JOB.finished_at < cutoff, limit)


def _remove_ended(connection: Connection, chosen: ColumnElement[bool], limit: int = 1) -> Sequence[str]:
    """Removes the chosen scans that have ended. It needs `patients.lock`."""
    ended = select(_JOB.id).where(_JOB.kind == "scan", _JOB.finished_at.is_not(None), chosen)
    ids = connection.scalars(ended.limit(limit).with_for_update()).all()
    jobs.remove(connection, ids)
    return ids
