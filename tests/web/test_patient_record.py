"""One synthetic patient over three visits, in Chromium."""

from playwright.sync_api import expect

from tests.support import files, models
from tests.support.browser import choose, follow, inspect, needs_chromium, press, see, sign_in, watched_page

REFERENCE = "MRN 2024-0042"


@needs_chromium
def test_three_visits_keep_their_own_scores_and_measured_aqs(one_service):
    one_service.import_model(models.exported("scored"))
    with watched_page(one_service.url, width=1440) as page:
        sign_in(page, one_service.key)
        choose(page, "Choose files", files.mask())
        page.get_by_label("Patient reference").fill(REFERENCE)
        page.get_by_label("Time from stroke to scan").fill("18")
        press(page, "Continue")
        expect(page.get_by_label("Unit of that time")).to_be_focused()
        page.get_by_label("Unit of that time").select_option(label="days")
        see(page, "That is day 18. This model learnt from scans taken after six months")
        press(page, "Continue")
        see(page, "Check before you rely on it")
        press(page, "Edit the reference")
        page.get_by_label("Unit of that time").select_option(label="months")
        press(page, "Save")
        expect(page.get_by_text("Check before you rely on it")).to_have_count(0)

        new_visit = page.locator("#new-visit")
        for day, fluency, aq in (("2024-01-10", "1", "38"), ("2024-04-11", "8", ""), ("2024-09-10", "17", "88.4")):
            press(page, "New visit")
            expect(new_visit.get_by_label("Word fluency")).to_have_value("")
            for label, value in (("Day of the visit", day), ("Word fluency", fluency), ("Measured AQ", aq)):
                new_visit.get_by_label(label).fill(value)
            with page.expect_navigation():
                press(page, "Add the visit")
        press(page, "New visit")
        new_visit.get_by_label("Day of the visit").fill("2024-09-10")
        press(page, "Add the visit")
        see(page, "There is a visit on that day already")
        inspect(page, "new-visit")

        follow(page, REFERENCE)
        follow(page, "11 Apr 2024")
        page.locator("#narrow").get_by_label("Word fluency").fill("9")
        with page.expect_navigation():
            press(page, "Correct these scores")
        press(page, "Edit the reference")
        page.locator("#details").get_by_label("Day of the visit").fill("2024-04-10")
        with page.expect_navigation():
            press(page, "Save")
        follow(page, REFERENCE)
        rows = page.locator("tbody tr")
        expect(rows.get_by_role("rowheader")).to_have_text(["10 Jan 2024", "10 Apr 2024", "10 Sep 2024"])
        expect(rows).to_contain_text([f"Word fluency: {score} of 20" for score in (1, 9, 17)])
        expect(rows.locator("[data-label='Measured AQ']")).to_have_text(["38", "–", "88.4"])
        assert [page.locator(f".over-time {mark}").count() for mark in (".estimate", "path.measured")] == [3, 2]
        press(page, "Copy note")
        see(page, "Measured AQ 88.4, tested on 2024-09-10")
        inspect(page, "patient")
        page.goto(f"{one_service.url}/history?search=2024-0042")  # other tests' patients may fill the first page
        expect(page.get_by_role("row", name=REFERENCE)).to_contain_text("3 visits")
        page.get_by_label("No measured AQ").check()
        expect(page.get_by_role("row", name=REFERENCE)).to_have_count(0)
