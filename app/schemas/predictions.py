import json
from datetime import datetime
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from app.schemas.common import ID_PATTERN_HELP, IdPattern, Incoming, Line, Notice, Paragraph, Problem

Category = Literal["very_severe", "severe", "moderate", "mild"]


class _ModelAndLevel(Incoming):
    model_id: Line | None = Field(None, description="By default, the active model.")
    level: float = Field(0.95, gt=0, lt=1, description="The share of patients that the interval is to cover.")


class PredictionFields(_ModelAndLevel):
    normalisation_id: Line | None = Field(None, description="In place of `lesion`: one that has succeeded.")
    patient_ref: Line | None = None
    covariates: Paragraph | None = Field(None, description='A JSON object, such as `{"age": 61}`.')

    @field_validator("covariates")
    @classmethod
    def _json_object(cls, text: str | None) -> str | None:
        try:
            is_object = text is None or isinstance(json.loads(text), dict)
        except (ValueError, RecursionError):
            is_object = False
        if not is_object:
            raise ValueError('must be a JSON object, such as {"age": 61}')
        return text


class BatchFields(_ModelAndLevel):
    id_column: Line | None = Field(None, description="In `covariates`. Found by its usual names if not given.")
    id_pattern: IdPattern | None = Field(None, description=ID_PATTERN_HELP)


class OutcomeRequest(Incoming):
    aq: float = Field(ge=0, le=100, strict=True, examples=[71.5])


class Outcome(BaseModel):
    aq: float
    recorded_at: datetime


class Interval(BaseModel):
    level: float
    lower: float
    upper: float


class LesionFacts(BaseModel):
    volume_ml: float
    left_fraction: float
    volume_percentile: float = Field(description="The percentage of training patients with a smaller lesion.")


class ModelIdentity(BaseModel):
    id: str
    name: str
    synthetic: bool


class Prediction(BaseModel):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "id": "0663a1f0c2d4e89b1c07a55e3f2d9c41",
                    "created_at": "2026-03-02T09:30:00Z",
                    "patient_ref": "example-1",
                    "covariates": {"age": 61},
                    "aq": 81.0,
                    "interval": {"level": 0.95, "lower": 53.5, "upper": 100.0},
                    "severity": "mild",
                    "categories": ["moderate", "mild"],
                    "category_probabilities": {"very_severe": 0.001, "severe": 0.017, "moderate": 0.31, "mild": 0.672},
                    "most_likely_category": "mild",
                    "probability_no_aphasia": 0.19,
                    "includes_non_aphasic": True,
                    "lesion": {"volume_ml": 38.2, "left_fraction": 1.0, "volume_percentile": 21.5},
                    "warnings": [],
                    "model": {"id": "0663a1e8b7715a02c4d8e6f1903b7a25", "name": "Example", "synthetic": False},
                    "outcome": None,
                }
            ]
        }
    )

    id: str
    created_at: datetime
    patient_ref: str | None
    covariates: dict[str, float | str]
    aq: float
    interval: Interval
    severity: Category
    categories: list[Category] = Field(description="Those that the interval touches, most severe first.")
    category_probabilities: dict[Category, float]
    most_likely_category: Category | None = Field(
        None, description="The band with the highest probability, which need not be `severity`. Always given."
    )
    probability_no_aphasia: float | None = Field(
        None, description="That the AQ is 93.8 or more; a part of `mild`. Null in predictions stored without it."
    )
    includes_non_aphasic: bool = Field(description="Whether the interval reaches 93.8, the cut-off for no aphasia.")
    lesion: LesionFacts
    normalisation_id: str | None = Field(None, description="Set if this service brought the mask to MNI space.")
    warnings: list[Notice]
    model: ModelIdentity
    outcome: Outcome | None = Field(description="The AQ that was measured later.")

    @model_validator(mode="after")
    def _name_the_most_likely(self) -> Self:
        """Here, so that predictions stored without it have it too. A tie goes to the more severe."""
        ranked = sorted(self.category_probabilities.items(), key=lambda item: -item[1])
        self.most_likely_category = ranked[0][0] if ranked else None
        return self


class BatchItem(BaseModel):
    file: str
    prediction: Prediction | None
    error: Problem | None


class Batch(BaseModel):
    items: list[BatchItem]
