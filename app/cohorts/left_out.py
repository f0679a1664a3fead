"""Rows that a table itself sets aside: hidden in a spreadsheet, or marked in a column such as `excluded`."""

import re

from app.cohorts.tables.cells import is_missing, name_key, to_number
from app.cohorts.visits import Visits
from app.errors import Notice, quoted

_EXCLUDES = re.compile(
    r"(is|to)?(exclude|excluded|excl|omit|omitted)(from.*|yn|reason)?|(reasonfor)?exclusion(reason)?"
)
_INCLUDES = re.compile(r"(is|to)?(include|included|incl|inclusion)(in.*|yn)?")
_NO = {"no", "n", "false", "f", "none", "nein", "non", "nee", "unchecked"}


def rows_left_out(visits: Visits) -> tuple[dict[int, str], list[Notice]]:
    """The reason for each such row, and a warning for each reason."""
    table = visits.table
    hidden = [row for row, (number, _) in enumerate(table.rows) if number in table.hidden_rows]
    found = {("hidden in the spreadsheet, by a filter or by hand", "show them"): hidden}
    for position, name in enumerate(table.header):
        if (excludes := _EXCLUDES.fullmatch(name_key(name))) or _INCLUDES.fullmatch(name_key(name)):
            answers = {row: _is_yes(cell) for row, cell in enumerate(visits.cells(position)) if not is_missing(cell)}
            rows = [row for row, is_yes in answers.items() if is_yes == bool(excludes)]
            found[f"marked as excluded in the column {quoted(name)}", "rename that column"] = rows
    warnings = [
        Notice("rows_left_out", f"{len(rows)} of the rows are {reason}, and are left out. To use them, {remedy}.")
        for (reason, remedy), rows in found.items()
        if rows
    ]
    return {row: reason for (reason, _), rows in found.items() for row in rows}, warnings


def _is_yes(cell: str) -> bool:
    return cell.casefold() not in _NO and to_number(cell) != 0
