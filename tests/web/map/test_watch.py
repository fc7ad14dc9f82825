"""The map says what is away, and catches up when it is back."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from diskgraph import Client
from diskgraph_protocol.keys import TenantKeys
from diskgraph_web.map import watch
from diskgraph_web.map.server import serving_map
from tests.support.servers import RedisServer
from tests.support.waiting import wait_for
from tests.support.web import ask
from tests.support.workers import ThreadWorker


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(watch, "_PATIENCE_SECONDS", 0.1)


def status_in(address, state):
    return wait_for(lambda: (status := ask(address, "status"))["state"] == state and status)


def test_a_tenant_may_come_and_go(shared_server, url, tenant):
    with serving_map([url], tenant.name, port=0) as address:
        assert tenant.name in status_in(address, "no-tenant")["message"]
        assert ask(address, "disk", 503, id="a")["code"] == "not_live"
        assert shared_server.keys(f"*{tenant.name}*") == []
        tenant.insert_many(list("abc"), [0, 4, 2], [0] * 3, 1)
        first = status_in(address, "live")
        tenant.drop()
        assert status_in(address, "no-tenant")["stats"] is None
        tenant.insert_many(list("def"), [0, 4, 2], [0] * 3, 1)
        second = status_in(address, "live")
    assert first["stats"] == second["stats"] and first["epoch"] != second["epoch"]
    assert [each["component"]["id"] for each in second["events"]] == ["d"]


def test_the_worker_and_the_server_may_go_and_come(own):
    server = own(RedisServer(durable=True))
    tenant = own(Client(server.url)).tenant("acme")
    with serving_map([server.url], "acme", port=0) as address:
        with ThreadWorker(server.url):
            tenant.put("a", 0, 0, 1)
            status_in(address, "live")
        assert status_in(address, "no-worker")["stats"]["disks"] == 1
        with ThreadPoolExecutor(4) as pages:
            list(pages.map(lambda _: ask(address, "frame", 503, width=9, height=9), range(8)))
        assert server.redis.llen(TenantKeys("acme").queue) == 1

        server.kill()
        status_in(address, "no-server")
        server.start()
        own(ThreadWorker(server.url))
        tenant.put("b", 1, 0, 1)
        wait_for(lambda: status_in(address, "live")["stats"]["largest"] == 2)


def test_the_map_stops_while_it_waits_for_the_server(tmp_path):
    with serving_map([f"unix://{tmp_path}/absent"], "acme", port=0) as address:
        status_in(address, "no-server")
    with pytest.raises(ConnectionRefusedError):
        ask(address, "status")
