"""Results in plain words, the same on the page, in the PDF and in FHIR."""

from datetime import datetime

from app.clinical.explanation import Explanation
from app.clinical.methods import BASELINE
from app.clinical.metrics import covers_too_little
from app.clinical.severity import NON_APHASIC
from app.schemas.models import Comparator, Model
from app.schemas.predictions import Prediction

INTENDED_USE = (
    "Decision support for clinicians, for stroke patients like those the model was trained on. It is not a certified "
    "medical device, and does not replace the Western Aphasia Battery or clinical judgement."
)
PICTURE_KEY = (
    "The patient's own brain, fitted to the MNI152 template by this service. The lesion is outlined in yellow. The "
    "blue line is the template's brain and ventricles. The patient's left (L) is on the left, unlike in radiological "
    "images."
)
SYNTHETIC = "Synthetic model: trained on made-up patients. Not for clinical use."
CATEGORY_LABELS = {"very_severe": "Very severe", "severe": "Severe", "moderate": "Moderate", "mild": "Mild"}
CATEGORY_RANGES = {"very_severe": "below 26", "severe": "26 to below 51", "moderate": "51 to 75", "mild": "above 75"}
BANDS = {"very_severe": (0, 26), "severe": (26, 51), "moderate": (51, 75), "mild": (75, 100)}
METHOD_LABELS = {
    "hprobe": "H-PROBE",
    "ensemble": "Ensemble",
    "forest": "Forest",
    "volume": "Volume alone",
    "lasso": "LASSO",
    "ebreg": "EBREG",
    "probe": "PROBE",
    "hprobe-published": "H-PROBE as published",
}
# Warnings that put this very number in doubt, and so come before it.
_DOUBTS = {
    "unusual_side": "the mask may be flipped left to right, or the stroke reaches a side that this model hardly knows",
    "maybe_not_in_mni_space": "the mask may not be in MNI space",
    "doubtful_fit": "the scan fits the template only loosely",
    "mask_on_other_axes": "the mask was drawn on another series than the scan",
    "outside_brain": "much of the lesion lies outside the brain",
    "outside_training_range": "this patient is unlike those the model was trained on",
    "scores_unlike_aq": "the scores that this model was trained on don't look like the AQ",
    "undercoverage": "this model's intervals proved too narrow",
    "not_converged": "this model's fit did not settle",
    "no_skill": "this model showed no skill in validation",
}


def percent(share: float) -> str:
    """Never 0% or 100%, which no model can know."""
    return "<1%" if share < 0.01 else ">99%" if share > 0.99 else f"{share:.0%}"


def moment(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M} UTC"


def level(prediction: Prediction) -> str:
    return f"{100 * prediction.interval.level:g}%"


def headline(prediction: Prediction) -> str:
    interval = prediction.interval
    return (
        f"The predicted AQ is {prediction.aq} ({CATEGORY_LABELS[prediction.severity].lower()}), "
        f"with a {level(prediction)} prediction interval from {interval.lower} to {interval.upper}."
    )


def doubt(prediction: Prediction) -> str | None:
    reasons = [_DOUBTS[warning.code] for warning in prediction.warnings if warning.code in _DOUBTS]
    return f"Check before you rely on this result: {'; '.join(reasons)}." if reasons else None


def span(prediction: Prediction) -> str:
    names = [CATEGORY_LABELS[category].lower() for category in prediction.categories]
    if len(names) == 1:
        text = f"The interval lies within one category: {names[0]}."
    elif len(names) == 2:
        text = f"The interval covers two categories: {names[0]} and {names[1]}."
    else:
        count = "three" if len(names) == 3 else "all four"
        text = f"The interval spans {count} categories, from {names[0]} to {names[-1]}, so it settles little."
    if prediction.includes_non_aphasic:
        text += f" It reaches {NON_APHASIC}, the cut-off for no aphasia."
    if prediction.probability_no_aphasia is not None:
        text += f" The probability of no aphasia is {percent(prediction.probability_no_aphasia)}."
    return text


