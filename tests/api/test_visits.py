"""Visits and their corrections, through the routes. The model and the patients are synthetic."""

import io
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pypdf
from fhir.resources.R4B.observation import Observation

from tests.support import files, mask_forms
from tests.support.scan_jobs import normalised, stored_scan
from tests.support.service import codes, problem

DAYS = ["2024-01-10", "2024-04-10", "2024-09-10"]


def three_visits(site, first):
    visits = [first]
    for day, fluency in zip(DAYS, (1, 8, 17), strict=True):
        visits.append(site.predict_again(visits[-1], {"word_fluency": fluency}, assessed_on=day).json())
    return visits[1:]


def patch(site, prediction, **changes):
    return site.http.patch(f"/v1/predictions/{prediction['id']}", json=changes)


def listed(site, http=None, **query):
    page = (http or site.http).get("/history", params=query).text
    return re.findall(r"<bdi>(.*?)</bdi></a>", page.partition("<tbody>")[2].partition("</tbody>")[0])


def test_each_visit_has_its_own_scores_and_its_own_measured_aq(ward):
    first = ward.predict(files.mask(), patient_ref="A").json()
    assert (first["assessed_on"], first["assessed_on_given"]) == (first["created_at"][:10], False)
    visits = three_visits(ward, first)
    assert [each["replaces"] for each in visits] == [first["id"], None, None]
    ward.record(visits[2], 88.4)
    ward.record(visits[0], 40)
    fourth = ward.predict_again(visits[2], assessed_on="2023-12-01").json()
    # The first result holds nothing of its own, but its visit does by now.
    fifth = ward.predict_again(first, {"word_fluency": 20}, assessed_on="2025-01-01").json()
    corrected = ward.predict_again(visits[0], {"word_fluency": 2}).json()
    assert (corrected["replaces"], corrected["assessed_on"]) == (visits[0]["id"], DAYS[0])
    assert ward.predict_again(visits[1], {"word_fluency": 9}, assessed_on=DAYS[1]).json()["replaces"] == visits[1]["id"]
    shown = [
        (each["assessed_on"], each["covariates"].get("word_fluency"), each["outcome"] and each["outcome"]["aq"])
        for each in ward.patient("A")["visits"]
    ]
    assert shown == [
        (fourth["assessed_on"], None, None),
        *((DAYS[0], 2, 40), (DAYS[1], 9, None), (DAYS[2], 17, 88.4)),
        (fifth["assessed_on"], 20, None),
    ]
    assert listed(ward) == ["A"]

    assert patch(ward, corrected, assessed_on="2024-05-01").json()["patient_ref"] == "A"
    assert [each["covariates"].get("word_fluency") for each in ward.patient("A")["visits"]] == [None, 9, 2, 17, 20]
    for wrong in ({}, {"assessed_on": None}, {"assessed_on": "2999-01-01"}):
        problem(patch(ward, corrected, **wrong), 422, "invalid_field")


def test_monitoring_counts_a_patient_once_and_holds_scores_only_against_an_aq_of_their_time(one_ward):
    visits = three_visits(one_ward, one_ward.predict(files.mask(), patient_ref="A").json())

    def monitored():
        found = one_ward.http.get(f"/v1/models/{one_ward.model['id']}/monitoring").json()
        assert (found["n_outcomes"], found["drift"]["n_recent"]) == (1, 1)
        return [each["mean_error"]["estimate"] for each in (found["outcomes"], *found["with_optional"])]

    one_ward.record(visits[0], 40, measured_on="2024-02-10")
    assert monitored() == [round(40 - visits[0]["lesion_only"]["aq"], 1)]
    one_ward.record(visits[0], 40, measured_on="2024-02-09")
    one_ward.record(visits[2], 90, measured_on="2024-07-01")
    assert monitored() == [round(90 - visits[2]["lesion_only"]["aq"], 1), round(40 - visits[0]["aq"], 1)]


