"""Chromium, for the tests and benchmarks of pages."""

import os
import shutil
from contextlib import contextmanager

import pytest

_NAMES = ("chromium", "chromium-browser", "google-chrome")
_QUIET = ["--disable-quic", "--disable-background-networking", "--disable-component-update"]


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    path = os.environ.get("HAKESIM_BROWSER") or next(filter(None, map(shutil.which, _NAMES)), None)
    if not path:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            "needs Chromium on the PATH, or its path in HAKESIM_BROWSER"
        )
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_QUIET)


@contextmanager
def opened(browser, path, width=1366, height=768, **options):
    """A page with no network, which must raise no error and ask for nothing but files."""
    size, faults = {"width": width, "height": height}, []
    with browser.new_context(viewport=size, offline=True, **options) as context:
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on("request", lambda x: x.url.startswith("http") and faults.append(x.url))
        page.goto(path.as_uri())
        yield page
    assert not faults
