"""A rule: a column of the table, and where in the files' paths its IDs stand."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from app.cohorts.pairing.by_name import claims_by_name
from app.cohorts.pairing.by_number import claims_by_number
from app.cohorts.pairing.by_path import claims_by_path, is_path
from app.cohorts.pairing.claims import BY_NAME, IN_FOLDER, IN_NAME, IN_PATH, Claim, settled
from app.cohorts.pairing.ids import Key, id_key, is_number
from app.cohorts.pairing.names import Name
from app.cohorts.pairing.patterns import claims_by_pattern
from app.cohorts.tables.cells import is_missing
from app.errors import Notice, quoted

_PLACES = {IN_PATH: "as the file's path", IN_NAME: "in the file's name", IN_FOLDER: "in the name of the file's folder"}
_EXAMPLES = 3


@dataclass(frozen=True)
class Column:
    name: str
    cells: list[str]  # one for each row
    position: int = 0  # in the table
    patients: Sequence[int] = ()  # for each row, a number for its patient, where one can have several rows

    @cached_property
    def records(self) -> dict[Key, list[int]]:
        """The rows that hold each ID."""
        found = defaultdict(list)
        for record, cell in enumerate(self.cells):
            if not is_missing(cell) and (key := id_key(cell)):
                found[key].append(record)
        return dict(found)

    def text_of(self, key: Key) -> str:
        return self.cells[self.records[key][0]]


@dataclass(frozen=True)
class Rule:
    column: Column
    files: Sequence[str]
    claims: list[list[Claim]]  # for each file: one if it is paired, several if they contradict each other

    @classmethod
    def found(cls, column: Column, files: Sequence[str], paths: list[list[Name]]) -> Self:
        """Finds a column's IDs in the files' paths.

        A path counts before a whole name, and that before a bare number.
        """
        known = column.records
        as_paths = {key: column.text_of(key) for key in known if is_path(column.text_of(key))}
        claims = claims_by_name(paths, known)
        if as_paths:
            claims = [ours or others for ours, others in zip(claims_by_path(files, as_paths), claims, strict=True)]
        if not all(claims) and any(map(is_number, known)):
            claims = [ours or others for ours, others in zip(claims, claims_by_number(paths, known), strict=True)]
        return cls(column, files, [settled(each, known) for each in claims])

    @classmethod
    def given(cls, column: Column, files: Sequence[str], pattern: str) -> Self:
        known = column.records
        return cls(column, files, [settled(each, known) for each in claims_by_pattern(files, known, pattern)])

    @cached_property
    def pairs(self) -> dict[int, Key]:
        return {file: claims[0].key for file, claims in enumerate(self.claims) if len(claims) == 1}

    @cached_property
    def reach(self) -> int:
        """How many IDs it finds in the files."""
        return len({claim.key for claims in self.claims for claim in claims} & self.column.records.keys())

    @property
    def is_by_name(self) -> bool:
        """Whether most files are paired by whole names. Bare numbers fit a wrong column as easily as the right one."""
        found = [claims[0] for claims in self.claims if claims]
        return 2 * sum(claim.place in BY_NAME and not is_number(claim.key) for claim in found) > len(found)

    def describe(self) -> str:
        places = Counter(claim.place for claims in self.claims for claim in claims[:2])
        where = ", or ".join(_describe_place(place) for place, _ in places.most_common(_EXAMPLES))
        return f"the IDs in {quoted(self.column.name)} stand {where or 'in no file name'}"

    def summary(self) -> dict[str, Any]:
        """The rule in words, with examples from the first file to the last."""
        paired = list(self.pairs.items())
        chosen = dict.fromkeys(
            paired[(len(paired) - 1) * step // (_EXAMPLES - 1)] for step in range(_EXAMPLES) if paired
        )
        return {
            "rule": "T" + self.describe()[1:] + ".",
            "examples": [{"file": self.files[file], "id": self.column.text_of(key)} for file, key in chosen],
        }

    def contradiction(self, file: int, count: int = 1) -> Notice:
        """The fault of a file that fits two rows. `count` is how many files do so in the same way."""
        known, claims = self.column.records, self.claims[file][:2]
        readings = [
            f"{quoted(self.column.text_of(claim.key)) if claim.key in known else 'an ID that the table lacks'} "
            f"if the ID stands {_describe_place(claim.place)}"
            for claim in claims
        ]
        others = f" So it is with {count} files." if count > 1 else ""
        detail = (
            f"Two rules fit and pair differently: {quoted(self.files[file])} belongs to {', but to '.join(readings)}."
            f"{others} Say where the ID stands in `id_pattern`, such as '{{id}}_*' or '{{id}}/*', or rename the files."
        )
        return Notice("ambiguous_match", detail)

    def contradictions(self) -> list[Notice]:
        torn = defaultdict(list)
        for file, claims in enumerate(self.claims):
            if len(claims) > 1:
                torn[claims[0].place, claims[1].place].append(file)
        return [self.contradiction(files[0], len(files)) for files in torn.values()]


def _describe_place(place: str) -> str:
    return _PLACES.get(place) or f"at {{id}} in {quoted(place)}"
