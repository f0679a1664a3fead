"""The register of patients. A row stands for one reference, for as long as anything is stored under it."""

from collections.abc import Collection

from sqlalchemy import Connection, Row, bindparam, delete, func, select, text
from sqlalchemy.sql.selectable import Exists

from app.schemas.common import Page
from app.schemas.patients import PatientSummary
from app.store.records import identity, paging
from app.store.records.schema import jobs, patients, prediction_index

_ADVISORY_LOCK = 0x61710002
_BY_REFERENCE = select(patients.c.id).where(patients.c.patient_ref == bindparam("patient_ref"))
# Both databases take this text, while SQLAlchemy spells it differently for each.
_INSERT_IF_NEW = text(
    "INSERT INTO patients (id, created_at, patient_ref) VALUES (:id, :created_at, :patient_ref) ON CONFLICT DO NOTHING"
).bindparams(bindparam("created_at", type_=patients.c.created_at.type))
_HAS_RESULTS = select(prediction_index.c.id).where(prediction_index.c.patient_id == patients.c.id).exists()
_HAS_JOBS = select(jobs.c.id).where(jobs.c.patient_id == patients.c.id).exists()


def lock(connection: Connection, only_adding: bool = False) -> None:
    """Makes changes to patients' records take turns, so that no correction or erasure misses a row on its way.

    Take it before any row's lock. Transactions that are `only_adding` one patient's row don't wait for each other.
    SQLite needs none of this, since it has one writer at a time.
    """
    if connection.dialect.name == "postgresql":
        take = func.pg_advisory_xact_lock_shared if only_adding else func.pg_advisory_xact_lock
        connection.execute(select(take(_ADVISORY_LOCK)))


def register(connection: Connection, patient_ref: str | None) -> str | None:
    """The ID of the patient with this reference, who is added if need be. The caller holds the lock."""
    if patient_ref is None:
        return None
    if known := connection.scalar(_BY_REFERENCE, {"patient_ref": patient_ref}):
        return known
    connection.execute(_INSERT_IF_NEW, identity.new_row() | {"patient_ref": patient_ref})
    return connection.scalar(_BY_REFERENCE, {"patient_ref": patient_ref})


def forget_if_empty(connection: Connection, patient_ids: Collection[str | None]) -> None:
    """Removes those of these patients under whom nothing is left, since a reference is personal data too."""
    if known := [patient_id for patient_id in patient_ids if patient_id]:
        connection.execute(delete(patients).where(patients.c.id.in_(known), ~_HAS_RESULTS, ~_HAS_JOBS))


def _view(row: Row) -> PatientSummary:
    return PatientSummary(id=row.id, patient_ref=row.patient_ref)


def _has_a_scan_without_a_result(owner: str | None = None) -> Exists:
    has_result = select(prediction_index.c.id).where(prediction_index.c.source_id == jobs.c.source_id).exists()
    query = select(jobs.c.id).where(jobs.c.patient_id == patients.c.id, ~has_result)
    return (query.where(jobs.c.owner == owner) if owner else query).exists()


def get(connection: Connection, patient_id: str) -> PatientSummary:
    return _view(paging.by_id(connection, select(patients), patients, "patient", patient_id))


def page(connection: Connection, cursor: str | None, limit: int, patient_ref: str | None) -> Page[PatientSummary]:
    # An earlier release could leave a mistyped reference on a scan whose result was corrected. That is no patient.
    query = select(patients).where(_HAS_RESULTS | _has_a_scan_without_a_result())
    if patient_ref:
        query = query.where(patients.c.patient_ref == patient_ref)
    found, following = paging.page(connection, query, patients, cursor, limit)
    return Page(items=[_view(row) for row in found], next=following)


def without_results(connection: Connection, owner: str | None) -> list[PatientSummary]:
    """The patients who have only a scan so far. They are few, since such a scan expires."""
    query = select(patients).where(~_HAS_RESULTS, _has_a_scan_without_a_result(owner))
    return [_view(row) for row in connection.execute(query.order_by(patients.c.id.desc()))]
