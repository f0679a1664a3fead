"""A prediction, with the requests that make or change one."""

import json
from datetime import date, datetime
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from app.schemas.common import ID_PATTERN_HELP, CreatedAt, Id, IdPattern, Incoming, Line, Paragraph, PastDay, Problem
from app.schemas.models import StageOrNone
from app.schemas.normalisations import OUTLINE_HELP, Contrast, Days, Outline
from app.schemas.warnings import ABOUT_THE_TABLE, WarningNotice

Category = Literal["very_severe", "severe", "moderate", "mild"]
NotApplicableReason = Literal["rare_side", "unseen_territory"]
# Language changes, so bedside scores say little of an AQ that was measured longer before or after them.
MOST_DAYS_FROM_SCORES_TO_TEST = 30


class _ModelAndLevel(Incoming):
    model_id: Line | None = Field(None, description="By default, the active model.")
    level: float = Field(0.95, gt=0, lt=1, description="The share of patients that the interval is to cover.")


class PredictionFields(_ModelAndLevel):
    normalisation_id: Line | None = Field(None, description="In place of `lesion`: one that has succeeded.")
    prediction_id: Line | None = Field(
        None,
        description="In place of `lesion`: that prediction's lesion again. Its model, level, reference, days and "
        "required covariates are kept unless others are given. Optional ones are never kept: give all that apply.",
    )
    assessed_on: PastDay | None = Field(
        None,
        description="The day of the visit; by default today, in UTC. With `prediction_id`, another day than that "
        "visit's starts a new visit, unless that one has neither optional scores nor an outcome. Otherwise the request "
        "corrects that visit.",
    )
    replaces: Line | None = Field(
        None,
        description="With `normalisation_id`: the prediction whose outline this one corrects. Every visit on the old "
        "outline is predicted again from the new one.",
    )
    patient_ref: Line | None = Field(
        None, description="To find the result again. For FHIR, also `Patient/ID` or `system|value`."
    )
    days_since_stroke: Days | None = Field(
        None, description="When the scan was taken. A doubt is raised if that doesn't suit the model's `scan_stage`."
    )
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


class ReferenceRequest(Incoming):
    """A field that is left out stays as it is."""

    patient_ref: Line | None = Field(
        None,
        description="The new reference, for every visit on this lesion and for its scan. Null removes it.",
        examples=["Patient/123"],
    )
    assessed_on: PastDay | None = Field(None, description="The corrected day of this visit.", examples=["2026-03-09"])

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if "patient_ref" not in self.model_fields_set and not self.assessed_on:
            raise ValueError("must give `patient_ref`, a day in `assessed_on`, or both")
        return self


class OutcomeRequest(Incoming):
    aq: float = Field(ge=0, le=100, strict=True, description="As the battery gave it.", examples=[71.5])
    measured_on: PastDay | None = Field(None, description="The day of the test.", examples=["2026-03-09"])


class Outcome(BaseModel):
    aq: float = Field(description="The measured score.")
    measured_on: date | None = Field(None, description="The day of the test, if it was given.")
    recorded_at: datetime = Field(description="When it was entered, in UTC.")


class EarlierOutcome(Outcome):
    ended_at: datetime = Field(description="When it was replaced or withdrawn, in UTC.")
    withdrawn: bool = Field(description="False if another value replaced it.")


class Interval(BaseModel):
    level: float = Field(description="The share of patients whose AQ lies in their interval.")
    lower: float = Field(description="From 0 to 100, with one decimal.")
    upper: float = Field(description="From 0 to 100, with one decimal.")


class LesionOnly(BaseModel):
    aq: float = Field(description="The estimate without the optional covariates.")
    interval: Interval = Field(description="Its prediction interval.")


class LesionFacts(BaseModel):
    volume_ml: float = Field(description="In MNI space.")
    left_fraction: float = Field(description="The share of it in the left hemisphere.")
    volume_percentile: float = Field(description="The percentage of training patients with a smaller lesion.")
    scan_volume_ml: float | None = Field(
        None, description="Of the outline on the patient's own scan. Null where that is unknown."
    )


