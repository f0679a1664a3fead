"""`Store`, through which all other packages reach what is kept."""

import os
from typing import Self

from app.settings import Settings
from app.store.database import Database, database_url
from app.store.files.folders import Folders, sync
from app.store.files.shelf import Shelf
from app.store.migrations import migrate
from app.store.records import keys
from app.system import logs


class Store:
    """All of an installation's state: the database and the data directory."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.limits = settings, settings.limits
        self.folders = Folders(settings.data_dir)
        self.database = Database(database_url(settings))
        self.shelf = Shelf(self.folders)

    @classmethod
    def open(cls, settings: Settings) -> Self:
        store = cls(settings)
        store.folders.create()
        with store.folders.starting(), store.database.write() as connection:
            migrate(connection)
        return store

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
