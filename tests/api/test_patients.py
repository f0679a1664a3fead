"""Exporting and erasing a patient, and the audit record of who touched them. The patients are synthetic."""

import gzip
import io
import json
import sqlite3
import threading
import zipfile

import nibabel
import numpy as np
from sqlalchemy import select

from app.store.housekeeping import tidy_up
from app.store.records import jobs, schema
from tests.support import files
from tests.support.scan_jobs import normalised, stored_scan
from tests.support.service import problem

PLANTED = "Zebedee-4711"


def all_that_is_stored(site):
    with site.store.database.read() as connection:
        rows = [connection.execute(select(table)).all() for table in schema.metadata.sorted_tables]
    dump = "".join(str(tuple(row)) for table in rows for row in table).encode()
    stored = [path for path in site.data_dir.rglob("*") if path.is_file()]
    return dump + b"".join(path.read_bytes() for path in stored)


def send_batch(site):
    masks = {f"{PLANTED}.nii.gz": files.mask(), f"{PLANTED}_old.nii.gz": b"junk", "other.nii.gz": files.mask()}
    table = f"file,patient_ref\n{PLANTED}.nii.gz,{PLANTED}\nother.nii.gz,other\n"
    parts = {"lesions": files.zipped(masks), "covariates": table}
    return site.http.post("/v1/predictions/batch", files=parts, headers={"Idempotency-Key": "k"}).json()["items"]


def test_erasure_leaves_nothing_of_the_patient_and_all_of_the_others(ward):
    first = ward.predict_normalised(normalised(ward, stored_scan(ward, patient_ref=PLANTED))).json()
    ward.record(ward.predict_again(first, {"word_fluency": 3}).json(), 50)
    ward.predict_again(first, {"word_fluency": 9}, assessed_on="2024-01-01")
    kept = send_batch(ward)[-1]
    running = ward.job(ward.post_for_outline(f"a header with {PLANTED}".encode(), patient_ref=PLANTED))
    with ward.store.database.write() as connection:
        lease = jobs.claim(connection, running["id"], 60)
    patient = ward.patient(PLANTED)
    assert PLANTED.encode() in all_that_is_stored(ward)

    archive = zipfile.ZipFile(io.BytesIO(ward.http.get(f"/v1/patients/{patient['id']}/export").content))
    assert json.loads(archive.read("patient.json")) == patient and PLANTED not in str(archive.namelist())
    lesions = [name for name in archive.namelist() if name.endswith("lesion.nii.gz")]
    image = nibabel.Nifti1Image.from_bytes(gzip.decompress(archive.read(lesions[0])))
    assert len(lesions) == 5 and np.array_equal(image.dataobj, files.volume())
    assert {b"a head", b"a drawing"} <= {archive.read(name) for name in archive.namelist()}

    assert ward.http.delete(f"/v1/patients/{patient['id']}").status_code == 204
    with ward.store.database.write() as connection:
        assert not jobs.succeed(connection, lease)
    stored = all_that_is_stored(ward)
    assert [word for word in (PLANTED, PLANTED.casefold(), "a head", "a drawing") if word.encode() in stored] == []
    problem(ward.http.get(f"/v1/patients/{patient['id']}"), 404, "patient_not_found")
    assert "Work in progress" not in ward.http.get("/").text
    assert [item for item in send_batch(ward) if item["prediction"]] == [kept], "a retry must not store them again"
    assert ward.http.get("/v1/predictions").json()["items"] == [kept["prediction"]]


def test_deleting_a_patients_last_visit_on_its_page_takes_the_scan_and_the_reference_along(one_ward):
    first = one_ward.predict_normalised(normalised(one_ward, stored_scan(one_ward, patient_ref=PLANTED))).json()
    second = one_ward.predict_again(one_ward.record(first, 50), assessed_on="2024-01-01").json()
    one_ward.http.delete(f"/results/{first['id']}").raise_for_status()
    assert len(one_ward.patient(PLANTED)["scans"]) == 1
    one_ward.http.delete(f"/results/{second['id']}").raise_for_status()
    assert PLANTED.encode() not in all_that_is_stored(one_ward) and b"a head" not in all_that_is_stored(one_ward)


def test_an_erasure_waits_for_a_reader_who_holds_the_traces_in_sqlites_log(one_ward):
    one_ward.predict(files.mask(), patient_ref=PLANTED)
    path = f"/v1/patients/{one_ward.patient(PLANTED)['id']}"
    reader = sqlite3.connect(one_ward.data_dir / "aq.sqlite3", check_same_thread=False)
    reader.executescript("BEGIN; SELECT count(*) FROM patients")
    threading.Timer(1, reader.close).start()
    one_ward.http.delete(path).raise_for_status()
    assert PLANTED.encode() not in all_that_is_stored(one_ward)


def test_a_mistyped_reference_is_gone_once_it_is_corrected(one_ward):
    made = one_ward.predict(files.mask(), patient_ref=PLANTED)
    one_ward.http.patch(made.headers["location"], json={"patient_ref": "the right one"}).raise_for_status()
    tidy_up(one_ward.store)
    assert PLANTED.encode() not in all_that_is_stored(one_ward)


def test_an_erasure_spares_the_brain_that_another_patients_result_rests_on(one_ward):
    job = normalised(one_ward, stored_scan(one_ward, patient_ref=PLANTED))
    one_ward.predict_normalised(job)
    others = one_ward.predict_normalised(job, patient_ref="other").json()
    one_ward.http.delete(f"/v1/patients/{one_ward.patient(PLANTED)['id']}").raise_for_status()
    assert one_ward.patient("other")["visits"] == [others]
    assert one_ward.http.get(f"/v1/normalisations/{job['id']}/scan").status_code == 200
    assert PLANTED.encode() not in all_that_is_stored(one_ward)


def test_a_requester_sees_nothing_of_a_scan_that_another_sent(one_ward):
    requester = one_ward.client_as("requester")
    stored_scan(one_ward, patient_ref="only a scan")
    scan = stored_scan(one_ward, patient_ref="shared")
    one_ward.predict(files.mask(), http=requester, patient_ref="shared")
    path = f"/patients/{one_ward.patient('shared')['id']}"
    for page, word in (("/history", "only a scan"), (path, scan["id"])):
        assert (word in one_ward.http.get(page).text, word in requester.get(page).text) == (True, False)


def test_the_audit_record_tells_who_touched_a_patient(one_ward):
    def actions(resource):
        records = one_ward.http.get("/v1/audit", params={"resource": resource}).json()["items"]
        return [(each["action"], each["outcome"]) for each in records[::-1] if not each["action"].endswith("read")]

    scan = stored_scan(one_ward, patient_ref="A")
    first = one_ward.predict_normalised(normalised(one_ward, scan)).json()
    assert [action for action, _ in actions(scan["id"])] == ["scan.create", "normalisation.create", "prediction.create"]
    latest = one_ward.predict_again(first, {"word_fluency": 3}).json()
    one_ward.predict_again(first, level=95)
    one_ward.predict_again(first, http=one_ward.client_as("requester"))
    assert ("scan.create", "ok") in actions(one_ward.patient("A")["id"])
    one_ward.http.delete(f"/v1/predictions/{latest['id']}")
    outcomes = ["ok", "ok", "invalid_field", "prediction_not_found"]
    assert actions(first["id"]) == [*(("prediction.create", each) for each in outcomes), ("prediction.delete", "ok")]
