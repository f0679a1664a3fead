"""Optional covariates and `prediction_id`, over HTTP. The patients and their scores are synthetic."""

import csv
import io
import json
from concurrent.futures import ThreadPoolExecutor

import pypdf
import pytest
from fhir.resources.R4B.observation import Observation

from app.reports.wording import whole
from tests.support import files, mask_forms
from tests.support.service import codes, explained, numbers, problem

OPTIONAL = "word_fluency,sentence_completion,responsive_speech"


def trained(service):
    if not hasattr(service, "scored_model"):
        fields = {"method": "volume", "covariates": "age", "optional_covariates": OPTIONAL, "activate": False}
        service.scored_model = service.train(files.cohort_with_scores(), **fields)
    return service.scored_model


def first(service, mask=None, http=None, **fields):
    fields |= {"model_id": trained(service)["id"], "covariates": '{"age": 61}'}
    return service.predict(mask or files.mask(), http=http, **fields).json()


def listed(service, reference):
    return [
        each["id"] for each in service.http.get("/v1/predictions", params={"patient_ref": reference}).json()["items"]
    ]


def test_a_narrowed_prediction_replaces_the_first_and_stands_for_the_patient(service):
    old = first(service, mask_forms.moved(mask_forms.MIRROR), patient_ref="chained", level=0.9)
    monitoring = f"/v1/models/{trained(service)['id']}/monitoring"
    service.http.put(f"/v1/predictions/{old['id']}/outcome", json={"aq": 55, "measured_on": "2024-05-06"})
    before = service.http.get(monitoring).json()
    new = service.predict_again(old, {"word_fluency": 6}).json()
    assert (new["replaces"], new["patient_ref"], new["outcome"]["measured_on"]) == (old["id"], "chained", "2024-05-06")
    assert (new["covariates"], new["optional_used"]) == ({"age": 61, "word_fluency": 6}, ["word_fluency"])
    assert new["lesion_only"] == {"aq": old["aq"], "interval": old["interval"]} and old["lesion_only"] is None
    assert codes(new) == codes(old) and new["in_doubt"]
    assert listed(service, "chained") == [new["id"], old["id"]]
    history = service.http.get("/history?search=chained").text
    assert new["id"] in history and old["id"] not in history
    assert new["id"] in service.http.get(f"/results/{old['id']}").text

    after = service.http.get(monitoring).json()
    assert after | {"with_optional": []} == before
    [subset] = after["with_optional"]
    assert (subset["inputs"], subset["mean_error"]["estimate"]) == (["word_fluency"], pytest.approx(55 - new["aq"]))
    service.http.put(f"/v1/predictions/{old['id']}/outcome", json={"aq": 60})
    assert service.http.get(f"/v1/predictions/{new['id']}").json()["outcome"]["aq"] == 60

    with ThreadPoolExecutor(4) as threads:
        later = list(threads.map(lambda value: service.predict_again(old, {"word_fluency": value}).json(), range(4)))
    [latest] = {each["id"] for each in later} - {each["replaces"] for each in later}
    service.http.delete(f"/v1/predictions/{new['id']}")
    assert len(listed(service, "chained")) == 5
    service.http.delete(f"/v1/predictions/{latest}")
    assert listed(service, "chained") == []


def test_a_score_moves_the_interval_with_the_estimate(one_ward):
    low, high = (one_ward.predict(files.mask(), covariates=f'{{"word_fluency": {n}}}').json() for n in (0, 20))
    assert low["lesion_only"] == high["lesion_only"] and low["aq"] < high["aq"]
    assert low["interval"]["lower"] < high["interval"]["lower"] and low["interval"]["upper"] < high["interval"]["upper"]


def test_another_model_gets_the_lesion_with_its_warnings_and_replaces_nothing(common_ward):
    old = first(common_ward, files.nifti(files.volume() * 0.9), patient_ref="twice")
    new = common_ward.predict_again(old, model_id=common_ward.model["id"]).json()
    assert (new["replaces"], new["patient_ref"], new["covariates"]) == (None, "twice", {})
    assert numbers(new) == numbers(common_ward.predict(files.mask()).json()) and "thresholded" in codes(new)
    problem(common_ward.predict(files.mask(), prediction_id=old["id"]), 422, "invalid_field")


