"""Manages keys without a running service, so that losing every key locks nobody out."""

from collections.abc import Iterator
from datetime import datetime

from app.operations import keys
from app.operations.action import Action
from app.schemas.access import Key, KeyRequest, NewKey, Role
from app.store.records.audit import SERVER
from app.store.store import Store


class LocalKeys:
    """Offers the client's methods for keys to whoever can open the database."""

    def __init__(self, store: Store) -> None:
        self._store = store

    def create_key(self, name: str, role: Role, expires_at: datetime | None = None) -> NewKey:
        return keys.create(
            Action(self._store, SERVER, "key.create"), KeyRequest(name=name, role=role, expires_at=expires_at)
        )

    def keys(self) -> Iterator[Key]:
        cursor = None
        while True:
            page = keys.page(self._store, cursor, 1000)
            yield from page.items
            if not (cursor := page.next):
                return

    def revoke_key(self, key_id: str) -> None:
        keys.revoke(Action(self._store, SERVER, "key.revoke", key_id), key_id)
