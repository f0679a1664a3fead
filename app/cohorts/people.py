"""Which rows of a cohort are one person. A person must count once, or validation rewards knowing them again.

Each row has marks, such as its BIDS label or its mask's fingerprint. Rows that share any mark are one person.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from app.cohorts.pairing.ids import folded, id_key
from app.cohorts.pairing.names import STEP_LETTERS
from app.cohorts.visit_names import VISIT_LABEL
from app.errors import Notice, quoted

SAME_MASK = "identical masks"
_SUBJECT = re.compile(rf"(?<![^\W_])[{STEP_LETTERS}]*sub-([^_./\\]+)")
# A mark that more rows share is taken for a site's, or a placeholder. Few patients are scanned so often.
_MOST_VISITS = 10


class Mark(NamedTuple):
    kind: str  # as the warning names it
    value: Hashable
    is_certain: bool = False


def marks_in_names(patient_id: str, path: str) -> list[Mark]:
    """The ID without its session, and the BIDS labels in it or else in the mask's path."""
    marks = [Mark("their IDs", id_key(VISIT_LABEL.sub("", folded(patient_id))) or id_key(patient_id))]
    if labels := _SUBJECT.findall(VISIT_LABEL.sub("", folded(patient_id))) or _SUBJECT.findall(folded(path)):
        marks.append(Mark("their sub- labels", frozenset(map(id_key, labels))))
    return marks


@dataclass(frozen=True)
class People:
    of_row: list[int]  # the first row of each row's person
    kinds: list[str]  # of the marks that joined rows
    most_with_one_mask: int

    @classmethod
    def of(cls, marks: Sequence[Sequence[Mark]]) -> Self:
        rows_with = defaultdict(list)
        for row, own in enumerate(marks):
            for mark in own:
                rows_with[mark].append(row)
        leader, kinds = list(range(len(marks))), {}

        def first_row(row: int) -> int:
            while leader[row] != row:
                row = leader[row]
            return row

        for mark, rows in rows_with.items():
            if len(rows) > 1 and (mark.is_certain or len(rows) <= _MOST_VISITS):
                kinds[mark.kind] = True
                firsts = set(map(first_row, rows))
                for row in firsts:
                    leader[row] = min(firsts)
        most = max((len(rows) for mark, rows in rows_with.items() if mark.kind == SAME_MASK), default=0)
        return cls([first_row(row) for row in range(len(marks))], list(kinds), most)

    def __len__(self) -> int:
        return len(set(self.of_row))

    def warnings(self, ids: Sequence[str]) -> list[Notice]:
        findings = []
        if repeated := [person for person, count in Counter(self.of_row).items() if count > 1]:
            example = [quoted(each) for each, person in zip(ids, self.of_row, strict=True) if person == repeated[0]]
            findings.append(
                f"The {len(ids)} rows are {len(self)} people: {len(repeated)} stand twice or more, going by "
                f"{' and '.join(self.kinds)}. One is {' and '.join(example[:3])}. Each person counts once, and their "
                "rows stay together in validation. If they are different people, give `person_column`, and each "
                "their own mask."
            )
        if self.most_with_one_mask > max(Counter(self.of_row).values(), default=0):
            findings.append(f"{self.most_with_one_mask} rows have the very same mask. Check how the masks were saved.")
        return [Notice("repeated_people", " ".join(findings))] if findings else []
