"""The state of the installation, and who did what in it."""

from app.errors import Unavailable
from app.schemas.access import AuditRecord
from app.schemas.common import Page, Readiness
from app.store.records import audit, models
from app.store.store import Store


def readiness(store: Store) -> Readiness:
    store.database.check()
    store.folders.check()
    with store.database.read() as connection:
        active = models.active_id(connection)
    if active:
        try:
            store.shelf.model(active)
        except Unavailable:
            return Readiness(status="degraded", active_model="damaged")
    return Readiness(status="ready", active_model="ok" if active else "none")


def audit_page(
    store: Store, cursor: str | None, limit: int, actor: str | None, resource: str | None
) -> Page[AuditRecord]:
    with store.database.read() as connection:
        return audit.page(connection, cursor, limit, actor, resource)
