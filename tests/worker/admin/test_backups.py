"""backup, restore and drop."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from diskgraph import Client, DiskGraphError
from diskgraph_protocol.keys import OWNERS, QUEUES, TenantKeys
from diskgraph_worker.coordination import dispatcher
from diskgraph_worker.storage.snapshots import Snapshot
from tests.support.cli import json_lines, run
from tests.support.disks import assert_holds, scatter, submit
from tests.support.servers import RedisServer
from tests.support.stock import queue_of, value_of
from tests.support.stored import dump, state_of, store_with_two_snapshots
from tests.support.waiting import wait_for
from tests.support.workers import ThreadWorker

KEYS = TenantKeys("acme")
DISKS = scatter(600)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "acme.backup"


def test_backups_of_a_tenant_in_use_restore_on_another_server(server, acme, own, tmp_path):
    other = own(RedisServer())
    own(ThreadWorker(server.url, snapshot_bytes=1))
    own(ThreadWorker(other.url))
    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(lambda: [acme.insert(*row) for row in DISKS.rows()])
        for disks in (50, 200, 400):
            wait_for(lambda n=disks: int(server.redis.hget(KEYS.state, "disks") or 0) >= n)
            run("backup", "acme", tmp_path / f"copy-{disks}", "--url", server.url)
        writing.result()
    for path in tmp_path.iterdir():
        run("restore", path.name, path, "--url", other.url)
        copy = own(Client(other.url)).tenant(path.name)
        held = copy.stats().disks
        assert_holds(copy, DISKS.part(0, held))
        copy.insert_many(*DISKS.part(held))
        assert_holds(copy, DISKS)


def test_restore_replaces_only_when_told_also_under_a_worker(server, acme, own, file):
    own(ThreadWorker(server.url))
    acme.insert_many(*DISKS.part(0, 300))
    run("quota", "acme", "--max-disks", 1000, "--url", server.url)
    run("backup", "acme", file, "--url", server.url)
    acme.insert("after", 0, 0, 100)
    assert "--replace" in run("restore", "acme", file, "--url", server.url, status=1).stderr
    assert acme.stats().disks == 301
    run("restore", "acme", file, "--replace", "--url", server.url)
    acme.insert_many(*DISKS.part(300))
    assert_holds(acme, DISKS)
    run("restore", "twin", file, "--url", server.url)
    assert json_lines("quota", "twin", "--url", server.url)[0]["max_disks"] == 1000


def test_restore_is_the_remedy_for_a_stopped_tenant(server, acme, own, file):
    store_with_two_snapshots(server, acme, DISKS.part(0, 500))
    run("backup", "acme", file, "--url", server.url)
    server.redis.delete(*KEYS.snapshots)
    worker, jobs = own(ThreadWorker(server.url)), submit(acme, DISKS.part(500), 50)
    wait_for(lambda: worker.sample("tenants_stopped"))
    run("restore", "acme", file, "--replace", "--url", server.url)
    assert [job.result().added for job in jobs] == [50, 50]
    assert_holds(acme, DISKS)
    assert worker.sample("tenants_stopped") == 0


@pytest.mark.parametrize("key", [KEYS.control, KEYS.queue, *KEYS.data])
def test_restore_mends_a_key_of_the_wrong_type(server, acme, own, file, key):
    own(ThreadWorker(server.url))
    acme.insert_many(*DISKS.part(0, 300))
    run("backup", "acme", file, "--url", server.url)
    server.redis.set(key, "x")
    run("restore", "acme", file, "--replace", "--url", server.url)
    acme.insert_many(*DISKS.part(300))
    assert_holds(acme, DISKS)


def test_a_bad_backup_touches_nothing(server, acme, file):
    store_with_two_snapshots(server, acme, DISKS)
    run("backup", "acme", file, "--url", server.url)
    before = dump(server, KEYS.data)
    file.write_bytes(file.read_bytes()[:-20])
    refusal = run("restore", "acme", file, "--replace", "--url", server.url, status=1)
    assert "cut short" in refusal.stderr
    assert dump(server, KEYS.data) == before


def test_a_failed_backup_keeps_the_earlier_file(server, file):
    file.write_text("earlier")
    assert "unknown_tenant" in run("backup", "acme", file, "--url", server.url, status=1).stderr
    assert [path.read_text() for path in file.parent.iterdir()] == ["earlier"]


def traces(server):
    names = server.keys() + [key.decode() for key in server.redis.smembers(QUEUES)]
    names += [tenant.decode() for tenant in server.redis.hkeys(OWNERS)]
    return [name for name in names if "acme" in name or name.startswith(("rq:job", "rq:res"))]


def test_drop_leaves_no_key_while_a_worker_is_busy_with_the_tenant(server, acme, own):
    with ThreadWorker(server.url, snapshot_bytes=1):
        for _ in range(5):
            acme.insert_many(*DISKS.part(0, 100))
            value_of(queue_of(server, "acme").enqueue("diskgraph.stats"))
            with pytest.raises(DiskGraphError):
                acme.connected("no", "such")
            run("quota", "acme", "--max-disks", 10_000, "--url", server.url)
            submit(acme, scatter(3000)._replace(ids=range(3000)), 1)
            run("drop", "acme", "--url", server.url)
            assert traces(server) == []
    assert traces(server) == []


def test_a_drop_during_a_snapshot_is_not_reported_as_damage(server, acme, own, monkeypatch, caplog):
    worker, verified = own(ThreadWorker(server.url, snapshot_bytes=1)), Snapshot._verified
    monkeypatch.setattr(Snapshot, "_verified", lambda *args: acme.drop() or verified(*args))
    acme.submit.insert("a", 0, 0, 1)
    wait_for(lambda: worker.sample("snapshots_total", outcome="abandoned"))
    assert "missing" not in caplog.text


def test_a_dropped_tenant_starts_anew(server, acme, own):
    own(ThreadWorker(server.url))
    acme.create(sphere="moon")
    first = state_of(server, "acme").incarnation
    acme.drop()
    acme.insert_many(*DISKS)
    assert_holds(acme, DISKS)
    assert state_of(server, "acme").incarnation != first
    assert "unknown_tenant" in run("drop", "other", "--url", server.url, status=1).stderr


def test_jobs_that_came_during_a_hold_run_as_soon_as_it_ends(server, acme, own, file, monkeypatch):
    monkeypatch.setattr(dispatcher, "_SWEEP_SECONDS", 3600)
    own(ThreadWorker(server.url))
    acme.insert("a", 0, 0, 1)
    run("backup", "acme", file, "--url", server.url)
    server.redis.hset(KEYS.control, "hold", "restore")
    job = acme.submit.insert("b", 1, 0, 1)
    run("restore", "acme", file, "--replace", "--url", server.url)
    assert job.result(10).component == "a"
