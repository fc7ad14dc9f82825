"""Tenants spread over workers, and workers' memory and turns shared among tenants."""

import threading
from collections import Counter
from signal import SIGKILL

import pytest

from diskgraph import Client
from diskgraph_protocol.keys import OWNERS
from diskgraph_worker.coordination.assignments import plan
from tests.support.disks import assert_each_ran_once, assert_holds, scatter, submit
from tests.support.forked import ForkedWorker, plant
from tests.support.servers import RedisServer
from tests.support.stored import state_of
from tests.support.waiting import wait_for
from tests.support.workers import ThreadWorker, owner_of

HOUR = 3600


def shares(server):
    return Counter(lease.split()[0].decode() for lease in server.redis.hvals(OWNERS) if lease)


def make_tenants(client, names):
    tenants = [client.tenant(name) for name in names]
    for job in [tenant.submit.insert("a", 0, 0, 1) for tenant in tenants]:
        job.result()
    return tenants


def test_200_tenants_with_the_same_ids_survive_the_death_of_one_of_three_workers(server, own):
    workers = [own(ForkedWorker(server.url, lease_seconds=2, snapshot_bytes=2000)) for _ in "abc"]
    names = [worker.name_on(server) for worker in workers]
    client = own(Client(server.url))
    disks = {client.tenant(f"t{seed}"): scatter(90, seed) for seed in range(200)}
    jobs = {tenant: submit(tenant, its.part(0, 30), 10) for tenant, its in disks.items()}
    wait_for(lambda: sorted(shares(server).values()) == [66, 67, 67])
    for index, (tenant, its) in enumerate(disks.items()):
        jobs[tenant] += submit(tenant, its.part(30), 10)
        if index == 100:
            workers[0].signal(SIGKILL)
    for tenant, its in disks.items():
        assert_each_ran_once(jobs[tenant], its)
        assert_holds(tenant, its)
    wait_for(lambda: shares(server) == {names[1]: 100, names[2]: 100})


def test_a_new_worker_takes_its_share_and_a_stopped_one_hands_over_at_once(server, own):
    first = own(ThreadWorker(server.url, lease_seconds=HOUR))
    tenants = make_tenants(own(Client(server.url)), [f"t{i}" for i in range(10)])
    second = own(ThreadWorker(server.url, lease_seconds=HOUR))
    wait_for(lambda: shares(server) == {first.name: 5, second.name: 5})
    wait_for(lambda: first.sample("tenants_loaded") == 5)
    first.close()
    assert [tenant.stats().disks for tenant in tenants] == [1] * 10
    assert shares(server) == {second.name: 10}


def test_a_dedicated_worker_takes_its_tenants_and_no_others(server, own):
    general = own(ThreadWorker(server.url))
    client = own(Client(server.url))
    make_tenants(client, ["big-1", "small"])
    with ThreadWorker(server.url, tenants=("big-*",)) as dedicated:
        make_tenants(client, ["big-2", "tiny"])
        wait_for(lambda: shares(server) == {general.name: 2, dedicated.name: 2})
        assert owner_of(server, "big-1") == owner_of(server, "big-2") == dedicated.name
    assert client.tenant("big-2").stats().disks == 1


def test_the_plan_moves_no_more_than_it_must():
    owners = {f"t{i}": "ab"[i % 2] for i in range(12)}
    assert plan(owners, {"a": [], "b": []}) == {}
    assert list(plan(owners, {"a": [], "b": [], "c": []}).values()) == ["c"] * 4
    assert plan(owners, {"a": []}) == {f"t{i}": "a" for i in range(1, 12, 2)}


def test_a_flood_does_not_hold_up_another_tenant(server, own):
    client = own(Client(server.url))
    floods = [client.tenant(f"flood-{i}") for i in range(6)]  # more than a worker has threads
    last = [submit(tenant, scatter(3000), 1)[-1] for tenant in floods]
    small = client.tenant("small").submit.insert("a", 0, 0, 1)
    own(ForkedWorker(server.url, lease_seconds=10))
    for job in (small, *last):
        job.result()
    ended = [server.redis.hget(f"rq:job:{job.id}", "ended_at") for job in (small, *last)]
    assert ended[0] < min(ended[1:])


@pytest.mark.parametrize(("neighbours", "commits"), [(0, 1), (1, 2)])
def test_batches_are_larger_only_for_a_tenant_that_is_alone(
    server, acme, own, monkeypatch, neighbours, commits
):
    monkeypatch.setattr("diskgraph_worker.tenant.batch._QUANTUM_SECONDS", 60)
    own(ThreadWorker(server.url))
    for _ in range(neighbours):
        own(Client(server.url)).tenant("other").create()
    for job in submit(acme, scatter(15_000), 2500):
        job.result()
    assert state_of(server, "acme").seq == commits


@pytest.mark.parametrize("place", ["recovery", "draft"])
def test_long_recoveries_and_snapshots_do_not_hold_up_another_tenant(
    server, own, monkeypatch, place
):
    client, disks = own(Client(server.url)), scatter(21_000)
    large = [client.tenant(f"large-{i}") for i in range(6)]
    with ThreadWorker(server.url, snapshot_bytes=1 << 40):
        for tenant in large:
            tenant.insert_many(*disks)
    own(ThreadWorker(server.url)).ready()
    began, may_end = threading.Event(), threading.Event()
    plant(place, lambda *_: (began.set(), may_end.wait()), monkeypatch.setattr)
    jobs = [tenant.submit.stats() for tenant in large]
    try:
        assert began.wait(60)
        assert client.tenant("small").insert("a", 0, 0, 1).added
    finally:
        may_end.set()
    assert [job.result().disks for job in jobs] == [21_000] * 6


def test_idle_tenants_leave_memory_and_come_back(server, own):
    worker, client = own(ThreadWorker(server.url, memory_mib=1)), own(Client(server.url))
    disks = {client.tenant(f"t{seed}"): scatter(600, seed) for seed in range(20)}
    for tenant, its in disks.items():
        tenant.insert_many(*its)
    wait_for(lambda: worker.sample("tenant_bytes") <= 1 << 20)
    assert 0 < worker.sample("tenants_loaded") < 20
    for tenant, its in disks.items():
        assert_holds(tenant, its)
    assert worker.sample("recoveries_total", outcome="whole") > 0


def test_many_tenants_need_few_connections(server, own):
    own(ThreadWorker(server.url))
    make_tenants(own(Client(server.url)), [f"t{i}" for i in range(500)])
    assert len(server.redis.client_list()) < 15


def test_a_server_with_no_client_tracking_is_polled(own):
    server = own(RedisServer(lines=["user default on nopass ~* &* +@all -client|tracking"]))
    own(ThreadWorker(server.url))
    tenant, disks = own(Client(server.url)).tenant("acme"), scatter(100)
    for chunk in disks.chunks(10):
        tenant.insert_many(*chunk)
    assert_holds(tenant, disks)
