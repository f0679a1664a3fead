"""A table's rows, and the files that belong to each."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from app.cohorts.pairing.choice import choose_rule, counts_rows
from app.cohorts.pairing.ids import Key
from app.cohorts.pairing.rule import Column, Rule
from app.cohorts.tables.cells import is_date, name_key
from app.cohorts.tables.columns import EVENT, UNNAMED, Wanted
from app.cohorts.tables.table import Table
from app.cohorts.visits import Visits
from app.errors import InvalidInput, Notice, quoted


@dataclass(frozen=True)
class Records:
    visits: Visits
    rule: Rule

    def files(self) -> dict[Key, list[int]]:
        """The paired files, by their ID in the rule's column."""
        found = defaultdict(list)
        for file, key in self.rule.pairs.items():
            found[key].append(file)
        return dict(found)

    def faults(self, left_out: Collection[int] = ()) -> list[Notice]:
        """What is wrong with the IDs. Rows that are left out may repeat, and so may those without a file, as totals."""
        column, paired, faults = self.rule.column, self.files(), []
        for key in paired:
            by_patient = {self.visits.patient_of(row): row for row in column.records[key] if row not in left_out}
            rows = list(by_patient.values())
            faults += [self.visits.twice(rows[0], row, "One ID stands twice", column.position) for row in rows[1:]]
        dates = [column.text_of(key) for key in column.records if key not in paired and is_date(column.text_of(key))]
        if dates and not all(self.rule.claims):
            detail = (
                f"In {quoted(column.name)}, {len(dates)} of the IDs are dates, such as {quoted(dates[0])}. A "
                "spreadsheet makes those of IDs like 1-2. Format the column as text, and enter them again."
            )
            faults.append(Notice("invalid_id", detail))
        return faults


def pair_records(
    table: Table,
    ids: Wanted,
    pattern: str | None,
    files: Sequence[str],
    not_ids: Collection[int],
    score_at: int | None = None,
) -> Records:
    """Pairs a table's rows with the files. `not_ids` are the columns that are known to hold something else."""
    position = table.find(ids)
    visits = Visits(table, position, score_at)
    patients = [visits.patient_of(row) for row in range(len(table.rows))]

    def column(at: int) -> Column:
        return Column(table.header[at], visits.cells(at), at, patients)

    passed_over = {position, *EVENT.positions(table), *not_ids}
    others = [column(at) for at in range(len(table.header)) if at not in passed_over]
    usual = column(position)
    if is_a_counter := not ids.named and name_key(usual.name) in UNNAMED and counts_rows(usual):
        usual = replace(usual, cells=[""] * len(table.rows))  # so that any column which fits the files wins
    rule = choose_rule(files, usual, others, bool(ids.named), pattern)
    if is_a_counter and rule.column is usual:
        raise InvalidInput(
            "missing_column",
            "No column has a usual name for `id_column`, and the first seems only to count the rows. Name the right "
            f"one there. {table.listed_columns}",
        )
    return Records(visits, rule)
