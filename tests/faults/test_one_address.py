"""A failover behind one address, as on managed Redis: open connections stay with the old master."""

import asyncio
import itertools
import signal
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis

from diskgraph import AsyncClient, Client
from diskgraph_worker.servers import Server
from tests.support.disks import assert_holds, expected, scatter
from tests.support.proxy import Proxy
from tests.support.servers import RedisServer
from tests.support.waiting import wait_for
from tests.support.workers import ThreadWorker

DISKS = scatter(200)
_, EVENTS = expected(DISKS)


@pytest.fixture
def old(own, monkeypatch):
    monkeypatch.setattr("diskgraph._transport.drivers._ROLE_SECONDS", 0.1)
    return own(RedisServer(tcp=True, lines=["repl-diskless-sync-delay 0"]))


@pytest.fixture
def new(own, old):
    replica = own(RedisServer(tcp=True, lines=[f"replicaof 127.0.0.1 {old.port}"]))
    wait_for(lambda: replica.redis.info("replication")["master_link_status"] == "up")
    return replica


def is_master(server):
    return server.redis.info("replication")["role"] == "master"


def hand_over(old, new, own):
    old.redis.execute_command("FAILOVER")
    wait_for(lambda: is_master(new))


def cut_off(old, new, own):
    """The old master is demoted, and never hears from the new one."""
    hand_over(old, new, own)
    silent = own(socket.create_server(("127.0.0.1", 0)))
    old.redis.execute_command("REPLICAOF", *silent.getsockname())


def read_events(url):
    with Client(url) as client:
        events = client.tenant("acme").events(follow=True, timeout=30)
        yield from events


def read_events_on_own_connection(url):
    with redis.Redis.from_url(url) as connection:
        yield from Client(connection).tenant("acme").events(follow=True, timeout=30)


def read_events_with_asyncio(url):
    with asyncio.Runner() as runner:
        client = AsyncClient(url)
        events = client.tenant("acme").events(follow=True, timeout=30)

        async def take():
            return await anext(events)

        try:
            while True:
                yield runner.run(take())
        finally:
            runner.run(client.close())


@pytest.mark.parametrize("fail_over", [hand_over, cut_off])
def test_worker_producer_and_subscribers_follow(own, old, new, fail_over):
    address = own(Proxy(old))
    own(ThreadWorker(address.url)).ready()
    tenant = own(Client(address.url, timeout=30)).tenant("acme")
    with ThreadPoolExecutor(4) as pool:  # so that there are several connections to leave behind
        tenant.insert_many(*DISKS.part(0, 100))
        count = len(list(tenant.events()))
        list(pool.map(lambda _: tenant.stats(), range(20)))
    # They are busy with an event meanwhile, so the old master has no blocked read to end.
    kinds = read_events, read_events_on_own_connection, read_events_with_asyncio
    subscribers = [own(kind(address.url)) for kind in kinds]
    heard = [list(itertools.islice(each, count)) for each in subscribers]

    fail_over(old, new, own)
    address.target = new
    assert tenant.insert_many(*DISKS.part(100)).added == 100
    for before, subscriber in zip(heard, subscribers, strict=True):
        assert [*before, *itertools.islice(subscriber, len(EVENTS) - count)] == EVENTS
    assert_holds(tenant, DISKS)
    # The connection on which the worker hears of new jobs has moved too.
    wait_for(lambda: [len(each.redis.client_list("pubsub")) for each in (old, new)] == [0, 1])


def test_a_worker_leaves_a_master_that_has_lost_its_replicas(own, old, new):
    address = own(Proxy(old))
    own(ThreadWorker(address.url)).ready()
    tenant = own(Client(address.url, timeout=30, wait_replicas=1)).tenant("acme")
    tenant.insert_many(*DISKS.part(0, 100))
    new.redis.execute_command("REPLICAOF", "NO", "ONE")
    old.redis.config_set("min-replicas-to-write", 1)
    address.target = new
    direct = own(Client(new.url, timeout=30)).tenant("acme")
    assert direct.insert_many(*DISKS.part(100)).added == 100


def test_a_large_job_waits_for_the_address_to_follow(own, old, new):
    """Its refusals are not taken for a server that cuts off whatever is too large for it."""
    address = own(Proxy(old))
    own(ThreadWorker(new.url))
    tenant, ids = own(Client(address.url)).tenant("acme"), [f"{n:0256}" for n in range(4096)]
    hand_over(old, new, own)
    sendings = itertools.count(1)

    def follow_late(command):
        if command == [b"MULTI"] and next(sendings) == 8:
            address.target = new

    address.judge = follow_late
    assert tenant.insert_many(ids, range(4096), [0] * 4096, 0.1).added == 4096


def test_a_worker_leaves_every_connection_to_a_master_that_has_fallen_silent(own, server):
    silent = own(RedisServer())
    address = own(Proxy(silent))
    connections = own(Server(f"{address.url}?socket_timeout=1").redis).connection_pool
    first, second = connections.get_connection(), connections.get_connection()
    connections.release(second)
    silent.process.send_signal(signal.SIGSTOP)
    address.target = server
    first.send_command("PING")
    with pytest.raises(redis.TimeoutError):
        first.read_response()
    assert redis.Redis(connection_pool=connections).set("key", 1)


def test_a_subscriber_may_still_be_given_a_replica(own, old, new, monkeypatch):
    monkeypatch.setattr("diskgraph._transport.drivers._ROLE_SECONDS", 0)
    own(ThreadWorker(old.url))
    own(Client(old.url, wait_replicas=1)).tenant("acme").insert_many(*DISKS)
    assert list(own(Client(new.url)).tenant("acme").events()) == EVENTS
