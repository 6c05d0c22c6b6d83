"""The system's Chromium, driven by Playwright, for tests of pages."""

import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest

NAMES = ["chromium", "chromium-browser", "google-chrome", "google-chrome-stable"]
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]
PHONE = {"width": 390, "height": 844, "has_touch": True}
DESKTOP = {"width": 1280, "height": 900}


@contextmanager
def chromium():
    """A headless browser. Playwright runs an event loop meanwhile, so leave the block before any async test."""
    playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is missing: pip install playwright")
    program = next(filter(None, map(shutil.which, NAMES)), None)
    if program is None:
        pytest.skip("Chromium is missing: apt install chromium")
    with playwright.sync_playwright() as driver, driver.chromium.launch(executable_path=program, args=QUIET) as browser:
        yield browser


@contextmanager
def visit(browser, url, *, color_scheme="light", width=1200, height=900, has_touch=False):
    """A page that must show no error or dialog, and load nothing from elsewhere; leaving the block checks that."""
    origin = url if url.startswith("file:") else "/".join(url.split("/")[:3]) + "/"
    problems = []

    def only_from_origin(route):
        if route.request.url.startswith(origin):
            route.continue_()
        else:
            problems.append(f"a request for {route.request.url}")
            route.abort()

    def dismiss(dialog):
        problems.append(f"a dialog: {dialog.message}")
        dialog.dismiss()

    viewport = {"width": width, "height": height}
    with browser.new_context(color_scheme=color_scheme, viewport=viewport, has_touch=has_touch) as context:
        page = context.new_page()
        page.route("**/*", only_from_origin)
        page.on("console", lambda message: message.type == "error" and problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("dialog", dismiss)
        page.goto(url)
        yield page
        assert problems == []


def layout_faults(page):
    """Whatever scrolls or sticks out sideways, and each text that is clipped, covered or too small to read."""
    return page.evaluate(Path(__file__).with_name("layout.js").read_text())


def longest_name(end):
    """Of wide letters, with nowhere to break a line."""
    return end.rjust(256, "W")
