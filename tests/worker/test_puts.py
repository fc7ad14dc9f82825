"""Puts and removals through a real server: results, events, what is stored, and retries."""

import itertools
from signal import SIGCONT, SIGKILL, SIGSTOP, SIGTERM

import pytest

from diskgraph import EventsLostError
from diskgraph_protocol.keys import TenantKeys, job_key
from diskgraph_worker.storage import commits
from tests.support.disks import assert_holds, scatter
from tests.support.forked import ForkedWorker
from tests.support.in_memory import random_writes
from tests.support.stock import call, push_id, push_raw, queue_of, value_of
from tests.support.stored import state_of
from tests.support.tenant_model import TenantModel
from tests.support.waiting import wait_for
from tests.support.workers import ThreadWorker

KEYS = TenantKeys("acme")


def test_results_and_events_are_the_model_s_through_snapshots_and_handovers(
    server, acme, monkeypatch
):
    monkeypatch.setattr("diskgraph_worker.storage.store.MOST_JOBS", 7)
    monkeypatch.setattr("diskgraph_worker.tenant.state._LEAST_COMPACTION_SITES", 0)
    model = TenantModel()
    writes = random_writes(model, 300, seed=7)
    while some := list(itertools.islice(writes, 75)):
        jobs = [push_raw(server, "acme", call(f"diskgraph.{f}", **a)) for (f, a), _ in some]
        with ThreadWorker(server.url, snapshot_bytes=1):
            assert list(map(value_of, jobs)) == [result for _, result in some]
            assert list(acme.labels()) == list(model.labels.items())
    assert list(acme.events()) == model.events
    state = state_of(server, "acme")
    assert (state.format, state.revision, len(state.slots)) == (2, model.revision, 2)


@pytest.mark.parametrize(
    "fault", [(SIGKILL, "committed", 3), (SIGKILL, "publish", 2), (SIGSTOP, "commit", 3)], ids=str
)
def test_a_killed_or_frozen_worker_loses_and_repeats_no_step(server, acme, own, fault):
    model = TenantModel()
    writes = list(random_writes(model, 80, seed=8))
    jobs = [push_raw(server, "acme", call(f"diskgraph.{f}", **a)) for (f, a), _ in writes]
    doomed = own(ForkedWorker(server.url, fault=fault, snapshot_bytes=1, most_jobs=1))
    doomed.wait_for_fault()
    own(ThreadWorker(server.url))
    assert list(map(value_of, jobs)) == [result for _, result in writes]
    doomed.signal(SIGTERM)  # which a frozen process then hands to any of its threads
    doomed.signal(SIGCONT)
    wait_for(lambda: doomed.process.exitcode is not None, 10)
    assert (list(acme.labels()), list(acme.events())) == (list(model.labels.items()), model.events)


def test_stats_labels_and_events_meet_at_one_moment_of_a_busy_tenant(shared_server, tenant):
    model, moments = TenantModel(), []
    for (function, arguments), _ in random_writes(model, 60, seed=9):
        push_raw(shared_server, tenant.name, call(f"diskgraph.{function}", **arguments))
        moments.append((tenant.submit.stats(), list(model.labels.items()), len(model.events)))
    moments[-1][0].result()
    for asked, labels, events in moments[30::6]:
        stats = asked.result()
        assert list(tenant.labels(as_of=stats)) == labels
        assert list(tenant.events(after=stats.events)) == model.events[events:]


def test_every_entry_has_the_fields_that_released_subscribers_read(shared_server, tenant):
    tenant.insert_many(list("abc"), [0, 4, 2], [0, 0, 0], 1)
    tenant.remove("c")
    merge, split = (
        entry for _, entry in shared_server.redis.xrange(TenantKeys(tenant.name).events)
    )
    assert 0 < float(merge.pop(b"at")) <= float(split.pop(b"at"))
    assert split.pop(b"offset") == b"0"
    assert merge == {b"disk": b"c", b"component": b"a", b"absorbed": b'["b"]', b"size": b"3"}
    assert split == merge | {
        b"absorbed": b"[]",
        b"size": b"2",
        b"kind": b"split",
        b"parts": b'[{"id":"a","size":1},{"id":"b","size":1}]',
    }


