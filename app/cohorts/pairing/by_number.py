"""IDs that are bare numbers. A name can hold several, so each position is judged over all names laid out alike."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

from app.cohorts.pairing.claims import Claim
from app.cohorts.pairing.ids import Key
from app.cohorts.pairing.names import Label, Name, Number
from app.cohorts.pairing.patterns import pattern_for

# A position that finds fewer patients than this can't rule another out.
_CONVINCING = 5
_OUTCLASSED_BY = 3


@dataclass(frozen=True)
class _Position:
    numbers: list[Number]  # one for each file
    is_first: bool  # in its name
    pattern: str
    distinct: int
    found: int  # distinct numbers that are in the table

    def has(self, label: Label) -> bool:
        return all(number.label is label for number in self.numbers)


def claims_by_number(paths: list[list[Name]], known: Collection[Key]) -> list[list[Claim]]:
    layouts: dict[tuple[tuple[int, int], ...], list[int]] = defaultdict(list)
    for index, path in enumerate(paths):
        if not any(name.names_a_subject for name in path):
            layouts[tuple((depth, len(name.numbers)) for depth, name in enumerate(path) if name.numbers)].append(index)
    claims: list[list[Claim]] = [[] for _ in paths]
    for layout, members in layouts.items():
        positions = [
            _position([paths[index][depth] for index in members], depth, ordinal, known)
            for depth, count in layout
            for ordinal in range(count)
        ]
        for position in _contenders(positions):
            for index, number in zip(members, position.numbers, strict=True):
                claims[index].append(Claim((*number.key, "") if number.runs_on else number.key, position.pattern))
    return claims


def _position(names: list[Name], depth: int, ordinal: int, known: Collection[Key]) -> _Position:
    numbers = [name.numbers[ordinal] for name in names]
    keys = {number.key for number in numbers}
    pattern = pattern_for([name.text[: number.start] for name, number in zip(names, numbers, strict=True)], depth)
    is_first = all(earlier.label is Label.ASIDE for earlier in names[0].numbers[:ordinal])
    return _Position(numbers, is_first, pattern, len(keys), sum(key in known for key in keys))


def _contenders(positions: list[_Position]) -> list[_Position]:
    """Picks the positions in a name that could hold the ID. A file for which two of them differ is not paired."""
    # Versions, raters and sites count only where a name has no other number, and a whole cohort fits.
    plain = [position for position in positions if not position.has(Label.ASIDE)]
    positions = plain or [position for position in positions if position.found >= _CONVINCING]
    best = max((position.found for position in positions), default=0)
    if best >= _CONVINCING:
        # After "patient", a number that varies like an ID is a rival even if the table lacks it.
        return [p for p in positions if _OUTCLASSED_BY * (p.distinct if p.has(Label.PERSON) else p.found) >= best]
    rivals = [position for position in positions if position.found or position.has(Label.PERSON)]
    return rivals if any(position.is_first or position.has(Label.PERSON) for position in rivals) else positions
