import numpy as np
import pytest

from app.clinical import severity
from app.clinical.calibration import Calibration, fit_bounded_errors
from app.clinical.forecast import Errors, Forecast
from app.clinical.metrics import HeldOut
from app.cohorts.cohort import Patients
from app.errors import InvalidInput
from app.lesions import Lesion
from tests.support import files


def test_the_interval_takes_the_conformal_rank():
    errors = Errors.mirrored(-np.arange(1.0, 40))
    assert [errors.reach(level) for level in (0.95, 0.951, 0.5)] == [(38, 38), (39, 39), (20, 20)]
    with pytest.raises(InvalidInput, match=r"0\.975 or less"):
        errors.reach(0.98)


@pytest.mark.parametrize("kind", [Errors.mirrored, Errors.skewed])
def test_probabilities_agree_with_the_interval_and_both_cover(kind):
    rng = np.random.default_rng(0)
    errors, fresh = kind(1 - rng.exponential(size=1999)), 1 - rng.exponential(size=50_000)
    below, above = errors.reach(0.95)
    assert np.diff(errors.cdf(np.array([-below, above]))) == pytest.approx(0.95)
    assert np.mean((-below <= fresh) & (fresh <= above)) == pytest.approx(0.95, abs=0.015)
    assert (np.diff(errors.cdf(np.linspace(-20, 20, 999))) >= 0).all()


def test_a_normal_interval_has_both_tails_and_a_miss_on_either_side_counts():
    forecast = Forecast.normal(np.full(4, 50.0), np.full(4, 10.0))
    held_out = HeldOut.of(forecast, np.array([30.3, 30.4, 69.6, 69.7]), np.ones(4))
    assert (set(held_out.lower), set(held_out.upper)) == ({30.4}, {69.6})
    assert held_out.inside.tolist() == [False, True, True, False]


def test_a_patient_who_pulls_the_line_to_themselves_keeps_the_error_that_they_had_without_it():
    estimates = np.append(np.linspace(45, 55, 30), 70)
    scores = np.append(estimates[:-1] + np.resize([1, -1], 30), 50)
    *_, errors = fit_bounded_errors(np.empty((31, 0)), estimates, scores)
    # They lie 20 points off the others' line, and only 12 off the line that they pull down.
    slope, intercept = np.polyfit(estimates, scores, 1)
    spread = (scores - intercept - slope * estimates).std()
    assert errors.scores[-1] * errors.stretch_below * spread == pytest.approx(20, abs=1.5)


def test_the_variance_is_not_extrapolated():
    patients = files.patients().patients
    order = np.argsort(patients.volumes_ml)
    smaller = patients.take(order[:30])
    calibration = Calibration.on_bounded_scale(
        smaller, np.full(30, 50), 50 + np.resize([0.3, -0.3], 30) * smaller.volumes_ml
    )
    scale = calibration.forecast(np.full(3, 50), patients.take(order[[0, 29, -1]])).scale
    assert scale[0] < scale[1] == scale[2]


def test_near_either_end_of_the_scale_the_misses_fall_on_both_sides():
    rng = np.random.default_rng(0)
    volumes = rng.uniform(1, 300, 6000)
    patients = Patients([Lesion(np.array([0, int(1000 * volume)])) for volume in volumes], [], np.empty((6000, 0)))
    estimates = 95 - 0.28 * volumes
    scores = 100 * rng.beta(estimates / 12, (100 - estimates) / 12)
    old, new = np.arange(1000), np.arange(1000, 6000)
    calibration = Calibration.on_bounded_scale(patients.take(old), estimates[old], scores[old])
    forecast = calibration.forecast(estimates[new], patients.take(new))
    lower, upper = forecast.interval(0.95)
    assert np.mean((lower <= scores[new]) & (scores[new] <= upper)) == pytest.approx(0.95, abs=0.015)
    mild, severe = estimates[new] > 75, estimates[new] < 30
    reach_below, reach_above = estimates[new] - lower, upper - estimates[new]
    assert (reach_below > reach_above)[mild].all() and (reach_above > reach_below)[severe].all()
    assert max(np.mean((scores[new] < lower)[mild]), np.mean((scores[new] > upper)[severe])) < 0.05
    observed = np.bincount(severity.band(scores[new])) / len(new)
    assert forecast.category_probabilities().mean(axis=0) == pytest.approx(observed, abs=0.025)


def test_bands_apply_to_the_value_as_shown():
    bands = severity.band(severity.as_shown(np.array([-3, 25.94, 25.96, 50.9, 51, 75.04, 75.06, 120])))
    assert [severity.CATEGORIES[band] for band in bands] == [name for name in severity.CATEGORIES for _ in range(2)]
