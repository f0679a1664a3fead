"""What a front end reads beside the number: doubt, labels, outcomes and FHIR."""

import io
import json
import re
import zipfile

import pytest
from fhir.resources.R4B.observation import Observation
from pypdf import PdfReader

from app.reports import fhir
from app.schemas.predictions import Prediction
from tests.support import files, mask_forms, models
from tests.support.service import codes, numbers, problem


def flipped(service, **fields):
    return service.predict(mask_forms.moved(mask_forms.MIRROR), **fields).json()


def pdf_text(service, prediction, **params):
    report = service.http.get(f"/v1/predictions/{prediction['id']}/report", params=params)
    return " ".join(PdfReader(io.BytesIO(report.content)).pages[0].extract_text().split())


def test_a_doubt_is_told_from_a_trifle_and_comes_before_the_number(common_ward):
    sound, doubtful = common_ward.predict(files.mask()).json(), flipped(common_ward)
    kinds = {warning["code"]: (warning["level"], warning["scope"]) for warning in doubtful["warnings"]}
    assert (kinds["unusual_side"], kinds["small_cohort"]) == (("doubt", "patient"), ("caution", "model"))
    assert (sound["in_doubt"], doubtful["in_doubt"]) == (False, True)
    odd = common_ward.predict(files.mask(), name="lesion_space-T1w.nii.gz").json()
    for prediction in (sound, odd):
        page, pdf = common_ward.http.get(f"/results/{prediction['id']}").text, pdf_text(common_ward, prediction)
        for text in (page, pdf):
            assert (0 < text.rfind("Check before you rely") < text.rindex("Of 10 people")) == (prediction is odd)
            jargon = ("MSPE", "nested", "95% CI", "squared", "bootstrap", "ost likely", "`")
            assert not [word for word in jargon if word in text]


def test_where_the_model_has_no_experience_the_reason_stands_for_the_number(one_service, tmp_path):
    sound, right = one_service.predict(files.mask()).json(), flipped(one_service)
    assert (sound["applicable"], right["applicable"]) == (True, False) and 0 <= right["aq"] <= 100
    (mask := tmp_path / "right.nii").write_bytes(mask_forms.moved(mask_forms.MIRROR))
    note = one_service.http.get(f"/results/{right['id']}").text.partition("<blockquote>")[2].partition("</")[0]
    for text in (pdf_text(one_service, right), note, " ".join(one_service.aq("predict", mask).stdout.split())):
        assert "No estimate: the lesion is on the right" in text and "Predicted AQ" not in text
    components = one_service.http.get(f"/v1/predictions/{right['id']}/fhir").json()["component"]
    assert [each["valueBoolean"] for each in components if each["code"]["coding"][0]["code"] == "applicable"] == [False]


def test_a_scan_of_another_stage_is_in_doubt_and_stays_so_when_predicted_again(common_ward):
    model = common_ward.import_model(models.exported("scored"), activate=False)
    early, late = (
        common_ward.predict(files.mask(), model_id=model["id"], days_since_stroke=n).json() for n in (2, 400)
    )
    assert (model["scan_stage"], early["in_doubt"], late["in_doubt"]) == ("chronic", True, False)
    assert "other_scan_stage" in codes(common_ward.predict_again(early).json())
    common_ward.http.patch(f"/v1/models/{model['id']}", json={"scan_stage": "acute"})
    assert [common_ward.predict_again(each).json()["in_doubt"] for each in (early, late)] == [False, True]
    problem(common_ward.predict(files.mask(), days_since_stroke=-1), 422, "invalid_field")


def test_a_batch_files_each_result_under_its_path_until_a_person_sets_a_reference(common_ward):
    masks = files.zipped({"ward/a.b/lesion.nii.gz": files.mask()})
    [item] = common_ward.http.post("/v1/predictions/batch", files={"lesions": masks}).json()["items"]
    path = f"/v1/predictions/{item['prediction']['id']}"
    assert item["prediction"]["patient_ref"] == "ward/a.b/lesion"
    assert "subject" not in common_ward.http.get(f"{path}/fhir").json()
    assert numbers(common_ward.http.patch(path, json={"patient_ref": "Patient/123"}).json()) == numbers(
        item["prediction"]
    )
    assert common_ward.http.get(f"{path}/fhir").json()["subject"] == {"type": "Patient", "reference": "Patient/123"}


def test_a_warning_about_a_training_row_reaches_no_patient_requester_or_export(common_ward):
    masks, _ = files.cohort()
    rows = files.rows()
    rows[18][2] = 2137
    table = files.csv_of(rows)
    model = common_ward.train((masks, table), method="volume", covariates="age", activate=True)
    assert "2137" in json.dumps(model["warnings"])
    requester = common_ward.client_as("requester")
    made = common_ward.predict(files.mask(), http=requester, covariates='{"age": 60}')
    exported = zipfile.ZipFile(io.BytesIO(common_ward.http.get(f"/v1/models/{model['id']}/export").content))
    paths = (made.headers["location"], f"{made.headers['location']}/fhir", "/v1/models/active", "/")
    texts = [pdf_text(common_ward, made.json()), *(requester.get(path).text for path in paths)]
    texts += [exported.read(name).decode() for name in exported.namelist() if name.endswith(".json")]
    assert not [text for text in texts if re.search(r"Row \d|is 2137", text)]


