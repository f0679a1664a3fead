"""Finding the column of scores, and telling whether what it holds is the AQ."""

import math
import statistics
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from app.cohorts.covariates import Covariate
from app.cohorts.tables.cells import to_number
from app.cohorts.tables.columns import MENTIONS_AQ, Wanted, without_bracket
from app.cohorts.tables.table import Table
from app.errors import InvalidInput, Notice, quoted
from app.schemas.inputs import without_unit

_SUBTEST_CEILING = 20
_FEW = 3
_SAME_FOR_SHARE, _SAME_CORRELATION = 0.9, 0.995


def find_score_column(
    table: Table, wanted: Wanted, covariates_at: Collection[int]
) -> tuple[int | None, list[Notice], list[Notice]]:
    """Finds the column of scores, and gives its position with any faults and warnings.

    Unless the user named it, another column of AQ beside it is never passed over in silence.
    """
    try:
        position = table.find(wanted)
    except InvalidInput as error:
        return None, error.as_faults(), []
    rivals = [
        at
        for at, name in enumerate(table.header)
        if MENTIONS_AQ.search(name) and at != position and at not in covariates_at and _holds_scores(table, at)
    ]
    if wanted.named or not rivals:
        return position, [], []
    taken, others = quoted(table.header[position]), " and ".join(quoted(table.header[at]) for at in rivals[:5])
    if position in table.hidden_columns:
        detail = f"The column {taken} is hidden, so {others} could be meant. Name the right one in `score_column`."
        return None, [Notice("ambiguous_column", detail)], []
    if without_unit(table.header[position]) != without_bracket(table.header[position]):
        detail = f"{taken} and {others} may be AQs of different times. Name the right one in `score_column`."
        return None, [Notice("ambiguous_column", detail)], []
    detail = (
        f"The scores are taken from {taken}, but the table also has {others}. Name the right one in `score_column`."
    )
    return position, [], [Notice("other_score_column", detail)]


def _holds_scores(table: Table, position: int) -> bool:
    """Whether a column's values could be AQs, which those of aq_date or aq_category can't."""
    numbers = [number for number in map(to_number, table.cells(position)) if number is not None]
    return bool(numbers) and _SUBTEST_CEILING < statistics.median_high(numbers) <= 100


def score_fault(table: Table, row: int, score_at: int) -> Notice | None:
    (number, cells), cell = table.rows[row], table.cell(row, score_at)
    if (score := to_number(cell)) is not None and 0 <= score <= 100:
        return None
    detail = (
        f"Row {number} ({quoted(next(filter(None, cells)))}) has the score {quoted(cell)}. "
        "Give a number from 0 to 100, or leave the cell empty."
    )
    return Notice("invalid_score", detail)


def correlation(first: Sequence[float], second: Sequence[float]) -> float | None:
    """The correlation of two series, or None unless both vary."""
    return round(statistics.correlation(first, second), 3) if len(set(first)) > 1 and len(set(second)) > 1 else None


@dataclass(frozen=True)
class ScoreFacts:
    column: str | None
    scores: list[float]
    volume_correlation: float | None

    def doubts(self) -> list[Notice]:
        findings = []
        if self.scores and (highest := max(self.scores)) <= _SUBTEST_CEILING:
            findings.append(f"none is above {highest:g}, as with a subtest")
        # A real AQ so low is rare, and no more common than those just above it.
        elif (shares := self._count(0, 1)) >= max(_FEW, self._count(1, _SUBTEST_CEILING) / 2):
            findings.append(f"{shares} of them lie between 0 and 1, as if given as proportions")
        # Two standard errors above no correlation.
        if (r := self.volume_correlation) and r * len(self.scores) ** 0.5 > 2:
            findings.append(
                f"they rise with lesion volume (correlation {r:.2f}), as a deficit scale like the NIHSS does"
            )
        detail = (
            f"The scores in {quoted(self.column)} don't look like the AQ: {', and '.join(findings)}. "
            "Check that this is the right column, and name another in `score_column` if not."
        )
        return [Notice("scores_unlike_aq", detail)] if findings else []

    def copies(self, covariate: Covariate, values: Sequence[float]) -> list[Notice]:
        """Warns of a covariate that is the score itself: rounded or, under a name that says AQ, on another scale."""
        pairs = [(score, value) for score, value in zip(self.scores, values, strict=True) if not math.isnan(value)]
        if covariate.levels or len(pairs) < _FEW:
            return []
        is_equal = sum(abs(score - value) < 1 for score, value in pairs) >= _SAME_FOR_SHARE * len(pairs)
        r = correlation(*zip(*pairs, strict=True)) if MENTIONS_AQ.search(covariate.name) else None
        if not is_equal and abs(r or 0) < _SAME_CORRELATION:
            return []
        detail = (
            f"Covariate {quoted(covariate.name)} is all but the score itself. Validation will look perfect, and say "
            "nothing of a new patient. Leave it out."
        )
        return [Notice("covariate_is_score", detail)]

    def _count(self, above: float, up_to: float) -> int:
        return sum(above < score <= up_to for score in self.scores)
