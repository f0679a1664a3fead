"""Recalibration and recorded cohorts through the routes. All patients are synthetic."""

import io
import json
import re
import zipfile
from pathlib import Path

import pypdf
import pytest

from tests.support import files, mask_forms
from tests.support.service import codes, numbers, problem


def milder_rows(n=30):
    header, *rows = files.rows(30, seed=1)
    return [header, *([patient, round(100 - 0.4 * (100 - aq), 1), *more] for patient, aq, *more in rows[:n])]


def milder_centre(n=30):
    return files.masks(30, seed=1), files.csv_of(milder_rows(n))


def site_line(site, prediction):
    page = site.http.get(f"/results/{prediction['id']}").text
    return page.partition('class="at-this-site')[2].partition(">")[2].partition("<")[0].replace("&#39;", "'")


def start_recorded(site, **fields):
    return site.http.post("/v1/trainings", data={"cohort": "recorded"} | fields)


def test_an_evaluation_shows_the_bias_and_a_recalibration_mends_it(one_ward):
    site, old = one_ward, one_ward.model
    before = site.predict(files.mask()).json()
    assert site_line(site, before) == "Never checked on this site's patients."
    evaluations = f"/v1/models/{old['id']}/evaluations"
    site.finish(site.post_cohort(files.cohort(), evaluations))
    assert site_line(site, before) == "Never checked on this site's patients.", "those were its own patients"
    evaluation = site.finish(site.post_cohort(milder_centre(), evaluations, subgroups="Sex,age"))
    assert "miscalibrated" in codes(evaluation)
    assert [each["group"] for each in evaluation["validation"]["by_subgroup"]][:2] == ["F", "M"]
    too_low = f"{evaluation['validation']['mean_error']:.0f} points too low"
    page = site.http.get(f"/models/{old['id']}/evaluations/{evaluation['id']}").text
    assert f'"headline">The estimates are {too_low}' in page and "Measured against predicted" in page
    assert site_line(site, before).startswith(f"Checked on 30 of this site's patients: estimates were {too_low}")

    new = site.train(milder_centre(), recalibrate=old["id"])
    assert (new["recalibrated_from"], new["method"], new["stage"]) == (old["id"], "volume", "chronic")
    assert new["synthetic"] and new["active"], "a synthetic model gives way, as to any training"
    assert new["validation"]["comparators"]["before"]["mspe"] == evaluation["validation"]["mspe"]
    assert numbers(site.predict(files.mask(), model_id=old["id"]).json()) == numbers(before)
    site.http.delete(f"/v1/models/{old['id']}").raise_for_status()
    after = site.predict(files.mask(), covariates='{"word_fluency": 6}').json()
    assert after["lesion_only"]["aq"] > before["aq"] + 5
    line = "Recalibrated to 30 of this site's patients. This holds for the lesion alone."
    [pdf] = pypdf.PdfReader(io.BytesIO(site.http.get(f"/v1/predictions/{after['id']}/report").content)).pages
    assert site_line(site, after) == line and line in pdf.extract_text()
    assert "Before recalibration" in site.http.get(f"/models/{new['id']}").text

    elsewhere = site.import_model(site.http.get(f"/v1/models/{new['id']}/export").content)
    moved = site.predict(files.mask(), covariates='{"word_fluency": 6}').json()
    assert numbers(moved) == numbers(after) and site_line(site, moved).startswith("Never checked")
    assert site.train(milder_centre(), recalibrate=elsewhere["id"])["validation"] == new["validation"]


def test_the_originals_patients_are_left_out_and_twenty_others_are_needed(one_ward):
    own = {f"own-{name}": mask for name, mask in list(files.masks().items())[:3]}
    own_rows = [[f"own-{patient}", *more] for patient, *more in files.rows()[1:4]]

    def attempt(n):
        cohort = files.masks(30, seed=1) | own, files.csv_of(milder_rows(n) + own_rows)
        check = one_ward.post_cohort(cohort, "/v1/trainings/check", recalibrate=one_ward.model["id"]).json()
        return check, one_ward.finish(one_ward.post_cohort(cohort, recalibrate=one_ward.model["id"]))

    check, training = attempt(20)
    known = [each["id"] for each in training["excluded"] if "training patient" in each["reason"]]
    assert (known, check["n_patients"], training["status"]) == (["own-p01", "own-p02", "own-p03"], 20, "succeeded")
    check, training = attempt(19)
    assert not check["ok"] and training["error"]["code"] == "too_few_patients"


def test_what_cannot_be_recalibrated_is_refused_at_once(one_ward):
    def refusal(status=422, code="invalid_field", **fields):
        return problem(
            one_ward.post_cohort(milder_centre(), **{"recalibrate": one_ward.model["id"]} | fields), status, code
        )

    assert "`method`" in refusal(method="forest") and "`covariates`" in refusal(covariates="age")
    assert "`subgroups`" in refusal(code="missing_column", subgroups="height") and "score" in refusal(subgroups="aq")
    refusal(404, "model_not_found", recalibrate="0" * 32)
    assert "20 are needed" in problem(
        start_recorded(one_ward, recalibrate=one_ward.model["id"]), 422, "too_few_patients"
    )