class ModelIdentity(BaseModel):
    id: Id
    name: str = Field(description="As clinicians see it.")
    synthetic: bool = Field(description="Whether its patients were made up. If so, this number means nothing.")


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
                    "inner_intervals": [
                        {"level": 0.5, "lower": 72.4, "upper": 91.9},
                        {"level": 0.8, "lower": 63.0, "upper": 97.2},
                    ],
                    "severity": "mild",
                    "categories": ["moderate", "mild"],
                    "category_probabilities": {"very_severe": 0.001, "severe": 0.017, "moderate": 0.31, "mild": 0.672},
                    "most_likely_category": "mild",
                    "probability_no_aphasia": 0.19,
                    "includes_non_aphasic": True,
                    "lesion": {"volume_ml": 38.2, "left_fraction": 1.0, "volume_percentile": 21.5},
                    "warnings": [],
                    "in_doubt": False,
                    "model": {"id": "0663a1e8b7715a02c4d8e6f1903b7a25", "name": "Example", "synthetic": False},
                    "outcome": None,
                }
            ]
        }
    )

    id: Id
    created_at: CreatedAt
    patient_ref: str | None = Field(description="As it was given, or in a batch without a table, the mask's path.")
    patient_ref_is_path: bool = Field(False, description="Whether it is such a path, and so no FHIR subject.")
    assessed_on: date | None = Field(None, description="The day of the visit. Always given.")
    assessed_on_given: bool = Field(False, description="False if that is merely the day of the prediction, in UTC.")
    days_since_stroke: float | None = Field(None, description="When the scan was taken, if that was given.")
    covariates: dict[str, float | str] = Field(description="Those that were used, as they were read.")
    optional_used: list[str] = Field([], description="The names of the optional covariates among them.")
    aq: float = Field(description="The estimate, from 0 to 100 with one decimal. Never show it without `interval`.")
    interval: Interval = Field(description="The prediction interval.")
    inner_intervals: list[Interval] = Field(
        [], description="At 50% and 80%, where that is below `level`. Empty in predictions stored without them."
    )
    severity: Category = Field(
        description="The band of `aq`: below 26, below 51, up to 75, or above. `mild` includes no aphasia."
    )
    categories: list[Category] = Field(description="Those that the interval touches, most severe first.")
    category_probabilities: dict[Category, float] = Field(description="That the AQ lies in each band. They sum to 1.")
    most_likely_category: Category | None = Field(
        None, description="The band with the highest probability, which need not be `severity`. Always given."
    )
    probability_no_aphasia: float | None = Field(
        None, description="That the AQ is 93.8 or more; a part of `mild`. Null in predictions stored without it."
    )
    includes_non_aphasic: bool = Field(description="Whether the interval reaches 93.8, the cut-off for no aphasia.")
    lesion_only: LesionOnly | None = Field(
        None, description="The answer without the optional covariates. Null if none was used."
    )
    replaces: str | None = Field(None, description="The ID of the prediction that this one refines.")
    replaced_by: str | None = Field(None, description="The ID of the prediction that replaces this one, or null.")
    lesion: LesionFacts = Field(description="The lesion as it was read.")
    normalisation_id: str | None = Field(None, description="Set if this service brought the mask to MNI space.")
    outline: Outline | None = Field(None, description=f"{OUTLINE_HELP} Null for a mask in MNI space.")
    scan_contrast: Contrast | None = Field(None, description="The kind of scan that it was drawn on, if that is known.")
    applicable: bool = Field(
        True,
        description="False if the lesion lies mostly on the cohort's rare side, or mostly where no training lesion "
        "lay. The numbers then rest on nothing: show the reason in their place. Always given.",
    )
    not_applicable_reason: NotApplicableReason | None = Field(None, description="Which of the two it is, or null.")
    warnings: list[WarningNotice] = Field(description="The patient's, then the model's.")
    in_doubt: bool = Field(False, description="Whether any warning has the level `doubt`. Always given.")
    model: ModelIdentity = Field(description="The model that made it, as it was labelled then.")
    stage: StageOrNone = None
    outcome: Outcome | None = Field(description="The AQ that was measured later.")
    earlier_outcomes: list[EarlierOutcome] = Field([], description="Those replaced or withdrawn, oldest first.")

    @model_validator(mode="after")
    def _derive(self) -> Self:
        """Here, so that predictions stored without these have them too. A tie goes to the more severe."""
        ranked = sorted(self.category_probabilities.items(), key=lambda item: -item[1])
        self.most_likely_category = ranked[0][0] if ranked else None
        self.warnings = [warning for warning in self.warnings if warning.code not in ABOUT_THE_TABLE]
        self.in_doubt = any(warning.level == "doubt" for warning in self.warnings)
        self.applicable = self.applicable and self.not_applicable_reason is None
        self.outline = self.outline or ("drawn" if self.normalisation_id else None)
        self.assessed_on = self.day
        return self

    @property
    def day(self) -> date:
        """`assessed_on`, with a type that can't be None."""
        return self.assessed_on or self.created_at.date()

    def on_day(self, day: date) -> Self:
        return self.model_copy(update={"assessed_on": day, "assessed_on_given": True})

    @property
    def is_on_the_rare_side(self) -> bool:
        return self.not_applicable_reason == "rare_side"

    @property
    def filed_under(self) -> str | None:
        """The reference of its patient. A batch's path is none, since two people can both be `1/lesion`."""
        return None if self.patient_ref_is_path else self.patient_ref

    @property
    def holds_findings(self) -> bool:
        """Whether it has anything of its own day: optional scores, or a measured AQ. The lesion alone is of no day."""
        return bool(self.optional_used or self.outcome)

    @property
    def required_covariates(self) -> dict[str, float | str]:
        return {name: value for name, value in self.covariates.items() if name not in self.optional_used}

    @property
    def doubts_about_the_patient(self) -> list[WarningNotice]:
        return [warning for warning in self.warnings if (warning.level, warning.scope) == ("doubt", "patient")]

    @property
    def scores_match_the_test(self) -> bool:
        """False if the visit and its measured AQ are both dated, and lie too far apart to be compared."""
        if not (self.assessed_on_given and self.outcome and self.outcome.measured_on):
            return True
        return abs((self.outcome.measured_on - self.day).days) <= MOST_DAYS_FROM_SCORES_TO_TEST


