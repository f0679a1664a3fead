"""Who did or read what, and when. The database itself refuses to change or delete a record."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta

from sqlalchemy import Connection, func, insert, or_, select

from app.schemas.access import AuditRecord
from app.schemas.common import Page
from app.store.records import identity, paging
from app.store.records.schema import audit
from app.system import logs

FAILED_SIGN_IN = "sign_in.fail"
_INSERT = insert(audit)


@dataclass(frozen=True)
class Actor:
    id: str | None
    name: str | None = None
    address: str | None = None


SERVER = Actor("server")


def record(connection: Connection, actor: Actor, action: str, resource: str | None = None, outcome: str = "ok") -> None:
    who = {"actor": actor.id, "actor_name": actor.name, "address": actor.address, "request_id": logs.request_id.get()}
    connection.execute(_INSERT, identity.new_row() | who | {"action": action, "resource": resource, "outcome": outcome})


def failed_sign_ins(connection: Connection, address: str, within: timedelta) -> int:
    recent = (audit.c.action == FAILED_SIGN_IN) & (audit.c.created_at > identity.now() - within)
    return connection.scalar(select(func.count()).where(recent, audit.c.address == address)) or 0


def page(
    connection: Connection, cursor: str | None, limit: int, actor: str | None, resources: Sequence[str]
) -> Page[AuditRecord]:
    """Lists the records of this actor that name any of these resources."""
    query = select(audit)
    if actor:
        query = query.where((audit.c.actor == actor) | (audit.c.actor_name == actor))
    if resources:
        query = query.where(or_(*(audit.c.resource.contains(each, autoescape=True) for each in resources)))
    found, following = paging.page(connection, query, audit, cursor, limit)
    return Page(items=[AuditRecord(**row._asdict()) for row in found], next=following)
