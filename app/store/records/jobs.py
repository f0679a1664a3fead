"""The record of jobs. The queue only wakes workers; what is to be done stands here.

A worker holds a job by a lease that it renews. Every write of a worker is conditional on that lease.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Literal, TypeVar

from sqlalchemy import ColumnElement, Connection, Row, delete, func, insert, select, update

from app.errors import AqError, Conflict, Notice
from app.schemas.common import Page
from app.schemas.jobs import Evaluation, Training
from app.schemas.normalisations import Normalisation, PatientDetails
from app.schemas.scans import Scan
from app.store.records import identity, paging, patients, schema
from app.store.records.schema import jobs, normalisations, scan_files

MAX_ATTEMPTS = 3
Kind = Literal["training", "evaluation", "normalisation", "scan"]
# Each lane has its own queue, and its own thread in every worker, so a patient never waits for a training.
Lane = tuple[Kind, ...]
COHORT_LANE: Lane = ("training", "evaluation")
SCAN_LANE: Lane = ("normalisation", "scan")
View = TypeVar("View", Training, Evaluation, Normalisation, Scan)

_OPEN = jobs.c.status.in_(["queued", "running"])
# A job's reference stands only in the register of patients, so that a worker can't write an outdated one back.
_PATIENT_REF = select(schema.patients.c.patient_ref).where(schema.patients.c.id == jobs.c.patient_id).scalar_subquery()
_WITHOUT_REQUEST = select(*(column for column in jobs.c if column.name != "request"), _PATIENT_REF.label("patient_ref"))
_QUEUED = {"status": "queued", "stage": "queued", "progress": 0.0, "lease": None, "lease_expires_at": None}


@dataclass(frozen=True)
class Lease:
    job_id: str
    token: str  # also the ID of the model that this attempt would publish, so that its leftovers can be found
    kind: Kind
    request: dict[str, Any]

    @property
    def holds(self) -> ColumnElement[bool]:
        return (jobs.c.id == self.job_id) & (jobs.c.lease == self.token) & (jobs.c.status == "running")


def _view(view: type[View], row: Row) -> View:
    return view(**row._asdict(), **(row.result or {}))


def as_result(result: PatientDetails) -> dict[str, Any]:
    """A scan's or a normalisation's result, for its column."""
    return result.model_dump(mode="json", exclude={"patient_ref"})


def _ended(status: str) -> dict[str, Any]:
    # The request lists file names, which go with the upload.
    return {"status": status, "stage": status, "finished_at": identity.now(), "request": {}}


def add(connection: Connection, job_id: str, kind: Kind, **columns: Any) -> None:
    fixed = {"id": job_id, "created_at": identity.now(), "kind": kind, "attempts": 0}
    connection.execute(insert(jobs), fixed | _QUEUED | columns)


def queue_again(connection: Connection, job_id: str, request: dict[str, Any], result: dict[str, Any]) -> bool:
    """Gives a job that has ended other work to do. False if it has not ended."""
    fresh = _QUEUED | {"attempts": 0, "finished_at": None, "error": None, "request": request, "result": result}
    return connection.execute(update(jobs).where(jobs.c.id == job_id, ~_OPEN).values(fresh)).rowcount == 1


def get(connection: Connection, view: type[View], job_id: str) -> View:
    kind = view.__name__.lower()
    return _view(view, paging.by_id(connection, _WITHOUT_REQUEST.where(jobs.c.kind == kind), jobs, kind, job_id))


def page(
    connection: Connection,
    view: type[View],
    cursor: str | None,
    limit: int,
    patient_ref: str | None = None,
    **equal: str | None,
) -> Page[View]:
    query = _WITHOUT_REQUEST.where(jobs.c.kind == view.__name__.lower())
    query = query.where(*(jobs.c[name] == value for name, value in equal.items() if value))
    if patient_ref:
        named = select(schema.patients.c.id).where(schema.patients.c.patient_ref == patient_ref)
        query = query.where(jobs.c.patient_id == named.scalar_subquery())
    found, following = paging.page(connection, query, jobs, cursor, limit)
    return Page(items=[_view(view, row) for row in found], next=following)


def several(connection: Connection, view: type[View], job_ids: Collection[str], owner: str | None = None) -> list[View]:
    """Those of these jobs that are of this kind, oldest first."""
    query = _WITHOUT_REQUEST.where(jobs.c.kind == view.__name__.lower(), jobs.c.id.in_(job_ids))
    query = query.where(jobs.c.owner == owner) if owner else query
    return [_view(view, row) for row in connection.execute(query.order_by(jobs.c.id))]


def source_of(connection: Connection, kind: Kind, job_id: str) -> str:
    return paging.by_id(connection, select(jobs.c.source_id).where(jobs.c.kind == kind), jobs, kind, job_id).source_id


def of_source(connection: Connection, source_id: str) -> Sequence[str]:
    """A stored scan and the normalisations that were made from it."""
    return connection.scalars(select(jobs.c.id).where(jobs.c.source_id == source_id)).all()


def of_patient(connection: Connection, patient_id: str) -> Sequence[str]:
    """A patient's scans and normalisations: those under their reference, and those that their results came from."""
    index = schema.prediction_index
    sources = select(index.c.source_id).where(index.c.patient_id == patient_id)
    under_reference = select(jobs.c.id).where(jobs.c.patient_id == patient_id)
    return connection.scalars(under_reference.union(select(jobs.c.id).where(jobs.c.source_id.in_(sources)))).all()


