"""A model's validation in a few sentences, for those who choose between models."""

from app.clinical import bias
from app.clinical.methods import BASELINE
from app.clinical.metrics import covers_too_little
from app.reports.wording import baseline_name, labels, method_label, track_record
from app.schemas.jobs import Evaluation
from app.schemas.models import BEFORE, Comparator, Metrics, Model

# With 20 patients a gain is seldom certain, so one of this share of the squared error is worth taking.
_WORTHWHILE_GAIN = 0.1


def compared(other: Comparator, metric: str = "mspe") -> str:
    """How the model fares against a comparator, on a metric where lower is better."""
    gap = other.differences[metric]
    return "better" if gap.upper < 0 else "worse" if gap.lower > 0 else "no clear difference"


def verdict(model: Model) -> list[str]:
    """Sums up a model's validation in sentences, of which the first says whether to use it."""
    validation, codes = model.validation, {warning.code for warning in model.warnings}
    baseline = validation.comparators[BASELINE]
    standing = compared(baseline) if isinstance(baseline, Comparator) and model.method != BASELINE else None
    if model.synthetic:
        judgement = "Don't use this model for patients: its training data are made up."
    elif faults := [warning.meaning for warning in model.warnings if warning.level == "doubt"]:
        judgement = f"Don't rely on it: {'; '.join(faults)}."
    elif isinstance(before := validation.comparators.get(BEFORE), Comparator):
        judgement = _on_activating(validation, before)
    elif standing is None:
        judgement = "Its intervals cover as they should. It does not use where the lesion lies."
    elif standing == "better":
        judgement = f"Its intervals cover as they should, and it predicts better than {baseline_name(model)}."
    elif "no_better_than_volume" in codes:
        judgement = f"Its intervals cover as they should, but it predicts no better than {baseline_name(model)}."
    else:
        judgement = f"Its intervals cover as they should. Its lead over {baseline_name(model)} could be chance."
    wide = (validation.categories_spanned["3"] + validation.categories_spanned["4"]) / model.n_validated
    width = (
        f"An interval is {validation.interval_length:.0f} points long on average, and {wide:.0%} of them span three or "
        "more severity categories."
    )
    return [judgement, *better_method(model), track_record(model), width, *_with_every_score(model)]


def _on_activating(after: Metrics, before: Comparator) -> str:
    """Advises whether a recalibrated model should take its original's place."""
    gain = 1 - after.mspe / before.mspe if before.mspe else 0
    less_error = f"on these patients it has {gain:.0%} less squared error than the original"
    if compared(before) == "better":
        return f"Activate it: {less_error}, which is clearly better."
    if gain >= _WORTHWHILE_GAIN:
        return f"Activate it, and go on recording measured AQs: {less_error}, though that could still be chance."
    if before.coverage < after.coverage and _covers_too_little(before):
        return f"Activate it: the original's range held only {before.coverage:.0%} of these patients."
    return "Keep the original: on these patients, recalibrating gains little or nothing."


def _covers_too_little(metrics: Metrics) -> bool:
    n = sum(metrics.categories_spanned.values())
    return covers_too_little(round(metrics.coverage * n), n)


def on_evaluation(evaluation: Evaluation) -> str:
    """An evaluation's headline. The mean error leads, since a range can cover while every estimate is too low."""
    assert evaluation.validation
    mean_error, coverage = evaluation.validation.mean_error, evaluation.validation.coverage
    held = f"The 95% range held the measured score for {coverage:.0%} of these {evaluation.n_patients} patients."
    if mean_error is None:
        return f"{held} Its mean error was not measured, so validate again."
    if evaluation.biases:
        return f"The estimates are {bias.in_words(evaluation.biases)}. {held}"
    if round(mean_error) == 0:
        return f"On average the estimates are right to a point. {held}"
    return f"The estimates are {bias.points_off(mean_error)} on average, which is little or could be chance. {held}"


def _with_every_score(model: Model) -> list[str]:
    if not model.validation.with_optional:
        return []
    fullest = model.validation.with_optional[-1]
    return [
        f"With {labels(model, fullest.inputs)}, it is {fullest.interval_length:.0f} points long; those scores without "
        f"the lesion give {fullest.without_lesion.interval_length:.0f}."
    ]


def better_method(model: Model) -> list[str]:
    """Names the best of the compared methods that are clearly more accurate and that cover, if there is one."""
    rivals = [
        (other.mspe, name)
        for name, other in model.validation.comparators.items()
        if isinstance(other, Comparator) and compared(other) == "worse" and not _covers_too_little(other)
    ]
    if not rivals or model.recalibration:
        return []
    mspe, name = min(rivals)
    return [
        f"The method “{method_label(name, model)}” predicted clearly better on the same patients (mean squared error "
        f"{mspe:.0f} against {model.validation.mspe:.0f}). To use it, train again and choose it as the method: "
        f"aq train --method {name}, or method={name} in the API."
    ]
