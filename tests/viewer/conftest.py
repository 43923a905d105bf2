import os
import shutil
from contextlib import ExitStack

import pytest
from viewer_support import CHROMIUM_FLAGS, serving, settle, write_session


@pytest.fixture(scope="session")
def session_file(tmp_path_factory):
    """Shared by all tests: copy its folder before changing it."""
    return write_session(tmp_path_factory.mktemp("session"))


@pytest.fixture
def serve():
    """serve(path, edit=True) gives a running server."""
    with ExitStack() as stack:
        yield lambda path, **options: stack.enter_context(serving(path, **options))


# Playwright runs an event loop in this thread, which must end before other tests start theirs.
@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on PATH")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=CHROMIUM_FLAGS)


@pytest.fixture
def show(serve, browser):
    """show(path, edit=True) gives a Playwright page, with its `server`.

    The test fails on any console error, and on any request to another address.
    """
    context = browser.new_context(viewport={"width": 1400, "height": 900})
    context.set_default_timeout(60_000)
    faults = []

    def open_page(path, **options):
        page = context.new_page()
        page.server = serve(path, **options)
        own = (f"http://127.0.0.1:{page.server.port}/", "data:", "blob:")
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on("pageerror", lambda error: faults.append(error.stack or error.message))
        page.on("request", lambda sent: sent.url.startswith(own) or faults.append(sent.url))
        page.goto(page.server.address)
        settle(page)
        return page

    yield open_page
    context.close()
    assert faults == []
