"""Expiry on a real server. Times are Redis's, and a removal's is read from the log."""

import io
import itertools
import signal

import pytest
from redis import ConnectionError

from diskgraph import Client, UnknownDiskError
from diskgraph_protocol.keys import TenantKeys
from diskgraph_worker.admin.backup import back_up
from diskgraph_worker.admin.relocation import move
from diskgraph_worker.admin.restore import restore
from diskgraph_worker.processing.expiry import HORIZON_SECONDS, Timers
from diskgraph_worker.servers import Server
from tests.support.disks import scatter
from tests.support.forked import ForkedWorker, plant
from tests.support.servers import RedisServer
from tests.support.stock import queue_of, value_of
from tests.support.stored import NEVER, state_of
from tests.support.waiting import wait_for
from tests.support.workers import ThreadWorker

KEYS = TenantKeys("acme")


def clock(server):
    seconds, microseconds = server.redis.time()
    return seconds + microseconds / 1e6


def wait_until_it_holds(server, disks):
    """With no job, which would give the tenant a turn. Return the time of its last commit."""
    wait_for(lambda: state_of(server, "acme").disks == disks)
    ((_, entry),) = server.redis.xrevrange(KEYS.log, count=1)
    return int(entry[b"time"]) / 1000


def test_an_idle_tenant_s_disk_goes_on_time_with_its_event(server, acme, own):
    worker = own(ThreadWorker(server.url)).ready()
    acme.put("b", 1, 0, 1)
    acme.put("a", 9, 0, 1, expires_in=500)
    sent = clock(server)
    acme.put("a", 9, 0, 1, expires_in=0.3)
    committed = int(server.redis.xrange(KEYS.log, 3, 3)[0][1][b"time"]) / 1000
    assert committed >= sent
    assert 0.3 <= round(wait_until_it_holds(server, 1) - committed, 3) <= 1.3
    assert [(event.kind, event.component) for event in acme.events()] == [("end", "a")]
    assert state_of(server, "acme").next_expiry is None
    wait_for(lambda: worker.sample("expiries_total") == 1)


def test_a_lifetime_counts_from_the_commit_however_late_that_is(server, acme, own, monkeypatch):
    times = []

    def cut(*_):
        times.append(clock(server))
        if len(times) < 3:
            raise ConnectionError

    plant("commit", cut, monkeypatch.setattr)
    own(ThreadWorker(server.url))
    acme.put("a", 0, 0, 1, expires_in=100)
    assert times[2] + 100 <= acme.disk("a").expires_at <= clock(server) + 100.001


def test_a_commit_whose_reply_was_lost_keeps_its_time(server, acme, monkeypatch):
    visits = itertools.count()

    def cut(*_):
        if not next(visits):
            raise ConnectionError

    plant("committed", cut, monkeypatch.setattr)
    deadlines = []
    for _ in range(2):
        with ThreadWorker(server.url):
            if not deadlines:
                acme.put("a", 0, 0, 1, expires_in=100)
            deadlines.append(acme.disk("a").expires_at)
    assert deadlines == [state_of(server, "acme").next_expiry / 1000] * 2


def test_a_heartbeat_keeps_a_disk_and_a_plain_put_keeps_it_for_good(server, acme, own):
    with acme.batch() as batch:
        for id, expires_in in [("a", 0.05), ("b", 0.05), ("a", 500), ("b", None)]:
            last = batch.put(id, 0, 0, 1, expires_in=expires_in)
    own(ThreadWorker(server.url))
    last.result()
    deadline = acme.disk("a").expires_at
    wait_for(lambda: state_of(server, "acme").next_expiry / 1000 == deadline)
    assert (acme.stats().disks, acme.disk("b").expires_at) == (2, None)


@pytest.mark.parametrize("mishap", ["unloaded", "handed over"])
def test_a_tenant_that_is_not_in_memory_is_on_time(server, acme, own, mishap):
    first = own(ThreadWorker(server.url, memory_mib=1))
    acme.put("a", 0, 0, 1, expires_in=1)
    deadline = state_of(server, "acme").next_expiry / 1000
    if mishap == "unloaded":
        own(Client(server.url)).tenant("large").insert_many(*scatter(10_000))
    else:
        first.close()
        own(ThreadWorker(server.url))
    assert 0 <= wait_until_it_holds(server, 0) - deadline <= 1


@pytest.mark.parametrize("place", ["commit", "committed"])
def test_a_worker_that_is_killed_in_an_expiry_loses_and_repeats_nothing(server, acme, own, place):
    doomed = own(ForkedWorker(server.url, fault=(signal.SIGKILL, place, 2)))
    acme.put_many(["a", "b"], [0, 9], [0, 0], 1, expires_in=0.05)
    doomed.wait_for_fault()
    own(ThreadWorker(server.url))
    wait_until_it_holds(server, 0)
    assert [(event.kind, event.component) for event in acme.events()] == [("end", c) for c in "ab"]


