"""A scan without an outline, from its upload to a prediction."""

import gzip
import io

import nibabel
import numpy as np
import pytest
from pypdf import PdfReader

from app.client import Client
from app.lesions import grid
from app.store.housekeeping import tidy_up
from tests.support import dicom, files, phantoms
from tests.support.scan_jobs import stored_scan
from tests.support.service import codes, problem


def image_of(response):
    return nibabel.Nifti1Image.from_bytes(gzip.decompress(response.raise_for_status().content))


def test_a_proposal_gives_a_prediction_only_once_it_is_sent_back(one_service, with_network, shared):
    site, folder = one_service, shared / "scans/patients"
    truth = nibabel.as_closest_canonical(nibabel.load(folder / "clinical_T2_lesion.nii.gz"))
    started = site.post_for_outline(
        (folder / "clinical_T2.nii.gz").read_bytes(), patient_ref="a", days_since_stroke=400
    )
    scan, path = site.finish(started), started.headers["location"]
    proposal = image_of(site.http.get(f"{path}/proposal"))
    assert phantoms.dice(nibabel.as_closest_canonical(proposal).get_fdata(), truth.get_fdata()) >= 0.8
    assert (scan["contrast"], scan["proposal"]["left_fraction"], scan["no_proposal"]) == ("T2", 1, None)
    problem(site.http.post("/v1/normalisations", data={"scan_id": scan["id"]}), 422, "invalid_body")
    problem(site.predict_normalised(scan), 404, "normalisation_not_found")

    but_one = np.array(proposal.dataobj)
    but_one[tuple(np.argwhere(but_one)[0])] = 0
    confirmed = site.finish(site.confirm(scan, files.nifti(but_one, proposal.affine)))
    prediction = site.predict_normalised(confirmed).json()
    assert prediction["lesion"]["scan_volume_ml"] == pytest.approx(scan["proposal"]["volume_ml"], rel=0.01)
    assert (prediction["outline"], prediction["patient_ref"], prediction["days_since_stroke"]) == ("proposed", "a", 400)
    assert "unchanged_proposal" in codes(prediction)
    [sheet] = PdfReader(io.BytesIO(site.http.get(f"/v1/predictions/{prediction['id']}/report").content)).pages
    assert "confirmed unchanged" in " ".join(sheet.extract_text().split())
    assert "confirmed unchanged" in site.http.get(f"/v1/predictions/{prediction['id']}/fhir").text

    larger = np.asarray(proposal.dataobj) | np.roll(proposal.dataobj, 4, axis=1)
    corrected = site.finish(site.confirm(scan, files.nifti(larger, proposal.affine)))
    assert (corrected["outline"], "unchanged_proposal" in codes(corrected)) == ("corrected", False)


def test_nothing_found_in_a_healthy_head_does_not_read_as_no_stroke(one_service, with_network):
    scan, _, affine = phantoms.phantom(*phantoms.template.load("t1"), np.zeros_like(files.volume()), seed=2)
    job = one_service.finish(started := one_service.post_for_outline(files.nifti(scan, affine)))
    assert (job["proposal"], job["no_proposal_code"]) == (None, "nothing_found")
    assert "does not rule out a stroke" in problem(
        one_service.http.get(f"{started.headers['location']}/proposal"), 404, "no_proposal"
    )


def test_of_a_study_the_best_series_is_chosen_and_no_header_is_kept(one_ward, rough_fits, caplog, tmp_path):
    caplog.set_level("INFO", "app")
    scan, mask, affine = phantoms.of_the_template()
    flair = dicom.series(scan, affine, "FLAIR", 2)
    t1 = dicom.series(scan, affine, "T1 MPRAGE", 5, frame_of_reference=flair[0].FrameOfReferenceUID)
    (study := tmp_path / "study.zip").write_bytes(files.zipped(dicom.as_files(flair + t1)))
    key = one_ward.http.post("/v1/keys", json={"name": "portal", "role": "requester"}).json()["key"]
    with one_ward.answering_the_client(), Client(api_key=key) as client:
        job = client.wait(client.propose(study))
        assert [(each.description, each.chosen) for each in job.series] == [("FLAIR", False), ("T1 MPRAGE", True)]
        assert (job.proposal, job.no_proposal_code) == (None, "no_network")
        assert client.scan_picture(job.id).startswith(b"\x89PNG")
        assert [each.id for each in client.scans()] == [job.id]
        path, other = f"/v1/scans/{job.id}", one_ward.client_as("requester")
        for each in (path, f"{path}/image", f"/outline/{job.id}", f"/outline/{job.id}/draft"):
            assert other.get(each).status_code == 404
        problem(one_ward.confirm({"id": job.id}, files.nifti(mask, affine), http=other), 404, "scan_not_found")

        job = client.wait(client.pick_series(job.id, 1))
        assert (job.contrast, job.no_proposal_code) == ("FLAIR", "other_contrast")
        content = gzip.decompress(client.scan_image(job.id))
        assert np.allclose(nibabel.Nifti1Image.from_bytes(content).affine, affine, atol=0.01)
        assert dicom.SECRET not in one_ward.http.get(path).text + str([vars(record) for record in caplog.records])
        assert dicom.SECRET.encode() not in content
        assert one_ward.stored("uploads") == []
        (drawn := tmp_path / "drawn.nii").write_bytes(files.nifti(mask, affine))
        fitted = client.wait(client.normalise(None, drawn, scan_id=job.id, patient_ref="a"))
        assert list(client.normalisations()) == [client.normalisation(fitted.id)] == [fitted]
        brain, lesion = (grid.from_nifti(get(fitted.id)) for get in (client.normalised_scan, client.normalised_lesion))
        assert phantoms.dice(lesion, files.volume()) > 0.75 and (brain[lesion > 0] > 0).mean() > 0.9
        assert client.normalisation_picture(fitted.id).startswith(b"\x89PNG") and client.scan(job.id) == job
        client.delete_normalisation(fitted.id)
        client.delete_scan(job.id)
        problem(one_ward.http.get(f"{path}/image"), 404, "scan_not_found")


