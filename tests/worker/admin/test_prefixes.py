"""Deployments with different values of RQ_KEY_PREFIX never touch each other's tenants."""

import subprocess
import sys

import pytest

from diskgraph import Client, ServerError
from diskgraph_protocol.keys import DATABASE_PREFIX
from tests.support.cli import run
from tests.support.stored import dump
from tests.support.workers import DISKGRAPH, ThreadWorker, clean_environment

COMMANDS = [
    "tenants",
    "stats acme",
    "events acme",
    "create acme",
    "create new",
    "quota acme --max-disks 1",
    "grant acme",
    "grant acme --revoke",
    "drop acme",
    "backup acme {file}",
    "restore acme {file} --replace",
    "move acme --to {other}",
    "create new --url {other}",
]


def as_stored_by_the_release(server, prefix):
    """Release 1.0 left no mark, and only RQ's keys followed its prefix."""
    server.redis.delete(DATABASE_PREFIX)
    queues = [key.decode() for key in server.redis.smembers("rq:queues")]
    server.redis.delete("rq:queues")
    server.redis.sadd(f"{prefix}:queues", *(prefix + key.removeprefix("rq") for key in queues))
    for key in server.keys("rq:*") if prefix != "rq" else ():
        server.redis.rename(key, prefix + key.removeprefix("rq"))


@pytest.fixture
def file(server, acme, tmp_path):
    """A backup of the tenant acme, which stays on the server."""
    with ThreadWorker(server.url):
        acme.insert("a", 0, 0, 1)
    run("backup", "acme", tmp_path / "file", "--url", server.url)
    return tmp_path / "file"


@pytest.mark.parametrize("is_marked", [True, False])
def test_nothing_of_another_prefix_is_read_or_changed(server, file, servers, own, is_marked):
    as_stored_by_the_release(server, "staging")
    if is_marked:
        server.redis.set(DATABASE_PREFIX, "staging")
    server.redis.set("diskgraph:_server", "1")
    before = dump(server, server.keys())
    for command in COMMANDS:
        words = command.format(file=file, other=servers[0].url).split()
        assert "RQ_KEY_PREFIX=staging" in run(*words, "--url", server.url, status=1).stderr, command
    with pytest.raises(ServerError, match="RQ_KEY_PREFIX=staging"):
        own(ThreadWorker(server.url)).ready()
    with pytest.raises(ServerError, match="RQ_KEY_PREFIX=staging"):
        own(Client(server.url)).tenant("acme").drop()
    assert dump(server, server.keys()) == before
    assert len(server.redis.acl_users()) == 1


def test_a_stray_job_under_another_prefix_does_not_take_the_database(server, file, own):
    as_stored_by_the_release(server, "rq")
    server.redis.sadd("a:queues", "a:queue:diskgraph.acme")
    own(ThreadWorker(server.url))
    assert own(Client(server.url)).tenant("acme").stats().disks == 1
    assert server.redis.get(DATABASE_PREFIX) == b"rq"


def test_what_a_release_stored_under_a_prefix_opens_under_it_with_the_documented_keys(server, file):
    as_stored_by_the_release(server, "staging")
    script = """
import sys
from diskgraph import Client
from tests.support.workers import ThreadWorker

with ThreadWorker(sys.argv[1]), Client(sys.argv[1]) as client:
    client.tenant("acme").insert_many(["b", "c"], [4, 2], [0, 0], 1)
"""
    environment = clean_environment(RQ_KEY_PREFIX="staging")
    subprocess.run([sys.executable, "-c", script, server.url], env=environment, check=True)
    assert server.redis.hget("diskgraph:acme:state", "disks") == b"3"
    assert server.redis.xlen("diskgraph:acme:events") == 1
    assert server.keys("rq:*") == []


def test_a_drop_under_a_prefix_spares_a_deployment_with_none(server, file):
    drop = [*DISKGRAPH, "drop", "acme", "--yes", "--url", server.url]
    environment = clean_environment(RQ_KEY_PREFIX="staging")
    refusal = subprocess.run(drop, env=environment, capture_output=True, text=True)
    assert (refusal.returncode, "RQ_KEY_PREFIX=rq" in refusal.stderr) == (1, True)
    assert server.redis.exists("diskgraph:acme:state")


def test_each_database_of_a_server_has_its_own_prefix(server, own):
    server.redis.set(DATABASE_PREFIX, "staging")
    own(ThreadWorker(f"{server.url}?db=1"))
    assert own(Client(f"{server.url}?db=1")).tenant("acme").insert("a", 0, 0, 1).added
