import re

from playwright.sync_api import expect

from app.reports.wording import whole
from tests.support import files, mask_forms
from tests.support.browser import (
    HOSTILE,
    choose,
    follow,
    inspect,
    needs_chromium,
    press,
    see,
    sign_in,
    wait_for_training,
    watched_page,
    words_on_screen,
)
from tests.support.service import eventually


def train(page, name, method="H-PROBE"):
    follow(page, "Models")
    follow(page, "Train a model")
    choose(page, "Lesion masks", files.cohort()[0], "masks.zip")
    choose(page, "Score table", (files.cohort_with_scores()[1] + f"'{HOSTILE},50,60,F\n").encode(), "scores.csv")
    page.get_by_label("Model name").fill(name)
    page.get_by_label("Method", exact=True).select_option(label=method)
    page.get_by_text("More options").click()
    page.get_by_label("This cohort is synthetic").check()
    page.get_by_label("Score column").fill("height")
    press(page, "Check the cohort")
    see(page, "no column 'height'")
    page.get_by_label("Score column").fill("")
    page.keyboard.press("Tab")
    covariates = page.get_by_role("group", name="Covariates")
    expect(covariates.get_by_role("checkbox")).to_have_count(5)
    for column in ("age", "sex"):
        covariates.get_by_label(column).check()
    page.get_by_role("group", name="Optional scores").get_by_label("word_fluency").check()
    press(page, "Check the cohort")
    see(page, "Ready to train on 48 patients")
    see(page, HOSTILE)
    see(page, "The IDs in 'id' stand in the file's name.")
    see(page, "p48.nii.gz belongs to p48")
    inspect(page, "check")
    press(page, "Start training")
    page.wait_for_url("**/train/*")


@needs_chromium
def test_from_signing_in_to_the_report(installation):
    site = installation().start(workers=0)
    with watched_page(site.url) as page:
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
        choose(page, "Choose files", mask_forms.picture())
        page.get_by_label("Age (years)").fill("61")
        page.get_by_label("sex").select_option("F")
        press(page, "Continue")
        see(page, "seems to be a PNG picture")
        inspect(page, "refused")
        press(page, "Use a sample lesion")
        see(page, "A synthetic lesion is chosen")
        press(page, "Continue")
        page.wait_for_url("**/results/*")
        [prediction] = site.http.get("/v1/predictions").json()["items"]
        expect(page.locator("#aq")).to_have_text(str(whole(prediction["aq"])))
        expect(page.locator("time").first).to_have_text(re.compile(r"GMT\+9"))
        page.set_viewport_size({"width": 1440, "height": 900})
        for part in (page.locator(".planes[data-ready]"), page.get_by_role("button", name="Update")):
            expect(part).to_be_in_viewport(ratio=1)
        assert len(words_on_screen(page)) <= 130
        page.locator("#narrow").get_by_label("Word fluency").fill("7")
        press(page, "Update")
        see(page, "Lesion alone")
        for fold in ("Where it lies", "Why this estimate", "In daily life"):
            page.get_by_text(fold).click()
        see(page, f"Without the scores, the estimate is {whole(prediction['aq'])}")
        prediction = site.http.get("/v1/predictions").json()["items"][0]
        press(page, "Copy note")
        see(page, "Copied:")
        assert "Not for clinical use" in page.evaluate("getSelection().toString()")
        page.get_by_label("Radiological view").check()
        see(page, "left (L) is on the right")
        expect(page.get_by_alt_text("Axial slices")).to_have_attribute("src", re.compile("radiological=true"))
        inspect(page, "result")
        with page.context.expect_event(
            "response", lambda response: response.url.endswith("/report?timezone=Asia%2FTokyo")
        ) as report:
            page.get_by_role("link", name="Report (PDF)").click()
        assert (report.value.status, report.value.headers["content-type"]) == (200, "application/pdf")
        page.bring_to_front()
        press(page, "Record measured AQ")
        page.get_by_label("AQ from the Western Aphasia Battery").fill(str(prediction["aq"]))
        page.get_by_label("Day of the test").fill("2024-05-06")
        press(page, "Save the AQ")
        see(page, "tested on 2024-05-06. That is inside the predicted range")
        expect(page.locator(".scale")).to_contain_text(f"Measured {prediction['aq']:g}")
        press(page, "Edit the reference")
        page.get_by_label("Patient reference", exact=True).fill("sample 2")
        page.keyboard.press("Enter")
        expect(page.get_by_role("heading", level=1)).to_have_text("sample 2")

        train(page, HOSTILE, "Volume alone")
        wait_for_training(site)
        see(page, "The model is trained")
        page.get_by_role("link", name="Models").click()
        press(page, "Activate Synthetic example")
        expect(page.get_by_role("row", name="Synthetic example")).to_contain_text("Active")
        inspect(page, "models")
        page.get_by_role("link", name="Synthetic example").click()
        see(page, "made 1 predictions, and 1 of their patients had an AQ measured")
        inspect(page, "model")

        follow(page, "Patients")
        page.get_by_label("Patient reference").fill("SAMPLE")
        press(page, "Find")
        page.wait_for_url("**search=SAMPLE")
        inspect(page, "history")
        follow(page, "sample 2")
        page.get_by_label("More actions").click()
        press(page, "Erase this patient")
        see(page, "There are no results yet")
        press(page, "Sign out")
        expect(page.get_by_label("Key")).to_be_visible()


@needs_chromium
def test_by_keyboard_on_a_tablet(one_service):
    with watched_page(one_service.url, width=768) as page:
        expect(page.get_by_label("Key")).to_be_focused()
        held = []
        page.route("**/new-patient.js", lambda route: held.append(route), times=1)
        sign_in(page, one_service.key)
        see(page, "New patient")
        eventually(lambda: page.evaluate("document.styleSheets.length") == 2 and held)
        assert page.locator("button:visible, input:visible").count() == 0, "shown before its script has come"
        held[0].continue_()
        page.wait_for_load_state()
        dropped = page.evaluate_handle(
            "b => { const d = new DataTransfer(); d.items.add(new File([new Uint8Array(b)], 'a')); return d }",
            list(files.gzipped(mask_forms.moved(mask_forms.MIRROR))),
        )
        page.dispatch_event(".drop", "drop", {"dataTransfer": dropped})
        for key in ("Tab", "Enter", *["Tab"] * 5):  # the skip link, the batch, files, a folder, Remove, the reference
            page.keyboard.press(key)
        page.keyboard.type(f"{HOSTILE}\n")
        see(page, "No estimate: the lesion is on the right")
        see(page, HOSTILE)
        expect(page.locator(".planes[data-ready]")).to_be_visible()
        expect(page.locator("#aq")).to_be_hidden()
        inspect(page, "flipped-tablet")
        page.get_by_role("button", name="Show the number anyway").press("Enter")
        expect(page.locator("#aq")).to_be_visible()
        see(page, "The mask may be flipped")
        for name in ("Patients", "Help", "Models", "Train a model"):
            page.get_by_role("link", name=name, exact=True).press("Enter")
            expect(page.get_by_role("heading", level=1)).to_contain_text(name)
            inspect(page, f"{name.lower()}-tablet")
        page.goto(f"{one_service.url}/v1/models/{one_service.model['id']}/report")
        inspect(page, "report-tablet")
        page.goto(f"{one_service.url}/docs")
        see(page, "/v1/predictions/batch")
