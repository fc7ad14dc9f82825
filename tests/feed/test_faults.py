"""The change feed and report times, through each fault of workers and servers."""

import itertools
import random
from concurrent.futures import ThreadPoolExecutor
from signal import SIGCONT, SIGKILL, SIGSTOP

import numpy as np
import pytest

from diskgraph import Client, EventsLostError, QuotaError, StoredDataError
from diskgraph_protocol.keys import TenantKeys
from tests.support.feed_model import EPOCH, Writer, as_record, assert_records, by_kind, columns
from tests.support.forked import ForkedWorker, plant
from tests.support.proxy import Proxy, fail_each_call
from tests.support.servers import RedisServer
from tests.support.stock import push_id
from tests.support.stored import NEVER, dump, state_of
from tests.support.waiting import wait_for
from tests.support.workers import ThreadWorker

KEYS = TenantKeys("acme")
PLACES = ["peek", "commit", "committed", "draft", "publish", "published", "recovery"]


def now_ms(server):
    seconds, microseconds = server.redis.time()
    return 1000 * seconds + microseconds // 1000


@pytest.mark.parametrize(
    ("number", "place"),
    [*((SIGKILL, place) for place in PLACES), (SIGSTOP, "commit"), (SIGSTOP, "publish")],
    ids=str,
)
def test_a_killed_or_frozen_worker(server, writer, own, number, place):
    writer.submit_some(20)
    fault = number, place, 3 if place.startswith("commit") else 1
    doomed = own(ForkedWorker(server.url, fault=fault, snapshot_bytes=1, most_jobs=2))
    doomed.wait_for_fault()
    own(ThreadWorker(server.url, tenants=("acme",)))
    writer.write(5)
    if number == SIGSTOP:
        doomed.signal(SIGCONT)
        doomed.name_on(server)
        assert doomed.stop() == 0
    writer.assert_all()


@pytest.mark.slow
@pytest.mark.parametrize("when", ["before", "after"])
@pytest.mark.parametrize("victim", ["worker", "reader"])
def test_each_call_lost_or_unanswered(server, own, victim, when):
    proxy = own(Proxy(server))
    urls = (proxy.url, server.url) if victim == "worker" else (server.url, proxy.url)
    own(ThreadWorker(urls[0]))
    direct, reading = own(Client(server.url)), own(Client(urls[1]))

    def scenario(name):
        writer = Writer(direct.tenant(name), random.Random(2)).turn_feed_on()
        writer.write(4)
        assert_records(list(reading.tenant(name).changes(after=writer.cursor)), writer.model)
        assert next(reading.tenant(name).changes()).after == list(writer.model.groups.values())

    def concerns(command, name):
        return command == [b"EXEC"] or any(name.encode() in word for word in command)

    failed = fail_each_call(proxy, when, scenario, concerns)
    assert failed >= ({"peek", "commit"} if victim == "worker" else {"XRANGE", "EXEC", "RPUSH"})


def test_a_restart_of_redis_under_a_follower_and_an_alert_reader(own, tmp_path):
    server = own(RedisServer(durable=True))
    own(ThreadWorker(server.url, snapshot_bytes=1))
    tenant = own(Client(server.url)).tenant("acme")
    writer = Writer(tenant, random.Random(3)).turn_feed_on()
    reading = {"anchors": ["d0", "d1"], "state": tmp_path / "state", "follow": False}
    alerts = list(tenant.alerts(**reading))
    with ThreadPoolExecutor(1) as pool:
        followed = tenant.changes(after=writer.cursor, follow=True, timeout=60)
        heard = pool.submit(list, itertools.takewhile(lambda c: c.ids != ["end"], followed))
        for _ in range(3):
            writer.submit_some(15)
            server.kill()
            server.start()
            alerts += tenant.alerts(**reading)
        writer.submit("insert_many", columns([["end", -50, 0, 1]]))
        changes = writer.assert_all()
        assert heard.result() == changes[:-1]
    alerts += tenant.alerts(**reading)
    assert by_kind(alerts) == writer.model.alerts([change.at for change in changes])


