"""From a patient ID to a stored PDF and outline, against a real PACS and through Chromium. The head is a phantom."""

import io
import json

import highdicom
import numpy as np
import pydicom
import pytest
from playwright.sync_api import expect
from pypdf import PdfReader

from app.client import Client
from tests.support import dicom, files, models, pacs, phantoms
from tests.support.browser import inspect, needs_chromium, press, see, sign_in, watched_page
from tests.support.service import eventually, problem

NAME = "Müller^Synthetic"


def fill(orthanc, tmp_path):
    """A study with a compressed T1 and a FLAIR, and another patient whose ID begins alike."""
    scan, _, affine = phantoms.of_the_template()
    who = {"PatientID": "P1", "PatientName": NAME, "SpecificCharacterSet": "ISO_IR 100", "StudyInstanceUID": "1.2.3"}
    t1 = dicom.series(scan, affine, "T1 MPRAGE", 5, **who)
    stored = [
        *(dicom.recoded(each, "JPEGLosslessProcess14_1", tmp_path) for each in t1),
        *dicom.series(scan, affine, "FLAIR", 2, **who),
        *dicom.series(scan, affine, keep=[0], PatientID="P10"),
    ]
    for each in stored:
        orthanc.post("/instances", content=dicom.to_bytes(each)).raise_for_status()
    return t1


def instances(orthanc, modality):
    found = orthanc.post("/tools/find", json={"Level": "Instance", "Query": {"Modality": modality}}).json()
    return [orthanc.get(f"/instances/{each}/file").content for each in found]


@pacs.needs_orthanc
@needs_chromium
def test_from_a_patient_id_to_a_report_and_an_outline_in_the_study(request, installation, tmp_path):
    if not pacs.is_isolated():
        pacs.run_isolated(request)
        return
    _, mask, affine = phantoms.of_the_template()
    address = {"dicomweb_url": "http://127.0.0.1:8042/dicom-web", "dicomweb_user": pacs.USER}
    site = installation(dicomweb_password=pacs.PASSWORD, **address).start(workers=1)
    with pacs.orthanc(tmp_path) as orthanc, watched_page(site.url) as page, Client(site.url, site.key) as client:
        t1 = fill(orthanc, tmp_path)
        site.import_model(models.exported("unmarked"))
        [study] = client.pacs_studies(patient_id="P1")
        assert (study.patient_name, [each.number for each in study.series]) == ("Müller, Synthetic", ["2", "5"])
        assert client.pacs_studies(patient_id="p1") == client.pacs_studies(accession="none") == []

        sign_in(page, site.key)
        page.get_by_label("The whole ID or number").fill("P1")
        press(page, "Find")
        see(page, "Müller, Synthetic, born 1 Jan 1950")
        inspect(page, "pacs")
        press(page, "Use this study")
        press(page, "Continue")
        expect(page.locator(".planes[data-ready]")).to_be_visible()
        [scan] = site.http.get("/v1/scans").json()["items"]
        assert (scan["patient_ref"], scan["scan_date"]) == ("P1", "2020-01-01")
        assert scan["series_uid"] == t1[0].SeriesInstanceUID

        page.goto(f"{site.url}/normalisations/{site.finish(site.confirm(scan, files.nifti(mask, affine)))['id']}")
        page.get_by_label("Date of the stroke").fill("2019-01-01")
        page.get_by_label("Patient reference").fill("P10")
        press(page, "Yes, predict")
        press(page, "Send to PACS")
        see(page, "are now in the patient's study")
        [prediction] = client.predictions()
        assert prediction.days_since_stroke == 365 and client.send_to_pacs(prediction.id).already_stored

        [report], [outline] = instances(orthanc, "DOC"), instances(orthanc, "SEG")
        report, outline = pydicom.dcmread(io.BytesIO(report)), highdicom.seg.segread(io.BytesIO(outline))
        for each in (report, outline):
            assert (each.PatientID, each.PatientName, each.StudyInstanceUID) == ("P1", NAME, "1.2.3")
        text = PdfReader(io.BytesIO(report.EncapsulatedDocument)).pages[0].extract_text()
        assert "P1" in text and "P10" not in text and len(orthanc.get("/studies").json()) == 2
        read_back = outline.get_pixels_by_source_instance(
            [each.SOPInstanceUID for each in t1], assert_missing_frames_are_empty=True
        )
        assert phantoms.dice(np.squeeze(read_back).T, mask) > 0.95

        other = client.wait(client.pick_series(scan["id"], 1))
        assert (other.contrast, other.series_uid, other.patient_ref) == ("FLAIR", study.series[0].series_uid, "P10")
        problem(site.http.post(f"{site.predict(files.mask()).headers['location']}/pacs"), 409, "not_from_pacs")
    assert "1.2.3" in [each["resource"] for each in site.http.get("/v1/audit").json()["items"]]
    kept = b"".join(path.read_bytes() for path in site.data_dir.rglob("*") if path.is_file()) + site.logs().encode()
    assert b"ller" + b", Synthetic" not in kept and b"ller^Synthetic" not in kept


