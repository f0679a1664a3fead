"""The names that columns go by."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from app.cohorts.tables.cells import name_key
from app.schemas.inputs import bedside_score_in, without_unit

_PEOPLE = ("participant", "subject", "subj", "sub", "patient", "case")
ID_NAMES = frozenset({"id", "pid", "studyid", "recordid", *_PEOPLE, *(f"{word}id" for word in _PEOPLE)})
FILE_NAMES = frozenset(
    {"lesion", "mask"}
    | {f"{of}{kind}" for of in ("", "lesion", "mask") for kind in ("file", "filename", "path", "filepath")}
)
PERSON_NAMES = ID_NAMES | {"person", "personid", "mrn", "patientref", "patientnumber", "patientno", "patid", "ptid"}
# R and pandas write their row labels under no name. `Table` calls that column "column 1", and pandas "Unnamed: 0".
UNNAMED = frozenset({"column1", "unnamed0"})
_VAGUE_SCORE_NAMES = frozenset({"score", "wab", "wabscore"})
SCORE_NAMES = _VAGUE_SCORE_NAMES | {
    f"{test}{measure}{suffix}"
    for test in ("", "wab", "wabr")
    for measure in ("aq", "aphasiaquotient")
    for suffix in ("", "score", "total")
}
MENTIONS_AQ = re.compile(r"(?<![a-z])(wabr?)?aq(?![a-z])|aphasia.?quotient", re.IGNORECASE)


def without_bracket(name: str) -> str:
    return re.sub(r"[(\[][^(\[]*[)\]]$", "", name)


class Headed(Protocol):
    @property
    def names(self) -> Sequence[Sequence[str]]:
        """The names that each column goes by: its full one, and then any shorter ones."""


@dataclass(frozen=True)
class Wanted:
    """A column: the one that the user named in `field`, or else the one with a usual name, or else a second-best."""

    field: str
    named: str | None
    usual: frozenset[str] = frozenset()
    otherwise: Sequence[frozenset[str]] = ()
    takes_other_spellings: bool = False  # of a bedside score
    minds_brackets: bool = False  # other than those with a unit or a range

    def positions(self, table: Headed) -> list[int]:
        columns = list(enumerate(table.names))
        if self.named:
            exact = [i for i, names in columns if names[0] == self.named.strip()]
            alike = [i for i, names in columns if name_key(self.named) in map(name_key, filter(None, names))]
            score = bedside_score_in(self.named) if self.takes_other_spellings else None
            return exact or alike or [i for i, names in columns if score and score in map(bedside_score_in, names)]
        plain = without_unit if self.minds_brackets else without_bracket
        keys = [{name_key(plain(name)) for name in names} for _, names in columns]
        by_preference = ([i for i, own in enumerate(keys) if own & usual] for usual in (self.usual, *self.otherwise))
        found = next(filter(None, by_preference), [])
        # Beside a column with AQ in its name, a plain "score" may be anything.
        if found and all(keys[i] & self.usual <= _VAGUE_SCORE_NAMES for i in found) and self.usual == SCORE_NAMES:
            return sorted({*found, *(i for i, names in columns if MENTIONS_AQ.search(names[0]))})
        return found


SESSION = Wanted("session", None, frozenset({"session", "sessionid", "ses"}))
VISIT = Wanted(
    "visit",
    None,
    frozenset({"redcapeventname", "timepoint"})
    | {f"{word}{end}" for word in ("event", "visit") for end in ("", "name", "id", "number", "no")},
)
EVENT = Wanted(
    "event",
    None,
    SESSION.usual
    | VISIT.usual
    | {f"{origin}repeat{part}" for origin in ("", "redcap") for part in ("instrument", "instance")},
)
ASSESSED_ON = Wanted("assessed_on", None, frozenset({"assessedon"}), minds_brackets=True)
