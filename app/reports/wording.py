"""Results in a clinician's words, the same on the page, in the PDF and on the command line."""

from datetime import UTC, datetime, tzinfo

import numpy as np

from app.clinical import severity
from app.clinical.explanation import Explanation
from app.clinical.severity import NON_APHASIC
from app.schemas.inputs import ModelInput
from app.schemas.models import Model, Stage, SubsetValidation, Validation
from app.schemas.predictions import Category, Interval, Outcome, Prediction

INTENDED_USE = (
    "Decision support for clinicians, for stroke patients like those the model was trained on. It is not a certified "
    "medical device, and does not replace the Western Aphasia Battery or clinical judgement."
)
OWN_BRAIN = (
    "The patient's own brain, fitted to the MNI152 template by this service. The lesion is outlined in yellow. The "
    "blue line is the template's brain and ventricles."
)
LEFT_IS_LEFT = "The patient's left (L) is on the left, unlike in radiological images."
BEDSIDE_ADVICE = (
    "Use today's scores. Apraxia of speech, dysarthria or another first language lowers them too, and the estimate "
    "with them."
)
SYNTHETIC = "Synthetic model: trained on made-up patients. Not for clinical use."
# The top band runs to 100, so it is never called plain "mild".
CATEGORY_LABELS = {"very_severe": "Very severe", "severe": "Severe", "moderate": "Moderate", "mild": "Mild or none"}
CATEGORY_RANGES = {"very_severe": "below 26", "severe": "26 to 50", "moderate": "51 to 75", "mild": "above 75"}
BANDS = {"very_severe": (0, 26), "severe": (26, 51), "moderate": (51, 75), "mild": (75, NON_APHASIC)}
STAGES = {
    "acute": "the acute stage, in the first days after the stroke",
    "subacute": "the subacute stage, in the first weeks to months after the stroke",
    "chronic": "the chronic stage, months to years after the stroke",
    "mixed": "no one stage: the model's patients were tested at mixed times after their stroke",
}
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
_GROUPS: dict[str, tuple[Category, ...]] = {
    "Moderate or better": ("moderate", "mild"),
    "Severe or worse": ("very_severe", "severe"),
    "Severe or moderate": ("severe", "moderate"),
    "Moderate or worse": ("very_severe", "severe", "moderate"),
    "An AQ of 26 or more": ("severe", "moderate", "mild"),  # "severe or better" would read as severe
}
_SAFE_TO_SAY, _CLEAR_LEAD = 0.8, 0.1
_CUTS = np.append(severity.BOUNDARIES, severity.NON_APHASIC_BOUNDARY)


def percent(share: float) -> str:
    """Never 0% or 100%, which no model can know."""
    return "<1%" if share < 0.01 else ">99%" if share > 0.99 else f"{share:.0%}"


def whole(score: float) -> int:
    """The nearest whole point in the same band: 93.6 shown as 94 would read as no aphasia."""
    nearest = int(score + 0.5)
    return nearest + int(np.searchsorted(_CUTS, score) - np.searchsorted(_CUTS, nearest))


def moment(time: datetime, zone: tzinfo = UTC) -> str:
    return f"{time.astimezone(zone):%Y-%m-%d %H:%M %Z}"


def level(interval: Interval) -> str:
    return f"{100 * interval.level:g}%"


def bounds(interval: Interval) -> str:
    return f"{whole(interval.lower)} to {whole(interval.upper)}"


def _aphasia(category: str) -> str:
    return "mild or no aphasia" if category == "mild" else f"{CATEGORY_LABELS[category].lower()} aphasia"


def headline(prediction: Prediction) -> str:
    """It names the tallest bar, whichever band the estimate lies in."""
    (first, most), (second, less), *_ = sorted(prediction.category_probabilities.items(), key=lambda item: -item[1])
    if most < 0.5 or most - less < _CLEAR_LEAD:
        return (
            f"Uncertain. Most likely {_aphasia(first)}, but only at {percent(most)}; "
            f"next is {_aphasia(second)}, at {percent(less)}."
        )
    return f"Most likely {_aphasia(first)} ({percent(most)})."


def odds(prediction: Prediction) -> str:
    """The narrowest run of bands that is probable, and the probability of no aphasia."""
    chances, parts = prediction.category_probabilities, []
    if max(chances.values()) < _SAFE_TO_SAY:
        totals = {
            name: sum(chances[band] for band in bands)
            for name, bands in _GROUPS.items()
            if prediction.most_likely_category in bands
        }
        name = max(totals, key=lambda name: (totals[name] >= _SAFE_TO_SAY and 4 - len(_GROUPS[name]), totals[name]))
        parts.append(f"{name}: {percent(totals[name])}.")
    if prediction.probability_no_aphasia is not None:
        parts.append(f"No aphasia (AQ {NON_APHASIC} or more): {percent(prediction.probability_no_aphasia)}.")
    return " ".join(parts)


def estimate(prediction: Prediction) -> str:
    interval, remark = prediction.interval, ", in the range of no aphasia" if prediction.aq >= NON_APHASIC else ""
    return (
        f"The estimated AQ is {whole(prediction.aq)}{remark}. "
        f"For {level(interval)} of patients like this one, the measured AQ lies in the range of {bounds(interval)}."
    )


