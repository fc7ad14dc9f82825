"""Snapshots and the log: damage, newer formats, their cost, and what earlier releases stored."""

import json
from base64 import b64decode
from dataclasses import asdict
from pathlib import Path

import pytest

from diskgraph import Client, StoredDataError
from diskgraph_protocol.keys import TenantKeys
from diskgraph_worker.admin.listing import list_tenants
from diskgraph_worker.admin.restore import restore
from diskgraph_worker.servers import Server
from diskgraph_worker.storage.records import FORMAT_VERSION, seal
from diskgraph_worker.storage.store import Store
from tests.support.disks import assert_holds, scatter
from tests.support.feed_model import as_record
from tests.support.stock import push_id, value_of
from tests.support.stored import dump, state_of, store_with_two_snapshots
from tests.support.waiting import wait_for
from tests.support.workers import ThreadWorker

KEYS = TenantKeys("acme")
DISKS = scatter(600)
FIXTURES = sorted((Path(__file__).parent / "released").iterdir())
DISK_FIELDS = {"expires_at": "deadlines", "group": "groups", "reported_at": "report_times"}


def flip_a_bit(redis, key, field):
    stored = bytearray(redis.hget(key, field))
    stored[len(stored) // 2] ^= 1
    redis.hset(key, field, bytes(stored))


DAMAGE = {
    "corrupt chunk": lambda redis, key: flip_a_bit(redis, key, "0"),
    "missing chunk": lambda redis, key: redis.hdel(key, "0"),
    "corrupt manifest": lambda redis, key: flip_a_bit(redis, key, "manifest"),
    "missing snapshot": lambda redis, key: redis.delete(key),
    "wrong type": lambda redis, key: redis.set(key, "x"),
}


@pytest.fixture
def snapshots(server, acme):
    """The keys of the newer and the older snapshot."""
    store_with_two_snapshots(server, acme, DISKS)
    return [KEYS.snapshot(slot) for slot in state_of(server, "acme").slots]


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_snapshot_gives_way_to_the_older_and_is_replaced(server, acme, snapshots, damage):
    DAMAGE[damage](server.redis, snapshots[0])
    with ThreadWorker(server.url) as worker:
        assert_holds(acme, DISKS)
        assert worker.sample("recoveries_total", outcome="repaired") == 1
        wait_for(lambda: worker.sample("snapshots_total", outcome="published"))
    with ThreadWorker(server.url) as worker:
        assert_holds(acme, DISKS)
        assert worker.sample("recoveries_total", outcome="whole") == 1


def last_entry(redis):
    return redis.xrevrange(KEYS.log, count=1)[0][0]


RUIN = {
    "both snapshots": lambda redis, snapshots: redis.delete(*snapshots),
    "the log's end": lambda redis, _: redis.xdel(KEYS.log, last_entry(redis)),
    "the log": lambda redis, _: redis.delete(KEYS.log),
    "the state": lambda redis, _: redis.delete(KEYS.state),
    "a count": lambda redis, _: redis.hincrby(KEYS.state, "components"),
    **{
        f"the type of {key}": lambda redis, _, key=key: redis.set(key, "x")
        for key in (KEYS.state, KEYS.log, KEYS.events)
    },
}


@pytest.mark.parametrize("ruin", RUIN)
def test_a_ruined_tenant_stops_with_the_remedy_and_others_go_on(server, own, snapshots, ruin):
    RUIN[ruin](server.redis, snapshots)
    before = dump(server, KEYS.data)
    worker, client = own(ThreadWorker(server.url)), own(Client(server.url))
    with pytest.raises(StoredDataError, match=r"^damaged.*diskgraph restore.*still queued"):
        client.tenant("acme").insert("new", 0, 0, 1)
    assert client.tenant("other").insert("a", 0, 0, 1).added
    assert dump(server, KEYS.data) == before
    assert worker.sample("tenants_stopped") == 1
    assert next(list_tenants(Server(server.url))).problem


def append_newer_entry(redis, _):
    seq = redis.hincrby(KEYS.state, "seq")
    redis.xadd(KEYS.log, {"tip": "", "data": seal("log", {}, FORMAT_VERSION + 1)}, f"{seq}-0")


NEWER = {
    "state": lambda redis, _: redis.hset(KEYS.state, "format", FORMAT_VERSION + 1),
    "chunk": lambda redis, key: redis.hset(key, "0", seal("chunk", {}, FORMAT_VERSION + 1)),
    "log": append_newer_entry,
}


@pytest.mark.parametrize("part", NEWER)
def test_a_newer_format_is_refused(server, acme, own, snapshots, part):
    NEWER[part](server.redis, snapshots[0])
    own(ThreadWorker(server.url))
    with pytest.raises(StoredDataError, match=r"^newer_format.*upgrade diskgraph"):
        acme.stats()


def test_snapshots_cost_a_constant_times_the_log_and_keep_it_short(server, acme, own, monkeypatch):
    disks, drafted, draft = scatter(40_000), [], Store.draft

    def counting(store, keys, lease, slot, name, sealed, *more):
        drafted.append(len(sealed))
        return draft(store, keys, lease, slot, name, sealed, *more)

    monkeypatch.setattr(Store, "draft", counting)
    with ThreadWorker(server.url, snapshot_bytes=1):
        for chunk in disks.chunks(200):
            acme.insert_many(*chunk)
        labels = list(acme.labels())
    newest = server.redis.hvals(KEYS.snapshot(state_of(server, "acme").slots[0]))
    assert len(newest) > 3  # several chunks
    assert sum(drafted) < 4 * sum(map(len, newest))
    assert server.redis.xlen(KEYS.log) < 0.9 * state_of(server, "acme").seq
    own(ThreadWorker(server.url))
    assert list(acme.labels()) == labels


def expected_of(folder):
    return json.loads((folder / "expected.json").read_text("utf-8"))


def assert_as_released(tenant, folder):
    known = expected_of(folder)
    stats = tenant.stats()
    assert [stats.sphere, stats.gap] == known["settings"]
    assert list(map(list, tenant.labels())) == known["labels"]
    assert list(map(asdict, tenant.events())) == known["events"]
    (page,) = tenant.pages()
    assert [page.xs.tolist(), page.ys.tolist(), page.rs.tolist()] == known["geometry"]
    disks = list(map(tenant.disk, page.ids))
    for name, key in DISK_FIELDS.items():
        assert [getattr(disk, name) for disk in disks] == known.get(key, [None] * len(disks))
    assert stats.changes == (len(known["records"]) if "records" in known else None)
    assert stats.crs == known.get("crs")
    assert next(tenant.consume("readers", follow=False)).seq == known["group_resumes_at"]
    assert tenant.insert("everything", 0, 0, 3e7).component == known["labels"][0][0]
    assert list(tenant.events())[-1].seq == len(known["events"]) + 1


def assert_takes_puts_and_removals(server, tenant, worker):
    stored_format = state_of(server, tenant.name).format
    assert tenant.put("007", 0, -80, 1).moved == tenant.remove("everything").removed == 1
    labels = list(tenant.labels())
    worker.close()
    with ThreadWorker(server.url):
        assert list(tenant.labels()) == labels
        assert list(tenant.members("007")) == ["007"]
        assert state_of(server, tenant.name).format == max(2, stored_format)
        tenant.create(changes=True)
        start = next(tenant.changes())
        assert len(set(start.after)) == len({name for _, name in labels})
        tenant.remove("007")
        assert [change.ids for change in tenant.changes(after=start)] == [["007"]]


@pytest.mark.parametrize("folder", FIXTURES, ids=lambda folder: folder.name)
def test_the_keys_that_a_release_stored_still_open(server, acme, own, folder):
    stored = json.loads((folder / "keys.json").read_text("utf-8"))
    for command in stored["commands_in_base64"]:
        server.redis.execute_command(*map(b64decode, command))
    worker = own(ThreadWorker(server.url))
    for job_id, value in stored["queued_results"].items():
        told = value_of(push_id(server, "acme", job_id))
        assert told == (told | value if type(value) is dict else value)  # fields may be added
    if "cursor" in (known := expected_of(folder)):
        changes = acme.changes(after=known["cursor"])
        assert [list(as_record(change)) for change in changes] == known["records"]
    assert_as_released(acme, folder)
    assert_takes_puts_and_removals(server, acme, worker)


@pytest.mark.parametrize("folder", FIXTURES, ids=lambda folder: folder.name)
def test_the_backup_that_a_release_wrote_still_restores(server, acme, own, folder):
    with (folder / "acme.backup").open("rb") as file:
        restore(Server(server.url), KEYS, file, replace=False)
    worker = own(ThreadWorker(server.url))
    assert_as_released(acme, folder)
    assert_takes_puts_and_removals(server, acme, worker)
