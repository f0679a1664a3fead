"""From a scan to a prediction. The scan is a synthetic phantom, unless it is from ../shared."""

import json
import shutil
import signal
import zipfile
from datetime import timedelta
from functools import cache

import numpy as np
import pytest
from scipy import ndimage
from sqlalchemy import select

from app.lesions import Lesion, template
from app.settings import Settings
from app.store.housekeeping import tidy_up
from app.store.records import identity, jobs, normalisations, schema
from app.store.store import Store
from tests.support import dicom, files, models, phantoms
from tests.support.service import codes, eventually, numbers, problem


@cache
def as_nifti():
    scan, mask, affine = phantoms.of_the_template()
    return files.nifti(scan, affine), files.nifti(mask, affine)


@cache
def as_dicom():
    scan, mask, affine = phantoms.of_the_template()
    slices = dicom.series(scan, affine)
    return dicom.as_files(slices), dicom.segmentation(slices, {dicom.SECRET: mask})


def tiny_mask():
    _, mask, affine = phantoms.of_the_template()
    tiny = np.zeros_like(mask)
    tiny[tuple(np.rint(ndimage.center_of_mass(mask)).astype(int))] = 1
    return files.nifti(tiny, affine)


def under_way(service, started):
    service.follow(started, lambda job: job["stage"] == "aligning")


def no_upload_is_left(service, job):
    return eventually(lambda: job["id"] not in service.stored("uploads"))


def test_a_cancel_or_a_crash_ends_one_job_alone_and_the_next_outlives_its_worker(installation, database_url):
    """Real processes take DICOM through the full fit to a prediction. No scan waits for the training."""
    site = installation(database_url=database_url, lease_seconds=3).start(workers=1)
    training = site.post_cohort(files.cohort(), method="ensemble", compare="ebreg")
    site.follow(training, lambda job: job["status"] == "running")
    [worker] = site.workers
    fitting = eventually(worker.children)
    for child in fitting:
        child.suspend()  # so that the training lasts

    under_way(site, cancelled := site.post_scan(*as_nifti()))
    assert site.http.post(f"{cancelled.headers['location']}/cancel").json()["status"] == "cancelled"
    under_way(site, crashed := site.post_scan(*as_nifti()))
    [child] = set(worker.children()) - set(fitting)
    child.send_signal(signal.SIGSEGV)
    assert site.finish(crashed)["error"]["code"] == "normalisation_crashed"
    assert no_upload_is_left(site, cancelled.json()) and no_upload_is_left(site, crashed.json())
    assert (site.job(training)["status"], site.job(training)["attempts"]) == ("running", 1)

    under_way(site, orphaned := site.post_scan(*as_dicom()))
    site.http.post(f"{training.headers['location']}/cancel").raise_for_status()
    for process in (worker, *worker.children()):
        process.kill()
    site.spawn("worker")
    *earlier, job = site.follow(orphaned, lambda job: job["finished_at"])
    assert (job["status"], job["attempts"]) == ("succeeded", 2)
    assert {"aligning", "warping"} <= {each["stage"] for each in earlier if each["attempts"] == 2}
    assert_finds_the_phantoms_lesion(site, job)
    assert no_upload_is_left(site, job)
    assert not any(dicom.SECRET.encode() in path.read_bytes() for path in site.data_dir.glob("*.sqlite3*"))
    assert dicom.SECRET not in site.logs()


def assert_finds_the_phantoms_lesion(site, job):
    assert (job["quality"]["verdict"], job["left_fraction"], job["warnings"]) == ("pass", 1, [])
    lesion, brain = site.normalised(job), site.normalised(job, "scan")
    assert phantoms.dice(lesion, files.volume()) > 0.85
    assert not brain[~ndimage.binary_dilation(template.anatomy() > 0, iterations=12)].any()
    site.import_model(models.exported("reference"))
    assert site.predict_normalised(job).json()["aq"] == pytest.approx(site.predict(files.mask()).json()["aq"], abs=3)


def test_a_normalisation_predicts_as_its_mask_does_and_goes_with_its_last_prediction(ward, rough_fits):
    ward.import_model(models.exported("reference"))  # unlike the ward's own, it minds where the lesion lies
    key = {"Idempotency-Key": "one scan"}
    started = ward.post_scan(*as_nifti(), headers=key)
    assert ward.post_scan(*as_nifti(), headers=key).json()["id"] == started.json()["id"]
    problem(ward.predict_normalised(started.json()), 409, "not_normalised")
    job = ward.finish(started)

    first, second = (ward.predict_normalised(job).json() for _ in range(2))
    path = f"/v1/normalisations/{job['id']}"
    assert first["normalisation_id"] == job["id"]
    from_the_mask = ward.predict(ward.http.get(f"{path}/lesion").content).json()
    from_the_mask["lesion"]["scan_volume_ml"] = job["scan_volume_ml"]
    assert numbers(first) == numbers(from_the_mask)
    problem(ward.predict(files.mask(), normalisation_id=job["id"]), 422, "invalid_field")
    problem(ward.http.delete(path), 409, "normalisation_in_use")
    for prediction, status in ((first, 200), (second, 404)):
        ward.http.delete(f"/v1/predictions/{prediction['id']}").raise_for_status()
        assert ward.http.get(f"{path}/scan").status_code == status


