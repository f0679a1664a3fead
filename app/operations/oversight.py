"""The state of the installation, and who did what in it."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta

from sqlalchemy import Connection

from app.errors import Unavailable
from app.schemas.access import AuditRecord
from app.schemas.common import Page, Readiness
from app.store.records import audit, jobs, models, prediction_index, predictions, queues
from app.store.store import Store


def readiness(store: Store) -> Readiness:
    store.database.check()
    store.folders.check()
    with store.database.read() as connection:
        active, stalled = models.active_id(connection), _stalled_jobs(store, connection)
    model = "ok" if active else "none"
    if active:
        try:
            store.shelf.model(active)
        except Unavailable:
            model = "damaged"
    status = "degraded" if stalled or model == "damaged" else "ready"
    return Readiness(status=status, active_model=model, stalled_jobs=stalled)


@dataclass(frozen=True)
class Tally:
    jobs: dict[str, int]  # by status
    predictions: int
    has_active_model: bool
    stalled_jobs: int


def tally(store: Store) -> Tally | None:
    """Counts jobs and predictions for the metrics. None while the database is away."""
    with suppress(Unavailable):
        if not store.database.just_failed:
            with store.database.read() as connection:
                active, stalled = models.active_id(connection), _stalled_jobs(store, connection)
                return Tally(jobs.counts(connection), predictions.count(connection), bool(active), stalled)
    return None


def _stalled_jobs(store: Store, connection: Connection) -> int:
    lately = timedelta(seconds=store.settings.lease_seconds)
    return sum(queues.stalled_jobs(connection, lane, lately) for lane in queues.NAMES)


def audit_page(
    store: Store, cursor: str | None, limit: int, actor: str | None, resource: str | None
) -> Page[AuditRecord]:
    """Lists the audit record. A patient's ID as the `resource` finds their predictions and scans too."""
    with store.database.read() as connection:
        resources = [resource] if resource else []
        if resource:
            resources += [*prediction_index.of_patient(connection, resource), *jobs.of_patient(connection, resource)]
        return audit.page(connection, cursor, limit, actor, resources)
