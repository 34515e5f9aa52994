"""Fixtures for headless Chromium. A test module imports both: `browser` and `page`."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

WIDE = {"width": 1440, "height": 900}
NARROW = {"width": 375, "height": 740}


def _chromium():
    names = (os.environ.get("CHROMIUM"), "chromium", "chromium-browser", "google-chrome")
    return next(filter(None, (shutil.which(name) for name in names if name)), None)


@pytest.fixture(scope="session")
def browser():
    """The path of the system's Chromium."""
    if not (path := _chromium()):
        pytest.skip("needs Chromium: `apt-get install chromium`, or set CHROMIUM to its path")
    return path


@pytest.fixture
def page(browser):
    """A wide page. `page.errors` and `page.requests` (URLs) fill as it is used.

    The test fails if errors are left at its end; one that expects some clears the list.

    Playwright's blocking API keeps an event loop running in this thread, so it lives no longer
    than one test. Within that test, `asyncio.run` works only in another thread.
    """
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=browser)
        page = chromium.new_page(viewport=WIDE, locale="en-GB", timezone_id="UTC")
        page.errors, page.requests = [], []

        def on_console(message):
            if message.type == "error":
                page.errors.append(message.text)

        def on_dialog(dialog):
            page.errors.append(f"a dialog opened: {dialog.message}")
            dialog.dismiss()

        page.on("console", on_console)
        page.on("dialog", on_dialog)
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        page.on("request", lambda request: page.requests.append(request.url))
        yield page
        chromium.close()
    assert not page.errors
