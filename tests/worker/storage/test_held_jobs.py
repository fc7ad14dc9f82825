"""The options of RQ's `enqueue` that keep a job off its queue for a while, and `rq suspend`."""

import time
from datetime import UTC, datetime, timedelta

import msgpack
import pytest
import rq
from rq.group import Group
from rq.job import Dependency
from rq.queue import EnqueueArgs
from rq.suspension import resume, suspend

from diskgraph_protocol.keys import job_key
from diskgraph_worker.coordination.assignments import Assignments
from tests.support.stock import failure_of, queue_of, value_of
from tests.support.waiting import wait_for
from tests.support.workers import ROOT, ThreadWorker


@pytest.fixture
def queue(server, monkeypatch):
    monkeypatch.setattr("diskgraph_worker.coordination.dispatcher._RELEASE_SECONDS", 0.05)
    return queue_of(server, "acme")


@pytest.fixture
def commits_only(monkeypatch):
    """Leaves it to the commits to release jobs."""
    name = "diskgraph_worker.coordination.assignments.Assignments.release_held_jobs"
    monkeypatch.setattr(name, lambda _: False)


def insert(queue, name, **options):
    return queue.enqueue("diskgraph.insert", [[name, 0, 0, 1]], **options)


def test_the_protocol_page_lists_every_option():
    page = (ROOT / "docs" / "protocol.md").read_text().partition("## RQ's options")[2]
    options = {*EnqueueArgs._fields, "job_timeout"} - {"func", "args", "kwargs", "timeout"}
    assert [name for name in options if f"`{name}`" not in page.partition("\n## ")[0]] == []


def test_a_rate_limit_lets_each_job_through_in_turn(server, acme, queue, own, commits_only):
    limit = rq.RateLimit("loads", 2)
    failing = [queue.enqueue("nothing", rate_limit=limit) for _ in range(2)]
    jobs = [insert(queue, name, rate_limit=limit) for name in "abcde"]
    assert queue.count == 2
    own(ThreadWorker(server.url))
    assert all(map(failure_of, failing))
    assert [value_of(job)["added"] for job in jobs] == [1] * 5
    assert "".join(dict(acme.labels())) == "abcde"


def test_a_job_that_expired_gives_up_its_slot(server, queue, own):
    expired, waiting = (insert(queue, name, rate_limit=rq.RateLimit("loads", 1)) for name in "ab")
    server.redis.delete(job_key(expired.id))
    own(ThreadWorker(server.url))
    assert value_of(waiting)["component"] == "b"


def test_a_job_runs_once_all_its_dependencies_have(server, acme, queue, own, commits_only):
    first = insert(queue, "a")
    second = insert(queue, "b", depends_on=first, rate_limit=rq.RateLimit("loads", 1))
    third = insert(queue, "c", depends_on=[first, second])
    others = rq.Queue("mail", connection=server.redis, serializer=msgpack)
    notice = others.enqueue("mail.send", depends_on=third)
    own(ThreadWorker(server.url))
    value_of(third)
    assert "".join(dict(acme.labels())) == "abc"
    assert (others.job_ids, notice.get_status()) == ([notice.id], "queued")
    assert server.keys("*depend*") == server.keys("*deferred*") == []


def test_a_failed_dependency_holds_a_job_back_as_in_rq(server, queue, own):
    failing = queue.enqueue("nothing")
    strict = insert(queue, "a", depends_on=failing)
    lenient = insert(queue, "b", depends_on=Dependency([failing], allow_failure=True))
    own(ThreadWorker(server.url))
    assert value_of(lenient)["component"] == "b"
    assert strict.get_status() == "deferred"
    server.redis.delete(job_key(failing.id))
    assert value_of(strict)["component"] == "b"


