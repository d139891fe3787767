import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.live import program

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]


@pytest.fixture
def page():
    """A phone's page in Denver, which collects what its console complains of."""
    chromium = shutil.which("chromium-browser") or program("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        expect.set_options(timeout=40_000)
        page = browser.new_page(
            viewport={"width": 360, "height": 740}, timezone_id="America/Denver"
        )
        page.complaints = []
        page.on("console", lambda message: page.complaints.append(message.text))
        page.on("pageerror", lambda error: page.complaints.append(error))
        yield page
        browser.close()
