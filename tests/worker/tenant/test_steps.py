"""Puts and removals in a worker's memory, against the all-pairs model."""

import itertools
import random

import numpy as np
import pytest

from diskgraph_protocol.errors import DiskGraphError
from diskgraph_protocol.events import Event, Part, PartsEvent
from diskgraph_worker.tenant import batch, state
from tests.support.disks import scatter
from tests.support.in_memory import InMemoryTenant, random_writes
from tests.support.tenant_model import TenantModel

ABCD = [["a", 0, 0, 1], ["b", 4, 0, 1], ["c", 99, 0, 1], ["d", 2, 0, 1]]


@pytest.fixture
def acme():
    tenant = InMemoryTenant()
    tenant.ask("insert", disks=ABCD)
    return tenant


def test_each_kind_of_event(acme):
    acme.ask("put", disks=[["d", 2.0, 0, 1.5]])
    acme.ask("put", disks=[["d", 97, 0, 1]])
    acme.ask("remove", ids=["c"])
    last = acme.ask("remove", ids=["a", "b", "nobody"])
    assert last == {
        "removed": 2,
        "unknown": 1,
        "stale": 0,
        "superseded": 0,
        "events": 2,
        "revision": 9,
    }
    assert acme.events == [
        Event(1, "d", "a", ["b"], 3),
        PartsEvent(2, "d", "a", [], 3, "split", [Part("a", 1), Part("b", 1), Part("d", 1)]),
        Event(3, "d", "c", ["d"], 2),
        PartsEvent(4, "c", "c", [], 1, "rename", [Part("d", 1)]),
        PartsEvent(5, "a", "a", [], 0, "end", []),
        PartsEvent(6, "b", "b", [], 0, "end", []),
    ]