def test_bad_scans_get_the_errors_of_a_normalisation(one_ward, rough_fits):
    noise = np.random.default_rng(0).random((60, 60, 60), np.float32)
    for content, code in ((b"no scan", "unreadable_file"), (files.nifti(noise, np.diag([3, 3, 3, 1.0])), "not_a_head")):
        job = one_ward.finish(started := one_ward.post_for_outline(content))
        assert job["error"]["code"] == code
        problem(one_ward.http.get(f"{started.headers['location']}/image"), 409, "scan_not_ready")
    problem(one_ward.http.post("/v1/scans", data={"series": "1"}), 422, "missing_field")
    problem(one_ward.http.post("/v1/scans", data={"study_uid": "1.2"}), 404, "pacs_not_configured")
    assert "PACS" not in one_ward.http.get("/").text


def test_a_scan_that_waits_for_its_outline_expires(ward):
    path = f"/v1/scans/{stored_scan(ward)['id']}"
    tidy_up(ward.store)
    assert ward.http.get(path).status_code == 200
    ward.store.settings.normalisation_hours = 1e-9
    tidy_up(ward.store)
    problem(ward.http.get(path), 404, "scan_not_found")
    assert "scan.expire" in ward.http.get("/v1/audit").text


def test_aq_outline_leaves_a_folder_that_aq_normalise_takes(one_service, with_network, shared, tmp_path):
    image = nibabel.load(shared / "scans/patients/clinical_T2.nii.gz")
    coarse = files.nifti(np.asarray(image.dataobj)[::2, ::2, ::2], image.affine @ np.diag([2, 2, 2, 1]))
    for patient, content in (("sub-1", coarse), ("sub-2", b"no scan")):
        (folder := tmp_path / "study" / patient / "anat").mkdir(parents=True)
        (folder / f"{patient}_T2w.nii").write_bytes(content)
    outlines = tmp_path / "outlines"
    done = one_service.aq("outline", tmp_path / "study", "-o", outlines)
    assert done.returncode == 1 and "1 of 2 patients have a proposal" in done.stdout, done.stdout + done.stderr
    lesion = nibabel.load(outlines / "sub-1/lesion.nii.gz")
    assert lesion.shape == image.slicer[::2, ::2, ::2].shape and "sub-2" in next(outlines.glob("*.html")).read_text()
    done = one_service.aq("normalise", outlines, "-o", tmp_path / "mni")
    assert done.returncode == 0 and len(list((tmp_path / "mni").rglob("sub-1*.nii.gz"))) == 1, done.stdout + done.stderr


def test_an_untidy_disc(in_process, rough_fits):
    site, (scan, _, affine) = in_process(), phantoms.of_the_template()
    late = {"StudyDate": "20240301", "PatientID": "DISC-7"}
    head = dicom.series(scan, affine, "T1", 2, **late)
    slab = dicom.series(scan[:, :, 15:], affine, "T2", 3, StudyInstanceUID=head[0].StudyInstanceUID, **late)
    for each in slab:
        each.set_pixel_data(np.ones_like(each.pixel_array), "MONOCHROME2", 16)

    def sent(*series, **fields):
        slices = [each for one in series for each in one]
        return site.finish(site.post_for_outline(files.zipped(dicom.as_files(slices)), **fields))

    assert sent(head, dicom.series(scan, affine, keep=[0]))["error"]["code"] == "several_patients"

    earlier = dicom.series(scan, affine, "T2", 1, PatientID="DISC-7", FrameOfReferenceUID=head[0].FrameOfReferenceUID)
    failed = sent(earlier, head, slab, series="3", patient_ref="typed")
    assert failed["error"]["code"] == "not_a_head"
    listed = [(each["study_date"], bool(each["problem"])) for each in failed["series"]]
    assert listed == [("2020-01-01", False), ("2024-03-01", False), ("2024-03-01", True)]
    path = f"/v1/scans/{failed['id']}"
    problem(site.http.put(f"{path}/series", json={"place": 3}), 422, "invalid_field")
    assert site.http.put(f"{path}/series", json={"place": 2}).is_success
    site.run_jobs()
    assert site.http.get(path).json()["contrast"] == "T1"
    page = " ".join(site.http.get(f"/outline/{failed['id']}").text.split())
    assert "patient ID <bdi>DISC-7</bdi>, 1 Mar 2024" in page

    site.http.delete(path)
    assert not any(b"DISC-7" in file.read_bytes() for file in site.data_dir.rglob("*") if file.is_file())


def test_picking_a_series_queues_its_job_again(ward):
    scan = stored_scan(ward)
    picked = ward.http.put(f"/v1/scans/{scan['id']}/series", json={"place": 1}).json()
    assert (picked["id"], picked["status"], picked["series"]) == (scan["id"], "queued", scan["series"])
    problem(ward.http.put(f"/v1/scans/{scan['id']}/series", json={"place": 1}), 409, "scan_not_ready")
