"""The change feed and report times, through backups, moves, drops and logins."""

import itertools
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from diskgraph import Client, ConflictError, EventsLostError, ServerError
from diskgraph_protocol.keys import TenantKeys
from diskgraph_worker.admin.backup_file import BackupWriter
from tests.compatibility.release import released_python_path
from tests.support.cli import json_lines, run
from tests.support.feed_model import ANCHORS, EPOCH, as_record, assert_records, by_kind, columns
from tests.support.servers import RedisServer
from tests.support.stored import NEVER, state_of
from tests.support.waiting import wait_for
from tests.support.workers import DISKGRAPH, ThreadWorker, clean_environment

KEYS = TenantKeys("acme")


@pytest.fixture
def released(tmp_path):
    """Runs Python, or with no program the command line, of release 1.1.0."""
    environment = clean_environment(PYTHONPATH=released_python_path("1.1.0", tmp_path))

    def run_released(*words, program=None):
        command = [sys.executable, "-c", program] if program else DISKGRAPH
        options = {"env": environment, "cwd": tmp_path, "text": True, "capture_output": True}
        return subprocess.run([*command, *map(str, words)], check=False, **options)

    return run_released


@pytest.mark.parametrize("snapshot_bytes", [1, NEVER])
def test_a_backup_keeps_groups_times_and_records(server, writer, own, tmp_path, snapshot_bytes):
    with ThreadWorker(server.url, snapshot_bytes=snapshot_bytes):
        writer.write(30)
        wait_for(lambda: snapshot_bytes == NEVER or state_of(server, "acme").slots)
    run("quota", "acme", "--max-changes", 7777, "--url", server.url)
    run("backup", "acme", tmp_path / "file", "--url", server.url)
    other = own(RedisServer())
    run("restore", "copy", tmp_path / "file", "--url", other.url)
    assert other.redis.xrange(TenantKeys("copy").changes) == server.redis.xrange(KEYS.changes)
    assert json_lines("quota", "copy", "--url", other.url)[0]["max_changes"] == 7777

    own(ThreadWorker(other.url))
    writer.tenant = own(Client(other.url)).tenant("copy")
    start = writer.assert_snapshot()
    writer.write(30)
    writer.assert_state()
    changes = writer.tenant.changes(after=start.cursor)
    assert list(map(as_record, changes)) == writer.model.records[start.seq :]


@pytest.mark.parametrize("has_feed", [True, False])
def test_a_restore_ends_every_cursor_and_alerts_go_on_from_the_difference(
    server, acme, own, tmp_path, caplog, has_feed
):
    own(ThreadWorker(server.url))
    acme.create(changes=has_feed)
    acme.put_many(["gw", "a", "b"], [0, 2, 50], [0] * 3, 1)
    run("backup", "acme", tmp_path / "file", "--url", server.url)
    acme.create(changes=True)
    at_backup = next(acme.changes())
    acme.put_many(["a", "b"], [50, 2], [0, 0], 1, at=EPOCH)
    reading = {"anchors": ["gw"], "state": tmp_path / "state", "follow": False}
    assert list(acme.alerts(**reading)) == []
    later = next(acme.changes())

    run("restore", "acme", tmp_path / "file", "--replace", "--url", server.url)
    assert server.redis.xlen(KEYS.changes) == has_feed
    acme.create(changes=True)
    for cursor in (at_backup.cursor, later.cursor):
        with pytest.raises(EventsLostError, match=r"^history_changed"):
            next(acme.changes(after=cursor))
    alerts = {alert.kind: alert.ids for alert in acme.alerts(**reading)}
    assert alerts == {"lost": ["b"], "linked": ["a"]}
    assert "new snapshot" in caplog.text
    assert not acme.put("a", 2, 0, 1, at=EPOCH - 1).stale


def test_a_record_that_is_trimmed_during_a_backup_leaves_no_part_of_itself(
    server, acme, own, tmp_path, monkeypatch
):
    own(ThreadWorker(server.url))
    acme.create(changes=True)
    acme.step(range(9000), range(0, 27_000, 3), [0] * 9000, 1)
    acme.put("last", -9, 0, 1)
    add = BackupWriter.add

    def add_and_trim(writer, sealed):
        add(writer, sealed)
        if b"changes" in sealed[:24]:
            server.redis.xtrim(KEYS.changes, minid=2, approximate=False)

    monkeypatch.setattr(BackupWriter, "add", add_and_trim)
    run("backup", "acme", tmp_path / "file", "--url", server.url)
    run("restore", "copy", tmp_path / "file", "--url", server.url)
    assert [id for id, _ in server.redis.xrange(TenantKeys("copy").changes)] == [b"2-0"]
    copy = own(Client(server.url)).tenant("copy")
    start = next(copy.changes())
    copy.remove("last")
    assert [(change.seq, change.ids) for change in copy.changes(after=start)] == [(3, ["last"])]


def test_a_follower_and_an_alert_reader_go_with_a_move(server, writer, own, tmp_path):
    urls = [server.url, own(RedisServer()).url]
    own(ThreadWorker(*urls, snapshot_bytes=1))
    tenant = writer.tenant = own(Client(urls)).tenant("acme")
    reading = {"anchors": ANCHORS, "state": tmp_path / "state", "follow": False}
    writer.write()
    alerts, start = list(tenant.alerts(**reading)), len(writer.model.records)
    with ThreadPoolExecutor(1) as pool:
        followed = tenant.changes(after=writer.cursor, follow=True, timeout=60)
        heard = pool.submit(list, itertools.takewhile(lambda c: c.ids != ["end"], followed))
        for target in (urls[1], urls[0], urls[1]):
            writer.submit_some(15)
            run("move", "acme", "--to", target, "--url", ",".join(urls))
            writer.write()
            alerts += tenant.alerts(**reading)
        writer.submit("insert_many", columns([["end", -50, 0, 1]]))
        changes = writer.assert_all()
        assert heard.result() == changes[:-1]
    model = writer.model
    model.records, model.moments = model.records[start:], model.moments[start:]
    assert by_kind(alerts) == model.alerts([change.at for change in changes[start:]])
    assert not server.redis.exists(KEYS.changes)