def failure(site, scan, mask):
    affine = phantoms.of_the_template()[2]
    job = site.finish(site.post_scan(files.nifti(scan, affine), files.nifti(mask, affine)))
    assert (job["status"], site.stored("uploads")) == ("failed", [])
    problem(site.predict_normalised(job), 409, "not_normalised")
    return job["error"]["code"]


def test_a_blank_scan_and_half_a_head_fail_with_their_cause(one_ward, rough_fits):
    scan, mask, _ = phantoms.of_the_template()
    assert failure(one_ward, np.ones_like(scan), mask) == "not_a_head"
    assert failure(one_ward, scan[:78], mask[:78]) == "brain_out_of_view"


@pytest.mark.slow
@pytest.mark.xdist_group("fitting-scans")
def test_noise_fits_from_no_starting_pose(one_ward):
    scan, mask, _ = phantoms.of_the_template()
    noise = ndimage.gaussian_filter(np.random.default_rng(0).random(scan.shape), 2)
    assert failure(one_ward, noise, mask) in ("not_a_head", "poor_fit")


def test_a_warning_about_the_mask_goes_on_to_the_prediction(one_ward, rough_fits):
    job = one_ward.finish(one_ward.post_scan(as_nifti()[0], tiny_mask()))
    assert (codes(job), job["quality"]["verdict"]) == (["small_lesion"], "warn")
    assert "small_lesion" in codes(one_ward.predict_normalised(job).json())


def test_a_backup_holds_no_scan_and_its_job_says_so(installation, tmp_path):
    site = installation().start(workers=0)
    started = site.post_scan(*as_dicom())
    assert site.aq("backup", tmp_path / "backup.zip").returncode == 0
    with zipfile.ZipFile(tmp_path / "backup.zip") as backup:
        assert not any(dicom.SECRET.encode() in backup.read(name) for name in backup.namelist())
    shutil.rmtree(site.data_dir / "uploads" / started.json()["id"])  # as after a restore
    site.spawn("worker")
    assert site.finish(started)["error"]["code"] == "upload_lost"


def test_what_nobody_used_expires(database_url, tmp_path):
    store = Store.open(Settings(data_dir=tmp_path, database_url=database_url, normalisation_hours=1))
    old, new = identity.new_id(), identity.new_id()
    with store.database.write() as connection:
        for job_id, minutes in ((old, 61), (new, 59)):
            ended = {"status": "succeeded", "finished_at": identity.now() - timedelta(minutes=minutes)}
            jobs.add(connection, job_id, "normalisation", name="", request={}, excluded=[], warnings=[], **ended)
            normalisations.add(connection, job_id, Lesion.from_volume(files.volume() > 0), b"brain")
    tidy_up(store)
    with store.database.read() as connection:
        assert [connection.scalars(select(table.c.id)).all() for table in (schema.jobs, schema.normalisations)] == [
            [new]
        ] * 2
    store.database.close()


def test_the_commands_give_the_same_mask_and_resume(one_ward, rough_fits, tmp_path):
    scan, mask = as_nifti()
    for name, content in {
        "sub-01/anat/sub-01_T1w.nii": scan,
        "sub-01/anat/sub-01_T2w.nii": b"not the one that it was drawn on",
        "derivatives/masks/sub-01/anat/sub-01_space-T1w_desc-lesion_mask.nii": mask,
        "sub-02/anat/sub-02_T1w.nii": scan,
    }.items():
        (tmp_path / "bids" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "bids" / name).write_bytes(content)

    def normalise():
        done = one_ward.aq("normalise", tmp_path / "bids", "-o", tmp_path / "mni", "--json")
        assert done.returncode == 1, done.stderr
        return json.loads(done.stdout)["items"], (tmp_path / "mni/sub-01.nii.gz").stat().st_mtime_ns

    results, written = normalise()
    assert [(each["id"], bool(each["error"])) for each in results] == [("sub-02", True), ("sub-01", False)]
    assert normalise() == (results, written)
    assert 'src="./sub-01.png"' in (tmp_path / "mni/check.html").read_text()

    [drawn] = (tmp_path / "bids").rglob("*mask.nii")
    direct = one_ward.aq("predict", drawn, "--scan", tmp_path / "bids/sub-01/anat/sub-01_T1w.nii", "--json")
    [batched] = json.loads(one_ward.aq("predict", tmp_path / "mni", "--json").stdout)["items"]
    from_the_scan = json.loads(direct.stdout)
    assert from_the_scan["lesion"].pop("scan_volume_ml") and not batched["prediction"]["lesion"].pop("scan_volume_ml")
    assert numbers(from_the_scan) == numbers(batched["prediction"])


def test_a_real_scan_with_its_mask(one_service, shared):
    scan, mask = ((shared / f"scans/patients/clinical_T2{part}.nii.gz").read_bytes() for part in ("", "_lesion"))
    job = one_service.finish(one_service.post_scan(scan, mask))
    assert job["quality"]["verdict"] == "pass" and 35 < job["volume_ml"] < 55


def test_a_scan_that_needs_too_much_memory_fails_alone(installation):
    site = installation(max_scan_memory_bytes=250 * 1024**2).start(workers=1)
    assert "memory" in site.finish(site.post_scan(*as_nifti()))["error"]["detail"]
    children = []
    for post in (site.post_scan, site.post_for_outline):
        assert site.finish(post(b"junk", b"junk"))["error"]["code"] == "unreadable_file"
        children.append({child for child in site.workers[0].children() if child.nice() > site.workers[0].nice()})
    assert len(children[0]) == 2 and children[0] == children[1], "bad input ends no child"
