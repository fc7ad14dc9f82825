"""What we lean on in fakeredis and RQ that is no part of their public interface.

A test here fails by name when a new version changes one. An override whose original was renamed
would otherwise be lost in silence, and so would a key that RQ no longer reads.
"""

import asyncio
import inspect
import tomllib
import zlib
from datetime import timedelta
from importlib import import_module
from importlib.metadata import version

import msgpack
import pytest
import rq
from packaging.requirements import Requirement
from packaging.version import Version
from rq.job import Dependency, Job, JobStatus
from rq.rate_limit import RateLimitRegistry
from rq.results import Result

from diskgraph_protocol.keys import JOB_PREFIX, RATE_LIMIT_PREFIX, result_key
from diskgraph_protocol.results import encode_text, encode_value
from tests.support.stock import queue_of
from tests.support.workers import ROOT

IMPORTED = [
    "_clients._async.FakeReader",
    "_clients._async.FakeWriter",
    "_commands.Signature",
    "_core.Database",
    "_helpers.OK",
    "_helpers.SimpleError",
    "_socket.AsyncFakeSocket",
    "_socket.FakeSocket",
]
OVERRIDDEN = {
    "_TrackedDatabase": ["notify_watch", "wake_all"],
    "_Socket": [
        *("time", "eval", "exec_", "_get_server_runtime"),
        *("_name_to_func", "_blocking", "_take_unblock_reason"),
    ],
    "_WorkerSocket": ["shutdown"],
    "_Connection": ["_connect"],
    "_WorkerConnection": ["read_response"],
    "_AsyncConnection": ["connect", "_connect", "disconnect", "send_packed_command"],
}
READ_OR_SET = {
    "server": ["dbs", "lock", "sockets", "_lua_expected_globals"],
    "database": ["condition", "_change_callbacks"],
    "connection": ["_server", "_sock", "_client_class", "_client_info"],
    "socket": ["_server", "_db", "_pubsub", "_blocked", "_unblock_reason", "put_response"],
    "async_connection": ["_reader", "_writer", "_sock"],
    "async_socket": ["_event_loop", "_blocked", "_unblock_reason"],
}


def pairs(table):
    return [(owner, name) for owner, names in table.items() for name in names]


def inherited(kind, name):
    """The member of this name in the nearest base class that is not ours."""
    return next(
        (vars(base)[name] for base in kind.__mro__ if is_theirs(base) and name in vars(base)), None
    )


def is_theirs(kind):
    return not kind.__module__.startswith("diskgraph")


@pytest.mark.parametrize("path", IMPORTED)
def test_fakeredis_still_has(path):
    module, _, name = path.rpartition(".")
    assert hasattr(import_module(f"fakeredis.{module}"), name)


@pytest.mark.parametrize(("owner", "name"), pairs(OVERRIDDEN))
def test_fakeredis_still_has_what_we_override(owner, name):
    ours = getattr(import_module("diskgraph.testing._fake_redis"), owner)
    assert name in vars(ours)
    assert callable(inherited(ours, name))


def test_every_override_is_listed():
    module = import_module("diskgraph.testing._fake_redis")
    found = {
        (owner, name)
        for owner, kind in inspect.getmembers(module, inspect.isclass)
        if kind.__module__ == module.__name__
        for name, member in vars(kind).items()
        if inspect.isfunction(member) and name != "__init__" and inherited(kind, name)
    }
    assert found == set(pairs(OVERRIDDEN))


@pytest.fixture(scope="module")
def stock_fake():
    """fakeredis's own objects, in use, with none of our subclasses."""
    fakeredis = import_module("fakeredis")
    server = fakeredis.FakeServer()
    client = fakeredis.FakeRedis(server=server)
    client.eval("return 1", 0)
    connection = client.connection_pool.get_connection()
    waiting = asyncio.run(fakeredis.FakeAsyncRedis(server=server).connection_pool.get_connection())
    things = server, server.dbs[0], connection, connection._sock, waiting, waiting._sock
    yield dict(zip(READ_OR_SET, things, strict=True))
    asyncio.run(waiting.disconnect())