def test_a_requester_narrows_only_its_own(common_ward):
    requester = common_ward.client_as("requester")
    problem(common_ward.predict_again(first(common_ward), http=requester), 404, "prediction_not_found")
    by_a_clinician = common_ward.predict_again(first(common_ward, http=requester), {"word_fluency": 3}).json()
    assert common_ward.predict_again(by_a_clinician, http=requester).json()["replaces"] == by_a_clinician["id"]


def test_every_output_says_which_scores_went_in_by_their_labels(common_ward):
    path, label = f"/v1/models/{trained(common_ward)['id']}", {"name": "word_fluency", "label": "Animals <named>"}
    problem(common_ward.http.patch(path, json={"inputs": [label | {"name": "height"}]}), 422, "invalid_field")
    inputs = common_ward.http.patch(path, json={"inputs": [label]}).json()["inputs"]
    assert [(each["label"], each["unit"], each["optional"]) for each in inputs[:2]] == [
        ("Age", "years", False),
        ("Animals <named>", "points", True),
    ]
    exported = common_ward.http.get(f"{path}/export").content
    assert common_ward.http.post("/v1/models/import", files={"model": exported}).json()["inputs"] == inputs
    assert "The same without the lesion" in common_ward.http.get(f"{path}/report").text

    new = common_ward.predict_again(first(common_ward), {"word_fluency": 6}).json()
    page = common_ward.http.get(f"/results/{new['id']}").text
    *steps, estimate = explained(page)
    assert sum(steps) == estimate == whole(new["aq"])
    assert "Animals &lt;named&gt;: 6 of 20" in page.partition('id="note"')[2] and "today&#39;s scores" in page
    [pdf] = pypdf.PdfReader(io.BytesIO(common_ward.http.get(f"/v1/predictions/{new['id']}/report").content)).pages
    assert "Animals <named>: 6 of 20" in pdf.extract_text()
    fhir = Observation.model_validate(common_ward.http.get(f"/v1/predictions/{new['id']}/fhir").json())
    values = {
        part.code.coding[0].code: float(part.valueQuantity.value) for part in fhir.component if part.valueQuantity
    }
    assert (values["input-word_fluency"], values["lesion-only-aq"]) == (6, new["lesion_only"]["aq"])
    common_ward.http.delete(f"/v1/predictions/{new['id']}")


def test_a_batch_row_gives_any_subset(common_ward):
    table = "id,age,Word fluency,responsive_speech\na,61,6,\nb,61,,\nc,61,6,4\nd,61,25,4\n"
    parts = {"lesions": files.zipped({f"{name}.nii.gz": files.mask() for name in "abcd"}), "covariates": table}
    fields = {"model_id": trained(common_ward)["id"]}
    answer = common_ward.http.post("/v1/predictions/batch", files=parts, data=fields, headers={"Accept": "text/csv"})
    a, b, c, d = csv.DictReader(io.StringIO(answer.text))
    assert [row["optional_used"] for row in (a, b, c)] == ["word_fluency=6", "", "word_fluency=6 responsive_speech=4"]
    assert a["lesion_only_aq"] == b["aq"] and "from 0 to 20" in d["error_detail"]
    single = common_ward.predict(files.mask(), covariates=json.dumps({"age": 61, "word_fluency": 6}), **fields)
    assert float(a["aq"]) == single.json()["aq"]


@pytest.mark.parametrize(
    ("fields", "code", "cause"),
    [
        ({"optional_covariates": "word_fluency", "method": "probe"}, "invalid_field", "not calibrated by folds"),
        ({"optional_covariates": "a,b,c,d,e"}, "invalid_field", "at most 4"),
        ({"optional_covariates": "age", "covariates": "Age"}, "invalid_field", "required covariate too"),
        ({"optional_covariates": "height"}, "missing_column", "`optional_covariates`"),
        ({"optional_covariates": "sex"}, "invalid_covariate", "Give a number"),
    ],
)
def test_a_training_refuses_optional_covariates_that_it_cannot_use(common_ward, fields, code, cause):
    assert cause in problem(common_ward.post_cohort(files.cohort_with_scores(), **fields), 422, code)
