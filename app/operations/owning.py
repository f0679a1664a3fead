"""A requester sees only what it made. To it, the rest doesn't exist."""

from app.operations.action import Action
from app.store.records import jobs, predictions


def require_own(
    action: Action, prediction_id: str | None = None, normalisation_id: str | None = None, scan_id: str | None = None
) -> None:
    if owner := action.only_owner:
        with action.store.database.read() as connection:
            if prediction_id:
                predictions.require_owner(connection, prediction_id, owner)
            if normalisation_id:
                jobs.require_owner(connection, "normalisation", normalisation_id, owner)
            if scan_id:
                jobs.require_owner(connection, "scan", scan_id, owner)
