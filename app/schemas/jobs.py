"""Trainings, their check, and evaluations."""

from datetime import datetime
from typing import Literal, get_args

from pydantic import BaseModel, Field, field_validator

from app.schemas.common import ID_PATTERN_HELP, CreatedAt, Id, IdPattern, Incoming, Line, Notice, Paragraph, Problem
from app.schemas.inputs import MAX_OPTIONAL
from app.schemas.models import Bias, MethodName, ScanStageOrNone, Scatter, StageOrNone, Validation
from app.schemas.warnings import WarningNotice

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]


def split_names(text: str | None) -> list[str]:
    return [name.strip() for name in (text or "").split(",") if name.strip()]


class ColumnFields(Incoming):
    id_column: Line | None = Field(None, description="Found by its usual names if not given.")
    score_column: Line | None = Field(None, description="Found by its usual names if not given.")


class CohortFields(ColumnFields):
    skip_invalid: bool = Field(False, description="Leave unusable masks out, instead of failing.")
    id_pattern: IdPattern | None = Field(None, description=ID_PATTERN_HELP)
    person_column: Line | None = Field(
        None, description="The column that says which rows are one person, where IDs and file names don't."
    )
    subgroups: Paragraph | None = Field(
        None, description="Comma-separated columns to report error and coverage by. They never enter the fit."
    )


class TrainingFields(CohortFields):
    cohort: Literal["arc", "recorded"] | None = Field(
        None,
        description="In place of `lesions` and `scores`. `arc` downloads the Aphasia Recovery Cohort. `recorded` takes "
        "this installation's patients who have a measured AQ.",
    )
    recalibrate: Line | None = Field(
        None,
        description="A stored model's ID. The new model keeps that one's fit, method and covariates, and is "
        "recalibrated to these patients, who must be 20 or more.",
    )
    name: Line | None = Field(None, description="As clinicians will see it.")
    description: Paragraph | None = Field(None, description="Whom the model is trained on: side, time since stroke.")
    stage: StageOrNone = None
    scan_stage: ScanStageOrNone = None
    synthetic: bool = Field(False, description="Marks the cohort as made up.")
    covariates: Paragraph | None = Field(None, description="Comma-separated columns for the mean, such as `age`.")
    variance_covariates: Paragraph | None = Field(None, description="Comma-separated columns for the variance.")
    optional_covariates: Paragraph | None = Field(
        None,
        description=f"Up to {MAX_OPTIONAL} comma-separated columns of numbers that a prediction may leave out, such as "
        "bedside scores. A row without them stays in the cohort.",
    )
    method: MethodName = Field("hprobe", description="How the model predicts.")
    compare: Line | None = Field(None, description="Comma-separated methods to validate as well, or `all`.")
    activate: bool | None = Field(
        None, description="By default, a sound model is activated if none is active or the active one is synthetic."
    )
    seed: int = Field(0, ge=0, lt=2**32, description="Chooses the folds.")

    @field_validator("compare")
    @classmethod
    def _known_methods(cls, text: str | None) -> str | None:
        if not set(split_names(text)) <= {*get_args(MethodName), "all"}:
            raise ValueError(f"must be `all` or some of {', '.join(get_args(MethodName))}")
        return text

    @property
    def compared(self) -> list[str]:
        names = split_names(self.compare)
        return [method for method in get_args(MethodName) if method in names or "all" in names]


class Exclusion(BaseModel):
    id: str = Field(description="The ID, or the file's name if it has no row.", examples=["sub-7"])
    reason: str = Field(description="Why it was left out.", examples=["no score"])


class Pair(BaseModel):
    file: str = Field(description="A mask's path in the upload.")
    id: str = Field(description="The ID of its row.")


class Pairing(BaseModel):
    rule: str = Field(description="In words.", examples=["The IDs in 'participant_id' stand in the file's name."])
    examples: list[Pair] = Field(description="A few of the pairs that the rule makes.")


