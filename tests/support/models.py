"""Synthetic models for tests that only need one. Each is trained once in a run."""

import pickle
from unittest.mock import patch

from app.clinical import screening
from app.clinical.training import Recipe, train
from app.cohorts.cohort import Cohort, Patients
from app.cohorts.synthetic import with_bedside_scores
from app.store.files.transfer import export_model
from tests.support import files
from tests.support.once import once_in_a_run

FEW_VOXELS = 300
SEED = 3


def _without_covariates(cohort):
    patients = Patients(cohort.patients.lesions, [], cohort.patients.values[:, :0])
    return Cohort(cohort.ids, patients, cohort.scores, cohort.optional)


_RECIPES = {
    "reference": lambda: (_without_covariates(files.patients()), Recipe("Reference", synthetic=True)),
    "scored": lambda: (
        _without_covariates(with_bedside_scores(files.patients())),
        Recipe("With scores", synthetic=True, method="volume", stage="chronic"),
    ),
    "aged": lambda: (files.patients(), Recipe("With age", synthetic=True, method="volume")),
    "unmarked": lambda: (_without_covariates(files.patients()), Recipe(method="volume")),
}


@once_in_a_run
def exported(name):
    """A model's file, by its name.

    `reference` is H-PROBE on the lesion alone, and the others go by volume. `scored` takes the three bedside scores,
    and `aged` needs the age. `unmarked` is not marked as synthetic, so the service treats it as a real model.
    """
    model, _ = train(*_RECIPES[name]())
    return export_model(model, include_lesion_maps=False)


def _as_through_a_pool(function, items):
    """A worker's children get their work, and send its result, as pickles."""
    function = pickle.loads(pickle.dumps(function))
    for item in items:
        result = function(pickle.loads(pickle.dumps(item)))
        yield pickle.loads(pickle.dumps(result))


@once_in_a_run
def of_method(method):
    """A model on few voxels of `files.patients()`, and its patients' IDs, as `train` gives them. It needs the age."""
    sharing_its_fits = ["hprobe", "forest"] if method == "ensemble" else []
    with patch.object(screening, "MAX_VOXELS", FEW_VOXELS):
        recipe = Recipe(method=method, compare=sharing_its_fits, seed=SEED)
        return train(files.patients(), recipe, mapper=_as_through_a_pool)
