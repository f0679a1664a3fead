"""An upload, and the files in it."""

from dataclasses import dataclass
from pathlib import Path

from app.errors import InvalidInput, TooLarge, quoted
from app.system.limits import Limits
from app.uploads.streams import inflates_too_far

# Sidecars and clutter lie beside each mask.
ENTRIES_PER_MASK = 10


@dataclass(frozen=True)
class Upload:
    name: str  # as the user called it
    path: Path


@dataclass(frozen=True)
class Member:
    """A file in the upload's folder, or the member at this position of a zip there. Its name never becomes a path."""

    name: str
    file: str
    member: int | None = None


@dataclass(frozen=True)
class Listing:
    members: list[Member]
    passed_over: list[str]


def member_name(name: str) -> str:
    return name.replace("\\", "/").encode(errors="replace").decode().replace("\0", "")[-1000:]


def damaged(name: str, kind: str) -> InvalidInput:
    return InvalidInput("unreadable_file", f"{quoted(name)} is a {kind} that is cut short or corrupt. Pack it again.")


def check_count(files: int, per_mask: int, limits: Limits) -> None:
    if files > per_mask * limits.max_masks:
        raise TooLarge("too_many_masks", f"The upload holds more files than {limits.describe('max_masks')} allows.")


def check_size(name: str, size: int, limits: Limits) -> None:
    if size > limits.max_inflated_bytes:
        error = inflates_too_far(limits)
        raise TooLarge(error.code, f"{quoted(name)}: {error.detail}")
