"""Each tenant lives whole on one server, as servers are added and tenants moved."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from diskgraph import Client, ServerError
from diskgraph_protocol.keys import TenantKeys
from tests.support.cli import json_lines, run
from tests.support.disks import assert_each_ran_once, assert_holds, expected, scatter, submit
from tests.support.proxy import Proxy
from tests.support.stock import failure_of, queue_of, value_of
from tests.support.stored import state_of
from tests.support.waiting import wait_for
from tests.support.workers import ThreadWorker

KEYS = TenantKeys("acme")
DISKS = scatter(400)


def homes(servers, name):
    return [index for index, server in enumerate(servers) if state_of(server, name)]


def test_adding_a_server_moves_no_tenant_and_new_ones_spread(servers, urls, own):
    own(ThreadWorker(*urls))
    old, new = own(Client(urls[0])), own(Client(urls[::-1]))
    for index in range(10):
        old.tenant(f"old-{index}").insert("a", 0, 0, 1)
        assert new.tenant(f"old-{index}").insert("b", 1, 0, 1).component == "a"
        assert homes(servers, f"old-{index}") == [0]
    for index in range(40):
        new.tenant(f"new-{index}").insert("a", 0, 0, 1)
    assert {tuple(homes(servers, f"new-{index}")) for index in range(40)} == {(0,), (1,)}
    assert len(json_lines("tenants", "--url", ",".join(urls))) == 50


def test_a_producer_with_a_shorter_list_cannot_split_a_tenant(servers, urls, own):
    own(ThreadWorker(*urls))
    own(Client(urls)).tenant("acme").insert("a", 0, 0, 1)
    (home,) = homes(servers, "acme")
    with pytest.raises(ServerError, match=r"^wrong_server"):
        own(Client(urls[1 - home])).tenant("acme").insert("b", 0, 0, 1)
    stock = queue_of(servers[1 - home], "acme").enqueue("diskgraph.insert", disks=[["b", 0, 0, 1]])
    assert failure_of(stock).startswith("wrong_server")
    assert homes(servers, "acme") == [home]


def test_first_jobs_on_two_servers_at_once_make_one_tenant(servers, urls, own):
    names = [f"t{index}" for index in range(20)]
    jobs = [
        queue_of(server, name).enqueue("diskgraph.insert", disks=[["a", 0, 0, 1]])
        for name in names
        for server in servers
    ]
    own(ThreadWorker(*urls))
    own(ThreadWorker(*urls[::-1]))
    assert all(job.latest_result(timeout=50) for job in jobs)
    assert [len(homes(servers, name)) for name in names] == [1] * 20


def test_one_server_down_stops_only_its_tenants_and_new_ones(servers, urls, own):
    own(ThreadWorker(*urls))
    own(Client(urls[1])).tenant("acme").insert("a", 0, 0, 1)
    servers[0].kill()
    assert own(Client(urls)).tenant("acme").stats().disks == 1
    with pytest.raises(ServerError, match=r"^unreachable"):
        own(Client(urls, timeout=0.2)).tenant("unseen").insert("a", 0, 0, 1)


def test_a_tenant_moves_to_and_fro_under_load_with_nothing_lost(servers, urls, own):
    own(ThreadWorker(*urls, snapshot_bytes=1))
    own(Client(urls[0])).tenant("acme").create()
    tenant, (_, events) = own(Client(urls)).tenant("acme"), expected(DISKS)

    def produce():
        return [job.result() for part in DISKS.chunks(4) for job in submit(tenant, part, 1)]

    with ThreadPoolExecutor(2) as pool:
        stream = itertools.islice(tenant.events(follow=True, timeout=60), len(events))
        heard, results = pool.submit(list, stream), pool.submit(produce)
        for source, disks in ((0, 40), (1, 150), (0, 260)):
            redis = servers[source].redis
            wait_for(lambda r=redis, n=disks: int(r.hget(KEYS.state, "disks") or 0) >= n)
            run("move", "acme", "--to", urls[1 - source], "--url", urls[source])
        assert sum(result.added for result in results.result()) == 400
        assert heard.result() == events
    assert homes(servers, "acme") == [1]
    assert_holds(tenant, DISKS)


def test_queued_jobs_groups_and_quotas_move_too(servers, urls, own):
    tenant = own(Client(urls)).tenant("acme")
    with ThreadWorker(urls[0]):
        own(Client(urls[0])).tenant("acme").insert_many(*DISKS.part(0, 200))
    tenant.ack("g", next(tenant.consume("g")))
    run("quota", "acme", "--max-disks", 999, "--url", urls[0])
    jobs = submit(tenant, DISKS.part(200), 1)
    stock = queue_of(servers[0], "acme").enqueue("diskgraph.stats")
    run("move", "acme", "--to", urls[1], "--url", urls[0])

    own(ThreadWorker(*urls))
    assert_each_ran_once(jobs, DISKS.part(200))
    assert "moved" in failure_of(stock)
    assert value_of(queue_of(servers[1], "acme").fetch_job(stock.id))["disks"] == 400
    assert next(tenant.consume("g")).seq == 2
    assert json_lines("quota", "acme", "--url", urls[1])[0]["max_disks"] == 999


@pytest.mark.parametrize("cut_side", [0, 1])
def test_a_move_that_is_cut_at_any_call_finishes_when_run_again(servers, urls, own, cut_side):
    own(ThreadWorker(*urls))
    proxy, disks = own(Proxy(servers[cut_side])), scatter(30)
    route = [proxy.url if side == cut_side else url for side, url in enumerate(urls)]
    first, both = own(Client(urls[0])), own(Client(urls))
    for nth in itertools.count(1):
        name, calls = f"t{nth}", itertools.count(1)
        first.tenant(name).insert_many(*disks.part(0, 20))
        proxy.judge = lambda _, n=nth, calls=calls: "after" if next(calls) == n else None
        run("move", name, "--to", route[1], "--url", route[0], status=None)
        jobs = submit(both.tenant(name), disks.part(20), 2)
        run("move", name, "--to", urls[1], "--url", urls[0])
        for job in jobs:
            job.result()
        assert homes(servers, name) == [1]
        assert_holds(both.tenant(name), disks)
        if next(calls) <= nth:
            break
    assert nth > 20


def stall_after_enqueuing(proxies, action, verdict=None, until=None):
    """Run `action` between a client's first sending and its next command, or that named `until`."""
    lock, steps = threading.Lock(), []

    def judge(command):
        with lock:
            if steps == ["sent"] and until in (None, command[0]):
                steps.append("stalled")
                action()
            elif command[0] == b"EXEC" and not steps:
                steps.append("sent")
                return verdict
        return None

    for proxy in proxies:
        proxy.judge = judge


