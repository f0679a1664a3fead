"""The patients whom a model is trained or tested on."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from app.cohorts.covariates import Covariate
from app.cohorts.pairing.ids import id_key
from app.cohorts.subgroups import Subgroup, divide
from app.lesions import Lesion


@dataclass(frozen=True)
class ExcludedItem:
    id: str
    reason: str


@dataclass(frozen=True)
class Patients:
    """What a model may know of patients: their lesions, and `values` of shape (n, len(covariates))."""

    lesions: list[Lesion]
    covariates: list[Covariate]
    values: np.ndarray

    def __len__(self) -> int:
        return len(self.lesions)

    @property
    def volumes_ml(self) -> np.ndarray:
        return np.array([lesion.volume_ml for lesion in self.lesions])

    def columns(self, chosen: np.ndarray) -> np.ndarray:
        """The chosen covariates as numbers. One with levels gives an indicator for each level but its first."""
        parts = [
            values[:, None] == np.arange(1, len(covariate.levels)) if covariate.levels else values[:, None]
            for covariate, values, wanted in zip(self.covariates, self.values.T, chosen, strict=True)
            if wanted
        ]
        return np.hstack([np.empty((len(self), 0)), *parts])

    def take(self, rows: np.ndarray) -> "Patients":
        return Patients([self.lesions[row] for row in rows], self.covariates, self.values[rows])


@dataclass(frozen=True)
class Cohort:
    ids: list[str]
    patients: Patients
    scores: np.ndarray
    optional: dict[str, np.ndarray] = field(default_factory=dict)  # the optional covariates, with NaN where missing
    person_marks: np.ndarray | None = None  # equal for the rows of one person; None if each row is another
    subgroup_cells: dict[str, list[str]] = field(default_factory=dict)  # of the columns to report by

    @cached_property
    def people(self) -> np.ndarray:
        """Numbers each row's person by that person's first row, so that the people keep the rows' order."""
        marks = np.arange(len(self)) if self.person_marks is None else self.person_marks
        _, first, person = np.unique(marks, return_index=True, return_inverse=True)
        return first[person]

    @property
    def n_people(self) -> int:
        return len(np.unique(self.people))

    @cached_property
    def subgroups(self) -> list[Subgroup]:
        return [group for name, cells in self.subgroup_cells.items() for group in divide(name, cells, self.people)]

    def sorted_by_id(self) -> "Cohort":
        """Sorts the cohort by ID.

        Folds follow this order, so neither upload order nor an ID's spelling changes them.
        """
        order = np.array(sorted(range(len(self)), key=lambda row: id_key(self.ids[row])))
        optional = {name: values[order] for name, values in self.optional.items()}
        ids = [self.ids[row] for row in order]
        cells = {name: [own[row] for row in order] for name, own in self.subgroup_cells.items()}
        return Cohort(ids, self.patients.take(order), self.scores[order], optional, self.people[order], cells)

    def __len__(self) -> int:
        return len(self.ids)

    def fingerprint(self) -> str:
        """A SHA-256 of the lesions, scores and required covariates, without the IDs."""
        digest = hashlib.sha256(np.column_stack([self.scores, self.patients.values]).astype("<f8").tobytes())
        for lesion in self.patients.lesions:
            digest.update(lesion.fingerprint)
        return digest.hexdigest()
