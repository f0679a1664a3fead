"""A model, with its validation and its monitoring."""

from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import BaseModel, Field, model_validator

from app.schemas.common import Bounds, Estimate, Id, Incoming, Line, Paragraph
from app.schemas.inputs import InputLabel, ModelInput
from app.schemas.warnings import WarningNotice

PEOPLE_TO_RECALIBRATE = 20
# Among a recalibrated model's comparators, the model that it was made from.
BEFORE = "before"

MethodName = Literal["hprobe", "hprobe-published", "probe", "lasso", "volume", "ensemble", "forest", "ebreg"]
MapName = Literal["coefficients", "inclusion", "overlap"]
Stage = Literal["acute", "subacute", "chronic", "mixed"]
StageOrNone = Annotated[
    Stage | None, Field(description="When after the stroke the cohort's scores were taken. Null if nobody recorded it.")
]
ScanStageOrNone = Annotated[
    Stage | None, Field(description="When after the stroke the cohort's scans were taken. By default, its `stage`.")
]


class Metrics(BaseModel):
    mspe: float = Field(description="Mean squared error.")
    mad: float = Field(description="Median absolute error.")
    correlation: float = Field(description="Pearson's, of the predicted with the measured scores.")
    mean_error: float | None = Field(None, description="Measured minus predicted. Null if stored without it.")
    slope: float | None = Field(None, description="Of the measured on the predicted scores. Null if stored without it.")
    coverage: float = Field(description="The share of patients inside their 95% interval.")
    missed_below: float | None = Field(None, description="The share under the interval. Null if stored without it.")
    missed_above: float | None = Field(None, description="The share over the interval. Null if stored without it.")
    interval_length: float = Field(description="The mean, in AQ points.")
    interval_score: float = Field(description="The length plus 40 times the distance of a miss.")
    coverage_by_volume: list[float] = Field(description="By thirds of lesion volume, smallest first.")
    categories_spanned: dict[str, int] = Field(description="How many intervals touch 1, 2, 3 and 4 categories.")
    confidence_intervals: dict[str, Bounds] = Field(description="By bootstrap; exact for a share of 0 or 1.")


class Comparator(Metrics):
    available: Literal[True] = Field(description="This method was validated.")
    differences: dict[str, Estimate] = Field(description="The model's metric minus this one's, on the same patients.")


class UnavailableComparator(BaseModel):
    available: Literal[False] = Field(description="This method could not be validated.")
    reason: str = Field(description="Why not.")


class SubsetValidation(Metrics):
    """From the lesion together with some of the optional covariates."""

    inputs: list[str] = Field(description="The optional covariates that are given.")
    n_patients: int = Field(description="How many patients have them all. These figures are about those patients.")
    without_lesion: Metrics = Field(description="From these inputs alone, on the same patients.")


class SubgroupValidation(Metrics):
    """Of one group of patients. The confidence interval of its coverage is the exact one."""

    column: str = Field(description="The column that was named in `subgroups`.", examples=["sex"])
    group: str = Field(description="One of its categories, or a third of its numbers.", examples=["F", "up to 54"])
    n_patients: int = Field(description="How many patients are in the group.")


class Validation(Metrics):
    """Its own figures are those without any optional covariate."""

    comparators: dict[str, Comparator | UnavailableComparator] = Field(
        description="Other methods, by name. Of a recalibrated model also `before`: its original, on the same patients."
    )
    with_optional: list[SubsetValidation] = Field(
        [], description="For each subset of the optional covariates that has enough patients, smallest first."
    )
    by_subgroup: list[SubgroupValidation] = Field([], description="For each group in `subgroups` of 10 people or more.")


class Bias(BaseModel):
    """A mean error that is large, and no chance: of all patients, or of those with lesions of some size."""

    points: float = Field(description="Measured minus predicted, so the estimates are too low if it is positive.")
    n_people: int = Field(description="How many people it is the mean of.")
    over_ml: float | None = Field(description="Their lesions are larger than this. Null if there is no such bound.")
    up_to_ml: float | None = Field(description="Their lesions are no larger than this. Null if there is no such bound.")


class Scatter(BaseModel):
    """Measured against predicted AQ. The lists have one entry for each patient, in the order of the estimates."""

    predicted: list[float] = Field(description="The estimates from the lesion.")
    measured: list[float] = Field(description="The measured scores.")
    covered: list[bool] = Field(description="Whether the 95% interval held the measured score.")


class RecalibrationFacts(BaseModel):
    """100 − the new estimate = `shift` + `factor` × (100 − the original's estimate)."""

    original_name: str = Field(description="The name that the model in `recalibrated_from` had then.")
    n_patients: int = Field(description="How many local patients it was recalibrated to. `validation` is about those.")
    n_people: int = Field(description="How many different people they are.")
    shift: float = Field(description="In AQ points.")
    factor: float = Field(description="By which the predicted deficit is multiplied.")


class Provenance(BaseModel):
    seed: int = Field(description="It chose the folds.")
    settings: dict[str, float] = Field(description="The method's constants.")
    software_version: str = Field(description="The release that trained it.")
    cohort_sha256: str = Field(description="The same for models of the same patients, lesions and scores.")