def test_a_replaced_result_says_so_wherever_it_goes(one_ward):
    old = one_ward.predict(files.mask()).json()
    new = one_ward.predict_again(old, {"word_fluency": 3}).json()
    assert (one_ward.read(old)["replaced_by"], one_ward.read(new)["replaced_by"]) == (new["id"], None)
    for prediction, is_replaced in ((old, True), (new, False)):
        path = f"/v1/predictions/{prediction['id']}"
        [pdf] = pypdf.PdfReader(io.BytesIO(one_ward.http.get(f"{path}/report").content)).pages
        note = one_ward.http.get(f"/results/{prediction['id']}").text.partition("<blockquote>")[2]
        fhir = Observation.model_validate(one_ward.http.get(f"{path}/fhir").json())
        found = ["Replaced" in pdf.extract_text(), note.startswith("Replaced"), fhir.status == "entered-in-error"]
        assert found == [is_replaced] * 3
    problem(one_ward.http.delete(f"/results/{old['id']}"), 409, "result_replaced")
    assert len(one_ward.http.get("/v1/predictions").json()["items"]) == 2


def test_a_corrected_reference_reaches_every_visit_the_scan_and_the_normalisation(ward):
    job = normalised(ward, stored_scan(ward, patient_ref="typo 1"))
    other = ward.predict(files.mask(), patient_ref="typo 2").json()
    visits = three_visits(ward, ward.predict_normalised(job, patient_ref="typo 2").json())

    def references():
        lists = ("scans", "normalisations", "predictions")
        found = [each for name in lists for each in ward.http.get(f"/v1/{name}").json()["items"]]
        return {each["patient_ref"] for each in found if each["id"] != other["id"]}

    assert references() == {"typo 2"}
    patch(ward, visits[1], patient_ref="typo 3")
    assert references() == {"typo 3"}
    ward.predict_again(visits[0], {"word_fluency": 2}, patient_ref="right")
    assert references() == {"right"}
    assert [each["patient_ref"] for each in ward.http.get("/v1/patients").json()["items"]] == ["right", "typo 2"]
    assert len(ward.http.get("/v1/scans?patient_ref=right").json()["items"]) == 1
    assert ward.http.get("/v1/normalisations?patient_ref=typo 2").json()["items"] == []


def test_a_correction_during_a_narrowing_is_never_lost(ward):
    latest = ward.predict(files.mask(), patient_ref="0").json()
    with ThreadPoolExecutor(2) as threads:
        for attempt in range(1, 11):
            narrowing = threads.submit(ward.predict_again, latest, {"word_fluency": attempt})
            threads.submit(patch, ward, latest, patient_ref=str(attempt)).result().raise_for_status()
            latest = narrowing.result().json()
            assert {each["patient_ref"] for each in ward.http.get("/v1/predictions").json()["items"]} == {str(attempt)}


def test_a_corrected_time_or_outline_replaces_every_visit_and_adds_none(one_ward):
    scan = stored_scan(one_ward, patient_ref="A", days_since_stroke=18)
    visits = three_visits(one_ward, one_ward.predict_normalised(normalised(one_ward, scan)).json())
    one_ward.record(visits[0], 40)
    assert f"/outline/{scan['id']}" in one_ward.http.get(f"/results/{visits[1]['id']}").text

    def record():
        found = one_ward.patient("A")["visits"]
        kept = [(each["assessed_on"], each["covariates"], bool(each["outcome"])) for each in found]
        assert kept == [(each["assessed_on"], each["covariates"], each is visits[0]) for each in visits]
        return found

    assert all("other_scan_stage" in codes(each) for each in record())
    one_ward.http.post(f"/results/{visits[1]['id']}/time", json={"days_since_stroke": 547}).raise_for_status()
    assert [(each["days_since_stroke"], each["in_doubt"]) for each in record()] == [(547, False)] * 3

    smaller = normalised(one_ward, scan, files.patients().patients.lesions[0].to_volume())
    assert f'name="replaces" value="{record()[2]["id"]}"' in one_ward.http.get(f"/normalisations/{smaller['id']}").text
    fields = {"covariates": '{"word_fluency": 17}', "days_since_stroke": "547"}
    one_ward.predict_normalised(smaller, replaces=record()[2]["id"], **fields).raise_for_status()
    # A page that was loaded before must not bring the old outline back.
    one_ward.predict_again(visits[1], {"word_fluency": 8}).raise_for_status()
    assert {each["lesion"]["volume_ml"] for each in record()} == {smaller["volume_ml"]}
    unrelated = one_ward.predict(files.mask()).json()
    problem(one_ward.predict_normalised(smaller, replaces=unrelated["id"]), 422, "invalid_field")


