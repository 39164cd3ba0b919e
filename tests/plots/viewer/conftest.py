"""A real browser, and viewers that serve on this machine's loopback."""

import os
import re
import shutil
import subprocess
import sys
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


class Viewer:
    """`jaxcrs view` as a process of its own, which is started anew on the same port each time."""

    def __init__(self):
        self.process, self.port = None, 0

    def stop(self):
        if self.process:
            self.process.kill()
            self.process.communicate()

    def start(self, *paths):
        self.stop()
        words = [sys.executable, "-m", "jaxcrs", "view", *map(str, paths), "--port", str(self.port), "--no-browser"]
        self.process, said = subprocess.Popen(words, stderr=subprocess.PIPE, text=True), ""
        for line in self.process.stderr:
            if found := re.search(r"http://127.0.0.1:(\d+)/", said := said + line):
                self.port = int(found[1])
                return found[0]
        raise AssertionError(said)


@pytest.fixture
def viewer():
    yield (viewer := Viewer())
    viewer.stop()


@pytest.fixture
def opened(browser, viewer, tmp_path):
    """A function that opens some paths in the browser. The page must have no error, and ask no other host."""
    page, faults, asked = browser.new_page(viewport={"width": 1280, "height": 850}), [], []
    page.set_default_timeout(120_000)
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("request", lambda request: asked.append(request.url))
    page.on("dialog", lambda dialog: dialog.accept())  # it asks before unsaved picks are left

    def open_page(*paths):
        page.goto(viewer.start(*paths))
        page.wait_for_selector("#section-0 image")
        return page

    yield open_page
    page.screenshot(path=tmp_path / "page.png")
    page.close()
    assert not faults and all(url.startswith(("http://127.0.0.1:", "data:", "blob:")) for url in asked)
