import csv
import hashlib
import io
import json
import re
import zipfile

import nibabel
import numpy as np
import pytest
from isal import igzip

from app.clinical.methods import METHODS
from app.cohorts.cohort import Patients
from app.reports.wording import whole
from app.store.files.model_files import FORMAT_VERSION
from app.store.files.transfer import export_model
from tests.support import files, models
from tests.support.service import codes, explained, numbers, problem

AGE = '{"age": 61}'


def import_file(service, content):
    return service.http.post("/v1/models/import", files={"model": ("m.zip", content)})


def members(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@pytest.mark.parametrize("method", METHODS)
def test_each_method_is_stored_activated_reported_and_moved(common_ward, method):
    trained, ids = models.of_method(method)
    weighed, _ = trained.points()
    lesion = max(files.patients().patients.lesions, key=lambda each: each.contains(weighed).sum())
    mask = files.small_file(lesion)
    model = common_ward.import_model(export_model(trained, include_lesion_maps=True), activate=False)
    path = f"/v1/models/{model['id']}"
    assert common_ward.http.post(f"{path}/activate").json()["active"]
    prediction = common_ward.predict(mask, covariates=AGE).json()
    assert (model["method"], prediction["model"]["id"]) == (method, model["id"])
    assert prediction["interval"]["lower"] < prediction["aq"] < prediction["interval"]["upper"]
    assert "Verdict" in common_ward.http.get(f"{path}/report").text
    page = common_ward.http.get(f"/results/{prediction['id']}").text
    *steps, estimate = explained(page)
    assert sum(steps) == estimate == whole(prediction["aq"])
    parts = common_ward.http.get(f"/v1/predictions/{prediction['id']}/explanation").json()
    total = parts["typical"] + parts["volume"] + parts["location"] + parts["covariates"]["age"]
    assert total == pytest.approx(prediction["aq"])
    has_map = method not in ("volume", "forest") and "no_better_than_volume" not in codes(model)
    assert ("contributions=true" in page) == has_map
    assert common_ward.http.get(f"{path}/maps/coefficients").status_code == (
        404 if method in ("volume", "forest") else 200
    )

    assert common_ward.http.get(f"{path}/export").status_code == (409 if method == "ensemble" else 200)
    exported = common_ward.http.get(f"{path}/export", params={"include_lesion_maps": True}).content
    assert sorted(members(exported)) == ["arrays.npz", "manifest.json", "model.json"]
    assert not any(each.encode() in members(exported)["model.json"] for each in ids)
    imported = import_file(common_ward, exported).json()
    assert (imported["active"], imported["validation"]) == (False, model["validation"])
    moved = common_ward.predict(mask, model_id=imported["id"], covariates=AGE).json()
    assert numbers(moved) == numbers(prediction)
    patient = Patients([lesion], trained.covariates, np.array([[61.0]]))
    assert prediction["aq"] == pytest.approx(trained.forecast(patient).mean[0], abs=0.051)


def test_an_import_is_checked(common_ward):
    good = members(common_ward.http.get(f"/v1/models/{common_ward.model['id']}/export").content)

    def resealed(changes, version=FORMAT_VERSION):
        content = {name: (good | changes)[name] for name in ("model.json", "arrays.npz")}
        checksums = {name: hashlib.sha256(data).hexdigest() for name, data in content.items()}
        return files.zipped(content | {"manifest.json": json.dumps({"format_version": version, "sha256": checksums})})

    def with_array(name, array):
        np.savez(packed := io.BytesIO(), **dict(np.load(io.BytesIO(good["arrays.npz"]))) | {name: array})
        return resealed({"arrays.npz": packed.getvalue()})

    before = common_ward.stored("models")
    problem(import_file(common_ward, resealed({}, version=FORMAT_VERSION + 1)), 422, "newer_format")
    assert "checksum" in problem(
        import_file(common_ward, files.zipped(good | {"model.json": b"{}"})), 422, "invalid_model_file"
    )
    for content in (
        b"junk",
        resealed({"model.json": b"{}"}),
        with_array("model.calibration.omega", np.array([object()])),
        with_array("model.calibration.omega", np.full(3, np.nan)),
        with_array("model.calibration.omega", np.zeros(7)),
        with_array("model.calibration.errors.scores", -np.ones(48)),
    ):
        problem(import_file(common_ward, content), 422, "invalid_model_file")
    assert common_ward.stored("models") == before


def test_an_activation_is_seen_by_every_process_and_predictions_outlive_their_model(service):
    model = service.import_model(models.exported("unmarked"))
    made = [service.predict(files.mask()).json() for _ in service.urls]
    assert {prediction["model"]["id"] for prediction in made} == {model["id"]}
    problem(service.http.delete(f"/v1/models/{model['id']}"), 409, "model_is_active")
    service.http.post(f"/v1/models/{service.model['id']}/activate")
    assert {service.predict(files.mask()).json()["model"]["id"] for _ in service.urls} == {service.model["id"]}

    assert service.http.delete(f"/v1/models/{model['id']}").status_code == 204
    assert model["id"] not in service.stored("models")
    for _ in service.urls:
        problem(service.predict(files.mask(), model_id=model["id"]), 404, "model_not_found")
    assert service.http.get(f"/v1/predictions/{made[0]['id']}").json() == made[0]
    assert service.http.get(f"/v1/predictions/{made[0]['id']}/report").content.startswith(b"%PDF")
    assert "no longer available" in service.http.get(f"/results/{made[0]['id']}").text


def test_the_report_is_self_contained_the_table_gives_its_figures_and_an_export_names_nobody(common_ward):
    masks, table = files.cohort()
    model = common_ward.train((masks, table + "<script>,50,60,F\n"), method="volume", name="<i>x", activate=False)
    page = common_ward.http.get(f"/v1/models/{model['id']}/report").text
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))
    assert "&lt;script&gt;" in page and "<script" not in page and "<i>" not in page
    assert all(name in page for name in ("Levene", "Bartlett", "Brown-Forsythe", "not a certified medical device"))
    rows = list(csv.DictReader(io.StringIO(common_ward.http.get(f"/v1/models/{model['id']}/out-of-fold").text)))
    assert {row["id"]: float(row["observed"]) for row in rows} == {row[0]: row[1] for row in files.rows()[1:]}
    errors = [float(row["observed"]) - float(row["predicted"]) for row in rows]
    assert np.mean(np.square(errors)) == pytest.approx(model["validation"]["mspe"])
    exported = common_ward.http.get(f"/v1/models/{model['id']}/export", params={"include_lesion_maps": True})
    assert b"p01" not in members(exported.content)["model.json"]


