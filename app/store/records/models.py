"""The register of models, and which one is active."""

from typing import Any

from sqlalchemy import Connection, Row, insert, select, update

from app.errors import Conflict
from app.schemas.common import Page
from app.schemas.models import Model
from app.store.records import identity, paging
from app.store.records.schema import active_model, models

_ALL = select(models, (active_model.c.model_id.is_not(None)).label("active")).outerjoin(active_model)
_PRESENT = _ALL.where(models.c.deleted_at.is_(None))
_SUMMARY = select(models.c.summary).where(models.c.deleted_at.is_(None))
_ACTIVE_SUMMARY = select(models.c.id, models.c.summary).join(active_model)
_ACTIVE_ID = select(active_model.c.model_id)


def _view(row: Row) -> Model:
    return Model(id=row.id, created_at=row.created_at, active=row.active, **row.summary)


def add(connection: Connection, model_id: str, summary: dict[str, Any]) -> None:
    connection.execute(insert(models), {"id": model_id, "created_at": identity.now(), "summary": summary})


def get(connection: Connection, model_id: str, even_if_deleted: bool = False, lock: bool = False) -> Model:
    query = _ALL if even_if_deleted else _PRESENT
    return _view(
        paging.by_id(connection, query.with_for_update(of=models) if lock else query, models, "model", model_id)
    )


def page(connection: Connection, cursor: str | None, limit: int) -> Page[Model]:
    found, following = paging.page(connection, _PRESENT, models, cursor, limit)
    return Page(items=[_view(row) for row in found], next=following)


def active_id(connection: Connection, lock: bool = False) -> str | None:
    """The active model's ID. With `lock`, no other transaction activates or deletes a model until this one ends."""
    return connection.scalar(_ACTIVE_ID.with_for_update() if lock else _ACTIVE_ID)


def resolve(connection: Connection, model_id: str | None) -> tuple[str, dict[str, Any]]:
    """The ID and the summary of the model that was asked for, or else of the active one."""
    if model_id:
        return model_id, paging.by_id(connection, _SUMMARY, models, "model", model_id).summary
    if active := connection.execute(_ACTIVE_SUMMARY).first():
        return active.id, active.summary
    raise Conflict("no_active_model", "No model is active. Train one, activate one, or name one in `model_id`.")


def relabel(connection: Connection, model_id: str, label: dict[str, Any]) -> None:
    summary = paging.by_id(connection, _SUMMARY.with_for_update(), models, "model", model_id).summary
    connection.execute(update(models).where(models.c.id == model_id).values(summary=summary | label))


def activate(connection: Connection, model_id: str) -> None:
    active_id(connection, lock=True)
    connection.execute(update(active_model).values(model_id=get(connection, model_id).id))


def delete(connection: Connection, model_id: str) -> None:
    if active_id(connection, lock=True) == get(connection, model_id).id:
        raise Conflict("model_is_active", "The active model can't be deleted. Activate another first.")
    connection.execute(update(models).where(models.c.id == model_id).values(deleted_at=identity.now()))


def deleted_ids(connection: Connection) -> list[str]:
    return list(connection.scalars(select(models.c.id).where(models.c.deleted_at.is_not(None))))