class ScoreRange(BaseModel):
    lowest: float = Field(description="The lowest score.")
    highest: float = Field(description="The highest score.")


class BaseJob(BaseModel):
    id: Id
    status: Status = Field(description="The last three are final.")
    stage: str = Field(description="What the worker is doing, or else the status.", examples=["validating"])
    progress: float = Field(ge=0, le=1, description="The share that is done.")
    error: Problem | None = Field(description="Why it failed.")
    warnings: list[WarningNotice] = Field(description="About its input and its result.")
    attempts: int = Field(description="How often a worker has begun it. Above 1 if one died.")
    created_at: CreatedAt
    finished_at: datetime | None = Field(description="Null until it has ended.")

    @property
    def ended(self) -> bool:
        return self.status not in ("queued", "running")


class Job(BaseJob):
    """On a cohort."""

    model_id: str | None = Field(description="The model that a training made, or that an evaluation tests.")
    excluded: list[Exclusion] = Field(description="The rows and masks that were left out.")
    pairing: Pairing | None = Field(None, description="How rows met masks. Null in jobs stored without it.")


class Training(Job):
    name: str = Field(description="The name that its model gets.")


class Evaluation(Job):
    n_patients: int | None = Field(None, description="How many were evaluated, once it has succeeded.")
    validation: Validation | None = Field(None, description="The model's figures on them.")
    biases: list[Bias] = Field([], description="What the warning `miscalibrated` says, as numbers.")
    scatter: Scatter | None = Field(None, description="To draw. Null until it has succeeded, or if stored without it.")


class CheckedMask(BaseModel):
    file: str = Field(description="Its path in the upload.")
    id: str | None = Field(description="The row that it matched.")
    score: float | None = Field(description="That row's score.")
    included: bool = Field(description="Whether a training would use it.")
    volume_ml: float | None = Field(None, description="Null if it can't be read.")
    side: Literal["left", "right"] | None = Field(None, description="Where most of the lesion lies.")
    left_fraction: float | None = Field(None, description="The share in the left hemisphere.")
    warnings: list[WarningNotice] = Field([], description="About this mask.")
    error: Notice | None = Field(None, description="Why it can't be used.")


class CovariateValues(BaseModel):
    name: str = Field(description="The column.")
    optional: bool = Field(description="Whether a row may lack it.")
    n_patients: int = Field(description="How many of the rows in use have it.")
    levels: dict[str, int] | None = Field(None, description="Of a text, how many rows have each value.")
    lowest: float | None = Field(None, description="Of a number, the lowest.")
    median: float | None = Field(None, description="Of a number, the median.")
    highest: float | None = Field(None, description="Of a number, the highest.")


class Check(BaseModel):
    ok: bool = Field(description="Whether a training with these fields would get past its input.")
    id_column: str | None = Field(description="The column of IDs. Null if none was found.")
    score_column: str | None = Field(description="The column of scores. Null if none was found.")
    pairing: Pairing | None = Field(None, description="How rows met masks. Null if they couldn't.")
    score_range: ScoreRange | None = Field(None, description="Of the patients who would be used.")
    volume_correlation: float | None = Field(
        None, description="Of the scores with lesion volume. The AQ's is negative."
    )
    covariates: list[str] = Field(description="The columns that would be used.")
    covariate_values: list[CovariateValues] = Field([], description="What each of those holds.")
    n_patients: int = Field(description="How many rows would be used.")
    n_people: int | None = Field(None, description="How many different people those rows are. Always given.")
    faults: list[Notice] = Field(description="All that must be mended.")
    warnings: list[WarningNotice] = Field(description="About the cohort.")
    excluded: list[Exclusion] = Field(description="The rows and masks that would be left out.")
    masks: list[CheckedMask] = Field(description="Each mask, as it was read.")


class Columns(BaseModel):
    id_column: str | None = Field(description="The column of IDs. Null if none or several could be meant.")
    score_column: str | None = Field(description="The column of scores, likewise.")
    others: list[str] = Field(description="The rest, from which covariates can be chosen.")
