"""Keys, stored as hashes. They are long and random, so a slow password hash would add nothing."""

import secrets
from collections.abc import Sequence
from datetime import UTC, datetime

from sqlalchemy import ColumnElement, Connection, Row, bindparam, delete, insert, select, update

from app.errors import InvalidInput
from app.schemas.access import Key, KeyRequest, NewKey
from app.schemas.common import Page
from app.store.records import identity, paging
from app.store.records.schema import Moment, keys, sessions

FIRST_KEY = KeyRequest(name="First admin key", role="admin")
_LATEST_EXPIRY = datetime(9000, 1, 1, tzinfo=UTC)
USABLE: ColumnElement[bool] = keys.c.revoked_at.is_(None) & (
    keys.c.expires_at.is_(None) | (keys.c.expires_at > bindparam("now", callable_=identity.now, type_=Moment))
)
_BY_HASH = select(keys).where(keys.c.sha256 == bindparam("hash"), USABLE)


def new_secret() -> str:
    return f"aq_{secrets.token_urlsafe(32)}"


def create(connection: Connection, request: KeyRequest, secret: str, from_setting: bool = False) -> NewKey:
    if request.expires_at and not identity.now() < request.expires_at < _LATEST_EXPIRY:
        raise InvalidInput("invalid_expiry", "`expires_at` must lie in the future. Leave it out for no expiry.")
    fields = identity.new_row() | request.model_dump() | {"revoked_at": None}
    connection.execute(insert(keys), fields | {"sha256": identity.sha256(secret), "from_setting": from_setting})
    return NewKey(**fields, key=secret)


def install_first(connection: Connection, secret: str, from_setting: bool) -> None:
    """Stores the first key. A changed AQ_ADMIN_KEY replaces the one before, and a revoked key stays revoked."""
    digest = identity.sha256(secret)
    if from_setting:
        replaced = select(keys.c.id).where(keys.c.from_setting, keys.c.sha256 != digest, keys.c.revoked_at.is_(None))
        connection.execute(delete(sessions).where(sessions.c.key_id.in_(replaced)))
        connection.execute(delete(keys).where(keys.c.id.in_(replaced)))
    if connection.scalar(select(keys.c.id).where(keys.c.sha256 == digest)) is None:
        create(connection, FIRST_KEY, secret, from_setting)


def find(connection: Connection, secret: str) -> Row | None:
    return connection.execute(_BY_HASH, {"hash": identity.sha256(secret)}).first()


def all_usable(connection: Connection) -> Sequence[Row]:
    return connection.execute(select(keys).where(USABLE)).all()


def note_address(connection: Connection, key_id: str, address: str) -> None:
    connection.execute(update(keys).where(keys.c.id == key_id).values(last_address=address))


def get(connection: Connection, key_id: str) -> Key:
    return Key(**paging.by_id(connection, select(keys), keys, "key", key_id)._asdict())


def page(connection: Connection, cursor: str | None, limit: int) -> Page[Key]:
    found, following = paging.page(connection, select(keys), keys, cursor, limit)
    return Page(items=[Key(**row._asdict()) for row in found], next=following)


def revoke(connection: Connection, key_id: str) -> None:
    if get(connection, key_id).revoked_at is None:
        connection.execute(update(keys).where(keys.c.id == key_id).values(revoked_at=identity.now()))
    connection.execute(delete(sessions).where(sessions.c.key_id == key_id))
