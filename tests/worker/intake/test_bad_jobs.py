"""A bad job fails alone, nothing of it is applied, and the queue moves on."""

import os
import pickle
import zlib

import msgpack
import pytest
import rq
from rq.serializers import JSONSerializer

from diskgraph import Client
from diskgraph_protocol.keys import TenantKeys, job_key, result_key
from diskgraph_protocol.limits import MAX_JOB_BYTES, MAX_ROWS
from diskgraph_worker.tenant import batch, queries
from tests.support.stock import call, failure_of, push_id, push_raw, queue_of, value_of
from tests.support.workers import ThreadWorker

GOOD = ["fine", 9, 9, 1]


def insert(*rows):
    return call("diskgraph.insert", disks=[GOOD, *rows])


BAD = {
    "unknown_function: there is no job 'os.system'": call("os.system", "true"),
    "unknown_function: name the job in text": msgpack.packb(["insert", "Class", [], {}]),
    "bad_job: field data: must be the msgpack array": b"\x00\xffjunk",
    "bad_job: field data: is cut short": insert()[:-6],
    "bad_job: field data: is not valid msgpack": b"\x94\xa1\xff\xc0\x90\x80",
    "bad_job: its hash has no field": None,
    "invalid_argument: row 1, field x: must be a number, got '1'": insert(["b", "1", 0, 1]),
    "invalid_argument: row 1, field y: must be a number, got True": insert(["b", 0, True, 1]),
    "invalid_argument: row 1, field x: must be": insert(["b", float("nan"), 0, 1]),
    "invalid_argument: row 1, field r: must not be negative": insert(["b", 0, 0, -1]),
    "invalid_argument: row 1, field id: must be text or an integer": insert([1.0, 0, 0, 1]),
    "invalid_argument: row 1, field id: must have 1 to 256": insert(["", 0, 0, 1]),
    "invalid_argument: row 1, field disks: each row must be": insert(["b", 0, 0]),
    "invalid_argument: field disks: must be an array": call("diskgraph.insert", disks="a"),
    "invalid_argument: field disks: give either": call("diskgraph.insert"),
    "invalid_argument: field xs: has 7 bytes": call(
        "diskgraph.insert", ids=[1], xs=b"7 bytes", ys=[0], rs=[0]
    ),
    "invalid_argument: field kwargs: 'disk' is unknown": call("diskgraph.insert", disk=GOOD),
    "invalid_argument: field args": call("diskgraph.stats", True, 1),
    "invalid_argument: field id: is missing": call("diskgraph.component"),
    "invalid_argument: field limit": call("diskgraph.labels", limit=10**9),
    "invalid_argument: field cursor": call("diskgraph.labels", cursor="a.b.c.d"),
    "id_conflict: row 1, field id: 'a' is in the tenant": insert(["a", 1, 0, 1]),
    "id_conflict: row 1, field id: 'fine' is earlier in this job": insert(["fine", 1, 0, 1]),
    "too_large: field data: is nested": b"\x94\xa1x\xc0" + b"\x91" * 5000 + b"\xc0\x80",
    "too_large: field data: holds more than": call("diskgraph.insert", [0] * (MAX_ROWS + 1)),
}


def test_each_fails_alone_among_good_jobs_of_one_batch(server, own):
    good, bad = [push_raw(server, "acme", call("diskgraph.insert", [["a", 0, 0, 1]]))], {}
    for number, (text, data) in enumerate(BAD.items()):
        bad[text] = push_raw(server, "acme", data)
        good.append(push_raw(server, "acme", call("diskgraph.insert", [[number, 0, 0, 1]])))
    own(ThreadWorker(server.url))
    for text, job in bad.items():
        assert failure_of(job).startswith(text)
    assert [value_of(job)["component"] for job in good] == ["a"] * len(good)
    assert own(Client(server.url)).tenant("acme").stats().disks == len(good)
    assert queue_of(server, "acme").failed_job_registry.count == len(BAD)


class Trap:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


@pytest.mark.parametrize("serializer", [None, JSONSerializer])
def test_other_serializers_are_told_which_to_use(shared_server, tenant, serializer):
    job = queue_of(shared_server, tenant.name, serializer).enqueue("diskgraph.stats")
    assert failure_of(job).startswith("wrong_serializer")
    assert "serializer=msgpack" in failure_of(job)


def test_nothing_is_unpickled(shared_server, tenant, tmp_path):
    trap = pickle.dumps(Trap(tmp_path / "sprung"))
    failure_of(push_raw(shared_server, tenant.name, zlib.compress(trap)))
    value_of(push_raw(shared_server, tenant.name, call("diskgraph.create"), meta=trap))
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("option", ["on_success", "on_failure", "on_stopped", "webhooks"])
def test_callbacks_and_webhooks_fail_the_job(shared_server, tenant, option):
    if option == "webhooks":
        job = push_raw(shared_server, tenant.name, insert(), webhooks='[{"url": "unused"}]')
    else:
        queue = queue_of(shared_server, tenant.name)
        job = queue.enqueue("diskgraph.insert", [GOOD], **{option: rq.Callback("os.getpid")})
    assert failure_of(job).startswith("unsupported_option")
    assert tenant.create().disks == 0