def size_and_side(volume_ml: float, left_fraction: float) -> str:
    side, share = ("left", left_fraction) if left_fraction >= 0.5 else ("right", 1 - left_fraction)
    return f"{volume_ml:.1f} mL, {share:.0%} in the {side} hemisphere"


def lesion_facts(prediction: Prediction) -> str:
    lesion = prediction.lesion
    return (
        f"{size_and_side(lesion.volume_ml, lesion.left_fraction)}; "
        f"larger than {lesion.volume_percentile:.0f}% of the training lesions."
    )


def covariates(prediction: Prediction) -> str:
    return ", ".join(f"{name}: {_value(value)}" for name, value in prediction.covariates.items()) or "none"


def _value(value: float | str) -> str:
    return value if isinstance(value, str) else format(value, "g")


def track_record(model: Model) -> str:
    validation = model.validation
    bounds = validation.confidence_intervals["coverage"]
    return (
        f"In nested validation on {model.n_patients} patients, the 95% interval held the measured score for "
        f"{validation.coverage:.0%} (95% CI {bounds.lower:.0%} to {bounds.upper:.0%}), and half of the estimates were "
        f"within {validation.mad:.0f} points."
    )


def compared(other: Comparator, metric: str = "mspe") -> str:
    """How the model fares against a comparator, on a metric where lower is better."""
    gap = other.differences[metric]
    return "better" if gap.upper < 0 else "worse" if gap.lower > 0 else "no clear difference"


def verdict(model: Model) -> list[str]:
    """The first sentence is the judgement."""
    validation, codes = model.validation, {warning.code for warning in model.warnings}
    baseline = validation.comparators[BASELINE]
    standing = compared(baseline) if isinstance(baseline, Comparator) and model.method != BASELINE else None
    if model.synthetic:
        judgement = "Don't use this model for patients: its training data are made up."
    elif faults := [text for code, text in _DOUBTS.items() if code in codes]:
        judgement = f"Don't rely on it: {'; '.join(faults)}."
    elif standing is None:
        judgement = "Its intervals cover as they should. It does not use where the lesion lies."
    elif standing == "better":
        judgement = "Its intervals cover as they should, and it predicts better than lesion volume alone."
    elif "no_better_than_volume" in codes:
        judgement = "Its intervals cover as they should, but it predicts no better than lesion volume alone."
    else:
        judgement = "Its intervals cover as they should. Its lead over lesion volume alone could be chance."
    wide = (validation.categories_spanned["3"] + validation.categories_spanned["4"]) / model.n_patients
    width = (
        f"An interval is {validation.interval_length:.0f} points long on average, and {wide:.0%} of them span three or "
        "more severity categories."
    )
    return [judgement, *better_method(model), track_record(model), width]


def better_method(model: Model) -> list[str]:
    """Names the best of the compared methods that are clearly more accurate and that cover, if there is one."""
    rivals = [
        (other.mspe, name)
        for name, other in model.validation.comparators.items()
        if isinstance(other, Comparator)
        and compared(other) == "worse"
        and not covers_too_little(round(other.coverage * model.n_patients), model.n_patients)
    ]
    if not rivals:
        return []
    mspe, name = min(rivals)
    return [
        f"The method “{METHOD_LABELS[name]}” predicted clearly better on the same patients (mean squared error "
        f"{mspe:.0f} against {model.validation.mspe:.0f}). To use it, train again and choose it as the method: "
        f"aq train --method {name}, or method={name} in the API."
    ]


def contributions(explanation: Explanation, prediction: Prediction) -> list[tuple[str, str, float]]:
    """What each step of an explanation is called, what it compares, and the points that it adds."""
    sizes = f"{prediction.lesion.volume_ml:.1f} mL, against {explanation.typical_volume_ml:.1f} mL"
    return [
        ("Lesion volume", sizes, explanation.volume),
        ("Lesion location", "against other lesions of this volume", explanation.location),
        *(
            (name, f"{_value(prediction.covariates[name])}, against {_value(usual)}", explanation.covariates[name])
            for name, usual in explanation.typical_covariates.items()
        ),
    ]
