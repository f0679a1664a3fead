"""What a request under an Idempotency-Key created. Written in the transaction that creates it."""

import json
import re
from collections.abc import Collection
from datetime import timedelta
from typing import Any

from sqlalchemy import Connection, Row, Text, cast, delete, insert, select, update

from app.errors import NotFound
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


def erase_patient(connection: Connection, patient_ref: str, prediction_ids: Collection[str]) -> None:
    """Takes a patient out of the receipts of batches, which hold file names and errors. Other receipts hold only IDs.

    The receipts stay, or a retry of the batch would store the patient again.
    """
    names_the_patient = re.compile(rf"(?<![^\W_]){re.escape(patient_ref)}(?![^\W_])", re.IGNORECASE)
    erased = NotFound("prediction_not_found", "This patient was erased.").as_problem()

    def without_patient(file: str | None, prediction_id: str | None, error: dict[str, Any] | None) -> list[Any]:
        is_named = names_the_patient.search(f"{file} {json.dumps(error, ensure_ascii=False) if error else ''}")
        if file is None and error:  # a warning about the table
            return [None, None, error | {"detail": names_the_patient.sub("(erased)", error["detail"])}]
        if prediction_id in prediction_ids or (is_named and not prediction_id):
            return ["(erased)", None, erased]
        return ["(erased)" if is_named else file, prediction_id, error]

    of_batches = select(receipts.c.id, receipts.c.created).where(cast(receipts.c.created, Text).like("[%"))
    for receipt in connection.execute(of_batches).all():
        kept = [without_patient(*item) for item in receipt.created]
        if kept != receipt.created:
            connection.execute(update(receipts).where(receipts.c.id == receipt.id).values(created=kept))
