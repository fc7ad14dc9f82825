"""Deadlines in a worker's memory and in what it stores, by a clock that the tests set."""

import pytest

from diskgraph_worker.tenant import state, steps
from tests.support.in_memory import InMemoryTenant


def put(id, expires_in=None):
    return "put", {"disks": [[id, 0, 0, 1]], "expires_in": expires_in}


def left_after(tenant, milliseconds):
    tenant.now += milliseconds
    tenant.expire()
    return "".join(tenant.read("labels"))


@pytest.mark.parametrize("through", ["memory", "log", "snapshot", "compaction"])
def test_each_put_sets_or_clears_the_deadline(through, monkeypatch):
    monkeypatch.setattr(state, "_LEAST_COMPACTION_SITES", 0 if through == "compaction" else 99)
    tenant, others = InMemoryTenant(), list("stuvwxyz")
    tenant.run(*(put(id, 1) for id in [*others, *"abcde"]), put("f"))
    tenant.now += 500
    tenant.run(
        put("a", 2.0001),
        put("b"),
        ("insert", {"disks": [["c", 0, 0, 1]]}),
        ("remove", {"ids": ["d", *others]}),
        ("insert", {"disks": [["d", 0, 0, 1]]}),
        put("e", 0.1),
    )
    if through == "snapshot":
        tenant.snapshot()
    if through in ("log", "snapshot"):
        tenant.restart()
    left = [left_after(tenant, wait) for wait in (99, 1, 399, 1, 1500, 1, 10**9)]
    assert left == ["abcefd", "abcfd", "abcfd", "abfd", "abfd", "bfd", "bfd"]


def test_a_disk_tells_its_deadline_before_and_after_the_commit():
    tenant, ask = InMemoryTenant(), ("disk", {"id": "a"})
    _, timed, _, cleared, _ = tenant.run(put("a", 5), ask, put("a"), ask, put("a", 9))
    assert (timed["expires_at"], timed["expires_in"]) == (1005, 5)
    assert (cleared["expires_at"], cleared["expires_in"]) == (None, None)
    tenant.now += 2000
    (later,) = tenant.run(ask)
    assert (later["expires_at"], later["expires_in"]) == (1009, 7)


def test_recovery_never_looks_at_the_clock():
    tenant = InMemoryTenant()
    tenant.run(put("a", 1), put("b", 2))
    assert left_after(tenant, 1000) == "b"
    tenant.now += 10**6
    tenant.restart()
    assert tenant.read("labels") == ["b"]
    assert left_after(tenant, 0) == ""
    assert [event.kind for event in tenant.events] == ["rename", "end"]


def test_too_many_for_one_step_go_by_component_within_both_limits(monkeypatch):
    monkeypatch.setattr(steps, "_MOST_EXPIRY_COMPONENTS", 2)
    monkeypatch.setattr(steps, "_MOST_EXPIRY_DISKS", 4)
    tenant, places = InMemoryTenant(), [0, 9, 18, 0, 27, 18, 18, 18, 18, 36]
    rows = [[id, x, 0, 1] for id, x in zip("abcdefghij", places, strict=True)]
    tenant.ask("put", disks=rows, expires_in=1)
    assert [left_after(tenant, 5000) for _ in range(4)] == ["cefghij", "eij", "j", ""]
    assert [event.kind for event in tenant.events] == ["end", "end", "rename", "end", "end", "end"]
