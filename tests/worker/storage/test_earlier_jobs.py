"""`diskgraph_after` and jobs that expire on the queue, whatever their ids are."""

import uuid

import pytest

from diskgraph_protocol.jobs import AFTER_FIELD
from diskgraph_protocol.keys import TenantKeys
from tests.support.stock import call, failure_of, push_id, push_raw, value_of
from tests.support.workers import ThreadWorker

GOOD, BAD = (call("diskgraph.insert", [["a", 0, 0, r]]) for r in (1, -1))
IDS = {
    "rq": lambda tenant: str(uuid.uuid4()),
    "own prefix": lambda tenant: f"{tenant}_1",
    "other prefix": lambda tenant: f"load_{tenant}",
    "no prefix": lambda tenant: f"load-{tenant}",
}


def follow(server, name, earlier_id):
    return push_raw(server, name, GOOD, **{AFTER_FIELD: earlier_id})


def mark_granted(server, name):
    server.redis.hset(TenantKeys(name).control, "granted", "1")


@pytest.mark.parametrize("granted", [False, True])
@pytest.mark.parametrize("kind", IDS)
def test_a_job_fails_after_its_predecessor(shared_server, tenant, kind, granted):
    if granted:
        mark_granted(shared_server, tenant.name)
    bad = push_raw(shared_server, tenant.name, BAD, IDS[kind](tenant.name))
    failure_of(bad)
    assert failure_of(follow(shared_server, tenant.name, bad.id)).startswith("earlier_job_failed")


def test_a_predecessor_in_the_same_batch_counts(server, own):
    mark_granted(server, "acme")
    bad = push_raw(server, "acme", BAD, "load_1")
    later = follow(server, "acme", bad.id)
    own(ThreadWorker(server.url))
    assert failure_of(later).startswith("earlier_job_failed")


@pytest.mark.parametrize(
    ("kind", "granted"), [*((kind, False) for kind in IDS), ("rq", True), ("own prefix", True)]
)
def test_a_job_that_expired_on_the_queue_fails(shared_server, tenant, kind, granted):
    if granted:
        mark_granted(shared_server, tenant.name)
    expired = push_id(shared_server, tenant.name, IDS[kind](tenant.name))
    later = follow(shared_server, tenant.name, expired.id)
    assert failure_of(later).startswith("earlier_job_failed")
    assert failure_of(expired).startswith("job_missing")


def test_a_predecessor_that_is_gone_or_foreign_holds_nothing_back(shared_server, tenant):
    theirs = push_raw(shared_server, f"{tenant.name}-2", BAD)
    failure_of(theirs)
    for earlier_id in (theirs.id, "never-sent"):
        assert value_of(follow(shared_server, tenant.name, earlier_id))["component"] == "a"
