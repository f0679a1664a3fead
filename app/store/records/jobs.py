"""The record of jobs. The queue only wakes workers; what is to be done stands here.

A worker holds a job by a lease that it renews. Every write of a worker is conditional on that lease.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Literal, TypeVar

from sqlalchemy import ColumnElement, Connection, Row, func, insert, select, update

from app.errors import AqError, Conflict
from app.schemas.common import Page
from app.schemas.jobs import Evaluation, Training
from app.schemas.normalisations import Normalisation
from app.schemas.scans import Scan
from app.store.records import identity, paging
from app.store.records.schema import jobs

MAX_ATTEMPTS = 3
Kind = Literal["training", "evaluation", "normalisation", "scan"]
# Each lane has its own queue, and its own thread in every worker, so a patient never waits for a training.
Lane = tuple[Kind, ...]
COHORT_LANE: Lane = ("training", "evaluation")
SCAN_LANE: Lane = ("normalisation", "scan")
View = TypeVar("View", Training, Evaluation, Normalisation, Scan)

_OPEN = jobs.c.status.in_(["queued", "running"])
_WITHOUT_REQUEST = select(*(column for column in jobs.c if column.name != "request"))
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


def page(connection: Connection, view: type[View], cursor: str | None, limit: int, **equal: str | None) -> Page[View]:
    query = _WITHOUT_REQUEST.filter_by(kind=view.__name__.lower(), **{k: v for k, v in equal.items() if v})
    found, following = paging.page(connection, query, jobs, cursor, limit)
    return Page(items=[_view(view, row) for row in found], next=following)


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


def renew(connection: Connection, lease: Lease, seconds: float, stage: str, progress: float) -> bool:
    expiry = identity.now() + timedelta(seconds=seconds)
    return _while_held(connection, lease, {"lease_expires_at": expiry, "stage": stage, "progress": progress})


def succeed(connection: Connection, lease: Lease, **columns: Any) -> bool:
    return _while_held(connection, lease, _ended("succeeded") | {"progress": 1.0} | columns)


def fail(connection: Connection, lease: Lease, error: AqError) -> bool:
    return _while_held(connection, lease, _ended("failed") | {"error": error.as_problem()})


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
