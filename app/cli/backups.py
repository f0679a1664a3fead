"""`aq backup`, `aq restore` and `aq compact`."""

import shutil
import sys
from pathlib import Path
from typing import Annotated

import typer

from app.cli.connecting import keep_files_private, open_store
from app.cli.output import say

_STREAM = Path("-")


def backup(
    file: Annotated[Path, typer.Argument(dir_okay=False, allow_dash=True, help="- for standard output.")],
) -> None:
    """Write this server's installation to one file, while it runs."""
    from app.store.backup import write_backup

    if file == _STREAM and sys.stdout.isatty():
        raise typer.BadParameter("A terminal would garble it. Redirect it to a file; with docker compose exec, add -T.")
    store = open_store(must_exist=True)
    if file == _STREAM:
        with store.folders.workspace() as folder:  # a backup may have to start over, and a stream can't
            damaged = write_backup(store, folder / "backup.zip")
            with (folder / "backup.zip").open("rb") as written:
                shutil.copyfileobj(written, sys.stdout.buffer)
    else:
        damaged = write_backup(store, file)
    what = "the backup" if file == _STREAM else file
    say(f"Wrote {what}. It holds patient data: keep it as safe as the server.", err=file == _STREAM)
    if damaged:
        say(f"These models fail their checksums, and were copied as they are: {', '.join(damaged)}.", err=True)
        raise typer.Exit(1)


def restore(
    file: Annotated[Path, typer.Argument(exists=True, dir_okay=False, allow_dash=True, help="- for standard input.")],
) -> None:
    """Fill an empty installation, on SQLite or PostgreSQL, from a backup."""
    from app.settings import load_settings
    from app.store.backup import restore_backup
    from app.store.files.folders import Folders

    keep_files_private()
    settings = load_settings()
    if file == _STREAM:
        (folders := Folders(settings.data_dir)).create()
        with folders.workspace() as folder:  # a zip is read from its end
            with (folder / "backup.zip").open("wb") as copy:
                shutil.copyfileobj(sys.stdin.buffer, copy)
            restore_backup(settings, folder / "backup.zip")
    else:
        restore_backup(settings, file)
    say("Restored. Start the service with `aq serve`.")


def compact() -> None:
    """Shrink this server's SQLite file to what it holds. Writing waits meanwhile."""
    store = open_store(must_exist=True)
    if not store.database.is_sqlite:
        say("There is nothing to do, since PostgreSQL reuses its space by itself.")
        return
    store.database.compact()
    say("Compacted. From now on, the file shrinks by itself when anything is deleted.")