def test_an_id_with_no_hash_becomes_a_failed_job(shared_server, tenant):
    job = push_id(shared_server, tenant.name, f"{tenant.name}_gone")
    assert failure_of(job).startswith("job_missing")
    assert queue_of(shared_server, tenant.name).fetch_job(job.id).is_failed


def test_junk_in_rqs_own_fields_is_harmless(shared_server, tenant):
    job = push_raw(shared_server, tenant.name, insert(), status="junk", failure_ttl="nan")
    assert failure_of(job).startswith("bad_job")
    job = push_raw(shared_server, tenant.name, None, status="junk")
    assert failure_of(job).startswith("bad_job")
    for ttl in ("junk", "1e999", "-nan", "2.5", "", "0x10"):
        value_of(push_raw(shared_server, tenant.name, insert(), result_ttl=ttl, status=None))


def test_an_id_queued_twice_runs_once(server, own):
    job = push_raw(server, "acme", insert())
    push_id(server, "acme", job.id)
    own(ThreadWorker(server.url))
    assert value_of(job)["added"] == 1
    push_id(server, "acme", job.id)
    own(Client(server.url)).tenant("acme").stats()
    assert server.redis.xlen(result_key(job.id)) == 1


def test_rqs_keys_of_the_wrong_type_do_not_leave_half_a_commit(shared_server, tenant):
    redis, keys = shared_server.redis, TenantKeys(tenant.name)
    not_a_hash, good = f"{tenant.name}_1", f"{tenant.name}_2"
    for key in (job_key(not_a_hash), result_key(good), *keys.registries[:2]):
        redis.set(key, "junk")
    bad_job = push_id(shared_server, tenant.name, not_a_hash)
    good_job = push_raw(shared_server, tenant.name, insert(), good)
    assert tenant.stats().disks == 1
    assert failure_of(bad_job).startswith("bad_job: its key is not a hash")
    assert value_of(good_job)["added"] == 1


def test_another_tenants_job_is_left_untouched(server, own):
    theirs = queue_of(server, "other").enqueue("diskgraph.insert", [GOOD])
    server.redis.sadd(job_key(f"{theirs.id}:dependents"), "x")
    watched = job_key(theirs.id), job_key(f"{theirs.id}:dependents")
    before = [server.redis.dump(key) for key in watched]
    for job_id in (theirs.id, f"{theirs.id}:dependents", "other_future"):
        server.redis.rpush(TenantKeys("acme").queue, job_id)
    own(ThreadWorker(server.url, tenants=("acme",)))
    tenant = own(Client(server.url)).tenant("acme")
    assert tenant.create().disks == 0
    server.redis.rpush(TenantKeys("acme").queue, theirs.id, f"{theirs.id}:dependents")
    tenant.drop()
    assert [server.redis.dump(key) for key in watched] == before
    assert server.keys("*other_future") == server.keys("rq:results:*") == []


def test_a_job_over_the_size_limit_is_refused(server, own):
    own(ThreadWorker(server.url))
    job = push_raw(server, "acme", bytes(MAX_JOB_BYTES + 1))
    assert failure_of(job).startswith("too_large")
    assert server.redis.info("stats")["total_net_output_bytes"] < MAX_JOB_BYTES / 10


def test_an_answer_over_the_size_limit_is_refused(shared_server, tenant, monkeypatch):
    tenant.insert_many(range(100), range(0, 1000, 10), [0] * 100, 1)
    monkeypatch.setattr(batch, "MAX_RESULT_BYTES", 200)
    queue = queue_of(shared_server, tenant.name)
    assert failure_of(queue.enqueue("diskgraph.probe", 0, 0, 1e4)).startswith("too_large")
    assert len(tenant.insert("all", 0, 0, 1e4).absorbed) == 99


def test_a_bug_in_the_worker_fails_only_the_job_that_meets_it(server, own, monkeypatch):
    monkeypatch.setitem(queries.QUERIES, "diskgraph.largest", lambda tenant: 1 / 0)
    queue = queue_of(server, "acme")
    first = queue.enqueue("diskgraph.insert", [["a", 0, 0, 1]])
    broken = queue.enqueue("diskgraph.largest")
    last = queue.enqueue("diskgraph.insert", [["b", 0, 0, 1]])
    own(ThreadWorker(server.url))
    assert failure_of(broken).startswith("internal_error: ZeroDivisionError")
    assert value_of(first)["added"] == value_of(last)["added"] == 1
