"""A ward's computer in Chromium: an unattended screen, and the next person at it. The issuer is a stand-in."""

import time

from playwright.sync_api import expect

from tests.support.browser import follow, needs_chromium, press, see, watched_page
from tests.support.issuer import Issuer
from tests.support.local_server import serving

IDLE_SECONDS = 4


@needs_chromium
def test_only_a_person_keeps_a_session_alive_and_the_next_one_must_log_in(installation):
    with serving(issuer := Issuer()) as issuer.url:
        site = installation(session_idle_minutes=IDLE_SECONDS / 60, **issuer.settings).start(workers=0)

        def sign_in(page):
            follow(page, "Sign in with your hospital account")
            follow(page, "Continue as the test user")
            expect(page.get_by_role("heading", level=1)).to_have_text("Patients")
            return issuer.asked.get("prompt")

        with watched_page(site.url, other_hosts=(issuer.url,)) as first:
            first.goto(f"{site.url}/history?search=a b")
            assert sign_in(first) is None
            expect(first.get_by_label("Patient reference")).to_have_value("a b")
            (second := first.context.new_page()).goto(f"{site.url}/history")
            until = time.monotonic() + 1.5 * IDLE_SECONDS
            while time.monotonic() < until:  # work that asks nothing of the service, as drawing doesn't
                second.mouse.click(300, 500, delay=200)
            for tab in (first, second):
                expect(tab.get_by_role("heading", level=1)).to_have_text("Patients")
            for tab in (first, second):
                see(tab, "Your session has ended")

            assert sign_in(first) == "login"
            assert sign_in(second) == "login"  # it began before, and replaces the first tab's session
            expect(first.locator("body")).to_have_attribute(
                "data-csrf", second.locator("body").get_attribute("data-csrf")
            )
            press(second, "Sign out")
            expect(first.get_by_role("heading", level=1)).to_have_text("Sign in")
            assert sign_in(first) == "login"
