"""Workers that die, freeze or are slow, as real processes."""

import threading
from signal import SIGCONT, SIGKILL, SIGSTOP

import pytest

from diskgraph import Client, JobError
from diskgraph_protocol.keys import CLOCK, LEASES, OWNERS, TenantKeys
from diskgraph_worker.processing.crashes import DEATHS_ALLOWED
from tests.support.disks import assert_each_ran_once, assert_holds, scatter, submit
from tests.support.forked import ForkedWorker, plant
from tests.support.stored import NEVER, dump, state_of, store_with_two_snapshots
from tests.support.waiting import wait_for
from tests.support.workers import ThreadWorker, owner_of

KEYS = TenantKeys("acme")
DISKS = scatter(600)
MOMENTS = [
    ("peek", 1),
    ("apply", 1),
    ("apply", 2),
    ("commit", 1),
    ("committed", 1),
    ("draft", 1),
    ("draft", 2),
    ("publish", 1),
    ("published", 1),
]


@pytest.mark.parametrize(("place", "nth"), MOMENTS)
def test_kill_9_at_each_step_loses_and_repeats_nothing(server, acme, own, place, nth):
    jobs = submit(acme, DISKS.part(0, 300), 50)
    doomed = ForkedWorker(server.url, fault=(SIGKILL, place, nth), snapshot_bytes=1, most_jobs=4)
    own(doomed).wait_for_fault()
    jobs += submit(acme, DISKS.part(300), 50)
    own(ForkedWorker(server.url, snapshot_bytes=1))
    assert_each_ran_once(jobs, DISKS)
    assert_holds(acme, DISKS)


@pytest.mark.parametrize("segment", [1, 2, 3])
def test_kill_9_in_a_recovery_changes_nothing(server, acme, own, segment):
    store_with_two_snapshots(server, acme, DISKS.part(0, 500))
    before, jobs = dump(server, KEYS.data), submit(acme, DISKS.part(500), 50)
    own(ForkedWorker(server.url, fault=(SIGKILL, "recovery", segment))).wait_for_fault()
    assert dump(server, KEYS.data) == before
    own(ForkedWorker(server.url))
    assert_each_ran_once(jobs, DISKS.part(500))
    assert_holds(acme, DISKS)


@pytest.mark.parametrize("place", ["apply", "commit", "draft", "publish"])
def test_a_worker_woken_after_its_lease_writes_nothing(server, acme, own, place):
    jobs = submit(acme, DISKS.part(0, 300), 50)
    frozen = own(ForkedWorker(server.url, fault=(SIGSTOP, place, 1), snapshot_bytes=1))
    frozen.wait_for_fault()
    heir = own(ForkedWorker(server.url, snapshot_bytes=NEVER, tenants=("acme",)))
    jobs += submit(acme, DISKS.part(300), 50)
    assert_each_ran_once(jobs, DISKS)
    before = dump(server, KEYS.data)

    frozen.signal(SIGCONT)
    frozen.name_on(server)
    assert frozen.stop() == 0  # it has finished whatever it was doing
    assert dump(server, KEYS.data) == before
    assert owner_of(server, "acme") == heir.name_on(server)
    assert_holds(acme, DISKS)


def test_a_worker_woken_with_no_rival_goes_on(server, acme, own):
    jobs = submit(acme, DISKS, 50)
    frozen = own(ForkedWorker(server.url, fault=(SIGSTOP, "commit", 1)))
    frozen.wait_for_fault()
    ends_ms = server.redis.zscore(LEASES, frozen.name_on(server))
    wait_for(lambda: now_ms(server) > ends_ms + 200)
    frozen.signal(SIGCONT)
    assert_each_ran_once(jobs, DISKS)
    assert_holds(acme, DISKS)


def test_a_dead_worker_s_lease_ends_though_the_server_s_clock_steps_back(server, own):
    tenant = own(Client(server.url, timeout=30)).tenant("acme")
    doomed = own(ForkedWorker(server.url, lease_seconds=1))
    tenant.insert("a", 0, 0, 1)
    name = doomed.name_on(server)
    doomed.close()
    # The server's clock cannot be set, so every time that it has stored moves an hour ahead.
    server.redis.zincrby(LEASES, 3_600_000, name)
    server.redis.incrby(CLOCK, 3_600_000)
    own(ThreadWorker(server.url))
    assert tenant.stats().disks == 1


def test_a_job_that_kills_its_workers_fails_alone(server, acme, own):
    jobs = submit(acme, DISKS.part(0, 300), 50)
    poison = acme.submit.insert("poison", 0, 0, 1)
    jobs += submit(acme, DISKS.part(300), 50)
    # The first death only shows that the culprit is somewhere in the batch.
    for _ in range(1 + DEATHS_ALLOWED):
        own(ForkedWorker(server.url, fault="poison", lease_seconds=0.3)).wait_for_fault()
    survivor = own(ForkedWorker(server.url, fault="poison"))
    with pytest.raises(JobError, match=r"^worker_crashed"):
        poison.result()
    assert_each_ran_once(jobs, DISKS)
    assert_holds(acme, DISKS)
    assert survivor.stop() == 0


@pytest.mark.parametrize("place", ["apply", "recovery", "draft"])
def test_work_that_outlasts_the_lease_does_not_cost_it(server, acme, own, monkeypatch, place):
    with ThreadWorker(server.url):
        acme.insert_many(*DISKS.part(0, 300))
    began, may_end = threading.Event(), threading.Event()

    def spin(*_):
        began.set()
        while not may_end.is_set():  # holds the GIL as hard as Python code can
            pass

    worker = own(ThreadWorker(server.url, lease_seconds=1, snapshot_bytes=1)).ready()
    plant(place, spin, monkeypatch.setattr)
    own(ForkedWorker(server.url, tenants=("other",))).name_on(server)  # it evicts the overdue
    jobs = submit(acme, DISKS.part(300), 300)
    try:
        assert began.wait(60)
        lease, since_ms = server.redis.hget(OWNERS, "acme"), now_ms(server)
        wait_for(lambda: now_ms(server) > since_ms + 1600)
        assert server.redis.zscore(LEASES, worker.name) > now_ms(server)
    finally:
        may_end.set()
    assert_each_ran_once(jobs, DISKS.part(300))
    wait_for(lambda: state_of(server, "acme").slots)
    assert server.redis.hget(OWNERS, "acme") == lease
    assert worker.sample("commits_total", outcome="refused") == 0


def test_a_job_sent_just_after_a_question_about_no_tenant_needs_no_sweep(server, own, monkeypatch):
    monkeypatch.setattr("diskgraph_worker.coordination.dispatcher._SWEEP_SECONDS", 3600)
    own(ThreadWorker(server.url)).ready()
    client = own(Client(server.url, timeout=20))
    for number in range(100):
        tenant = client.tenant(f"t{number}")
        with pytest.raises(LookupError):
            tenant.stats()
        assert tenant.insert("a", 0, 0, 1).added


def now_ms(server):
    seconds, microseconds = server.redis.time()
    return 1000 * seconds + microseconds // 1000