@pytest.mark.parametrize("limit", [None, rq.RateLimit("loads", 1)])
def test_a_job_that_an_rq_worker_left_ready_runs_once(server, acme, queue, own, limit):
    """RQ makes dependents ready, and leaves them so if another worker gets in its way."""
    ordinary = rq.Queue("ordinary", connection=server.redis, serializer=msgpack)
    first = ordinary.enqueue("time.time")
    jobs = [insert(queue, name, depends_on=first, rate_limit=limit) for name in "abc"]
    first.set_status("finished")
    ordinary.move_dependents_to_ready(first)
    assert {job.get_status() for job in jobs} == {"ready_to_enqueue"}
    server.redis.delete(jobs.pop().key)
    own(ThreadWorker(server.url))
    assert [value_of(job)["added"] for job in jobs] == [1, 1]
    assert server.redis.zcard(queue.ready_job_registry.key) == 0


def test_rq_s_groups_forget_the_jobs_that_are_gone(server, queue, own):
    groups = [Group.create(server.redis, name) for name in ("gone", "kept")]
    calls = [rq.Queue.prepare_data("diskgraph.create")]
    (gone,), _ = (group.enqueue_many(queue, calls) for group in groups)
    queue.remove(gone)  # or the worker could fail it first, which writes its hash again
    server.redis.delete(gone.key)
    own(ThreadWorker(server.url))
    wait_for(lambda: server.redis.smembers(Group.REDIS_GROUP_KEY) == {b"kept"})
    assert not server.redis.exists(groups[0].key)


def test_a_scheduled_job_runs_when_it_is_due(server, queue, own):
    tomorrow = queue.enqueue_in(timedelta(days=1), "diskgraph.create")
    now, limit = datetime.now(UTC), rq.RateLimit("loads", 1)
    due = [queue.enqueue_at(now, "diskgraph.create", rate_limit=each) for each in (None, limit)]
    own(ThreadWorker(server.url))
    assert [value_of(job)["disks"] for job in due] == [0, 0]
    assert queue.scheduled_job_registry.get_job_ids() == [tomorrow.id]


@pytest.mark.parametrize("chore", ["refresh", "release_held_jobs"])
def test_one_slow_look_at_the_server_does_not_put_off_the_next(
    server, queue, own, monkeypatch, chore
):
    monkeypatch.setattr("diskgraph_worker.coordination.dispatcher._SWEEP_SECONDS", 0.05)
    original, runs = getattr(Assignments, chore), []

    def stall_once(assignments):
        runs.append(time.sleep(0.8 if len(runs) == 6 else 0))
        return original(assignments)

    monkeypatch.setattr(Assignments, chore, stall_once)
    own(ThreadWorker(server.url))
    wait_for(lambda: len(runs) > 8)


def test_a_repeating_job_is_refused(shared_server, tenant):
    job = insert(queue_of(shared_server, tenant.name), "a", repeat=rq.Repeat(times=2))
    assert failure_of(job).startswith("unsupported_option")


def test_options_that_change_nothing_are_accepted(shared_server, tenant):
    queue, job_id = queue_of(shared_server, tenant.name), f"{tenant.name}_once"
    options = {"job_timeout": 1, "meta": {"a": 1}, "description": "x", "retry": rq.Retry(max=2)}
    job = insert(queue, "a", job_id=job_id, unique=True, **options)
    assert value_of(job)["added"] == 1
    assert job.get_meta() == {"a": 1}


def test_no_job_runs_while_rq_is_suspended(server, queue, own, monkeypatch):
    monkeypatch.setattr("diskgraph_worker.coordination.dispatcher._SWEEP_SECONDS", 0.05)
    suspend(server.redis)
    job = insert(queue, "a")
    worker = own(ThreadWorker(server.url, lease_seconds=1))
    wait_for(lambda: worker.sample("queue_age_seconds") > 0.3)
    assert [each.get_state() for each in rq.Worker.all(connection=server.redis)] == ["suspended"]
    assert job.get_status() == "queued"
    resume(server.redis)
    assert value_of(job)["added"] == 1
