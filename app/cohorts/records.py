"""A table's patients, and the files that belong to each. A patient has one row, or one for each event."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from app.cohorts.pairing.choice import choose_rule
from app.cohorts.pairing.ids import id_key
from app.cohorts.pairing.rule import Column, Rule
from app.cohorts.tables.cells import is_date, is_missing
from app.cohorts.tables.columns import EVENT, Wanted
from app.cohorts.tables.table import Table
from app.errors import InvalidInput, Notice, quoted


@dataclass(frozen=True)
class Records:
    table: Table
    rows: list[list[int]]  # of each record
    rule: Rule

    def files(self) -> dict[int, list[int]]:
        """By record. Of two with one ID, the first has them."""
        found = defaultdict(list)
        for file, key in self.rule.pairs.items():
            found[self.rule.column.records[key][0]].append(file)
        return dict(found)

    def faults(self) -> list[Notice]:
        """What is wrong with the IDs. Rows that no file belongs to, such as totals, may repeat."""
        column, paired = self.rule.column, set(self.rule.pairs.values())
        faults = [
            self.twice(self.rows[first][0], self.rows[second][0], column.cells[first])
            for key, (first, *later) in column.records.items()
            if key in paired
            for second in later
        ]
        dates = [column.text_of(key) for key in column.records if key not in paired and is_date(column.text_of(key))]
        if dates and not all(self.rule.claims):
            detail = (
                f"In {quoted(column.name)}, {len(dates)} of the IDs are dates, such as {quoted(dates[0])}. A "
                "spreadsheet makes those of IDs like 1-2. Format the column as text, and enter them again."
            )
            faults.append(Notice("invalid_id", detail))
        return faults

    def twice(self, first: int, second: int, patient: str, what: str = "One ID stands twice") -> Notice:
        places = f"row {self.table.rows[first][0]} and row {self.table.rows[second][0]}"
        return Notice("duplicate_id", f"{what}: {quoted(patient)}, in {places}. Keep one row for each patient.")

    def row_with(self, record: int, position: int, preferred: Sequence[int] = ()) -> int:
        """Where a record has its value in this column. Its rows must not differ, unless a preferred one has it."""

        def filled(rows: Sequence[int]) -> list[int]:
            return [row for row in rows if not is_missing(self.table.cell(row, position))]

        first, *later = filled(preferred) or filled(self.rows[record]) or self.rows[record][:1]
        for row in later:
            if self.table.cell(row, position) != self.table.cell(first, position):
                what = f"One patient has two values in {quoted(self.table.header[position])}"
                raise InvalidInput.of_all([self.twice(first, row, self.rule.column.cells[record], what)])
        return first


def pair_records(
    table: Table, ids: Wanted, pattern: str | None, files: Sequence[str], not_ids: Collection[int]
) -> Records:
    """`not_ids` are the columns that are known to hold something else."""
    position = table.find(ids)
    rows = [[row] for row in range(len(table.rows))]
    if events := EVENT.positions(table):
        by_id = defaultdict(list)
        for row, cell in enumerate(table.cells(position)):
            by_id[id_key(cell) or row].append(row)
        rows = list(by_id.values())

    def column(at: int) -> Column:
        cells = table.cells(at)
        return Column(table.header[at], [next(filter(None, map(cells.__getitem__, own)), "") for own in rows])

    others = [column(at) for at in range(len(table.header)) if at not in {position, *events, *not_ids}]
    return Records(table, rows, choose_rule(files, column(position), others, bool(ids.named), pattern))
