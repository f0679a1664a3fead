"""From a scan to a result in Chromium: proposing, drawing, and confirming."""

import io

import nibabel
import numpy as np
import pytest
from nibabel.affines import apply_affine
from playwright.sync_api import expect
from pypdf import PdfReader

from app.lesions import grid
from tests.support import dicom, files, phantoms
from tests.support.browser import choose, chromium, follow, inspect, needs_chromium, press, see, sign_in, watched_page
from tests.support.editor import MAIN_CANVAS, by_mouse, by_touch, downloaded_mask, editor_is_ready

pytestmark = needs_chromium
TRACKPAD_STROKE = (
    "canvas => { for (let n = 0; n < 19; n++) canvas.dispatchEvent(new WheelEvent('wheel', {deltaY: 3})) }"
)


def downloaded(page):
    """The marked voxels' places in the scanner's millimetres, and their volume."""
    image = downloaded_mask(page)
    places = apply_affine(image.affine, np.argwhere(np.asarray(image.dataobj)))
    return places, len(places) * abs(np.linalg.det(image.affine)) / 1000


def ring(page, across, radius=0.07):
    """Points on a circle in the large view, `across` of its height to the right of its middle."""
    box, angles = page.locator(MAIN_CANVAS).bounding_box(), np.linspace(0, 2 * np.pi, 13)
    middle = np.array([box["x"] + box["width"] / 2 + across * box["height"], box["y"] + box["height"] / 2])
    return (middle + radius * box["height"] * np.c_[np.cos(angles), np.sin(angles)]).tolist()


def finish(page, service):
    press(page, "Confirm the outline")
    see(page, "on the template)")
    is_radiological = page.get_by_label("Radiological view").is_checked()
    assert f"radiological={str(is_radiological).lower()}" in page.locator("img.slices").get_attribute("src")
    expect(page.get_by_role("button", name="Yes, predict")).to_be_in_viewport()
    press(page, "Yes, predict")
    page.wait_for_url("**/results/*")
    return service.http.get(f"/v1/predictions/{page.url[-32:]}").json()


def test_from_a_dicom_folder_to_a_result_in_four_clicks(one_service, with_network, shared, tmp_path):
    image = nibabel.load(shared / "scans/patients/clinical_T2.nii.gz")
    thick = dicom.series(image.get_fdata()[:, :, ::5], image.affine @ np.diag([1, 1, 5, 1]))
    for number, each in enumerate(thick):
        (tmp_path / f"IM{number}").write_bytes(dicom.to_bytes(each))
    with watched_page(one_service.url, width=1440) as page:
        sign_in(page, one_service.key)
        page.get_by_label("Choose a folder").set_input_files(tmp_path)
        press(page, "Continue")
        editor_is_ready(page)
        see(page, "this outline is a proposal")
        inspect(page, "proposal")
        outline = page.url
        assert finish(page, one_service)["outline"] == "proposed"
        see(page, "On the patient's brain")

        page.goto(outline)
        editor_is_ready(page)
        _, proposed = downloaded(page)
        for margin, is_right in (("2", lambda ml: ml > 1.15 * proposed), ("-2", lambda ml: 0 < ml < 0.85 * proposed)):
            page.get_by_label("Smaller or larger").fill(margin)
            assert is_right(downloaded(page)[1])
        press(page, "Undo")
        assert downloaded(page)[1] == proposed
        page.get_by_label("Remove a part").check()
        page.locator(MAIN_CANVAS).press(" ")
        assert downloaded(page)[1] < 0.1 * proposed
        page.get_by_label("Add a part").check()
        page.locator(MAIN_CANVAS).press(" ")
        assert 0.3 * proposed < downloaded(page)[1] < 1.2 * proposed
        press(page, "Start over")
        assert downloaded(page)[1] == proposed

        see(page, "Your drawing is saved")
        one_service.http.delete(f"/v1/scans/{outline[-32:]}").raise_for_status()
        press(page, "Clear")
        see(page, "This scan has been deleted")
        saves = []
        page.on("request", saves.append)
        press(page, "Undo")
        assert downloaded(page)[1] == proposed and not [each for each in saves if each.method == "PUT"]


