"""Listing a zip, and opening its members."""

import copy
import io
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, Any

from app.errors import InvalidInput, TooLarge, quoted
from app.system.limits import MB, Limits
from app.uploads.members import ENTRIES_PER_MASK, Listing, Member, Upload, check_count, check_size, damaged, member_name
from app.uploads.names import is_passed_over
from app.uploads.streams import unreadable

MAGIC = (b"PK\3\4", b"PK\5\6")
_MAX_INDEX_BYTES = 32 * MB
_DAMAGE = (zipfile.BadZipFile, NotImplementedError, ValueError, EOFError, OverflowError, OSError)
_ENCRYPTED, _UTF8_NAME = 0x1, 0x800
# Windows chooses this method for large files. Its decoder takes about a second for each compressed megabyte.
_DEFLATE64 = 9
_MAX_DEFLATE64_MEMBER_BYTES, _MAX_DEFLATE64_BYTES = 4 * MB, 64 * MB
_REPACK = "Pack it as a plain zip (Deflate), or as a tar."


class _BoundedReads(io.FileIO):
    """A file that refuses a huge read. zipfile reads the whole index at once, however large it claims to be."""

    def read(self, size: int | None = -1, /) -> bytes:
        if size is not None and size > _MAX_INDEX_BYTES:
            raise TooLarge("too_many_masks", "The zip's index is past the limit of 32 MB. Pack the masks alone.")
        return super().read(size)


def list_zip(upload: Upload, limits: Limits) -> Listing:
    try:
        with _BoundedReads(upload.path) as file, zipfile.ZipFile(file) as archive:
            entries = archive.infolist()
    except _DAMAGE as error:
        raise damaged(upload.name, "zip") from error
    check_count(len(entries), ENTRIES_PER_MASK, limits)
    listing, slow_bytes = Listing([], []), 0
    for index, entry in enumerate(entries):
        if is_passed_over(name := _name_of(entry)):
            listing.passed_over.append(name)
            continue
        check_size(name, entry.file_size, limits)
        # zipfile inflates the other methods without a bound.
        is_known = entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, _DEFLATE64)
        if entry.flag_bits & _ENCRYPTED or not is_known:
            raise InvalidInput(
                "unreadable_file", f"{quoted(upload.name)} has a password or an unusual compression. {_REPACK}"
            )
        if entry.compress_type == _DEFLATE64 and entry.compress_size <= _MAX_DEFLATE64_MEMBER_BYTES:
            slow_bytes += entry.compress_size
        listing.members.append(Member(name, upload.path.name, index))
    if slow_bytes > _MAX_DEFLATE64_BYTES:
        raise TooLarge("upload_too_large", f"{quoted(upload.name)} is past the limit of 64 MB of Deflate64. {_REPACK}")
    return listing


def _name_of(entry: zipfile.ZipInfo) -> str:
    """Decodes a member's name.

    macOS and Linux write UTF-8 without saying so, and a name in the old code page is hardly ever valid UTF-8.
    """
    try:
        return member_name(entry.filename if entry.flag_bits & _UTF8_NAME else entry.filename.encode("cp437").decode())
    except UnicodeError:
        return member_name(entry.filename)


def open_member(archive: zipfile.ZipFile, index: int) -> IO[bytes]:
    entry = archive.infolist()[index]
    try:
        return (
            io.BufferedReader(_Deflate64(archive, entry)) if entry.compress_type == _DEFLATE64 else archive.open(entry)
        )
    except _DAMAGE as error:
        raise unreadable("is corrupt inside its zip") from error


class _Deflate64(io.RawIOBase):
    def __init__(self, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> None:
        if entry.compress_size > _MAX_DEFLATE64_MEMBER_BYTES:
            raise unreadable("is packed with Deflate64, and is too large for a mask", _REPACK)
        # As a stored member without a checksum, zipfile hands out the compressed bytes.
        as_stored = copy.copy(entry)
        as_stored.compress_type, as_stored.file_size = zipfile.ZIP_STORED, entry.compress_size
        del as_stored.CRC
        with archive.open(as_stored) as compressed:
            self._pieces = self._inflate(compressed.read(), entry.CRC)
        self._held = b""

    @staticmethod
    def _inflate(compressed: bytes, expected_checksum: int) -> Iterator[bytes]:
        from stream_inflate import stream_inflate64

        inflate, is_done, _ = stream_inflate64()
        checksum = 0
        try:
            for piece in inflate([compressed]):
                checksum = zlib.crc32(piece, checksum)
                yield piece
        except Exception as error:  # damage surfaces as errors of many kinds
            raise zipfile.BadZipFile from error
        if not is_done() or checksum != expected_checksum:
            raise zipfile.BadZipFile

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any, /) -> int:
        self._held = self._held or next(filter(None, self._pieces), b"")
        size = min(len(buffer), len(self._held))
        buffer[:size], self._held = self._held[:size], self._held[size:]
        return size
