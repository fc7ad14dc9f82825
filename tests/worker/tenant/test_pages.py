"""A reader gets one moment of a tenant that keeps changing, or a clear error."""

import time

import numpy as np
import pytest

from diskgraph_protocol.errors import DiskGraphError
from diskgraph_protocol.limits import PIN_SECONDS
from diskgraph_worker.tenant import pins, state
from tests.support.in_memory import InMemoryTenant

IDS = [f"d{number}" for number in range(30)]
CHAIN = [[id, 2 * number, 0, 1] for number, id in enumerate(IDS)]
QUESTIONS = {
    "labels": {"geometry": True},
    "members": {"id": "d5"},
    "within": {"bounds": [-9, -9, 99, 9]},
}
changed = pytest.raises(DiskGraphError, match=r"^tenant_changed.*start again")


@pytest.fixture(params=["only inserted into", "moved before"])
def acme(request, monkeypatch):
    monkeypatch.setattr(state, "_LEAST_COMPACTION_SITES", 0)
    tenant = InMemoryTenant()
    tenant.ask("insert", disks=[["first", 0, 500, 1]])
    if request.param == "moved before":
        tenant.ask("remove", ids=["first"])
    tenant.ask("insert", disks=CHAIN)
    return tenant


def upset(tenant):
    """Every kind of write, and enough removals for a compaction."""
    tenant.ask("insert", disks=[["new", 0, 1, 1]])
    tenant.ask("put", disks=[["d29", 0, 5, 1]])
    tenant.ask("remove", ids=IDS[:25])
    tenant.ask("put", disks=[["d20", 3, 3, 3]])
    assert len(tenant.state.ids) < 10


@pytest.mark.parametrize("question", QUESTIONS)
def test_later_pages_show_the_moment_of_the_first(acme, question):
    arguments = QUESTIONS[question]
    whole = acme.ask(question, **arguments)
    first = acme.ask(question, limit=7, **arguments)
    upset(acme)
    assert len(whole["ids"]) >= 30
    for column in whole.keys() & {"ids", "components", "xs", "ys", "rs"}:
        rest = acme.read(question, column, limit=7, cursor=first["cursor"], **arguments)
        assert first[column] + rest == whole[column]


@pytest.mark.parametrize("write", ["insert", "put", "remove"])
def test_the_cursor_of_stats_shows_its_moment_even_within_one_batch(acme, write):
    before = acme.labels()
    arguments = {"ids": ["d9"]} if write == "remove" else {"disks": [["wide", 0, 9, 8]]}
    stats, _ = acme.run(("stats", {}), (write, arguments))
    upset(acme)
    assert acme.labels(cursor=stats["cursor"], limit=8) == before


def test_a_cursor_outlives_a_restart_unless_the_tenant_has_changed(acme):
    cursor, before = acme.ask("stats")["cursor"], acme.labels()
    acme.ask("put", disks=CHAIN, expires_in=60)
    acme.restart()
    assert acme.labels(cursor=cursor) == before
    upset(acme)
    acme.restart()
    with changed:
        acme.labels(cursor=cursor)


def test_a_cursor_from_a_history_that_was_undone_is_refused(acme):
    kept = list(acme.stored)
    revision = acme.ask("put", disks=[["d1", 0, 7, 1]])["revision"]
    cursor = acme.ask("stats")["cursor"]
    acme.stored = kept
    acme.restart()
    assert acme.ask("put", disks=[["d2", 0, 7, 1]])["revision"] == revision
    with changed:
        acme.labels(cursor=cursor)


def test_a_cursor_serves_only_its_own_box_or_component(acme):
    acme.ask("remove", ids=["d15"])
    with changed:
        cursor = acme.ask("within", bounds=[0, 0, 20, 0], limit=2)["cursor"]
        acme.ask("within", bounds=[0, 0, 30, 0], cursor=cursor)
    with changed:
        acme.ask("members", id="d20", cursor=acme.ask("members", id="d1", limit=2)["cursor"])


def test_a_copy_is_made_only_if_it_may_be_needed_and_is_dropped_in_time(acme, monkeypatch):
    unpinned = acme.ask("stats", pin=False)["cursor"]
    acme.ask("within", limit=2, pin=False, **QUESTIONS["within"])
    acme.ask("remove", ids=["d1"])
    cursor = acme.ask("stats")["cursor"]
    assert acme.state.pins.nbytes == 0
    acme.ask("remove", ids=["d2"])
    assert acme.state.pins.nbytes > 0
    with changed:
        acme.labels(cursor=unpinned)

    later = time.monotonic() + PIN_SECONDS + 1
    monkeypatch.setattr(pins, "monotonic", lambda: later)
    with changed:
        acme.labels(cursor=cursor)
    acme.ask("remove", ids=["d3"])
    assert acme.state.pins.nbytes == 0


def test_copies_stay_within_their_room_and_a_reader_keeps_its_own(monkeypatch):
    monkeypatch.setattr(state, "_LEAST_PIN_BYTES", 0)
    tenant, xs = InMemoryTenant(), np.arange(3000.0).tolist()
    tenant.ask("put", ids=list(range(3000)), xs=xs, ys=xs, rs=[1] * 3000)
    tenant.ask("remove", ids=[0])
    own_bytes, before = tenant.state.nbytes, tenant.labels()
    reader, cursors = tenant.ask("labels", limit=10)["cursor"], []
    for number in range(1, 60):
        cursors.append(tenant.ask("stats")["cursor"])
        tenant.ask("remove", ids=[number])
    assert own_bytes < tenant.state.nbytes < 3 * own_bytes
    assert tenant.labels(cursor=reader) == before[10:]
    assert len(tenant.labels(cursor=cursors[-1])) == len(before) - 58
    with changed:
        tenant.labels(cursor=cursors[1])
