"""What a request under an Idempotency-Key created. Written in the transaction that creates it."""

from datetime import timedelta
from typing import Any

from sqlalchemy import Connection, Row, delete, insert, select

from app.store.records import identity
from app.store.records.schema import receipts

LIFETIME = timedelta(hours=24)


def add(connection: Connection, receipt_id: str, fingerprint: str, created: Any) -> None:
    """Stores what a request created. Raises `IntegrityError` if the same request got there first."""
    values = {"id": receipt_id, "created_at": identity.now(), "fingerprint": fingerprint, "created": created}
    connection.execute(insert(receipts), values)


def find(connection: Connection, receipt_id: str) -> Row | None:
    return connection.execute(select(receipts).where(receipts.c.id == receipt_id)).first()


def remove_expired(connection: Connection) -> None:
    connection.execute(delete(receipts).where(receipts.c.created_at < identity.now() - LIFETIME))
