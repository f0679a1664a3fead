"""Reading a file's content in bounded pieces, through any layers of gzip."""

import bz2
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import IO, Any, Literal, Protocol

from zlib_ng import zlib_ng

from app.errors import InvalidInput, TooLarge
from app.system.limits import Limits

Codec = Literal["gzip", "zlib", "bzip2"]
Opener = Callable[[], AbstractContextManager[IO[bytes]]]

GZIP_MAGIC = b"\x1f\x8b"
# Small enough to stay in the processor's cache between inflating and scanning.
PIECE_BYTES = 256 * 1024
_MAX_GZIP_LAYERS = 3
_MAX_GZIP_MEMBERS = 100_000
_WINDOWS = {"zlib": zlib.MAX_WBITS, "gzip": 16 + zlib.MAX_WBITS}
_DAMAGE: Any = (zlib_ng.error, zlib.error, zipfile.BadZipFile, EOFError)


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


def unreadable(cause: str, remedy: str = "Export or copy it again.") -> InvalidInput:
    return InvalidInput("unreadable_file", f"The file {cause}. {remedy}")


class _Inflater:
    def __init__(self, source: "Stream", codec: Codec) -> None:
        self._source, self._codec = source, codec
        self._members = 0
        self._begin_member()

    def _begin_member(self) -> None:
        self._members += 1
        if self._members > _MAX_GZIP_MEMBERS:
            raise unreadable(f"consists of over {_MAX_GZIP_MEMBERS:,} compressed parts")
        window = _WINDOWS.get(self._codec)
        self._member: Any = zlib_ng.decompressobj(window) if window else bz2.BZ2Decompressor()

    def read(self, size: int, /) -> bytes:
        while True:
            if self._member.eof:
                self._source.unread(self._member.unused_data)
                if self._source.peek(2) not in (GZIP_MAGIC, b"BZ"):
                    self._source.drain()  # padding, which gzip ignores too
                    return b""
                self._begin_member()
            # zlib hands back the input that it hasn't used, and bzip2 keeps it.
            compressed = getattr(self._member, "unconsumed_tail", b"")
            needs_input = getattr(self._member, "needs_input", not compressed)
            if needs_input:
                compressed = self._source.read(64 * 1024)
            try:
                piece = self._member.decompress(compressed, size)
            except OSError as error:
                raise EOFError from error
            if piece:
                return piece
            if needs_input and not compressed and not self._member.eof:
                raise EOFError


class Stream:
    """Forward-only bytes that end in an error past the limit on inflated size."""

    def __init__(self, source: Readable, limits: Limits) -> None:
        self.limits = limits
        self._source = source
        self._held = b""
        self._taken = 0

    def read(self, size: int, /) -> bytes:
        """Reads `size` bytes, or fewer at the end."""
        pieces = [self._held[:size]] if self._held else []
        self._held = self._held[size:]
        missing = size - sum(map(len, pieces))
        while missing > 0 and (piece := self._take(missing)):
            pieces.append(piece)
            missing -= len(piece)
        return b"".join(pieces)

    def read_exactly(self, size: int) -> bytes:
        data = self.read(size)
        if len(data) < size:
            raise unreadable("is cut short")
        return data

    def unread(self, data: bytes) -> None:
        self._held = data + self._held

    def peek(self, size: int) -> bytes:
        data = self.read(size)
        self.unread(data)
        return data

    def skip(self, size: int) -> None:
        for start in range(0, size, PIECE_BYTES):
            self.read_exactly(min(PIECE_BYTES, size - start))

    def drain(self) -> int:
        """Reads to the end, which is where checksums are verified, and says how much was left."""
        return sum(map(len, iter(lambda: self.read(PIECE_BYTES), b"")))

    def inflated(self, codec: Codec) -> "Stream":
        return Stream(_Inflater(self, codec), self.limits)

    def _take(self, size: int) -> bytes:
        try:
            piece = self._source.read(size)
        except _DAMAGE as error:
            raise unreadable("is compressed, and is cut short or corrupt") from error
        self._taken += len(piece)
        if self._taken > self.limits.max_inflated_bytes:
            raise inflates_too_far(self.limits)
        return piece


def inflates_too_far(limits: Limits) -> TooLarge:
    return TooLarge(
        "inflates_too_large",
        f"The file inflates past {limits.describe('max_inflated_bytes')}. Save the mask alone, as 8-bit at 1 mm.",
    )


@contextmanager
def open_content(opener: Opener, limits: Limits) -> Iterator[Stream]:
    """Opens a file through any layers of gzip. Those are told by content, since names lie about compression."""
    with opener() as raw:
        stream = Stream(raw, limits)
        for _ in range(_MAX_GZIP_LAYERS):
            if stream.peek(2) != GZIP_MAGIC:
                break
            stream = stream.inflated("gzip")
        yield stream
