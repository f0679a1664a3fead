import json

import numpy as np
import pytest

from app.lesions import Lesion, grid
from tests.support import cases, files
from tests.support.service import codes, eventually, numbers, problem


def active_id(service):
    return next((model["id"] for model in service.http.get("/v1/models").json()["items"] if model["active"]), None)


def test_the_same_cohort_gives_the_same_model_in_any_order_and_spelling(service):
    masks = {name.upper(): content for name, content in reversed(files.masks().items())}
    header, *rows = files.rows()
    table = files.csv_of([header, *([f" P {row[0][1:]}", *row[1:]] for row in rows[::-1])])
    started = service.post_cohort((masks, table), synthetic=True, activate=False)
    seen = service.follow(started, lambda job: job["finished_at"])
    assert [job["progress"] for job in seen] == sorted(job["progress"] for job in seen)
    assert "validating" in {job["stage"] for job in seen}
    model = service.http.get(f"/v1/models/{seen[-1]['model_id']}").json()
    assert (model["validation"], model["provenance"]) == (service.model["validation"], service.model["provenance"])
    assert (model["n_patients"], model["n_voxels"], model["converged"]) == (48, 30_000, True)
    assert codes(model)[:2] == ["synthetic_model", "small_cohort"]
    assert numbers(service.predict(files.mask(), model_id=model["id"]).json()) == numbers(
        service.predict(files.mask()).json()
    )


def test_the_seed_chooses_the_folds(common_ward):
    first, second = (common_ward.train(cases.cohort(), method="volume", activate=False, seed=seed) for seed in (0, 1))
    assert first["validation"]["mspe"] != second["validation"]["mspe"]


def test_a_model_replaces_by_default_only_a_synthetic_one(service):
    real = service.train(cases.cohort(), method="volume")
    assert active_id(service) == real["id"]
    assert not service.train(cases.cohort(), method="volume")["active"]
    assert service.train(cases.cohort(), method="volume", activate=True)["active"]


def test_a_model_that_did_not_converge_is_not_activated(common_ward):
    specks = [Lesion.from_voxels(np.array([grid.ravel(110, 60 + 2 * row, 90)])) for row in range(48)]
    apart = dict(zip(files.masks(), map(files.small_file, specks), strict=True))
    model = common_ward.train((apart, files.cohort()[1]))
    assert "not_converged" in codes(model)
    assert active_id(common_ward) == common_ward.model["id"]


def test_a_researchers_model_is_never_activated(service):
    training = service.finish(
        service.post_cohort(cases.cohort(), http=service.client_as("researcher"), method="volume", activate=True)
    )
    assert (training["status"], codes(training)[0]) == ("succeeded", "not_activated")
    assert active_id(service) == service.model["id"]


def test_a_failed_training_names_every_mask_and_leaves_nothing(service):
    before = service.stored("models")
    masks = files.masks() | {"p03.nii.gz": b"junk", "p09.nii.gz": files.nifti(files.volume()[:9, :9, :9])}
    training = service.finish(service.post_cohort((masks, files.cohort()[1]), activate=True))
    assert (training["status"], training["model_id"]) == ("failed", None)
    assert [fault["code"] for fault in training["error"]["faults"]] == ["unreadable_file", "empty_mask"]
    assert "'p03.nii.gz'" in training["error"]["detail"] and "'p09.nii.gz'" in training["error"]["detail"]
    assert (service.stored("models"), active_id(service)) == (before, service.model["id"])
    assert eventually(lambda: not service.stored("uploads"))


def test_skipping_can_leave_too_few(common_ward):
    masks = files.masks(30) | {"p03.nii.gz": b"junk"}
    training = common_ward.finish(common_ward.post_cohort((masks, files.cohort(30)[1]), skip_invalid=True))
    assert training["error"]["code"] == "too_few_patients"


def test_cancelling_stops_the_work_and_leaves_nothing(service):
    before = service.stored("models")
    started = service.post_cohort(files.cohort(), compare="all")
    service.follow(started, lambda job: job["stage"] in ("fitting", "validating"))
    for _ in range(2):
        assert service.http.post(f"{started.headers['location']}/cancel").json()["status"] == "cancelled"
    eventually(lambda: f'"job_id": "{started.json()["id"]}", "status": "cancelled"' in service.logs())
    assert (service.stored("models"), service.stored("uploads"), service.job(started)["model_id"]) == (before, [], None)
    finished = service.finish(service.post_cohort(cases.cohort(), method="volume", activate=False))
    problem(service.http.post(f"/v1/trainings/{finished['id']}/cancel"), 409, "already_ended")


@pytest.mark.parametrize(
    "fields", [{"method": "magic"}, {"compare": "volume,magic"}, {"seed": -1}, {"covariate": "age"}, {"name": "a\0b"}]
)
def test_a_bad_field_is_named(common_ward, fields):
    assert f"'{min(fields)}'" in problem(common_ward.post_cohort(files.cohort(), **fields), 422, "invalid_field")


def test_covariates_are_needed_coded_and_used(common_ward):
    model = common_ward.train(
        files.cohort(), method="volume", covariates="age, sex", variance_covariates="age", activate=False
    )
    assert (model["covariates"], model["variance_covariates"], model["inputs"][1]["levels"]) == (
        ["age", "sex"],
        ["age"],
        ["F", "M"],
    )

    def predict(**covariates):
        return common_ward.predict(files.mask(), model_id=model["id"], covariates=json.dumps(covariates))

    young, old = predict(age=45, sex="f").json(), predict(AGE="89+", sex="F").json()
    assert (young["covariates"], old["covariates"]["age"]) == ({"age": 45, "sex": "F"}, 90)
    assert len({young["aq"], old["aq"], predict(age=45, sex="M").json()["aq"]}) == 3
    assert codes(old)[:2] == ["outside_training_range", "age_top_coded"]
    assert "'sex'" in problem(predict(age=45), 422, "missing_covariate")
    assert "'F' or 'M'" in problem(predict(age=45, sex="X"), 422, "invalid_covariate")
    assert "'height'" in problem(predict(age=45, sex="F", height=2), 422, "unknown_covariate")
    assert "far outside" in problem(predict(age=610, sex="F"), 422, "invalid_covariate")
    assert "outside_training_range" in codes(predict(age=19, sex="F").json())
    for value in (-1, 999, float("inf"), 1e300, [1], True, "old"):
        problem(predict(age=value, sex="F"), 422, "invalid_covariate")


@pytest.mark.parametrize("method", ["volume", "forest"])
def test_each_of_several_categories_has_an_effect_of_its_own(common_ward, method):
    kinds = {"haemorrhagic": 0, "ischaemic": 30, "mixed": 10}
    rows = [
        [row[0], 0.6 * row[1] + kinds[kind], kind] for row, kind in zip(files.rows()[1:], [*kinds] * 16, strict=True)
    ]
    cohort = files.cohort()[0], files.csv_of([["id", "aq", "kind"], *rows])
    model = common_ward.train(cohort, method=method, covariates="kind", activate=False)
    assert model["inputs"][0]["levels"] == list(kinds)
    first, second, third = (
        common_ward.predict(files.mask(), model_id=model["id"], covariates=json.dumps({"kind": kind})).json()["aq"]
        for kind in kinds
    )
    assert second > max(first, third) + 1
