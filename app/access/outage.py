"""The keys as they were last seen, so that metrics can still be read while the database is away."""

from sqlalchemy import Row

from app.store.records import keys
from app.store.records.identity import now, sha256
from app.store.store import Store


class RememberedKeys:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._by_hash: dict[str, Row] = {}
        self._misses = 0

    def refresh(self) -> None:
        with self._store.database.read() as connection:
            self._by_hash, self._misses = {key.sha256: key for key in keys.all_usable(connection)}, 0

    def note(self, secret: str, key: Row | None) -> None:
        if key:
            self._by_hash[key.sha256] = key
        else:
            self._by_hash.pop(sha256(secret), None)

    def find(self, secret: str) -> Row | None:
        """Looks up a key among the remembered ones.

        Failures can't be recorded without the database, so they are counted here. Past the limit, only generated keys
        pass.
        """
        key = self._by_hash.get(sha256(secret))
        self._misses += key is None
        if key is None or (key.expires_at and key.expires_at < now()):
            return None
        return None if key.from_setting and self._misses >= self._store.settings.max_failed_sign_ins else key
