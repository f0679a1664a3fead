"""Recalibration, subgroups and the test for a bias, as functions. All patients are synthetic."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from app.clinical.bias import find_biases, in_words
from app.clinical.evaluation import evaluate, predict_cohort
from app.clinical.explanation import explain
from app.clinical.known_patients import are_known
from app.clinical.prediction import predict
from app.clinical.recalibration.adjustment import Adjustment, LocalPatients, StoredErrors, leave_each_person_out
from app.clinical.recalibration.training import recalibrate
from app.clinical.training import Recipe, train
from app.cohorts.covariates import encode_given
from app.cohorts.subgroups import divide
from app.cohorts.synthetic import with_bedside_scores
from app.lesions import Reading
from app.reports.verdict import verdict
from app.schemas.models import Model
from tests.support import files

ORIGINAL_ID = "1" * 32


@cache
def original():
    return train(with_bedside_scores(files.patients()), Recipe(method="volume"))[0]


def milder(cohort):
    """Another centre, whose patients have under half of the deficit."""
    return replace(cohort, scores=(100 - 0.4 * (100 - cohort.scores)).round(1))


@cache
def recalibrated():
    return recalibrate(ORIGINAL_ID, original(), milder(files.patients(30, seed=1)), Recipe())[0]


def local_patients(scores, people=None):
    estimates = np.linspace(25, 95, len(scores))
    return LocalPatients(estimates, np.array(scores, float), np.arange(len(scores)) if people is None else people)


def test_it_removes_another_centres_bias_on_patients_whom_it_has_not_seen():
    others = milder(files.patients(40, seed=2))
    before, after = evaluate(original(), others), evaluate(recalibrated(), others)
    assert "miscalibrated" in [warning.code for warning in before.warnings] and before.biases[0].points > 10
    assert after.biases == [] and after.validation["mspe"] < 0.4 * before.validation["mspe"]
    assert after.validation["coverage"] >= 0.9
    assert after.validation["interval_length"] < 0.8 * before.validation["interval_length"]


def test_a_local_person_touches_nothing_that_predicts_them():
    stored, people = StoredErrors.of(original().held_out), np.array([0, 0, *range(2, 21)])
    scores = np.linspace(60, 99, 21)
    changed = np.concatenate([[3, 8], scores[2:]])
    first, second = (leave_each_person_out(stored, local_patients(each, people)) for each in (scores, changed))
    for part in ("mean", "centre", "scale"):
        assert getattr(first, part)[:2] == pytest.approx(getattr(second, part)[:2])
        assert (getattr(first, part)[2:] != getattr(second, part)[2:]).mean() > 0.8


def test_a_person_who_stands_twice_counts_once():
    stored, once = StoredErrors.of(original().held_out), local_patients(np.linspace(60, 99, 20))
    single, doubled = (Adjustment.fit(stored, once.take(rows)) for rows in (np.arange(20), np.tile(np.arange(20), 2)))
    for part in ("shift", "factor", "offset", "stretch"):
        assert getattr(doubled, part) == pytest.approx(getattr(single, part))


def test_more_damage_never_raises_the_estimate_even_if_the_local_scores_say_so():
    adjustment = Adjustment.fit(StoredErrors.of(original().held_out), local_patients(np.linspace(95, 20, 200)))
    moved = adjustment.move(np.arange(101.0))
    assert (np.diff(moved) > 0).all() and 45 < moved[60] < 65


def test_noisier_patients_get_a_wider_interval():
    stored, noise = StoredErrors.of(original().held_out), np.tile([-1, 1], 20)
    calm, noisy = (local_patients(np.clip(np.linspace(25, 95, 40) + size * noise, 0, 100)) for size in (2, 40))
    assert Adjustment.fit(stored, calm).stretch < 0.7 < 1.2 < Adjustment.fit(stored, noisy).stretch


def test_bedside_answers_stay_the_originals_and_the_explanation_adds_up():
    lesion, given = files.patients(30, seed=1).patients.lesions[0], {"age": 70, "word_fluency": 6}
    old, new = (predict(model, Reading(lesion, []), given) for model in (original(), recalibrated()))
    alone = predict(recalibrated(), Reading(lesion, []), {"age": 70})
    assert (new.aq, new.interval, new.category_probabilities) == (old.aq, old.interval, old.category_probabilities)
    assert new.lesion_only == {"aq": alone.aq, "interval": alone.interval} != old.lesion_only
    parts = explain(recalibrated(), lesion, encode_given(recalibrated().inputs, given)[0])
    from_the_lesion = parts.typical + parts.volume + parts.location + parts.covariates["age"]
    assert from_the_lesion == pytest.approx(alone.aq)
    assert from_the_lesion + parts.covariates["word_fluency"] == pytest.approx(new.aq)


def test_a_second_recalibration_starts_from_the_original():
    cohort = files.patients(30, seed=1)
    again = recalibrate("2" * 32, recalibrated(), cohort, Recipe())[0]
    direct = recalibrate(ORIGINAL_ID, original(), cohort, Recipe())[0]
    assert again.validation == direct.validation and again.summary()["recalibrated_from"] == ORIGINAL_ID
    before = predict_cohort(original(), cohort)[0]
    squared_errors = (before.observed - before.predicted) ** 2
    assert again.validation["comparators"]["before"]["mspe"] == pytest.approx(squared_errors.mean())


def test_it_keeps_the_originals_warnings_and_knows_both_cohorts():
    assert recalibrated().warnings == original().warnings
    assert "only 48 patients" in recalibrated().warnings[0].detail
    for cohort, is_known in ((files.patients(), True), (files.patients(30, 1), True), (files.patients(40, 2), False)):
        assert set(are_known(recalibrated(), cohort.patients.lesions, cohort.scores)) == {is_known}


def test_a_bias_is_named_with_the_patients_whom_it_hits():
    volumes, noise = np.arange(1.0, 61), np.tile([-6.0, 6.0], 30)
    assert in_words(find_biases(noise - 9, volumes)) == "9 points too high on average"
    large_alone = find_biases(noise + 21 * (volumes > 40), volumes)
    assert in_words(large_alone) == "7 points too low on average, and 21 points too low for lesions over 40 mL"
    cancelling = find_biases(noise + 12 * (volumes <= 20) - 6 * (volumes > 20), volumes)
    assert in_words(cancelling) == "11 points too low for lesions up to 21 mL"


def test_a_small_an_unsure_or_one_persons_error_is_no_bias():
    noise = np.tile([-1.0, 1.0], 20)
    assert find_biases(noise + 4, np.arange(40.0)) == []
    assert find_biases(25 * noise + 8, np.arange(40.0)) == []
    assert find_biases(noise + 20, np.arange(40.0), people=np.arange(40) // 10) == []


def test_chance_seldom_looks_like_a_bias():
    rng = np.random.default_rng(0)
    alarms = [bool(find_biases(20 - rng.gamma(2, 10, 40), rng.uniform(1, 300, 40))) for _ in range(500)]
    assert np.mean(alarms) < 0.05


@pytest.mark.parametrize(
    ("cells", "sizes"),
    [
        (["F", "f", "M"] * 10 + ["x"] * 9 + [""] * 12, {"F": 20, "M": 10}),
        (["1", "2.0", "2"] * 10, {"1": 10, "2": 20}),
        ([*map(str, range(50, 85)), "89+", "unknown"], {"up to 61": 12, "over 61, up to 73": 12, "over 73": 12}),
    ],
)
def test_a_column_gives_its_categories_or_thirds_of_ten_people_or_more(cells, sizes):
    assert {group.name: len(group.rows) for group in divide("c", cells, np.arange(len(cells)))} == sizes
    assert divide("c", cells, people=np.arange(len(cells)) % 9) == []


def test_subgroups_have_their_own_patients_errors_and_stay_out_of_the_fit():
    cohort = files.patients()
    cells = ["low" if score < np.median(cohort.scores) else "high" for score in cohort.scores]
    model, ids = train(replace(cohort, subgroup_cells={"half": cells}), Recipe(method="volume"))
    error_of = dict(zip(ids, model.held_out.observed - model.held_out.predicted, strict=True))
    groups = model.validation["by_subgroup"]
    assert len(groups) == 2
    for group in groups:
        own = [error_of[patient] for patient, cell in zip(cohort.ids, cells, strict=True) if cell == group["group"]]
        assert (group["n_patients"], group["mean_error"]) == (len(own), pytest.approx(np.mean(own), abs=1e-4))
        assert group["confidence_intervals"]["coverage"]["lower"] < 0.9
    assert model.validation["mspe"] == original().validation["mspe"]
    slope = np.polyfit(model.held_out.predicted, model.held_out.observed, 1)[0]
    assert model.validation["slope"] == pytest.approx(slope, abs=1e-4)


def test_the_advice_is_to_activate_only_where_it_gains():
    def advice(model):
        return verdict(Model(id=ORIGINAL_ID, active=False, created_at="2026-01-01T00:00Z", **model.summary()))[0]

    cohort = files.patients(30, seed=1)
    estimates = predict_cohort(original(), cohort)[1]
    as_predicted = replace(cohort, scores=np.clip(estimates + np.tile([-9, 9], 15), 0, 100))
    assert advice(recalibrated()).startswith("Activate it: ")
    assert advice(recalibrate(ORIGINAL_ID, original(), as_predicted, Recipe())[0]).startswith("Keep the original")
