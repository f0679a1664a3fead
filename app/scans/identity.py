"""Whether files are all of one person. No error here names anybody."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import combinations
from typing import Self

from app.errors import InvalidInput

_MOST_COMPARED = 100


@dataclass(frozen=True)
class Person:
    """Whose a file says it is. Any part may be empty."""

    patient_id: str
    name: str = ""
    birth_date: str = ""

    @classmethod
    def of(cls, patient_id: object, name: object, birth_date: object) -> Self:
        """Evens out the ways in which devices write the same name or date."""
        shown_id = "".join(filter(str.isprintable, str(patient_id or ""))).strip()[:200]
        words = re.findall(r"\w+", str(name or "").strip("=").partition("=")[0].casefold())
        digits = re.sub(r"\D", "", str(birth_date or ""))
        return cls(shown_id, " ".join(words), digits if digits.strip("0") else "")

    def differs_from(self, other: "Person") -> bool:
        """The IDs decide. Where one is missing, a name or a birth date that both give must agree."""
        if self.patient_id and other.patient_id:
            return self.patient_id != other.patient_id
        ours, theirs = set(self.name.split()), set(other.name.split())
        is_named_alike = ours <= theirs or theirs <= ours  # a device may drop a given name
        return not is_named_alike or len({self.birth_date, other.birth_date} - {""}) > 1


def are_several(people: Iterable[Person]) -> bool:
    distinct = set(people)
    return len(distinct) > _MOST_COMPARED or any(one.differs_from(other) for one, other in combinations(distinct, 2))


def require_one_in_upload(people: Collection[Person]) -> None:
    if are_several(people):
        raise InvalidInput(
            "several_patients",
            "The upload holds files of more than one patient, so the result could be another person's. Export this "
            "patient alone, and send that.",
        )


def require_one_in_study(people: Collection[Person]) -> None:
    if are_several(people):
        raise InvalidInput(
            "several_patients",
            "The PACS has more than one patient under this study, or has moved it to another patient, so the result "
            "could be another person's. Have the study put right in the PACS, and then start from the search again.",
        )


def patient_id_among(people: Iterable[Person]) -> str | None:
    return next((person.patient_id for person in people if person.patient_id), None)
