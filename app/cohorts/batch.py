"""Joining a table of covariates to the masks of a batch."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from app.cohorts.covariate_columns import covariate_columns, unused_columns
from app.cohorts.covariates import Covariate, check_notation
from app.cohorts.listing import listed
from app.cohorts.pairing.ids import EXTENSION
from app.cohorts.records import Records, pair_records
from app.cohorts.scales import rows_on_another_scale
from app.cohorts.tables.cells import is_missing
from app.cohorts.tables.columns import ASSESSED_ON, FILE_NAMES, ID_NAMES, UNNAMED, Wanted
from app.cohorts.tables.table import Table, read_table
from app.cohorts.visit_names import names_a_visit
from app.cohorts.visits import Visits
from app.errors import InvalidInput, Notice
from app.lesions.files import MaskFile
from app.system.limits import Limits

_REFERENCE = Wanted("patient_ref", None, frozenset({"patientref"}))
_OTHER_NAMES_FOR_DAYS = frozenset(
    f"days{after}{event}"
    for after in ("since", "post", "after", "from")
    for event in ("stroke", "onset", "strokeonset")
)
_DAYS = Wanted("days_since_stroke", None, frozenset({"dayssincestroke"}), [_OTHER_NAMES_FOR_DAYS], minds_brackets=True)
_LIKE_DAYS = re.compile(
    r"(since|post|after|from).?(stroke|onset)|days?.*stroke|(?<![a-z])[dm]po(?![a-z])", re.IGNORECASE
)
_EXTENSION = re.compile(EXTENSION.pattern, re.IGNORECASE)
_LONGEST_REFERENCE = 200
# Beyond this share of files that two rules pair differently, the others may agree only by chance.
_MOST_TORN = 0.2


@dataclass(frozen=True)
class Details:
    patient_ref: str | None
    covariates: dict[str, str]
    days_since_stroke: str | None = None
    assessed_on: str | None = None
    is_path: bool = False

    @classmethod
    def of_path(cls, path: str) -> "Details":
        """The details of a mask without a table. Its path, without the extension, stands in for a reference."""
        shown = "".join(char if char.isprintable() else "?" for char in _EXTENSION.sub("", path))
        return cls(shown[-_LONGEST_REFERENCE:] or None, {}, is_path=bool(shown))


@dataclass(frozen=True)
class _Columns:
    """The positions of what a batch reads from its table."""

    references: list[int]
    required: dict[str, int]
    optional: dict[str, int]
    days: int | None
    assessed_on: int | None

    @property
    def of_one_day(self) -> list[int]:
        """These never come from another visit."""
        return [*self.optional.values(), *(at for at in (self.days, self.assessed_on) if at is not None)]

    @property
    def values(self) -> list[int]:
        return [*self.required.values(), *self.of_one_day]


def details_for(
    masks: Sequence[MaskFile],
    table_file: Path,
    id_column: str | None,
    id_pattern: str | None,
    covariates: Sequence[Covariate],
    limits: Limits,
) -> tuple[list[Details | InvalidInput], list[Notice]]:
    """Finds each mask's row in a batch's table, and gives the warnings about the table as a whole.

    The row's ID stands in for a missing reference. Without a column of IDs, one of file names or the references serve.
    """
    ids = Wanted("id_column", id_column, ID_NAMES, [FILE_NAMES, _REFERENCE.usual, UNNAMED])
    required = [Wanted("covariates", covariate.name) for covariate in covariates if not covariate.optional]
    table = read_table(table_file, [ids, *required], limits)
    columns = _find_columns(table, ids, covariates)
    records = pair_records(table, ids, id_pattern, [mask.name for mask in masks], columns.values)
    rule = records.rule
    torn = sum(len(claims) > 1 for claims in rule.claims)
    if faults := records.faults() + (rule.contradictions() if torn > max(_MOST_TORN * len(masks), 1) else []):
        raise InvalidInput.of_all(faults)
    reader = _RowReader(records, columns, rows_on_another_scale(table, covariates, columns.optional))
    found: list[Details | InvalidInput] = []
    for file, mask in enumerate(masks):
        try:
            found.append(reader.details(file, mask.name))
        except InvalidInput as error:
            found.append(error)
    used = {rule.column.position, *columns.references, *columns.values}
    not_found = [each.name for each in covariates if each.optional and each.name not in columns.optional]
    if columns.days is None and any(_LIKE_DAYS.search(name) for at, name in enumerate(table.header) if at not in used):
        not_found.append("days_since_stroke")
    return found, [*table.warnings, *unused_columns(table, not_found, used), *reader.warnings()]


def _find_columns(table: Table, ids: Wanted, covariates: Sequence[Covariate]) -> _Columns:
    wanted = covariate_columns(table, covariates, is_coded=True)
    positions = {name: table.find(replace(column, field="covariates")) for name, column in wanted.items()}
    days = next((at for at in _DAYS.positions(table)[:1] if at not in positions.values()), None)
    for at in [*positions.values(), *([] if days is None else [days])]:
        check_notation(table.header[at], table.cells(at), table.has_decimal_commas)
    optional = {covariate.name for covariate in covariates if covariate.optional}
    return _Columns(
        references=[table.find(column) for column in (_REFERENCE, ids) if column.positions(table)],
        required={name: at for name, at in positions.items() if name not in optional},
        optional={name: at for name, at in positions.items() if name in optional},
        days=days,
        assessed_on=next(iter(ASSESSED_ON.positions(table)), None),
    )


@dataclass
class _RowReader:
    """Reads each mask's details, and notes the masks that the user must be told about."""

    records: Records
    columns: _Columns
    on_another_scale: dict[int, str]
    without_row: list[str] = field(default_factory=list)
    of_unsure_visit: list[str] = field(default_factory=list)

    def details(self, file: int, name: str) -> Details:
        rule, visits, columns = self.records.rule, self.records.visits, self.columns
        if len(rule.claims[file]) > 1:
            raise InvalidInput.of_all([rule.contradiction(file)])
        if file not in rule.pairs:
            self.without_row.append(name)
            return Details(None, {})
        rows, visit = rule.column.records[rule.pairs[file]], visits.names.visit_in(name)
        at_the_visit = [row for row in rows if visits.names.is_at(row, visit)]
        references = (visits.cell(_one_row(visits, at_the_visit or rows, [at]), at) for at in columns.references)
        reference = next(filter(None, references), None)
        if not at_the_visit:
            self.without_row.append(name)
            return Details(reference, {})

        row = _one_row(visits, at_the_visit, list(columns.required.values()), columns.of_one_day)
        sources = {at: visits.source_at_the_visit(row, at) for at in columns.of_one_day}
        cells = {at: visits.table.cell(source, at) for at, source in sources.items()}
        for at in columns.optional.values():
            if sources[at] in self.on_another_scale:
                raise InvalidInput("invalid_covariate", self.on_another_scale[sources[at]])
        optional = {column: cells[at] for column, at in columns.optional.items()}
        if not visit and not all(map(is_missing, optional.values())) and _may_be_of_another_visit(visits, name, row):
            self.of_unsure_visit.append(name)
        days, day = (
            None if at is None or is_missing(cells[at]) else cells[at] for at in (columns.days, columns.assessed_on)
        )
        required = {covariate: visits.cell(row, at) for covariate, at in columns.required.items()}
        return Details(reference, required | optional, days, day)

    def warnings(self) -> list[Notice]:
        rule = self.records.rule
        claimed = {claim.key for claims in rule.claims for claim in claims}
        without_mask = [rule.column.text_of(key) for key in rule.column.records if key not in claimed]
        findings = {
            "mask_without_row": (
                self.without_row,
                "The table has no row, or none of their visit, for these masks: {}. Nothing is read for them. Check "
                "the IDs and the visits.",
            ),
            "row_without_mask": (without_mask, "No mask belongs to these IDs in the table: {}. Check them for a slip."),
            "scores_of_other_visit": (
                self.of_unsure_visit,
                "The scores may be from another visit than these masks: {}. Their names and the table don't name the "
                "visit alike. Check the results, or name it alike in both.",
            ),
        }
        return [Notice(code, words.format(listed(names))) for code, (names, words) in findings.items() if names]


