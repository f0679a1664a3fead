"""EBREG on screened voxels, as the H-PROBE paper compares it: with the user's covariates, and without volume."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from app.clinical.learners import ebreg_sampler
from app.clinical.learners.linear import Linear
from app.clinical.screening import lesion_matrix, screen
from app.clinical.terms import Terms
from app.cohorts.cohort import Patients


@dataclass(frozen=True)
class Ebreg:
    mean: Linear
    inclusion: np.ndarray
    draws: ebreg_sampler.Draws
    kind: Literal["ebreg"] = "ebreg"

    @property
    def voxels(self) -> np.ndarray:
        return self.mean.voxels

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        return self.mean.points()

    def predict(self, patients: Patients) -> np.ndarray:
        return self.mean.predict(patients)

    def deviation(self, patients: Patients) -> np.ndarray:
        X = lesion_matrix(patients.lesions, self.voxels)
        return self.draws.deviation(X, self.mean.terms.with_intercept(patients))


def fit_ebreg(patients: Patients, scores: np.ndarray) -> Ebreg:
    terms, voxels = Terms.of_mean(patients, with_volume=False), screen(patients.lesions, scores)
    fit = ebreg_sampler.fit_ebreg(lesion_matrix(patients.lesions, voxels), scores, terms.with_intercept(patients))
    return Ebreg(Linear(terms, fit.covariate_coef, voxels, fit.coef), fit.inclusion, fit.draws)