class ModelLabel(Incoming):
    """A field that is left out stays as it is. No number changes."""

    name: Line = Field(default_factory=str, description="As clinicians will see it.")
    description: Paragraph | None = Field(None, description="Whom it was trained on. Null removes it.")
    stage: StageOrNone = None
    scan_stage: ScanStageOrNone = None
    inputs: list[InputLabel] = Field([], description="New labels and units for some of its inputs.")


class ModelSummary(BaseModel):
    name: str = Field(description="As clinicians see it.")
    description: str | None = Field(description="Whom it was trained on.")
    stage: StageOrNone = None
    scan_stage: ScanStageOrNone = None
    method: MethodName = Field(description="How it predicts.")
    synthetic: bool = Field(description="Whether its patients were made up. If so, never use it for a real one.")
    n_patients: int = Field(description="How many it was trained on. Of a recalibrated model, the original's.")
    n_left_sided: int = Field(description="Of those, how many have their lesion mostly on the left.")
    n_voxels: int = Field(description="How many voxels passed screening. 0 for a method that uses none.")
    n_iter: int = Field(description="The iterations of H-PROBE's final fit. 0 for other methods.")
    converged: bool = Field(description="Whether that fit settled.")
    covariates: list[str] = Field(description="Those in the mean.")
    variance_covariates: list[str] = Field(description="Those in the variance, beside lesion volume.")
    inputs: list[ModelInput] = Field(
        description="What a prediction gives in `covariates`: all that are not `optional`."
    )
    volume_deciles_ml: list[float] = Field(
        min_length=11, max_length=11, description="Of the training lesions, from the smallest to the largest."
    )
    warnings: list[WarningNotice] = Field(
        description="Its predictions carry these too, but for those about the cohort's table."
    )
    validation: Validation = Field(description="Nested: on patients whom screening, fit and calibration never saw.")
    provenance: Provenance = Field(description="What is needed to train it again.")
    recalibrated_from: str | None = Field(None, description="The ID of the model whose fit it keeps. Null for others.")
    recalibration: RecalibrationFacts | None = Field(None, description="Null unless it is recalibrated.")

    @property
    def n_validated(self) -> int:
        """How many patients `validation` is about."""
        return self.recalibration.n_patients if self.recalibration else self.n_patients


class Model(ModelSummary):
    id: Id
    active: bool = Field(description="Whether predictions that name no model use it.")
    created_at: datetime = Field(description="When it was stored here, in UTC.")
    fitted_to_this_site: bool = Field(
        False, description="Whether this installation recalibrated it, or trained it on its own recorded patients."
    )

    @model_validator(mode="after")
    def _scans_at_the_stage(self) -> Self:
        self.scan_stage = self.scan_stage or self.stage
        return self

    @property
    def required_inputs(self) -> list[ModelInput]:
        return [each for each in self.inputs if not each.optional]

    @property
    def offered_inputs(self) -> list[ModelInput]:
        """The optional inputs that enough training patients had for the model to use them."""
        offered = {name for subset in self.validation.with_optional for name in subset.inputs}
        return [each for each in self.inputs if each.name in offered]

    def input(self, name: str) -> ModelInput:
        return next(each for each in self.inputs if each.name == name)


class Outcomes(BaseModel):
    mspe: Estimate = Field(description="Mean squared error.")
    mad: Estimate = Field(description="Median absolute error.")
    mean_error: Estimate = Field(description="Measured minus predicted.")
    coverage: Estimate = Field(description="The share of measured scores inside their interval.")
    missed_below: Estimate | None = Field(None, description="The share of measured scores under their interval.")
    missed_above: Estimate | None = Field(None, description="The share over it.")
    expected_coverage: float = Field(description="The mean of the levels that were asked for.")
    coverage_short: bool = Field(description="Significantly below what is expected.")


class SubsetOutcomes(Outcomes):
    inputs: list[str] = Field(description="The optional covariates that these predictions used.")
    n_outcomes: int = Field(description="How many patients have such a prediction with a measured AQ of that time.")


class Drift(BaseModel):
    n_recent: int = Field(description="How many of the latest predictions are compared, up to 200.")
    median_volume_ml: float = Field(description="Of their lesions.")
    training_median_volume_ml: float = Field(description="Of the training lesions.")
    volume_p_value: float = Field(description="Kolmogorov-Smirnov, against the training volumes.")
    volume_drifted: bool = Field(description="Whether that is below 0.01, with 20 predictions or more.")
    warning_rates: dict[str, float] = Field(description="Among the recent predictions, without the model's own.")
    earlier_warning_rates: dict[str, float] = Field(description="The same among the 200 before them.")


class Monitoring(BaseModel):
    model_id: str = Field(description="The model that this is about.")
    n_predictions: int = Field(description="Its stored predictions, without those that a later one replaces.")
    n_outcomes: int = Field(description="How many patients have one with a measured AQ. Each counts by their latest.")
    outcomes: Outcomes | None = Field(
        description="Of the answers without optional covariates, which every prediction has. Null until one has a "
        "measured AQ."
    )
    with_optional: list[SubsetOutcomes] = Field([], description="Of the answers with them, for each subset in use.")
    biases: list[Bias] = Field([], description="What `miscalibrated` says, as numbers. Results in doubt don't count.")
    drift: Drift | None = Field(description="Null until it has a prediction.")
    warnings: list[WarningNotice] = Field(description="What calls for a look.")