def test_a_failover_keeps_the_cursors_that_it_can_and_ends_the_others(own):
    old = own(RedisServer(tcp=True, lines=["repl-diskless-sync-delay 0"]))
    new = own(RedisServer(tcp=True, lines=[f"replicaof 127.0.0.1 {old.port}"]))
    address = own(Proxy(old))
    own(ThreadWorker(address.url))
    tenant = own(Client(address.url, wait_replicas=1)).tenant("acme")
    writer = Writer(tenant, random.Random(4)).turn_feed_on()
    writer.write(10)
    kept = writer.assert_all()[-1]
    new.redis.execute_command("REPLICAOF", "NO", "ONE")
    tenant = writer.tenant = own(Client(address.url)).tenant("acme")
    tenant.put("lost", -50, 0, 1, at=EPOCH + 1000)
    (undone,) = tenant.changes(after=kept.cursor)

    address.target = new
    old.kill()
    with pytest.raises(EventsLostError, match=r"^history_changed"):
        list(tenant.changes(after=undone.cursor))
    # The new history repeats the record that was undone, and its report's time is forgotten.
    writer.submit("put_many", columns([["lost", -50, 0, 1]]) | {"at": EPOCH})
    for more in (0, 10):
        writer.write(more)
        with pytest.raises(EventsLostError, match=r"^history_changed"):
            list(tenant.changes(after=undone.cursor))
    again = writer.assert_all()[kept.seq]
    assert (again.seq, as_record(again)) == (undone.seq, as_record(undone))


@pytest.mark.parametrize("snapshot", ["sound", "corrupt"])
def test_snapshots_compaction_and_recovery(server, writer, monkeypatch, snapshot):
    monkeypatch.setattr("diskgraph_worker.tenant.state._LEAST_COMPACTION_SITES", 0)
    while len(state_of(server, "acme").slots) < 2:
        with ThreadWorker(server.url, snapshot_bytes=1) as worker:
            writer.write(40)
            wait_for(lambda worker=worker: worker.metrics.total("snapshots", "published"))
    with ThreadWorker(server.url, snapshot_bytes=NEVER):
        writer.write(20)
    if snapshot == "corrupt":
        server.redis.hset(KEYS.snapshot(state_of(server, "acme").slots[0]), "0", "junk")
    with ThreadWorker(server.url) as worker:
        writer.assert_all()
        outcome = "whole" if snapshot == "sound" else "repaired"
        assert worker.sample("recoveries_total", outcome=outcome) == 1
        writer.write(20)
        writer.assert_all()


def test_the_feed_s_time_does_not_go_back_with_the_server_s_clock(server, writer, own):
    ahead = now_ms(server) // 1000 + 3600
    server.redis.hset(KEYS.state, "at", f"{ahead}.000000")
    own(ThreadWorker(server.url))
    writer.write(10)
    assert writer.assert_all()[-1].at >= ahead


def test_a_feed_that_another_program_overwrote_stops_its_tenant(server, writer, own):
    server.redis.set(KEYS.changes, "x")
    before = dump(server, KEYS.data)
    own(ThreadWorker(server.url))
    with pytest.raises(StoredDataError, match=r"^damaged"):
        writer.tenant.put("new", -50, 0, 1)
    assert dump(server, KEYS.data) == before


def test_a_step_that_a_quota_refuses_leaves_no_record_and_no_time(server, writer, own):
    own(ThreadWorker(server.url, max_disks=30))
    ids, gone = [f"more-{n}" for n in range(40)], next(iter(writer.model.disks))
    with pytest.raises(QuotaError):
        writer.tenant.step(ids, range(40), [9] * 40, 1, remove=[gone], at=EPOCH + 1000)
    writer.submit("put_many", columns([[ids[0], 0, 9, 1], [gone, 1, 1, 1]]) | {"at": EPOCH + 500})
    writer.assert_all()


@pytest.mark.parametrize("set_by", ["quota", "worker"])
def test_a_cursor_whose_sequel_was_trimmed_never_skips(server, writer, own, set_by):
    cursors = [writer.cursor]
    if set_by == "quota":
        server.redis.hset(KEYS.control, "max_changes", 50)
    own(ThreadWorker(server.url, max_changes=50 if set_by == "worker" else 0))
    for _ in range(60):
        cursors += [change.cursor for change in writer.tenant.changes(after=cursors[-1])]
        writer.write(1)
    records, kept = writer.model.records, server.redis.xlen(KEYS.changes)
    assert 0 < sum(len(record[1]) for record in records[-kept + 1 :]) <= 50
    for seq, cursor in enumerate(cursors):
        if seq < len(records) - kept:
            with pytest.raises(EventsLostError, match=r"^events_trimmed"):
                next(writer.tenant.changes(after=cursor))
        else:
            assert list(map(as_record, writer.tenant.changes(after=cursor))) == records[seq:]


