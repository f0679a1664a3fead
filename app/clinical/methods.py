"""The methods that a model can use: which learners are averaged, and where the interval comes from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from app.clinical.learners import Learner
from app.clinical.learners.ebreg import fit_ebreg
from app.clinical.learners.forest import fit_forest
from app.clinical.learners.gaussian_process import fit_gaussian_process
from app.clinical.learners.linear import fit_lasso, fit_volume
from app.clinical.learners.voxelwise import fit_hprobe, fit_probe, fit_published
from app.cohorts.plan import MIN_PATIENTS

FOLDS = 5
Split = tuple[np.ndarray, np.ndarray]


def folds(rows: np.ndarray, seed: int, people: np.ndarray | None = None) -> list[Split]:
    """The rows to fit on and the rows held out, for each fold. One person's rows stay together.

    `people` has a number for each row of the whole cohort. Without it, each row is another person.
    """
    distinct, person = np.unique(rows if people is None else people[rows], return_inverse=True)
    fold_of = np.random.default_rng([seed, len(distinct)]).permutation(len(distinct))[person] % FOLDS
    return [(rows[fold_of != fold], rows[fold_of == fold]) for fold in range(FOLDS)]


@dataclass(frozen=True)
class Method:
    learners: Sequence[Learner]
    interval: Literal["cross-validated", "split", "own"] = "cross-validated"
    min_patients: int = MIN_PATIENTS

    @property
    def is_calibrated_by_folds(self) -> bool:
        """Whether every patient has a held-out estimate, which optional covariates and a recalibration both need."""
        return self.interval == "cross-validated"

    def divide(self, rows: np.ndarray, seed: int, people: np.ndarray) -> tuple[np.ndarray, list[Split]]:
        """Divides the training rows into those of the final fit, and the splits that give calibration residuals."""
        if self.interval == "split":
            distinct = np.unique(people[rows])
            shuffled = np.random.default_rng([seed, len(distinct)]).permutation(distinct)
            is_fitted = np.isin(people[rows], shuffled[: len(distinct) // 2])
            return rows[is_fitted], [(rows[is_fitted], rows[~is_fitted])]
        return rows, folds(rows, seed, people) if self.interval == "cross-validated" else []


METHODS = {
    "hprobe": Method([fit_hprobe]),
    "hprobe-published": Method([fit_published], "own"),
    "probe": Method([fit_probe], "own"),
    # A 95% interval needs 19 patients to calibrate on, out of half of four fifths of the cohort.
    "lasso": Method([fit_lasso], "split", min_patients=47),
    "volume": Method([fit_volume]),
    "ensemble": Method([fit_hprobe, fit_gaussian_process, fit_forest]),
    "forest": Method([fit_forest]),
    "ebreg": Method([fit_ebreg], "own"),
}
ON_COARSE_MAPS = (fit_gaussian_process, fit_forest)
BASELINE = "volume"


def average(predictions: Sequence[np.ndarray]) -> np.ndarray:
    return np.clip(predictions, 0, 100).mean(axis=0)