@pytest.mark.parametrize("journey", ["restore", "move"])
def test_a_deadline_goes_with_its_tenant_and_is_kept_with_no_job(
    server, acme, own, monkeypatch, journey
):
    monkeypatch.setattr("diskgraph_worker.coordination.dispatcher._SWEEP_SECONDS", 600)
    target = own(RedisServer()) if journey == "move" else server
    servers = [Server(each.url) for each in dict.fromkeys([server, target])]
    with ThreadWorker(server.url):
        acme.put("a", 0, 0, 1, expires_in=1.5)
    deadline, file = state_of(server, "acme").next_expiry / 1000, io.BytesIO()
    if journey == "move":
        own(ThreadWorker(target.url)).ready()
        move(KEYS, servers, servers[1])
    else:
        back_up(servers[0], KEYS, file)
        acme.drop()
        own(ThreadWorker(server.url))
        acme.insert("in its place", 0, 0, 1)
        restore(servers[0], KEYS, file, replace=True)
    arrived = clock(target)
    assert deadline <= wait_until_it_holds(target, 0) <= max(deadline, arrived) + 1


def test_no_answer_shows_a_disk_that_fell_due_while_no_worker_ran(server, acme, own):
    with ThreadWorker(server.url):
        acme.put("a", 0, 0, 1, expires_in=0.3)
        deadline = state_of(server, "acme").next_expiry or 0
    asked = acme.submit.disk("a")
    wait_for(lambda: clock(server) > deadline / 1000)
    own(ThreadWorker(server.url))
    with pytest.raises(UnknownDiskError):
        asked.result()


def test_a_backlog_does_not_put_expiry_off(server, acme, own, monkeypatch):
    monkeypatch.setattr("diskgraph_worker.storage.store.MOST_JOBS", 2)
    acme.submit.put("a", 0, 0, 1, expires_in=0.001)
    with acme.batch() as batch:
        asked = [batch.stats() for _ in range(100)]
    own(ThreadWorker(server.url))
    assert (asked[0].result().disks, asked[-2].result().disks) == (1, 0)


def test_many_due_together_go_in_steps_and_only_their_own_tenant_waits(
    server, acme, own, monkeypatch
):
    monkeypatch.setattr("diskgraph_worker.tenant.steps._MOST_EXPIRY_DISKS", 100)
    monkeypatch.setattr("diskgraph_worker.processing.expiry._TOLERATED_MS", 0)
    other, held = own(Client(server.url)).tenant("other"), []

    def serve_the_other(_, keys, *__):
        if keys.name == "acme" and (state := state_of(server, "acme")) and state.disks:
            other.insert(state.disks, 0, 0, 1)
            held.append((state.disks, queue_of(server, "acme").enqueue("diskgraph.stats")))

    plant("commit", serve_the_other, monkeypatch.setattr)
    own(ThreadWorker(server.url, snapshot_bytes=NEVER))
    acme.put_many(*scatter(500), expires_in=0.001)
    wait_until_it_holds(server, 0)
    assert [disks for disks, _ in held] == [500, 400, 300, 200, 100]
    assert [value_of(job)["disks"] for _, job in held] == [0] * 5


def test_idle_tenants_with_far_deadlines_get_no_turns(server, own, monkeypatch):
    monkeypatch.setattr("diskgraph_worker.coordination.dispatcher._SWEEP_SECONDS", 0.01)
    client, peeked = own(Client(server.url)), set()
    with ThreadWorker(server.url):
        for number, expires_in in enumerate([HORIZON_SECONDS / 2, 10**9] * 5):
            client.tenant(f"far-{number}").put("a", 0, 0, 1, expires_in=expires_in)
    plant("peek", lambda _, keys, *__: peeked.add(keys.name), monkeypatch.setattr)
    worker = own(ThreadWorker(server.url))
    client.tenant("acme").put("a", 0, 0, 1, expires_in=0.3)
    wait_until_it_holds(server, 0)
    assert (peeked, worker.sample("tenants_loaded")) == ({"acme"}, 1)


def test_a_timer_wakes_once_at_the_earliest_time_asked_for():
    timers = Timers()
    assert [timers.set("a", 50), timers.set("b", 60), timers.set("a", 0)] == [True, False, True]
    assert [timers.set("a", 5), timers.set("c", HORIZON_SECONDS + 1)] == [False, False]
    assert [timers.take_due(), timers.take_due()] == [["a"], []]
