"""A table with several rows for a patient, one for each visit, as REDCap and BIDS write them.

The rule: every value comes from the visit's own row. Only a column that belongs to the patient and not to a visit,
such as the age at enrolment, may come from another of that patient's rows. An optional score never does so.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from itertools import product

from app.cohorts.pairing.ids import Key, id_key, is_number, steps_of
from app.cohorts.tables.cells import is_missing, to_day
from app.cohorts.tables.columns import ASSESSED_ON, EVENT, SESSION, VISIT, Wanted
from app.cohorts.tables.table import Table
from app.errors import InvalidInput, Notice, quoted

VISIT_LABEL = re.compile(r"(?<![^\W_])(?:ses-([^\W_]+)|(?:ses|session|visit|timepoint|tp)[_-]?([0-9]+))(?![^\W_])")
_COUNTING_WORDS = {"ses", "session", "visit", "v", "timepoint", "tp", "t"}
_REDCAP_ARM = re.compile(r"[_ ]arm[_ ][0-9]+[a-z]?$| ?\(arm [0-9]+\b.*\)$", re.IGNORECASE)
_DAY_IN_PATH = re.compile(r"(?<![0-9])(?:19|20)[0-9]{2}([-_.]?)[01][0-9]\1[0-3][0-9](?![0-9])")
_INSTANCE = Wanted("instance", None, frozenset({"repeatinstance", "redcaprepeatinstance"}))


def _visit_key(text: str) -> Key:
    """A visit's name as it is compared, so that ses-02, visit_2_arm_1 and 2 are one visit. A date is one word."""
    if day := to_day(text.removeprefix("ses-")):
        return (day.isoformat(),)
    key = id_key(_REDCAP_ARM.sub("", text))
    return key[1:] if len(key) > 1 and key[0] in _COUNTING_WORDS else key


def _day_in(path: str) -> Key:
    days = (to_day(found[0]) for step in steps_of(path)[::-1] for found in _DAY_IN_PATH.finditer(step))
    return next(((day.isoformat(),) for day in days if day), ())


def names_a_visit(path: str) -> bool:
    return any(map(VISIT_LABEL.search, steps_of(path)))


