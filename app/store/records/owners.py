"""Keeps what a person owns when the name that they go by changes."""

from collections.abc import Collection

from sqlalchemy import Connection, update

from app.store.records.schema import jobs, prediction_index, predictions, sessions


def merge(connection: Connection, earlier: Collection[str], owner: str) -> None:
    for column in (predictions.c.owner, prediction_index.c.owner, jobs.c.owner, sessions.c.user_id):
        connection.execute(update(column.table).where(column.in_(earlier)).values({column: owner}))
