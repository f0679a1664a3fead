"""`cohort=arc`, against a stand-in for GitHub. The way that succeeds is in test_real_cohorts.py and in the browser."""

import json
import shutil

from tests.support import files, github
from tests.support.service import codes, problem


def start(site, **fields):
    return site.http.post("/v1/trainings", data={"cohort": "arc"} | fields)


def test_without_internet_it_says_how_to_bring_the_files_or_a_model(common_ward):
    error = common_ward.finish(start(common_ward))["error"]
    assert error["code"] == "download_failed"
    assert all(way in error["detail"] for way in ("can't be reached", "aq fetch arc", "aq models import"))


def test_a_request_names_no_address_and_no_second_cohort(common_ward):
    problem(start(common_ward, cohort="http://127.0.0.1/x"), 422, "invalid_field")
    problem(start(common_ward, github_raw_url="http://127.0.0.1/x"), 422, "invalid_field")
    problem(
        common_ward.http.post("/v1/trainings", data={"cohort": "arc"}, files={"scores": b"id,aq"}), 422, "invalid_field"
    )
    assert "`lesions`" in problem(common_ward.http.post("/v1/trainings", data={"name": "x"}), 422, "missing_field")


def test_with_downloads_off_it_trains_on_files_brought_from_another_machine(installation, shared, tmp_path):
    stand_in = github.with_painted_masks(36)
    with stand_in.running() as addresses:
        site = installation(downloads=False, **addresses).start()
        assert "aq fetch arc" in problem(start(site), 409, "downloads_off")
        assert "downloads_off" in site.aq("fetch", "atlas").stderr and stand_in.requests == []
        fetched = site.aq("fetch", "arc", tmp_path / "arc", downloads=True).stdout
        assert "Gibson" in fetched and "CC0" in fetched
        shutil.copytree(tmp_path / "arc", site.data_dir / "public/arc")
        stand_in.requests.clear()
        quick = ["--method", "volume", "--compare", "volume", "--activate", "--json"]
        for command in (["train", "--cohort", "arc"], fetched.splitlines()[-1].split()[1:]):
            training = json.loads(site.aq(*command, *quick).stdout)
            assert "small_cohort" in codes(training) and site.http.get("/v1/models/active").json()["stage"] == "chronic"
        (site.data_dir / "public/arc/behavior.mat").unlink()  # as release 1.1 fetched it
        for method, cause in (("volume", "behavior.mat"), ("probe", "not calibrated by folds")):
            [note, *_] = site.finish(start(site, method=method, compare="volume"))["warnings"]
            assert note["code"] == "bedside_unavailable" and cause in note["detail"]
        assert stand_in.requests == []

        regions = f"{site.predict(files.mask()).headers['location']}/regions"
        assert site.http.get(regions).json()["items"] == []
        assert "MIT" in site.aq("fetch", "atlas", downloads=True).stdout
        assert {region["name"].split()[0] for region in site.http.get(regions).json()["items"]} == {"Left"}
