"""Synthetic models for tests that only need one. Each is trained once in a run, by whichever process asks first."""

from filelock import FileLock

from app.clinical.training import Recipe, train
from app.cohorts.cohort import Cohort, Patients
from app.cohorts.synthetic import with_bedside_scores
from app.store.files.transfer import export_model
from tests.support import files


def without_covariates(cohort):
    patients = Patients(cohort.patients.lesions, [], cohort.patients.values[:, :0])
    return Cohort(cohort.ids, patients, cohort.scores, cohort.optional)


_RECIPES = {
    "reference": lambda: (files.patients(), Recipe("Reference", synthetic=True)),
    "scored": lambda: (
        with_bedside_scores(files.patients()),
        Recipe("With scores", synthetic=True, method="volume", stage="chronic"),
    ),
}


def exported(name, folder):
    """`reference` is H-PROBE on the lesion alone. `scored` goes by volume, and takes the three bedside scores."""
    path = folder / f"{name}-model.zip"
    with FileLock(f"{path}.lock"):
        if not path.exists():
            cohort, recipe = _RECIPES[name]()
            path.write_bytes(export_model(train(without_covariates(cohort), recipe)[0], include_lesion_maps=False))
    return path.read_bytes()
