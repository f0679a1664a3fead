"""Every warning, with how grave it is and whom it is about. The API, the pages and the reports all go by this table."""

from typing import Any, Literal, NamedTuple

from pydantic import ConfigDict, Field, model_validator

from app.schemas.common import Notice

Level = Literal["note", "caution", "doubt"]
Scope = Literal["patient", "model"]


class Kind(NamedTuple):
    level: Level
    scope: Scope
    meaning: str  # a clause in a clinician's words


_OF_A_MASK = {
    "unusual_side": Kind(
        "doubt",
        "patient",
        "the mask may be flipped left to right, or the stroke reaches a side that this model hardly knows",
    ),
    "maybe_not_in_mni_space": Kind("doubt", "patient", "the mask may not be in MNI space"),
    "incomplete_outline": Kind("doubt", "patient", "the outline is hollow or skips slices, so the lesion is too small"),
    "maybe_not_a_lesion": Kind("doubt", "patient", "the file may not be one patient's lesion"),
    "outside_brain": Kind("doubt", "patient", "much of the lesion lies outside the brain"),
    "labels_merged": Kind("caution", "patient", "several labels were all counted as lesion"),
    "thresholded": Kind("note", "patient", "a soft map was cut at half of its scale"),
    "resampled": Kind("note", "patient", "the mask was resampled to the 1 mm grid"),
}
KINDS = {
    **_OF_A_MASK,
    "outside_training_range": Kind("doubt", "patient", "this patient is unlike those the model was trained on"),
    "doubtful_fit": Kind("doubt", "patient", "the scan fits the template only loosely"),
    "mask_on_other_axes": Kind("doubt", "patient", "the mask was drawn on another series than the scan"),
    "mask_on_other_grid": Kind("doubt", "patient", "the mask was not drawn on this very scan"),
    "mask_on_healthy_tissue": Kind(
        "doubt", "patient", "the mask lies on tissue that looks healthy, and may be mirrored"
    ),
    "mask_from_other_series": Kind("caution", "patient", "the mask was drawn on another series of this examination"),
    "unchanged_proposal": Kind(
        "caution", "patient", "the outline is an unchanged proposal, and those can miss deep parts"
    ),
    "table_encoding": Kind("caution", "model", "the table's encoding was guessed, so a name may be garbled"),
    "unused_columns": Kind("caution", "model", "an input has no column, and some columns are not read"),
    "mask_without_row": Kind("caution", "model", "the table has no row for a mask"),
    "row_without_mask": Kind("caution", "model", "the table has a row that no mask belongs to"),
    "scores_of_other_visit": Kind("caution", "model", "the bedside scores are from another visit"),
    "rate_limited": Kind("note", "model", "the download waits for GitHub's rate limit"),
    "several_studies": Kind("caution", "patient", "the upload holds several studies, and one was chosen"),
    "damage_on_both_sides": Kind("caution", "patient", "both hemispheres look damaged, so the proposal is less sure"),
    "wide_ventricle": Kind("caution", "patient", "fluid beside a ventricle was left out of the proposal"),
    "brain_missing": Kind("caution", "patient", "part of the brain is cut out of the scan, and may not be a lesion"),
    "other_scan_stage": Kind("doubt", "patient", "this model learnt from scans of another stage after the stroke"),
    "small_lesion": Kind("caution", "patient", "the lesion is so small that a few millimetres matter"),
    "age_top_coded": Kind("note", "patient", "an age of over 89 was read as 90"),
    "scores_disagree": Kind("caution", "patient", "the scores and the lesion disagree, so check both"),
    "optional_unused": Kind("caution", "patient", "a score was given that the model could not use"),
    "scores_unlike_aq": Kind("doubt", "model", "the scores that this model was trained on don't look like the AQ"),
    "undercoverage": Kind("doubt", "model", "this model's intervals proved too narrow"),
    "not_converged": Kind("doubt", "model", "this model's fit did not settle"),
    "no_skill": Kind("doubt", "model", "when tested, this model did no better than guessing the average score"),
    "synthetic_model": Kind("caution", "model", "this model was trained on made-up patients"),
    "small_cohort": Kind("caution", "model", "this model was trained on fewer than 100 patients"),
    "no_better_than_volume": Kind("note", "model", "this model predicts no better than the lesion's size alone"),
    "outlying_covariate": Kind("caution", "model", "some training patients' values lie far from all others"),
    "doubtful_level": Kind("caution", "model", "a covariate's categories include an unknown, or one spelt in two ways"),
    "covariate_is_score": Kind("doubt", "model", "one of this model's covariates was the score itself"),
    "other_score_column": Kind("caution", "model", "the table had another column of AQ than the one that was used"),
    "rows_left_out": Kind("note", "model", "rows that the table hides or marks as excluded were left out"),
    "repeated_people": Kind("note", "model", "some people stood in the cohort more than once"),
    **{
        f"cohort_{code}": Kind(
            "caution" if kind.level == "doubt" else "note", "model", f"for some training patients, {kind.meaning}"
        )
        for code, kind in _OF_A_MASK.items()
    },
    "overlaps_training": Kind("caution", "model", "an evaluation seems to hold training patients"),
    "miscalibrated": Kind("caution", "model", "the estimates are too high or too low for these patients"),
    "subgroups_too_small": Kind("note", "model", "no group of a column had enough people to be reported"),
    "not_activated": Kind("note", "model", "a researcher asked for activation, which needs an admin"),
    "atlas_unavailable": Kind("note", "model", "the atlas of language areas could not be downloaded"),
    "network_unavailable": Kind("note", "model", "the network that proposes lesions could not be downloaded"),
    "bedside_unavailable": Kind("note", "model", "the public cohort's model was trained without bedside scores"),
    "optional_not_offered": Kind("note", "model", "too few training patients had some of the optional covariates"),
    "volume_drift": Kind("caution", "model", "recent lesions differ in size from those in training"),
    "frequent_warning": Kind("caution", "model", "many recent predictions carry the same warning"),
}
# These depend on the model or the covariates. A patient's other warnings are about the mask, and stay with it.
_FOUND_WHEN_PREDICTING = {
    "unusual_side",
    "outside_training_range",
    "age_top_coded",
    "other_scan_stage",
    "scores_disagree",
    "optional_unused",
}
# These quote a cohort's rows, IDs or files, or help only whoever mends its table. No prediction or export has them.
ABOUT_THE_TABLE = {
    "outlying_covariate",
    "doubtful_level",
    "other_score_column",
    "rows_left_out",
    "repeated_people",
    "table_encoding",
    "unused_columns",
}
# In a prediction of format 3 or earlier, only these words of a warning tell why it is not applicable.
MOSTLY_ON_THE_RARE_SIDE = "The lesion lies mostly on the"
MOSTLY_UNSEEN = "of the lesion lies where no training lesion did"
_UNKNOWN = Kind("caution", "model", "")


class WarningNotice(Notice):
    """The result stands, but the reader should know this."""

    model_config = ConfigDict(from_attributes=True, json_schema_serialization_defaults_required=True)

    level: Level = Field(
        _UNKNOWN.level,
        description="`note`: for the record. `caution`: show it beside the number. `doubt`: show it before the number.",
    )
    scope: Scope = Field(_UNKNOWN.scope, description="Whether it is about this patient, or about the model and cohort.")

    @model_validator(mode="before")
    @classmethod
    def _classified(cls, given: Any) -> Any:
        """Here, so that warnings which were stored without a level have one too."""
        fields = given if isinstance(given, dict) else getattr(given, "__dict__", None)
        kind = KINDS.get(str(fields.get("code"))) if fields else None
        return fields | {"level": kind.level, "scope": kind.scope} if fields and kind else given

    @property
    def is_about_the_mask(self) -> bool:
        return self.scope == "patient" and self.code not in _FOUND_WHEN_PREDICTING

    @property
    def meaning(self) -> str:
        return KINDS[self.code].meaning if self.code in KINDS else self.detail
