"""Reads a covariate and its values from a table's column."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from app.cohorts.covariates import Covariate, check_notation, is_top_coded, top_coded_warning
from app.cohorts.listing import listed
from app.cohorts.odd_values import levels_spelt_twice, missing_value_codes, odd_values, unknown_levels
from app.cohorts.tables.cells import is_date, is_missing, to_number
from app.cohorts.tables.columns import EVENT, Wanted
from app.cohorts.tables.table import Table
from app.errors import InvalidInput, Notice, quoted

MAX_LEVELS = 10
_NAMED_ROWS = 5


@dataclass(frozen=True)
class CovariateColumn:
    covariate: Covariate
    values: list[float | None]
    faults: list[Notice]
    warnings: list[Notice]


def covariate_columns(table: Table, covariates: Sequence[Covariate], is_coded: bool) -> dict[str, Wanted]:
    """The columns to read, by covariate. A table for a stored model may lack those of its optional covariates."""
    wanted = {}
    for covariate in covariates:
        field = (
            "covariates"
            if covariate.in_mean
            else "optional_covariates"
            if covariate.optional
            else "variance_covariates"
        )
        column = Wanted(field, covariate.name, takes_other_spellings=covariate.optional)
        if not (is_coded and covariate.optional) or column.positions(table):
            wanted[covariate.name] = column
    return wanted


def unused_columns(table: Table, not_found: Sequence[str], used: Collection[int]) -> list[Notice]:
    """Where an input of the model has no column, names the columns that nothing reads. One may be it, misspelt."""
    known = {*used, *EVENT.positions(table)}
    unused = [name for at, name in enumerate(table.header) if name and at not in known and any(table.cells(at))]
    if not (not_found and unused):
        return []
    detail = (
        f"The table has no column for {listed(not_found)}, and nothing is read from {listed(unused)}. If one of these "
        "holds such a value, rename it and send the table again."
    )
    return [Notice("unused_columns", detail)]


def read_covariate(
    covariate: Covariate, is_coded: bool, table: Table, position: int, rows: Sequence[int]
) -> CovariateColumn:
    """Reads a covariate's column. `is_coded` is for a stored model's covariate, whose levels are fixed."""
    cells = [table.cell(row, position) for row in rows]
    present = [cell for cell in cells if not is_missing(cell)]
    if present and all(map(is_date, present)):
        raise _invalid(covariate, f"holds dates, such as {quoted(present[0])}. Give a number, such as days since then")
    check_notation(covariate.name, present, table.has_decimal_commas)
    if not is_coded and not covariate.optional:
        covariate = replace(covariate, levels=_levels(covariate, present))
    column = CovariateColumn(covariate, [None] * len(cells), [], [])
    for index, cell in enumerate(cells):
        try:
            column.values[index] = None if is_missing(cell) else covariate.encode(cell)
        except InvalidInput as error:
            column.faults.append(Notice(error.code, f"Row {table.rows[rows[index]][0]}: {error.detail}"))
    if covariate.levels:
        column.warnings.extend([] if is_coded else _level_warnings(covariate, covariate.levels))
    elif not covariate.maximum:
        _note_odd_values(column, [table.rows[row][0] for row in rows])
    if any(map(is_top_coded, cells)):
        column.warnings.append(top_coded_warning(covariate.name))
    return column


def _invalid(covariate: Covariate, cause: str) -> InvalidInput:
    return InvalidInput("invalid_covariate", f"Covariate {quoted(covariate.name)} {cause}.")


def _levels(covariate: Covariate, cells: list[str]) -> list[str] | None:
    """Finds a text column's categories. None for a column of numbers, whose stray text is refused cell by cell."""
    if any(to_number(cell) is not None or is_top_coded(cell) for cell in cells) or not cells:
        return None
    levels = sorted({cell.casefold(): cell for cell in sorted(cells, reverse=True)}.values(), key=str.casefold)
    counts, named = Counter(map(str.casefold, cells)), ", ".join(map(quoted, levels[:MAX_LEVELS]))
    if not 2 <= len(levels) <= MAX_LEVELS:
        raise _invalid(covariate, f"has {len(levels)} text value(s): {named}. Give numbers, or 2 to {MAX_LEVELS} texts")
    if len(levels) > 2 and (lone := [level for level in levels if counts[level.casefold()] == 1]):
        remedy = "If it is a slip, correct it; if not, join it to another value, or leave the cell empty"
        raise _invalid(covariate, f"has the values {named}, and only one patient has {quoted(lone[0])}. {remedy}")
    return levels


def _note_odd_values(column: CovariateColumn, row_numbers: list[int]) -> None:
    """Notes a column's odd values.

    An evident code for a missing value is refused. Any other odd value only warns, since it may be real.
    """
    name, known = quoted(column.covariate.name), [value for value in column.values if value is not None]
    codes = missing_value_codes(known)
    if not (odd := codes or odd_values(known)):
        return
    others = set(known).difference(odd)
    rest = f"while the others run from {min(others):g} to {max(others):g}"
    places = [(number, value) for number, value in zip(row_numbers, column.values, strict=True) if value in odd]
    for code in codes:
        detail = (
            f"Row {row_numbers[column.values.index(code)]}: Covariate {name} is {code:g}, {rest}. It seems to be a "
            "code for a missing value: leave such cells empty."
        )
        column.faults.append(Notice("invalid_covariate", detail))
    if not codes:
        named = ", ".join(f"{value:g} in row {number}" for number, value in places[:_NAMED_ROWS])
        more = f" and odd in {len(places) - _NAMED_ROWS} more rows" if places[_NAMED_ROWS:] else ""
        detail = (
            f"Covariate {name} is {named}{more}, {rest}. Check for a slip, another unit, or a missing value that "
            "should be an empty cell. It will weigh heavily."
        )
        column.warnings.append(Notice("outlying_covariate", detail))


def _level_warnings(covariate: Covariate, levels: list[str]) -> list[Notice]:
    findings = [
        f"{quoted(level)} counts as a category of its own. If it marks a missing value, leave those cells empty."
        for level in unknown_levels(levels)
    ] + [
        f"{quoted(short)} and {quoted(long)} count as two categories. If they mean the same, spell them alike."
        for short, long in levels_spelt_twice(levels)
    ]
    return [Notice("doubtful_level", f"In covariate {quoted(covariate.name)}, {finding}") for finding in findings]
