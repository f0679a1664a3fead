"""H-PROBE and PROBE on screened voxels."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from app.clinical.screening import lesion_matrix, screen
from app.clinical.terms import Terms
from app.cohorts.cohort import Patients
from app.hprobe import ConvergenceWarning, HProbe, Posterior
from app.lesions import Lesion, grid
from app.lesions.separable import along_axes, gaussian

INCLUSION_STEP = 0.1
# With much less, a small cohort's variance collapses onto its few largest lesions, and the fit doesn't settle.
VARIANCE_PENALTY = 3.0
BORDER_MM = 2


@dataclass(frozen=True)
class Blurred:
    """The effects p·β, spread over their surroundings. That equals predicting from a lesion with a soft border.

    A fit can put several AQ points on one voxel at some training lesion's edge, and no mask is drawn that exactly.
    """

    voxels: np.ndarray
    effect: np.ndarray

    @classmethod
    def of(cls, voxels: np.ndarray, effect: np.ndarray) -> Self:
        radius = 2 * BORDER_MM + 1
        places = np.array(grid.unravel(voxels))
        corner = np.maximum(places.min(axis=1) - radius, 0)
        box = np.zeros((np.minimum(places.max(axis=1) + radius + 1, grid.SHAPE) - corner)[::-1], np.float32)
        box[tuple((places - corner[:, None])[::-1])] = effect
        spread = along_axes(box, [gaussian(n, BORDER_MM, radius / BORDER_MM, "constant") for n in box.shape]).ravel()
        reached = np.flatnonzero(spread != 0)
        i, j, k = grid.unravel(reached.astype(np.int32), box.shape[::-1])
        return cls(grid.ravel(i, j, k) + np.int32(grid.ravel(*corner)), spread[reached])


@dataclass(frozen=True)
class Voxelwise:
    voxels: np.ndarray
    inclusion: np.ndarray
    posterior: Posterior
    mean_terms: Terms
    variance_terms: Terms
    trace: np.ndarray
    n_iter: int
    converged: bool
    blurred: Blurred | None = None
    kind: Literal["voxelwise"] = "voxelwise"

    def predict(self, patients: Patients) -> np.ndarray:
        joint = np.array([lesion.total(self._region, self._running_effect) for lesion in patients.lesions])
        return self.posterior.mean(joint, self.mean_terms(patients))

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """The voxels that count in a prediction, and the AQ points that each adds."""
        voxels, effect = self._applied
        return voxels, self.posterior.overall_coef[1] * effect

    @cached_property
    def _region(self) -> Lesion:
        return Lesion.from_voxels(self._applied[0])

    @cached_property
    def _running_effect(self) -> np.ndarray:
        return np.cumulative_sum(self._applied[1], dtype=float, include_initial=True)

    @property
    def _applied(self) -> tuple[np.ndarray, np.ndarray]:
        return (self.blurred.voxels, self.blurred.effect) if self.blurred else (self.voxels, self.posterior.effect)

    def deviation(self, patients: Patients) -> np.ndarray:
        """The estimator's own predictive SD."""
        X = lesion_matrix(patients.lesions, self.voxels)
        return self.posterior.deviation(X, self.variance_terms(patients), self.mean_terms(patients))


def fit_hprobe(patients: Patients, scores: np.ndarray) -> Voxelwise:
    estimator = HProbe(INCLUSION_STEP, VARIANCE_PENALTY)
    fitted = _fit(estimator, patients, scores, Terms.of_mean(patients), Terms.of_variance(patients))
    return replace(fitted, blurred=Blurred.of(fitted.voxels, fitted.posterior.effect))


def fit_published(patients: Patients, scores: np.ndarray) -> Voxelwise:
    variance = replace(Terms.of_variance(patients), flat_above_ml=None)
    return _fit(HProbe(1.0), patients, scores, Terms.of_mean(patients, False), variance)


def fit_probe(patients: Patients, scores: np.ndarray) -> Voxelwise:
    return _fit(HProbe(1.0), patients, scores, Terms.of_mean(patients, False), Terms.of_variance(patients, True))


def _fit(estimator: HProbe, patients: Patients, scores: np.ndarray, mean: Terms, variance: Terms) -> Voxelwise:
    voxels = screen(patients.lesions, scores)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # the model's warnings report it
        estimator.fit(lesion_matrix(patients.lesions, voxels), scores, variance(patients), mean(patients))
    return Voxelwise(
        voxels,
        estimator.inclusion_prob_,
        estimator.posterior_,
        mean,
        variance,
        estimator.trace_,
        estimator.n_iter_,
        estimator.converged_,
    )
