"""Redis restarting, forgetting, running out of memory, and losing requests and replies."""

import itertools
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from diskgraph import Client, EventsLostError, ServerError
from diskgraph_protocol.keys import TenantKeys
from diskgraph_worker.storage.scripts import script
from tests.support.disks import assert_each_ran_once, assert_holds, expected, scatter, submit
from tests.support.forked import ForkedWorker, plant
from tests.support.proxy import Proxy, fail_each_call
from tests.support.servers import RedisServer
from tests.support.stored import dump, state_of
from tests.support.waiting import wait_for
from tests.support.workers import ThreadWorker

KEYS = TenantKeys("acme")
DISKS = scatter(600)


@pytest.fixture
def server(own):
    return own(RedisServer(durable=True))


def restart(server):
    server.kill()
    server.start()


FAULTS = {
    "restart": restart,
    "dropped connections": lambda server: [
        server.redis.client_kill_filter(_type=kind) for kind in ("normal", "pubsub")
    ],
    "script flush": lambda server: server.redis.script_flush(),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_worker_producer_and_subscriber_ride_out(server, acme, own, fault):
    own(ForkedWorker(server.url, snapshot_bytes=1))
    _, events = expected(DISKS)
    with ThreadPoolExecutor(2) as pool:
        heard = pool.submit(
            list, itertools.islice(acme.events(follow=True, timeout=60), len(events))
        )
        added = pool.submit(lambda: [acme.insert(*row).added for row in DISKS.rows()])
        for disks in (50, 200, 350):
            wait_for(lambda n=disks: int(server.redis.hget(KEYS.state, "disks") or 0) >= n)
            FAULTS[fault](server)
        assert all(added.result())
        assert heard.result() == events
    assert_holds(acme, DISKS)


def test_a_worker_waits_for_a_server_that_is_not_up_yet(server, acme, own):
    jobs = submit(acme, DISKS, 100)
    server.kill()
    worker = own(ThreadWorker(server.url))
    wait_for(lambda: worker.sample("redis_errors_total") >= 2)
    server.start()
    assert_each_ran_once(jobs, DISKS)


def test_older_data_is_noticed_and_the_worker_reloads(server, acme, own):
    worker = own(ThreadWorker(server.url))
    acme.insert_many(*DISKS.part(0, 300))
    shutil.copytree(server.data, server.folder / "older")
    acme.insert_many(*scatter(300, seed=2)._replace(ids=DISKS.ids[300:]))
    undone = list(acme.events())[-1]

    server.kill()
    shutil.rmtree(server.data)
    (server.folder / "older").rename(server.data)
    server.start()
    assert acme.insert_many(*DISKS.part(300)).added == 300
    assert_holds(acme, DISKS)
    assert worker.sample("recoveries_total", outcome="whole") == 1
    with pytest.raises(EventsLostError, match=r"^history_changed"):
        list(acme.events(after=undone))


def test_a_server_that_lost_everything_is_not_answered_from_memory(server, acme, own):
    own(ThreadWorker(server.url))
    acme.insert("a", 0, 0, 1)
    server.redis.flushall()
    with pytest.raises(LookupError, match=r"^unknown_tenant"):
        acme.connected("a", "a")


def test_out_of_memory_commits_nothing_and_work_resumes(server, acme, own, monkeypatch):
    worker = own(ThreadWorker(server.url))
    acme.insert_many(*DISKS.part(0, 300))
    before, fills = dump(server, KEYS.data), [1]
    fill = lambda *_: fills and server.redis.config_set("maxmemory", fills.pop())  # noqa: E731
    plant("commit", fill, monkeypatch.setattr)
    jobs = submit(acme, DISKS.part(300), 100)
    wait_for(lambda: worker.sample("redis_errors_total") >= 3)
    assert "out of memory" in worker.worker.why_not_ready()
    assert dump(server, KEYS.data) == before
    assert server.redis.llen(KEYS.queue) == 3
    with pytest.raises(ServerError, match=r"^out_of_memory.*maxmemory"):
        own(Client(server.url, timeout=0.1)).tenant("acme").insert("late", 0, 0, 1)

    server.redis.config_set("maxmemory", 0)
    assert_each_ran_once(jobs, DISKS.part(300))
    assert_holds(acme, DISKS)


def test_a_full_server_still_lets_a_tenant_be_dropped(server, acme, own):
    own(ThreadWorker(server.url))
    acme.insert_many(*DISKS)
    server.redis.config_set("maxmemory", 1)
    acme.drop()
    assert server.keys("*acme*") == []


def test_a_commit_whose_reply_was_lost_still_brings_the_snapshot_that_is_due(server, acme, own):
    commits = itertools.count()
    commit = server.redis.script_load(script("commit").source).encode()

    def lose_the_first_reply(command):
        return "after" if commit in command and not next(commits) else None

    proxy = own(Proxy(server, lose_the_first_reply))
    worker = own(ThreadWorker(proxy.url, snapshot_bytes=20_000))
    acme.insert_many(*DISKS)
    wait_for(lambda: worker.metrics.total("snapshots", "published"))
    assert worker.sample("redis_errors_total") == 1
    assert_holds(acme, DISKS)


SMALL = scatter(60, seed=3)


def scenario(server, name, worker_url, client_url):
    """Create, commit, snapshot, hand over, recover, commit, ask and listen."""
    with Client(client_url) as client:
        tenant = client.tenant(name)
        for part in SMALL.chunks(30):
            with closing(ThreadWorker(worker_url, snapshot_bytes=1, lease_seconds=0.5)) as w:
                assert tenant.insert_many(*part).added == 30
                wait_for(lambda w=w: any(w.metrics.total("snapshots", end) for end in ENDS))
                labels = list(tenant.labels())
        assert (labels, list(tenant.events())) == expected(SMALL)
    assert state_of(server, name).seq == 2


ENDS = ("published", "abandoned")
CALLS = {
    "worker": {"INFO", "heartbeat", "assign", "peek", "commit", "draft", "publish", "leave"},
    "client": {"GET", "HSET", "RPUSH", "EXEC", "XREAD", "XRANGE"},
}


@pytest.mark.parametrize("when", ["before", "after"])
@pytest.mark.parametrize("victim", ["worker", "client"])
def test_every_call_may_fail_before_or_after_it_takes_effect(own, victim, when):
    server = own(RedisServer())
    proxy = own(Proxy(server))
    urls = (proxy.url, server.url) if victim == "worker" else (server.url, proxy.url)

    def run(name):
        scenario(server, name, *urls)
        server.redis.flushall()

    failed = fail_each_call(proxy, when, run, lambda call, _: call[:2] != [b"CLIENT", b"SETINFO"])
    assert failed >= CALLS[victim]
