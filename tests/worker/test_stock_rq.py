"""Stock RQ as a producer, and as an onlooker."""

import json
import subprocess
import sys

import msgpack
import pytest
import rq
from rq.job import Job

import diskgraph
from diskgraph import Client
from diskgraph_protocol.keys import TenantKeys, job_key, result_key
from diskgraph_protocol.limits import FAILURE_TTL_SECONDS, MAX_TTL_SECONDS, RESULT_TTL_SECONDS
from diskgraph_worker.storage.store import Store
from tests.support.disks import assert_holds, scatter
from tests.support.stock import failure_of, push_id, queue_of, value_of
from tests.support.waiting import wait_for
from tests.support.workers import ThreadWorker


@pytest.fixture
def queue(shared_server, tenant):
    return queue_of(shared_server, tenant.name)


def test_the_contracts_example(queue, shared_server, tenant):
    queue.enqueue("diskgraph.insert", disks=[["a", 0, 0, 1], ["b", 4, 0, 1]])
    merge = queue.enqueue("diskgraph.insert", disks=[[7, 2, 0, 1]])
    job = queue.enqueue("diskgraph.connected", a="a", b="b")
    assert job.latest_result(timeout=50).return_value is True
    assert (job.get_status(), job.return_value()) == ("finished", True)
    assert value_of(queue.enqueue("diskgraph.connected", "a", 7)) is True
    report = {"added": 1, "repeated": 0, "merges": 1, "component": "a", "absorbed": ["b"]}
    assert value_of(merge) == report | {"revision": 3}
    assert job.id in queue.finished_job_registry
    ((entry_id, fields),) = shared_server.redis.xrange(f"diskgraph:{tenant.name}:events")
    assert float(fields.pop(b"at")) > 0
    assert (entry_id, json.loads(fields.pop(b"absorbed"))) == (b"1-0", ["b"])
    assert fields == {b"disk": b"7", b"component": b"a", b"size": b"3"}


def test_rows_lists_and_packed_columns_agree(queue, tenant):
    disks = scatter(900)
    rows, lists, packed = disks.chunks(300)
    queue.enqueue_many(
        [queue.prepare_data("diskgraph.insert", kwargs={"disks": [row]}) for row in rows.rows()]
    )
    names = "xs", "ys", "rs"
    for part, pack in ((lists, lambda c: c.tolist()), (packed, lambda c: c.tobytes())):
        columns = dict(zip(names, map(pack, part[1:]), strict=True))
        job = queue.enqueue("diskgraph.insert", ids=part.ids, **columns)
    assert_holds(tenant, disks)
    finished = Job.fetch(job.id, connection=queue.connection, serializer=msgpack)
    assert (finished.func_name, finished.kwargs) == ("diskgraph.insert", {})


def test_stock_rq_reads_our_clients_jobs(queue, tenant):
    handle = tenant.submit.insert("a", 0, 0, 1)
    handle.result()
    job = queue.fetch_job(handle.id)
    assert (job.kwargs, job.return_value()["component"]) == ({"disks": [["a", 0, 0, 1]]}, "a")


def test_the_worker_shows_in_rq_info_until_it_stops(server):
    with ThreadWorker(server.url) as worker:
        value_of(queue_of(server, "acme").enqueue("diskgraph.create"))
        wait_for(lambda: rq.Worker.all(connection=server.redis)[0].successful_job_count)
        command = [sys.executable, "-m", "rq.cli", "info", "--url", server.url]
        shown = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert worker.name in shown
    assert "1 workers, 1 queues" in shown
    assert rq.Worker.all(connection=server.redis) == []


def test_a_failed_job_can_be_requeued(queue, tenant):
    job = queue.enqueue("diskgraph.stats")
    assert failure_of(job).startswith("unknown_tenant: ")
    tenant.create()
    queue.failed_job_registry.requeue(job.id)
    assert wait_for(lambda: job.return_value(refresh=True))["disks"] == 0


