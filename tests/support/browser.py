"""Debian's Chromium, driven by Playwright. A page that logs an error, or asks any other server, fails its test."""

from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support.servers import require

_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
_PATIENCE_MS = 30_000


@contextmanager
def chromium():
    path = require("chromium", "install it (Debian: apt-get install chromium)")
    expect.set_options(timeout=_PATIENCE_MS)
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=path, args=_QUIET) as browser:
        yield browser


@contextmanager
def visiting(browser, server_url, address="", width=1440, height=900, **settings):
    settings = {"viewport": {"width": width, "height": height}, "timezone_id": "UTC", **settings}
    with browser.new_context(**settings) as context:
        page, faults = context.new_page(), []

        def note_request(request):
            if not request.url.startswith((server_url, "data:", "blob:")):
                faults.append(request.url)

        def note_log(entry):
            if entry.type == "error" and not entry.text.startswith("Failed to load resource"):
                faults.append(entry.text)

        page.on("request", note_request)
        page.on("console", note_log)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.goto(server_url + address)
        yield page
        assert faults == []
