import csv
import io
import json

import nibabel
import numpy as np
import pytest
from fhir.resources.R4B.observation import Observation
from isal import igzip
from pypdf import PdfReader

from app.clinical.severity import CATEGORIES, band
from app.reports.wording import whole
from tests.support import files, models
from tests.support.service import codes, numbers, problem

HOSTILE = "<b>=1+1</b> '; DROP TABLE predictions; %_ Åsa"


def batch(service, masks, table=None, accept="application/json", **fields):
    parts = [("lesions", pair) for pair in masks.items()] + ([("covariates", ("t.csv", table))] if table else [])
    return service.http.post("/v1/predictions/batch", files=parts, data=fields, headers={"Accept": accept})


def test_a_prediction_is_stored_found_and_deleted(service):
    response = service.predict(files.mask(), patient_ref=HOSTILE)
    prediction, location = response.json(), response.headers["location"]
    assert (response.status_code, prediction["patient_ref"]) == (201, HOSTILE)
    assert prediction["model"] == {"id": service.model["id"], "name": "Reference", "synthetic": True}
    assert codes(prediction) == codes(service.model)
    assert service.http.get(location).json() == prediction
    assert service.http.get("/v1/predictions", params={"patient_ref": HOSTILE}).json()["items"] == [prediction]
    image = nibabel.Nifti1Image.from_bytes(igzip.decompress(service.http.get(f"{location}/lesion").content))
    assert np.array_equal(image.dataobj, files.volume()) and np.array_equal(image.affine, files.FSL)
    assert service.http.delete(location).status_code == 204
    for gone in (location, f"{location}/lesion", f"{location}/report"):
        problem(service.http.get(gone), 404, "prediction_not_found")


def test_what_is_shown_always_agrees(common_ward):
    for item in batch(common_ward, files.masks(), level=0.8).json()["items"]:
        prediction = item["prediction"]
        lower, upper, chances = (
            prediction["interval"]["lower"],
            prediction["interval"]["upper"],
            prediction["category_probabilities"],
        )
        assert 0 <= lower <= prediction["aq"] <= upper <= 100
        assert prediction["severity"] == CATEGORIES[band(prediction["aq"])]
        assert prediction["categories"] == list(CATEGORIES[band(lower) : band(upper) + 1])
        assert prediction["includes_non_aphasic"] == (upper >= 93.8)
        assert chances[prediction["most_likely_category"]] == max(chances.values())
        assert 0 <= prediction["probability_no_aphasia"] <= chances["mild"]
        assert prediction["includes_non_aphasic"] or prediction["probability_no_aphasia"] <= 0.2
        assert sum(chances.values()) == pytest.approx(1)
        assert sum(chances[name] for name in prediction["categories"]) >= 0.798


@pytest.mark.parametrize(
    ("fields", "status", "code"),
    [
        ({"model_id": "0" * 32}, 404, "model_not_found"),
        ({"model_id": "../x"}, 404, "model_not_found"),
        ({"level": 0.999}, 422, "unsupported_level"),
        ({"level": 95}, 422, "invalid_field"),
        ({"level": "nan"}, 422, "invalid_field"),
        ({"covariates": "[" * 1500}, 422, "invalid_field"),
        ({"covariates": '{"\\ud800": 1}'}, 422, "unknown_covariate"),
        ({"patient_ref": "a\0"}, 422, "invalid_field"),
    ],
)
def test_bad_fields(service, fields, status, code):
    assert problem(service.predict(files.mask(), **fields), status, code)


def test_bad_bodies(common_ward):
    post, form = common_ward.http.post, {"Content-Type": "multipart/form-data; boundary=x"}
    assert "`lesion`" in problem(post("/v1/predictions", files={"level": (None, "0.9")}), 422, "missing_field")
    assert "`lesion`" in problem(post("/v1/predictions", files={"file": ("a", b"x")}), 422, "invalid_field")
    assert "twice" in problem(post("/v1/predictions", files=[("lesion", ("a", b"x"))] * 2), 422, "invalid_field")
    for options in (
        {"json": {}},
        {"content": b"junk", "headers": form},
        {"content": b"--x\r\n\r\nab", "headers": form},
    ):
        problem(post("/v1/predictions", **options), 422, "invalid_body")
    problem(common_ward.predict(files.cohort()[0]), 422, "not_a_mask")