def test_everything_that_a_job_leaves_expires(queue, shared_server):
    redis = shared_server.redis
    lifetimes = {
        queue.enqueue("diskgraph.create"): RESULT_TTL_SECONDS,
        queue.enqueue("diskgraph.stats", result_ttl=90): 90,
        queue.enqueue("diskgraph.stats", result_ttl=-1): MAX_TTL_SECONDS,
        queue.enqueue("nothing", failure_ttl=200): 200,
        queue.enqueue("nothing"): FAILURE_TTL_SECONDS,
    }
    for job, seconds in lifetimes.items():
        job.latest_result(timeout=50)
        for key in (job_key(job.id), result_key(job.id)):
            assert seconds - 60 < redis.ttl(key) <= seconds
    assert redis.ttl(queue.finished_job_registry.key) > 0 < redis.ttl(queue.failed_job_registry.key)


def test_steady_queries_do_not_grow_redis(server, own):
    own(ThreadWorker(server.url))
    queue, keys = queue_of(server, "acme"), TenantKeys("acme")
    value_of(queue.enqueue("diskgraph.create"))
    before = server.keys()
    jobs = [queue.enqueue("diskgraph.stats", result_ttl=1) for _ in range(50)]
    value_of(jobs[-1])
    wait_for(lambda: set(server.keys()) <= set(before))
    value_of(queue.enqueue("diskgraph.stats"))
    assert (server.redis.zcard(keys.registries[0]), server.redis.xlen(keys.log)) == (2, 1)


def test_a_cancelled_job_is_never_applied(server, own):
    queue, tenant = queue_of(server, "acme"), own(Client(server.url)).tenant("acme")
    removed, left_in_queue = (
        queue.enqueue("diskgraph.insert", disks=[[name, 0, 0, 1]]) for name in "ab"
    )
    ours = tenant.submit.insert("c", 0, 0, 1)
    for job in (removed, left_in_queue, queue.fetch_job(ours.id)):
        job.cancel()
    push_id(server, "acme", left_in_queue.id)
    own(ThreadWorker(server.url))
    assert tenant.insert("d", 0, 0, 1).component == "d"
    assert (left_in_queue.get_status(), left_in_queue.latest_result()) == ("canceled", None)
    with pytest.raises(diskgraph.JobError, match="job_canceled"):
        ours.result(timeout=0)


@pytest.mark.parametrize("change", ["cancel", "delete", "remove", "at_front"])
def test_the_queue_may_change_between_peek_and_commit(server, own, monkeypatch, change):
    queue, tenant = queue_of(server, "acme"), own(Client(server.url)).tenant("acme")
    jobs = [queue.enqueue("diskgraph.insert", disks=[[name, 0, 0, 1]]) for name in "abc"]
    changes = {
        "cancel": jobs[1].cancel,
        "delete": jobs[1].delete,
        "remove": lambda: queue.remove(jobs[1]),
        "at_front": lambda: queue.enqueue("diskgraph.insert", [["z", 0, 0, 1]], at_front=True),
    }
    commit = Store.commit

    def change_then_commit(*args):
        changes.pop(change, lambda: None)()
        return commit(*args)

    monkeypatch.setattr(Store, "commit", change_then_commit)
    own(ThreadWorker(server.url))
    value_of(jobs[2])
    assert "".join(dict(tenant.labels())) == ("abcz" if change == "at_front" else "ac")
    assert queue.count == 0


def test_a_job_that_failed_is_not_retried(server, own):
    queue = queue_of(server, "acme")
    failing = queue.enqueue("diskgraph.stats", retry=rq.Retry(max=3))
    queue.enqueue("diskgraph.create")
    own(ThreadWorker(server.url))
    value_of(queue.enqueue("diskgraph.stats"))
    assert (failing.get_status(), len(failing.results())) == ("failed", 1)