@pytest.mark.parametrize("seed", range(6))
def test_nothing_depends_on_batching_compaction_snapshots_or_restarts(seed, monkeypatch):
    monkeypatch.setattr(state, "_LEAST_COMPACTION_SITES", [0, 1024][seed % 2])
    monkeypatch.setattr("diskgraph_worker.storage.segments._CHUNK_ROWS", 7)
    settings = [{}, {"gap": 0.5}, {"sphere": 180 / np.pi}][seed // 2]
    rng, model, tenant = random.Random(seed), TenantModel(**settings), InMemoryTenant()
    tenant.ask("create", **settings)
    writes = random_writes(model, 250, seed)
    while some := list(itertools.islice(writes, rng.choice([1, 3, 30]))):
        calls, results = zip(*some, strict=True)
        assert tenant.run(*calls) == list(results)
        if rng.random() < 0.3:
            tenant.snapshot()
        if rng.random() < 0.5:
            tenant.restart()
        assert tenant.labels() == list(model.labels.items())
        for id in rng.sample(list(model.disks), min(2, len(model.disks))):
            found = tenant.ask("disk", id=id)
            assert (found["x"], found["y"], found["r"]) == model.disks[id]
            assert tenant.ask("neighbors", id=id) == model.neighbors(id)
    assert tenant.events == model.events
    assert {event.kind for event in model.events} == {"merge", "split", "rename", "end"}


def test_a_large_put_in_columns_is_one_step():
    rng, model, tenant = np.random.default_rng(1), TenantModel(), InMemoryTenant()
    for _ in range(3):
        ids, (xs, ys) = rng.integers(0, 200, 150).astype(str).tolist(), rng.random((2, 150)) * 14
        packed = {"xs": xs.tobytes(), "ys": ys.tobytes(), "rs": [0.6] * 150}
        rows = list(zip(ids, xs.tolist(), ys.tolist(), packed["rs"], strict=True))
        assert tenant.ask("put", ids=ids, **packed) == model.put(rows)
    assert tenant.events == model.events


def test_a_removed_id_comes_back_as_the_youngest_disk(acme):
    acme.run(("remove", {"ids": ["a"]}), ("insert", {"disks": [["a", 6, 0, 1]]}))
    assert acme.labels() == [("b", "b"), ("c", "c"), ("d", "b"), ("a", "b")]


def test_an_insert_still_refuses_to_move_a_disk(acme):
    acme.ask("put", disks=[["a", 1, 0, 1]])
    with pytest.raises(DiskGraphError, match=r"^id_conflict.*\(1.0, 0.0, 1.0\)"):
        acme.ask("insert", disks=[["a", 0, 0, 1]])


BAD = {
    "row 1, field r": {"disks": [["a", 50, 0, 1], ["new", 0, 0, -1]]},
    "row 0, field id": {"disks": [["", 0, 0, 1]]},
    "field disks": {"expires_in": 5},
    **{
        f"field expires_in: .*{reason}": {"disks": [["a", 50, 0, 1]], "expires_in": value}
        for value, reason in [(0, 0), (-1, -1), (np.nan, "nan"), (np.inf, "inf"), ("5", "number")]
    },
}


@pytest.mark.parametrize("place", BAD)
def test_a_bad_put_fails_alone_and_whole(acme, place):
    good = [("put", {"disks": [[id, 200, 0, 1]]}) for id in "xy"]
    first, failure, last = acme.run(good[0], ("put", BAD[place]), good[1])
    with pytest.raises(DiskGraphError, match=f"^invalid_argument: {place}"):
        raise failure
    assert (first["revision"], last["revision"]) == (5, 6)
    assert acme.labels() == list(zip("abcdxy", "aacaxx", strict=True))


def test_the_quota_counts_the_disks_that_are_there():
    tenant, put = InMemoryTenant(max_disks=4), ("put", {"disks": [["a", 9, 9, 1], ["e", 0, 0, 1]]})
    tenant.ask("insert", disks=ABCD)
    full, moved, _, fits, inserted = tenant.run(
        put,
        ("put", {"disks": [["b", 5, 5, 1]]}),
        ("remove", {"ids": ["c", "d"]}),
        put,
        ("insert", {"disks": [["f", 0, 0, 1]]}),
    )
    assert full.code == "disk_quota"
    assert (moved["moved"], fits["moved"], fits["added"], inserted["added"]) == (1, 1, 1, 1)


@pytest.mark.parametrize("stored_as", ["log", "snapshot"])
def test_the_past_is_known_until_the_first_move(acme, stored_as):
    def restart():
        if stored_as == "snapshot":
            acme.snapshot()
        acme.restart()

    acme.ask("put", disks=[["e", 6, 0, 1], ABCD[0]], expires_in=60)
    acme.ask("remove", ids=["nobody"])
    restart()
    assert acme.ask("connected_since", a="a", b="e") == {"disk": "e", "index": 4}
    acme.run(("put", {"disks": [["c", 98, 0, 1]]}), ("put", {"disks": [["c", 99, 0, 1]]}))
    restart()
    with pytest.raises(DiskGraphError, match=r"^no_history"):
        acme.ask("connected_since", a="a", b="e")


def test_large_puts_of_new_disks_keep_the_past_as_inserts_would():
    disks, put, inserted = scatter(6000), InMemoryTenant(), InMemoryTenant()
    inserted.ask("insert", disks=disks.rows())
    for part in (disks.part(0, 100), disks.part(50, 5000), disks.part(4000)):
        put.ask("put", disks=part.rows())
    labels = inserted.labels()
    questions = [("connected_since", {"a": id, "b": name}) for id, name in labels[::40]]
    for _ in range(2):
        assert put.labels() == labels
        assert put.run(*questions) == inserted.run(*questions)
        put.restart()


def test_paths_and_boxes(acme):
    acme.ask("remove", ids=["c"])
    acme.ask("put", disks=[["c", 50, 0, 1]])
    assert acme.ask("path", a="b", b="a") == ["b", "d", "a"]
    assert acme.ask("path", a="a", b="c") is None
    page = acme.ask("within", bounds=[3, -1, 49, 1])
    assert (page["ids"], page["components"], page["total"]) == (list("bdc"), list("aac"), 3)
    assert np.frombuffer(page["xs"]).tolist() == [4, 2, 50]
    for bounds in ([0, 0, 1], [0, 0, "1", 1], [0, 5, 1, 1], [0, 0, np.nan, 1]):
        with pytest.raises(DiskGraphError, match=r"^invalid_argument: field bounds"):
            acme.ask("within", bounds=bounds)


def test_slow_puts_leave_the_rest_of_their_group_for_the_next_batch(monkeypatch):
    monkeypatch.setattr(batch, "_OVERTIME_SECONDS", -1)
    model, tenant = TenantModel(), InMemoryTenant()
    rows = [[f"d{number % 7}", number, 0, 1] for number in range(12)]
    results = tenant.run(*(("put", {"disks": [row]}) for row in rows))
    assert results == [model.put([row]) for row in rows]
    assert len(tenant.stored) == len(rows)


def test_memory_and_snapshots_stop_growing_under_churn():
    tenant, rng, sizes = InMemoryTenant(), np.random.default_rng(2), []
    for start in range(0, 60_000, 500):
        xs, ys = (rng.random((2, 500)) * 50).tolist()
        ids = list(range(100_000 + start, 100_500 + start))
        tenant.ask("put", ids=ids, xs=xs, ys=ys, rs=[0.5] * 500, expires_in=3.5)
        tenant.now += 1000
        tenant.expire()
        tenant.snapshot()
        sizes.append((tenant.state.nbytes, sum(map(len, tenant.stored))))
    assert tenant.ask("stats")["disks"] == 1500
    assert (np.max(sizes[60:], axis=0) <= 1.2 * np.max(sizes[:20], axis=0)).all()
