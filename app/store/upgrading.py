"""Files under their patients the predictions and scans that an earlier release stored.

This is no migration, since an old backup can also be restored into a database that is migrated already.
"""

from typing import Any

from sqlalchemy import Connection, select, update

from app.store.records import jobs, patients, prediction_index, predictions, schema
from app.store.records.prediction_index import Filing

_AT_ONCE = 500


def file_earlier_records(connection: Connection) -> None:
    patients.lock(connection)
    _file_jobs(connection)
    _index_predictions(connection)


def _file_jobs(connection: Connection) -> None:
    """Moves each scan's reference from its job to the register of patients."""
    job = schema.jobs.c
    unfiled = select(job.id, job.request, job.result).where(job.source_id.is_(None), job.kind.in_(jobs.SCAN_LANE))
    while rows := connection.execute(unfiled.limit(_AT_ONCE)).all():
        for row in rows:
            result = row.result or {}
            values = {
                "patient_id": patients.register(connection, result.get("patient_ref")),
                "source_id": result.get("scan_id") or row.id,
                "request": _without_reference(row.request),
                "result": _without_reference(result),
            }
            connection.execute(update(schema.jobs).where(job.id == row.id).values(values))


def _without_reference(stored: dict[str, Any]) -> dict[str, Any]:
    return {
        name: _without_reference(value) if name in ("known", "fields") else value
        for name, value in stored.items()
        if name != "patient_ref"
    }


def _index_predictions(connection: Connection) -> None:
    """Indexes each chain under the reference of its latest prediction."""
    stored, index = schema.predictions.c, schema.prediction_index.c
    is_indexed = select(index.id).where(index.id == stored.id).exists()
    unindexed = connection.scalars(select(stored.id).where(~is_indexed)).all()
    for start in range(0, len(unindexed), _AT_ONCE):
        some = unindexed[start : start + _AT_ONCE]
        links = select(stored.id, stored.owner, stored.replaces).where(stored.id.in_(some))
        rows = {row.id: row for row in connection.execute(links)}
        entries = []
        for prediction in predictions.several(connection, some):
            is_alone = not (rows[prediction.id].replaces or prediction.replaced_by)
            chain = [prediction.id] if is_alone else predictions.chain(connection, prediction.id)
            latest = prediction if is_alone else predictions.get(connection, chain[-1])
            normalised = latest.normalisation_id
            filing = Filing(
                visit_id=chain[0],
                source_id=jobs.source_of(connection, "normalisation", normalised) if normalised else chain[0],
                patient_id=patients.register(connection, latest.filed_under),
                owner=rows[prediction.id].owner,
            )
            entries.append((prediction, filing))
        prediction_index.add(connection, entries)
