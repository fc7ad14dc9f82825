"""pytest's fixtures for programs that use diskgraph.

pytest imports this in every run wherever diskgraph is installed, with or without its extra
`testing`. So it is a package apart, and imports diskgraph only when a fixture is used.
"""

from __future__ import annotations

import importlib
import logging
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from diskgraph import AsyncClient, Client
    from diskgraph.testing import FakeService


class _TerminalHandler(logging.Handler):
    """Shows a message at once, where pytest would hold it back unless the test failed."""

    def __init__(self, config: pytest.Config) -> None:
        super().__init__()
        self._plugins = config.pluginmanager

    def emit(self, record: logging.LogRecord) -> None:
        capture = self._plugins.get_plugin("capturemanager")
        with capture.global_and_fixture_disabled() if capture else nullcontext():
            print(f"\n{record.getMessage()}", file=sys.stderr, flush=True)


def pytest_configure(config: pytest.Config) -> None:
    """Pass on the notice that the engine is being compiled, which takes up to a minute."""
    logger, handler = logging.getLogger("diskgraph.testing"), _TerminalHandler(config)
    logger.addHandler(handler)
    config.add_cleanup(lambda: logger.removeHandler(handler))


def _import_testing() -> Any:
    try:
        return importlib.import_module("diskgraph.testing")
    except ImportError as error:
        message = str(error)
    pytest.fail(message, pytrace=False)  # outside the handler, or pytest would show both errors


@pytest.fixture
def diskgraph_service() -> Iterator[FakeService]:
    """This test's own, empty `diskgraph.testing.FakeService`."""
    with _import_testing().FakeService() as service:
        yield service


@pytest.fixture
def diskgraph_client(diskgraph_service: FakeService) -> Client:
    """A `diskgraph.Client` of `diskgraph_service`."""
    return diskgraph_service.client()


@pytest.fixture
def diskgraph_async_client(diskgraph_service: FakeService) -> AsyncClient:
    """A `diskgraph.AsyncClient` of `diskgraph_service`, for whichever event loop the test runs."""
    return diskgraph_service.async_client()


@pytest.fixture
def diskgraph_url() -> Iterator[str]:
    """The URL of this test's own, empty, real server, which has a worker."""
    with _import_testing().embedded_service() as url:
        yield url
