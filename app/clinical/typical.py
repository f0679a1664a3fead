"""The patient whom an explanation starts from."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from app.clinical.learners.linear import Linear, fit_volume
from app.cohorts.cohort import Patients


@dataclass(frozen=True)
class Typical:
    values: np.ndarray  # of each covariate: the median, or the most common level
    by_volume: Linear  # what the training cohort says of a lesion's volume and the covariates alone

    @classmethod
    def of(cls, patients: Patients, scores: np.ndarray) -> Self:
        values = [
            np.bincount(column.astype(int)).argmax() if covariate.levels else np.median(column)
            for covariate, column in zip(patients.covariates, patients.values.T, strict=True)
        ]
        return cls(np.array(values, float), fit_volume(patients, scores))