@pytest.mark.parametrize("name", ["coefficients", "inclusion", "overlap"])
def test_maps_open_on_the_left(common_ward, name):
    content = common_ward.http.get(f"/v1/models/{common_ward.model['id']}/maps/{name}").content
    image = nibabel.Nifti1Image.from_bytes(igzip.decompress(content))
    assert np.array_equal(image.get_sform(coded=True)[0], image.get_qform(coded=True)[0])
    assert nibabel.affines.apply_affine(image.affine, np.argwhere(np.asarray(image.dataobj)))[:, 0].max() < 0
    if name == "overlap":
        assert np.sum(image.dataobj) == sum(lesion.size for lesion in files.patients().patients.lesions)


def test_an_evaluation_gives_the_figures_of_single_predictions(service):
    path = f"/v1/models/{service.model['id']}/evaluations"
    evaluation = service.finish(service.post_cohort(files.cohort(12, seed=5), path))
    predicted = [service.predict(mask).json()["aq"] for mask in files.masks(12, seed=5).values()]
    assert evaluation["validation"]["mspe"] == pytest.approx(np.mean((files.patients(12, 5).scores - predicted) ** 2))
    assert evaluation["validation"].keys() == service.model["validation"].keys()
    assert evaluation in service.http.get(path).json()["items"]
    assert "overlaps_training" not in codes(evaluation)
    assert "overlaps_training" in codes(service.finish(service.post_cohort(files.cohort(), path)))


def test_monitoring_flags_short_coverage_and_drift(service):
    model = service.import_model(models.exported("unmarked"), activate=False)
    path = f"/v1/models/{model['id']}/monitoring"
    assert (service.http.get(path).json()["outcomes"], service.http.get(path).json()["drift"]) == (None, None)
    made = [service.predict(files.mask(), model_id=model["id"], level=0.8).json() for _ in range(20)]

    def record(predictions, aq):
        for prediction in predictions:
            assert (
                service.http.put(f"/v1/predictions/{prediction['id']}/outcome", json={"aq": aq}).json()["outcome"]["aq"]
                == aq
            )
        return service.http.get(path).json()

    fine = record(made, made[0]["aq"])
    assert (fine["n_outcomes"], fine["outcomes"]["mspe"]["estimate"], codes(fine)) == (20, 0, ["volume_drift"])
    short = record(made[:10], 0)
    assert short["outcomes"]["coverage"] == pytest.approx({"estimate": 0.5, "lower": 0.272, "upper": 0.728}, abs=1e-3)
    assert [short["outcomes"][f"missed_{side}"]["estimate"] for side in ("below", "above")] == [0.5, 0]
    assert codes(short)[0] == "undercoverage"
    problem(service.http.put(f"/v1/predictions/{made[0]['id']}/outcome", json={"aq": 101}), 422, "invalid_field")
