"""The few terms that a fit uses beside the voxels: the lesion's volume and the user's covariates."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from app.cohorts.cohort import Patients

# The curve in v and √v turns upwards among the few largest lesions, where a second stroke would raise the estimate.
FLAT_ABOVE_QUANTILE = 0.95


@dataclass(frozen=True)
class Terms:
    """[v, √v] and the user's covariates, standardised on the training patients. v is the volume in 100 mL."""

    with_volume: bool
    chosen: np.ndarray  # for each covariate, whether it is a term
    centre: np.ndarray
    scale: np.ndarray
    flat_above_ml: float | None = None  # None in format 1, and for the methods as published

    @classmethod
    def of_mean(cls, patients: Patients, with_volume: bool = True) -> Self:
        return cls._fit(patients, with_volume, [covariate.in_mean for covariate in patients.covariates])

    @classmethod
    def of_variance(cls, patients: Patients, constant: bool = False) -> Self:
        return cls._fit(patients, not constant, [c.in_variance and not constant for c in patients.covariates])

    @classmethod
    def _fit(cls, patients: Patients, with_volume: bool, flags: list[bool]) -> Self:
        chosen = np.array(flags, bool)
        values = patients.columns(chosen)
        scale = np.where(np.ptp(values, axis=0), values.std(axis=0), 1)
        flat_above_ml = float(np.quantile(patients.volumes_ml, FLAT_ABOVE_QUANTILE))
        return cls(with_volume, chosen, values.mean(axis=0), scale, flat_above_ml)

    def __call__(self, patients: Patients) -> np.ndarray:
        """Computes the terms for these patients, as (n, terms) with no intercept."""
        standardised = (patients.columns(self.chosen) - self.centre) / self.scale
        volume = np.minimum(patients.volumes_ml, self.flat_above_ml or np.inf) / 100
        return np.column_stack([volume, np.sqrt(volume), standardised]) if self.with_volume else standardised

    def with_intercept(self, patients: Patients) -> np.ndarray:
        return np.column_stack([np.ones(len(patients)), self(patients)])
