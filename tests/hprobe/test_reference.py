"""Against the results of the method's authors' own package, on the simulated data in reference/."""

import json
from pathlib import Path

import numpy as np
import pytest

from app.hprobe import HProbe


def columns(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def matrices(table):
    groups = ([table[name] for name in table.dtype.names if name[0] == letter] for letter in "xvz")
    return [np.column_stack(group) if group else None for group in groups]


@pytest.mark.parametrize("case", ["binary", "covariates"])
def test_published_algorithm_matches_the_reference(case):
    folder = Path(__file__).with_name("reference") / case
    train, expected = columns(folder / "train.csv"), columns(folder / "expected_predictions.csv")
    fit = json.loads((folder / "expected_fit.json").read_text())
    (X, V, Z), (X_new, V_new, Z_new) = matrices(train), matrices(columns(folder / "test.csv"))

    model = HProbe(inclusion_step=1.0).fit(X, train["y"], variance_covariates=V, mean_covariates=Z)

    lower, upper = model.predict_interval(X_new, variance_covariates=V_new, mean_covariates=Z_new)
    inclusion = columns(folder / "expected_coefficients.csv")["inclusion_prob"]
    assert model.converged_
    assert abs(model.n_iter_ - fit["iterations"]) <= 2
    assert np.abs(model.predict(X_new, mean_covariates=Z_new) - expected["mean"]).max() < 0.005 * train["y"].std()
    assert upper - lower == pytest.approx(expected["upper"] - expected["lower"], rel=0.005)
    assert model.inclusion_prob_ == pytest.approx(inclusion, abs=0.02)
    assert model.variance_coef_ == pytest.approx(fit["omega"], abs=0.01)
