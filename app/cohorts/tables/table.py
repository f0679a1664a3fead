"""Finding a table's header and columns."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from pathlib import Path

from app.cohorts.tables.cells import is_missing, to_number
from app.cohorts.tables.columns import Wanted
from app.cohorts.tables.sheets import HEADER_WITHIN_ROWS, HeaderFit, Sheet, read_sheets, unreadable_table
from app.errors import InvalidInput, Notice, quoted
from app.system.limits import Limits


@dataclass(frozen=True)
class Table:
    names: list[list[str]]  # for each column, its full name and then any shorter ones
    rows: list[tuple[int, list[str]]]
    delimiter: str | None = None
    hidden_rows: frozenset[int] = frozenset()  # by their numbers in the file
    hidden_columns: frozenset[int] = frozenset()
    warnings: Sequence[Notice] = ()

    @cached_property
    def header(self) -> list[str]:
        return [names[0] for names in self.names]

    @property
    def listed_columns(self) -> str:
        return f"The columns are {', '.join(quoted(name) for name in self.header[:100] if name)}."

    def find(self, wanted: Wanted) -> int:
        positions = wanted.positions(self)
        if len(positions) == 1:
            return positions[0]
        columns = self.listed_columns
        if positions:
            names = " and ".join(quoted(self.header[i]) for i in positions[:5])
            raise InvalidInput(
                "ambiguous_column", f"{names} could each be meant. Name one in `{wanted.field}`, or rename. {columns}"
            )
        cause = f"The table has no column {quoted(wanted.named)}" if wanted.named else "No column has a usual name"
        raise InvalidInput("missing_column", f"{cause} for `{wanted.field}`. Name the right one there. {columns}")

    def fit(self, wanted: Sequence[Wanted]) -> int:
        return sum(bool(column.positions(self)) for column in wanted)

    def cell(self, row: int, position: int) -> str:
        cells = self.rows[row][1]
        return cells[position] if position < len(cells) else ""

    def cells(self, position: int) -> list[str]:
        return [row[position] if position < len(row) else "" for _, row in self.rows]

    @cached_property
    def has_decimal_commas(self) -> bool:
        cells = (cell for _, row in self.rows for cell in row if "," in cell)
        return self.delimiter == ";" or any(to_number(cell) is not None for cell in cells)


def read_table(path: Path, wanted: Sequence[Wanted], limits: Limits) -> Table:
    def fit_as_header(row: list[str]) -> int:
        return Table([[name] for name in row], []).fit(wanted)

    sheets = read_sheets(path, limits, fit_as_header)
    tables = [(sheet.name, _below_header(sheet, fit_as_header)) for sheet in sheets if sheet.rows]
    if not tables:
        raise unreadable_table("is empty")
    if len(fitting := [name for name, table in tables if table.fit(wanted) == len(wanted)]) > 1:
        names = ", ".join(map(quoted, fitting))
        raise InvalidInput("ambiguous_sheet", f"The sheets {names} could each be meant. Send only the right one.")
    table = max((table for _, table in tables), key=lambda table: table.fit(wanted))
    if table.delimiter:
        _check_widths(table, table.delimiter)
    return table


def _below_header(sheet: Sheet, fit_as_header: HeaderFit) -> Table:
    """Finds a sheet's header, and gives the table below it.

    The header is the first row with the most wanted columns, so that a title above it is passed over.
    """
    rows = [row for _, row in sheet.rows[:HEADER_WITHIN_ROWS]]
    fits = list(map(fit_as_header, rows))
    widths = [sum(map(bool, row)) for row in rows]
    usual = Counter(widths).most_common(1)[0][0]
    last = max(range(len(rows)), key=lambda index: (fits[index], widths[index] >= usual, -index))
    names = [[name] for name in rows[last]]
    if rows[last + 1 :] and _is_lower_half(rows[last], rows[last + 1]):
        names, last = _joined(rows[last], rows[last + 1]), last + 1
    elif last and widths[last - 1] > 1 and _is_lower_half(rows[last - 1], rows[last]):
        names = _joined(rows[last - 1], rows[last])
    body = sheet.rows[last + 1 :]
    if not any(names[0]) and any(cells[0] for _, cells in body):
        names[0] = ["column 1"]
    return Table(names, body, sheet.delimiter, sheet.hidden_rows, sheet.hidden_columns, sheet.warnings)


def _is_lower_half(upper: list[str], lower: list[str]) -> bool:
    """Whether a row is the lower half of a header with merged cells.

    Such a row has no values, and the two halves don't give the first column two names.
    """
    pairs = [pair for pair in zip_longest(upper, lower, fillvalue="") if any(pair)]
    first_is_shared = not all(pairs[0]) or pairs[0][0] == pairs[0][1]
    return first_is_shared and any(map(all, pairs)) and not any(map(_is_value, lower))


def _is_value(cell: str) -> bool:
    return to_number(cell) is not None or (is_missing(cell) and any(map(str.isalpha, cell)))


def _joined(upper: list[str], lower: list[str]) -> list[list[str]]:
    """Joins a header of two rows into each column's names. A merged cell comes as its text and then empty cells."""
    groups: list[str] = []
    for top, bottom in zip_longest(upper, lower, fillvalue=""):
        groups.append(top or (groups[-1] if groups and bottom else ""))
    sizes = Counter(groups)
    return [
        [" ".join(filter(None, dict.fromkeys([top, bottom]))), bottom, *([top] if sizes[top] == 1 else [])]
        for top, bottom in zip_longest(groups, lower, fillvalue="")
    ]


def _check_widths(table: Table, delimiter: str) -> None:
    """Refuses a row that is wider than the header.

    A stray delimiter, such as an unquoted decimal comma, shifts values into the wrong columns.
    """
    header = table.header
    filled = max(i for i, name in enumerate(header) if name) + 1
    for number, row in table.rows:
        if len(row) > len(header) and any(row[filled:]):
            raise InvalidInput(
                "unreadable_table",
                f"Row {number} has {len(row)} cells but the header has {len(header)}: "
                f"{quoted(delimiter.join(row))}. Put quotation marks around values that hold the delimiter.",
            )