@pytest.mark.parametrize(("owner", "name"), pairs(READ_OR_SET))
def test_fakeredis_still_keeps(stock_fake, owner, name):
    assert hasattr(stock_fake[owner], name)


@pytest.mark.parametrize("package", ["rq", "fakeredis"])
def test_only_the_tested_minor_version_is_allowed(package):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = map(
        Requirement, project["dependencies"] + project["optional-dependencies"]["testing"]
    )
    (allowed,) = [each.specifier for each in declared if each.name == package]
    major, minor, _ = Version(version(package)).release
    verdicts = [f"{major}.{minor + step}" in allowed for step in (-1, 0, 1)]
    assert verdicts == [False, True, False]


@pytest.mark.parametrize(
    ("name", "key"),
    [("dependents_key", "a:dependents"), ("dependencies_key", ":a:dependencies")],
)
def test_rq_still_names_a_job_s(shared_server, name, key):
    assert getattr(Job("a", connection=shared_server.redis), name) == JOB_PREFIX + key


@pytest.mark.parametrize(
    ("name", "key"),
    [("config_key", "a"), ("allowed_key", "a:allowed"), ("rate_limited_key", "a:rate_limited")],
)
def test_rq_still_names_a_rate_limit_s(shared_server, name, key):
    assert getattr(RateLimitRegistry("a", shared_server.redis), name) == RATE_LIMIT_PREFIX + key


def test_rq_has_no_status_or_registry_that_we_do_not_know():
    assert {status.value for status in JobStatus} == {
        *("created", "queued", "started", "finished", "failed", "stopped", "canceled"),
        *("deferred", "scheduled", "rate_limited", "ready_to_enqueue"),
    }
    kinds = {name.removesuffix("JobRegistry") for name in dir(rq.registry) if "JobRegistry" in name}
    assert kinds == {"Started", "Finished", "Failed", "Canceled", "Deferred", "Scheduled", "Ready"}


@pytest.fixture(scope="module")
def written():
    """The hash of a job with every option that the worker reads, as stock RQ writes it."""
    connection = import_module("fakeredis").FakeRedis()
    queue = rq.Queue("q", connection=connection, serializer=msgpack)
    first = queue.enqueue_in(timedelta(days=1), "first")
    after = Dependency([first], allow_failure=True, enqueue_at_front=True)
    options = {"result_ttl": 7, "failure_ttl": 8, "rate_limit": rq.RateLimit("limit", 3)}
    job = queue.enqueue("f", 1, a=2, depends_on=after, **options)
    return connection.hgetall(job.key)


JOB_FIELDS = {
    "origin": b"q",
    "status": b"deferred",
    "result_ttl": b"7",
    "failure_ttl": b"8",
    "allow_dependency_failures": b"1",
    "enqueue_at_front": b"1",
    "rate_limit_key": b"limit",
    "rate_limit_concurrency": b"3",
}


@pytest.mark.parametrize("field", JOB_FIELDS)
def test_rq_still_writes(written, field):
    assert written[field.encode()] == JOB_FIELDS[field]


def test_rq_still_packs_a_call_as_we_unpack_it(written):
    assert msgpack.unpackb(zlib.decompress(written[b"data"])) == ["f", None, [1], {"a": 2}]


def test_rq_still_reads_the_results_that_we_write(server):
    job = queue_of(server, "acme").enqueue("f")
    key = result_key(job.id)
    server.redis.xadd(key, {"type": 1, "return_value": encode_value(msgpack.packb([5]))})
    server.redis.xadd(key, {"type": 2, "exc_string": encode_text(ValueError("why"))})
    failed, finished = job.results()
    assert (finished.type, finished.return_value) == (Result.Type.SUCCESSFUL, [5])
    assert (failed.type, failed.exc_string) == (Result.Type.FAILED, "why")
