"""Removes what has expired, and what a killed process left behind."""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta

from sqlalchemy import Connection

from app.store.files import folders
from app.store.records import (
    audit,
    identity,
    jobs,
    models,
    normalisations,
    patients,
    predictions,
    receipts,
    scans,
    sessions,
)
from app.store.store import Store

# An upload is moved into place a moment before its job is recorded.
_UNRECORDED_UPLOAD_SECONDS = 120
# SQLite overwrites what it deletes through its log. On a full disk, that much must fit into the reserve.
_RESULTS_AT_ONCE, _SCANS_AT_ONCE = 10, 1
Remove = Callable[[Connection, datetime, int], Sequence[str]]


def tidy_up(store: Store) -> None:
    store.folders.sweep()
    remove_ended_uploads(store)
    if days := store.settings.retention_days:
        _expire(store, "prediction.expire", predictions.remove_older_than, timedelta(days=days), _RESULTS_AT_ONCE)
    unused_for = timedelta(hours=store.settings.normalisation_hours)
    _expire(store, "normalisation.expire", normalisations.remove_unused_since, unused_for, _RESULTS_AT_ONCE)
    _expire(store, "scan.expire", scans.remove_ended_before, unused_for, _SCANS_AT_ONCE)
    with store.database.write() as connection:
        sessions.remove_expired(connection)
        receipts.remove_expired(connection)
        deleted = models.deleted_ids(connection)
    for model_id in deleted:
        store.shelf.discard(model_id)
    store.database.erase_deleted()
    if store.database.is_sqlite:
        store.reserve.keep()


def remove_ended_uploads(store: Store) -> None:
    present = [folder.name for folder in store.folders.uploads.iterdir()]
    if not present:
        return
    with store.database.snapshot() as connection:
        waiting, ended = jobs.open_ids(connection), jobs.ended_among(connection, present)
    for job in ended:
        if job.lease and job.lease != job.model_id:
            store.shelf.discard(job.lease)
        folders.remove(store.folders.uploads / job.id)
    for name in set(present).difference(waiting):
        if folders.age_seconds(store.folders.uploads / name) > _UNRECORDED_UPLOAD_SECONDS:
            folders.remove(store.folders.uploads / name)


def _expire(store: Store, action: str, remove: Remove, lifetime: timedelta, at_once: int) -> None:
    def remove_some() -> int:
        with store.database.write() as connection:
            patients.lock(connection)
            expired = remove(connection, identity.now() - lifetime, at_once)
            for expired_id in expired:
                audit.record(connection, audit.SERVER, action, expired_id)
        return len(expired)

    while store.deleting(remove_some) == at_once:
        pass
