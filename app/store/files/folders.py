"""The data directory."""

import fcntl
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from app.errors import storage_full
from app.limits import MB

_MIN_FREE_BYTES = 16 * MB
_LOCK = ".lock"
_GRACE_SECONDS = 2


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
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

    def create(self) -> None:
        for folder in (self.root, self.models, self.uploads, self.scratch):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)

    @contextmanager
    def starting(self) -> Iterator[None]:
        """One process at a time sets things up."""
        with (self.root / _LOCK).open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield

    @contextmanager
    def workspace(self) -> Iterator[Path]:
        """A temporary folder. It is locked while in use, so that `sweep` can tell when its process has died."""
        folder = Path(tempfile.mkdtemp(dir=self.scratch))
        try:
            with (folder / _LOCK).open("w") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                yield folder
        finally:
            remove(folder)

    def publish(self, workspace: Path, target: Path) -> None:
        """Makes a workspace permanent, whole or not at all."""
        for path in [*workspace.iterdir(), workspace]:
            sync(path)
        workspace.rename(target)
        (target / _LOCK).unlink()
        sync(target.parent)

    def sweep(self) -> None:
        for folder in self.scratch.iterdir():
            if age_seconds(folder) > _GRACE_SECONDS:
                with suppress(OSError), (folder / _LOCK).open("a") as lock:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    remove(folder)

    def check(self) -> None:
        if shutil.disk_usage(self.root).free < _MIN_FREE_BYTES:
            raise storage_full()
        for folder in (self.models, self.uploads):
            folder.stat()
        with tempfile.TemporaryFile(dir=self.scratch, buffering=0) as probe:
            probe.write(bytes(4096))
            probe.write(bytes(4096))
