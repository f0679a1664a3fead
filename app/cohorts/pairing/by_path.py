"""A column that holds the masks' paths, perhaps from another machine."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from app.cohorts.pairing.claims import IN_PATH, Claim
from app.cohorts.pairing.ids import EXTENSION, Key, folded, steps_of


def is_path(cell: str) -> bool:
    return ("/" in cell or "\\" in cell) and EXTENSION.search(folded(cell)) is not None


def claims_by_path(files: Sequence[str], paths: Mapping[Key, str]) -> list[list[Claim]]:
    """Gives each file to the row whose path ends most like its own."""
    rows: dict[tuple[str, ...], list[Key]] = defaultdict(list)
    folders: dict[int, set[str]] = defaultdict(set)
    for key, path in paths.items():
        for length, step in enumerate(reversed(steps := steps_of(path)), 1):
            rows[tuple(steps[-length:])].append(key)
            folders[length].add(step)
    endings = [_longest_ending(steps_of(file), rows, folders) for file in files]
    return [[Claim(key, IN_PATH) for key in rows.get(ending, [])[:2]] for ending in endings]


def _longest_ending(
    steps: list[str], rows: Mapping[tuple[str, ...], list[Key]], folders: Mapping[int, set[str]]
) -> tuple[str, ...]:
    length = next((length for length in range(len(steps), 0, -1) if tuple(steps[-length:]) in rows), 0)
    ending = tuple(steps[len(steps) - length :])
    # The paths may begin differently. But if folders tell the rows apart there, this is a file without a row.
    parts_ways = length < len(steps) and len(folders.get(length + 1, ())) > 1
    return () if parts_ways else ending
