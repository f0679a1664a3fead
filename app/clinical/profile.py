"""What the training cohort looked like, to tell when a patient is unlike it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from app.clinical.screening import sum_over
from app.cohorts.cohort import Patients
from app.cohorts.covariates import Covariate
from app.cohorts.sides import rare_side, side_warnings
from app.errors import InvalidInput, Notice, quoted
from app.lesions import Lesion, grid
from app.schemas.predictions import NotApplicableReason

_FAR_OUT_RANGES = 2
_MOST_UNSEEN = 0.5


class GivenValue(NamedTuple):
    """One patient's covariate, beside its range in training."""

    covariate: Covariate
    value: float
    lowest: float
    highest: float


class Familiarity(NamedTuple):
    """How far a patient is like the training cohort."""

    not_applicable_reason: NotApplicableReason | None
    warnings: list[Notice]


@dataclass(frozen=True)
class Profile:
    overlap: np.ndarray  # for each voxel of the grid, how many patients have it lesioned
    volumes_ml: np.ndarray  # sorted
    n_left: int
    rare_side: str | None
    lowest: np.ndarray  # of each covariate
    highest: np.ndarray
    fingerprints: np.ndarray | None = None  # of the lesions, sorted; None before format 3

    @classmethod
    def of(cls, patients: Patients) -> Self:
        lesions = patients.lesions
        bounds, counts = sum_over(lesions, np.ones(len(lesions), np.int64))
        overlap = np.zeros(grid.SIZE, np.uint16)
        overlap[bounds[0] : bounds[-1]] = np.repeat(counts, np.diff(bounds))
        n_left = sum(lesion.side == "left" for lesion in lesions)
        lowest, highest = patients.values.min(axis=0), patients.values.max(axis=0)
        fingerprints = np.sort(short_fingerprints(lesions))
        return cls(overlap, np.sort(patients.volumes_ml), n_left, rare_side(lesions), lowest, highest, fingerprints)

    @cached_property
    def territory(self) -> Lesion:
        return Lesion.from_volume(self.overlap > 0)

    def volume_percentile(self, volume_ml: float) -> float:
        return round(100 * float(np.searchsorted(self.volumes_ml, volume_ml) / len(self.volumes_ml)), 1)

    def judge(self, lesion: Lesion, given: Sequence[GivenValue]) -> Familiarity:
        unseen = 1 - lesion.share_within(self.territory)
        warnings = self._warnings(lesion, unseen, given)
        if lesion.side == self.rare_side:
            return Familiarity("rare_side", warnings)
        return Familiarity("unseen_territory" if unseen > _MOST_UNSEEN else None, warnings)

    def _warnings(self, lesion: Lesion, unseen: float, given: Sequence[GivenValue]) -> list[Notice]:
        findings = []
        if lesion.volume_ml > self.volumes_ml[-1]:
            findings.append(
                f"At {lesion.volume_ml:.0f} mL it is larger than any training lesion ({self.volumes_ml[-1]:.0f} mL)."
            )
        if unseen > _MOST_UNSEEN:
            findings.append(f"{unseen:.0%} of the lesion lies where no training lesion did.")
        findings += [
            f"{quoted(covariate.name)} is {value:g}, outside the training patients' {low:g} to {high:g}."
            for covariate, value, low, high in given
            if not low <= value <= high
        ]
        warnings = side_warnings(lesion, self.rare_side)
        if findings:
            advice = "The model was not tested on such patients, so the score may well lie outside its range."
            warnings.append(Notice("outside_training_range", " ".join([*findings, advice])))
        return warnings


def short_fingerprints(lesions: Sequence[Lesion]) -> np.ndarray:
    """Hashes each lesion to a number, which is enough to recognise a mask and too little to rebuild it."""
    return np.array([int.from_bytes(lesion.fingerprint[:6]) for lesion in lesions])


def check_plausible(given: Sequence[GivenValue]) -> None:
    """Refuses a covariate so far out that it is surely a slip, such as an age of 610. A known scale decides alone."""
    for covariate, value, low, high in given:
        is_far = max(low - value, value - high) > _FAR_OUT_RANGES * (high - low) or value < 0 < low
        if is_far and not covariate.maximum:
            raise InvalidInput(
                "invalid_covariate",
                f"Covariate {quoted(covariate.name)} is {value:g}, far outside the {low:g} to {high:g} of the "
                "training patients. Check it for a typing error, a code for a missing value, or another unit.",
            )