def of_others_only(connection: Connection, patient_id: str) -> Sequence[str]:
    """The jobs under this patient's reference whose results were all filed under another one."""
    index = schema.prediction_index
    results = select(index.c.id).where(index.c.source_id == jobs.c.source_id, index.c.patient_id.is_not(None))
    of_this_patient = results.where(index.c.patient_id == patient_id)
    query = select(jobs.c.id).where(jobs.c.patient_id == patient_id, results.exists(), ~of_this_patient.exists())
    return connection.scalars(query).all()


def refile(connection: Connection, source_id: str, patient_id: str | None) -> Sequence[str]:
    """Files a scan and its normalisations under another patient, and gives their IDs. It needs `patients.lock`."""
    before = connection.execute(select(jobs.c.id, jobs.c.patient_id).where(jobs.c.source_id == source_id)).all()
    connection.execute(update(jobs).where(jobs.c.source_id == source_id).values(patient_id=patient_id))
    patients.forget_if_empty(connection, {job.patient_id for job in before})
    return [job.id for job in before]


def file_if_unnamed(connection: Connection, lease: Lease, patient_ref: str | None) -> None:
    """Files a running job under the ID that the PACS has for its patient, unless a person has given a reference."""
    patients.lock(connection)
    if connection.scalar(select(jobs.c.id).where(lease.holds, jobs.c.patient_id.is_(None))):
        _while_held(connection, lease, {"patient_id": patients.register(connection, patient_ref)})


def detach(connection: Connection, patient_id: str) -> None:
    """Takes a patient's reference off every job that has it."""
    connection.execute(update(jobs).where(jobs.c.patient_id == patient_id).values(patient_id=None))


def remove(connection: Connection, job_ids: Collection[str]) -> None:
    """Deletes scans and normalisations with their images. It needs `patients.lock`.

    A job goes too, since it describes the patient's series. A worker that is still at one loses its lease.
    """
    if not job_ids:
        return
    patient_ids = set(connection.scalars(select(jobs.c.patient_id).where(jobs.c.id.in_(job_ids))))
    # The jobs go first: that waits for a worker who is just storing its result, which is then deleted too.
    for column in (jobs.c.id, scan_files.c.job_id, normalisations.c.id):
        connection.execute(delete(column.table).where(column.in_(job_ids)))
    patients.forget_if_empty(connection, patient_ids)


def require_owner(connection: Connection, kind: Kind, job_id: str, owner: str) -> None:
    paging.by_id(connection, select(jobs.c.id).where(jobs.c.owner == owner), jobs, kind, job_id)


def counts(connection: Connection) -> dict[str, int]:
    return dict(connection.execute(select(jobs.c.status, func.count()).group_by(jobs.c.status)).all())


def queued_ids(connection: Connection, lane: Lane) -> Sequence[str]:
    query = select(jobs.c.id).where(jobs.c.status == "queued", jobs.c.kind.in_(lane))
    return connection.scalars(query.order_by(jobs.c.id)).all()


