"""What each format stored, from synthetic patients. Never regenerate these files: every release must open them."""

import json
import shutil
from pathlib import Path

import pytest

from app.reports.wording import whole
from tests.support.service import explained, numbers

pytestmark = pytest.mark.parametrize(
    "folder", sorted(Path(__file__).parent.glob("format_*")), ids=lambda path: path.name
)


def holds(found, expected):
    """Later releases may add fields."""
    if isinstance(expected, dict):
        return all(holds(found[name], value) for name, value in expected.items())
    if isinstance(expected, list):
        return len(found) == len(expected) and all(map(holds, found, expected))
    return found == expected


def assert_opens_whole_and_predicts_the_same(site, folder):
    expected = json.loads((folder / "expected.json").read_text())
    assert holds({path: site.http.get(path).json()["items"] for path in expected}, expected)
    listed = site.http.get("/v1/predictions").json()["items"]
    visits = [
        each for each in listed if each["patient_ref"] and not (each["replaced_by"] or each["patient_ref_is_path"])
    ]
    patients = [site.patient(each["patient_ref"]) for each in site.http.get("/v1/patients").json()["items"]]
    grouped = {(patient["patient_ref"], visit["id"]) for patient in patients for visit in patient["visits"]}
    assert grouped == {(each["patient_ref"], each["id"]) for each in visits}
    for stored in expected["/v1/predictions"]:
        lesion = site.http.get(f"/v1/predictions/{stored['id']}/lesion").content
        again = site.predict(lesion, model_id=stored["model"]["id"], covariates=json.dumps(stored["covariates"]))
        assert holds(numbers(again.json()), numbers(stored))
        if scan := stored.get("normalisation_id"):
            assert site.http.get(f"/v1/normalisations/{scan}/picture").content.startswith(b"\x89PNG")
        *steps, estimate = explained(site.http.get(f"/results/{stored['id']}").text)
        assert sum(steps) == estimate == whole(stored["aq"])


def test_a_data_directory(installation, folder):
    site = installation()
    shutil.unpack_archive(folder / "data_dir.zip", site.data_dir)
    assert_opens_whole_and_predicts_the_same(site.start(workers=0), folder)


def test_a_backup(installation, database_url, folder):
    site = installation(database_url=database_url)
    assert site.aq("restore", folder / "backup.zip").returncode == 0
    assert_opens_whole_and_predicts_the_same(site.start(workers=0), folder)
