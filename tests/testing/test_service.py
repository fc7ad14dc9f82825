"""FakeService from its start to its end. tests/client runs the client's calls on it."""

import asyncio
import os
import socket
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import fakeredis
import msgpack
import pytest
import redis
import rq

from diskgraph import Client, InvalidRequestError, QuotaError, ServerError, UnknownTenantError
from diskgraph.testing import FakeService, embedded_service
from diskgraph_protocol.keys import LEASES
from diskgraph_worker.coordination.assignments import Assignments
from diskgraph_worker.processing.processor import TenantProcessor
from diskgraph_worker.storage.store import Store
from diskgraph_worker.worker import Worker
from tests.support.disks import assert_holds, scatter
from tests.support.stock import failure_of, queue_of, value_of
from tests.support.waiting import wait_for


def broken(*arguments, **options):
    raise ZeroDivisionError("planted")


def wait_until_blocked(service):
    wait_for(lambda: any(each._blocked for each in list(service._fake.sockets)))


def test_it_opens_no_socket_process_or_file_and_leaves_no_thread(monkeypatch, tmp_path, caplog):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    makers = (socket, "socket"), (socket, "getaddrinfo"), (subprocess, "Popen"), (os, "fork")
    before, disks = set(threading.enumerate()), scatter(300)
    with monkeypatch.context() as patch:
        for module, name in makers:
            patch.setattr(module, name, broken)
        with FakeService() as service:
            tenant = service.client().tenant("acme")
            tenant.insert_many(*disks)
            assert_holds(tenant, disks)
    assert set(threading.enumerate()) <= before
    assert list(tmp_path.iterdir()) == []
    assert caplog.messages == []


def test_two_services_share_neither_data_nor_clock(diskgraph_service):
    ours = diskgraph_service.client().tenant("acme")
    ours.put("a", 0, 0, 1, expires_in=100)
    with FakeService() as other:
        assert other.client().tenants() == []
        other.client().tenant("acme").put("a", 5, 5, 5, expires_in=100)
        other.advance(100)
        assert other.client().tenant("acme").stats().disks == 0
    assert ours.disk("a").r == 1
    assert diskgraph_service.client().tenants() == ["acme"]


@pytest.mark.filterwarnings("error")
def test_stock_rq_works_on_its_redis(diskgraph_service):
    assert isinstance(diskgraph_service.redis, fakeredis.FakeRedis)
    queue = queue_of(diskgraph_service, "acme")
    first = queue.enqueue("diskgraph.insert", disks=[["a", 0, 0, 1], ["b", 2, 0, 1]])
    second = queue.enqueue("diskgraph.connected", "a", "b", depends_on=first)
    bad = queue.enqueue("os.system", "true")
    assert value_of(second) is True
    assert first.get_status() == "finished"
    assert "unknown_function" in failure_of(bad)
    assert queue.failed_job_registry.get_job_ids() == [bad.id]
    assert len(rq.Worker.all(diskgraph_service.redis, serializer=msgpack)) == 1


def test_the_worker_is_told_of_jobs_and_does_not_poll(monkeypatch):
    monkeypatch.setattr("diskgraph_worker.coordination.dispatcher._POLL_SECONDS", 600)
    monkeypatch.setattr("diskgraph_worker.coordination.dispatcher._SWEEP_SECONDS", 600)
    with FakeService() as service:
        for name in ("old", "new", "old"):
            assert service.client(timeout=20).tenant(name).insert("a", 0, 0, 1).component == "a"


def test_a_tenant_comes_back_from_its_snapshot_and_log(diskgraph_service):
    tenant, disks = diskgraph_service.client().tenant("acme"), scatter(20_000)
    tenant.insert_many(*disks)
    wait_for(lambda: diskgraph_service.redis.hget("diskgraph:acme:state", "snapshots"))
    tenant.insert("last", 1e9, 0, 1)
    stats = tenant.stats()
    for loaded in list(diskgraph_service._worker._worker.context.memory._sizes):
        wait_for(lambda: loaded.unload_if_idle() or not loaded.is_loaded)  # noqa: B023
    assert tenant.stats() == stats


def test_it_serves_again_after_a_flush(diskgraph_service, diskgraph_client):
    tenant = diskgraph_client.tenant("acme")
    tenant.insert("a", 0, 0, 1)
    diskgraph_service.redis.flushall()
    with pytest.raises(UnknownTenantError):
        tenant.stats()
    assert tenant.insert("a", 5, 5, 5).added


