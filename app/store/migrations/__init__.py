"""Brings the database to the current schema, at every start."""

from pathlib import Path

from sqlalchemy import Connection, inspect, text

from app.errors import Conflict

_FOLDER = Path(__file__).parent
# Read from the file names, because importing Alembic would slow every start that has nothing to migrate.
REVISIONS = sorted(path.name.split("_")[0] for path in (_FOLDER / "versions").glob("[0-9]*.py"))
_ADVISORY_LOCK = 0x61710001


def written_by_newer_release(what: str) -> Conflict:
    return Conflict("newer_format", f"{what} was written by a newer release of this software. Upgrade to open it.")


def current_revision(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    return connection.scalar(text("SELECT version_num FROM alembic_version"))


def migrate(connection: Connection, target: str = REVISIONS[-1]) -> None:
    """Brings the schema up to date.

    It runs within the caller's writing transaction, so that of several processes one migrates and the others wait.
    """
    if connection.dialect.name == "postgresql":
        connection.execute(text("SELECT pg_advisory_xact_lock(:lock)"), {"lock": _ADVISORY_LOCK})
    revision = current_revision(connection)
    if revision is not None and revision not in REVISIONS:
        raise written_by_newer_release("The database")
    if revision != target:
        from alembic import command
        from alembic.config import Config

        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(_FOLDER).replace("%", "%%"))
        command.upgrade(config, target)
