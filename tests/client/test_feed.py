"""The change feed, steps and report times, through the client."""

import asyncio
import pickle
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from diskgraph import (
    BulkPut,
    Client,
    ConflictError,
    EventsLostError,
    InvalidRequestError,
    Put,
    ServerError,
    Step,
    UnknownTenantError,
)
from diskgraph._events import changes as changes_module
from diskgraph_protocol.keys import TenantKeys
from diskgraph_protocol.logins import user_name
from tests.support.cli import json_lines, run
from tests.support.workers import ThreadWorker

NOON = datetime(2020, 6, 30, 12, tzinfo=UTC)


@pytest.fixture
def fed(tenant):
    tenant.create(changes=True)
    return tenant


def rows(change):
    return list(zip(change.ids, change.before, change.after, strict=True))


def present(tenant):
    return next(tenant.changes())


def test_records_say_who_changed_group(fed):
    (start,) = fed.changes()
    assert (start.seq, start.cause, start.ids) == (0, "snapshot", [])
    fed.put_many(["a", "b", "c"], [0, 4, 99], [0, 0, 0], 1)
    for disk in [("d", 2, 0), ("e", 6, 0), ("a", -9, 0), ("d", 97, 0)]:
        fed.put(*disk, 1)
    fed.remove("c")
    fed.step(["b"], [4], [1], 1)
    records = list(fed.changes(after=start.cursor))
    assert list(map(rows, records)) == [
        [("a", None, 1), ("b", None, 2), ("c", None, 3)],
        [("b", 2, 1), ("d", None, 1)],
        [("e", None, 1)],
        [("a", 1, 4)],
        [("d", 1, 3)],
        [("c", 3, None)],
        [("e", 1, 5)],
    ]
    assert [each.seq for each in records] == list(range(1, 8))
    assert [each.cause for each in records] == [*["put"] * 5, "remove", "step"]
    assert list(fed.changes(after=records[4])) == records[5:]
    (now,) = fed.changes()
    times = [each.at for each in (start, *records, now)]
    assert times == sorted(times)
    assert (now.seq, now.cursor, fed.stats().changes) == (7, records[-1].cursor, 7)
    assert rows(now) == [(id, None, fed.disk(id).group) for id in "abde"]
    assert next(fed.events()).at == records[1].at


def test_the_feed_can_be_turned_on_later_with_the_tenants_own_settings(tenant):
    tenant.create("moon", 5)
    tenant.put("a", 0, 0, 1)
    assert (tenant.disk("a").group, tenant.stats().changes) == (None, None)
    for stream in (tenant.changes(), tenant.alerts(["a"])):
        with pytest.raises(ConflictError, match=r"^no_changes.*changes"):
            next(stream)
    with pytest.raises(ConflictError, match=r"^settings_conflict"):
        tenant.create(gap=0, changes=True)
    assert tenant.create(changes=True).gap == 5
    tenant.create("moon", 5)
    assert rows(present(tenant)) == [("a", None, 1)]


def test_a_large_record_and_a_large_snapshot_come_whole(fed, monkeypatch):
    monkeypatch.setattr(changes_module, "MAX_PAGE_ROWS", 4000)
    start, count = present(fed), 9000
    assert fed.step(np.arange(count), np.arange(count) * 3, np.zeros(count), 1).added == count
    (record,) = fed.changes(start)
    assert rows(record) == rows(present(fed)) == [(str(n), None, n + 1) for n in range(count)]


def test_a_follower_may_start_before_its_tenant(tenant):
    with pytest.raises(UnknownTenantError):
        present(tenant)
    assert list(tenant.changes(follow=True, timeout=0.05)) == []
    stream = tenant.changes(follow=True, timeout=60)
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(next, stream)
        tenant.create(changes=True)
        assert first.result().cause == "snapshot"
        second = pool.submit(next, stream)
        tenant.put("a", 0, 0, 1)
        assert rows(second.result()) == [("a", None, 1)]
    assert list(tenant.changes(second.result(), follow=True, timeout=0.05)) == []


