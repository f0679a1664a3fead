"""Copies a tar's members out beside it, under numbers, since a tar can't be read out of order."""

import tarfile
from pathlib import Path
from typing import IO, cast

from isal import igzip

from app.errors import InvalidInput, TooLarge
from app.system.limits import MB, Limits
from app.uploads.members import ENTRIES_PER_MASK, Listing, Member, Upload, check_count, check_size, damaged, member_name
from app.uploads.names import is_passed_over
from app.uploads.streams import GZIP_MAGIC, PIECE_BYTES, Stream, open_content

_MAX_HEADER_BYTES = 256 * 1024


class _Allowance:
    """Lets tarfile read only so much: it would load a header of any claimed size."""

    def __init__(self, source: Stream) -> None:
        self._source = source
        self.left = _MAX_HEADER_BYTES

    def read(self, size: int, /) -> bytes:
        data = self._source.read(size)
        self.left -= len(data)
        if self.left < 0:
            raise tarfile.ReadError
        return data


def list_tar(upload: Upload, limits: Limits) -> Listing:
    listing, copied = Listing([], []), 0
    whole = limits.model_copy(update={"max_inflated_bytes": limits.max_inflated_bytes * limits.max_masks})
    try:
        with open_content(lambda: upload.path.open("rb"), whole) as stream:
            allowance = _Allowance(stream)
            with tarfile.open(fileobj=cast(IO[bytes], allowance), mode="r|", bufsize=64 * 1024) as archive:
                for index, entry in enumerate(archive):
                    name = member_name(entry.name)
                    check_count(index + 1, ENTRIES_PER_MASK, limits)
                    check_size(name, entry.size, limits)
                    allowance.left = entry.size + _MAX_HEADER_BYTES
                    if entry.isdir() or is_passed_over(name):
                        listing.passed_over.append(name)
                        continue
                    target = upload.path.with_name(f"{upload.path.name}-{index}")
                    # A link is never followed. It stays as an empty file, so that its patient isn't lost in silence.
                    _copy_compressed(archive.extractfile(entry) if entry.isreg() else None, target)
                    listing.members.append(Member(name, target.name))
                    if (copied := copied + target.stat().st_size) > 2 * limits.max_cohort_bytes:
                        raise TooLarge(
                            "upload_too_large", f"The tar unpacks past {limits.describe('max_cohort_bytes')}."
                        )
            if Stream(stream, limits).drain() > 16 * MB:
                raise tarfile.ReadError
    except (tarfile.TarError, InvalidInput, ValueError, RecursionError, OverflowError) as error:
        raise damaged(upload.name, "tar") from error
    return listing


def _copy_compressed(source: IO[bytes] | None, target: Path) -> None:
    piece = source.read(PIECE_BYTES) if source else b""
    with target.open("wb") if piece.startswith(GZIP_MAGIC) else igzip.open(target, "wb", 1) as copy:
        while source and piece:
            copy.write(piece)
            piece = source.read(PIECE_BYTES)
