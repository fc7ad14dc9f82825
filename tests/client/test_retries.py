"""A put that is sent again never undoes a newer one."""

import time
from types import SimpleNamespace

import numpy as np
import pytest

from diskgraph import Client, JobError, Put, Removal, ServerError
from diskgraph._jobs import resending
from diskgraph_protocol.keys import TenantKeys
from diskgraph_protocol.limits import CHUNK_ROWS, RESULT_TTL_SECONDS
from tests.support.cli import run
from tests.support.proxy import Proxy
from tests.support.servers import RedisServer
from tests.support.waiting import wait_for
from tests.support.workers import ThreadWorker

KEYS = TenantKeys("acme")


@pytest.fixture
def server(server, own):
    own(ThreadWorker(server.url))
    return server


def losing_a_reply(server, own, meanwhile, nth=1, others=()):
    """A tenant whose `nth` job runs unbeknown to it. `meanwhile` is called before its retry."""
    pushed, is_lost = [], False

    def judge(command):
        nonlocal is_lost
        if is_lost:
            is_lost = False
            wait_for(lambda: server.redis.hget(b"rq:job:" + pushed[-1], "status") == b"finished")
            meanwhile(pushed[-1].decode())
        if command[0] == b"RPUSH":
            pushed.append(command[-1])
        elif command[0] == b"EXEC" and len(pushed) == nth:
            pushed.append(pushed[-1])
            is_lost = True
            return "after"
        return None

    return own(Client([own(Proxy(server, judge)).url, *others])).tenant("acme")


def test_a_put_whose_reply_was_lost(server, acme, own):
    unlucky = losing_a_reply(server, own, lambda _: acme.put("a", 2, 0, 1))
    assert unlucky.put("a", 1, 0, 1) == Put("a", added=True, moved=False, events=0)
    assert acme.disk("a").x == 2


def test_a_removal_whose_reply_was_lost(server, acme, own):
    acme.put("a", 1, 0, 1)
    unlucky = losing_a_reply(server, own, lambda _: acme.put("a", 2, 0, 1))
    assert unlucky.remove("a") == Removal(1, 0, 1)
    assert acme.disk("a").x == 2


def test_a_chunk_whose_reply_was_lost(server, acme, own):
    rows = np.arange(3 * CHUNK_ROWS)
    unlucky = losing_a_reply(server, own, lambda _: acme.put(CHUNK_ROWS, -5, 0, 0), nth=2)
    assert unlucky.put_many(rows, rows, rows, 0).added == len(rows)
    assert acme.disk(CHUNK_ROWS).x == -5


@pytest.mark.parametrize("call", ["put", "insert"])
def test_an_outage_that_outlasts_the_jobs_traces(server, acme, own, monkeypatch, call):
    def remove_and_forget(job_id):
        acme.remove("a")
        server.redis.delete(f"rq:job:{job_id}", f"rq:results:{job_id}")

    later = SimpleNamespace(time=lambda: time.time() + RESULT_TTL_SECONDS)
    monkeypatch.setattr(resending, "time", later)
    with pytest.raises(JobError, match="could undo a newer write"):
        getattr(losing_a_reply(server, own, remove_and_forget), call)("a", 1, 0, 1)
    assert acme.stats().disks == 0


def test_a_put_that_ran_just_before_its_tenant_moved(server, acme, own):
    target = own(RedisServer())
    own(ThreadWorker(target.url))
    acme.create()

    def put_and_move(_):
        acme.put("a", 2, 0, 1)
        run("move", "acme", "--to", target.url, "--url", server.url)

    unlucky = losing_a_reply(server, own, put_and_move, others=[target.url])
    assert unlucky.put("a", 1, 0, 1).added
    assert unlucky.disk("a").x == 2


def test_a_first_sending_that_arrives_after_the_second(server, acme, own):
    delayed = []

    def hold_back(command):
        if delayed[-1][0] != b"EXEC" if delayed else command[0] == b"MULTI":
            delayed.append(command)
            return "before" if command[0] == b"EXEC" else None
        return None

    own(Client(own(Proxy(server, hold_back)).url)).tenant("acme").put("a", 1, 0, 1)
    acme.put("a", 2, 0, 1)
    late = server.redis.pipeline(transaction=False)
    for command in delayed:
        late.execute_command(command[0].decode(), *command[1:])
    late.execute()
    assert acme.disk("a").x == 2


@pytest.mark.parametrize("call", ["put", "insert"])
def test_a_queued_job_that_was_lost_is_not_sent_behind_a_newer_step(server, acme, call):
    acme.create()
    server.redis.hset(KEYS.control, "hold", "restore")
    old = getattr(acme.submit, call)("a", 1, 0, 1)
    server.redis.delete(f"rq:job:{old.id}", KEYS.queue)  # as a failover would
    server.redis.hdel(KEYS.control, "hold")
    acme.remove("a")
    with pytest.raises(JobError, match="could undo a newer write"):
        old.result(timeout=0.01)
    assert acme.stats().disks == 0


def test_a_put_that_is_lost_while_its_caller_waits_is_sent_again(server, acme, own):
    acme.create()
    server.redis.hset(KEYS.control, "hold", "restore")

    def fail_over(command):
        if command[0] == b"LLEN" and (ids := server.redis.lrange(KEYS.queue, 0, -1)):
            proxy.judge = lambda command: None
            server.redis.delete(b"rq:job:" + ids[0], KEYS.queue)
            server.redis.hdel(KEYS.control, "hold")
            return "before"
        return None

    proxy = own(Proxy(server, fail_over))
    assert own(Client(f"{proxy.url}?socket_timeout=0.4")).tenant("acme").put("a", 1, 0, 1).added


def test_a_batch_that_could_not_be_sent_is_not_sent_by_asking_for_a_result(server, acme, own):
    proxy = own(Proxy(server, lambda command: "before"))
    unlucky = own(Client(proxy.url, timeout=0.01)).tenant("acme")
    with pytest.raises(ServerError), unlucky.batch() as batch:
        old = batch.put("a", 1, 0, 1)
    proxy.judge = lambda command: None
    acme.put("a", 2, 0, 1)
    with pytest.raises(ServerError):
        old.result(timeout=30)
    assert acme.disk("a").x == 2
