"""A new installation's first day in Chromium. GitHub is a stand-in, with real AQ and reconstructed masks."""

import csv
import re

from playwright.sync_api import expect

from tests.support import files, github, mask_forms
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
)
from tests.support.service import eventually


@needs_chromium
def test_from_an_empty_installation_to_a_prediction_in_four_clicks(installation, shared):
    with github.with_painted_masks(60).running() as addresses:
        site = installation(**addresses).start(options=["--sign-in-link"])
        link = eventually(lambda: re.search(r"http://\S+/session/link\S+", site.logs()))[0]
        with watched_page(site.url) as page:
            page.goto(link)
            ways = ["Aphasia Recovery Cohort", "Upload your own", "Import a model", "synthetic model"]
            expect(page.get_by_role("heading", level=2)).to_contain_text(ways)
            inspect(page, "start")
            press(page, "Train on the public cohort")
            page.wait_for_url("**/train/*")
            wait_for_training(site)
            follow(page, "Predict with it")
            choose(page, "Choose files", files.mask())
            press(page, "Continue")
            see(page, "Predicted Aphasia Quotient, chronic stage")
            page.get_by_text("Where it lies").click()
            see(page, "What is hit: SENSAAS language areas")
            inspect(page, "public-result")


@needs_chromium
def test_batches_models_keys_and_the_audit_record(one_service):
    model = one_service.train(files.cohort(), method="volume", activate=False)
    with watched_page(one_service.url) as page:
        sign_in(page, one_service.key)
        follow(page, "Several patients at once")
        masks = {"p1.nii.gz": files.mask(), "p2.nii.gz": b"junk", "p3.nii": mask_forms.moved(mask_forms.MIRROR)}
        choose(page, "Lesion masks", files.zipped(masks), "masks.zip")
        choose(
            page,
            "Table of patients (optional)",
            files.csv_of([["id", "patient_ref"], ["p1", ""], ["p3", "=" + "x" * 150]]).encode(),
        )
        inspect(page, "batch")
        press(page, "Predict all")
        see(page, "2 predicted, 1 of them in doubt; 1 refused")
        inspect(page, "batch-results")
        for first in ("p1.nii.gz", "p3.nii"):
            press(page, "File")
            expect(page.get_by_role("rowheader").first).to_have_text(first)
        with page.expect_download() as download:
            follow(page, "Download as CSV")
        rows = list(csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines()))
        assert [(row["patient_ref"][:3], row["in_doubt"]) for row in rows] == [
            ("p1", "False"),
            ("", ""),
            ("'=x", "True"),
        ]
        follow(page, "Patients")
        inspect(page, "long-history")

        page.goto(f"{one_service.url}/models/{model['id']}")
        page.get_by_text("Rename or describe it").click()
        page.get_by_label("Model name").fill(HOSTILE)
        page.get_by_label("Stage after stroke").select_option("subacute")
        press(page, "Save")
        expect(page.get_by_role("heading", level=1)).to_contain_text(HOSTILE)
        page.get_by_role("heading", name="Cohort").click()
        see(page, "subacute stage")
        with page.expect_download() as exported:
            follow(page, "the model, to import elsewhere")
        follow(page, "Validate on other patients")
        choose(page, "Lesion masks", files.cohort(12, seed=5)[0])
        choose(page, "Score table", files.cohort(12, seed=5)[1].encode())
        inspect(page, "evaluate")
        press(page, "Validate")
        see(page, "of these 12 patients")
        inspect(page, "evaluation")
        follow(page, "Models")
        page.get_by_label("Second model").select_option(one_service.model["id"])
        press(page, "Compare")
        see(page, HOSTILE)
        see(page, "Both were validated on the same patients")
        inspect(page, "comparison")
        follow(page, "New patient")
        page.get_by_label("Model", exact=True).select_option(model["id"])
        see(page, "A baseline that ignores where the lesion lies")
        choose(page, "Choose files", files.mask())
        press(page, "Continue")
        page.wait_for_url("**/results/*")
        assert one_service.http.get(f"/v1/predictions/{page.url[-32:]}").json()["model"]["id"] == model["id"]
        follow(page, "Models")
        choose(page, "Model file", exported.value.path().read_bytes())
        press(page, "Import the model")
        expect(page.get_by_role("heading", level=1)).to_have_text(f"Model: {HOSTILE}")

        page.locator(".account summary").click()
        follow(page, "Keys")
        page.get_by_label("For whom").fill(HOSTILE)
        page.get_by_label("Role").select_option("monitor")
        page.get_by_label("Last day").fill("2999-01-01")
        press(page, "Make the key")
        see(page, "Copy the key now")
        monitor = one_service.client(page.locator("code").text_content())
        assert monitor.get("/metrics").status_code == 200
        follow(page, "Done")
        inspect(page, "keys")
        press(page, f"Revoke {HOSTILE}")
        assert eventually(lambda: monitor.get("/metrics").status_code == 401)
        see(page, "Revoked")
        follow(page, HOSTILE)
        see(page, "metrics.read")
        page.locator(".account summary").click()
        follow(page, "Audit record")
        inspect(page, "audit")
