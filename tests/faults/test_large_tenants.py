"""A tenant that does not fit in a worker's memory stops alone, until a worker has room."""

import resource
import sys
from pathlib import Path
from signal import SIGKILL

import pytest

from diskgraph import Client, ServerError
from diskgraph_protocol.keys import LOAD_ATTEMPTS
from diskgraph_protocol.limits import MIB
from diskgraph_worker.storage.load_attempts import LOAD_DEATHS_ALLOWED, LoadAttempts
from diskgraph_worker.tenant.batch import LARGE_TENANT_DISKS
from tests.support.cli import json_lines
from tests.support.disks import scatter
from tests.support.forked import ForkedWorker, plant
from tests.support.stock import failure_of, queue_of
from tests.support.waiting import wait_for
from tests.support.workers import ThreadWorker, owner_of

DIES_LOADING = (SIGKILL, "recovery", 1)


def fill(server, tenant, disks):
    with ThreadWorker(server.url):
        tenant.insert_many(*scatter(disks))


def assert_stopped_alone(server, job):
    with pytest.raises(ServerError, match=r"^worker_out_of_memory.*more memory.*still queued"):
        job.result()
    listing = {each["tenant"]: each for each in json_lines("tenants", "--url", server.url)}
    assert "does not fit in a worker's memory" in listing["acme"]["problem"]
    with Client(server.url) as client:
        assert client.tenant("small").insert("a", 0, 0, 1).added


def assert_resumes(server, job, disks):
    wait_for(lambda: server.redis.llen("rq:queue:diskgraph.acme") == 0)
    assert job.result().disks == disks


@pytest.mark.parametrize("fault", [DIES_LOADING, "poison"], ids=["loading", "growing"])
def test_workers_that_are_killed(server, acme, own, fault):
    fill(server, acme, disks := LARGE_TENANT_DISKS + 1)
    acme.submit.insert("poison", 0, 0, 1)
    job = acme.submit.stats()
    for _ in range(LOAD_DEATHS_ALLOWED):
        own(ForkedWorker(server.url, fault=fault, lease_seconds=0.3)).wait_for_fault()
    survivor = own(ForkedWorker(server.url, fault=fault, lease_seconds=2))
    assert_stopped_alone(server, job)

    roomy = own(ThreadWorker(server.url))
    assert_resumes(server, job, disks + 1)
    assert owner_of(server, "acme") == roomy.name
    assert survivor.stop() == 0
    wait_for(lambda: not server.redis.exists(LOAD_ATTEMPTS))


def test_one_death_while_loading_stops_nothing(server, acme, own):
    fill(server, acme, disks := LARGE_TENANT_DISKS + 1)
    job = acme.submit.stats()
    own(ForkedWorker(server.url, fault=DIES_LOADING, lease_seconds=0.3)).wait_for_fault()
    own(ThreadWorker(server.url, lease_seconds=1))
    assert job.result().disks == disks
    wait_for(lambda: not server.redis.exists(LOAD_ATTEMPTS))


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_worker_under_a_limit_on_its_memory(server, acme, own):
    limited = own(ForkedWorker(server.url, lease_seconds=5, tenants=("acme", "small")))
    own(Client(server.url)).tenant("small").create()
    pid, disks = limited.process.pid, scatter(300_000)
    data_pages = int(Path(f"/proc/{pid}/statm").read_text().split()[5])
    limit = data_pages * resource.getpagesize() + 40 * MIB
    resource.prlimit(pid, resource.RLIMIT_DATA, (limit, resource.RLIM_INFINITY))
    acme.submit.insert_many(*disks)
    job = acme.submit.stats()
    assert_stopped_alone(server, job)

    own(ThreadWorker(server.url, tenants=("acme", "small")))
    assert_resumes(server, job, len(disks.ids))
    assert limited.stop() == 0


@pytest.mark.parametrize("place", ["apply", "recovery"])
def test_a_tenant_resumes_when_its_own_worker_has_room(server, acme, own, monkeypatch, place):
    monkeypatch.setattr("diskgraph_worker.processing.problems._SHORTEST_PAUSE_SECONDS", 0.01)
    monkeypatch.setattr("diskgraph_worker.coordination.dispatcher._SWEEP_SECONDS", 0.05)
    monkeypatch.setattr("diskgraph_worker.processing.problems._PAUSE_PER_SECOND_TRIED", 0)
    fill(server, acme, 100)
    is_short = True

    def allocate(subject, *_):
        if is_short and (place == "recovery" or len(subject.graph) > 100):
            raise MemoryError

    plant(place, allocate, monkeypatch.setattr)
    acme.submit.insert("new", 0, 0, 1)
    job = acme.submit.stats()
    own(ThreadWorker(server.url))
    assert_stopped_alone(server, job)
    is_short = False
    assert_resumes(server, job, 101)
    wait_for(lambda: not server.redis.exists(LOAD_ATTEMPTS))


def test_jobs_refused_over_the_quota_do_not_bring_another_try(server, acme, own, monkeypatch):
    fill(server, acme, 100)
    tries = []

    def allocate(*_):
        tries.append(1)
        raise MemoryError

    monkeypatch.setattr("diskgraph_worker.processing.problems._SHORTEST_PAUSE_SECONDS", 3600)
    plant("recovery", allocate, monkeypatch.setattr)
    job = acme.submit.stats()
    worker = own(ThreadWorker(server.url, max_backlog=1))
    assert_stopped_alone(server, job)
    for _ in range(5):
        excess = queue_of(server, "acme").enqueue("diskgraph.stats")
        assert failure_of(excess).startswith("backlog_quota")
    assert (len(tries), worker.sample("tenants_stopped")) == (1, 1)


def test_each_death_puts_off_the_next_try():
    def first_try(deaths, worker, limit):
        record = LoadAttempts(deaths=deaths)
        record.record_failure(100, ["old"], now=1)
        return next(
            (wait for wait in range(90_000) if record.may_try(worker, limit, 1 + wait)), None
        )

    assert [first_try(deaths, "new", 100) for deaths in (2, 3, 4, 30)] == [0, 15, 60, 86_400]
    assert [first_try(deaths, "old", 100) for deaths in (1, 2, 3)] == [0, 600, 2400]
    assert (first_try(9, "old", 200), first_try(2, "new", 50)) == (0, 600)
