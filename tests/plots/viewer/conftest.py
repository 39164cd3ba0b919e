"""A real browser, and viewers that serve on this machine's loopback."""

import os
import shutil
import threading
from contextlib import ExitStack

import pytest

from jaxcrs.commands._view.job import server_of
from jaxcrs.io.options import Reading
from jaxcrs.plots.viewer.catalogue import Catalogue
from jaxcrs.survey.binning import BinningOptions


@pytest.fixture
def served():
    """A function that starts a viewer of some paths, and gives its server."""
    with ExitStack() as stack:

        def serve(*paths):
            server = stack.enter_context(server_of(Catalogue(paths, Reading(), BinningOptions())))
            threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
            stack.callback(server.shutdown)
            return server

        yield serve


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not program:
        (pytest.fail if os.environ.get("JAXCRS_REQUIRE_BROWSER") else pytest.skip)("There is no chromium on the PATH.")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=program) as browser:
        yield browser


@pytest.fixture
def opened(browser, served, tmp_path):
    """A function that opens some paths in the browser. The page must have no error, and ask no other host."""
    page, faults, asked = browser.new_page(viewport={"width": 1500, "height": 950}), [], []
    page.set_default_timeout(120_000)
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("request", lambda request: asked.append(request.url))

    def open_page(*paths):
        page.goto(served(*paths).url)
        page.wait_for_selector("#section-0 image")
        return page

    yield open_page
    page.screenshot(path=tmp_path / "page.png")
    page.close()
    assert not faults and all(url.startswith(("http://127.0.0.1:", "data:")) for url in asked)
