"""Turns a lesion into a `Prediction` that is ready to be stored."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Self

from app.clinical.model import FittedModel
from app.clinical.prediction import predict
from app.lesions import Reading
from app.schemas.normalisations import Contrast, Normalisation, Outline
from app.schemas.predictions import Prediction
from app.store.records import identity, models
from app.store.store import Store


@dataclass(frozen=True)
class ScanFacts:
    """What is known of the scan that a lesion was drawn on."""

    days_since_stroke: float | None = None
    normalisation_id: str | None = None
    outline: Outline | None = None
    contrast: Contrast | None = None
    volume_ml: float | None = None

    @classmethod
    def of_normalisation(cls, job: Normalisation) -> Self:
        return cls(
            days_since_stroke=job.days_since_stroke,
            normalisation_id=job.id,
            outline=job.outline,
            contrast=job.contrast,
            volume_ml=job.scan_volume_ml,
        )

    @classmethod
    def of_prediction(cls, prediction: Prediction) -> Self:
        return cls(
            days_since_stroke=prediction.days_since_stroke,
            normalisation_id=prediction.normalisation_id,
            outline=prediction.outline,
            contrast=prediction.scan_contrast,
            volume_ml=prediction.lesion.scan_volume_ml,
        )

    def taken_on_day(self, days_since_stroke: float | None) -> Self:
        """The same with another time since the stroke, if one is given."""
        return self if days_since_stroke is None else replace(self, days_since_stroke=days_since_stroke)


@dataclass(frozen=True)
class Visit:
    """Whom a prediction is for, and when."""

    patient_ref: str | None = None
    patient_ref_is_path: bool = False
    assessed_on: date | None = None


class Predictor:
    """Predicts with one model for a whole request, whatever is activated meanwhile."""

    def __init__(self, store: Store, model_id: str | None, level: float) -> None:
        with store.database.read() as connection:
            self._model_id, self._summary = models.resolve(connection, model_id)
        labels = {each["name"]: {"label": each.get("label")} for each in self._summary["inputs"]}
        stages: dict[str, Any] = {name: self._summary.get(name) for name in ("stage", "scan_stage")}
        self.model: FittedModel = replace(store.shelf.model(self._model_id), input_labels=labels, **stages)
        self._level = level
        if self.model.errors:
            self.model.errors.reach(level)  # refuses a level once, and not for each mask

    def __call__(self, reading: Reading, covariates: Mapping[str, object], scan: ScanFacts, visit: Visit) -> Prediction:
        estimate = predict(self.model, reading, covariates, self._level, scan.days_since_stroke, scan.contrast)
        return Prediction(
            **identity.new_row(),
            **vars(estimate) | {"lesion": estimate.lesion | {"scan_volume_ml": scan.volume_ml}},
            **vars(visit),
            assessed_on_given=visit.assessed_on is not None,
            days_since_stroke=scan.days_since_stroke,
            normalisation_id=scan.normalisation_id,
            outline=scan.outline,
            scan_contrast=scan.contrast,
            model={"id": self._model_id, "name": self._summary["name"], "synthetic": self.model.synthetic},
            stage=self._summary.get("stage"),
            outcome=None,
        )
