"""A table's column to a covariate and its values."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from app.cohorts.covariates import Covariate, check_notation, is_top_coded, top_coded_warning
from app.cohorts.tables.cells import is_date, is_missing, to_number
from app.cohorts.tables.columns import Wanted
from app.cohorts.tables.table import Table
from app.errors import InvalidInput, Notice, quoted

MAX_LEVELS = 10
_CODE_LIKE = re.compile(r"-?(9+[6-9]?|88+|77+)|-[1-9]")
_OUTLYING_RANGES = 5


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
        column = Wanted(field, covariate.name)
        if not (is_coded and covariate.optional) or column.positions(table):
            wanted[covariate.name] = column
    return wanted


def read_covariate(
    covariate: Covariate, is_coded: bool, table: Table, position: int, rows: list[int]
) -> CovariateColumn:
    """`is_coded` is for a stored model's covariate, whose levels are fixed."""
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
    if not covariate.levels and not covariate.maximum:
        _note_outliers(column, [table.rows[row][0] for row in rows])
    if any(map(is_top_coded, cells)):
        column.warnings.append(top_coded_warning(covariate.name))
    return column


def _invalid(covariate: Covariate, cause: str) -> InvalidInput:
    return InvalidInput("invalid_covariate", f"Covariate {quoted(covariate.name)} {cause}.")


def _levels(covariate: Covariate, cells: list[str]) -> list[str] | None:
    """None for a column of numbers, in which stray text is then refused cell by cell."""
    if any(to_number(cell) is not None or is_top_coded(cell) for cell in cells) or not cells:
        return None
    levels = sorted({cell.casefold(): cell for cell in sorted(cells, reverse=True)}.values(), key=str.casefold)
    counts, listed = Counter(map(str.casefold, cells)), ", ".join(map(quoted, levels[:MAX_LEVELS]))
    if not 2 <= len(levels) <= MAX_LEVELS:
        raise _invalid(
            covariate, f"has {len(levels)} text value(s): {listed}. Give numbers, or 2 to {MAX_LEVELS} texts"
        )
    if len(levels) > 2 and (lone := [level for level in levels if counts[level.casefold()] == 1]):
        remedy = "If it is a slip, correct it; if not, join it to another value, or leave the cell empty"
        raise _invalid(covariate, f"has the values {listed}, and only one patient has {quoted(lone[0])}. {remedy}")
    return levels


def _note_outliers(column: CovariateColumn, row_numbers: list[int]) -> None:
    """A value like 999 or −99 that lies far from all others is refused. Any other that does only warns."""
    distinct = sorted({value for value in column.values if value is not None})
    name = quoted(column.covariate.name)

    def place(value: float) -> str:
        return f"Row {row_numbers[column.values.index(value)]}: Covariate {name} is {value:g}"

    suspects = [value for value in distinct if _CODE_LIKE.fullmatch(f"{value:g}")]
    if len(others := [value for value in distinct if value not in suspects]) < 2:
        return
    low, high = others[0], others[-1]
    codes = [v for v in suspects if max(low - v, v - high) > high - low or (v < 0 <= low and (v <= -9 or low > 5))]
    column.faults.extend(
        Notice(
            "invalid_covariate",
            f"{place(code)}, while the others run from {low:g} to {high:g}. It seems to be a code for a missing "
            "value: leave such cells empty.",
        )
        for code in codes
    )
    if (
        not codes
        and len(distinct) > 3
        and distinct[-1] - distinct[-2] > _OUTLYING_RANGES * (distinct[-2] - distinct[0])
    ):
        detail = f"{place(distinct[-1])}, and no other is above {distinct[-2]:g}. Check it: it will weigh heavily."
        column.warnings.append(Notice("outlying_covariate", detail))
