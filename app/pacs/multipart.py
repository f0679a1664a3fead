"""Streams the parts of a multipart/related reply to disk, so that a series is never held in memory."""

from collections.abc import Callable, Iterable
from email.message import Message
from pathlib import Path

from python_multipart import MultipartParser

from app.errors import TooLarge
from app.system.limits import Limits

_LONGEST_PREAMBLE = 4096


def save_parts(
    content_type: str, pieces: Iterable[bytes], folder: Path, limits: Limits, meanwhile: Callable[[], object]
) -> list[Path]:
    """Writes each part of a reply to a numbered file. Raises ValueError if the reply is malformed or cut short."""
    header = Message()
    header["Content-Type"] = content_type
    if not (boundary := (header.get_boundary() or "").encode()):
        raise ValueError("The reply has no boundary.")
    paths: list[Path] = []
    is_complete = False

    def begin() -> None:
        if len(paths) >= limits.max_scan_slices:
            detail = f"The series has more files than {limits.describe('max_scan_slices')}. Pick another one."
            raise TooLarge("too_many_slices", detail)
        paths.append(folder / str(len(paths)))
        paths[-1].write_bytes(b"")

    def append(data: bytes, start: int, end: int) -> None:
        with paths[-1].open("ab") as file:
            file.write(data[start:end])

    def end() -> None:
        nonlocal is_complete
        is_complete = True

    parser = MultipartParser(boundary, {"on_part_begin": begin, "on_part_data": append, "on_end": end})
    for piece in _from_the_first(b"--" + boundary, pieces):
        parser.write(piece)
        meanwhile()
    if not (is_complete and paths):
        raise ValueError("The reply is cut short.")
    return paths


def _from_the_first(delimiter: bytes, pieces: Iterable[bytes]) -> Iterable[bytes]:
    """Skips any text before the first part, which MIME allows and the parser doesn't."""
    start, rest = b"", iter(pieces)
    for piece in rest:
        if delimiter in (start := start + piece):
            yield start[start.index(delimiter) :]
            yield from rest
        elif len(start) > _LONGEST_PREAMBLE:
            return