@pytest.fixture
def proxies(servers, urls, own):
    """In front of the two servers, which have a worker, and the tenant acme on the first."""
    own(ThreadWorker(*urls))
    own(Client(urls[0])).tenant("acme").create()
    return [own(Proxy(server)) for server in servers]


def test_a_job_sent_to_a_server_that_its_tenant_left_runs_once_it_is_back(proxies, urls, own):
    tenant = own(Client([proxy.url for proxy in proxies])).tenant("acme")
    tenant.put("a", 0, 0, 1)
    run("move", "acme", "--to", urls[1], "--url", urls[0])
    stall_after_enqueuing(proxies, lambda: run("move", "acme", "--to", urls[0], "--url", urls[1]))
    assert tenant.submit.put("a", 5, 0, 1).result().moved


@pytest.mark.parametrize("until", [None, b"MULTI"], ids=["before the retry", "during it"])
def test_an_insert_whose_reply_is_lost_as_its_tenant_moves_runs_once(
    proxies, servers, urls, own, until
):
    def move_once_it_has_run():
        wait_for(lambda: state_of(servers[0], "acme").disks)
        run("move", "acme", "--to", urls[1], "--url", urls[0])

    tenant = own(Client([proxy.url for proxy in proxies])).tenant("acme")
    stall_after_enqueuing(proxies, move_once_it_has_run, "after", until)
    assert tenant.submit.insert("a", 0, 0, 1).result().added
