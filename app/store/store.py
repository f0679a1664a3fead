"""`Store`, through which all other packages reach what is kept."""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from app.errors import Unavailable
from app.schemas.common import T
from app.settings import Settings
from app.store.database import Database, database_url
from app.store.files.folders import Folders, sync
from app.store.files.reserve import Reserve
from app.store.files.shelf import Shelf
from app.store.migrations import migrate
from app.store.records import keys
from app.store.upgrading import file_earlier_records
from app.system import logs


class Store:
    """All of an installation's state: the database and the data directory."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.limits = settings, settings.limits
        self.folders = Folders(settings.data_dir)
        self.database = Database(database_url(settings))
        self.shelf = Shelf(self.folders)
        self.reserve = Reserve(self.folders.root / "reserve")

    @classmethod
    def open(cls, settings: Settings) -> Self:
        store = cls(settings)
        store.folders.create()
        with store.folders.starting(), store.database.write() as connection:
            migrate(connection)
            file_earlier_records(connection)
        return store

    def deleting(self, work: Callable[[], T]) -> T:
        """Runs a transaction that deletes, and then wipes its traces and gives its space back to the disk.

        Even deleting has to write first, so on a full disk the reserve makes room for it.
        """
        try:
            done = work()
        except Unavailable as error:
            if error.code != "storage_full":
                raise
            with self.reserve.released():
                self.database.erase_deleted()
                done = work()
                self.database.erase_deleted()
        else:
            with suppress(Unavailable):  # it is deleted all the same, and housekeeping tries again
                self.database.erase_deleted()
        return done

    def install_first_key(self) -> str:
        """AQ_ADMIN_KEY, or else the key in the key file, which is made if need be."""
        given, path = self.settings.admin_key, self.settings.key_file
        with self.folders.starting():
            if not given and not (path.exists() and path.read_text().strip()):
                with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as file:
                    file.write(keys.new_secret() + "\n")
                sync(path)
            if not given:
                logs.info("the first admin key is in a file", path=path)
            secret = given.get_secret_value() if given else path.read_text().strip()
            with self.database.write() as connection:
                keys.install_first(connection, secret, from_setting=bool(given))
        return secret
