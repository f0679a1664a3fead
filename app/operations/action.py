"""One thing that somebody does, with its audit record and its protection against being done twice."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import Connection
from sqlalchemy.exc import IntegrityError

from app.errors import InvalidInput, Unavailable
from app.schemas.common import Page, T
from app.store.records import audit, jobs, patients, predictions, receipts
from app.store.records.identity import sha256
from app.store.store import Store
from app.system import logs


class Action:
    """Says who does something, to the functions that do it. `name` and `resource` go into the audit record."""

    def __init__(
        self, store: Store, actor: audit.Actor, name: str, resource: str | None = None, own_only: bool = False
    ) -> None:
        self.store, self.actor, self.name, self.resource = store, actor, name, resource
        self.only_owner = actor.id if own_only else None  # set for a caller who sees only what they made
        self.is_recorded = False
        self.queued: list[tuple[jobs.Kind, str]] = []  # the jobs that wait for a worker because of this action
        self._also_touched: list[str] = []
        self._receipt: tuple[str, str] | None = None

    def require_own(
        self, prediction_id: str | None = None, normalisation_id: str | None = None, scan_id: str | None = None
    ) -> None:
        """Keeps a requester to what it made. All else raises NotFound, as if it didn't exist."""
        if owner := self.only_owner:
            with self.store.database.read() as connection:
                if prediction_id:
                    predictions.require_owner(connection, prediction_id, owner)
                if normalisation_id:
                    jobs.require_owner(connection, "normalisation", normalisation_id, owner)
                if scan_id:
                    jobs.require_owner(connection, "scan", scan_id, owner)

    def listing(self, page: Page[T]) -> Page[T]:
        """Notes for the audit record which items were shown."""
        self.resource = " ".join(item.id for item in page.items) or None  # type: ignore[attr-defined]
        return page

    def touches(self, *ids: str | None) -> None:
        """Notes for the audit record what else the action reads or changes, even if it is then refused."""
        self._also_touched += filter(None, ids)

    @property
    def _audited(self) -> str | None:
        return " ".join(dict.fromkeys([*(self.resource or "").split(), *self._also_touched])) or None

    @contextmanager
    def changing_patients(self, only_adding: bool = False) -> Iterator[Connection]:
        """Like `changing`, for what is filed under patients. See `patients.lock`."""
        with self.changing() as connection:
            patients.lock(connection, only_adding)
            yield connection

    @contextmanager
    def changing(self) -> Iterator[Connection]:
        """A transaction that records this action too, so that no change goes unrecorded."""
        with self.store.database.write() as connection:
            yield connection
            audit.record(connection, self.actor, self.name, self._audited)
        self.is_recorded = True

    def record(self, outcome: str = "ok") -> None:
        """Writes the audit record of an action that changed nothing."""
        try:
            with self.store.database.write() as connection:
                audit.record(connection, self.actor, self.name, self._audited, outcome)
        except Unavailable:
            # A full disk must not hide stored results from clinicians, and the access must still leave a trace.
            facts = {"actor": self.actor.id, "action": self.name, "resource": self._audited, "outcome": outcome}
            logs.error("audit record not stored", None, **facts)

    def created(self, connection: Connection, resource: str | None, receipt: Any = None) -> None:
        """Notes what was created, within `changing`. A repeated request gets the receipt, by default the new ID."""
        self.resource = resource
        if self._receipt:
            receipts.add(connection, *self._receipt, receipt or resource)

    def once(
        self, key: str | None, content: Iterable[str | Path], create: Callable[[], T], replay: Callable[[Any], T]
    ) -> T:
        """Creates something, unless this caller has already sent the same request under the same key."""
        if key is None:
            return create()
        self._receipt = (self._receipt_id(key), _fingerprint(content))
        if (earlier := self._earlier(*self._receipt)) is None:
            try:
                return create()
            except IntegrityError:  # the same request was stored meanwhile
                if (earlier := self._earlier(*self._receipt)) is None:
                    raise
        self.name = "request.repeat"
        self.resource = earlier if isinstance(earlier, str) else None
        return replay(earlier)

    def receipt(self, key: str) -> Any:
        """What this caller's request under that Idempotency-Key created, or None."""
        with self.store.database.read() as connection:
            receipt = receipts.find(connection, self._receipt_id(key))
        return receipt and receipt.created

    def _receipt_id(self, key: str) -> str:
        return sha256(f"{self.actor.id}\n{key}")

    def _earlier(self, receipt_id: str, fingerprint: str) -> Any:
        with self.store.database.read() as connection:
            receipt = receipts.find(connection, receipt_id)
        if receipt and receipt.fingerprint != fingerprint:
            raise InvalidInput(
                "idempotency_key_reused", "This Idempotency-Key was used for another request. Use a new one for each."
            )
        return receipt and receipt.created


def _fingerprint(content: Iterable[str | Path]) -> str:
    digest = hashlib.sha256()
    for part in content:
        if isinstance(part, Path):
            with part.open("rb") as file:
                part = hashlib.file_digest(file, "sha256").hexdigest()
        digest.update(sha256(part).encode())
    return digest.hexdigest()
