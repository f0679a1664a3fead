"""Trainings, their check, and evaluations."""

from datetime import datetime
from typing import Literal, get_args

from pydantic import BaseModel, Field, field_validator

from app.schemas.common import ID_PATTERN_HELP, IdPattern, Incoming, Line, Notice, Paragraph, Problem
from app.schemas.models import MethodName, Validation

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]


def split_names(text: str | None) -> list[str]:
    return [name.strip() for name in (text or "").split(",") if name.strip()]


class CohortFields(Incoming):
    id_column: Line | None = Field(None, description="Found by its usual names if not given.")
    score_column: Line | None = Field(None, description="Found by its usual names if not given.")
    skip_invalid: bool = Field(False, description="Leave unusable masks out, instead of failing.")
    id_pattern: IdPattern | None = Field(None, description=ID_PATTERN_HELP)


class TrainingFields(CohortFields):
    name: Line | None = None
    description: Paragraph | None = Field(None, description="Whom the model is trained on: side, time since stroke.")
    synthetic: bool = False
    covariates: Paragraph | None = Field(None, description="Comma-separated columns for the mean, such as `age`.")
    variance_covariates: Paragraph | None = Field(None, description="Comma-separated columns for the variance.")
    method: MethodName = "hprobe"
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
    reason: str = Field(examples=["no score"])


class Pair(BaseModel):
    file: str
    id: str


class Pairing(BaseModel):
    rule: str = Field(examples=["The IDs in 'participant_id' stand in the file's name."])
    examples: list[Pair] = Field(description="A few of the pairs that the rule makes.")


class ScoreRange(BaseModel):
    lowest: float
    highest: float


class BaseJob(BaseModel):
    id: str
    status: Status
    stage: str = Field(examples=["validating"])
    progress: float = Field(ge=0, le=1)
    error: Problem | None
    warnings: list[Notice]
    attempts: int
    created_at: datetime
    finished_at: datetime | None

    @property
    def ended(self) -> bool:
        return self.status not in ("queued", "running")


class Job(BaseJob):
    """On a cohort."""

    model_id: str | None
    excluded: list[Exclusion]
    pairing: Pairing | None = Field(None, description="How rows met masks. Null in jobs stored without it.")


class Training(Job):
    name: str


class Evaluation(Job):
    n_patients: int | None = None
    validation: Validation | None = None


class CheckedMask(BaseModel):
    file: str
    id: str | None = Field(description="The row that it matched.")
    score: float | None
    included: bool
    volume_ml: float | None = None
    side: Literal["left", "right"] | None = None
    left_fraction: float | None = None
    warnings: list[Notice] = []
    error: Notice | None = None


class Check(BaseModel):
    ok: bool = Field(description="Whether a training with these fields would get past its input.")
    id_column: str | None
    score_column: str | None
    pairing: Pairing | None = Field(None, description="How rows met masks. Null if they couldn't.")
    score_range: ScoreRange | None = None
    volume_correlation: float | None = Field(
        None, description="Of the scores with lesion volume. The AQ's is negative."
    )
    covariates: list[str]
    n_patients: int
    faults: list[Notice]
    warnings: list[Notice]
    excluded: list[Exclusion]
    masks: list[CheckedMask]