def open_ids(connection: Connection, lane: Lane = COHORT_LANE + SCAN_LANE) -> Sequence[str]:
    return connection.scalars(select(jobs.c.id).where(_OPEN, jobs.c.kind.in_(lane))).all()


def ended_among(connection: Connection, job_ids: Sequence[str]) -> Sequence[Row]:
    """Those of these jobs that have ended, each with its last lease and the model that it published."""
    query = select(jobs.c.id, jobs.c.lease, jobs.c.model_id).where(jobs.c.id.in_(job_ids), ~_OPEN)
    return connection.execute(query).all()


def cancel(connection: Connection, view: type[View], job_id: str) -> View:
    get(connection, view, job_id)
    connection.execute(update(jobs).where(jobs.c.id == job_id, _OPEN).values(_ended("cancelled")))
    job = get(connection, view, job_id)
    if job.status != "cancelled":
        raise Conflict("already_ended", f"It has already {job.status}, so there is nothing to cancel.")
    return job


def claim(connection: Connection, job_id: str, seconds: float) -> Lease | None:
    """Takes a lease on a job. None if the job isn't waiting, as when it was enqueued twice."""
    token = identity.new_id()
    taken = connection.execute(
        update(jobs)
        .where(jobs.c.id == job_id, jobs.c.status == "queued")
        .values(status="running", stage="reading", lease=token, attempts=jobs.c.attempts + 1)
        .values(lease_expires_at=identity.now() + timedelta(seconds=seconds))
    )
    if not taken.rowcount:
        return None
    # Not by RETURNING, which SQLite lacks before 3.35.
    job = connection.execute(select(jobs.c.kind, jobs.c.request).where(jobs.c.id == job_id)).one()
    return Lease(job_id, token, job.kind, job.request)


def _while_held(connection: Connection, lease: Lease, values: dict[str, Any]) -> bool:
    return connection.execute(update(jobs).where(lease.holds).values(values)).rowcount == 1


def renew(connection: Connection, lease: Lease, seconds: float, step: str, progress: float) -> bool:
    expiry = identity.now() + timedelta(seconds=seconds)
    return _while_held(connection, lease, {"lease_expires_at": expiry, "stage": step, "progress": progress})


def warn_meanwhile(connection: Connection, lease: Lease, warning: Notice) -> bool:
    return _while_held(connection, lease, {"warnings": [vars(warning)]})


def succeed(connection: Connection, lease: Lease, **columns: Any) -> bool:
    return _while_held(connection, lease, _ended("succeeded") | {"progress": 1.0} | columns)


def fail(connection: Connection, lease: Lease, error: AqError, **columns: Any) -> bool:
    return _while_held(connection, lease, _ended("failed") | {"error": error.as_problem()} | columns)


def hand_back(connection: Connection, lease: Lease) -> bool:
    """Puts a job back in the queue when its worker is told to stop. The attempt doesn't count."""
    return _while_held(connection, lease, _QUEUED | {"attempts": jobs.c.attempts - 1})


def crashed(connection: Connection, lease: Lease) -> bool:
    if (connection.scalar(select(jobs.c.attempts).where(lease.holds)) or 0) < MAX_ATTEMPTS:
        return _while_held(connection, lease, _QUEUED)
    cause = (
        f"The worker died {MAX_ATTEMPTS} times during this {lease.kind}, most likely for lack of memory. "
        "Give it more, or lower AQ_WORKER_PROCESSES, and start again."
    )
    return fail(connection, lease, AqError("worker_crashed", cause))


def expired(connection: Connection) -> list[Lease]:
    query = select(jobs.c.id, jobs.c.lease, jobs.c.kind).with_for_update(skip_locked=True)
    found = connection.execute(query.where(jobs.c.status == "running", jobs.c.lease_expires_at < identity.now()))
    return [Lease(row.id, row.lease, row.kind, {}) for row in found]


def state(connection: Connection, job_id: str) -> tuple[str, str | None]:
    """The status, and the model's ID. A normalisation that was cancelled may be deleted already."""
    found = connection.execute(select(jobs.c.status, jobs.c.model_id).where(jobs.c.id == job_id)).first()
    status, model_id = found or ("cancelled", None)
    return status, model_id
