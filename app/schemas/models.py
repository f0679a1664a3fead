from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from app.schemas.common import Bounds, Estimate, Notice

MethodName = Literal["hprobe", "hprobe-published", "probe", "lasso", "volume", "ensemble", "forest", "ebreg"]
MapName = Literal["coefficients", "inclusion", "overlap"]


class Metrics(BaseModel):
    mspe: float = Field(description="Mean squared error.")
    mad: float = Field(description="Median absolute error.")
    correlation: float
    coverage: float = Field(description="Of the 95% interval.")
    missed_below: float | None = Field(None, description="The share under the interval. Null if stored without it.")
    missed_above: float | None = Field(None, description="The share over the interval. Null if stored without it.")
    interval_length: float
    interval_score: float = Field(description="The length plus 40 times the distance of a miss.")
    coverage_by_volume: list[float] = Field(description="By thirds of lesion volume, smallest first.")
    categories_spanned: dict[str, int] = Field(description="How many intervals touch 1, 2, 3 and 4 categories.")
    confidence_intervals: dict[str, Bounds] = Field(description="By bootstrap over patients.")


class Comparator(Metrics):
    available: Literal[True]
    differences: dict[str, Estimate] = Field(description="The model's metric minus this one's, on the same patients.")


class UnavailableComparator(BaseModel):
    available: Literal[False]
    reason: str


class Validation(Metrics):
    comparators: dict[str, Comparator | UnavailableComparator]


class ModelInput(BaseModel):
    name: str = Field(examples=["age"])
    levels: list[str] | None = Field(description="The accepted texts, or null for a number.")
    lowest: float
    highest: float


class Provenance(BaseModel):
    seed: int
    settings: dict[str, float]
    software_version: str
    cohort_sha256: str


class ModelSummary(BaseModel):
    name: str
    description: str | None
    method: MethodName
    synthetic: bool
    n_patients: int
    n_left_sided: int
    n_voxels: int
    n_iter: int
    converged: bool
    covariates: list[str]
    variance_covariates: list[str]
    inputs: list[ModelInput] = Field(description="What a prediction must give in `covariates`.")
    volume_deciles_ml: list[float] = Field(min_length=11, max_length=11)
    warnings: list[Notice]
    validation: Validation
    provenance: Provenance


class Model(ModelSummary):
    id: str
    active: bool
    created_at: datetime


class Outcomes(BaseModel):
    mspe: Estimate
    mad: Estimate
    mean_error: Estimate = Field(description="Measured minus predicted.")
    coverage: Estimate
    missed_below: Estimate | None = Field(None, description="The share of measured scores under their interval.")
    missed_above: Estimate | None = Field(None, description="The share over it.")
    expected_coverage: float
    coverage_short: bool = Field(description="Significantly below what is expected.")


class Drift(BaseModel):
    n_recent: int
    median_volume_ml: float
    training_median_volume_ml: float
    volume_p_value: float = Field(description="Kolmogorov-Smirnov, against the training volumes.")
    volume_drifted: bool
    warning_rates: dict[str, float] = Field(description="Among the recent predictions, without the model's own.")
    earlier_warning_rates: dict[str, float]


class Monitoring(BaseModel):
    model_id: str
    n_predictions: int
    n_outcomes: int
    outcomes: Outcomes | None
    drift: Drift | None
    warnings: list[Notice]
