"""Cohorts in which people stand twice. They are synthetic."""

from dataclasses import replace

import numpy as np
import pytest

from app.clinical.evaluation import evaluate
from app.clinical.fitting import Fits
from app.clinical.methods import METHODS, folds
from app.clinical.metrics import HeldOut, summarise_one
from app.clinical.narrowing.subset_fit import Sample, SubsetFit
from app.clinical.training import Recipe, train
from app.cohorts.cohort import Cohort
from app.errors import InvalidInput
from tests.support import files


def entered_twice(cohort, n=48):
    rows = np.arange(n).repeat(2)
    return Cohort(list(map(str, range(2 * n))), cohort.patients.take(rows), cohort.scores[rows], {}, rows)


@pytest.mark.parametrize("method", ["volume", "lasso"])
def test_a_persons_rows_stay_together_in_validation_and_calibration(method):
    people = entered_twice(files.patients()).people
    for rows, test in folds(np.arange(96), 0, people):
        for fitted, held_out in [(rows, test), *METHODS[method].divide(rows, 0, people)[1]]:
            assert len(held_out) and set(people[fitted]).isdisjoint(people[held_out])


def test_a_persons_other_visit_touches_no_estimate_that_calibrates():
    def estimates_of_first_person(cohort):
        fits, everyone = Fits(cohort, seed=0), np.arange(len(cohort))
        fits.request(METHODS["volume"], everyone)
        fits.run(map, lambda *_: None)
        rows, estimates = fits.cross_validated(METHODS["volume"], everyone)
        return estimates[rows < 2].tolist()

    cohort = entered_twice(files.patients())
    altered = replace(cohort, scores=np.where(cohort.people == 0, 100 - cohort.scores, cohort.scores))
    assert estimates_of_first_person(altered) == estimates_of_first_person(cohort)


def test_entering_everyone_twice_adds_no_skill_and_no_certainty():
    shuffled = replace(files.patients(), scores=np.random.default_rng(0).permutation(files.patients().scores))
    once, twice = (train(cohort, Recipe(method="volume"))[0] for cohort in (shuffled, entered_twice(shuffled)))
    assert twice.validation["mspe"] == pytest.approx(once.validation["mspe"], rel=0.02)
    widths = [np.ptp(list(model.validation["confidence_intervals"]["mspe"].values())) for model in (once, twice)]
    assert widths[1] == pytest.approx(widths[0], rel=0.15)
    assert "no_skill" in {warning.code for warning in twice.warnings} and not twice.fit_for_default_use
    with pytest.raises(InvalidInput, match="has 20 patients"):
        train(entered_twice(shuffled, 20), Recipe(method="volume"))


def test_covering_twenty_people_out_of_twenty_is_not_certainty():
    """Each stands twice. The exact lower bound is the share at which 20 of 20 has a chance of 2.5%."""
    scores = np.linspace(20, 80, 20).repeat(2)
    held_out = HeldOut(scores, scores, scores - 9, scores + 9, scores, np.zeros((40, 4)), np.ones((40, 1), bool))
    bounds, least = summarise_one(held_out, n_people=20)["confidence_intervals"], 0.025 ** (1 / 20)
    assert bounds["coverage"] == pytest.approx({"lower": least, "upper": 1}, abs=1e-4)
    assert bounds["missed_below"] == pytest.approx({"lower": 0, "upper": 1 - least}, abs=1e-4)
    assert bounds["mspe"] == {"lower": 0, "upper": 0}


def test_a_subset_fit_leaves_out_whole_people():
    rng = np.random.default_rng(0)
    once = rng.uniform(20, 80, 30), rng.random((30, 2)), rng.uniform(20, 80, 30), np.ones(30), np.arange(30)
    single, double = (SubsetFit.fit(Sample(*(part.repeat(k, 0) for part in once)), [0, 1]) for k in (1, 2))
    assert double.with_lesion.lowest == pytest.approx(single.with_lesion.lowest)


def test_an_evaluation_knows_the_training_masks_with_later_scores():
    model, _ = train(files.patients(), Recipe(method="volume"))
    later = replace(files.patients(), scores=np.minimum(files.patients().scores + 3.3, 100))
    for stored in (model, replace(model, profile=replace(model.profile, fingerprints=None))):
        assert "48 of the 48" in evaluate(stored, later).warnings[0].detail
        assert "overlaps_training" not in {
            warning.code for warning in evaluate(stored, files.patients(30, seed=1)).warnings
        }