def test_the_list_has_one_row_for_each_patient_and_sorts_across_its_pages(ward, monkeypatch):
    monkeypatch.setattr("app.web.patient_pages._PATIENTS_ON_A_PAGE", 2)
    requester = ward.client_as("requester")
    ward.record(three_visits(ward, ward.predict(files.mask(), patient_ref="Åsa").json())[0], 40)
    ward.predict(files.mask(), patient_ref="b", covariates='{"word_fluency": 0}', assessed_on="2025-01-01")
    ward.predict(mask_forms.moved(mask_forms.MIRROR), patient_ref="c", assessed_on="2020-01-01")
    assert listed(ward) + listed(ward, page=2) == ["b", "Åsa", "c"]
    assert listed(ward, sort="aq") + listed(ward, sort="aq", page=2) == ["Åsa", "b", "c"]
    assert listed(ward, sort="aq", descending=False) == ["b", "Åsa"]
    assert listed(ward, sort="patient", descending=False) == ["b", "c"]
    assert listed(ward, sort="measured", descending=False)[0] == "Åsa"
    assert (listed(ward, in_doubt=True), listed(ward, unmeasured=True)) == (["c"], ["b", "c"])
    assert listed(ward, search="åS") == ["Åsa"]

    for _ in range(2):
        ward.http.post("/v1/predictions/batch", files={"lesions": files.zipped({"1/lesion.nii.gz": files.mask()})})
    assert listed(ward, unnamed=True) == ["1/lesion"] * 2 and len(ward.http.get("/v1/patients").json()["items"]) == 3
    assert listed(ward, search=ward.predict(files.mask()).json()["id"]) == ["No reference"]

    patient_page = f"/patients/{ward.patient('Åsa')['id']}"
    assert listed(ward, requester) == [] and requester.get(patient_page).status_code == 404
    own = ward.predict(files.mask(), http=requester, patient_ref="Åsa", assessed_on="2019-01-01").json()
    assert listed(ward, requester) == listed(ward, requester, unmeasured=True) == ["Åsa"]
    assert set(re.findall("/results/([0-9a-f]{32})", requester.get(patient_page).text)) == {own["id"]}
    visit = ward.predict_again(ward.record(own, 50), assessed_on="2019-06-01").json()
    assert requester.get(f"/v1/predictions/{visit['id']}").status_code == 200


def test_a_misspelt_filter_is_refused_and_text_is_checked(one_ward):
    for name in ("predictions", "patients", "scans", "normalisations", "models", "trainings", "audit", "keys"):
        assert "'patient_id'" in problem(one_ward.http.get(f"/v1/{name}?patient_id=x"), 422, "invalid_field")
        assert one_ward.http.get(f"/v1/{name}?_=123&limit=1").status_code == 200
    scan = files.gzipped(files.nifti(np.random.default_rng(0).random((20, 20, 20), "float32") * 900))
    sent = one_ward.http.post("/patients", files={"files": scan}, data={"covariates": '{"age": "\\ud800"}'})
    assert "`covariates`" in problem(sent, 422, "invalid_field")