def test_a_full_server_takes_no_part_of_a_record_and_can_still_be_read(
    server, writer, own, monkeypatch
):
    before, count, fills = dump(server, KEYS.data), len(writer.model.records), [1]
    events = list(writer.model.events)
    fill = lambda *_: fills and server.redis.config_set("maxmemory", fills.pop())  # noqa: E731
    plant("commit", fill, monkeypatch.setattr)
    writer.submit_some(20)
    worker = own(ThreadWorker(server.url))
    wait_for(lambda: worker.sample("redis_errors_total") >= 3)
    assert dump(server, KEYS.data) == before
    assert len(list(writer.tenant.changes(after=writer.cursor))) == count
    assert list(writer.tenant.events()) == events
    server.redis.config_set("maxmemory", 0)
    writer.assert_all()


@pytest.mark.parametrize("rows", [30_000, pytest.param(1_000_000, marks=pytest.mark.slow)])
def test_a_record_of_many_rows_on_a_server_that_takes_only_short_strings(own, rows):
    server = own(RedisServer())
    tenant = own(Client(server.url, timeout=280)).tenant("acme")
    with ThreadWorker(server.url):
        tenant.create(changes=True)
        cursor = next(tenant.changes()).cursor
    ids = [f"{number:x}" for number in range(rows)]
    job = tenant.submit.step(ids, np.arange(rows) * 3.0, np.zeros(rows), 1, at=EPOCH)
    server.redis.config_set("proto-max-bulk-len", "1mb", "client-query-buffer-limit", "1mb")
    record = ("step", ids, [None] * rows, list(range(1, rows + 1)))
    with ThreadWorker(server.url):
        assert job.result().added == rows
        assert list(map(as_record, tenant.changes(after=cursor))) == [record]
    assert server.redis.xlen(KEYS.changes) > 1
    with ThreadWorker(server.url):
        assert as_record(next(tenant.changes()))[1:] == record[1:]
        assert tenant.disk(ids[-1]).reported_at == EPOCH


def test_a_stale_or_repeated_put_renews_no_expiry_and_undoes_no_newer_put(server, acme, own):
    with ThreadWorker(server.url):
        first = acme.submit.put("a", 0, 0, 1, at=EPOCH, expires_in=9000)
        acme.put("a", 5, 0, 1, at=EPOCH + 1, expires_in=600)
        deadline = acme.disk("a").expires_at
    own(ThreadWorker(server.url))
    push_id(server, "acme", first.id)  # as a client does that got no reply
    for expires_in in (9000, None, 0.001):
        assert acme.put("a", 0, 0, 1, at=EPOCH, expires_in=expires_in).stale
        assert acme.step(["a"], [0], [0], 1, at=EPOCH, expires_in=expires_in).stale == 1
    assert acme.remove("a", at=EPOCH).stale == 1
    disk = acme.disk("a")
    assert (disk.x, disk.reported_at, disk.expires_at) == (5, EPOCH + 1, deadline)


@pytest.mark.parametrize(("at", "causes"), [(EPOCH + 1, []), (EPOCH - 1, ["expiry"])])
def test_a_queued_step_holds_off_expiry_unless_it_turns_out_stale(server, acme, own, at, causes):
    with ThreadWorker(server.url):
        acme.create(changes=True)
        acme.put("a", 0, 0, 1, at=EPOCH, expires_in=3600)
        cursor = next(acme.changes()).cursor
    with acme.batch() as batch:
        batch.put("a", 0, 0, 1, at=EPOCH, expires_in=0.001)
        for _ in range(1200):  # more than one batch, so that the disk falls due in between
            batch.connected("a", "a")
        batch.step(["a"], [0], [0], 1, at=at, expires_in=3600)
    own(ThreadWorker(server.url))
    wait_for(lambda: acme.stats().disks == 1 - len(causes))
    assert [change.cause for change in acme.changes(after=cursor)] == causes
    assert acme.put("a", 0, 0, 1, at=EPOCH).stale


@pytest.mark.parametrize("leaving", ["put", "remove"])
def test_a_renamed_component_has_its_group_after_a_restart(server, acme, leaving):
    """`c` and `d` changed group while `a` was the name of their component, and never since."""
    with ThreadWorker(server.url):
        acme.create(changes=True)
        acme.put_many(["a", "b", "c", "d"], [0, 2, 6, 8], [0] * 4, 1)
        acme.put("e", 4, 0, 1)
        acme.remove("a")
        acme.put("b", -9, 0, 1) if leaving == "put" else acme.remove("b")
    with ThreadWorker(server.url):
        assert [acme.disk(id).group for id in "cde"] == [1, 1, 1]
