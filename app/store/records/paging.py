"""Finding one row by its ID, or many a page at a time."""

from collections.abc import Sequence

from sqlalchemy import Connection, Row, Select, Table

from app.errors import NotFound, quoted
from app.store.records.identity import is_id


def not_found(kind: str, wanted: str) -> NotFound:
    return NotFound(
        f"{kind}_not_found", f"There is no {kind} {quoted(wanted)}. Check the ID; it may have been deleted."
    )


def by_id(connection: Connection, query: Select, table: Table, kind: str, wanted: str) -> Row:
    row = connection.execute(query.where(table.c.id == wanted)).first() if is_id(wanted) else None
    if row is None:
        raise not_found(kind, wanted)
    return row


def page(
    connection: Connection, query: Select, table: Table, cursor: str | None, limit: int
) -> tuple[Sequence[Row], str | None]:
    """Reads one page of rows, newest first. Also gives the cursor of the next page."""
    if cursor:
        query = query.where(table.c.id < cursor)
    rows = connection.execute(query.order_by(table.c.id.desc()).limit(limit + 1)).all()
    return rows[:limit], rows[limit - 1].id if len(rows) > limit else None