@pytest.mark.parametrize("dropped_by", ["today", "1.1.0"])
def test_a_tenant_of_a_dropped_one_s_name_starts_afresh(server, writer, own, released, dropped_by):
    tenant = writer.tenant
    own(ThreadWorker(server.url))
    tenant.put("a", 0, 0, 1, at=EPOCH)
    if dropped_by == "today":
        tenant.drop()
        assert server.keys("*acme*") == []
    else:  # which does not know the feed's key, and leaves it
        assert released("drop", "acme", "--url", server.url).returncode == 0
    tenant.insert("b", 9, 0, 1)
    with pytest.raises(ConflictError, match=r"^no_changes"):
        next(tenant.changes())
    tenant.create(changes=True)
    start = next(tenant.changes())
    tenant.put("a", 0, 0, 1, at=EPOCH - 1)
    with pytest.raises(EventsLostError, match=r"^tenant_dropped"):
        next(tenant.changes(after=writer.cursor))
    (change,) = tenant.changes(after=start.cursor)
    assert (start.seq, change.seq, as_record(change)) == (0, 1, ("put", ["a"], [None], [2]))


def test_both_logins_read_their_own_feed_and_can_change_none(server, writer, own, tmp_path):
    own(ThreadWorker(server.url))
    urls = json_lines("grant", "acme", "--url", server.url)[0]
    producer, subscriber = (own(Client(url)).tenant("acme") for url in urls.values())
    reading = {"anchors": ["gw"], "state": tmp_path / "state", "follow": False}
    assert list(producer.alerts(**reading)) == []
    writer.tenant = producer
    writer.write(10)
    writer.submit("step", columns([["gw", -50, 0, 1]]))
    writer.assert_all()
    assert_records(
        list(subscriber.changes(after=writer.cursor, follow=True, timeout=0)), writer.model
    )
    assert [(alert.kind, alert.ids) for alert in subscriber.alerts(**reading)] == [
        ("linked", ["gw"])
    ]
    assert server.redis.acl_log() == []

    with pytest.raises(ServerError, match=r"^denied.*producer"):
        next(subscriber.changes())
    others = TenantKeys("other").changes
    for role, command in itertools.product(
        urls,
        [
            ("XADD", KEYS.changes, "*", "a", 1),
            ("XTRIM", KEYS.changes, "MAXLEN", 0),
            ("XLEN", others),
        ],
    ):
        verdict = server.redis.execute_command("ACL", "DRYRUN", f"diskgraph-acme-{role}", *command)
        assert b"no permissions" in verdict


def test_logins_from_a_release_do_all_they_did_and_are_told_of_grant(server, writer, own, released):
    own(ThreadWorker(server.url))
    lines = released("grant", "acme", "--url", server.url).stdout.splitlines()
    producer, subscriber = (own(Client(line.split()[1])).tenant("acme") for line in lines)
    direct, writer.tenant = writer.tenant, producer
    writer.write(10)
    events = list(direct.events())
    assert list(producer.events()) == list(subscriber.events(follow=True, timeout=0)) == events
    assert list(subscriber.consume("group", follow=False)) == events
    producer.put_many(["a", "b"], [-50, -48], [0, 0], 1, expires_in=600)
    assert producer.wait_connected("a", "b", 30) and producer.disk("b").group
    assert server.redis.acl_log() == []

    readers = [each.changes(after=writer.cursor) for each in (producer, subscriber)]
    for reader in (*readers, producer.changes(), producer.alerts(ANCHORS)):
        with pytest.raises(ServerError, match=r"^denied.*diskgraph grant acme"):
            next(reader)
    url = json_lines("grant", "acme", "--url", server.url)[0]["subscriber"]
    assert next(own(Client(url)).tenant("acme").changes(after=writer.cursor)).seq == 1


def test_a_release_s_commands_refuse_format_3_and_change_nothing(
    server, writer, released, tmp_path
):
    run("backup", "acme", tmp_path / "file", "--url", server.url)
    for words in (["backup", "acme", tmp_path / "other"], ["restore", "copy", tmp_path / "file"]):
        assert "newer_format" in released(*words, "--url", server.url).stderr
    assert state_of(server, "copy") is None


def test_a_release_s_client_works_on_a_tenant_with_a_feed(server, writer, own, released):
    own(ThreadWorker(server.url))
    program = """
import sys, diskgraph
tenant = diskgraph.Client(sys.argv[1]).tenant("acme")
tenant.create()
assert tenant.put("a", -50, 0, 1).added and tenant.disk("a").component == "a"
assert tenant.remove("a").removed == 1
print(len(list(tenant.events())), tenant.stats().events)
"""
    done = released(server.url, program=program)
    writer.model.put_many(["a"], [-50], [0], [1])
    writer.model.remove_many(["a"])
    assert done.stdout.split() == [str(len(writer.model.events))] * 2, done.stderr
    writer.assert_all()