def test_a_tenant_that_is_only_inserted_into_is_stored_as_the_release_stored_it(
    shared_server, tenant
):
    keys = TenantKeys(tenant.name)
    tenant.insert_many(*scatter(50))
    state = shared_server.redis.hgetall(keys.state)
    assert set(state) == set(b"format incarnation seq tip disks components events".split())
    assert state[b"format"] == b"1"
    assert [list(entry) for _, entry in shared_server.redis.xrange(keys.log)] == [[b"tip", b"data"]]


def test_metrics_count_each_kind_of_change_and_of_event(server, acme, own):
    worker = own(ThreadWorker(server.url))
    acme.insert_many(list("abcd"), [0, 4, 99, 2], [0] * 4, 1)
    acme.put_many(["d", "e"], [97, 200], [0, 0], 1)
    acme.remove_many(list("cab"))
    acme.stats()
    totals = [worker.sample(f"{name}_total") for name in ("disks", "moves", "removals", "merges")]
    kinds = ("merge", "split", "rename", "end")
    assert totals == [5, 1, 3, 2]
    assert [worker.sample("events_total", kind=kind) for kind in kinds] == [2, 1, 1, 2]


def churn(tenant, rounds):
    """Each round has 20 `end` events, and leaves no disk."""
    for _ in range(rounds):
        tenant.put_many(range(20), range(0, 200, 10), [0] * 20, 1)
        tenant.remove_many(range(20))


@pytest.mark.parametrize(
    ("option", "quota", "kept"),
    [(None, None, 10 + 2 * 20), (0, None, 100), (70, None, 70), (None, 5, 5), (5, 0, 100)],
)
def test_events_are_trimmed_by_default_and_a_quota_overrules_that(
    server, acme, own, monkeypatch, option, quota, kept
):
    monkeypatch.setattr(commits, "SPARE_EVENTS", 10)
    if quota is not None:
        server.redis.hset(KEYS.control, "max_events", quota)
    own(ThreadWorker(server.url, max_events=option))
    churn(acme, 5)
    assert [event.seq for event in acme.events(after=100 - kept)] == list(range(101 - kept, 101))
    assert server.redis.xlen(KEYS.events) == kept
    if kept < 100:
        with pytest.raises(EventsLostError, match=r"^events_trimmed"):
            list(acme.events())


def test_the_default_never_trims_a_tenant_that_only_inserts(server, acme, own, monkeypatch):
    monkeypatch.setattr(commits, "SPARE_EVENTS", 0)
    own(ThreadWorker(server.url))
    acme.insert_many(*scatter(300))
    assert_holds(acme, scatter(300))


def test_the_log_stays_short_under_churn(server, acme, own):
    worker = own(ThreadWorker(server.url, snapshot_bytes=8000))
    churn(acme, 60)
    wait_for(lambda: acme.stats() and server.redis.xlen(KEYS.log) < 30)
    assert state_of(server, "acme").seq == 120
    assert worker.metrics.total("snapshots", "published") > 2


def test_a_put_that_is_sent_again_does_not_undo_a_newer_one(shared_server, tenant):
    old = push_raw(shared_server, tenant.name, call("diskgraph.put", [["a", 1, 0, 1]]))
    assert value_of(old)["added"] == 1
    tenant.put("a", 2, 0, 1)
    shared_server.redis.hsetnx(job_key(old.id), "status", "queued")
    push_id(shared_server, tenant.name, old.id)
    assert tenant.disk("a").x == 2


def test_nor_does_one_that_redis_py_repeats_for_stock_rq(shared_server, tenant):
    queue, redis = queue_of(shared_server, tenant.name), shared_server.redis
    pipeline = redis.pipeline()
    old = queue.enqueue_call("diskgraph.put", kwargs={"disks": [["a", 1, 0, 1]]}, pipeline=pipeline)
    commands = [arguments for arguments, _ in pipeline.command_stack]
    pipeline.execute()
    tenant.put("a", 2, 0, 1)
    for command in commands:
        pipeline.execute_command(*command)
    pipeline.execute()
    assert (tenant.disk("a").x, old.get_status()) == (2, "finished")

    # A job that takes up an earlier one's id is a new job.
    queue.enqueue("diskgraph.put", disks=[["a", 3, 0, 1]], job_id=old.id)
    assert tenant.disk("a").x == 3
