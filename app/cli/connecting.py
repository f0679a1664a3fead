"""Reaching the service, or its data directly."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from app.errors import NotFound, Unauthorized
from app.system.addresses import is_loopback

if TYPE_CHECKING:
    from app.client import Client
    from app.store.store import Store


def connect() -> "Client":
    from urllib.parse import urlsplit

    from app.client import DEFAULT_URL, Client

    url, key = os.environ.get("AQ_URL") or DEFAULT_URL, os.environ.get("AQ_API_KEY")
    # This machine's admin key is never sent to another.
    if not key and is_loopback(urlsplit(url).hostname):
        key_file = Path(os.environ.get("AQ_DATA_DIR") or "model_store").expanduser() / "admin.key"
        key = os.environ.get("AQ_ADMIN_KEY") or (key_file.read_text().strip() if key_file.exists() else None)
    if not key:
        raise Unauthorized(
            "missing_key", "No key was found. Set AQ_API_KEY, or run this where `aq serve` runs, with its AQ_DATA_DIR."
        )
    return Client(url, key)


def keep_files_private() -> None:
    os.umask(0o077)


def open_store(must_exist: bool = False) -> "Store":
    from app.settings import load_settings
    from app.store.files.folders import Folders
    from app.store.store import Store

    settings = load_settings()
    if must_exist and not Folders(settings.data_dir).models.exists():
        raise NotFound(
            "no_installation", f"{settings.data_dir} holds no installation. Set AQ_DATA_DIR as the service has it."
        )
    keep_files_private()
    return Store.open(settings)
