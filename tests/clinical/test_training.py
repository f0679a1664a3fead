from dataclasses import replace

import numpy as np
import pytest

from app.clinical import screening
from app.clinical.fitting import Fits
from app.clinical.methods import METHODS, folds
from app.clinical.metrics import HeldOut
from app.clinical.training import Recipe, coverage_warnings, train
from app.cohorts.cohort import Cohort, Patients
from app.lesions import Lesion, grid
from tests.support import files, models

QUICK = ("hprobe", "lasso", "volume")


@pytest.fixture(autouse=True)
def few_voxels(monkeypatch):
    monkeypatch.setattr(screening, "MAX_VOXELS", models.FEW_VOXELS)


@pytest.mark.parametrize(
    "method", [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in METHODS]
)
def test_a_test_patient_touches_nothing_that_predicts_their_fold(method):
    """What the validation predicted for them is what comes out once all else about their fold has been changed."""
    cohort = files.patients()
    rows, fold = folds(np.arange(len(cohort)), models.SEED)[0]
    scores, lesions, values = cohort.scores.copy(), list(cohort.patients.lesions), cohort.patients.values.copy()
    scores[fold] = 100 - scores[fold]
    for row in fold[1:]:
        lesions[row], values[row] = lesions[0], 200
    altered = Cohort(cohort.ids, Patients(lesions, cohort.patients.covariates, values), scores)
    fits = Fits(altered, models.SEED)
    fits.request(METHODS[method], rows)
    fits.run(map, lambda *_: None)
    blind = HeldOut.of(fits.forecast(METHODS[method], rows, fold), scores[fold], altered.patients.volumes_ml[fold])

    def shown(held_out, row):
        return [held_out.predicted[row], held_out.lower[row], held_out.upper[row], *held_out.probabilities[row]]

    model, ids = models.of_method(method)
    assert shown(model.held_out, ids.index(cohort.ids[fold[0]])) == pytest.approx(shown(blind, 0), abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("other", ["hprobe", "forest"])
def test_a_comparator_has_the_figures_that_it_would_have_as_the_method(other):
    compared, alone = (models.of_method(method)[0].validation for method in ("ensemble", other))
    comparator = compared["comparators"][other]
    only_of_the_method = ("comparators", "with_optional", "by_subgroup")
    assert all(comparator[name] == value for name, value in alone.items() if name not in only_of_the_method)
    gap = comparator["differences"]["mspe"]
    assert gap["lower"] < gap["estimate"] < gap["upper"]
    assert gap["estimate"] == pytest.approx(compared["mspe"] - alone["mspe"], abs=1e-3)


def test_a_comparator_that_needs_more_patients_is_unavailable():
    model, _ = train(files.patients(30), Recipe(method="volume", compare=["lasso"]))
    assert model.validation["comparators"]["lasso"] == {"available": False, "reason": "It needs at least 47 patients."}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_lesions_that_never_overlap_still_give_a_model(method):
    lesions = [Lesion.from_voxels(np.arange(5) + 3_000_000 + 10 * row) for row in range(47)]
    cohort = Cohort([str(row) for row in range(47)], Patients(lesions, [], np.empty((47, 0))), np.linspace(0, 100, 47))
    model, _ = train(cohort, Recipe(method=method))
    assert not model.points()[1].any()
    assert model.validation["coverage"] > 0.85


def test_significant_undercoverage_keeps_a_model_from_default_use():
    model, _ = models.of_method("volume")
    covered = np.ones_like(model.held_out.covered)
    covered[:4] = False
    assert coverage_warnings(replace(model.held_out, covered=covered)) == []
    covered[:7] = False
    assert not replace(model, warnings=coverage_warnings(replace(model.held_out, covered=covered))).fit_for_default_use


def test_screening_equals_its_definition():
    rng = np.random.default_rng(0)
    present = (rng.random((20, 400)) < rng.random(400)).repeat(2, axis=1)
    scores = rng.integers(0, 101, 20)
    counts = present.sum(axis=0)
    eligible = np.flatnonzero((counts >= 3) & (counts <= 17))
    strength = np.abs([np.corrcoef(present[:, voxel], scores)[0, 1] for voxel in eligible]).round(12)
    lesions = [Lesion.from_voxels(np.flatnonzero(row) + grid.SIZE - 800) for row in present]
    expected = np.sort(eligible[np.argsort(-strength, kind="stable")[:300]]) + grid.SIZE - 800
    assert screening.screen(lesions, scores).tolist() == expected.tolist()
