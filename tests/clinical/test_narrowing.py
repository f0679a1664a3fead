"""Optional covariates, on synthetic patients."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from app.clinical.evaluation import evaluate
from app.clinical.explanation import explain
from app.clinical.methods import folds
from app.clinical.narrowing import subsets
from app.clinical.narrowing.subset_fit import Sample, SubsetFit
from app.clinical.prediction import predict
from app.clinical.training import Recipe, train
from app.cohorts.covariates import encode_given
from app.cohorts.synthetic import with_bedside_scores
from app.errors import InvalidInput
from app.lesions import Lesion, Reading
from app.store.files import model_files
from tests.support import files

LESION = Reading(Lesion.from_volume(files.volume()), [])
ALL = {"word_fluency": 6, "sentence_completion": 7, "responsive_speech": 8}


@cache
def cohort():
    """With a score that falls as the AQ rises, which only the last 32 patients have."""
    scored = with_bedside_scores(files.patients())
    errors = np.where(np.arange(48) < 16, np.nan, 50 - scored.scores / 2 + np.arange(48) % 7)
    return replace(scored, optional=scored.optional | {"errors": errors})


@cache
def model():
    trained, _ = train(cohort(), Recipe(method="volume"))
    return model_files.decode(model_files.encode(trained, None))[0]


def answer(reading=LESION, **given):
    return predict(model(), reading, {"age": 60} | given)


def codes(prediction):
    return {warning.code for warning in prediction.warnings}


def test_without_scores_the_numbers_are_those_of_a_model_without_them():
    plain, _ = train(files.patients(), Recipe(method="volume"))
    assert answer(word_fluency=None, errors="") == predict(plain, LESION, {"age": 60})
    assert model().validation | {"with_optional": []} == plain.validation
    assert answer(**ALL).lesion_only == {"aq": answer().aq, "interval": answer().interval}


@pytest.mark.parametrize("others", [{}, ALL])
def test_the_estimate_is_monotone_in_each_score(others):
    for name, top in zip(ALL, (20, 10, 10), strict=True):
        estimates = [answer(**others | {name: value}).aq for value in range(top + 1)]
        assert estimates == sorted(estimates) and estimates[0] < estimates[-1]
    falling = [answer(errors=value).aq for value in range(0, 70, 5)]
    assert falling == sorted(falling, reverse=True) and falling[0] > falling[-1]


def test_a_subset_with_too_few_patients_is_not_offered_and_the_answer_says_so():
    offered = [subset["inputs"] for subset in model().validation["with_optional"]]
    assert ["errors"] in offered and list(ALL) in offered and ["word_fluency", "errors"] not in offered
    found = answer(**ALL, errors=20)
    assert (found.optional_used, found.covariates, found.aq) == (list(ALL), {"age": 60} | ALL, answer(**ALL).aq)
    assert "Not used: Errors" in next(each.detail for each in found.warnings if each.code == "optional_unused")
    [note] = subsets.not_offered(
        model().narrowing.names, [subset_fit.columns for subset_fit in model().narrowing.subset_fits]
    )
    assert "'word_fluency' with 'errors'" in note.detail


def test_the_explanation_adds_up():
    for given in ({"sentence_completion": 2}, ALL):
        parts = explain(model(), LESION.lesion, encode_given(model().inputs, {"age": 60} | given)[0])
        before = parts.typical + parts.volume + parts.location + parts.covariates["age"]
        assert before == pytest.approx(answer().aq)
        assert before + sum(parts.covariates[name] for name in given) == pytest.approx(answer(**given).aq)


@pytest.mark.parametrize(
    "given", [{"word_fluency": 21}, {"responsive_speech": -1}, {"word_fluency": "six"}, {"errors": 999}]
)
def test_a_score_that_cannot_be_right_is_refused(given):
    with pytest.raises(InvalidInput, match=next(iter(given))) as raised:
        answer(**given)
    assert raised.value.code == "invalid_covariate"


def test_scores_that_contradict_the_lesion_get_a_caution():
    tiny = Reading(min(cohort().patients.lesions, key=lambda lesion: lesion.volume_ml), [])
    assert "scores_disagree" in codes(answer(tiny, **dict.fromkeys(ALL, 0)))
    assert "scores_disagree" not in codes(answer(tiny, **dict.fromkeys(ALL, 10))) | codes(answer(**ALL))


def test_a_test_patient_touches_no_second_stage_of_their_fold(monkeypatch):
    _, fold = folds(np.arange(48), seed=0)[0]
    first_trials = []
    monkeypatch.setattr(subsets, "validate_subset", lambda names, trials: first_trials.append(trials[0][0]) or {})
    fluency, scores = cohort().optional["word_fluency"], cohort().scores
    for changed in ([], fold):
        is_changed = np.isin(np.arange(48), changed)
        optional = {"word_fluency": np.where(is_changed, 20 - fluency, fluency)}
        train(
            replace(cohort(), scores=np.where(is_changed, 100 - scores, scores), optional=optional),
            Recipe(method="volume"),
        )
    assert repr(first_trials[0]) == repr(first_trials[1])


def test_the_interval_covers_new_patients():
    rng = np.random.default_rng(0)

    def sample(n):
        scores = rng.uniform(5, 100, n)
        values = np.clip(scores[:, None] / 10 + rng.normal(0, 1.5, (n, 2)), 0, 10).round()
        return Sample(np.clip(scores + rng.normal(0, 20, n), 0, 100), values, scores, np.ones(n), np.arange(n))

    figures = subsets.validate_subset("ab", [(SubsetFit.fit(sample(80), [0, 1]), sample(40)) for _ in range(20)])
    assert 0.92 <= figures["coverage"] <= 0.98 and figures["mspe"] < figures["without_lesion"]["mspe"]


def test_an_evaluation_has_the_subsets_that_its_patients_have():
    only_fluency = replace(cohort(), optional={"word_fluency": cohort().optional["word_fluency"]})
    [subset] = evaluate(model(), only_fluency).validation["with_optional"]
    assert (subset["inputs"], subset["n_patients"]) == (
        ["word_fluency"],
        np.isfinite(cohort().optional["word_fluency"]).sum(),
    )
