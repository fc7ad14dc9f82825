"""FakeService.advance."""

from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import numpy as np
import pytest
from rq.suspension import suspend

from diskgraph import InvalidRequestError, JobTimeoutError
from diskgraph_protocol.keys import OWNERS
from diskgraph_protocol.limits import MAX_EXPIRY_SECONDS
from tests.support.stock import queue_of, value_of


@pytest.fixture
def service(diskgraph_service):
    return diskgraph_service


@pytest.fixture
def acme(diskgraph_client):
    return diskgraph_client.tenant("acme")


def kinds(tenant):
    """Read with no job, so that nothing but `advance` can have woken the worker."""
    return [event.kind for event in tenant.events()]


def test_what_is_due_has_expired_and_nothing_else(service, acme):
    acme.insert_many(["a", "b"], [0, 4], [0, 0], 1)
    acme.put("bridge", 2, 0, 1, expires_in=3600)
    acme.put("later", 50, 0, 1, expires_in=7200)
    service.advance(3500)
    assert kinds(acme) == ["merge"]
    assert 0 < acme.disk("bridge").expires_in <= 100
    service.advance(100)
    assert kinds(acme) == ["merge", "split"]
    service.advance(timedelta(hours=1))
    assert kinds(acme) == ["merge", "split", "end"]
    assert dict(acme.labels()) == {"a": "a", "b": "b"}


def test_every_tenant_expires_however_many_disks_are_due(service, diskgraph_client):
    sizes = {"one": 1, "many": 12_000, "two": 2}
    for name, size in sizes.items():
        xs = np.arange(size)
        diskgraph_client.tenant(name).put_many(xs, xs, 0 * xs, 1, expires_in=1000)
    service.advance(np.int64(1000))
    assert [service.redis.hget(f"diskgraph:{name}:state", "disks") for name in sizes] == [b"0"] * 3


def test_a_deadline_just_after_another_is_not_put_off(service, acme, monkeypatch):
    for name in ("_LEAST_REST_MS", "_MOST_REST_MS"):
        monkeypatch.setattr(f"diskgraph_worker.processing.expiry.{name}", 900)
    with acme.batch() as batch:
        batch.put("a", 0, 0, 1, expires_in=100)
        batch.put("b", 9, 0, 1, expires_in=100.5)
    service.advance(100)
    service.advance(0.5)
    assert kinds(acme) == ["end", "end"]


def test_jobs_sent_before_the_jump_run_before_it(service, acme):
    jobs = [acme.submit.put(index, 10 * index, 0, 1, expires_in=500) for index in range(10)]
    service.advance(500)
    assert kinds(acme) == ["end"] * 10
    assert all(job.result().added for job in jobs)


def test_leases_results_cursors_and_waits_survive_the_longest_jumps(service, acme):
    acme.insert_many(["a", "b"], [0, 4], [0, 0], 1)
    acme.put("bridge", 2, 0, 1, expires_in=MAX_EXPIRY_SECONDS)
    cursor, lease = acme.labels_page(limit=1).cursor, service.redis.hget(OWNERS, "acme")
    stock = queue_of(service, "acme").enqueue("diskgraph.connected", "a", "b")
    with ThreadPoolExecutor(1) as pool:
        followed = pool.submit(next, acme.events(after=1, follow=True, timeout=50))
        for _ in range(9):
            service.advance(MAX_EXPIRY_SECONDS)
        assert followed.result().kind == "split"
    assert acme.labels_page(cursor).ids == ["b", "bridge"]
    assert value_of(stock) is True
    assert service.redis.hget(OWNERS, "acme") == lease
    acme.put("new", 9, 9, 1, expires_in=100)
    assert 50 < acme.disk("new").expires_in <= 100


def test_jobs_that_rq_scheduled_run_when_due(service, acme):
    queue = queue_of(service, "acme")
    job = queue.enqueue_in(timedelta(hours=1), "diskgraph.insert", disks=[["a", 0, 0, 1]])
    service.advance(3500)
    assert job.get_status() == "scheduled"
    service.advance(101)
    assert job.get_status() == "finished"


@pytest.mark.parametrize("bad", [-1, np.nan, np.inf, 1e11, "1", None, True, timedelta(-1)])
def test_a_bad_amount_is_refused(service, bad):
    with pytest.raises(InvalidRequestError, match="field seconds"):
        service.advance(bad)


def test_a_suspended_worker_is_an_error_not_a_wait(service, acme):
    acme.put("a", 0, 0, 1, expires_in=100)
    suspend(service.redis)
    with pytest.raises(JobTimeoutError, match="suspended"):
        service.advance(100)
