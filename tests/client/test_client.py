"""The client's calls, on a real server and on FakeService."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import pytest
import redis

import diskgraph
from diskgraph import BulkInsertion, Client, Component, Event, Insertion, Link
from diskgraph_protocol.limits import CHUNK_ROWS
from tests.support.disks import assert_holds, expected, scatter
from tests.support.workers import ThreadWorker

FOUR = [("a", 0, 0, 1), ("b", 4, 0, 1), ("c", 99, 0, 1), ("d", 2, 0, 1)]


@pytest.fixture
def four(tenant):
    for disk in FOUR:
        tenant.insert(*disk)
    return tenant


def test_a_merge_gives_one_event_and_keeps_the_oldest_name(tenant):
    assert [tenant.insert(*disk) for disk in FOUR] == [
        Insertion("a", [], True),
        Insertion("b", [], True),
        Insertion("c", [], True),
        Insertion("a", ["b"], True),
    ]
    assert list(tenant.events()) == [Event(1, "d", "a", ["b"], 3)]
    assert list(tenant.labels()) == [("a", "a"), ("b", "a"), ("c", "c"), ("d", "a")]


@pytest.mark.parametrize(
    ("a", "b", "gap", "touch"),
    [
        ((0, 0, 2), (3, 4, 3), 0, True),
        ((0, 0, 2), (3, 4, np.nextafter(3, 0)), 0, False),
        ((0, 0, 0.1), (0.8, 0, 0.7), 0, False),
        ((0, 0, 0.1), (0.8, 0, 0.7), 1e-9, True),
        ((0, 0, 100), (1, 1, 0), 0, True),
        ((0, 0, 1e-200), (3e-200, 0, 1e-200), 0, False),
    ],
)
def test_no_bit_of_a_number_is_lost_on_the_wire(tenant, a, b, gap, touch):
    tenant.create(gap=gap)
    tenant.insert("a", *a)
    tenant.insert_many(["b"], *([value] for value in b))
    assert tenant.connected("a", "b") is touch


def test_every_question(four):
    assert four.connected_many([("a", "b"), ("a", "c"), ("c", "c")]) == [True, False, True]
    assert four.component("b") == Component("a", 3, (-1, -1, 5, 1))
    assert four.largest() == [four.component("a"), Component("c", 1, (98, -1, 100, 1))]
    assert four.largest(1) == [four.component("a")]
    assert sorted(four.members("d")) == ["a", "b", "d"]
    assert four.probe(50, 0, 48) == ["a", "c"]
    assert four.probe(50, 0, 1) == []
    assert four.nearest(90, 0) == diskgraph.Nearest("c", 8, "c")
    assert four.connected_since("b", "a") == Link("d", 3)
    assert four.connected_since("a", "c") is None
    stats = four.stats()
    assert (stats.disks, stats.components, stats.largest, stats.events) == (4, 2, 3, 1)


def test_a_tenant_with_no_disks_answers(tenant):
    assert tenant.create().disks == 0
    assert (tenant.nearest(0, 0), tenant.probe(0, 0, 1), tenant.largest()) == (None, [], [])
    assert list(tenant.labels()) == list(tenant.events()) == tenant.connected_many([]) == []
    assert tenant.insert_many([], [], [], []) == BulkInsertion(0, 0, 0)


def test_unknown_tenants_and_disks_are_errors(tenant):
    for ask in (tenant.stats, lambda: tenant.connected("a", "b"), lambda: list(tenant.events())):
        with pytest.raises(diskgraph.UnknownTenantError):
            ask()
    tenant.insert("a", 0, 0, 1)
    with pytest.raises(diskgraph.UnknownDiskError, match="field b: there is no disk 'z'"):
        tenant.connected("a", "z")
    with pytest.raises(diskgraph.UnknownDiskError) as caught:
        tenant.connected_many([("a", "a")] * (CHUNK_ROWS + 2) + [("z", "a")])
    assert (caught.value.row, caught.value.field) == (CHUNK_ROWS + 2, "a")


def test_a_refused_first_insert_creates_nothing(tenant):
    with pytest.raises(diskgraph.InvalidRequestError, match="field r"):
        tenant.insert("a", 0, 0, -1)
    assert tenant.create(sphere="moon").sphere == 1_737_400


def test_settings_never_change(tenant):
    tenant.create(sphere="earth", gap=2)
    tenant.create(sphere=6_371_008.8, gap=2.0)
    with pytest.raises(diskgraph.ConflictError, match="settings_conflict"):
        tenant.create()


@pytest.mark.parametrize(
    ("settings", "field"),
    [({"sphere": "venus"}, "sphere"), ({"sphere": -1}, "sphere"), ({"gap": np.nan}, "gap")],
)
def test_bad_settings_name_their_field(tenant, settings, field):
    with pytest.raises(diskgraph.InvalidRequestError) as caught:
        tenant.create(**settings)
    assert caught.value.field == field


def test_the_sphere_wraps_around(tenant):
    tenant.create(sphere="earth")
    tenant.insert_many(["w", "e"], [179.99, -179.99], [0, 0], 1200)
    assert tenant.connected("w", "e")
    with pytest.raises(diskgraph.InvalidRequestError, match="swapped"):
        tenant.insert("x", 30.6, -96.3, 10)


def test_a_repeat_is_a_no_op_and_other_geometry_an_error(four):
    assert four.insert("b", 4.0, -0.0, 1) == Insertion("a", [], False)
    assert four.insert_many(["e", "a", "e"], [50, 0, 50], [0] * 3, 1) == BulkInsertion(1, 2, 0)
    with pytest.raises(diskgraph.ConflictError, match=r"'a' is in the tenant as \(0.0, 0.0, 1.0\)"):
        four.insert("a", 0, 0, 2)
    with pytest.raises(diskgraph.ConflictError, match=r"row 2.*earlier in this job"):
        four.insert_many(["f", "g", "f"], [1, 2, 3], [0] * 3, 1)
    assert four.insert("f", 7, 7, 0).added
    assert four.stats().disks == 6


def test_ids_stay_text(tenant):
    ids = ["007", 'q"\\/', "\0\x1f\n", "é日🙂", "x" * 256, "é" * 128, "=1+1", "*"]
    tenant.insert_many(ids, np.arange(8) * 10, np.zeros(8), 1)
    tenant.insert(7, 35, 0, 50)
    assert list(tenant.events()) == [Event(1, "7", "007", ids[1:], 9)]
    assert [disk for disk, _ in tenant.labels()] == [*ids, "7"]
    assert tenant.connected("7", np.int64(7))


@pytest.mark.parametrize(
    "bad", ["", "x" * 257, "é" * 129, 1.5, None, True, b"a", "\ud800", object()]
)
def test_bad_ids_are_refused(tenant, bad):
    with pytest.raises(diskgraph.InvalidRequestError, match="field id"):
        tenant.insert(bad, 0, 0, 1)
    with pytest.raises(diskgraph.InvalidRequestError, match="row 1, field id"):
        tenant.insert_many(["a", bad], [0, 1], [0, 1], [1, 1])


@pytest.mark.parametrize("bad", ["1", None, True, np.nan, np.inf, 1e151, 10**400, [1], 1j])
def test_bad_numbers_are_refused(tenant, bad):
    with pytest.raises(diskgraph.InvalidRequestError, match="field y"):
        tenant.insert("a", 0, bad, 1)
    with pytest.raises(diskgraph.InvalidRequestError, match="row 1, field y"):
        tenant.insert_many(["a", "b"], [0, 1], [0, bad], [1, 1])


def test_columns_come_in_many_forms(tenant):
    tenant.insert_many(range(2), (x for x in (0, 1)), np.zeros(4, ">f4")[::2], Decimal("0.5"))
    tenant.insert_many(np.array([2, 3]), [np.float32(2), 3], (0, 0), np.array([0.5, 0.5], object))
    tenant.insert_many([np.int64(4), 10**30], [4, 5], [0, 0], 0.5)
    tenant.insert_many(np.array(["six"]), [6], [0], [0.5])
    assert list(tenant.members(3)) == ["0", "1", "2", "3", "4", str(10**30), "six"]
    with pytest.raises(diskgraph.InvalidRequestError, match="has 1 values for 2 ids"):
        tenant.insert_many(["a", "b"], [0], [0, 1], 1)
    with pytest.raises(diskgraph.InvalidRequestError, match="field ids"):
        tenant.insert_many("ab", [0, 1], [0, 1], 1)


def test_answers_do_not_depend_on_batching(tenant):
    disks = scatter(CHUNK_ROWS + 900)
    with tenant.batch() as batch:
        singles = [batch.insert(*row) for row in disks.part(0, 600).rows()]
    bulk = tenant.insert_many(*disks)
    assert_holds(tenant, disks)
    events = expected(disks)[1]
    early = {event.disk: event.absorbed for event in events if int(event.disk[1:]) < 600}
    assert [job.result().absorbed for job in singles] == [early.get(i, []) for i in disks.ids[:600]]
    assert bulk == BulkInsertion(len(disks.ids) - 600, 600, len(events) - len(early))


@pytest.mark.parametrize("column", [0, 3])
@pytest.mark.parametrize("waits", [True, False])
def test_an_error_in_a_chunk_says_which_rows_are_in(tenant, column, waits):
    disks, bad_row = scatter(4 * CHUNK_ROWS), CHUNK_ROWS + 7
    disks[column][bad_row] = -1.0
    with pytest.raises(diskgraph.InvalidRequestError) as caught:
        tenant.insert_many(*disks) if waits else tenant.submit.insert_many(*disks).result()
    assert (caught.value.row, caught.value.rows_in) == (bad_row, CHUNK_ROWS)
    assert f"the first {CHUNK_ROWS} rows are in" in str(caught.value)
    assert tenant.stats().disks == CHUNK_ROWS


def test_a_batch_runs_in_order_and_its_jobs_fail_alone(tenant):
    with tenant.batch() as batch:
        jobs = [batch.insert(*disk) for disk in FOUR[:3]]
        early_repeat, apart = batch.insert(*FOUR[1]), batch.connected("a", "b")
        bad = batch.insert("a", 5, 5, 5)
        repeat, merge, late_repeat = (batch.insert(*FOUR[i]) for i in (1, 3, 1))
        together = batch.connected("a", "b")
        with pytest.raises(diskgraph.InvalidRequestError, match="with"):
            together.result()
    assert (together.result(), apart.result()) == (True, False)
    assert [job.result().component for job in jobs] == ["a", "b", "c"]
    assert [job.result().component for job in (early_repeat, repeat, late_repeat)] == list("bba")
    assert merge.result().absorbed == ["b"]
    for _ in range(2):
        with pytest.raises(diskgraph.ConflictError, match="row 0"):
            bad.result()


def test_a_batch_whose_block_raises_sends_nothing(tenant):
    with pytest.raises(KeyError), tenant.batch() as batch:
        batch.insert("a", 0, 0, 1)
        raise KeyError
    with pytest.raises(diskgraph.UnknownTenantError):
        tenant.stats()


def test_pages_show_one_moment_while_the_tenant_grows(tenant):
    disks = scatter(1500)
    before = expected(disks.part(0, 1000))[0]
    tenant.insert_many(*disks.part(0, 1000))
    stats, largest = tenant.stats(), tenant.largest(1)[0].id
    page, members = tenant.labels_page(limit=300), tenant.members_page(largest, limit=3)
    labels, member_ids = list(zip(page.ids, page.components, strict=True)), list(members.ids)
    tenant.insert_many(*disks)
    while page.cursor:
        page = tenant.labels_page(page.cursor, limit=300)
        labels += zip(page.ids, page.components, strict=True)
    while members.cursor:
        members = tenant.members_page(largest, members.cursor, limit=3)
        member_ids += members.ids
    assert labels == before == list(tenant.labels(as_of=stats))
    assert sorted(member_ids) == sorted(disk for disk, name in before if name == largest)
    assert np.array_equal(next(tenant.pages(as_of=stats)).rs, disks.rs[:1000])


def test_a_cursor_does_not_outlive_its_tenant(four):
    cursor = four.labels_page(limit=1).cursor
    with pytest.raises(diskgraph.InvalidRequestError, match="another component"):
        four.members_page("c", four.members_page("a", limit=1).cursor)
    four.drop()
    for disk in FOUR:
        four.insert(*disk)
    with pytest.raises(diskgraph.ConflictError, match="tenant_changed"):
        four.labels_page(cursor)


def test_threads_share_a_client(tenant):
    def chain(row):
        return [tenant.insert(f"{row}/{x}", x, 10 * row, 0.5).component for x in range(30)]

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(chain, range(8))) == [[f"{row}/0"] * 30 for row in range(8)]


@pytest.mark.parametrize(
    "options", [{}, {"protocol": 2}, {"protocol": 3}, {"decode_responses": True}]
)
def test_an_existing_connection_is_used_and_left_open(url, four, options):
    with redis.Redis.from_url(url, **options) as connection:
        with Client(connection) as client:
            tenant = client.tenant(four.name)
            assert tenant.insert("é", 4, 1, 1).component == "a"
            assert list(tenant.events()) == list(tenant.consume("g", follow=False))
            assert len(next(tenant.pages()).xs) == 5
        assert connection.ping()


def test_a_time_out_says_that_the_job_is_still_queued(server):
    tenant = Client(server.url, timeout=0.05).tenant("acme")
    with pytest.raises(diskgraph.JobTimeoutError, match=r"no worker took.*still queued") as caught:
        tenant.insert("a", 0, 0, 1)
    assert server.redis.llen("rq:queue:diskgraph.acme") == 1
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize("name", ["", "A", "-a", "a_b", "a:b", "a" * 64, "a\n", "*", None])
def test_bad_tenant_names_are_refused(url, name):
    with pytest.raises(diskgraph.InvalidRequestError, match="field tenant"):
        Client(url).tenant(name)


def test_importing_the_client_loads_no_numba():
    code = "import sys, diskgraph; sys.exit('numba' in sys.modules or 'numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_tenants_lists_those_that_exist_on_any_server(url, server, four, own):
    own(ThreadWorker(server.url))
    alone = own(Client(server.url))
    assert alone.tenants() == []
    for name in ("pear", "apple", "gone"):
        alone.tenant(name).create()
    alone.tenant("gone").drop()
    with pytest.raises(diskgraph.UnknownTenantError):
        alone.tenant("only-asked").stats()
    server.redis.sadd("rq:queues", "rq:queue:diskgraph.No Name", b"\xff")
    assert alone.tenants() == ["apple", "pear"]
    assert {"apple", four.name} <= set(own(Client([url, server.url])).tenants())
