"""What a training or an evaluation would use of a cohort, what it would leave out, and all that is wrong with it."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from app.cohorts.cohort import ExcludedItem
from app.cohorts.covariate_columns import CovariateColumn
from app.cohorts.covariates import Covariate
from app.cohorts.people import Mark, People
from app.errors import InvalidInput, Notice, quoted
from app.lesions import Lesion
from app.lesions.files import MaskFile

MIN_PATIENTS = 30
PATIENTS_PER_COVARIATE = 10
# Validation fits on under two thirds of the patients, who must outnumber the covariates' terms and the lesion's.
_PATIENTS_PER_TERM = 2.5


@dataclass(frozen=True)
class Choices:
    id_column: str | None = None
    score_column: str | None = None
    covariates: Sequence[Covariate] = ()
    # True for a stored model's covariates, whose coding is fixed. Otherwise it is found from the table.
    coded: bool = False
    min_patients: int = MIN_PATIENTS
    id_pattern: str | None = None
    person_column: str | None = None
    subgroups: Sequence[str] = ()
    # For a recalibration. It tells from the lesions and the scores which patients the stored model was trained on.
    are_known: Callable[[Sequence[Lesion], Sequence[float]], np.ndarray] | None = None


@dataclass(frozen=True)
class Match:
    id: str
    score: float
    values: list[float]  # NaN for an optional covariate that is missing
    mask: MaskFile
    marks: list[Mark]
    subgroup_cells: dict[str, str]


@dataclass
class Plan:
    choices: Choices
    id_column: str | None = None
    score_column: str | None = None
    pairing: dict[str, Any] | None = None
    covariates: list[Covariate] = field(default_factory=list)
    matches: list[Match] = field(default_factory=list)
    owners: dict[MaskFile, str] = field(default_factory=dict)
    excluded: list[ExcludedItem] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    faults: list[Notice] = field(default_factory=list)

    @contextmanager
    def noting_faults(self) -> Iterator[None]:
        try:
            yield
        except InvalidInput as error:
            self.faults += error.as_faults()

    def add_covariate(self, column: CovariateColumn) -> list[float]:
        """Notes a covariate with all that is wrong with it. Gives its values, with NaN where one is missing."""
        self.covariates.append(column.covariate)
        self.faults += column.faults
        self.warnings += column.warnings
        return [math.nan if value is None else value for value in column.values]

    def add(self, match: Match) -> None:
        """Takes a patient in, or leaves them out if they lack a required covariate."""
        values = zip(self.covariates, match.values, strict=True)
        if absent := [covariate.name for covariate, value in values if math.isnan(value) and not covariate.optional]:
            self.excluded.append(ExcludedItem(match.id, f"no value for {', '.join(absent)}"))
        else:
            self.matches.append(match)

    @property
    def people(self) -> People:
        return People.of([match.marks for match in self.matches])

    def check_sufficient(self) -> None:
        """Notes a fault if the matched patients can't make a cohort."""
        if fault := self._too_few():
            self.faults.append(fault)
            return
        scores = {match.score for match in self.matches}
        if len(scores) == 1 or max(scores) <= 1:
            cause = "are all the same" if len(scores) == 1 else "all lie between 0 and 1"
            detail = f"The scores in {quoted(self.score_column)} {cause}. Give each patient's AQ, from 0 to 100."
            self.faults.append(Notice("invalid_score", detail))
        for position, covariate in enumerate(self.covariates):
            must_vary = not (self.choices.coded or covariate.optional)
            if must_vary and len({match.values[position] for match in self.matches}) == 1:
                detail = f"Covariate {quoted(covariate.name)} is the same for every patient. Leave it out."
                self.faults.append(Notice("invalid_covariate", detail))

    def _too_few(self) -> Notice | None:
        count, needed = len(self.people), self.choices.min_patients
        terms = sum(len(each.levels) - 1 if each.levels else 1 for each in self.covariates if not each.optional)
        if count < needed:
            one_of_each = list({item.reason: item for item in reversed(self.excluded)}.values())
            left_out = "; ".join(f"{quoted(item.id)}: {item.reason}" for item in one_of_each[:3])
            remedy = f"{len(self.excluded)} were left out, such as {left_out}." if left_out else "Add patients."
        elif not self.choices.coded and count < (needed := math.ceil(_PATIENTS_PER_TERM * terms)):
            remedy = f"The covariates make {terms} terms, as each category is one. Join categories, or leave some out."
        else:
            return None
        repeats = f" Some stand twice or more among the {len(self.matches)} rows, and count once." * (
            count < len(self.matches)
        )
        detail = f"{count} patients have a mask and a score, and at least {needed} are needed.{repeats} {remedy}"
        return Notice("too_few_patients", detail)