@pytest.mark.parametrize("folder", sorted((Path(__file__).parents[1] / "store").glob("format_*")), ids=lambda p: p.name)
def test_the_models_of_every_format_are_recalibrated_or_refused_by_their_method(in_process, tmp_path, folder):
    zipfile.ZipFile(folder / "data_dir.zip").extractall(tmp_path / "site/data")
    site = in_process()
    for old in site.http.get("/v1/models").json()["items"]:
        if old["method"] not in ("hprobe", "volume", "forest", "ensemble"):
            assert "not calibrated by folds" in problem(
                start_recorded(site, recalibrate=old["id"]), 422, "invalid_field"
            )
            continue
        table = files.csv_of([*row, "abc"[n % 3] if n else "kind"] for n, row in enumerate(milder_rows()))
        new = site.train((files.masks(30, seed=1), table), recalibrate=old["id"])
        given = {
            each["name"]: {"age": 61, "sex": "F", "kind": "a"}[each["name"]]
            for each in old["inputs"]
            if not each["optional"]
        }
        answer = site.predict(files.mask(), model_id=new["id"], covariates=json.dumps(given)).json()
        parts = site.http.get(f"/v1/predictions/{answer['id']}/explanation").json()
        total = parts["typical"] + parts["volume"] + parts["location"] + sum(parts["covariates"].values())
        assert total == pytest.approx(answer["aq"])
        assert new["validation"]["mspe"] < new["validation"]["comparators"]["before"]["mspe"]


def test_recorded_patients_count_once_and_lead_to_a_recalibration(ward):
    page = f"/models/{ward.model['id']}"
    table = files.csv_of([["id", "patient_ref"], *([row[0], f"Zebedee {row[0]}"] for row in milder_rows()[1:])])
    parts = {"lesions": files.zipped(files.masks(30, seed=1)), "covariates": table}
    made = [item["prediction"] for item in ward.http.post("/v1/predictions/batch", files=parts).json()["items"]]
    measured = {each["id"]: row[1] for each, row in zip(made, milder_rows()[1:], strict=True) if not each["in_doubt"]}
    flipped = ward.record(ward.predict(mask_forms.moved(mask_forms.MIRROR), patient_ref="Zebedee").json(), 90)
    for count, (prediction_id, aq) in enumerate(measured.items(), 1):
        latest = ward.record({"id": prediction_id}, aq)
        if count == 12:
            ward.record(ward.predict_again(latest, assessed_on="2020-01-01").json(), 3)
            assert "12 of 20 measured AQs recorded" in ward.http.get(page).text
    assert "Recalibrate to your patients" in ward.http.get(page).text
    monitoring = ward.http.get(f"/v1/models/{ward.model['id']}/monitoring").json()
    assert monitoring["n_outcomes"] == len(measured) + 1 and "miscalibrated" in codes(monitoring)
    assert f"Checked on {len(measured)} of" in site_line(ward, latest) and "too low" in site_line(ward, latest)

    training = ward.finish(start_recorded(ward, recalibrate=ward.model["id"]))
    assert [each["id"] for each in training["excluded"]] == [flipped["id"]]
    held_out = ward.http.get(f"/v1/models/{training['model_id']}/out-of-fold").text.splitlines()[1:]
    assert {line.split(",")[0]: float(line.split(",")[1]) for line in held_out} == measured
    assert re.search(r">Before<.*>After<", ward.http.get(f"/train/{training['id']}").text, re.DOTALL)
    stored = b"".join(path.read_bytes() for path in (ward.data_dir / "models" / training["model_id"]).iterdir())
    assert b"Zebedee" not in stored + json.dumps(training).encode()


def test_a_training_on_recorded_patients_takes_their_stored_scores(one_ward):
    for (_, aq, *_), mask in zip(files.rows()[1:35], files.masks().values(), strict=False):
        given = json.dumps({"word_fluency": min(20, round(aq / 6 + 3 * (aq % 2)))})
        latest = one_ward.record(one_ward.predict(mask, covariates=given, assessed_on="2024-01-01").json(), aq)
    one_ward.record(latest, aq, measured_on="2024-06-01")
    assert "'age'" in problem(start_recorded(one_ward, covariates="age"), 422, "missing_column")
    training = one_ward.finish(start_recorded(one_ward, method="volume", optional_covariates="word_fluency"))
    model = one_ward.http.get(f"/v1/models/{training['model_id']}").json()
    assert (model["n_patients"], model["validation"]["with_optional"][0]["n_patients"]) == (34, 33)
    assert model["fitted_to_this_site"] and model["recalibrated_from"] is None
