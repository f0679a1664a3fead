"""Connections and transactions, on SQLite or PostgreSQL."""

import json
import re
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from sqlalchemy import URL, Connection, create_engine, event, exc, make_url, select

from app.errors import AqError, InvalidInput, Unavailable, storage_full
from app.settings import Settings
from app.store.records import schema
from app.system import logs

_SQLITE_WAIT_SECONDS = 15
# A database that vanishes must give an error within seconds, not when TCP gives up.
_POSTGRESQL_TIMEOUTS = {
    "connect_timeout": 3,
    "tcp_user_timeout": 10_000,
    "keepalives_idle": 10,
    "keepalives_interval": 3,
}
_DISK_FULL = ("SQLITE_FULL", "53100")
_NO_RIGHTS = ("42501", "3F000")  # insufficient_privilege, and no schema that the user may see
# Faults of the statement or its values, which would only happen again: SQLite's names, and PostgreSQL's classes.
_PERMANENT = re.compile(
    r"SQLITE_(ERROR|TOOBIG|MISMATCH|RANGE|MISUSE|INTERNAL)|(0A|2[0-4]|2[67BDF]|3[489B]|4[24]|54|P0)..."
)
_SEVERAL_HOSTS = re.compile(r"(?P<start>\w[\w+]*://(?:[^/?]*@)?)(?P<hosts>[^/?@]*,[^/?@]*)(?P<rest>[/?].*)?")
_AWAY_SECONDS = 2
_PAGES_FREED_AT_ONCE = 512
_INCREMENTAL = 2  # as SQLite's auto_vacuum gives it


def database_url(settings: Settings) -> URL:
    if settings.database_url is None:
        return URL.create("sqlite", database=str(settings.data_dir / "aq.sqlite3"))
    text = settings.database_url.get_secret_value()
    try:
        url = make_url(text) if text.startswith("sqlite") else _postgresql_url(text)
    except (ValueError, exc.ArgumentError):
        detail = "AQ_DATABASE_URL: must be a URL such as postgresql://aq@db:5432/aq. Escape any @ or / in a password."
        raise InvalidInput("invalid_setting", detail) from None
    return url


def _postgresql_url(text: str) -> URL:
    """Turns a libpq URL into SQLAlchemy's, with our time-outs.

    libpq takes several hosts before the path, and SQLAlchemy takes them only in the query.
    """
    several = _SEVERAL_HOSTS.fullmatch(text)
    url = make_url(several["start"] + (several["rest"] or "") if several else text)
    defaults = {name: str(value) for name, value in _POSTGRESQL_TIMEOUTS.items()}
    if several:
        places = [make_url(f"postgresql://{place}") for place in several["hosts"].split(",")]
        defaults["host"] = ",".join(unquote(place.host or "") for place in places)
        defaults["port"] = ",".join(str(place.port or 5432) for place in places)
        defaults["target_session_attrs"] = "read-write"  # never a standby
    return url.set(drivername="postgresql+psycopg", query={**defaults, **url.query})


def _unavailable() -> Unavailable:
    return Unavailable(
        "database_unavailable", "The database can't be reached. Try again shortly; if it lasts, check AQ_DATABASE_URL."
    )


def explain(state: str | None) -> Unavailable:
    if state in _NO_RIGHTS:
        return Unavailable(
            "database_rights",
            "The database user lacks rights on its schema or tables. Make it the database's owner, or run "
            "GRANT USAGE, CREATE ON SCHEMA public TO that user, with your schema in the place of public.",
        )
    return storage_full() if state in _DISK_FULL else _unavailable()


def _is_permanent(error: Exception, state: str | None) -> bool:
    if state is None:  # the driver refused it, or the connection is gone
        return isinstance(error, exc.DataError | exc.ProgrammingError | exc.NotSupportedError)
    return state not in _NO_RIGHTS and _PERMANENT.fullmatch(state) is not None


def may_have_committed(error: Exception) -> bool:
    """Whether a transaction that raised this may have been committed all the same.

    That happens when the database vanishes during a commit. The files that its rows name must then stay.
    """
    return isinstance(error, Unavailable) and error.code == _unavailable().code


def _load_json(stored: str | bytes) -> Any:
    """Reads a JSON column. Half of a surrogate pair becomes a question mark, since no answer could hold it."""
    text = stored if isinstance(stored, str) else stored.decode()
    value = json.loads(text)
    if "\\ud" in text:
        return json.loads(json.dumps(value, ensure_ascii=False).encode(errors="replace"))
    return value


def _prepare_sqlite(connection: sqlite3.Connection, _: Any) -> None:
    connection.isolation_level = None  # `write` and `snapshot` begin their own transactions
    if not connection.execute("PRAGMA page_count").fetchone()[0]:  # for an older file, `compact` does this
        connection.execute("PRAGMA auto_vacuum=INCREMENTAL")
    for pragma in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON", "secure_delete=ON"):
        connection.execute(f"PRAGMA {pragma}")


