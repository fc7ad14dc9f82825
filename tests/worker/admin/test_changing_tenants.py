"""Grants, backups and moves for tenants whose disks move, go and expire."""

import random
from pathlib import Path

import pytest

from diskgraph import Client, UnknownDiskError
from diskgraph_protocol.keys import TenantKeys
from diskgraph_worker.admin import backup
from diskgraph_worker.admin.backup_file import BackupWriter, read_backup
from diskgraph_worker.storage.records import seal
from tests.support.cli import json_lines, run
from tests.support.disks import scatter
from tests.support.stored import NEVER, state_of
from tests.support.tenant_model import TenantModel
from tests.support.waiting import wait_for
from tests.support.workers import ThreadWorker

KEYS = TenantKeys("acme")
RELEASED_BACKUP = Path(__file__).parents[2] / "faults" / "released" / "format-1" / "acme.backup"


def churn(tenant, model, seed):
    choose = random.Random(seed)
    for _ in range(6):
        rows = scatter(30, choose.getrandbits(32)).rows()[choose.randrange(20) :]
        tenant.put_many(*zip(*rows, strict=True))
        model.put(rows)
        ids = [f"d{choose.randrange(30)}" for _ in range(5)]
        tenant.remove_many(ids)
        model.remove(ids)


def assert_matches(tenant, model):
    assert list(tenant.labels()) == list(model.labels.items())
    assert list(tenant.events()) == model.events
    assert tenant.stats().revision == model.revision


def copy_by_backup(urls, file):
    run("backup", "acme", file, "--url", urls[0])
    run("restore", "acme", file, "--url", urls[1])


def copy_by_move(urls, file):
    run("move", "acme", "--to", urls[1], "--url", urls[0])


@pytest.mark.parametrize("snapshot_bytes", [1, NEVER])
@pytest.mark.parametrize("copy", [copy_by_backup, copy_by_move])
def test_a_copy_keeps_disks_events_and_deadlines(
    servers, urls, own, tmp_path, copy, snapshot_bytes
):
    old, new = (own(Client(url)).tenant("acme") for url in urls)
    model = TenantModel()
    with ThreadWorker(urls[0], snapshot_bytes=snapshot_bytes):
        old.put("lasting", -9, 0, 1, expires_in=3600)
        model.put([["lasting", -9, 0, 1]])
        churn(old, model, 1)
        deadline = old.disk("lasting").expires_at
        if snapshot_bytes == 1:
            wait_for(lambda: state_of(servers[0], "acme").slots)
        old.put("brief", -20, 0, 1, expires_in=0.5)
    model.put([["brief", -20, 0, 1]])
    copy(urls, tmp_path / "file")
    assert state_of(servers[1], "acme").format == 2

    own(ThreadWorker(urls[1]))
    model.remove(["brief"])
    wait_for(lambda: state_of(servers[1], "acme").events == len(model.events))  # with no job
    assert new.disk("lasting").expires_at == deadline
    churn(new, model, 2)
    assert_matches(new, model)


@pytest.mark.parametrize("copy", [copy_by_backup, copy_by_move])
def test_a_copy_of_a_tenant_with_only_inserts_stays_in_format_1(servers, urls, own, tmp_path, copy):
    with ThreadWorker(urls[0]):
        own(Client(urls[0])).tenant("acme").insert_many(*scatter(30))
    copy(urls, tmp_path / "file")
    assert servers[1].redis.hmget(KEYS.state, "format", "revision") == [b"1", None]
    run("backup", "acme", tmp_path / "again", "--url", urls[1])
    with (tmp_path / "again").open("rb") as file:
        assert {record.version for record, _ in read_backup(file)} == {1}


def test_a_released_backup_takes_puts_and_is_then_backed_up_again(url, tenant, own, tmp_path):
    run("restore", tenant.name, RELEASED_BACKUP, "--url", url)
    (oldest, _), *rest = tenant.labels()
    assert tenant.put(rest[0][0], 100, -80, 0).moved
    assert tenant.remove(oldest).removed == 1
    run("backup", tenant.name, tmp_path / "file", "--url", url)
    run("restore", f"{tenant.name}-2", tmp_path / "file", "--url", url)
    twin = own(Client(url)).tenant(f"{tenant.name}-2")
    assert [id for id, _ in twin.labels()] == [id for id, _ in rest]
    assert list(twin.labels()) == list(tenant.labels())
    assert list(twin.events()) == list(tenant.events())


def test_a_backup_with_an_unknown_record_is_refused(url, tenant, tmp_path):
    with RELEASED_BACKUP.open("rb") as old, (tmp_path / "file").open("wb") as file:
        writer = BackupWriter(file)
        for sealed in [*(each.sealed for each in read_backup(old)), seal("later", {})]:
            writer.add(sealed)
        writer.finish()
    refusal = run("restore", tenant.name, tmp_path / "file", "--url", url, status=1)
    assert "newer_format" in refusal.stderr


def test_events_trimmed_during_a_backup_leave_no_hole(
    shared_server, url, tenant, own, tmp_path, monkeypatch
):
    tenant.insert_many(*scatter(200))
    events, add = list(tenant.events()), BackupWriter.add

    def add_and_trim(writer, sealed):
        add(writer, sealed)
        if b"rows" in sealed[:40]:
            shared_server.redis.xtrim(TenantKeys(tenant.name).events, 10, approximate=False)

    monkeypatch.setattr(backup, "_MOST_ENTRIES_PER_RECORD", 3)
    monkeypatch.setattr(BackupWriter, "add", add_and_trim)
    run("backup", tenant.name, tmp_path / "file", "--url", url)
    run("restore", f"{tenant.name}-2", tmp_path / "file", "--url", url)
    twin = own(Client(url)).tenant(f"{tenant.name}-2")
    assert list(twin.events(len(events) - 10)) == events[-10:]
    assert shared_server.redis.xlen(TenantKeys(twin.name).events) == 10


def test_granted_users_can_use_every_new_call(server, own):
    own(ThreadWorker(server.url))
    urls, model = json_lines("grant", "acme", "--url", server.url)[0], TenantModel()
    producer, subscriber = (own(Client(url)).tenant("acme") for url in urls.values())
    churn(producer, model, 1)
    assert_matches(producer, model)
    assert list(subscriber.events()) == model.events

    producer.put_many(["a", "b", "c"], [-20, -18, -16], [0, 0, 0], 1)
    assert (producer.neighbors("b"), producer.path("a", "c")) == (["a", "c"], ["a", "b", "c"])
    assert producer.within((-30, -1, -10, 1)).ids == ["a", "b", "c"]
    producer.put("b", -18, 0, 1, expires_in=0.05)
    assert producer.wait_disconnected("a", "c", 30)
    with pytest.raises(UnknownDiskError):
        producer.disk("b")
    assert server.redis.acl_log() == []


@pytest.mark.parametrize(("copy", "is_kept"), [(copy_by_backup, False), (copy_by_move, True)])
def test_a_restore_starts_another_history_and_a_move_does_not(
    servers, urls, own, tmp_path, copy, is_kept
):
    with ThreadWorker(urls[0]):
        own(Client(urls[0])).tenant("acme").put("a", 0, 0, 1)
    before = state_of(servers[0], "acme").incarnation
    copy(urls, tmp_path / "file")
    assert (state_of(servers[1], "acme").incarnation == before) == is_kept
