"""Real Chromium. Set SCREENSHOTS to a folder to keep a picture of each page."""

import os
import shutil
from contextlib import contextmanager

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from tests.support.service import PATIENCE_SECONDS, eventually

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_QUIET = [
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-3d-apis",  # as on many hospital desktops
]


@contextmanager
def chromium(*arguments):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=[*_QUIET, *arguments])
        try:
            yield browser
        finally:
            browser.close()


needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium on the PATH")
HOSTILE = '<img src=x onerror="alert(1)">'
_CLIPPED = """[...document.querySelectorAll("html, .card, .scrolling")]
    .filter(each => each.scrollWidth > each.clientWidth + 1).map(each => each.textContent.trim().slice(0, 60))"""
_WORDS_ON_SCREEN = """() => {
    const [texts, range] = [document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), document.createRange()];
    const words = [];
    for (let text; (text = texts.nextNode()); ) {
        range.selectNode(text);
        const isSeen = text.parentElement.checkVisibility({ visibilityProperty: true });
        if (isSeen && !text.parentElement.closest(".unseen, .skip") && range.getBoundingClientRect().top < innerHeight)
            words.push(...(text.data.match(/\\S+/g) ?? []));
    }
    return words;
}"""
expect.set_options(timeout=1000 * PATIENCE_SECONDS)


@contextmanager
def watched_page(url, *arguments, width=1180, other_hosts=(), **options):
    """Fails on any console error, and on any request to another host."""
    faults = []
    with chromium(*arguments) as browser:
        context = browser.new_context(viewport={"width": width, "height": 820}, timezone_id="Asia/Tokyo", **options)
        page = context.new_page()
        page.set_default_timeout(1000 * PATIENCE_SECONDS)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: dialog.accept() if dialog.type == "confirm" else faults.append(dialog.message))
        page.context.on(
            "request",
            lambda sent: (
                sent.url.startswith("http") and not sent.url.startswith((url, *other_hosts)) and faults.append(sent.url)
            ),
        )
        page.goto(url)
        yield page
    assert faults == []


def inspect(page, name):
    """Checks a page's accessibility, and that it fits a phone, a tablet and the test's own window."""
    page.wait_for_load_state()
    violations = Axe().run(page).response["violations"]
    assert [(found["id"], found["nodes"][0]["html"]) for found in violations] == []
    size = page.viewport_size
    for width in dict.fromkeys([375, 768, size["width"]]):
        page.set_viewport_size(size | {"width": width})
        assert page.evaluate(_CLIPPED) == [], f"something scrolls sideways at {width} px"
        if folder := os.environ.get("SCREENSHOTS"):
            page.screenshot(path=f"{folder}/{name}-{width}.png", full_page=True)


def words_on_screen(page):
    return page.evaluate(_WORDS_ON_SCREEN)


def follow(page, name):
    page.get_by_role("link", name=name, exact=True).first.click()
    page.wait_for_load_state()  # unlike a person, Playwright can pick an option before the page is drawn


def press(page, name):
    page.get_by_role("button", name=name).first.click()


def see(page, text):
    expect(page.get_by_text(text).filter(visible=True).first).to_be_visible()


def choose(page, label, content, name="mask.nii.gz"):
    page.get_by_label(label, exact=True).set_input_files(
        {"name": name, "mimeType": "application/octet-stream", "buffer": content}
    )


def sign_in(page, key):
    page.get_by_label("Key").fill(key)
    page.keyboard.press("Enter")


def wait_for_training(site):
    def latest():
        return site.http.get("/v1/trainings").json()["items"][0]

    eventually(lambda: latest()["finished_at"], latest)
