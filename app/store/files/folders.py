"""The data directory."""

import os
import secrets
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock

from app.errors import storage_full
from app.system.limits import MB

_MIN_FREE_BYTES = 16 * MB
_LOCK = ".lock"
_GRACE_SECONDS = 2


def sync(path: Path) -> None:
    on_windows = sys.platform == "win32"  # which can't open a folder, and syncs only what is open for writing
    if on_windows and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if on_windows else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def remove(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)


def age_seconds(path: Path) -> float:
    try:
        return time.time() - path.stat().st_mtime
    except FileNotFoundError:
        return 0


class Folders:
    def __init__(self, root: Path) -> None:
        self.root = root
        self.models = root / "models"
        self.uploads = root / "uploads"
        self.scratch = root / "tmp"
        self.public = root / "public"  # downloads, which hold no patient of this site
        self._locks = root / "locks"
        self._token, self._locking = secrets.token_hex(8), threading.Lock()
        self._lock: BaseFileLock | None = None

    def create(self) -> None:
        for folder in (self.root, self.models, self.uploads, self.scratch, self._locks):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)

    @contextmanager
    def starting(self) -> Iterator[None]:
        """Holds the lock under which one process at a time sets the installation up."""
        with FileLock(self.root / _LOCK):
            yield

    @contextmanager
    def workspace(self) -> Iterator[Path]:
        """A temporary folder. Its name begins with that of a lock which this process holds for as long as it lives."""
        with self._locking:
            if self._lock is None:
                (lock := FileLock(self._locks / self._token, thread_local=False)).acquire()
                self._lock = lock
        folder = Path(tempfile.mkdtemp(prefix=f"{self._token}-", dir=self.scratch))
        try:
            yield folder
        finally:
            remove(folder)

    def publish(self, workspace: Path, target: Path) -> None:
        """Makes a workspace permanent, whole or not at all."""
        for path in [*workspace.iterdir(), workspace]:
            sync(path)
        workspace.rename(target)
        sync(target.parent)

    def sweep(self) -> None:
        """Removes what dead processes left."""
        found = [*self.scratch.iterdir(), *self._locks.glob("*")]
        for token in {path.name.partition("-")[0] for path in found if age_seconds(path) > _GRACE_SECONDS} - {
            self._token
        }:
            with suppress(OSError), FileLock(self._locks / token, blocking=False):
                for folder in self.scratch.glob(f"{token}*"):
                    remove(folder)
                (self._locks / token).unlink()  # on Windows, releasing it does this

    def check(self) -> None:
        if shutil.disk_usage(self.root).free < _MIN_FREE_BYTES:
            raise storage_full()
        for folder in (self.models, self.uploads):
            folder.stat()
        with tempfile.TemporaryFile(dir=self.scratch, buffering=0) as probe:
            probe.write(bytes(4096))
            probe.write(bytes(4096))