class Visits:
    """Groups a table's rows by patient and visit.

    Without a column that names the visit, each row is a patient of its own.
    """

    def __init__(self, table: Table, id_at: int, score_at: int | None = None) -> None:
        self.table, self._id_at = table, id_at
        ids = list(filter(None, map(id_key, table.cells(id_at))))
        days_at = ASSESSED_ON.positions(table)[:1] if score_at is None and len(set(ids)) < len(ids) else []
        self._events = EVENT.positions(table) or days_at
        groups: dict[object, list[int]] = defaultdict(list)
        for row, cell in enumerate(table.cells(id_at)):
            groups[(self._events and id_key(cell)) or row].append(row)
        self._rows_of = {row: rows for rows in groups.values() for row in rows}
        self._scored = None if score_at is None else self._filled(range(len(table.rows)), score_at)
        self._of_the_patient: dict[int, bool] = {}
        self._visit_at = next(iter(SESSION.positions(table) or VISIT.positions(table) or days_at), None)
        cells = [""] * len(table.rows) if self._visit_at is None else table.cells(self._visit_at)
        self._visit_keys = [() if is_missing(cell) else _visit_key(cell) for cell in cells]
        self._known_visits = set(self._visit_keys) - {()}
        self._days = [_visit_key(cell) for cell in table.cells(days_at[0])] if days_at else self._visit_keys
        self._instances = next((table.cells(at) for at in _INSTANCE.positions(table)), [""] * len(table.rows))
        self._has_days = any(to_day(key[0]) for key in self._days if key)
        self._are_sessions = bool(SESSION.positions(table))

    def patient_of(self, row: int) -> int:
        """The first row of this row's patient."""
        return self._rows_of[row][0]

    def name_of(self, row: int) -> str:
        """The visit as the table writes it."""
        return "" if self._visit_at is None else self.table.cell(row, self._visit_at)

    def rows_of_patient(self, row: int) -> list[int]:
        return self._rows_of[row]

    def are_one_visit(self, first: int, second: int) -> bool:
        """REDCap gives each form of a visit a row of its own, and counts the repeats of a form."""
        instances = {self._instances[first], self._instances[second]} - {""}
        return self._visit_keys[first] == self._visit_keys[second] and len(instances) <= 1

    def rows_with_values(self, rows: Iterable[int], positions: Collection[int]) -> list[int]:
        return [row for row in rows if any(self._filled([row], position) for position in positions)]

    def source_at_the_visit(self, row: int, position: int) -> int:
        """The row of this very visit that holds a value, or else the row itself. Raises if two differ."""
        of_the_visit = [other for other in self._rows_of[row] if self.are_one_visit(row, other)]
        filled = self._filled([row], position) or self._filled(of_the_visit, position) or [row]
        self.require_agreement(filled, [position])
        return filled[0]

    def require_agreement(self, rows: Sequence[int], positions: Iterable[int]) -> None:
        for other, position in product(rows[1:], positions):
            if self.table.cell(other, position) != self.table.cell(rows[0], position):
                raise InvalidInput.of_all([self.two_values(rows[0], other, position)])

    def is_of_the_patient(self, position: int) -> bool:
        """Whether a column is empty at every scored visit or, in a table without scores, at all visits but one."""
        if not self._events:
            return False
        if position not in self._of_the_patient:
            if self._scored is None:
                filled = self._filled(range(len(self.table.rows)), position)
                answer = len({tuple(self.table.cell(row, at) for at in self._events) for row in filled}) <= 1
            else:
                answer = not self._filled(self._scored, position)
            self._of_the_patient[position] = answer
        return self._of_the_patient[position]

    def source(self, row: int, position: int) -> int:
        """The row that holds this visit's value. Raises if the patient's other rows offer two."""
        first, *others = self._sources(row, position)
        if others:
            raise InvalidInput.of_all([self.two_values(first, others[0], position)])
        return first

    def cell(self, row: int, position: int) -> str:
        return self.table.cell(self.source(row, position), position)

    def cells(self, position: int) -> list[str]:
        """A column's value for every row. Where the patient's other rows offer two values, the row has neither."""
        if not self.is_of_the_patient(position):
            return self.table.cells(position)
        sources = (self._sources(row, position) for row in range(len(self.table.rows)))
        return ["" if others else self.table.cell(first, position) for first, *others in sources]

    def visit_in(self, path: str) -> Key:
        """The visit that a file's path names, or nothing if it names none that the table could be compared with."""
        if not self._known_visits:
            return ()
        steps, day = steps_of(path)[::-1], _day_in(path) if self._has_days else ()
        label = next(filter(None, map(VISIT_LABEL.search, steps)), None)
        if day and not (label and _visit_key(label[1] or label[2]) in self._known_visits):
            return day
        if label:
            key = _visit_key(label[1] or label[2])
            is_counted_alike = is_number(key) and any(map(is_number, self._known_visits))
            return key if self._are_sessions or is_counted_alike or key in self._known_visits else ()
        for words in map(id_key, steps):
            runs = {words[start:stop] for stop in range(len(words) + 1) for start in range(max(stop - 6, 0), stop)}
            if named := [run for run in runs & self._known_visits if not is_number(run)]:
                return max(named, key=lambda run: (len(run), run))
        return ()

    def is_at(self, row: int, visit: Key) -> bool:
        """Whether a row fits a file's visit. Where either names no visit, it does."""
        return not visit or self._visit_keys[row] in (visit, ()) or self._days[row] == visit

    def twice(self, first: int, second: int, what: str, position: int | None = None) -> Notice:
        """A fault about two rows, which are named by their cell at `position`, or else by their ID."""
        patient = self.cell(first, self._id_at if position is None else position)
        places = f"row {self.table.rows[first][0]} and row {self.table.rows[second][0]}"
        remedy = "Keep one row for each patient, or add a column with the file of each row's mask"
        return Notice("duplicate_id", f"{what}: {quoted(patient)}, in {places}. {remedy}.")

    def two_values(self, first: int, second: int, position: int) -> Notice:
        return self.twice(first, second, f"One patient has two values in {quoted(self.table.header[position])}")

    def _sources(self, row: int, position: int) -> list[int]:
        """A row for each different value that this visit could take."""
        if not self.is_of_the_patient(position) or self._filled([row], position):
            return [row]
        by_value = {self.table.cell(other, position): other for other in self._filled(self._rows_of[row], position)}
        return list(by_value.values()) or [row]

    def _filled(self, rows: Iterable[int], position: int) -> list[int]:
        return [row for row in rows if not is_missing(self.table.cell(row, position))]
