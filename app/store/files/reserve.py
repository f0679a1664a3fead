"""A file that holds a little disk space back, so that SQLite can still delete once the disk is full."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from app.system.limits import MB

_LARGEST_BYTES = 32 * MB
_MOST_OF_THE_FREE_SPACE = 1 / 4


class Reserve:
    def __init__(self, path: Path) -> None:
        self._path = path

    def keep(self) -> None:
        """Makes the file, or enlarges it, as far as the disk has plenty of room."""
        size = self._size()
        available = shutil.disk_usage(self._path.parent).free + size
        wanted = min(_LARGEST_BYTES, int(available * _MOST_OF_THE_FREE_SPACE))
        if wanted > size:
            self._allocate(wanted)

    @contextmanager
    def released(self) -> Iterator[None]:
        """Frees the space for a while. It is taken again at once, before new patients can use it up."""
        size = self._size()
        self._path.unlink(missing_ok=True)
        try:
            yield
        finally:
            self._allocate(size)

    def _size(self) -> int:
        try:
            return self._path.stat().st_size
        except FileNotFoundError:
            return 0

    def _allocate(self, size: int) -> None:
        with suppress(OSError), self._path.open("ab", buffering=0) as file:  # `keep` makes up for what doesn't fit
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
            else:
                file.write(bytes(max(size - file.tell(), 0)))