def test_a_cursor_is_good_for_as_long_as_its_sequel_is_kept(service, fed):
    service.set_quotas(fed.name, max_changes=3)
    seen = [present(fed)]
    for n in range(12):
        fed.put(n, 3 * n, 0, 1)
        seen += fed.changes(seen[-1])
    oldest = int(service.redis.xrange(TenantKeys(fed.name).changes)[0][0].partition(b"-")[0])
    assert list(fed.changes(seen[oldest - 1])) == seen[oldest:]
    with pytest.raises(EventsLostError, match=r"^events_trimmed"):
        list(fed.changes(seen[oldest - 2]))


@pytest.mark.parametrize("later_records", [0, 1])
def test_a_cursor_never_goes_on_in_another_history(fed, later_records):
    fed.put("a", 0, 0, 1)
    cursor = present(fed).cursor
    for n in range(later_records):
        fed.put(n, 9, 0, 1)
    with pytest.raises(EventsLostError, match=r"^history_changed"):
        list(fed.changes(cursor + "0"))  # as if a failover had put another record in its place
    with pytest.raises(InvalidRequestError, match="must be a cursor of the changes"):
        list(fed.changes(1))
    fed.drop()
    fed.create(changes=True)
    fed.put("a", 0, 0, 1)
    with pytest.raises(EventsLostError, match=r"^tenant_dropped"):
        list(fed.changes(cursor))


def test_a_reader_that_starts_from_stats_learns_of_a_restore(url, fed, tmp_path):
    fed.put_many(["a", "b"], [0, 4], [0, 0], 1)
    run("backup", fed.name, tmp_path / "b", "--url", url)
    fed.put("c", 2, 0, 1)
    then, cursor = fed.stats(), present(fed).cursor
    assert list(fed.events(after=then)) == []
    run("restore", fed.name, tmp_path / "b", "--replace", "--url", url)
    fed.put("other", 2, 0, 1)
    now = fed.stats()
    assert (now, now.revision) == (then, then.revision)
    assert now.incarnation != then.incarnation
    for stream in (fed.events(after=then), fed.changes(cursor)):
        with pytest.raises(EventsLostError, match=r"^history_changed"):
            list(stream)


def test_logins_are_told_what_they_lack(server, acme, own):
    own(ThreadWorker(server.url))
    acme.create(changes=True)
    (urls,) = json_lines("grant", "acme", "--url", server.url)
    producer, subscriber = (own(Client(urls[role])).tenant("acme") for role in urls)
    start = present(producer)
    producer.put("a", 0, 0, 1)
    assert [each.ids for each in subscriber.changes(start)] == [["a"]]
    with pytest.raises(ServerError, match=r"^denied.*producer's login"):
        present(subscriber)
    server.redis.execute_command("ACL", "SETUSER", user_name("acme", "producer", 0), "-time")
    with pytest.raises(ServerError, match=r"^denied.*`diskgraph grant acme`"):
        present(producer)


def test_a_step_is_never_cut_into_chunks(fed):
    ids, xs = np.arange(5000), np.arange(5000.0)
    fed.step(ids, xs, 0 * xs, 1)
    start = present(fed)
    done = fed.step(ids[1:], xs[1:], 0 * xs[1:] + 50, 1, remove={"unknown"})
    assert done == Step(0, 4999, 0, 0, 1, 1, 0, 0, fed.stats().revision)
    assert [each.ids for each in fed.changes(start)] == [["0"]]
    with pytest.raises(InvalidRequestError):
        fed.step(["a"], [0], [0], 1, remove=["a"])
    with pytest.raises(InvalidRequestError, match="row 1, field remove"):
        fed.step(remove=["a", object()])
    assert fed.step(remove=ids).removed == 5000


def test_a_step_has_every_form(service, tenant):
    assert tenant.submit.step(["a"], [0], [0], 1, at=5).result().added == 1
    with tenant.batch() as batch:
        late = batch.step(remove=["a"], at=4)
    assert late.result().stale == 1

    async def main():
        async with service.async_client() as client:
            twin = client.tenant(tenant.name)
            await twin.create(changes=True)
            changes = twin.changes(follow=True, timeout=60)
            await anext(changes)
            await twin.step(["b"], [9], [0], 1, remove=["a"], at=[1, 6])
            return await anext(changes)

    assert rows(asyncio.run(main())) == [("a", 1, None), ("b", None, 2)]


