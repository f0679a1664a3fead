import numpy as np
import pytest

from app.clinical import severity
from app.clinical.calibration import Calibration
from app.clinical.forecast import Errors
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
