"""Removes what has expired, and what a killed process left behind."""

from datetime import timedelta

from app.store.files import folders
from app.store.records import audit, identity, jobs, models, normalisations, predictions, receipts, scans, sessions
from app.store.store import Store

# An upload is moved into place a moment before its job is recorded.
_UNRECORDED_UPLOAD_SECONDS = 120
_EXPIRED_AT_ONCE = 200


def tidy_up(store: Store) -> None:
    store.folders.sweep()
    remove_ended_uploads(store)
    with store.database.write() as connection:
        sessions.remove_expired(connection)
        receipts.remove_expired(connection)
        unused_since = identity.now() - timedelta(hours=store.settings.normalisation_hours)
        for job_id in normalisations.remove_unused_since(connection, unused_since):
            audit.record(connection, audit.SERVER, "normalisation.expire", job_id)
        for job_id in scans.remove_ended_before(connection, unused_since):
            audit.record(connection, audit.SERVER, "scan.expire", job_id)
        deleted = models.deleted_ids(connection)
    for model_id in deleted:
        store.shelf.discard(model_id)
    if days := store.settings.retention_days:
        _expire_predictions(store, timedelta(days=days))
    store.database.erase_deleted()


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


def _expire_predictions(store: Store, retention: timedelta) -> None:
    while True:
        with store.database.write() as connection:
            expired = predictions.remove_older_than(connection, identity.now() - retention, _EXPIRED_AT_ONCE)
            for prediction_id in expired:
                audit.record(connection, audit.SERVER, "prediction.expire", prediction_id)
        if len(expired) < _EXPIRED_AT_ONCE:
            return
