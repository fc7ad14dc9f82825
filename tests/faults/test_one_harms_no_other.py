"""Trouble with one server or one tenant stays its own, and is reported."""

from signal import SIGCONT, SIGSTOP

import pytest
from redis import ResponseError

from diskgraph import Client, DiskGraphError
from diskgraph_protocol.keys import LEASES, TenantKeys
from tests.support.disks import assert_each_ran_once, scatter, submit
from tests.support.forked import plant
from tests.support.servers import RedisServer
from tests.support.stock import queue_of, value_of
from tests.support.waiting import wait_for
from tests.support.workers import ThreadWorker

DISKS = scatter(200)


def test_a_frozen_server_holds_up_only_its_own_tenants(server, acme, own, monkeypatch):
    """No call to the frozen server ever times out, so any thread that it shared would be lost."""
    monkeypatch.setattr("diskgraph_worker.servers._REPLY_SECONDS", 3600)
    monkeypatch.setattr("diskgraph_worker.storage.store.MOST_JOBS", 1)
    frozen = own(RedisServer())
    busy = [own(Client(frozen.url)).tenant(f"busy{number}") for number in range(8)]
    with ThreadWorker(server.url, frozen.url):
        for tenant in (acme, *busy):
            tenant.create()
    jobs = [submit(tenant, DISKS, 4) for tenant in busy]
    worker = own(ThreadWorker(server.url, frozen.url, lease_seconds=60))
    wait_for(lambda: worker.metrics.total("jobs", "finished") > 16)
    frozen.process.send_signal(SIGSTOP)
    try:
        # Making a tenant needs every server.
        new = [queue_of(server, f"new{number}").enqueue("diskgraph.create") for number in range(8)]
        assert_each_ran_once(submit(acme, DISKS, 10), DISKS)
        assert worker.metrics.total("jobs", "finished") < 20 + 8 * 50
        worker.worker.stop()
        wait_for(lambda: not server.redis.exists(LEASES))
    finally:
        frozen.process.send_signal(SIGCONT)
    own(ThreadWorker(server.url, frozen.url))
    for each in jobs:
        assert_each_ran_once(each, DISKS)
    assert [value_of(job)["disks"] for job in new] == [0] * 8


@pytest.mark.parametrize(
    ("place", "cause", "code"),
    [("commit", ResponseError("no"), "server_error"), ("recovery", KeyError(), "internal_error")],
)
def test_a_failure_that_keeps_coming_back_reaches_the_client(
    server, acme, own, monkeypatch, place, cause, code
):
    monkeypatch.setattr("diskgraph_worker.coordination.dispatcher._SWEEP_SECONDS", 0.05)
    monkeypatch.setattr("diskgraph_worker.processing.problems._SHORTEST_PAUSE_SECONDS", 0.01)
    with ThreadWorker(server.url):
        acme.create()
    causes = [cause]

    def fail(*_):
        for each in causes:
            raise each

    plant(place, fail, monkeypatch.setattr)
    job = acme.submit.insert("a", 0, 0, 1)
    own(ThreadWorker(server.url))
    with pytest.raises(DiskGraphError, match=rf"^{code}.*still queued"):
        job.result()
    causes.clear()
    wait_for(lambda: not server.redis.hexists(TenantKeys("acme").control, "problem"))
    assert job.result().added