def test_the_inner_ranges_nest(common_ward):
    for level, inner in ((0.95, [0.5, 0.8]), (0.8, [0.5])):
        prediction = common_ward.predict(files.mask(), level=level).json()
        ranges = [*prediction["inner_intervals"], prediction["interval"]]
        ends = [each["lower"] for each in ranges[::-1]] + [prediction["aq"]] + [each["upper"] for each in ranges]
        assert [each["level"] for each in ranges] == [*inner, level] and ends == sorted(ends)
    assert ranges[-1] == common_ward.predict(files.mask()).json()["inner_intervals"][1]


def test_a_report_takes_a_time_zone(common_ward):
    prediction = common_ward.predict(files.mask()).json()
    assert " JST" in pdf_text(common_ward, prediction, timezone="Asia/Tokyo")
    for zone in ("Mars", "../etc/passwd", "Asia", "/"):
        problem(
            common_ward.http.get(f"/v1/predictions/{prediction['id']}/report?timezone={zone}"), 422, "invalid_field"
        )


def test_a_label_changes_everywhere_and_no_number_does(service):
    model = service.train(files.cohort(), method="volume", activate=True, description="first", stage="acute")
    path, before = f"/v1/models/{model['id']}", service.predict(files.mask()).json()
    assert (service.http.get("/v1/models/active").json(), before["stage"]) == (model, "acute")
    changed = service.client_as("researcher").patch(path, json={"name": "Renamed", "stage": "chronic"}).json()
    assert changed == model | {"name": "Renamed", "stage": "chronic", "scan_stage": "chronic"}
    for after in (service.predict(files.mask()).json() for _ in service.urls):
        assert (after["model"]["name"], after["stage"], numbers(after)) == ("Renamed", "chronic", numbers(before))
    assert "chronic stage" in pdf_text(service, after)
    copy = service.http.post("/v1/models/import", files={"model": service.http.get(f"{path}/export").content}).json()
    assert (copy["name"], copy["stage"], copy["description"]) == ("Renamed", "chronic", "first")
    assert service.http.patch(path, json={"stage": None}).json()["stage"] is None
    assert "Nobody recorded" in service.http.get(f"/results/{after['id']}").text
    for wrong in ({"name": None}, {"name": ""}, {"stage": "late"}, {"synthetic": False}):
        problem(service.http.patch(path, json=wrong), 422, "invalid_field")


def test_an_outcome_has_a_date_can_be_withdrawn_and_keeps_its_past(service):
    path = service.predict(files.mask()).headers["location"]

    def counted():
        return service.http.get(f"/v1/models/{service.model['id']}/monitoring").json()["n_outcomes"]

    before = counted()
    for outcome in ({"aq": 0}, {"aq": 61.5, "measured_on": "2024-02-29"}, {"aq": 61.5, "measured_on": "2024-02-29"}):
        assert service.http.put(f"{path}/outcome", json=outcome).json()["outcome"].items() >= outcome.items()
    assert counted() == before + 1
    problem(service.http.put(f"{path}/outcome", json={"aq": 5, "measured_on": "2999-01-01"}), 422, "invalid_field")
    assert [service.http.delete(f"{path}/outcome").status_code for _ in range(2)] == [204, 204]
    prediction = service.http.get(path).json()
    past = [(each["aq"], each["measured_on"], each["withdrawn"]) for each in prediction["earlier_outcomes"]]
    assert (prediction["outcome"], past, counted()) == (None, [(0, None, False), (61.5, "2024-02-29", True)], before)


@pytest.mark.parametrize("table", ["id\nP07\n", "id,patient_ref\nP07,\n"])
def test_a_batch_result_without_a_reference_takes_its_id(common_ward, table):
    parts = [("lesions", ("p07_lesion.nii.gz", files.mask())), ("covariates", ("t.csv", table))]
    [item] = common_ward.http.post("/v1/predictions/batch", files=parts).json()["items"]
    assert item["prediction"]["patient_ref"] == "P07"


def test_a_tables_columns_are_offered(common_ward):
    found = common_ward.http.post("/v1/trainings/columns", files={"scores": f"A title\n{files.cohort()[1]}"}).json()
    assert found == {"id_column": "id", "score_column": "aq", "others": ["age", "sex"]}


@pytest.mark.parametrize(
    ("reference", "subject"),
    [
        ("Patient/a-1", {"reference": "Patient/a-1"}),
        ("https://ehr.example/fhir/Patient/7", {"reference": "https://ehr.example/fhir/Patient/7"}),
        ("urn:oid:1.2.3|0042", {"identifier": {"system": "urn:oid:1.2.3", "value": "0042"}}),
        ("bed 4|left", {"identifier": {"system": "https://ehr.example/mrn", "value": "bed 4|left"}}),
    ],
)
def test_the_observation_attaches_to_its_patient_and_carries_its_doubt(common_ward, reference, subject):
    prediction = flipped(common_ward, patient_ref=reference)
    found = fhir.observation(Prediction(**prediction), "https://ehr.example/mrn")
    Observation.model_validate_json(json.dumps(found))
    assert found["subject"].items() >= subject.items()
    assert (found["identifier"][0]["value"], found["meta"]["security"][0]["code"]) == (prediction["id"], "HTEST")
    assert found["category"][0]["coding"][0]["code"] == "imaging"
    components = [(each["code"]["coding"][0]["code"], each) for each in found["component"]]
    assert dict(components)["in-doubt"]["valueBoolean"]
    assert "unusual_side" in [
        each["valueCodeableConcept"]["coding"][0]["code"] for code, each in components if code == "doubt"
    ]
