"""The system's own Chromium, driven by Playwright."""

import shutil
from contextlib import closing, contextmanager

from playwright.sync_api import sync_playwright


@contextmanager
def chromium():
    names = ("chromium", "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    assert path, "These tests need Chromium on the PATH. To leave them out: -m 'not browser'"
    with (
        sync_playwright() as driver,
        closing(driver.chromium.launch(executable_path=path)) as browser,
    ):
        yield browser
