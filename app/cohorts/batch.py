"""Joining a table of covariates to the masks of a batch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from app.cohorts.covariate_columns import covariate_columns
from app.cohorts.covariates import Covariate, check_notation
from app.cohorts.records import pair_records
from app.cohorts.tables.columns import FILE_NAMES, ID_NAMES, Wanted
from app.cohorts.tables.table import read_table
from app.errors import InvalidInput
from app.lesions.files import MaskFile
from app.limits import Limits

_REFERENCE = Wanted("patient_ref", None, frozenset({"patientref"}))
# Beyond this share of files that two rules pair differently, the others may agree only by chance.
_MOST_TORN = 0.2


@dataclass(frozen=True)
class Details:
    patient_ref: str | None
    covariates: dict[str, str]


def details_for(
    masks: Sequence[MaskFile],
    table_file: Path,
    id_column: str | None,
    id_pattern: str | None,
    covariates: Sequence[Covariate],
    limits: Limits,
) -> list[Details | InvalidInput]:
    """Each mask's row, whose ID stands in for a missing reference.

    Without a column of IDs, one of file names or the patient references serve.
    """
    ids = Wanted("id_column", id_column, ID_NAMES, [FILE_NAMES, _REFERENCE.usual])
    required = [Wanted("covariates", covariate.name) for covariate in covariates if not covariate.optional]
    table = read_table(table_file, [ids, *required], limits)
    wanted = covariate_columns(table, covariates, is_coded=True)
    positions = {name: table.find(replace(column, field="covariates")) for name, column in wanted.items()}
    for name, position in positions.items():
        check_notation(name, table.cells(position), table.has_decimal_commas)
    reference = table.find(_REFERENCE) if _REFERENCE.positions(table) else None
    records = pair_records(table, ids, id_pattern, [mask.name for mask in masks], positions.values())
    rule = records.rule
    torn = sum(len(claims) > 1 for claims in rule.claims)
    if faults := records.faults() + (rule.contradictions() if torn > max(_MOST_TORN * len(masks), 1) else []):
        raise InvalidInput.of_all(faults)

    def details(file: int) -> Details:
        if len(rule.claims[file]) > 1:
            raise InvalidInput.of_all([rule.contradiction(file)])
        if file not in rule.pairs:
            return Details(None, {})
        [record] = rule.column.records[rule.pairs[file]]

        def value(position: int) -> str:
            return table.cell(records.row_with(record, position), position)

        patient_ref = ("" if reference is None else value(reference)) or value(table.find(ids)) or None
        return Details(patient_ref, {name: value(position) for name, position in positions.items()})

    found: list[Details | InvalidInput] = []
    for file in range(len(masks)):
        try:
            found.append(details(file))
        except InvalidInput as error:
            found.append(error)
    return found