def test_lists_are_paged_without_gaps(service):
    made = [service.predict(files.mask(), patient_ref="paged").json()["id"] for _ in range(5)]
    seen, params = [], {"patient_ref": "paged", "limit": 2}
    while True:
        page = service.http.get("/v1/predictions", params=params).json()
        seen += [item["id"] for item in page["items"]]
        if not page["next"]:
            break
        params["cursor"] = page["next"]
    assert seen == made[::-1]


def test_one_bad_mask_does_not_sink_a_batch(service):
    model = service.import_model(models.exported("aged"), activate=False)
    masks = {
        "p1.nii.gz": files.mask(),
        "p2.nii.gz": b"PK\3\4 cut short",
        "p3.nii.gz": files.mask(),
        "=p4.nii.gz": files.mask(),
    }
    table = "id;Age;patient_ref\np4;70;-2;\np1;60,5;@SUM(A1)\np2;50;b\n"
    items = batch(service, masks, table, model_id=model["id"]).json()["items"]
    assert [item["error"] and item["error"]["code"] for item in items] == [
        None,
        None,
        "unreadable_file",
        "missing_covariate",
    ]
    first = items[1]["prediction"]
    assert (first["patient_ref"], first["covariates"]) == ("@SUM(A1)", {"age": 60.5})
    assert service.http.get(f"/v1/predictions/{first['id']}").json() == first
    assert numbers(first) == numbers(
        service.predict(files.mask(), model_id=model["id"], covariates='{"age": 60.5}').json()
    )

    rows = list(csv.DictReader(io.StringIO(batch(service, masks, table, "text/csv", model_id=model["id"]).text)))
    assert [(row["file"], row["patient_ref"]) for row in rows[:2]] == [
        ("'=p4.nii.gz", "'-2"),
        ("p1.nii.gz", "'@SUM(A1)"),
    ]
    assert (float(rows[1]["aq"]), rows[2]["error"]) == (first["aq"], "unreadable_file")


def test_the_report_is_one_page_with_all_that_the_chart_needs(common_ward):
    model = common_ward.import_model(models.exported("aged"), activate=False)
    common_ward.http.patch(f"/v1/models/{model['id']}", json={"description": "long " * 400}).raise_for_status()
    prediction = common_ward.predict(
        files.mask(), model_id=model["id"], patient_ref="<b>Åsa</b> 王", covariates='{"age": 61}'
    ).json()
    [page] = PdfReader(io.BytesIO(common_ward.http.get(f"/v1/predictions/{prediction['id']}/report").content)).pages
    text = " ".join(page.extract_text().split())
    expected = [
        "<b>Åsa</b> [U+738B]",
        prediction["created_at"][:10],
        "Age: 61 years",
        f"Predicted AQ {whole(prediction['aq'])}",
        "SYNTHETIC",
        model["id"],
    ]
    expected += [
        f"{model['validation']['coverage']:.0%}",
        "not a certified medical device",
        *(w["detail"] for w in prediction["warnings"]),
    ]
    assert [part for part in expected if part not in text] == []
    assert len(page.images) == 1


@pytest.mark.parametrize("reference", [HOSTILE, None])
def test_the_observation_is_valid_fhir(common_ward, reference):
    prediction = common_ward.predict(files.mask(), patient_ref=reference).json()
    response = common_ward.http.get(f"/v1/predictions/{prediction['id']}/fhir")
    observation = Observation.model_validate_json(response.content)
    components = {component.code.coding[0].code: component for component in observation.component}
    assert (response.headers["content-type"], observation.status) == ("application/fhir+json", "preliminary")
    assert (observation.subject and observation.subject.identifier.value) == reference
    assert float(observation.valueQuantity.value) == prediction["aq"]
    assert float(components["interval-lower"].valueQuantity.value) == prediction["interval"]["lower"]
    assert observation.device.identifier.value == common_ward.model["id"]
    assert "loinc" not in json.dumps(response.json()).lower()
