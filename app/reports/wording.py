"""Results in a clinician's words, the same on the page, in the PDF and on the command line."""

from datetime import UTC, date, datetime, tzinfo

import numpy as np

from app.clinical import bias, severity
from app.clinical.explanation import EstimateParts
from app.clinical.severity import BANDS, NON_APHASIC
from app.clinical.site_check import SiteCheck
from app.schemas.inputs import ModelInput
from app.schemas.models import BEFORE, Model, Stage, SubsetValidation, Validation
from app.schemas.predictions import Interval, LesionFacts, Outcome, Prediction
from app.schemas.warnings import WarningNotice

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
_SEVERE_FROM, _MODERATE_FROM, _MILD_ABOVE = (BANDS[name][0] for name in ("severe", "moderate", "mild"))
CATEGORY_RANGES = {
    "very_severe": f"below {_SEVERE_FROM}",
    "severe": f"{_SEVERE_FROM} to {_MODERATE_FROM - 1}",
    "moderate": f"{_MODERATE_FROM} to {_MILD_ABOVE}",
    "mild": f"above {_MILD_ABOVE}",
}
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
METHOD_ADVICE = {
    "hprobe": "The default. It has a map of where damage matters, and intervals that adapt to the lesion's size.",
    "ensemble": "For the best accuracy. It stores a coarse map of each training lesion.",
    "forest": "About as accurate as the ensemble, and stores no lesion. It has no map of voxels.",
    "volume": "A baseline that ignores where the lesion lies. With few patients, it is hard to beat.",
    "lasso": "For comparison with papers. Its intervals are wide, and all of one length.",
    "ebreg": "For comparison with papers. Its intervals are not calibrated.",
    "probe": "For comparison with papers: H-PROBE with constant variance. Its intervals are not calibrated.",
    "hprobe-published": "To reproduce the paper. Its intervals are not calibrated, and its fit may not settle.",
}
OUTLINES = {
    "proposed": "Proposed by the service, and confirmed unchanged or nearly so",
    "corrected": "Proposed by the service, and corrected by a person",
    "drawn": "Drawn by a person",
}
PROPOSAL_LIMITS = "A proposal can miss deep, small and cerebellar lesions, and can be too large or too small."
DAILY_LIFE = {
    "very_severe": "Says few or no words, and understands little. Relies on gestures, pictures and a helper.",
    "severe": "Uses single words or set phrases, and follows simple speech. Needs help to converse.",
    "moderate": "Gets everyday messages across, with effort and errors. Phone calls and groups are hard.",
    "mild": f"Holds a conversation, with pauses to find words. From {NON_APHASIC}, the test finds no aphasia.",
}
_SHORT_NAMES = {"very_severe": "very severe", "severe": "severe", "moderate": "moderate", "mild": "mild or no"}
_CUTS = np.append(severity.BOUNDARIES, severity.NON_APHASIC_BOUNDARY)


def percent(share: float) -> str:
    """A probability as a percentage, but never 0% or 100%, which no model can know."""
    return "<1%" if share < 0.01 else ">99%" if share > 0.99 else f"{share:.0%}"


def whole(score: float) -> int:
    """The nearest whole point in the same band: 93.6 shown as 94 would read as no aphasia."""
    nearest = int(score + 0.5)
    return nearest + int(np.searchsorted(_CUTS, score) - np.searchsorted(_CUTS, nearest))


def moment(time: datetime, zone: tzinfo = UTC) -> str:
    return f"{time.astimezone(zone):%Y-%m-%d %H:%M %Z}"


def day(when: date) -> str:
    """With the month in letters, since 03/04 is two days in two countries."""
    return f"{when.day} {when:%b %Y}"


def level(interval: Interval) -> str:
    return f"{100 * interval.level:g}%"


def bounds(interval: Interval) -> str:
    return f"{whole(interval.lower)} to {whole(interval.upper)}"


