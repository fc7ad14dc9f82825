"""The page in a real Chromium. `make test-browser` runs these tests; `make test` does not."""

import os
from contextlib import ExitStack
from pathlib import Path

import pytest
from playwright.sync_api import expect

from diskgraph_web.map import watch
from diskgraph_web.map.server import serving_map
from tests.support.browser import LAPTOP, MapPage, chromium

expect.set_options(timeout=30_000)


@pytest.fixture(autouse=True)
def _never_starting_over(monkeypatch):
    """On a busy machine, the map would take a stall for a time in which it saw nothing."""
    monkeypatch.setattr(watch, "_UNBROKEN_SECONDS", 3600)


@pytest.fixture(scope="session")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def open_page(browser, request):
    """Opens an address. The test fails if a page throws, breaks its policy or opens a dialog."""
    pages = []

    def open_(address, **screen):
        pages.append(MapPage(browser.new_page(**(screen or LAPTOP)), address))
        return pages[-1]

    yield open_
    for each in pages:
        if folder := os.environ.get("SCREENSHOTS"):
            each.page.screenshot(path=Path(folder, f"{request.node.name}.png"), full_page=True)
        each.page.context.close()
    assert [problem for each in pages for problem in each.problems] == []


@pytest.fixture
def open_map(url, tenant, open_page):
    """Serves the test's tenant and opens its map, at an x, y and scale if those are given."""
    with ExitStack() as serving:

        def open_(*camera, screen=LAPTOP, query="", **settings):
            address = serving.enter_context(serving_map([url], tenant.name, port=0, **settings))
            page = open_page(f"{address}{query}#{','.join(map(str, camera))}", **screen)
            expect(page.find("#in-view")).not_to_be_empty()
            return page

        yield open_
