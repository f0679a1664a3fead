"""Lists and opens the files in uploads, whether those are archives or not."""

import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO

from app.errors import InvalidInput, TooLarge, quoted
from app.system.limits import Limits
from app.uploads import tars, zips
from app.uploads.members import Listing, Member, Upload, check_count
from app.uploads.names import is_clutter
from app.uploads.streams import open_content

MemberOpener = Callable[[Member], IO[bytes]]


def list_members(uploads: Sequence[Upload], limits: Limits, keep_clutter: bool = False) -> Listing:
    """Lists the files in the uploads and in their archives.

    Sorted by name. With several uploads, a member's name begins with its archive's.
    """
    members, passed_over = list[Member](), list[str]()
    for upload in uploads:
        try:
            inside = _list_archive(upload, limits)
        except InvalidInput:
            if len(uploads) == 1:
                raise
            inside = None  # among many files, a broken archive is one unusable file
        if inside is not None:
            prefix = f"{upload.name}/" if len(uploads) > 1 else ""
            members += [replace(member, name=prefix + member.name) for member in inside.members]
            passed_over += inside.passed_over
        elif upload.path.stat().st_size > limits.max_mask_bytes:
            raise TooLarge(
                "upload_too_large", f"{quoted(upload.name)} is past {limits.describe('max_mask_bytes')}. Compress it."
            )
        elif keep_clutter or not is_clutter(upload.name):
            members.append(Member(upload.name, upload.path.name))
        check_count(len(members), 2, limits)
    return Listing(sorted(members, key=lambda member: member.name), passed_over)


def _list_archive(upload: Upload, limits: Limits) -> Listing | None:
    with upload.path.open("rb") as file:
        if file.read(4) in zips.MAGIC:
            return zips.list_zip(upload, limits)
        file.seek(0)
        try:
            with open_content(lambda: file, limits) as stream:
                is_tar = stream.peek(512).startswith(b"ustar", 257)
        except InvalidInput:
            return None  # reading it will say what is wrong
    return tars.list_tar(upload, limits) if is_tar else None


@contextmanager
def opening_members(folder: Path) -> Iterator[MemberOpener]:
    """Gives a function that opens a member. Members come sorted, so it keeps one zip open at a time."""
    with ExitStack() as stack:
        archives: dict[str, zipfile.ZipFile] = {}

        def open_member(member: Member) -> IO[bytes]:
            if member.member is None:
                return (folder / member.file).open("rb")
            if member.file not in archives:
                stack.close()
                archives.clear()
                archives[member.file] = stack.enter_context(zipfile.ZipFile(folder / member.file))
            return zips.open_member(archives[member.file], member.member)

        yield open_member
