"""Web sessions, and the one-time links that open one. Each stands for a key, and ends with it, or for a user."""

import secrets
from datetime import timedelta

from sqlalchemy import Connection, Row, delete, func, insert, select, update

from app.store.records import identity
from app.store.records.keys import USABLE
from app.store.records.schema import keys, sessions

LONGEST = timedelta(hours=12)
LINK_LIFETIME = timedelta(minutes=15)


def begin(connection: Connection, lifetime: timedelta, is_link: bool = False, **holder: str | None) -> str:
    """Begins a session, and gives its token. `holder` is a `key_id`, or a `user_id`, `user_name` and `user_role`."""
    token, now = secrets.token_urlsafe(32), identity.now()
    values = {"created_at": now, "expires_at": now + lifetime, "is_link": is_link}
    connection.execute(insert(sessions), {"id": identity.sha256(token), **values, **holder})
    return token


def find(connection: Connection, token: str, is_link: bool = False) -> Row | None:
    """The holder's `id`, `name` and `role`, with the session's expiry as `idle_until`."""
    now = identity.now()
    live = (sessions.c.expires_at > now) & (sessions.c.created_at > now - LONGEST) & (sessions.c.is_link == is_link)
    holder = (func.coalesce(keys.c[name], sessions.c[f"user_{name}"]).label(name) for name in ("id", "name", "role"))
    times = sessions.c.created_at, sessions.c.expires_at.label("idle_until")
    query = select(*holder, *times, sessions.c.id_token).select_from(sessions.outerjoin(keys))
    return connection.execute(query.where(sessions.c.id == identity.sha256(token), live, USABLE)).first()


def extend(connection: Connection, token: str, lifetime: timedelta) -> None:
    connection.execute(
        update(sessions).where(sessions.c.id == identity.sha256(token)).values(expires_at=identity.now() + lifetime)
    )


def end(connection: Connection, token: str) -> bool:
    return connection.execute(delete(sessions).where(sessions.c.id == identity.sha256(token))).rowcount == 1


def remove_expired(connection: Connection) -> None:
    connection.execute(delete(sessions).where(sessions.c.expires_at < identity.now()))
