"""A worker applies the next batch while Redis commits the last. Nothing may come of that early."""

import itertools

import pytest
from redis import ConnectionError

from diskgraph_protocol.jobs import AFTER_FIELD
from diskgraph_protocol.keys import TenantKeys
from diskgraph_worker.processing.processor import TenantProcessor
from tests.support.disks import Disks, assert_each_ran_once, assert_holds, scatter, submit
from tests.support.forked import plant
from tests.support.stock import call, failure_of, push_raw, queue_of, value_of
from tests.support.workers import ThreadWorker

DISKS = scatter(200)


@pytest.fixture
def batches_ahead(monkeypatch):
    """Makes batches of two jobs, and counts those applied early."""
    monkeypatch.setattr("diskgraph_worker.storage.store.MOST_JOBS", 2)
    seen, work_ahead = [], TenantProcessor._work_ahead
    monkeypatch.setattr(
        TenantProcessor, "_work_ahead", lambda *args: seen.append(work_ahead(*args))
    )
    return seen


def at_commit(nth, action, monkeypatch, place="commit"):
    visits = itertools.count(1)
    plant(place, lambda *_: next(visits) == nth and action(), monkeypatch.setattr)


@pytest.mark.parametrize("place", ["commit", "committed"])
def test_a_lost_request_or_reply(server, acme, own, monkeypatch, batches_ahead, place):
    def cut():
        raise ConnectionError

    jobs = submit(acme, DISKS, 10)
    at_commit(3, cut, monkeypatch, place)
    worker = own(ThreadWorker(server.url))
    assert_each_ran_once(jobs, DISKS)
    assert_holds(acme, DISKS)
    assert len(batches_ahead) >= 5
    assert worker.sample("recoveries_total", outcome="whole") == 0


@pytest.mark.parametrize("victim", range(4, 10))
def test_a_job_cancelled_around_a_commit(server, acme, own, monkeypatch, batches_ahead, victim):
    jobs, queue = submit(acme, DISKS, 10), queue_of(server, "acme")
    at_commit(3, queue.fetch_job(jobs.pop(victim).id).cancel, monkeypatch)
    own(ThreadWorker(server.url))
    kept = [row for index, row in enumerate(DISKS.rows()) if index // 10 != victim]
    rest = Disks(*map(list, zip(*kept, strict=True)))
    assert_each_ran_once(jobs, rest)
    assert_holds(acme, rest)
    assert batches_ahead


def test_an_id_in_two_batches_runs_once(server, acme, own, batches_ahead):
    jobs, queue = submit(acme, DISKS, 10), TenantKeys("acme").queue
    server.redis.linsert(queue, "AFTER", jobs[5].id, jobs[5].id)
    worker = own(ThreadWorker(server.url))
    assert_each_ran_once(jobs, DISKS)
    assert worker.sample("commits_total", outcome="refused") == 0


def test_a_job_is_not_applied_ahead_of_the_failure_that_forbids_it(
    server, acme, own, batches_ahead
):
    submit(acme, DISKS.part(0, 50), 10)
    bad = push_raw(server, "acme", call("diskgraph.insert", [["bad", 0, 0, -1]]))
    later = call("diskgraph.insert", [["later", 0, 0, 1]])
    follower = push_raw(server, "acme", later, **{AFTER_FIELD: bad.id})
    last = push_raw(server, "acme", call("diskgraph.stats"))
    own(ThreadWorker(server.url))
    assert failure_of(follower).startswith("earlier_job_failed")
    assert value_of(last)["disks"] == 50
    assert batches_ahead