@pytest.mark.filterwarnings("ignore:Invalid value")
@pacs.needs_orthanc
def test_an_untidy_study_through_a_gateway_to_a_dimse_pacs(request, in_process, rough_fits, tmp_path):
    if not pacs.is_isolated():
        pacs.run_isolated(request)
        return
    recipe = request.config.rootpath / "docs/orthanc"
    here = {"DicomModalities": {"pacs": ["PACS", "127.0.0.1", 4243]}, "LuaScripts": [str(recipe / "send-back.lua")]}
    dimse_only = {"HttpPort": 8043, "DicomServerEnabled": True, "DicomAet": "PACS", "DicomPort": 4243, "Plugins": []}
    dimse_only["DicomModalities"] = {"gateway": ["AQ_GATEWAY", "127.0.0.1", 4242]}
    address = {"dicomweb_url": "http://127.0.0.1:8042/dicom-web", "dicomweb_user": pacs.USER}
    site = in_process(dicomweb_password=pacs.PASSWORD, **address)
    site.import_model(models.exported("unmarked"))
    scan, mask, affine = phantoms.of_the_template()
    with (
        pacs.orthanc(tmp_path / "gateway", **json.loads((recipe / "gateway.json").read_text()) | here),
        pacs.orthanc(tmp_path / "archive", **dimse_only) as archive,
    ):

        def send(slices):
            stored = [archive.post("/instances", content=dicom.to_bytes(each)).json()["ID"] for each in slices]
            archive.post("/modalities/gateway/store", json=stored).raise_for_status()

        def fetched(study_uid):
            return site.finish(site.http.post("/v1/scans", data={"study_uid": study_uid}))

        send(dicom.series(scan, affine, "T1", StudyInstanceUID="1.2.3", **dicom.KOREAN, **dicom.UNTIDY))
        normalised = site.finish(site.confirm(fetched("1.2.3"), files.nifti(mask, affine)))
        stored = site.http.post(f"{site.predict_normalised(normalised).headers['location']}/pacs").json()
        assert stored["outline_uid"] and not stored["outline_problem"]

        eventually(lambda: instances(archive, "DOC") and instances(archive, "SEG"))
        for content in instances(archive, "DOC") + instances(archive, "SEG"):
            made = pydicom.dcmread(io.BytesIO(content))
            assert made.PatientName == dicom.KOREAN["PatientName"] and made.ContentDate
            assert pacs.errors_in(content, tmp_path) == []

        send(dicom.series(scan, affine, keep=[0], PatientID="another", StudyInstanceUID=stored["study_uid"]))
        assert fetched(stored["study_uid"])["error"]["code"] == "several_patients"
        problem(
            site.http.post(f"{site.predict_normalised(normalised).headers['location']}/pacs"), 422, "several_patients"
        )
