"""Joining a table of covariates to the masks of a batch."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

from app.cohorts.covariate_columns import covariate_columns
from app.cohorts.covariates import Covariate, check_notation
from app.cohorts.pairing.ids import EXTENSION
from app.cohorts.records import pair_records
from app.cohorts.tables.cells import is_missing
from app.cohorts.tables.columns import FILE_NAMES, ID_NAMES, UNNAMED, Wanted
from app.cohorts.tables.table import read_table
from app.cohorts.visits import Visits
from app.errors import InvalidInput
from app.lesions.files import MaskFile
from app.system.limits import Limits

_REFERENCE = Wanted("patient_ref", None, frozenset({"patientref"}))
_DAYS = Wanted("days_since_stroke", None, frozenset({"dayssincestroke"}))
_EXTENSION = re.compile(EXTENSION.pattern, re.IGNORECASE)
_LONGEST_REFERENCE = 200
# Beyond this share of files that two rules pair differently, the others may agree only by chance.
_MOST_TORN = 0.2


@dataclass(frozen=True)
class Details:
    patient_ref: str | None
    covariates: dict[str, str]
    days_since_stroke: str | None = None
    is_path: bool = False

    @classmethod
    def of_path(cls, path: str) -> "Details":
        """The details of a mask without a table. Its path, without the extension, stands in for a reference."""
        shown = "".join(char if char.isprintable() else "?" for char in _EXTENSION.sub("", path))
        return cls(shown[-_LONGEST_REFERENCE:] or None, {}, is_path=bool(shown))


def details_for(
    masks: Sequence[MaskFile],
    table_file: Path,
    id_column: str | None,
    id_pattern: str | None,
    covariates: Sequence[Covariate],
    limits: Limits,
) -> list[Details | InvalidInput]:
    """Finds each mask's row in a batch's table. The row's ID stands in for a missing reference.

    Without a column of IDs, one of file names or the patient references serve.
    """
    ids = Wanted("id_column", id_column, ID_NAMES, [FILE_NAMES, _REFERENCE.usual, UNNAMED])
    required = [Wanted("covariates", covariate.name) for covariate in covariates if not covariate.optional]
    table = read_table(table_file, [ids, *required], limits)
    wanted = covariate_columns(table, covariates, is_coded=True)
    positions = {name: table.find(replace(column, field="covariates")) for name, column in wanted.items()}
    for name, position in positions.items():
        check_notation(name, table.cells(position), table.has_decimal_commas)
    references_at = [table.find(column) for column in (_REFERENCE, ids) if column.positions(table)]
    days_at = [at for at in _DAYS.positions(table)[:1] if at not in positions.values()]
    values_at = [*positions.values(), *days_at]
    records = pair_records(table, ids, id_pattern, [mask.name for mask in masks], values_at)
    rule, visits = records.rule, records.visits
    torn = sum(len(claims) > 1 for claims in rule.claims)
    if faults := records.faults() + (rule.contradictions() if torn > max(_MOST_TORN * len(masks), 1) else []):
        raise InvalidInput.of_all(faults)
    optional = {covariate.name for covariate in covariates if covariate.optional}

    def details(file: int) -> Details:
        if len(rule.claims[file]) > 1:
            raise InvalidInput.of_all([rule.contradiction(file)])
        if file not in rule.pairs:
            return Details(None, {})
        rows, visit = rule.column.records[rule.pairs[file]], visits.visit_in(masks[file].name)
        at_the_visit = [row for row in rows if visits.is_at(row, visit)]
        references = (visits.cell(_one_row(visits, at_the_visit or rows, [at]), at) for at in references_at)
        if not at_the_visit:
            return Details(next(filter(None, references), None), {})
        row = _one_row(visits, at_the_visit, values_at)
        # An optional score is of its day, so it never comes from another visit than the one that the mask names.
        values = {
            name: (table if visit and name in optional else visits).cell(row, at) for name, at in positions.items()
        }
        days = next((cell for at in days_at if not is_missing(cell := table.cell(row, at))), None)
        return Details(next(filter(None, references), None), values, days)

    found: list[Details | InvalidInput] = []
    for file in range(len(masks)):
        try:
            found.append(details(file))
        except InvalidInput as error:
            found.append(error)
    return found


def _one_row(visits: Visits, rows: list[int], positions: list[int]) -> int:
    """Picks a mask's row, among those that it could belong to: the one that has values of a visit in these columns.

    Raises if two such rows disagree.
    """
    cell, of_a_visit = visits.table.cell, [at for at in positions if not visits.is_of_the_patient(at)]
    first, *others = [row for row in rows if not all(is_missing(cell(row, at)) for at in of_a_visit)] or rows[:1]
    for other, at in product(others, of_a_visit):
        if cell(other, at) != cell(first, at):
            raise InvalidInput.of_all([visits.two_values(first, other, at)])
    return first