def test_a_ct_is_outlined_by_hand_on_the_side_that_the_screen_shows(one_service):
    scan, _, affine = phantoms.of_the_template()
    hounsfield = np.where(scan > 0.15 * scan.max(), 1024 + 45 * scan / scan.max(), 24)
    slices = dicom.series(hounsfield, affine, "Head", Modality="CT", RescaleIntercept=-1024)
    for each in slices:
        each.RescaleSlope = round(hounsfield.max() / 2000, 6)
    with watched_page(one_service.url, has_touch=True) as page:
        sign_in(page, one_service.key)
        choose(page, "Choose files", files.zipped(dicom.as_files(slices)), "series.zip")
        page.get_by_label("Patient reference").fill("drawn by hand")
        page.get_by_label("Time from stroke to scan").fill("2")
        page.get_by_label("Unit of that time").select_option(label="weeks")
        press(page, "Continue")
        editor_is_ready(page)
        see(page, "this scan is a CT")
        expect(page.get_by_label("Add a part")).to_be_checked()
        see(page, "40 HU")
        press(page, "Confirm the outline")
        see(page, "Nothing is marked yet. Draw")

        page.keyboard.press("c")
        by_mouse(page, ring(page, -0.2))
        expect(page.locator("#measure")).to_contain_text("left hemisphere")
        on_the_left, one_slice = downloaded(page)
        press(page, "Undo")
        page.get_by_label("Radiological view").check()
        by_mouse(page, ring(page, -0.2))
        expect(page.locator("#measure")).to_contain_text("right hemisphere")
        assert downloaded(page)[0][:, 0].min() > on_the_left[:, 0].max() + 20
        press(page, "Undo")
        by_touch(page, ring(page, 0.2))
        expect(page.locator("#measure")).to_contain_text("left hemisphere")
        assert downloaded(page)[0].mean(axis=0) == pytest.approx(on_the_left.mean(axis=0), abs=1)

        page.reload()  # at once, and the drawing still knows which slice was drawn
        editor_is_ready(page)
        page.get_by_label("Contour").check()
        for _ in range(3):
            page.locator(MAIN_CANVAS).press("PageUp")
        by_mouse(page, ring(page, 0.2))
        assert downloaded(page)[1] == pytest.approx(4 * one_slice, rel=0.1)
        see(page, ", drawn")
        page.locator(MAIN_CANVAS).press("PageDown")
        see(page, ", filled in")
        page.get_by_label("Eraser").check()
        by_mouse(page, ring(page, 0.2, radius=0.02))
        erased = downloaded(page)[1]
        page.keyboard.press("Control+z")
        assert downloaded(page)[1] > erased
        press(page, "Redo")
        assert downloaded(page)[1] == erased

        page.get_by_label("Brush", exact=True).check()
        (x, y), *_ = ring(page, 0)
        by_touch(page, [(x - n, y) for n in (20, 40, 80)], [(x + n, y) for n in (20, 40, 80)])
        assert downloaded(page)[1] == erased, "a pinch must not paint"
        press(page, "Fit the whole slice")
        slider = page.get_by_label("Slice, from above")
        before = int(slider.input_value())
        page.locator(MAIN_CANVAS).evaluate(TRACKPAD_STROKE)
        assert 1 <= before - int(slider.input_value()) <= 2
        see(page, "Your drawing is saved")
        inspect(page, "drawn")

        follow(page, "New patient")
        follow(page, "drawn by hand")
        editor_is_ready(page)
        prediction = finish(page, one_service)
    assert [prediction[name] for name in ("outline", "patient_ref", "days_since_stroke")] == [
        "drawn",
        "drawn by hand",
        14,
    ]
    stored = grid.from_nifti(one_service.http.get(f"/v1/predictions/{prediction['id']}/lesion").content)
    x, y, _ = apply_affine(files.FSL, np.argwhere(stored)).mean(axis=0)
    assert (x, y) == pytest.approx((-42, -18), abs=10)


def test_a_scan_with_its_outline_is_told_from_a_mask_alone(one_service):
    scan, mask, affine = phantoms.of_the_template()
    slices = dicom.series(scan, affine)
    with watched_page(one_service.url) as page:
        sign_in(page, one_service.key)
        choose(page, "Choose files", dicom.structure_set(slices, {"lesion": mask}), "lesion.dcm")
        press(page, "Continue")
        see(page, "Add the scan that it was drawn on")
        choose(page, "Choose files", files.zipped(dicom.as_files(slices)), "series.zip")
        inspect(page, "new-patient")
        press(page, "Continue")
        editor_is_ready(page)
        see(page, "You sent a scan with its outline")
        press(page, "Confirm the outline")
        see(page, "on the template), left hemisphere")
        inspect(page, "scan-check")
        press(page, "Yes, predict")
        see(page, "Outline: drawn")
        inspect(page, "scan-result")
        report = page.request.get(page.get_by_role("link", name="Report (PDF)").evaluate("link => link.href"))
        [sheet] = PdfReader(io.BytesIO(report.body())).pages
        assert "The patient's own brain" in " ".join(sheet.extract_text().split()) and len(sheet.images) == 1


def test_the_page_of_a_waiting_scan_says_when_its_patient_was_erased(installation):
    site = installation().start(workers=0)
    scan = site.job(site.post_for_outline(b"never opened", patient_ref="a"))
    with chromium() as browser:  # not `watched_page`, since the 404 is an error in the console
        (page := browser.new_page()).goto(f"{site.url}/outline/{scan['id']}")
        sign_in(page, site.key)
        see(page, "Waiting for a worker")
        site.http.delete(f"/v1/patients/{site.patient('a')['id']}").raise_for_status()
        see(page, "This has been deleted")
        expect(page.locator("progress")).to_be_hidden()
