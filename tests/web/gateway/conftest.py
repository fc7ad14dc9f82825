from contextlib import closing

import pytest

from tests.support.gateway import Gateway


@pytest.fixture(scope="session")
def http(shared_server):
    with closing(Gateway(shared_server.url)) as gateway:
        yield gateway
