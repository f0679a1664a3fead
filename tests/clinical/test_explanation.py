from dataclasses import replace

import numpy as np
import pytest

from app.clinical.explanation import explain
from app.clinical.training import Recipe, train
from app.cohorts.cohort import Patients
from app.lesions import Lesion
from tests.support import files


@pytest.fixture(scope="module")
def by_volume():
    return train(files.patients(), Recipe(method="volume"))[0]


@pytest.mark.parametrize("stored_in_format_1", [False, True])
def test_each_part_is_what_its_name_says(by_volume, stored_in_format_1):
    model = replace(by_volume, typical=None) if stored_in_format_1 else by_volume
    lesion = Lesion.from_volume(files.volume() > 0)
    old = explain(model, lesion, np.array([80.0]))
    usual = old.typical_covariates["age"]
    typical, older = model.original_estimate(Patients([lesion] * 2, model.covariates, np.array([[usual], [80]])))
    assert usual == pytest.approx(files.patients().patients.values.mean(), abs=3)
    assert old.typical == pytest.approx(np.median(files.patients().scores), abs=10)
    assert old.volume > 0 and old.location == 0
    assert old.covariates["age"] == pytest.approx(older - typical, abs=0.1)
    assert old.typical + old.volume + old.covariates["age"] == pytest.approx(round(older, 1))
    assert explain(model, lesion, np.array([usual])).covariates == {"age": 0}


def test_volume_is_flat_at_the_top_in_the_estimate_and_in_the_interval(by_volume):
    lesions = [Lesion(np.array([0, 1000 * volume])) for volume in (350, 600, 950)]
    forecast = by_volume.forecast(Patients(lesions, by_volume.covariates, np.full((3, 1), 60)))
    assert [len(set(values)) for values in (forecast.mean, *forecast.interval(0.95))] == [1, 1, 1]