def _may_be_of_another_visit(visits: Visits, mask_name: str, row: int) -> bool:
    """For a mask whose visit the table can't tell: whether its name or a later row speaks of another one."""
    is_followed = any(other > row and not visits.are_one_visit(row, other) for other in visits.rows_of_patient(row))
    return is_followed or bool(visits.names.texts[row] and names_a_visit(mask_name))


def _one_row(visits: Visits, rows: list[int], positions: list[int], of_one_day: Sequence[int] = ()) -> int:
    """Picks a mask's row, among those that it could belong to: one that has values of a visit in these columns.

    Raises if two such rows disagree.
    """
    of_a_visit = [at for at in positions if not visits.is_of_the_patient(at)]
    with_values = visits.rows_with_values(rows, of_a_visit)
    visits.require_agreement(with_values, of_a_visit)
    first, *others = list(dict.fromkeys([*with_values, *visits.rows_with_values(rows, of_one_day)])) or rows[:1]
    for other in others:
        if visits.are_one_visit(first, other):
            for at in of_one_day:
                visits.require_agreement(visits.rows_with_values([first, other], [at]), [at])
        elif any(visits.table.cell(first, at) != visits.table.cell(other, at) for at in of_one_day):
            what = "The mask's name doesn't say which visit it is of, and one patient has values at two visits"
            raise InvalidInput.of_all([visits.twice(first, other, what)])
    return first
