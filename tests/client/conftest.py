"""Runs the client's tests on a real server and on FakeService, so that the two cannot drift apart.

A test runs on both if it takes `service` or `tenant`, unless it also asks for a real server.
"""

import secrets

import pytest

from diskgraph import AsyncClient, Client
from diskgraph.testing import FakeService
from tests.support.cli import run

REAL_ONLY = {"url", "server", "shared_server"}


class RealService:
    """The shared server, with the members of FakeService that the tests use."""

    def __init__(self, server):
        self.redis, self._url = server.redis, server.url

    def client(self, **options):
        return Client(self._url, **options)

    def async_client(self, **options):
        return AsyncClient(self._url, **options)

    def set_quotas(self, tenant, **quotas):
        flags = [f"--{name.replace('_', '-')}={limit}" for name, limit in quotas.items()]
        run("quota", tenant, *flags, "--url", self._url)


def pytest_generate_tests(metafunc):
    if "service" in metafunc.fixturenames and REAL_ONLY.isdisjoint(metafunc.fixturenames):
        metafunc.parametrize("service", ["real", "fake"], indirect=True)


@pytest.fixture
def service(request):
    if getattr(request, "param", "real") == "real":
        yield RealService(request.getfixturevalue("shared_server"))
    else:
        with FakeService() as fake:
            yield fake


@pytest.fixture
def tenant(service):
    with service.client() as client:
        yield client.tenant(f"t{secrets.token_hex(4)}")