def categories(prediction: Prediction) -> str:
    """Names the categories that the range covers, such as "Severe to moderate aphasia"."""
    first, last = (_SHORT_NAMES[name] for name in (prediction.categories[0], prediction.categories[-1]))
    return f"{first if first == last else f'{first} to {last}'} aphasia".capitalize()


def answer(prediction: Prediction) -> str:
    interval = prediction.interval
    return f"Predicted AQ {whole(prediction.aq)}, {level(interval)} range {bounds(interval)}. {categories(prediction)}."


def of_ten_people(prediction: Prediction) -> str:
    """The probabilities as whole people, for the family. The counts add up to ten, and follow the scale's order."""
    tenths = 10 * np.array(list(prediction.category_probabilities.values()))
    counts = np.floor(tenths + 1e-9).astype(int)
    counts[np.argsort(counts - tenths, kind="stable")[: 10 - counts.sum()]] += 1
    names = [_SHORT_NAMES[name] for name in prediction.category_probabilities]
    (count, name), *others = [(count, name) for count, name in zip(counts.tolist(), names, strict=True) if count]
    if not others:
        return f"Of 10 people like this, nearly all have {name} aphasia."
    *middle, last = (f"{count} {name.replace('or no', 'or none')}" for count, name in others)
    return f"Of 10 people like this, about {', '.join([f'{count} {_have(count)} {name} aphasia', *middle])} and {last}."


def _have(count: int) -> str:
    return "has" if count == 1 else "have"


def why_not_applicable(prediction: Prediction) -> str | None:
    """What stands in the place of a result where the model has no experience."""
    if prediction.applicable:
        return None
    if prediction.is_on_the_rare_side:
        side = "left" if prediction.lesion.left_fraction >= 0.5 else "right"
        return (
            f"No estimate: the lesion is on the {side}, and this model has seen hardly any strokes on that side. "
            "If that side is wrong, the mask or the scan is flipped."
        )
    return "No estimate: most of the lesion lies where none of this model's training patients had one."


def method_label(method: str, model: Model) -> str:
    """A method's name for people. The baseline gets the model's covariates too, and its name then says so."""
    if method == BEFORE:
        return "Before recalibration"
    return "Volume and covariates" if method == "volume" and model.covariates else METHOD_LABELS[method]


def baseline_name(model: Model) -> str:
    return "lesion volume with its covariates" if model.covariates else "lesion volume alone"


def stage(name: Stage | None) -> str:
    if name is None:
        return "Nobody recorded at what stage after the stroke this model's AQ applies."
    return f"This AQ applies to {STAGES[name]}."


def doubt(prediction: Prediction) -> str | None:
    reasons = dict.fromkeys(warning.meaning for warning in prediction.warnings if warning.level == "doubt")
    return f"Check before you rely on this result: {'; '.join(reasons)}." if reasons else None


def needs_no_number(warning: WarningNotice) -> bool:
    """Whether a warning makes sense where no estimate is shown, and gives none away."""
    return warning.code != "scores_disagree"


def outcome(measured: Outcome) -> str:
    return f"{measured.aq:g}" + (f", tested on {measured.measured_on}" if measured.measured_on else "")


def replaced(prediction: Prediction) -> str | None:
    if prediction.replaced_by is None:
        return None
    return f"Replaced: don't use this result. It was corrected by prediction {prediction.replaced_by}."


def at_this_site(model: Model, check: SiteCheck | None, prediction: Prediction | None = None) -> str:
    """One line on how far the model is known to hold for this site's patients."""
    has_scores = bool(prediction and prediction.optional_used)
    if check and (check.is_off or not model.fitted_to_this_site):
        line = f"Checked on {check.n_patients} of this site's patients: {_finding(check)}."
    elif not model.fitted_to_this_site:
        return f"Never checked on this site's patients{', for the lesion alone or with scores' * has_scores}."
    elif model.recalibration:
        line = f"Recalibrated to {model.recalibration.n_people} of this site's patients."
    else:
        return f"Trained on {model.n_patients} of this site's patients."
    return line + " This holds for the lesion alone." * has_scores