def span(prediction: Prediction) -> str:
    names = [CATEGORY_LABELS[category].lower() for category in prediction.categories]
    if len(names) == 1:
        return f"That range lies within one category: {names[0]}."
    if len(names) == 2:
        return f"That range covers two categories: {names[0]}, and {names[1]}."
    return f"That range is wide: it covers {'three' if len(names) == 3 else 'all four'} categories."


def stage(name: Stage | None) -> str:
    if name is None:
        return "Nobody recorded at what stage after the stroke this model's AQ applies."
    return f"This AQ applies to {STAGES[name]}."


def doubt(prediction: Prediction) -> str | None:
    reasons = dict.fromkeys(warning.meaning for warning in prediction.warnings if warning.level == "doubt")
    return f"Check before you rely on this result: {'; '.join(reasons)}." if reasons else None


def outcome(measured: Outcome) -> str:
    return f"{measured.aq:g}" + (f", tested on {measured.measured_on}" if measured.measured_on else "")


def for_the_note(prediction: Prediction, model: Model) -> str:
    """To paste into the patient's record. It must be safe to read with nothing around it."""
    parts = [
        SYNTHETIC if model.synthetic else None,
        doubt(prediction),
        f"Aphasia Quotient (AQ) predicted from {basis(prediction, model)}, not measured.",
        prediction.patient_ref and f"Patient: {prediction.patient_ref}.",
        headline(prediction),
        odds(prediction),
        estimate(prediction),
        lesion_only(prediction),
        stage(model.stage),
        f"Lesion: {size_and_side(prediction.lesion.volume_ml, prediction.lesion.left_fraction)}.",
        *(f"Caution: {warning.meaning}." for warning in prediction.warnings if warning.level == "caution"),
        f"Model: {model.name}. Prediction {prediction.id}.",
    ]
    return " ".join(filter(None, parts))


def millilitres(volume: float) -> str:
    return f"{volume:.0f} mL" if volume >= 10 else f"{volume:.2g} mL"


def size_and_side(volume_ml: float, left_fraction: float) -> str:
    left = round(100 * left_fraction)
    if left in (0, 100):
        return f"{millilitres(volume_ml)}, in the {'left' if left else 'right'} hemisphere"
    return f"{millilitres(volume_ml)}, {left}% in the left hemisphere and {100 - left}% in the right"


def lesion_facts(prediction: Prediction) -> str:
    lesion = prediction.lesion
    ends = {0.0: "smaller than all", 100.0: "larger than all"}
    rank = ends.get(lesion.volume_percentile, f"larger than {np.clip(lesion.volume_percentile, 1, 99):.0f}% of")
    return f"{size_and_side(lesion.volume_ml, lesion.left_fraction)}; {rank} the lesions that the model learnt from."


def input_value(described: ModelInput, value: float | str) -> str:
    """Such as "6 of 20" or "61 years"."""
    if isinstance(value, str):
        return value
    return f"{value:g} of {described.maximum:g}" if described.maximum else f"{value:g} {described.unit or ''}".strip()


def covariates(prediction: Prediction, model: Model) -> str:
    """Those that went into the prediction, with their values."""
    described = ((model.input(name), value) for name, value in prediction.covariates.items())
    return "; ".join(f"{each.label}: {input_value(each, value)}" for each, value in described)


def labels(model: Model, names: list[str]) -> str:
    return ", ".join(model.input(name).label for name in names)


def basis(prediction: Prediction, model: Model) -> str:
    return (
        f"the lesion map and further findings ({covariates(prediction, model)})"
        if prediction.covariates
        else "the lesion map"
    )


def lesion_only(prediction: Prediction) -> str | None:
    """What the answer would be without the optional covariates."""
    if (alone := prediction.lesion_only) is None:
        return None
    return f"Without the scores, the estimate is {whole(alone.aq)}, with a range of {bounds(alone.interval)}."


def track_record(model: Model, optional_used: list[str] | None = None) -> str:
    """Of the answers that use these optional covariates, or by default none."""
    subset = next((each for each in model.validation.with_optional if each.inputs == optional_used), None)
    figures: Validation | SubsetValidation = subset or model.validation
    patients = f"{subset.n_patients} patients with these scores" if subset else f"{model.n_patients} patients"
    return (
        f"Tested on {patients}, each kept out of its training in turn, the 95% range held the measured score for "
        f"{figures.coverage:.0%}, and half of the estimates were within {figures.mad:.0f} points."
    )


def contributions(explanation: Explanation, prediction: Prediction, model: Model) -> list[tuple[str, str, int]]:
    """What each step of an explanation is called, what it compares, and the whole points that it adds."""
    sizes = f"{millilitres(prediction.lesion.volume_ml)}, against {millilitres(explanation.typical_volume_ml)}"
    steps = [
        ("Lesion size", sizes, explanation.volume),
        ("Lesion location", "against other lesions of this size", explanation.location),
    ]
    for name, points in explanation.covariates.items():
        each = model.input(name)
        usual = (
            "what the steps above suggest" if each.optional else input_value(each, explanation.typical_covariates[name])
        )
        steps.append((each.label, f"{input_value(each, prediction.covariates[name])}, against {usual}", points))
    # Rounding the running total keeps the sum at the estimate as it is shown.
    totals = [whole(total) for total in np.cumsum([explanation.typical, *(step[2] for step in steps)]).round(1)]
    return [(name, against, int(points)) for (name, against, _), points in zip(steps, np.diff(totals), strict=True)]