class BatchItem(BaseModel):
    file: str = Field(description="The mask's path in the upload.")
    prediction: Prediction | None = Field(description="Null if the mask was refused.")
    error: Problem | None = Field(description="Why it was refused.")


class Batch(BaseModel):
    items: list[BatchItem] = Field(description="One for each mask, by file name.")
    warnings: list[WarningNotice] = Field([], description="About the table as a whole.")


class RegionHit(BaseModel):
    atlas: str = Field(description="The atlas that names it.", examples=["SENSAAS language areas"])
    name: str = Field(description="The region.", examples=["Left Anterior Insula (2)"])
    volume_ml: float = Field(description="How much of it is lesioned.")
    share: float = Field(description="That, as a share of the region.")


class Explanation(BaseModel):
    """`typical`, `volume`, `location` and the `covariates` sum to `aq`. All are AQ points."""

    aq: float = Field(description="The estimate.")
    typical: float = Field(description="The score of a typical training patient.")
    volume: float = Field(description="What this lesion's volume adds.")
    location: float = Field(description="What its place adds, against other lesions of that volume.")
    covariates: dict[str, float] = Field(description="What each covariate adds, the optional ones last.")
    typical_volume_ml: float = Field(description="The typical patient's lesion volume.")
    typical_covariates: dict[str, float | str] = Field(description="The typical patient's covariates.")
    location_helps: bool = Field(description="False if the model is no better than volume: `location` is then noise.")