def _finding(check: SiteCheck) -> str:
    if check.biases:
        return f"estimates were {bias.in_words(check.biases)}"
    if check.coverage_short:
        return f"the range held only {check.coverage:.0%}"
    mean_error = "the mean error was not measured" if check.biases is None else "estimates were not clearly off"
    return f"{mean_error}, and the range held {check.coverage:.0%}"


def for_the_note(prediction: Prediction, model: Model, check: SiteCheck | None) -> str:
    """The result as text for the patient's record. It must be safe to read with nothing around it."""
    result = [
        doubt(prediction),
        answer(prediction),
        of_ten_people(prediction),
        lesion_only(prediction),
        stage(model.stage),
    ]
    parts = [
        replaced(prediction),
        SYNTHETIC if model.synthetic else None,
        f"Aphasia Quotient (AQ) predicted from {basis(prediction, model)}, not measured.",
        prediction.patient_ref and f"Patient: {prediction.patient_ref}.",
        f"Visit of {day(prediction.day)}.",
        *(result if prediction.applicable else [why_not_applicable(prediction)]),
        f"Lesion: {size_and_side(prediction.lesion)}.",
        prediction.outline and f"Outline: {OUTLINES[prediction.outline].lower()}.",
        *(f"Caution: {warning.meaning}." for warning in prediction.warnings if warning.level == "caution"),
        f"Model: {model.name}. {at_this_site(model, check, prediction)} Prediction {prediction.id}.",
    ]
    return " ".join(filter(None, parts))


def millilitres(volume: float) -> str:
    return f"{volume:.0f} mL" if volume >= 10 else f"{volume:.2g} mL"


def side(left_fraction: float) -> str:
    left = round(100 * left_fraction)
    if left in (0, 100):
        return f"{'left' if left else 'right'} hemisphere"
    return f"{left}% left, {100 - left}% right"


def size(template_ml: float, scan_ml: float | None) -> str:
    """A lesion's volume. The template's brain is larger than most, so its volume is never given as the patient's."""
    on_the_template = f"{millilitres(template_ml)} on the template"
    return on_the_template if scan_ml is None else f"{millilitres(scan_ml)} on the scan ({on_the_template})"


def size_and_side(lesion: LesionFacts) -> str:
    return f"{size(lesion.volume_ml, lesion.scan_volume_ml)}, {side(lesion.left_fraction)}"


def lesion_facts(prediction: Prediction) -> str:
    lesion = prediction.lesion
    ends = {0.0: "smaller than all", 100.0: "larger than all"}
    rank = ends.get(lesion.volume_percentile, f"larger than {np.clip(lesion.volume_percentile, 1, 99):.0f}% of")
    return f"{size_and_side(lesion)}; {rank} the lesions that the model learnt from."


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
    """How the model did in validation, for answers that use these optional covariates or by default none."""
    subset = next((each for each in model.validation.with_optional if each.inputs == optional_used), None)
    figures: Validation | SubsetValidation = subset or model.validation
    if subset:
        tested = f"{subset.n_patients} patients with these scores, each kept out of its training"
    elif model.recalibration:
        tested = f"{model.n_validated} patients, each kept out of its recalibration"
    else:
        tested = f"{model.n_patients} patients, each kept out of its training"
    return (
        f"Tested on {tested} in turn, the 95% range held the measured score for {figures.coverage:.0%}, and half of "
        f"the estimates were within {figures.mad:.0f} points."
    )


def contributions(explanation: EstimateParts, prediction: Prediction, model: Model) -> list[tuple[str, str, int]]:
    """What each step of an explanation is called, what it compares, and the whole points that it adds."""
    sizes = f"{size(prediction.lesion.volume_ml, None)}, against {millilitres(explanation.typical_volume_ml)}"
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
