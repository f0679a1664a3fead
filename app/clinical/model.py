"""A trained model: all that is stored, and all that a prediction needs."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from app.clinical.calibration import Calibration
from app.clinical.forecast import Errors, Forecast
from app.clinical.learners import Predictor
from app.clinical.learners.ebreg import Ebreg
from app.clinical.learners.gaussian_process import GaussianProcess
from app.clinical.learners.linear import Linear
from app.clinical.learners.voxelwise import Voxelwise
from app.clinical.methods import average
from app.clinical.metrics import HeldOut
from app.clinical.narrowing.model import Narrowing
from app.clinical.profile import Profile
from app.clinical.recalibration.model import Recalibration
from app.clinical.typical import Typical
from app.cohorts.cohort import Patients
from app.cohorts.covariates import Covariate
from app.errors import Notice
from app.lesions import Lesion, grid
from app.schemas.inputs import describe
from app.schemas.warnings import ABOUT_THE_TABLE, KINDS

_NO_VOXELS = np.empty(0, np.int32), np.empty(0)


@dataclass(frozen=True)
class TrainingOrigin:
    seed: int
    settings: dict[str, float]
    software_version: str
    cohort_sha256: str


@dataclass(frozen=True)
class FittedModel:
    """A fitted, calibrated and validated model. It holds no patient's ID."""

    name: str
    description: str | None
    synthetic: bool
    method: str
    covariates: list[Covariate]
    predictors: list[Predictor]
    calibration: Calibration | None  # None where the method trusts the estimator's own interval
    profile: Profile
    held_out: HeldOut  # by volume; of a recalibrated model, the local patients
    validation: dict[str, Any]
    warnings: list[Notice]
    provenance: TrainingOrigin
    typical: Typical | None = None  # None in format 1
    stage: str | None = None
    scan_stage: str | None = None
    narrowing: Narrowing = field(default_factory=Narrowing)
    input_labels: dict[str, dict[str, str | None]] = field(default_factory=dict)  # `label` and `unit`, by name
    recalibration: Recalibration | None = None  # None before format 4

    @property
    def original(self) -> "FittedModel":
        """The model as it was trained, before any recalibration."""
        if self.recalibration is None:
            return self
        kept = self.recalibration.original
        return replace(
            self,
            name=kept.name,
            synthetic=kept.synthetic,
            held_out=kept.held_out,
            validation=kept.validation,
            warnings=kept.warnings,
            recalibration=None,
        )

    @property
    def inputs(self) -> list[Covariate]:
        """All that a prediction may give: the required covariates, and then the optional ones."""
        return [*self.covariates, *(each.covariate for each in self.narrowing.inputs)]

    @property
    def input_ranges(self) -> list[tuple[float, float]]:
        """The lowest and the highest value in training, for each of `inputs`."""
        required = zip(self.profile.lowest.tolist(), self.profile.highest.tolist(), strict=True)
        return [*required, *((each.lowest, each.highest) for each in self.narrowing.inputs)]

    def label_of(self, name: str) -> str:
        return self.input_labels.get(name, {}).get("label") or describe(name).label

    def original_estimate(self, patients: Patients) -> np.ndarray:
        """The fit's own estimate, before any recalibration. The optional covariates build on this one."""
        return average([predictor.predict(patients) for predictor in self.predictors])

    def recalibrated(self, original_estimates: np.ndarray) -> np.ndarray:
        """Moves the fit's own estimates as the recalibration does, if there is one."""
        return self.recalibration.adjustment.move(original_estimates) if self.recalibration else original_estimates

    def forecast(self, patients: Patients, original_estimates: np.ndarray | None = None) -> Forecast:
        """The answer without optional covariates. A caller who has the `original_estimates` can save their work."""
        mean = self.original_estimate(patients) if original_estimates is None else original_estimates
        if self.recalibration:
            return self.recalibration.adjustment.forecast(mean)
        if self.calibration:
            return self.calibration.forecast(mean, patients)
        [predictor] = self.predictors
        assert isinstance(predictor, Voxelwise | Ebreg)
        return Forecast.normal(mean, predictor.deviation(patients))

    @property
    def errors(self) -> Errors | None:
        """The held-out errors that set its intervals. None where the method trusts the estimator's own."""
        if self.recalibration:
            return self.recalibration.adjustment.stored.errors
        return self.calibration.errors if self.calibration else None

    @property
    def hprobe(self) -> Voxelwise | None:
        return next((predictor for predictor in self.predictors if isinstance(predictor, Voxelwise)), None)

    @property
    def holds_lesion_maps(self) -> bool:
        return any(isinstance(predictor, GaussianProcess) for predictor in self.predictors)

    @property
    def fit_for_default_use(self) -> bool:
        """Whether it may become active unasked: no warning about it is a doubt."""
        return not any(KINDS[warning.code].level == "doubt" for warning in self.warnings)

    @property
    def shared_warnings(self) -> list[Notice]:
        """The warnings that go with its predictions and exports, which leaves out any that quote the cohort's table."""
        return [warning for warning in self.warnings if warning.code not in ABOUT_THE_TABLE]

    def inclusion(self) -> tuple[np.ndarray, np.ndarray]:
        """The screened voxels, and the probability that each matters."""
        return (self._with_voxels.voxels, self._with_voxels.inclusion) if self._with_voxels else _NO_VOXELS

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """The voxels that count in a prediction, and the AQ points that each adds when lesioned."""
        voxels, points = self._with_voxels.points() if self._with_voxels else _NO_VOXELS
        factor = self.recalibration.adjustment.factor if self.recalibration else 1
        return voxels, factor * points / len(self.predictors)

    def contributions(self, lesion: Lesion) -> np.ndarray:
        """A volume of the AQ points that each voxel of this lesion adds."""
        voxels, points = self.points()
        return grid.paint(voxels, (points * lesion.contains(voxels)).astype(np.float32))

    @property
    def _with_voxels(self) -> Voxelwise | Linear | Ebreg | None:
        return next((part for part in self.predictors if isinstance(part, Voxelwise | Linear | Ebreg)), None)

    def summary(self) -> dict[str, Any]:
        hprobe, profile = self.hprobe, self.profile
        return {
            "name": self.name,
            "description": self.description,
            "stage": self.stage,
            "scan_stage": self.scan_stage,
            "method": self.method,
            "synthetic": self.synthetic,
            "n_patients": len(profile.volumes_ml),
            "n_left_sided": profile.n_left,
            "n_voxels": len(self.inclusion()[0]),
            "n_iter": hprobe.n_iter if hprobe else 0,
            "converged": hprobe.converged if hprobe else True,
            "covariates": [covariate.name for covariate in self.covariates if covariate.in_mean],
            "variance_covariates": [covariate.name for covariate in self.covariates if covariate.in_variance],
            "inputs": [
                self.input_labels.get(each.name, {})
                | {"name": each.name, "levels": each.levels, "lowest": low, "highest": high, "optional": each.optional}
                | {"maximum": each.maximum}
                for each, (low, high) in zip(self.inputs, self.input_ranges, strict=True)
            ],
            "volume_deciles_ml": np.quantile(profile.volumes_ml, np.linspace(0, 1, 11)).round(1).tolist(),
            "warnings": [vars(warning) for warning in self.warnings],
            "validation": self.validation,
            "provenance": vars(self.provenance),
            **self._recalibration_summary(),
        }

    def _recalibration_summary(self) -> dict[str, Any]:
        if (recalibration := self.recalibration) is None:
            return {}
        facts = {
            "original_name": recalibration.original.name,
            "n_patients": len(self.held_out.observed),
            "n_people": recalibration.n_people,
            "shift": round(recalibration.adjustment.shift, 2),
            "factor": round(recalibration.adjustment.factor, 3),
        }
        return {"recalibrated_from": recalibration.original.id, "recalibration": facts}
