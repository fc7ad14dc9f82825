"""Which thread a job gets, and what a turn does after an error."""

import threading

import pytest

from diskgraph import Client, ServerError
from diskgraph_worker.coordination.health import check_server
from diskgraph_worker.servers import Server
from diskgraph_worker.storage.store import Store
from diskgraph_worker.tenant import batch, queries
from tests.support.waiting import wait_for
from tests.support.workers import ThreadWorker


@pytest.mark.parametrize(("job", "arguments"), [("component", ["a"]), ("raster", [8, 8])])
def test_long_jobs_of_any_number_of_tenants_leave_the_others_served(
    server, own, monkeypatch, job, arguments
):
    monkeypatch.setattr(batch, "LARGE_TENANT_DISKS", 1)
    name, may_end = f"diskgraph.{job}", threading.Event()
    answer = queries.QUERIES[name]
    monkeypatch.setitem(queries.QUERIES, name, lambda *a, **k: may_end.wait() and answer(*a, **k))
    own(ThreadWorker(server.url))
    client, waiting = own(Client(server.url, timeout=30)), []
    try:
        for number in range(6):
            tenant = client.tenant(f"large-{number}")
            tenant.insert_many(["a", "b"], [0, 1], [0, 0], 1)
            waiting.append(getattr(tenant.submit, job)(*arguments))
        assert client.tenant("small").put("a", 0, 0, 1).added
    finally:
        may_end.set()
    assert all(each.result() for each in waiting)


def test_an_unexpected_error_discards_the_tenant_in_memory(server, acme, own, monkeypatch):
    monkeypatch.setattr("diskgraph_worker.coordination.dispatcher._SWEEP_SECONDS", 0.05)
    worker = own(ThreadWorker(server.url))
    acme.put("a", 0, 0, 1)
    faults, commit = [ZeroDivisionError], Store.commit

    def break_once(*arguments):
        if faults:
            raise faults.pop()
        return commit(*arguments)

    monkeypatch.setattr(Store, "commit", break_once)
    assert acme.put("b", 1, 0, 1).added
    assert worker.metrics.total("recoveries", "whole") == 1


def test_a_disk_that_goes_away_and_back_in_one_put_stops_nothing(server, acme, own):
    worker = own(ThreadWorker(server.url, snapshot_bytes=1))
    acme.put("van", 0, 0, 1)
    assert acme.put_many(["van", "van", "bus"], [7, 0, 9], [0, 0, 9], 1).moved == 0
    assert list(acme.labels()) == [("van", "van"), ("bus", "bus")]
    wait_for(lambda: acme.stats() and worker.metrics.total("snapshots", "published"))


def test_a_login_that_may_not_load_scripts_serves(server, acme, own):
    server.redis.execute_command("ACL", "SETUSER", "default", "-script")
    own(ThreadWorker(server.url))
    assert acme.put("a", 0, 0, 1).added


@pytest.mark.parametrize("command", ["eval", "evalsha"])
def test_a_worker_that_may_not_run_scripts_ends_with_the_reason(server, command):
    server.redis.execute_command("ACL", "SETUSER", "default", f"-{command}")
    with pytest.raises(ServerError, match=r"^unsupported_server.*refuses scripts"):
        check_server(Server(server.url), allow_eviction=False)