def test_quotas_can_be_set_and_lifted(diskgraph_service, diskgraph_client):
    tenant = diskgraph_client.tenant("acme")
    diskgraph_service.set_quotas("acme", max_disks=1)
    diskgraph_service.set_quotas("acme")
    tenant.insert("a", 0, 0, 1)
    with pytest.raises(QuotaError, match="disk_quota"):
        tenant.insert("b", 0, 0, 1)
    diskgraph_service.set_quotas("acme", max_disks=0)
    assert tenant.insert("b", 0, 0, 1).added
    with pytest.raises(InvalidRequestError, match="field max_events"):
        diskgraph_service.set_quotas("acme", max_events=-1)


def test_an_async_client_outlives_its_event_loop(diskgraph_async_client, diskgraph_client):
    tenant = diskgraph_async_client.tenant("acme")
    asyncio.run(tenant.insert_many(["a", "b"], [0, 4], [0, 0], 1))
    abandoned = asyncio.new_event_loop()
    with pytest.raises(TimeoutError):
        abandoned.run_until_complete(asyncio.wait_for(tenant.wait_connected("a", "b"), 0.1))
    abandoned.close()
    diskgraph_client.tenant("acme").insert("c", 2, 0, 1)
    assert asyncio.run(tenant.connected("a", "b"))


def test_closing_ends_waiting_calls_and_refuses_later_ones():
    service = FakeService()
    tenant = service.client(timeout=None).tenant("acme")
    tenant.insert_many(["a", "b"], [0, 4], [0, 0], 1)
    with ThreadPoolExecutor(1) as pool:
        for_ever = pool.submit(service.redis.blpop, "nothing", 0)
        wait_until_blocked(service)
        service.close()
        assert "closed" in str(for_ever.exception(20))
    service.close()
    late = service.async_client(timeout=None).tenant("acme")
    for call in (
        tenant.stats,
        lambda: next(tenant.events(follow=True)),
        lambda: asyncio.run(late.stats()),
        lambda: service.advance(1),
        lambda: service.set_quotas("acme", max_disks=1),
    ):
        with pytest.raises(ServerError, match="this FakeService is closed"):
            call()


def failing_script(store, *arguments, **options):
    store.redis.eval("error('planted')", 0)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
@pytest.mark.parametrize("is_async", [False, True])
@pytest.mark.parametrize(
    ("place", "fault", "cause"),
    [
        ((TenantProcessor, "turn"), broken, "ZeroDivisionError: planted"),
        ((Assignments, "adopt"), broken, "a thread has died"),
        ((Store, "peek"), failing_script, "planted"),
    ],
)
def test_a_workers_failure_is_an_error_not_a_wait(monkeypatch, place, fault, cause, is_async):
    with FakeService() as service:
        monkeypatch.setattr(*place, fault)
        client = (service.async_client if is_async else service.client)(timeout=None)
        with pytest.raises(ServerError, match=f"the worker failed: .*{cause}"):
            answer = client.tenant("acme").insert("a", 0, 0, 1)
            asyncio.run(answer)


def test_a_failure_that_no_call_met_is_raised_at_the_end(monkeypatch):
    service = FakeService()
    monkeypatch.setattr(TenantProcessor, "turn", broken)
    service.client().tenant("acme").submit.insert("a", 0, 0, 1)
    wait_for(lambda: service._worker.failure)
    with pytest.raises(ServerError, match="planted"):
        service.close()
    service.close()


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
@pytest.mark.parametrize("place", [(Worker, "run"), (Assignments, "refresh")])
def test_a_worker_that_cannot_start_is_an_error(monkeypatch, place):
    monkeypatch.setattr(*place, broken)
    before = set(threading.enumerate())
    with pytest.raises(ServerError, match="the worker failed"):
        FakeService()
    assert set(threading.enumerate()) <= before


def test_the_embedded_service_is_real_outlasts_an_outage_and_leaves_nothing(monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    before = set(threading.enumerate())
    with embedded_service() as url, Client(url) as client:
        assert client.tenant("acme").insert("a", 0, 0, 1).added
        with redis.Redis.from_url(url) as server:
            pid = server.info()["process_id"]
            assert server.client_kill_filter(_type="pubsub") + server.client_kill_filter(
                _type="normal"
            )
            lease_end = server.zscore(LEASES, server.zrange(LEASES, 0, 0)[0])
            wait_for(lambda: server.zrange(LEASES, 0, 0, withscores=True)[0][1] > lease_end)
        assert client.tenant("acme").stats().disks == 1
    with pytest.raises(ProcessLookupError):
        os.kill(pid, 0)
    assert set(threading.enumerate()) <= before
    assert [path for path in tmp_path.rglob("*") if not path.is_dir()] == []
