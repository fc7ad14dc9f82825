"""What a tenant keeps in Redis is bounded, and a full server recovers by itself."""

import json

import pytest

from diskgraph import Client
from diskgraph_protocol.keys import TenantKeys
from diskgraph_worker.processing.expiry import ExpiryTurns
from diskgraph_worker.storage import commits
from tests.support.stock import queue_of, value_of
from tests.support.stored import state_of
from tests.support.waiting import wait_for
from tests.support.workers import ThreadWorker

KEYS = TenantKeys("acme")


@pytest.fixture
def few_event_bytes(monkeypatch):
    monkeypatch.setattr(commits, "SPARE_EVENT_BYTES", 30_000)
    monkeypatch.setattr(commits, "_EVENT_BYTES_PER_DISK", 0)


@pytest.mark.parametrize("quota", [None, 1000])
def test_large_events_are_trimmed_by_their_bytes(server, acme, few_event_bytes, quota):
    for turn in range(2):  # the count of bytes outlives a worker
        with ThreadWorker(server.url, max_events=quota):
            acme.put_many([f"handset-{n}" for n in range(100)], range(100), [0] * 100, 0)
            for radius in [200, 0.1] * 6:
                acme.put("mast", 0.5, 0, radius)
        assert state_of(server, "acme").events == 12 * (turn + 1)
    entries = server.redis.xrange(KEYS.events)
    size = sum(len(value) for _, fields in entries for value in fields.values())
    assert entries[-1][0] == b"24-0"
    assert len(entries) == 24 if quota else 26_000 < size <= 30_000


def test_bytes_never_trim_a_tenant_that_only_grows(server, acme, own, few_event_bytes):
    own(ThreadWorker(server.url))
    value_of(queue_of(server, "acme").enqueue("diskgraph.create", changes=True))
    xs = [*range(0, 800, 4), *range(2, 796, 4)]
    acme.insert_many([str(x).rjust(250, "x") for x in xs], xs, [0] * len(xs), 1)
    assert server.redis.xlen(KEYS.events) == 199


@pytest.mark.parametrize(("quota", "first_kept"), [(0, 1), (1, 40), (11, 36), (12, 35), (5079, 1)])
def test_changes_are_trimmed_by_rows_in_whole_records(server, own, quota, first_kept):
    queue = queue_of(server, "acme")
    queue.enqueue("diskgraph.create", changes=True)
    for record, rows in enumerate([5000, *[2] * 39]):
        last = queue.enqueue("diskgraph.put", [[f"{record}-{n}", n, 0, 1] for n in range(rows)])
    own(ThreadWorker(server.url, max_changes=quota))
    value_of(last)
    entries = server.redis.xrange(KEYS.changes)
    assert entries[0][0] == b"%d-0" % first_kept
    rows = sum(len(json.loads(fields[b"ids"])) for _, fields in entries)
    assert rows == 2 * (41 - first_kept) + (4998 if first_kept == 1 else 0)


@pytest.mark.parametrize("has_refused_job", [False, True])
def test_a_server_that_expiring_disks_filled_recovers(
    server, acme, own, monkeypatch, has_refused_job
):
    def used():
        memory = server.redis.info("memory")
        return memory["used_memory"] - memory["mem_not_counted_for_evict"]

    limit, queue = used() + (3 << 20), queue_of(server, "acme")
    with monkeypatch.context() as patch:
        patch.setattr(ExpiryTurns, "goes_first", lambda *_: False)
        with ThreadWorker(server.url):
            for turn in range(6):
                disks = [[f"{turn}-{n}".rjust(250, "x"), 3 * n, 3 * turn, 1] for n in range(4000)]
                value_of(queue.enqueue("diskgraph.put", disks, expires_in=0.001))
        question = queue.enqueue("diskgraph.stats")
        assert used() > 2 * limit
        server.redis.config_set("maxmemory", limit)
        if has_refused_job:
            worker = own(ThreadWorker(server.url))
            wait_for(lambda: worker.sample("redis_errors_total"))
    worker = worker if has_refused_job else own(ThreadWorker(server.url))
    wait_for(lambda: worker.sample("expiries_total") == 24_000 and used() < limit)
    assert value_of(question)["disks"] == 0
    assert own(Client(server.url)).tenant("other").put("a", 0, 0, 1).added
    worker.close()
    own(ThreadWorker(server.url))
    assert (acme.stats().disks, acme.stats().revision) == (0, 48_000)
