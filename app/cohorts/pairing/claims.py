"""What a file's path claims about whose mask it is."""

from collections.abc import Collection
from dataclasses import dataclass

from app.cohorts.pairing.ids import Key

IN_PATH, IN_NAME, IN_FOLDER = "path", "name", "folder"
BY_NAME = (IN_PATH, IN_NAME, IN_FOLDER)


@dataclass(frozen=True)
class Claim:
    """A part of a file's path, read as an ID. The table need not have it."""

    key: Key
    place: str  # one of `BY_NAME`, or a pattern


def settled(claims: list[Claim], known: Collection[Key]) -> list[Claim]:
    """Reduces a file's claims to the distinct ones.

    One is left if the file is paired, several if they contradict each other, and none if it has no row.
    """
    distinct = list({claim.key: claim for claim in reversed(claims)}.values())[::-1]
    return distinct if any(claim.key in known for claim in distinct) else []
