"""Turns a program's files and values into the parts of a multipart form."""

import io
import os
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from pathlib import Path
from typing import IO, Any, cast

from app import errors
from app.uploads.names import is_passed_over

File = str | os.PathLike[str]
Files = File | Sequence[File]
Field = str | int | float | bool | date | Sequence[str] | None


class _LazyFile(io.RawIOBase):
    """A file that is open only while it is being sent, since a cohort has more files than a process may hold open."""

    def __init__(self, path: Path) -> None:
        self._path, self._position, self._size = path, 0, path.stat().st_size

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def read(self, size: int = -1, /) -> bytes:
        with self._path.open("rb") as file:
            file.seek(self._position)
            data = file.read(size)
        self._position += len(data)
        return data


def file_parts(field: str, sources: Files | None) -> Iterator[tuple[str, tuple[str, IO[bytes]]]]:
    """One part for each file. Names keep their folders, since a folder's name may be the ID."""
    paths = [Path(path) for path in ([sources] if isinstance(sources, str | os.PathLike) else sources or [])]
    root = os.path.commonpath([path.absolute().parent for path in paths]) if paths else ""
    found = [(path, files_in(path)) for path in paths]
    if paths and not any(files for _, files in found):
        raise errors.InvalidInput(
            "no_masks",
            f"The folder {errors.quoted(paths[0])} holds no image: it is empty, or has only hidden files, tables and "
            "documents. Check the path.",
        )
    for path, files in found:
        for file in files:
            name = os.path.relpath(file, path if len(paths) == 1 and path.is_dir() else root)
            yield field, (Path(name).as_posix(), cast(IO[bytes], _LazyFile(file)))


def files_in(path: Path) -> list[Path]:
    """The file itself, or the files in a folder that may be images."""
    if not path.is_dir():
        return [path]
    return sorted(
        file for file in path.rglob("*") if file.is_file() and not is_passed_over(file.relative_to(path).as_posix())
    )


def plain(value: Any) -> Any:
    """NumPy's and pandas' numbers, truth values and arrays as Python's own."""
    return value.tolist() if hasattr(value, "tolist") else value


def field_text(name: str, value: Field) -> str:
    value = plain(value)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, date):
        return f"{value:%Y-%m-%d}"
    if isinstance(value, str | int | float):
        return str(value)
    items = list(value) if isinstance(value, Iterable) else [value]
    if all(isinstance(item, str) for item in items):
        return ",".join(map(str, items))
    # An empty field would count as not given, and the request would answer another question.
    raise TypeError(f"{name} must be text, a number, a truth value or a list of names, and not {type(value).__name__}.")
