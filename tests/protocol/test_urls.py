"""No option in a URL can break a worker or a client."""

import asyncio

import pytest

from diskgraph import AsyncClient, Client, InvalidRequestError, ServerError
from tests.support.cli import run
from tests.support.disks import assert_holds, scatter
from tests.support.workers import ThreadWorker

HARMFUL = (
    "decode_responses=True&encoding=utf-16&encoding_errors=ignore&protocol=3&legacy_responses=no"
    "&max_connections=1&timeout=1&retry_on_timeout=true&retry=x&health_check_interval=1"
    "&socket_read_size=0&parser_class=x&client_name=mine"
)


@pytest.mark.parametrize("seconds", ["0", "0.000001", "-1", "nan", "inf"])
def test_options_that_would_change_commands_or_replies_do_no_harm(server, own, tmp_path, seconds):
    url = f"{server.url}?{HARMFUL}&socket_timeout={seconds}&socket_connect_timeout={seconds}"
    own(ThreadWorker(url, snapshot_bytes=1))
    tenant, disks = own(Client(url, timeout=20)).tenant("acme"), scatter(50)
    tenant.insert_many(*disks)
    run("backup", "acme", tmp_path / "file", "--url", url)
    run("restore", "acme", tmp_path / "file", "--replace", "--url", url)
    assert_holds(tenant, disks)
    assert "mine" in {each["name"] for each in server.redis.client_list()}

    async def count():
        async with AsyncClient(url) as client:
            return (await client.tenant("acme").stats()).disks

    assert asyncio.run(count()) == 50


@pytest.mark.parametrize(
    "option", ["colour=red", "db=x", "client_name=a%20b", "connection_class=x"]
)
@pytest.mark.parametrize("url", ["redis://127.0.0.1:1", "redis+sentinel://127.0.0.1:1/service"])
def test_an_option_that_cannot_work_is_refused_at_once(url, option):
    with pytest.raises(InvalidRequestError, match="check its port, path and options"):
        Client(f"{url}?{option}")


def test_the_password_variable_fills_in_for_a_url_that_has_none(server, own, monkeypatch):
    monkeypatch.setenv("DISKGRAPH_PASSWORD", "a b/")
    own(Client(server.url)).tenant("acme").submit.stats()  # the server needs none yet
    server.redis.config_set("requirepass", "a b/")
    own(Client(server.url)).tenant("acme").submit.stats()
    with pytest.raises(ServerError, match=r"^denied"):
        own(Client(f"{server.url}?password=other")).tenant("acme").submit.stats()
