import subprocess
import sys

import numpy as np
import pytest
import sklearn
from sklearn.base import clone, is_regressor
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from app.hprobe import HProbe

RNG = np.random.default_rng(0)
X, Z = RNG.normal(size=(90, 40)), RNG.normal(size=(90, 1))
Y = X[:, :3] @ [3, -2, 2] + RNG.normal(size=90)


def test_cross_validation_gives_what_fitting_each_fold_gives():
    by_hand = [HProbe().fit(X[fit], Y[fit]).score(X[held], Y[held]) for fit, held in KFold(3).split(X)]
    assert cross_val_score(HProbe(), X, Y, cv=3) == pytest.approx(by_hand)


def test_a_search_over_a_pipeline_sets_its_settings():
    pipeline = make_pipeline(StandardScaler(), HProbe(variance_penalty=1))
    search = GridSearchCV(pipeline, {"hprobe__inclusion_step": [0.1, 0.5]}, cv=3, error_score="raise").fit(X, Y)
    best = search.best_estimator_[-1]
    assert (best.inclusion_step, best.variance_penalty) == (search.best_params_["hprobe__inclusion_step"], 1)
    assert search.score(X, Y) > 0.9 and is_regressor(best) and not hasattr(clone(best), "coef_")
    with pytest.raises(ValueError, match="no setting 'step'"):
        best.set_params(step=1)


def test_covariates_follow_their_rows_into_each_fold():
    y = Y + 9 * Z[:, 0]
    by_hand = [HProbe().fit(X[a], y[a], Z[a], Z[a]).score(X[b], y[b], Z[b]) for a, b in KFold(3).split(X)]
    with sklearn.config_context(enable_metadata_routing=True):
        given = {"mean_covariates": Z, "variance_covariates": Z}
        assert cross_val_score(HProbe(), X, y, cv=3, params=given, error_score="raise") == pytest.approx(by_hand)


def test_importing_it_leaves_scikit_learn_unloaded():
    probe = "import sys, app.hprobe; sys.exit('sklearn' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", probe]).returncode == 0
