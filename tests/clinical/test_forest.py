import subprocess
import sys
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from sklearn.ensemble import ExtraTreesRegressor

from app.clinical.learners.forest import Trees
from app.store.files import transfer
from tests.support import models


@pytest.fixture(scope="module")
def grown():
    rng = np.random.default_rng(0)
    X = rng.random((200, 6), np.float32)
    forest = ExtraTreesRegressor(20, min_samples_leaf=3, random_state=0)
    forest.fit(X, 60 - 30 * X[:, 0] + 20 * X[:, 5] + rng.uniform(-20, 20, 200))
    return forest, Trees.of([tree.tree_ for tree in forest.estimators_]), X


def test_the_arrays_predict_what_scikit_learn_does(grown):
    forest, trees, X = grown
    assert [trees.predict(row, 0) for row in X] == pytest.approx(forest.predict(X))


def test_more_damage_never_raises_the_score_but_a_covariate_may(grown):
    _, trees, X = grown
    more = np.random.default_rng(1).random(X.shape) ** 4 * [1, 1, 1, 1, 1, 0]

    def scores(rows):
        return np.array([trees.predict(row, 5) for row in rows])

    assert (scores(X + more) <= scores(X) + 1e-9).all()
    assert scores(X + np.eye(6)[5]).mean() > scores(X).mean() + 3


@pytest.mark.parametrize(
    ("name", "value"),
    [("left", 0), ("right", 10**6), ("left", -1), ("feature", -2), ("left_share", 2), ("score", 101), ("roots", 1)],
)
def test_nodes_that_form_no_trees_are_refused(grown, name, value):
    array = getattr(grown[1], name).copy()
    array[0] = value
    with pytest.raises(ValueError, match="trees"):
        replace(grown[1], **{name: array})


@pytest.mark.slow
def test_a_stored_forest_is_checked_and_predicts_without_scikit_learn(tmp_path):
    model, _ = deepcopy(models.of_method("forest"))
    (tmp_path / "good").write_bytes(transfer.export_model(model, False))
    model.predictors[0].trees.feature[0] = 10**6
    (tmp_path / "bad").write_bytes(transfer.export_model(model, False))
    probe = f"""
import sys, app.service
from app.system.limits import Limits
from {transfer.__name__} import read_exported
print(read_exported("good", Limits()).method, "sklearn" in sys.modules)
read_exported("bad", Limits())
"""
    result = subprocess.run([sys.executable, "-c", probe], cwd=tmp_path, capture_output=True, text=True)
    assert result.stdout == "forest False\n" and "can't be imported" in result.stderr
