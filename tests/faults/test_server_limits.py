"""Servers that are short of memory, or that take only short commands."""

import pytest
import redis

from diskgraph import Client, InvalidRequestError
from diskgraph_protocol import limits
from diskgraph_protocol.keys import WORKER_BACKLOG_FIELD, TenantKeys, job_key, result_key
from diskgraph_protocol.limits import MIB
from tests.support.cli import run
from tests.support.disks import assert_each_ran_once, scatter, submit
from tests.support.servers import RedisServer
from tests.support.stock import call, failure_of, push_raw, queue_of, value_of
from tests.support.stored import state_of
from tests.support.waiting import wait_for
from tests.support.workers import ThreadWorker

KEYS = TenantKeys("acme")
LOWEST_LIMITS = ["proto-max-bulk-len 1mb", "client-query-buffer-limit 1mb"]


def used_bytes(server):
    return server.redis.info("memory")["used_memory"]


@pytest.mark.parametrize("other_servers", [0, 1])
def test_a_backlog_that_fills_the_server_drains(server, own, other_servers):
    server.redis.config_set("maxmemory", used_bytes(server) + 3 * MIB)
    queue, jobs = queue_of(server, "acme"), []
    with pytest.raises(redis.ResponseError, match="maxmemory"):
        for chunk in scatter(200_000).chunks(4096):
            jobs.append(queue.enqueue("diskgraph.insert", chunk.rows()))
    own(ThreadWorker(server.url, *(own(RedisServer()).url for _ in range(other_servers))))
    wait_for(lambda: server.redis.llen(KEYS.queue) == 0)
    assert state_of(server, "acme").disks == 4096 * len(jobs) > 50_000
    assert {value_of(job)["added"] for job in jobs} == {4096}


def test_long_answers_cannot_take_a_full_server_far_past_its_limit(server, acme, own):
    with ThreadWorker(server.url):
        acme.insert_many(*scatter(5000))
    limit = used_bytes(server) + 8 * MIB
    server.redis.config_set("maxmemory", limit)
    for _ in range(300):
        push_raw(server, "acme", call("diskgraph.labels", geometry=True))
    worker = own(ThreadWorker(server.url))
    wait_for(lambda: used_bytes(server) > 2 * limit)
    errors = worker.sample("redis_errors_total")
    wait_for(lambda: worker.sample("redis_errors_total") > errors + 3)
    assert server.redis.llen(KEYS.queue) > 100
    assert used_bytes(server) < 3 * limit
    assert b"out_of_memory" in wait_for(lambda: server.redis.hget(KEYS.control, "problem"))
    server.redis.config_set("maxmemory", 0)
    wait_for(lambda: not server.redis.hexists(KEYS.control, "problem"))


def test_failed_jobs_keep_only_so_much_of_their_arguments(server, acme, own, monkeypatch):
    monkeypatch.setattr(limits, "KEPT_FAILURE_BYTES", 100_000)
    own(ThreadWorker(server.url, max_disks=10))
    queue, rows = queue_of(server, "acme"), scatter(1000).rows()
    jobs = [queue.enqueue("diskgraph.insert", rows) for _ in range(12)]
    assert all(failure_of(job).startswith("disk_quota") for job in jobs)
    sizes = {job: server.redis.hstrlen(job_key(job.id), "data") for job in jobs}
    assert 50_000 < sum(sizes.values()) < 101_000

    server.redis.hset(KEYS.control, "max_disks", 0)
    emptied, whole = min(jobs, key=sizes.get), max(jobs, key=sizes.get)
    for job in (emptied, whole):
        queue.failed_job_registry.requeue(job.id)
    assert wait_for(lambda: whole.return_value(refresh=True))["added"] == 1000
    assert failure_of(emptied).startswith("job_missing: its arguments were not kept")


def test_only_the_newest_failed_jobs_stay_for_a_day(server, own, monkeypatch):
    monkeypatch.setattr(limits, "KEPT_FAILURES", 5)
    own(ThreadWorker(server.url))
    jobs = [push_raw(server, "acme", call("nothing", bytes(range(256)) * 9)) for _ in range(20)]
    jobs += [push_raw(server, "acme", bytes(2000), failure_ttl=100) for _ in range(20)]
    assert all(map(failure_of, jobs))
    for key in (job_key, result_key):
        lifetimes = [server.redis.ttl(key(job.id)) for job in jobs]
        assert sum(seconds > limits.RESULT_TTL_SECONDS for seconds in lifetimes) == 5
    assert max(server.redis.hstrlen(job_key(job.id), "data") for job in jobs[20:]) < 100


def test_commits_and_snapshots_fit_the_lowest_limits(own, tmp_path):
    server = own(RedisServer(lines=LOWEST_LIMITS, durable=True))
    tenant, disks = own(Client(server.url)).tenant("acme"), scatter(12_000)
    disks = disks._replace(ids=[name.rjust(250, "x") for name in disks.ids])
    with ThreadWorker(server.url, snapshot_bytes=1) as worker:
        job = queue_of(server, "acme").enqueue("diskgraph.insert", disks.rows())
        assert value_of(job)["added"] == 12_000
        wait_for(lambda: worker.metrics.total("snapshots", "published"))
        assert worker.sample("redis_errors_total") == 0
    server.kill()
    server.start()
    own(ThreadWorker(server.url))
    assert [name for name, _ in tenant.labels()] == disks.ids

    run("backup", "acme", tmp_path / "backup", "--url", server.url)
    run("restore", "copy", tmp_path / "backup", "--url", server.url)
    assert own(Client(server.url)).tenant("copy").stats().disks == 12_000


def test_a_job_whose_commit_no_server_could_store_fails_alone(server, acme, own, monkeypatch):
    monkeypatch.setattr("diskgraph_worker.storage.commits._LARGEST_ARGUMENT_BYTES", 20_000)
    disks = scatter(1100)
    small, (large,) = submit(acme, disks.part(0, 50), 10), submit(acme, disks.part(100), 1000)
    small += submit(acme, disks.part(50, 100), 10)
    own(ThreadWorker(server.url))
    with pytest.raises(InvalidRequestError, match=r"^too_large"):
        large.result()
    assert_each_ran_once(small, disks.part(0, 100))


def test_clients_can_read_the_workers_backlog_quota(server, acme):
    for quota, shown in ((5, b"5"), (7, b"7"), (0, None)):
        with ThreadWorker(server.url, max_backlog=quota):
            acme.insert("a", 0, 0, 1)
        assert server.redis.hget(KEYS.control, WORKER_BACKLOG_FIELD) == shown