def test_an_older_report_is_skipped(tenant):
    assert tenant.put("a", 0, 0, 1, at=NOON).stale is False
    late = tenant.put("a", 9, 0, 1, at=NOON - timedelta(seconds=1), expires_in=5)
    assert (late, late.stale, late.revision) == (Put("a", False, False, 0), True, 1)
    disk = tenant.disk("a")
    assert (disk.x, disk.expires_at, disk.reported_at) == (0, None, NOON.timestamp())
    assert tenant.remove("a", at=0).stale == 1
    assert tenant.remove_many(["a"], at=[NOON]).removed == 1
    assert tenant.put("a", 0, 0, 1, at=0).component is None


def test_the_counts_of_chunks_add_up_and_the_revision_is_the_last(tenant):
    ids, xs = np.arange(5000), np.arange(5000.0) * 3
    tenant.put_many(ids, xs, xs, 1, at=ids)
    done = tenant.put_many([*ids, 4999], [*xs, 1], [*xs, 1], 1, at=2500.5)
    assert (done, done.stale, done.revision) == (BulkPut(0, 0, 5001, 0), 2500, 5000)
    done = tenant.put_many([1, 1], [0, -9], [0, 0], 1)
    assert (done.moved, done.superseded, done.revision) == (1, 1, 5001)
    assert pickle.loads(pickle.dumps(done)).superseded == 1
    assert tenant.insert("new", -99, 0, 1).revision == 5002
    with pytest.raises(InvalidRequestError, match="row 4999, field at"):
        tenant.put_many(ids, xs, xs, 1, at=[*[0] * 4999, NOON.timestamp() * 1000])


TIMES = [NOON, NOON + timedelta(microseconds=1500)]


@pytest.mark.parametrize(
    "column",
    [
        [each.astimezone(timezone(timedelta(hours=2))) for each in TIMES],
        np.array([each.timestamp() for each in TIMES]),
        pd.Series(TIMES).dt.tz_convert("Asia/Tokyo"),
        pl.Series(TIMES).dt.convert_time_zone("Asia/Tokyo"),
        pa.chunked_array([TIMES], pa.timestamp("ns", "Asia/Tokyo")),
    ],
    ids=lambda column: type(column).__module__,
)
def test_times_come_from_any_column(url, tenant, column):
    tenant.put_many(["a", "b"], [0, 9], [0, 0], 1, at=column)
    assert [tenant.disk(id).reported_at for id in "ab"] == [each.timestamp() for each in TIMES]


@pytest.mark.parametrize(
    ("bad", "complaint"),
    [
        (datetime(2020, 1, 1), "with its zone"),
        (pd.Series(TIMES).dt.tz_localize(None), "with its zone"),
        (pd.Series([NOON, None]), "row 1"),
        (np.ma.masked_equal([1, 2], 2), "row 1.*masked"),
        (np.array([1, 2], "m8[s]"), "must be a number"),
        ([1, np.nan], "row 1"),
        ([1], "has 1 values for 2 ids"),
        ("noon", "must be a number"),
    ],
)
def test_a_bad_time_is_refused(url, tenant, bad, complaint):
    for write in (tenant.put_many, tenant.step):
        with pytest.raises(InvalidRequestError, match=complaint) as refusal:
            write(["a", "b"], [0, 9], [0, 0], 1, at=bad)
        assert refusal.value.field == "at"


@pytest.mark.parametrize(
    ("lifetimes", "hours"),
    [([timedelta(hours=1), None], [1, 0]), (pd.to_timedelta([1, 2], "h"), [1, 2])],
)
def test_each_row_may_have_its_own_expiry(url, tenant, lifetimes, hours):
    tenant.step(["a", "b"], [0, 9], [0, 0], 1, remove=["c"], expires_in=lifetimes)
    assert [round((tenant.disk(id).expires_in or 0) / 3600) for id in "ab"] == hours
