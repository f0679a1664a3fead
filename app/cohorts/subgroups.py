"""Divides a cohort into groups by a column of its table, to report by. The groups never enter a fit."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.cohorts.covariates import number_in
from app.cohorts.tables.cells import is_missing
from app.errors import Notice, quoted

# Fewer would give figures that mean nothing, and that come close to single patients' own.
MIN_PEOPLE = 10
# A column with so few different numbers holds codes, as for the sex or the site.
_MOST_CODES = 5
_LONGEST_NAME = 60


@dataclass(frozen=True)
class Subgroup:
    column: str
    name: str
    rows: np.ndarray


def divide(column: str, cells: Sequence[str], people: np.ndarray) -> list[Subgroup]:
    """The groups that have enough people: a column's categories, or thirds of its numbers. An empty cell is in none."""
    present = {row: cell for row, cell in enumerate(cells) if not is_missing(cell)}
    numbers = {row: number for row, cell in present.items() if (number := number_in(cell)) is not None}
    is_a_measure = len(set(numbers.values())) > _MOST_CODES and len(numbers) > len(present) / 2
    groups = _thirds(numbers) if is_a_measure else _categories(present | {row: f"{n:g}" for row, n in numbers.items()})
    return [
        Subgroup(column, name[:_LONGEST_NAME], np.array(rows))
        for name, rows in groups.items()
        if len(np.unique(people[rows])) >= MIN_PEOPLE
    ]


def _categories(cells: dict[int, str]) -> dict[str, list[int]]:
    rows_of = defaultdict(list)
    for row, cell in cells.items():
        rows_of[cell.casefold()].append(row)
    return {cells[rows[0]]: rows for _, rows in sorted(rows_of.items())}


def _thirds(numbers: dict[int, float]) -> dict[str, list[int]]:
    """Equal values stay together, so the thirds can differ in size."""
    first, second = np.quantile(list(numbers.values()), [1 / 3, 2 / 3], method="inverted_cdf")
    return {
        f"up to {first:g}": [row for row, value in numbers.items() if value <= first],
        f"over {first:g}, up to {second:g}": [row for row, value in numbers.items() if first < value <= second],
        f"over {second:g}": [row for row, value in numbers.items() if value > second],
    }


def not_reported(columns: Sequence[str], subgroups: Sequence[Subgroup]) -> list[Notice]:
    """Tells whoever asked for these columns which of them gave no figures."""
    shown = {subgroup.column for subgroup in subgroups}
    return [
        Notice("subgroups_too_small", f"No group of {quoted(column)} has {MIN_PEOPLE} people, so none is reported.")
        for column in columns
        if column not in shown
    ]