def _prepare_postgresql(connection: Any, _: Any) -> None:
    # A frozen process must not hold its row locks for good.
    connection.execute("SET idle_in_transaction_session_timeout = '30s'")
    connection.commit()


class Database:
    def __init__(self, url: URL) -> None:
        self._url, self._failed_at = url, -float("inf")
        self.is_sqlite = url.drivername == "sqlite"
        self._engine = create_engine(
            url,
            connect_args={"timeout": _SQLITE_WAIT_SECONDS} if self.is_sqlite else {},
            pool_pre_ping=not self.is_sqlite,
            max_overflow=-1 if self.is_sqlite else 10,
            pool_use_lifo=True,
            hide_parameters=True,
            json_deserializer=_load_json,
        )
        event.listen(self._engine, "connect", _prepare_sqlite if self.is_sqlite else _prepare_postgresql)
        # SQLite's waiting writers poll with growing sleeps. A lock lets this process's threads take turns at once.
        self._write_turn: AbstractContextManager[Any] = threading.Lock() if self.is_sqlite else nullcontext()

    @contextmanager
    def read(self) -> Iterator[Connection]:
        try:
            with self._engine.connect() as connection:
                yield connection
        except exc.IntegrityError:
            raise
        except (exc.DBAPIError, exc.TimeoutError) as error:
            cause = getattr(error, "orig", None)
            state = getattr(cause, "sqlite_errorname", None) or getattr(cause, "sqlstate", None)
            logs.error("database error", error, state=state)
            if _is_permanent(error, state):
                detail = "The database refused a statement, though it is running. Have the operator look at the log."
                raise AqError("internal_error", detail) from error
            self._failed_at = time.monotonic()
            raise explain(state) from error

    @property
    def just_failed(self) -> bool:
        """Whether the database failed a moment ago, for callers who would rather not wait for another time-out."""
        return time.monotonic() - self._failed_at < _AWAY_SECONDS

    def connection_arguments(self) -> dict[str, Any]:
        """The engine's hosts, options and time-outs, for another connection to the same PostgreSQL."""
        return dict(self._engine.dialect.create_connect_args(self._url)[1])

    @contextmanager
    def write(self) -> Iterator[Connection]:
        with self._write_turn, self.read() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection
            connection.commit()

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """A connection that sees one moment, however long it reads, and keeps no writer waiting."""
        with self.read() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
                connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")
            yield connection

    def check(self) -> None:
        if self.is_sqlite and not Path(self._url.database or "").exists():
            raise _unavailable()  # open connections would go on with the deleted file
        with self.read() as connection:
            connection.execute(select(schema.active_model))

    def erase_deleted(self, patience_seconds: float = 0.2) -> None:
        """Empties SQLite's log, where deleted rows linger, and gives free pages back to the disk.

        If a reader is in the way for longer than `patience_seconds`, the next call does it.
        """
        if not self.is_sqlite:
            return
        # A little at a time, so that other writers get their turn and the log stays small on a full disk.
        while self._empty_the_log(patience_seconds) and self._free_some_pages():
            pass

    def _empty_the_log(self, patience_seconds: float) -> bool:
        with self._write_turn, self.read() as connection:
            connection.exec_driver_sql(f"PRAGMA busy_timeout={round(1000 * patience_seconds)}")
            try:
                was_blocked = connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").scalar()
            finally:
                connection.exec_driver_sql(f"PRAGMA busy_timeout={_SQLITE_WAIT_SECONDS * 1000}")
        return not was_blocked

    def _free_some_pages(self) -> bool:
        with self.read() as connection:
            can_shrink = connection.exec_driver_sql("PRAGMA auto_vacuum").scalar() == _INCREMENTAL
            free_pages = connection.exec_driver_sql("PRAGMA freelist_count").scalar() or 0
        if not (can_shrink and free_pages):
            return False
        with self.write() as connection:
            for _ in range(min(free_pages, _PAGES_FREED_AT_ONCE)):  # the driver runs only one step of this statement
                connection.exec_driver_sql("PRAGMA incremental_vacuum(1)").close()
        return True

    def compact(self) -> None:
        """Writes SQLite's file anew without its free pages. From then on, it shrinks by itself."""
        with self._write_turn, self.read() as connection:
            connection.exec_driver_sql("PRAGMA auto_vacuum=INCREMENTAL")
            connection.exec_driver_sql("VACUUM")
        self.erase_deleted(_SQLITE_WAIT_SECONDS)

    def close(self) -> None:
        self._engine.dispose()
