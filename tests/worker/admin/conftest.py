import pytest

from tests.support.servers import RedisServer


@pytest.fixture
def servers(own):
    return [own(RedisServer()) for _ in "ab"]


@pytest.fixture
def urls(servers):
    return [server.url for server in servers]
