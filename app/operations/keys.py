"""Making, listing and revoking keys."""

from app.operations.action import Action
from app.schemas.access import Key, KeyRequest, NewKey
from app.schemas.common import Page
from app.store.records import keys
from app.store.store import Store


def create(action: Action, wanted: KeyRequest) -> NewKey:
    with action.changing() as connection:
        made = keys.create(connection, wanted, keys.new_secret())
        action.created(connection, made.id)
    return made


def get(store: Store, key_id: str) -> Key:
    with store.database.read() as connection:
        return keys.get(connection, key_id)


def page(store: Store, cursor: str | None, limit: int) -> Page[Key]:
    with store.database.read() as connection:
        return keys.page(connection, cursor, limit)


def revoke(action: Action, key_id: str) -> None:
    with action.changing() as connection:
        keys.revoke(connection, key_id)
