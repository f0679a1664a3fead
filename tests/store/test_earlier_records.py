"""Rows as release 1.2 left them, which are written here by hand into a database of its schema."""

import json

from sqlalchemy import MetaData, insert

from app.lesions import Lesion
from app.schemas.predictions import Prediction
from app.settings import Settings
from app.store.migrations import migrate
from app.store.records import identity
from app.store.store import Store
from tests.support import files

EXAMPLE = Prediction.model_json_schema()["examples"][0]
MODEL_ID = EXAMPLE["model"]["id"]


class Release12:
    def __init__(self, tmp_path, database_url=None):
        self._store = Store(Settings(data_dir=tmp_path / "site/data", database_url=database_url))
        self._store.folders.create()
        self._tables = MetaData()
        with self._store.database.write() as connection:
            migrate(connection, "0005")
            self._tables.reflect(connection)
        self._add("models", id=MODEL_ID, summary={})

    def _add(self, table, **values):
        row = identity.new_row() | values
        with self._store.database.write() as connection:
            connection.execute(insert(self._tables.tables[table]), row)
        self._store.database.close()
        return row["id"]

    def prediction(self, patient_ref=None, replaces=None, normalisation_id=None, **changes):
        links = {"replaces": replaces, "normalisation_id": normalisation_id}
        result = {name: EXAMPLE[name] for name in EXAMPLE.keys() - {"id", "created_at", "patient_ref", "outcome"}}
        lesion = Lesion.from_volume(files.volume() > 0).to_bytes()
        columns = {"model_id": MODEL_ID, "patient_ref": patient_ref, "lesion": lesion, **links}
        return self._add("predictions", result=result | links | changes, **columns)

    def job(self, kind, **result):
        ended = {"status": "succeeded", "stage": "succeeded", "progress": 1, "finished_at": identity.now()}
        empty = {"name": "", "request": {}, "excluded": [], "warnings": [], "attempts": 1}
        return self._add("jobs", kind=kind, result=result, **ended, **empty)


def references(site, path="/v1/patients"):
    return [each["patient_ref"] for each in site.http.get(path).json()["items"]]


def test_a_chain_with_two_references_keeps_them_and_is_erased_under_the_latest(tmp_path, in_process, database_url):
    old = Release12(tmp_path, database_url)
    scan = old.job("scan", patient_ref="mistyped")
    normalisation = old.job("normalisation", patient_ref="mistyped", scan_id=scan)
    first = old.prediction("mistyped", normalisation_id=normalisation)
    latest = old.prediction("right", replaces=first, normalisation_id=normalisation)
    old.prediction("1/lesion", patient_ref_is_path=True)
    old.job("scan", patient_ref="only a scan")

    site = in_process(database_url=database_url)
    assert sorted(references(site)) == ["only a scan", "right"]
    assert references(site, "/v1/predictions") == ["1/lesion", "right", "mistyped"]
    assert references(site, "/v1/scans") == ["only a scan", "mistyped"]
    patient = site.patient("right")
    assert [each["id"] for part in ("visits", "scans") for each in patient[part]] == [latest, scan]
    assert patient["visits"][0]["assessed_on"] == patient["visits"][0]["created_at"][:10]
    site.http.delete(f"/v1/patients/{patient['id']}").raise_for_status()
    assert references(site, "/v1/predictions") == ["1/lesion"]
    assert (references(site, "/v1/scans"), references(site, "/v1/normalisations")) == (["only a scan"], [])


def test_a_scan_that_was_stored_with_half_a_surrogate_pair_can_be_listed(tmp_path, in_process, database_url):
    Release12(tmp_path, database_url).job("scan", covariates=json.loads('{"age": "6\\ud800", "smile": "😀"}'))
    [scan] = in_process(database_url=database_url).http.get("/v1/scans").json()["items"]
    assert scan["covariates"] == {"age": "6?", "smile": "😀"}


def test_the_warnings_that_earlier_releases_stored_tell_whether_the_model_applied(tmp_path, in_process):
    reasons = {
        ("unusual_side", "The lesion lies mostly on the right, where the training cohort has few."): "rare_side",
        ("outside_training_range", "62% of the lesion lies where no training lesion did."): "unseen_territory",
        ("unusual_side", "The lesion is on both sides: 6 mL lie on the right."): None,
        ("outside_training_range", "At 480 mL it is larger than any training lesion (428 mL)."): None,
    }
    old = Release12(tmp_path)
    ids = [old.prediction(warnings=[{"code": code, "detail": detail}]) for code, detail in reasons]
    site = in_process()
    found = [site.read({"id": each}) for each in ids]
    assert [each["not_applicable_reason"] for each in found] == list(reasons.values())
    assert [each["applicable"] for each in found] == [False, False, True, True]
