"""In real Chromium. Set SCREENSHOTS to a folder to keep a picture of each page."""

import os
from contextlib import contextmanager

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from app.lesions.template import nilearn_file
from app.web.assets import NIIVUE_BUNDLE
from tests.support import browser, files, mask_forms
from tests.support.service import PATIENCE_SECONDS, eventually

needs_chromium = pytest.mark.skipif(not browser.CHROMIUM, reason="needs Chromium on the PATH")
HOSTILE = '<img src=x onerror="alert(1)">'
expect.set_options(timeout=1000 * PATIENCE_SECONDS)


@contextmanager
def watched_page(service, *arguments, width=1180):
    """Fails on any console error, and on any request to another host."""
    faults = []
    with browser.chromium(*arguments) as chromium:
        page = chromium.new_page(viewport={"width": width, "height": 820})
        page.set_default_timeout(1000 * PATIENCE_SECONDS)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: dialog.accept() if dialog.type == "confirm" else faults.append(dialog.message))
        page.context.on(
            "request",
            lambda sent: sent.url.startswith("http") and service.url not in sent.url and faults.append(sent.url),
        )
        page.goto(service.url)
        yield page
    assert faults == []


def inspect(page, name):
    page.wait_for_load_state()
    violations = Axe().run(page).response["violations"]
    assert [
        (found["id"], found["nodes"][0]["html"]) for found in violations if found["impact"] in ("serious", "critical")
    ] == []
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), "the page scrolls sideways"
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}.png", full_page=True)


def press(page, name):
    page.get_by_role("button", name=name).first.click()


def see(page, text):
    expect(page.get_by_text(text).first).to_be_visible()


def choose(page, label, content, name="mask.nii.gz"):
    page.get_by_label(label, exact=True).set_input_files(
        {"name": name, "mimeType": "application/octet-stream", "buffer": content}
    )


def sign_in(page, key):
    page.get_by_label("Key").fill(key)
    page.keyboard.press("Enter")


def train(page, name, method="H-PROBE"):
    page.get_by_role("link", name="Train", exact=True).click()
    choose(page, "Lesion masks", files.cohort()[0], "masks.zip")
    choose(page, "Score table", (files.cohort()[1] + f"'{HOSTILE},50,60,F\n").encode(), "scores.csv")
    page.get_by_label("Model name").fill(name)
    page.get_by_label("Method", exact=True).select_option(label=method)
    page.get_by_text("More options").click()
    page.get_by_label("This cohort is synthetic").check()
    page.get_by_label("Covariates (optional)").fill("height")
    press(page, "Check the cohort")
    see(page, "no column 'height'")
    page.get_by_label("Covariates (optional)").fill("age, sex")
    press(page, "Check the cohort")
    see(page, "Ready to train on 48 patients")
    see(page, HOSTILE)
    see(page, "The IDs in 'id' stand in the file's name.")
    see(page, "p48.nii.gz belongs to p48")
    inspect(page, "check")
    press(page, "Start training")
    page.wait_for_url("**/train/*")


def wait_for_training(site):
    def latest():
        return site.http.get("/v1/trainings").json()["items"][0]

    eventually(lambda: latest()["finished_at"], latest)


@needs_chromium
def test_from_signing_in_to_the_report(installation):
    site = installation().start(workers=0)
    with watched_page(site, "--enable-unsafe-swiftshader") as page:
        sign_in(page, "wrong")
        see(page, "That key is unknown")
        inspect(page, "sign-in")
        sign_in(page, site.key)
        see(page, "No model is active yet")
        inspect(page, "no-model")

        train(page, "Abandoned")
        see(page, "Waiting for a worker")
        inspect(page, "waiting")
        press(page, "Cancel the training")
        see(page, "The training was cancelled")
        site.spawn("worker")
        train(page, "Synthetic example")
        wait_for_training(site)
        see(page, "The model is trained, and it is active")
        inspect(page, "trained")

        page.get_by_role("link", name="Predict with it").click()
        see(page, "Not for clinical use")
        choose(page, "Lesion mask", mask_forms.picture())
        page.get_by_label("age").fill("61")
        page.get_by_label("sex").select_option("F")
        press(page, "Predict")
        see(page, "seems to be a PNG picture")
        inspect(page, "refused")
        press(page, "Use a sample lesion")
        see(page, "A synthetic lesion is chosen")
        press(page, "Predict")
        expect(page.locator("#viewer[data-ready]")).to_be_visible()
        [prediction] = site.http.get("/v1/predictions").json()["items"]
        see(page, f"The predicted AQ is {prediction['aq']}")
        inspect(page, "result")
        with page.context.expect_event("response", lambda response: response.url.endswith("/report")) as report:
            page.get_by_role("link", name="Open the report").click()
        assert (report.value.status, report.value.headers["content-type"]) == (200, "application/pdf")
        page.bring_to_front()
        page.get_by_label("AQ from the Western Aphasia Battery").fill(str(prediction["aq"]))
        press(page, "Record")
        see(page, "inside the interval")

        train(page, HOSTILE, "Volume alone")
        wait_for_training(site)
        see(page, "The model is trained")
        page.get_by_role("link", name="Models").click()
        press(page, "Activate Synthetic example")
        expect(page.get_by_role("row", name="Synthetic example")).to_contain_text("Active")
        inspect(page, "models")
        page.get_by_role("link", name="Synthetic example").click()
        see(page, "measured later for 1 of its 1")
        inspect(page, "model")

        page.get_by_role("link", name="History").click()
        page.get_by_label("Patient reference").fill("SAMPLE")
        press(page, "Find")
        page.wait_for_url("**search=SAMPLE")
        inspect(page, "history")
        press(page, "Delete")
        see(page, "No reference contains")
        press(page, "Sign out")
        expect(page.get_by_label("Key")).to_be_visible()


@needs_chromium
def test_by_keyboard_on_a_tablet_without_webgl(one_service):
    with watched_page(one_service, "--disable-3d-apis", width=768) as page:
        sign_in(page, one_service.key)
        see(page, "Predict a patient's AQ")
        page.wait_for_load_state()
        dropped = page.evaluate_handle(
            "b => { const d = new DataTransfer(); d.items.add(new File([new Uint8Array(b)], 'a')); return d }",
            list(files.gzipped(mask_forms.moved(mask_forms.MIRROR))),
        )
        page.dispatch_event(".drop", "drop", {"dataTransfer": dropped})
        for key in ("Tab", "Enter", "Tab", "Tab"):  # the skip link, the file, the reference
            page.keyboard.press(key)
        page.keyboard.type(f"{HOSTILE}\n")
        see(page, "Check before you rely on this result: the mask may be flipped")
        see(page, HOSTILE)
        inspect(page, "flipped-tablet")
        assert page.locator("#viewer").is_hidden()
        assert page.get_by_alt_text("Axial slices").evaluate("image => image.naturalWidth") > 0
        for name in ("History", "Models", "Train"):
            page.get_by_role("link", name=name, exact=True).press("Enter")
            expect(page.get_by_role("heading", level=1)).to_contain_text(name)
            inspect(page, f"{name.lower()}-tablet")
        page.goto(f"{one_service.url}/v1/models/{one_service.model['id']}/report")
        inspect(page, "report-tablet")
        page.goto(f"{one_service.url}/docs")
        see(page, "/v1/predictions/batch")


def test_nilearn_still_ships_niivue():
    assert "Niivue" in nilearn_file(NIIVUE_BUNDLE).read_text()
