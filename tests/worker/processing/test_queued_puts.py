"""Expiry never overtakes a put that is already queued."""

import time

import numpy as np
import pytest

from diskgraph_protocol.keys import LEASES, OWNERS, TenantKeys
from diskgraph_worker.config import WorkerConfig
from diskgraph_worker.intake.arguments import pack_ids
from diskgraph_worker.processing import queued_puts
from diskgraph_worker.storage.store import Store
from tests.support.forked import plant
from tests.support.stock import queue_of, value_of
from tests.support.stored import state_of
from tests.support.waiting import wait_for
from tests.support.workers import ThreadWorker

KEYS = TenantKeys("acme")
CHAIN = [[id, 2 * place, 0, 1] for place, id in enumerate("abc")]


@pytest.fixture
def queue(server, acme, monkeypatch):
    """Of a tenant with no worker, whose relay b and far disk z are overdue."""
    monkeypatch.setattr("diskgraph_worker.storage.store.MOST_JOBS", 3)
    queue = queue_of(server, "acme")
    queue.enqueue("diskgraph.put", CHAIN)
    last = queue.enqueue("diskgraph.put", [CHAIN[1], ["z", 99, 0, 1]], expires_in=0.2, at=10)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("diskgraph_worker.processing.expiry.ExpiryTurns.goes_first", lambda *_: False)
        with ThreadWorker(server.url):
            value_of(last)
    wait_for(lambda: 1000 * server.redis.time()[0] > state_of(server, "acme").next_expiry)
    return queue


def ask_often(queue, times):
    return [queue.enqueue("diskgraph.labels") for _ in range(times)]


@pytest.mark.parametrize("job", ["put", "step"])
def test_a_queued_heartbeat_keeps_its_disk_and_no_other(server, acme, own, queue, job):
    questions = ask_often(queue, 20)
    beat = queue.enqueue(f"diskgraph.{job}", ids=["b"], xs=[2], ys=[0], rs=[1], expires_in=600)
    own(ThreadWorker(server.url))
    assert value_of(beat)["unchanged"] == 1
    assert [value_of(each)["ids"] for each in questions] == [list("abc")] * 20
    assert [(event.kind, event.component) for event in acme.events()] == [("end", "z")]


def test_looks_at_a_disk_that_is_kept_leave_turns_for_its_jobs(server, own, queue, monkeypatch):
    """On a busy worker each next turn comes late, and finds the same disk overdue again."""
    turns = []
    plant("committed", lambda *_: turns.append(time.sleep(0.35)), monkeypatch.setattr)
    ask_often(queue, 3)
    beat = queue.enqueue("diskgraph.put", [CHAIN[1]], expires_in=600)
    own(ThreadWorker(server.url))
    wait_for(lambda: beat.get_status() == "finished" or len(turns) > 12)
    assert (beat.get_status(), state_of(server, "acme").disks) == ("finished", 3)


@pytest.mark.parametrize("fate", ["stale", "refused", "cancelled"])
def test_a_put_that_renews_nothing_keeps_its_disk_only_so_long(server, acme, own, queue, fate):
    first, *_ = ask_often(queue, 10)
    radius, at = -1 if fate == "refused" else 1, 5 if fate == "stale" else 20
    put = queue.enqueue("diskgraph.put", [["b", 2, 0, radius]], expires_in=600, at=at)
    if fate == "cancelled":
        put.cancel()
    own(ThreadWorker(server.url))
    assert ("b" in value_of(first)["ids"]) == (fate != "cancelled")
    wait_for(lambda: state_of(server, "acme").disks == 2)


def test_later_puts_do_not_keep_it(server, acme, own, queue, monkeypatch):
    """The queue always holds a stale put for the disk."""
    commit = Store.commit

    def send_stale_put():
        queue.enqueue("diskgraph.put", [CHAIN[1]], expires_in=600, at=5)

    def refill_then_commit(store, keys, lease, args):
        for _ in args["outcomes"]:
            send_stale_put()
        return commit(store, keys, lease, args)

    for _ in range(10):
        send_stale_put()
    monkeypatch.setattr(Store, "commit", refill_then_commit)
    own(ThreadWorker(server.url))
    wait_for(lambda: state_of(server, "acme").disks == 2)


def test_a_backlog_is_read_once_however_often_expiry_looks(server, own, queue, monkeypatch):
    monkeypatch.setattr("diskgraph_worker.processing.expiry._LEAST_REST_MS", 0)
    read, looks = [], []
    ids_put_by, awaited = queued_puts._ids_put_by, queued_puts.QueuedPuts.awaited
    monkeypatch.setattr(queued_puts, "_ids_put_by", lambda job: read.append(job) or ids_put_by(job))
    monkeypatch.setattr(
        queued_puts.QueuedPuts, "awaited", lambda *a: looks.append(1) or awaited(*a)
    )
    ask_often(queue, 60)
    beat = queue.enqueue("diskgraph.put", [CHAIN[1]], expires_in=600)
    own(ThreadWorker(server.url))
    assert value_of(beat)["unchanged"] == 1
    assert len(looks) > 3
    assert len(read) == 61


def test_a_put_at_the_front_is_seen_after_the_backlog_was_read(server):
    queue, store = queue_of(server, "acme"), Store(server.redis, "w", WorkerConfig(urls=()))
    server.redis.hset(OWNERS, "acme", "w 1")
    server.redis.zadd(LEASES, {"w": 1e15})
    puts, ids = queued_puts.QueuedPuts(KEYS, store), pack_ids(["front", "other"], "id")
    ask_often(queue, 5)
    assert puts.read_to_end(store.peek(KEYS, 1, may_shed=False))
    queue.enqueue("diskgraph.put", [["front", 0, 0, 1]], at_front=True)
    assert puts.read_to_end(store.peek(KEYS, 1, may_shed=False))
    assert puts.awaited(ids, np.array([7, 7])).tolist() == [True, False]
