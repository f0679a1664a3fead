"""The user's covariates: from table cells or JSON values to numbers."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from app.cohorts.tables.cells import StoredNumber, is_date, is_missing, maybe_grouped, name_key, tidy, to_number
from app.errors import InvalidInput, Notice, quoted
from app.schemas.inputs import BEDSIDE_SCORES, bedside_score_in, describe

_TOP_CODED_AGE = re.compile(r"89 ?\+|> ?89|90 ?\+|(>=|≥) ?90")
_TOP_AGE = 90.0


@dataclass(frozen=True)
class Covariate:
    name: str
    in_mean: bool = True
    in_variance: bool = False
    levels: list[str] | None = None  # the texts that are coded 0, 1, …
    optional: bool = False  # a number that may be missing, and that the lesion's model never sees
    # Stored with a model, since one of format 3 or earlier knows a scale only under the score's exact name.
    stated_maximum: float | None = None

    @classmethod
    def as_optional(cls, name: str) -> "Covariate":
        score = bedside_score_in(name)
        return cls(name, in_mean=False, optional=True, stated_maximum=BEDSIDE_SCORES[score].maximum if score else None)

    @property
    def maximum(self) -> float | None:
        """The top of a bedside score's scale, which begins at 0."""
        return (self.stated_maximum or describe(self.name).maximum) if self.optional else None

    def encode(self, cell: str) -> float:
        if self.levels is not None:
            folded = [level.casefold() for level in self.levels]
            if cell.casefold() in folded:
                return folded.index(cell.casefold())
        else:
            number = None if self.maximum and cell.endswith("%") else number_in(cell)
            if number is not None and (self.maximum is None or 0 <= number <= self.maximum):
                return number
        accepted = " or ".join(map(quoted, self.levels)) if self.levels else "a number"
        if self.maximum:
            accepted = f"this WAB score in points, as a number from 0 to {self.maximum:g}, or leave it empty"
        found = f"the date {quoted(cell)}" if is_date(cell) else quoted(cell)
        raise InvalidInput("invalid_covariate", f"Covariate {quoted(self.name)} is {found}. Give {accepted}.")

    def decode(self, value: float) -> float | str:
        return self.levels[int(value)] if self.levels else float(value)


def is_top_coded(cell: str) -> bool:
    return _TOP_CODED_AGE.fullmatch(cell) is not None


def number_in(cell: str) -> float | None:
    """A cell's number, where a de-identified age such as 89+ counts as one too."""
    return _TOP_AGE if is_top_coded(cell) else to_number(cell)


def top_coded_warning(name: str) -> Notice:
    return Notice("age_top_coded", f"In {quoted(name)}, a de-identified age such as 89+ was read as {_TOP_AGE:g}.")


def check_notation(name: str, cells: Sequence[str], decimal_comma: bool) -> None:
    if cell := maybe_grouped(cells, decimal_comma):
        raise InvalidInput(
            "invalid_covariate",
            f"In covariate {quoted(name)}, {quoted(cell)} may be a decimal number or have a thousands separator. "
            "Write numbers without separators, or as number cells of an .xlsx.",
        )


def as_cell(value: object) -> str:
    if isinstance(value, StoredNumber | int | float):
        return StoredNumber(value)
    return "" if value is None else tidy(str(value))


def encode_given(covariates: Sequence[Covariate], given: Mapping[str, object]) -> tuple[np.ndarray, list[Notice]]:
    """One patient's values in the model's order, with NaN for an optional one that is left out.

    Anything unknown is refused, lest it seem to have counted.
    """
    cells = {name_key(name): as_cell(value) for name, value in given.items()}
    wanted = {name_key(covariate.name): covariate for covariate in covariates}
    present = {key: covariate for key, covariate in wanted.items() if not is_missing(cells.get(key, ""))}
    names = ", ".join(quoted(c.name) + " (optional)" * c.optional for c in covariates)
    takes = f"This model takes {names or 'no covariates'}."
    faults = [
        Notice("missing_covariate", f"Covariate {quoted(covariate.name)} is missing. Give it in `covariates`. {takes}")
        for key, covariate in wanted.items()
        if key not in present and not covariate.optional
    ]
    faults += [
        Notice("unknown_covariate", f"Covariate {quoted(name)} is unknown. Leave it out. {takes}")
        for name in given
        if name_key(name) not in wanted
    ]
    if len(cells) < len(given):
        faults.append(Notice("invalid_covariate", "A covariate is given twice, in two spellings. Give it once."))
    if faults:
        raise InvalidInput.of_all(faults)
    for key, covariate in present.items():
        check_notation(covariate.name, [cells[key]], decimal_comma=False)
    values = np.array([c.encode(cells[key]) if key in present else math.nan for key, c in wanted.items()], float)
    return values, [top_coded_warning(c.name) for key, c in present.items() if is_top_coded(cells[key])]
