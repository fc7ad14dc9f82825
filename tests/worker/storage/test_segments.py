"""Snapshots and log entries of tenants whose disks move."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from diskgraph_protocol.errors import StoredDataError
from diskgraph_worker.storage.rebuilding import Rebuilder
from diskgraph_worker.storage.records import seal, unseal
from diskgraph_worker.storage.segments import log_segment, snapshot_segments
from diskgraph_worker.tenant import state, steps
from tests.support.disks import scatter
from tests.support.in_memory import InMemoryTenant

ROWS = scatter(100).rows()


def everything(tenant):
    disks = [tenant.ask("disk", id=id) for id in tenant.read("labels")]
    return disks, tenant.ask("stats")


@pytest.mark.parametrize("has_moved", [False, True])
def test_a_snapshot_is_of_one_moment_while_the_tenant_changes(has_moved, monkeypatch):
    monkeypatch.setattr("diskgraph_worker.storage.segments._CHUNK_ROWS", 16)
    monkeypatch.setattr(state, "_LEAST_COMPACTION_SITES", 0)
    tenant = InMemoryTenant()
    tenant.ask("put", disks=ROWS, expires_in=60)
    if has_moved:
        tenant.ask("remove", ids=["d0", "d50"])
    before, segments = everything(tenant), []
    for turn, segment in enumerate(snapshot_segments(tenant.state)):
        segments.append(segment)
        tenant.ask("put", disks=scatter(100, seed=turn + 2).rows(), expires_in=turn + 1)
        tenant.ask("remove", ids=[id for id, *_ in ROWS[turn:80]])
    tenant.snapshot(segments)
    tenant.restart()
    assert len(segments) == 7
    assert everything(tenant) == before


def test_a_tenant_stays_in_format_1_until_a_put_or_removal_changes_it():
    tenant = InMemoryTenant()
    tenant.ask("insert", disks=ROWS[:50])
    tenant.run(("remove", {"ids": ["nobody"]}), ("put", {"disks": ROWS[:5]}))
    tenant.ask("insert", disks=ROWS[50:60])
    tenant.ask("put", disks=ROWS[60:70])
    tenant.restart()
    tenant.ask("insert", disks=ROWS[70:])
    assert [unseal(sealed, "it").version for sealed in tenant.stored] == [1, 1, 2, 2]


@pytest.mark.parametrize("write", ["insert", "put"])
def test_the_settings_survive_in_the_log_and_in_a_snapshot(write):
    tenant, chosen = InMemoryTenant(), {"sphere": 5.0, "gap": 1.0, "crs": "EPSG:4326"}
    tenant.run(("create", chosen), (write, {"disks": ROWS[:3]}))
    for _ in range(2):
        tenant.restart()
        assert tenant.ask("stats").items() >= chosen.items()
        tenant.snapshot()
    same, other = tenant.run(("create", chosen | {"crs": None}), ("create", chosen | {"crs": "x"}))
    assert (same["crs"], other.code) == ("EPSG:4326", "settings_conflict")


@pytest.fixture(scope="module")
def stored():
    """A chunk and a log entry of format 2, as their fields."""
    tenant = InMemoryTenant()
    tenant.ask("put", disks=ROWS, expires_in=60)
    tenant.ask("remove", ids=["d1"])
    (chunk,) = snapshot_segments(tenant.state)
    steps.remove(tenant.state, tenant.state.ids.view().packed(np.array([5])))
    entry = log_segment(tenant.state, tenant.state.close_journal())
    return {"chunk": chunk, "log": entry | {"time": 5}}


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(st.data())
def test_bad_facts_under_a_good_checksum_are_survived(stored, data):
    kind = data.draw(st.sampled_from(sorted(stored)))
    name = data.draw(st.sampled_from(sorted(stored[kind])))
    value, changes = stored[kind][name], st.none() | st.integers(-(2**63), 2**64 - 1)
    if type(value) is bytes:
        at = data.draw(st.integers(0, len(value)))
        changes = st.binary(max_size=2).map(lambda new: value[:at] + new + value[at + 1 :])
    segments = stored | {kind: stored[kind] | {name: data.draw(changes)}}
    with suppress(StoredDataError):
        rebuilder = Rebuilder()
        for each, fields in segments.items():
            rebuilder.add(unseal(seal(each, fields, 2), "it"))
        graph = rebuilder.finish("x").graph
        assert len(np.unique(graph.labels())) == graph.component_count
