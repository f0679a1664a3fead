"""Which visit each row of a table is of, and which of those a file's path names."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from app.cohorts.pairing.ids import Key, id_key, is_number, steps_of
from app.cohorts.tables.cells import is_missing, to_day
from app.cohorts.tables.columns import SESSION, VISIT
from app.cohorts.tables.table import Table

VISIT_LABEL = re.compile(r"(?<![^\W_])(?:ses-([^\W_]+)|(?:ses|session|visit|timepoint|tp)[_-]?([0-9]+))(?![^\W_])")
_COUNTING_WORDS = {"ses", "session", "visit", "v", "timepoint", "tp", "t"}
_REDCAP_ARM = re.compile(r"[_ ]arm[_ ][0-9]+[a-z]?$| ?\(arm [0-9]+\b.*\)$", re.IGNORECASE)
_DAY_IN_PATH = re.compile(r"(?<![0-9])(?:19|20)[0-9]{2}([-_.]?)[01][0-9]\1[0-3][0-9](?![0-9])")
_MOST_WORDS = 6  # of a visit's name


def _visit_key(text: str) -> Key:
    """A visit's name as it is compared, so that ses-02, visit_2_arm_1 and 2 are one visit. A date is one word."""
    if day := to_day(text.removeprefix("ses-")):
        return (day.isoformat(),)
    key = id_key(_REDCAP_ARM.sub("", text))
    return key[1:] if len(key) > 1 and key[0] in _COUNTING_WORDS else key


def _day_in(path: str) -> Key:
    for step in reversed(steps_of(path)):
        for found in _DAY_IN_PATH.finditer(step):
            if day := to_day(found[0]):
                return (day.isoformat(),)
    return ()


def _label_in(path: str) -> Key:
    """The visit that a path labels, as ses-2 does. The file's name counts before its folders."""
    for step in reversed(steps_of(path)):
        if label := VISIT_LABEL.search(step):
            return _visit_key(label[1] or label[2])
    return ()


def names_a_visit(path: str) -> bool:
    return any(map(VISIT_LABEL.search, steps_of(path)))


@dataclass(frozen=True)
class VisitNames:
    """Each row's visit. The key of a row that names none is empty."""

    texts: list[str]  # as the table writes them
    keys: list[Key]
    days: list[Key]  # from the column of days, or else the same as `keys`
    are_sessions: bool  # as in BIDS, where a file's label is always one of the table's kind

    @classmethod
    def of(cls, table: Table, days_at: list[int]) -> Self:
        sessions_at = SESSION.positions(table)
        names_at = sessions_at or VISIT.positions(table) or days_at
        texts = table.cells(names_at[0]) if names_at else [""] * len(table.rows)
        keys = [() if is_missing(text) else _visit_key(text) for text in texts]
        days = [_visit_key(cell) for cell in table.cells(days_at[0])] if days_at else keys
        return cls(texts, keys, days, are_sessions=bool(sessions_at))

    def visit_in(self, path: str) -> Key:
        """The visit that a file's path names, or nothing if it names none that the table could be compared with."""
        if not self._known:
            return ()
        label = _label_in(path)
        if label in self._known:
            return label
        if self._has_days and (day := _day_in(path)):
            return day
        if label:
            is_counted_alike = is_number(label) and any(map(is_number, self._known))
            return label if self.are_sessions or is_counted_alike else ()
        return self._known_words_in(path)

    def is_at(self, row: int, visit: Key) -> bool:
        """Whether a row fits a file's visit. Where either names no visit, it does."""
        return not visit or self.keys[row] in (visit, ()) or self.days[row] == visit

    @cached_property
    def _known(self) -> set[Key]:
        return set(self.keys) - {()}

    @cached_property
    def _has_days(self) -> bool:
        return any(to_day(key[0]) for key in self.days if key)

    def _known_words_in(self, path: str) -> Key:
        """The longest of the table's visits that stands in a path, such as "six months". A bare number is none."""
        for step in reversed(steps_of(path)):
            words = id_key(step)
            starts, lengths = range(len(words)), range(1, _MOST_WORDS + 1)
            runs = {words[start : start + length] for start in starts for length in lengths}
            if named := [run for run in runs & self._known if not is_number(run)]:
                return max(named, key=lambda run: (len(run), run))
        return ()
