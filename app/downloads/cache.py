"""Recognises downloaded files on disk. One that is there and right is kept, so a whole folder needs no network."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

Verifier = Callable[[bytes], bool]


class Commit(NamedTuple):
    repository: str
    sha: str


def blob_sha1(content: bytes) -> str:
    """The name that git gives a file's content."""
    return hashlib.sha1(b"blob %d\0" % len(content) + content, usedforsecurity=False).hexdigest()


def has_sha256(digest: str) -> Verifier:
    return lambda content: hashlib.sha256(content).hexdigest() == digest


def is_kept(target: Path, is_right: Verifier) -> bool:
    return target.is_file() and is_right(target.read_bytes())
