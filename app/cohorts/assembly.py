"""Builds a `Cohort` from a plan, once its masks have been read."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from itertools import compress

import numpy as np

from app.cohorts.cohort import Cohort, ExcludedItem, Patients
from app.cohorts.people import SAME_MASK, Mark
from app.cohorts.plan import Plan
from app.cohorts.score_column import ScoreFacts, correlation
from app.cohorts.sides import rare_side, side_warnings
from app.errors import AqError, InvalidInput, Notice, quoted
from app.lesions import Reading
from app.lesions.files import MaskFile

_IN_COHORT = {
    "resampled": "resampled to the 1 mm grid",
    "thresholded": "cut at half of their full scale",
    "labels_merged": "made of several labels, which all count as lesion",
    "maybe_not_in_mni_space": "possibly not in MNI space",
    "incomplete_outline": "hollow, or drawn on only some of their slices",
    "maybe_not_a_lesion": "possibly something other than one patient's lesion",
    "outside_brain": "partly far outside the brain",
    "unusual_side": "partly or wholly on the side where this cohort has few lesions: on both sides, or flipped",
}


def score_facts(plan: Plan, results: Mapping[MaskFile, Reading | AqError]) -> ScoreFacts:
    scores = [match.score for match in plan.matches]
    volumes = [r.lesion.volume_ml for match in plan.matches if isinstance(r := results[match.mask], Reading)]
    return ScoreFacts(plan.score_column, scores, correlation(scores, volumes))


def apply_readings(plan: Plan, results: Mapping[MaskFile, Reading | AqError], skip_invalid: bool) -> None:
    """Adds to the plan what opening its masks showed."""
    readings = {mask: result for mask, result in results.items() if isinstance(result, Reading)}
    for match in plan.matches:
        if skip_invalid and isinstance(error := results[match.mask], AqError):
            plan.excluded.append(ExcludedItem(match.id, f"{error.code}: {error.detail}"))
    if not skip_invalid:
        plan.faults += [
            Notice(error.code, f"{quoted(mask.name)}: {error.detail}")
            for mask, error in results.items()
            if isinstance(error, AqError)
        ]
    plan.matches = [
        replace(match, marks=[*match.marks, Mark(SAME_MASK, readings[match.mask].lesion.fingerprint)])
        for match in plan.matches
        if match.mask in readings
    ]
    _leave_out_known_people(plan, readings)
    if not plan.faults:
        plan.check_sufficient()

    used = [readings[match.mask] for match in plan.matches]
    facts = score_facts(plan, readings)
    plan.warnings += [*plan.people.warnings([match.id for match in plan.matches]), *facts.doubts()]
    for position, covariate in enumerate(plan.covariates):
        plan.warnings += facts.copies(covariate, [match.values[position] for match in plan.matches])
    rare = rare_side([reading.lesion for reading in used])
    codes = Counter(notice.code for r in used for notice in [*r.warnings, *side_warnings(r.lesion, rare)])
    plan.warnings += [
        Notice(f"cohort_{code}", f"Of the cohort's masks, {count} of {len(used)} were {_IN_COHORT[code]}.")
        for code, count in sorted(codes.items())
    ]


def _leave_out_known_people(plan: Plan, readings: Mapping[MaskFile, Reading]) -> None:
    """Leaves out each person whom the stored model has learnt from, with their other visits too."""
    if plan.choices.are_known is None:
        return
    lesions = [readings[match.mask].lesion for match in plan.matches]
    is_known = plan.choices.are_known(lesions, [match.score for match in plan.matches])
    people = np.array(plan.people.of_row)
    is_left_out = np.isin(people, people[is_known])
    reason = "a training patient of the original model"
    plan.excluded += [ExcludedItem(match.id, reason) for match in compress(plan.matches, is_left_out)]
    plan.matches = list(compress(plan.matches, ~is_left_out))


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
    cells = {name: [match.subgroup_cells[name] for match in matches] for name in plan.choices.subgroups}
    ids = [match.id for match in matches]
    return Cohort(ids, patients, scores, optional, np.array(plan.people.of_row), cells).sorted_by_id()
