"""Quotas, and the users that `diskgraph grant` makes."""

import msgpack
import pytest
import redis
import rq

from diskgraph import Client, QuotaError, ServerError
from diskgraph_protocol.keys import LEASES, OWNERS, QUEUES, TenantKeys, job_key, result_key
from tests.support.cli import json_lines, run
from tests.support.disks import assert_holds, expected, scatter
from tests.support.stock import failure_of, queue_of, value_of
from tests.support.stored import dump
from tests.support.workers import ThreadWorker

OURS, THEIRS = TenantKeys("acme"), TenantKeys("acme-2")
DISKS = scatter(100)


def test_the_quota_of_disks_refuses_whole_jobs_but_not_repeats_or_questions(server, acme, own):
    own(ThreadWorker(server.url, max_disks=50))
    acme.insert_many(*DISKS.part(0, 40))
    with pytest.raises(QuotaError, match=r"^disk_quota.*holds 40.*may hold 50.*60 more"):
        acme.insert_many(*DISKS)
    assert acme.insert_many(*DISKS.part(0, 50)).added == 10
    assert acme.insert_many(*DISKS.part(0, 50)).repeated == 50
    run("quota", "acme", "--max-disks", 0, "--url", server.url)
    acme.insert_many(*DISKS)
    assert_holds(acme, DISKS)


def test_the_quota_of_backlog_fails_the_newest_jobs_of_any_producer(server, own):
    run("quota", "acme", "--max-backlog", 5, "--url", server.url)
    queue = queue_of(server, "acme")
    jobs = [queue.enqueue("diskgraph.insert", disks=[row]) for row in DISKS.part(0, 8).rows()]
    own(ThreadWorker(server.url))
    assert [value_of(job)["added"] for job in jobs[:5]] == [1] * 5
    assert all(failure_of(job).startswith("backlog_quota") for job in jobs[5:])


def test_our_client_keeps_within_the_quota_of_backlog(server, acme, own):
    run("quota", "acme", "--max-backlog", 2, "--url", server.url)
    for row in DISKS.part(0, 2).rows():
        last = acme.submit.insert(*row)
    with pytest.raises(QuotaError, match="not sent"):
        acme.submit.stats()
    own(ThreadWorker(server.url))
    last.result()
    assert acme.insert_many(range(50_000), range(50_000), [-9] * 50_000, 0).added == 50_000


@pytest.fixture
def urls(server, own):
    """Of acme's two users, on a server where acme-2 has data, a result and a queued job."""
    with ThreadWorker(server.url):
        other = own(Client(server.url)).tenant(THEIRS.name)
        other.insert_many(*DISKS)
    return json_lines("grant", "acme", "--url", server.url)[0]


def test_connecting_as_a_granted_user_leaves_no_denial_in_the_log(server, own, urls):
    for role in ("producer", "subscriber"):
        assert own(redis.from_url(urls[role])).ping()
    assert server.redis.acl_log() == []


def test_the_two_users_can_do_their_work(server, own, urls):
    own(ThreadWorker(server.url))
    producer = own(Client(urls["producer"])).tenant("acme")
    producer.insert_many(*DISKS)
    assert_holds(producer, DISKS)
    assert producer.wait_connected("d0", "d0")

    stock = rq.Queue(OURS.queue_name, own(redis.from_url(urls["producer"])), serializer=msgpack)
    assert value_of(stock.enqueue("diskgraph.stats", job_id="acme_1"))["disks"] == 100

    subscriber, (_, events) = own(Client(urls["subscriber"])).tenant("acme"), expected(DISKS)
    assert list(subscriber.events()) == list(subscriber.consume("g", follow=False)) == events
    subscriber.ack("g", *events)
    with pytest.raises(ServerError, match=r"^denied"):
        subscriber.insert("a", 0, 0, 1)


def attempts_on(key):
    reads = ["GET", "HGETALL", "XLEN", "LLEN", "SMEMBERS", "ZCARD", "DUMP", "EXISTS", "TYPE"]
    return [(command, key) for command in reads] + [("HGET", key, "data"), *writes_to(key)]


def writes_to(key):
    return [
        ("DEL", key),
        ("UNLINK", key),
        ("EXPIRE", key, 0),
        ("SET", key, "x"),
        ("HSET", key, "max_disks", "0"),
        ("HDEL", key, "tip"),
        ("RPUSH", key, "x"),
        ("ZADD", key, 1, "x"),
        ("XADD", key, "*", "disk", "forged"),
        ("XTRIM", key, "MAXLEN", 0),
        ("XDEL", key, "1-0"),
        ("XSETID", key, "999-0"),
        ("RENAME", job_key("acme_1"), key),
        ("COPY", job_key("acme_1"), key, "REPLACE"),
    ]


@pytest.mark.parametrize("role", ["producer", "subscriber"])
def test_neither_user_can_reach_another_tenant_or_forge_its_own(server, acme, own, urls, role):
    with ThreadWorker(server.url):
        acme.insert_many(*DISKS)
    theirs = [*server.keys(f"*{THEIRS.name}*"), *THEIRS.data, THEIRS.queue]
    attempts = [attempt for key in (*theirs, LEASES, OWNERS) for attempt in attempts_on(key)]
    for key in (*OURS.data, OURS.control, result_key("acme_1")):
        attempts += writes_to(key)
    attempts += [
        ("XREAD", "STREAMS", OURS.events, THEIRS.events, 0, 0),
        ("XGROUP", "CREATE", THEIRS.events, "g", 0),
        ("SMEMBERS", QUEUES),
        ("SREM", QUEUES, THEIRS.queue),
        ("KEYS", "*"),
        ("SCAN", 0),
        ("FLUSHALL",),
        ("EVAL", "return 1", 0),
        ("SCRIPT", "FLUSH"),
        ("SUBSCRIBE", "__redis__:invalidate"),
        ("CLIENT", "TRACKING", "ON", "BCAST"),
        ("CLIENT", "KILL", "TYPE", "normal"),
        ("CONFIG", "SET", "maxmemory", 1),
        ("ACL", "SETUSER", "x", "on"),
    ]
    before, user = dump(server, server.keys()), own(redis.from_url(urls[role], protocol=2))
    for attempt in attempts:
        with pytest.raises(redis.exceptions.NoPermissionError):
            user.execute_command(*attempt)
    assert dump(server, server.keys()) == before


def test_a_producer_cannot_have_another_tenants_job_run_or_failed(server, acme, own, urls):
    theirs = queue_of(server, THEIRS.name).enqueue("diskgraph.insert", disks=[["x", 0, 0, 1]])
    producer = own(redis.from_url(urls["producer"]))
    producer.rpush(OURS.queue, theirs.id, "acme-2_unsent", "unsent")
    own(ThreadWorker(server.url, tenants=("acme",)))
    acme.insert("a", 0, 0, 1)
    assert list(acme.labels()) == [("a", "a")]
    assert theirs.get_status() == "queued"
    assert server.keys("*unsent*") == []


@pytest.mark.parametrize("command", [("grant", "--revoke"), ("grant",), ("drop",)])
def test_old_passwords_stop_working(server, own, urls, command):
    run(*command, "acme", "--url", server.url)
    with pytest.raises(ServerError, match=r"^denied"):
        own(Client(urls["producer"])).tenant("acme").submit.stats()
