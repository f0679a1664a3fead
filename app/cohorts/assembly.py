"""A plan and its masks, once read, to a `Cohort`."""

import statistics
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from app.cohorts.cohort import Cohort, Exclusion, Patients
from app.cohorts.plan import Plan
from app.cohorts.sides import rare_side, side_warnings
from app.errors import AqError, InvalidInput, Notice, quoted
from app.lesions import Reading
from app.lesions.files import MaskFile

_SUBTEST_CEILING = 20
_IN_COHORT = {
    "resampled": "resampled to the 1 mm grid",
    "thresholded": "cut at half of their full scale",
    "labels_merged": "made of several labels, which all count as lesion",
    "maybe_not_in_mni_space": "possibly not in MNI space",
    "outside_brain": "partly far outside the brain",
    "unusual_side": "partly or wholly on the side where this cohort has few lesions: on both sides, or flipped",
}


@dataclass(frozen=True)
class ScoreFacts:
    column: str | None
    scores: list[float]
    volume_correlation: float | None

    @classmethod
    def of(cls, plan: Plan, results: Mapping[MaskFile, Reading | AqError]) -> Self:
        scores = [match.score for match in plan.matches]
        volumes = [r.lesion.volume_ml for match in plan.matches if isinstance(r := results[match.mask], Reading)]
        varies = len(set(scores)) > 1 and len(set(volumes)) > 1
        return cls(plan.score_column, scores, round(statistics.correlation(scores, volumes), 3) if varies else None)

    def doubts(self) -> list[Notice]:
        findings = []
        if self.scores and (highest := max(self.scores)) <= _SUBTEST_CEILING:
            findings.append(f"none is above {highest:g}, as with a subtest")
        # Two standard errors above no correlation.
        if (r := self.volume_correlation) and r * len(self.scores) ** 0.5 > 2:
            findings.append(
                f"they rise with lesion volume (correlation {r:.2f}), as a deficit scale like the NIHSS does"
            )
        detail = (
            f"The scores in {quoted(self.column)} don't look like the AQ: {', and '.join(findings)}. "
            "Check that this is the right column, and name another in `score_column` if not."
        )
        return [Notice("scores_unlike_aq", detail)] if findings else []


def apply_readings(plan: Plan, results: Mapping[MaskFile, Reading | AqError], skip_invalid: bool) -> None:
    """Adds to the plan what opening its masks showed."""
    readings = {mask: result for mask, result in results.items() if isinstance(result, Reading)}
    for match in plan.matches:
        if skip_invalid and isinstance(error := results[match.mask], AqError):
            plan.excluded.append(Exclusion(match.id, f"{error.code}: {error.detail}"))
    if not skip_invalid:
        plan.faults += [
            Notice(error.code, f"{quoted(mask.name)}: {error.detail}")
            for mask, error in results.items()
            if isinstance(error, AqError)
        ]
    planned, plan.matches = plan.matches, [match for match in plan.matches if match.mask in readings]
    if len(plan.matches) < len(planned) and not plan.faults:
        plan.check_sufficient()

    used = [readings[match.mask] for match in plan.matches]
    plan.warnings += ScoreFacts.of(plan, readings).doubts()
    rare = rare_side([reading.lesion for reading in used])
    codes = Counter(notice.code for r in used for notice in [*r.warnings, *side_warnings(r.lesion, rare)])
    plan.warnings += [
        Notice(f"cohort_{code}", f"Of the cohort's masks, {count} of {len(used)} were {_IN_COHORT[code]}.")
        for code, count in sorted(codes.items())
    ]


def assemble(plan: Plan, results: Mapping[MaskFile, Reading | AqError]) -> Cohort:
    if plan.faults:
        raise InvalidInput.of_all(plan.faults)
    matches = plan.matches
    lesions = [reading.lesion for match in matches if isinstance(reading := results[match.mask], Reading)]
    values = np.array([match.values for match in matches], float)
    required = [at for at, covariate in enumerate(plan.covariates) if not covariate.optional]
    patients = Patients(lesions, [plan.covariates[at] for at in required], values.take(required, axis=1))
    optional = {covariate.name: values[:, at] for at, covariate in enumerate(plan.covariates) if covariate.optional}
    scores = np.array([match.score for match in matches])
    return Cohort([match.id for match in matches], patients, scores, optional).sorted_by_id()
