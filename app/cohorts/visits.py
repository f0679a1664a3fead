"""A table with several rows for a patient, one for each visit, as REDCap and BIDS write them.

The rule: every value comes from the visit's own row. Only a column that belongs to the patient and not to a visit,
such as the age at enrolment, may come from another of that patient's rows. An optional score never does so.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from itertools import product

from app.cohorts.pairing.ids import Key, id_key
from app.cohorts.tables.cells import is_missing
from app.cohorts.tables.columns import ASSESSED_ON, EVENT, Wanted
from app.cohorts.tables.table import Table
from app.cohorts.visit_names import VisitNames
from app.errors import InvalidInput, Notice, quoted

_INSTANCE = Wanted("instance", None, frozenset({"repeatinstance", "redcaprepeatinstance"}))


def _has_repeated_ids(table: Table, id_at: int) -> bool:
    ids = list(filter(None, map(id_key, table.cells(id_at))))
    return len(set(ids)) < len(ids)


def _rows_of_each_patient(table: Table, id_at: int, has_visits: bool) -> dict[int, list[int]]:
    """For each row, all the rows of its patient."""
    groups: dict[Key | int, list[int]] = defaultdict(list)
    for row, cell in enumerate(table.cells(id_at)):
        patient = id_key(cell) if has_visits else ()
        groups[patient or row].append(row)
    return {row: rows for rows in groups.values() for row in rows}


class Visits:
    """Groups a table's rows by patient and visit.

    Without a column that names the visit, each row is a patient of its own.
    """

    def __init__(self, table: Table, id_at: int, score_at: int | None = None) -> None:
        self.table, self._id_at = table, id_at
        days_name_visits = score_at is None and _has_repeated_ids(table, id_at)
        days_at = ASSESSED_ON.positions(table)[:1] if days_name_visits else []
        self.names = VisitNames.of(table, days_at)
        self._events = EVENT.positions(table) or days_at
        self._rows_of = _rows_of_each_patient(table, id_at, has_visits=bool(self._events))
        self._scored = None if score_at is None else self._filled(range(len(table.rows)), score_at)
        self._of_the_patient: dict[int, bool] = {}
        instances_at = _INSTANCE.positions(table)
        self._instances = table.cells(instances_at[0]) if instances_at else [""] * len(table.rows)

    def patient_of(self, row: int) -> int:
        """The first row of this row's patient."""
        return self._rows_of[row][0]

    def rows_of_patient(self, row: int) -> list[int]:
        return self._rows_of[row]

    def are_one_visit(self, first: int, second: int) -> bool:
        """REDCap gives each form of a visit a row of its own, and counts the repeats of a form."""
        instances = {self._instances[first], self._instances[second]} - {""}
        return self.names.keys[first] == self.names.keys[second] and len(instances) <= 1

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
