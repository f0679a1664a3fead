"""A plan and its masks, once read, to a `Cohort`."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from app.cohorts.archives import MaskFile
from app.cohorts.cohort import Cohort, Exclusion, Patients
from app.cohorts.plan import Plan
from app.errors import AqError, InvalidInput, Notice, quoted
from app.lesions import Lesion, Reading

_RARE_SIDE_SHARE = 0.1
# Real masks of one hemisphere have up to 3% and 3.2 mL this far across the midline.
_MIDLINE_MARGIN_MM, _SUBSTANTIAL_SHARE, _SUBSTANTIAL_ML = 5, 0.1, 5
_IN_COHORT = {
    "resampled": "resampled to the 1 mm grid",
    "thresholded": "cut at half of their full scale",
    "labels_merged": "made of several labels, which all count as lesion",
    "outside_brain": "partly far outside the brain",
    "unusual_side": "partly or wholly on the side where this cohort has few lesions: on both sides, or flipped",
}


def rare_side(lesions: Sequence[Lesion]) -> str | None:
    """The side where a one-sided cohort has few lesions."""
    sides = Counter(lesion.side for lesion in lesions)
    return next((side for side in ("right", "left") if sides[side] < _RARE_SIDE_SHARE * len(lesions)), None)


def side_warnings(lesion: Lesion, rare: str | None) -> list[Notice]:
    if rare is None:
        return []
    if lesion.side == rare:
        detail = (
            f"The lesion lies mostly on the {rare}, where the training cohort has few lesions. The mask may be flipped "
            "left to right: check the side against the scan. If it is correct, the model knows little of such lesions."
        )
    elif (stray := lesion.volume_beyond_midline(rare, _MIDLINE_MARGIN_MM)) >= min(
        _SUBSTANTIAL_ML, _SUBSTANTIAL_SHARE * lesion.volume_ml
    ):
        detail = (
            f"The lesion is on both sides: {stray:.3g} mL lie on the {rare}, where the training cohort has few "
            "lesions. The model knows little of what that part does, so the patient may well be worse than predicted."
        )
    else:
        return []
    return [Notice("unusual_side", detail)]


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
    patients = Patients(lesions, plan.covariates, np.array([match.values for match in matches], float))
    return Cohort.sorted_by_id([match.id for match in matches], patients, np.array([match.score for match in matches]))
