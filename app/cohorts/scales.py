"""Finds bedside scores that a table gives on another scale than points: as shares, or as percentages.

A true 0, ½ or 1 looks like a share, and a true 10 like a percentage. So the rest of the table decides for those.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from app.cohorts.covariates import Covariate
from app.cohorts.tables.cells import ShownAsShare, to_number
from app.cohorts.tables.table import Table
from app.errors import Notice, quoted

_TOP_IN_HEADER = re.compile(r"(\d+)\D*[)\]]\s*$")
# So many values above the scale are no slips.
_FEWEST_TOO_HIGH, _SHARE_TOO_HIGH = 2, 0.3
_NAMED_ROWS = 5


@dataclass(frozen=True)
class _Column:
    header: str
    maximum: float
    cells: list[str]
    values: list[float]  # 0 where there is none, since 0 is the same on every scale

    @property
    def is_headed_otherwise(self) -> bool:
        top = _TOP_IN_HEADER.search(self.header)
        return "%" in self.header or "percent" in self.header.lower() or bool(top and int(top[1]) != self.maximum)

    @property
    def is_in_percent(self) -> bool:
        too_high = [value for value in self.values if self.maximum < value <= 100]
        enough = max(_FEWEST_TOO_HIGH, _SHARE_TOO_HIGH * sum(map(bool, self.values)))
        return len(too_high) >= enough and (len(set(too_high)) > 1 or too_high[0] == 100)  # one value is a code

    def is_evident_share(self, row: int) -> bool:
        cell, value = self.cells[row], self.values[row]
        return bool(value) and (
            isinstance(cell, ShownAsShare) or cell.endswith("%") or (0 < value < 1 and value != 0.5)
        )


def rows_on_another_scale(
    table: Table, covariates: Sequence[Covariate], positions: Mapping[str, int]
) -> dict[int, str]:
    """What is wrong with each such row, in words. `positions` has the covariates' columns, by name."""
    columns = []
    for covariate in covariates:
        if covariate.maximum and (at := positions.get(covariate.name)) is not None:
            cells = table.cells(at)
            columns.append(_Column(table.header[at], covariate.maximum, cells, [to_number(c) or 0 for c in cells]))
    rows = range(len(table.rows))
    with_shares = [each for each in columns if any(each.values[row] < 1 and each.is_evident_share(row) for row in rows)]
    of_shares = [each for each in with_shares if max(each.values) <= 1]
    of_percentages = [each for each in columns if each.is_headed_otherwise or each.is_in_percent]

    def cause(row: int, column: _Column) -> str | None:
        if column.is_evident_share(row):
            return "is a share or a percentage of the scale"
        if any(column is each for each in of_percentages):
            return "stands in a column whose header or other values show another scale, such as percentages"
        is_low_throughout = all(each.values[row] <= 1 for each in columns)
        if any(column is each for each in of_shares) or (with_shares and is_low_throughout):
            return "may be a share of the scale, as other values in this table are"
        return None

    found = {}
    for row in rows:
        for column in columns:
            if column.values[row] and row not in found and (why := cause(row, column)):
                found[row] = (
                    f"Row {table.rows[row][0]}: in {quoted(column.header)}, {quoted(column.cells[row])} {why}. Give "
                    f"this WAB score in points, from 0 to {column.maximum:g}."
                )
    return found


def scale_faults(found: Mapping[int, str], used_rows: Collection[int]) -> list[Notice]:
    """One fault for all the rows in use that are on another scale."""
    details = [detail for row, detail in found.items() if row in used_rows]
    more = f" The same holds for {len(details) - _NAMED_ROWS} more rows." if details[_NAMED_ROWS:] else ""
    return [Notice("invalid_covariate", " ".join(details[:_NAMED_ROWS]) + more)] if details else []
