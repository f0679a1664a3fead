"""An installation as one zip: tables as JSON lines, which suit either database, and the files that they name."""

import base64
import json
import os
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from datetime import date, datetime
from itertools import islice
from pathlib import Path
from typing import IO, Any

from sqlalchemy import Connection, Date, DateTime, LargeBinary, MetaData, Table, delete, insert, select

from app import __version__
from app.errors import Conflict, InvalidInput
from app.settings import Settings
from app.store import migrations
from app.store.files import folders, model_files
from app.store.files.shelf import read_files
from app.store.records import audit, identity, jobs, schema
from app.store.store import Store
from app.store.upgrading import file_earlier_records

_FORMAT_VERSION = 1
_MANIFEST = "backup.json"
_ROWS_AT_ONCE = 200
# A row of these holds an image of up to many megabytes.
_TABLES_OF_IMAGES = {"normalisations", "scan_files"}
_TRIES = 3


def write_backup(store: Store, target: Path) -> list[str]:
    """Writes a backup, even while the service runs. Gives the IDs of damaged models, which are copied as they are."""
    partial = target.with_name(f"{target.name}.partial")
    try:
        for tries_left in reversed(range(_TRIES)):
            with os.fdopen(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
                damaged, whole = _write(store, file)
            # A model or an upload can go away after the snapshot. A newer snapshot won't name it.
            if whole or not tries_left:
                break
        folders.sync(partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
    with store.database.write() as connection:
        audit.record(connection, audit.SERVER, "backup.create")
    return damaged


def _write(store: Store, file: IO[bytes]) -> tuple[list[str], bool]:
    damaged, whole = [], True
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        with store.database.snapshot() as connection:
            revision = migrations.current_revision(connection)
            model_ids = connection.scalars(select(schema.models.c.id).where(schema.models.c.deleted_at.is_(None))).all()
            for job_id in jobs.open_ids(connection, jobs.COHORT_LANE):  # never a scan, which shows a face
                whole &= _add_upload(archive, store.folders.uploads / job_id)
            for table in schema.metadata.sorted_tables:
                if table not in (schema.sessions, schema.queues):
                    with archive.open(f"tables/{table.name}.jsonl", "w", force_zip64=True) as member:
                        for row in connection.execute(select(table).execution_options(yield_per=_rows_at_once(table))):
                            member.write(json.dumps(row._asdict(), default=_to_text).encode() + b"\n")
        for model_id in model_ids:
            files = read_files(store.folders.models / model_id)
            try:
                model_files.verify(files)
            except model_files.Damaged:
                damaged.append(model_id)
            for name, content in files.items():
                archive.writestr(f"models/{model_id}/{name}", content, zipfile.ZIP_STORED)
        manifest = {"format_version": _FORMAT_VERSION, "revision": revision, "software_version": __version__}
        archive.writestr(_MANIFEST, json.dumps(manifest))
    return damaged, whole and not damaged


def _add_upload(archive: zipfile.ZipFile, folder: Path) -> bool:
    try:
        for path in folder.iterdir():
            archive.write(path, f"uploads/{folder.name}/{path.name}", zipfile.ZIP_STORED)
    except FileNotFoundError:
        return False
    return True


def _rows_at_once(table: Table) -> int:
    return 1 if table.name in _TABLES_OF_IMAGES else _ROWS_AT_ONCE


def _to_text(value: date | bytes) -> str:
    return value.isoformat() if isinstance(value, date) else base64.b64encode(value).decode()


def restore_backup(settings: Settings, source: Path) -> None:
    """Restores a backup into an empty installation. The tables arrive in one transaction, after the files."""
    store = Store(settings)
    store.folders.create()
    try:
        with zipfile.ZipFile(source) as archive, store.folders.starting():
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["format_version"] > _FORMAT_VERSION or manifest["revision"] not in migrations.REVISIONS:
                raise migrations.written_by_newer_release("The backup")
            if archive.testzip():
                raise zipfile.BadZipFile
            with store.database.read() as connection:
                _require_empty(connection)
            _restore_files(archive, store)
            with store.database.write() as connection:
                # The rows fit the schema of their day, and are then migrated like any other installation's.
                # One that was started is migrated already. Migrations so far only add tables and optional columns.
                migrations.migrate(connection, max(manifest["revision"], migrations.current_revision(connection) or ""))
                for table in _carried_tables(connection, archive):
                    _restore_table(connection, table, archive)
                migrations.migrate(connection)
                file_earlier_records(connection)
                audit.record(connection, audit.SERVER, "backup.restore")
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, EOFError) as error:
        raise InvalidInput("invalid_backup", "The file is not a backup, or is damaged. Use another copy.") from error
    finally:
        store.database.close()


def _carried_tables(connection: Connection, archive: zipfile.ZipFile) -> list[Table]:
    found = MetaData()
    found.reflect(connection, only=lambda name, _: f"tables/{name}.jsonl" in archive.namelist())
    return found.sorted_tables


def _require_empty(connection: Connection) -> None:
    """Refuses an installation that holds data. One that was merely started, and so has a first key, is empty."""
    used = (schema.models, schema.jobs, schema.predictions)
    if migrations.current_revision(connection) and any(connection.scalar(select(t.c.id).limit(1)) for t in used):
        raise Conflict(
            "not_empty",
            "This installation holds data, so nothing was changed. Restore into a new AQ_DATA_DIR and database.",
        )


def _restore_files(archive: zipfile.ZipFile, store: Store) -> None:
    members: dict[Path, list[str]] = {}
    for name in archive.namelist():
        kind, *rest = name.split("/")
        if kind in ("models", "uploads"):
            if len(rest) != 2 or not identity.is_id(rest[0]) or rest[1] in ("", ".", ".."):
                raise ValueError("a member would lie outside its folder")
            members.setdefault(store.folders.root / kind / rest[0], []).append(name)
    for target, names in members.items():
        with store.folders.workspace() as workspace:
            for name in names:
                with archive.open(name) as member, (workspace / Path(name).name).open("wb") as copy:
                    shutil.copyfileobj(member, copy)
            folders.remove(target)  # of a restore that was interrupted, or of the installation being moved
            store.folders.publish(workspace, target)


def _restore_table(connection: Connection, table: Table, archive: zipfile.ZipFile) -> None:
    if table.name == "keys":
        connection.execute(delete(schema.sessions))
    if table.name != "audit":
        connection.execute(delete(table))
    with archive.open(f"tables/{table.name}.jsonl") as lines:
        records = _records(table, lines)
        while some := list(islice(records, _rows_at_once(table))):
            connection.execute(insert(table), some)


def _records(table: Table, lines: IO[bytes]) -> Iterator[dict[str, Any]]:
    for line in lines:
        record = dict.fromkeys(table.c.keys()) | json.loads(line)
        for column in table.c:
            if record[column.name] is not None and isinstance(column.type, DateTime):
                record[column.name] = datetime.fromisoformat(record[column.name])
            elif record[column.name] is not None and isinstance(column.type, Date):
                record[column.name] = date.fromisoformat(record[column.name])
            elif record[column.name] is not None and isinstance(column.type, LargeBinary):
                record[column.name] = base64.b64decode(record[column.name])
        yield record
