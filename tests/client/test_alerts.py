"""Alerts from a running service, and the state that lets a reader go on where it was."""

import asyncio
import shutil
import sqlite3
from contextlib import closing

import pytest

from diskgraph import InvalidRequestError, StoredDataError
from diskgraph._events import alert_state
from diskgraph.testing import FakeService


@pytest.fixture
def state(tmp_path):
    return tmp_path / "alerts.db"


def start(tenant):
    """A gateway, a relay that touches it, and a van that touches only the relay."""
    tenant.create(changes=True)
    tenant.put_many(["gw", "relay", "van"], [0, 2, 4], [0, 0, 0], 1)
    return tenant


@pytest.fixture
def mesh(tenant, state):
    assert so_far(start(tenant), state) == []
    return tenant


def so_far(tenant, state, anchors=("gw",), **rules):
    return list(tenant.alerts(anchors, state=state, follow=False, **rules))


def told(alerts):
    return [(alert.kind, *alert.ids) for alert in alerts]


def test_disks_are_lost_and_linked_with_those_that_they_relay_for(mesh, state):
    mesh.remove("relay")
    mesh.put("relay", 2, 0, 1)
    mesh.put("gw", 6, 0, 1)  # to the other end, which changes nothing
    mesh.remove("gw")
    alerts = so_far(mesh, state)
    assert told(alerts) == [
        ("lost", "relay", "van"),
        ("linked", "relay", "van"),
        ("lost", "gw", "relay", "van"),
    ]
    assert [alert.cause for alert in alerts] == ["remove", "put", "remove"]
    assert alerts[0].at == next(mesh.events()).at
    assert so_far(mesh, state) == []


def test_passing_from_one_anchor_to_another_is_no_change(tenant, state):
    start(tenant).put("gw2", 50, 0, 1)
    assert so_far(tenant, state, None, anchor_prefix="gw") == []
    tenant.put("van", 52, 0, 1)
    assert so_far(tenant, state, None, anchor_prefix="gw") == []


def test_an_alert_falls_due_while_the_feed_is_quiet(service, mesh, state):
    mesh.remove("van")

    async def main():
        async with service.async_client() as client:
            alerts = client.tenant(mesh.name).alerts(
                ["gw"], lost_after=0.3, state=state, timeout=60
            )
            return await anext(alerts)

    alert = asyncio.run(main())
    seconds, microseconds = service.redis.time()
    assert told([alert]) == [("lost", "van")]
    assert seconds + microseconds / 1e6 >= alert.at + 0.3


def test_a_late_reader_gets_the_alerts_of_a_live_one(tmp_path):
    live, late, heard = tmp_path / "live", tmp_path / "late", []
    rules = {"lost_after": 600, "linked_after": 100}
    with FakeService() as service:
        mesh = start(service.client().tenant("mesh"))
        assert so_far(mesh, live, **rules) == so_far(mesh, late, **rules) == []
        for x, seconds, news in [(9, 500, 0), (4, 500, 0), (9, 500, 0), (8, 200, 1), (4, 200, 1)]:
            mesh.put("van", x, 0, 1)
            service.advance(seconds)
            heard += (new := so_far(mesh, live, **rules))
            assert len(new) == news
        service.advance(86_400)
        assert so_far(mesh, late, **rules) == heard
    assert told(heard) == [("lost", "van"), ("linked", "van")]


def test_an_alert_is_handled_when_the_next_is_asked_for(mesh, state):
    mesh.remove("van")
    mesh.remove("relay")
    with closing(mesh.alerts(["gw"], state=state)) as alerts:
        next(alerts)
        second = next(alerts)
    assert list(mesh.alerts(["gw"], state=state, timeout=0.05)) == [second]


def test_a_reader_that_is_killed_at_any_point_misses_nothing(url, mesh, state, monkeypatch):
    """A copy of the files before each SQL statement is what a kill at that point would leave."""
    for n in range(8):
        mesh.step(["van", n], [4 if n % 2 else 9, 0], [0, 0], 1)
    monkeypatch.setattr(alert_state, "_SPARE_JOURNAL_ROWS", 40)
    heard, corpses, connect = [], [], sqlite3.connect

    def kill(statement):
        folder = state.parent / str(len(corpses))
        folder.mkdir()
        for suffix in ("", "-wal"):
            if (file := state.with_name(state.name + suffix)).exists():
                shutil.copy(file, folder)
        corpses.append((folder / state.name, len(heard), statement))

    def watched(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.set_trace_callback(kill)
        return connection

    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", watched)
        for alert in mesh.alerts(["gw"], state=state, follow=False):
            heard.append(alert)
            kill("while it is handled")
    assert len(heard) == 12
    assert any(statement.startswith("DELETE") for *_, statement in corpses)
    for corpse, count, statement in corpses:
        assert so_far(mesh, corpse) in (heard[count:], heard[max(count - 1, 0) :]), statement


@pytest.mark.parametrize("loss", ["drop", "trim"])
def test_lost_history_gives_a_warning_and_the_difference(service, mesh, state, caplog, loss):
    if loss == "drop":
        mesh.drop()
        start(mesh)
    service.set_quotas(mesh.name, max_changes=1)
    mesh.remove("van")
    for x in (-2, -9, -2):
        mesh.put("new", x, 0, 1)
    with closing(mesh.alerts(["gw"], state=state)) as alerts:
        first = next(alerts)
    assert "go on from a new snapshot" in caplog.text
    alerts = so_far(mesh, state)
    assert told(alerts) == [("lost", "van"), ("linked", "new")]
    assert (alerts[0], first.cause) == (first, "snapshot")


def test_a_reader_that_comes_back_with_other_anchors_alerts_on_the_difference(mesh, state):
    mesh.put_many(["gw2", "boat"], [50, 52], [0, 0], 1)
    assert so_far(mesh, state) == []
    mesh.remove("van")
    assert told(so_far(mesh, state, ["gw", "gw2"])) == [("linked", "boat", "gw2"), ("lost", "van")]


def test_the_state_stops_growing_while_ids_come_and_go(url, mesh, state):
    sizes = []
    for first in range(0, 40_000, 500):
        ids = range(first, first + 500)
        mesh.step(ids, [0] * 500, [0] * 500, 1, remove=range(first - 500, first))
        if first % 2000 == 0:
            so_far(mesh, state)
            sizes.append(state.stat().st_size)
    assert sizes[-1] <= 1.2 * sizes[6] < 300_000


def test_a_state_has_one_reader_and_one_tenant(service, mesh, state):
    mesh.remove("van")
    older = mesh.alerts(["gw"], state=state, timeout=60)
    assert [next(older)] == so_far(mesh, state)
    with pytest.raises(InvalidRequestError, match="another reader has taken"):
        next(older)
    with pytest.raises(InvalidRequestError, match=f"belongs to tenant '{mesh.name}'"):
        so_far(service.client().tenant("other"), state)


def test_a_file_that_is_no_state_is_left_as_it_is(url, tenant, state):
    state.write_text("my notes\n" * 100)
    with pytest.raises(StoredDataError, match=r"^damaged"):
        so_far(tenant, state)
    assert state.read_text() == "my notes\n" * 100
    with closing(sqlite3.connect(other := state.with_name("other"))) as database:
        database.execute("CREATE TABLE journal (text)")
    before = other.read_bytes()
    with pytest.raises(InvalidRequestError, match="some other database"):
        so_far(tenant, other)
    assert other.read_bytes() == before
    with pytest.raises(InvalidRequestError, match="cannot use"):
        so_far(tenant, state.parent / "no-folder" / "state")


@pytest.mark.parametrize(
    ("arguments", "field"),
    [
        ({}, "anchors"),
        ({"anchors": "gw"}, "anchors"),
        ({"anchors": [None]}, "anchors"),
        ({"anchor_prefix": ""}, "anchor_prefix"),
        ({"anchors": [1], "lost_after": -1}, "lost_after"),
        ({"anchors": [1], "linked_after": float("nan")}, "linked_after"),
        ({"anchors": [1], "state": 3}, "state"),
    ],
)
def test_bad_rules_are_refused(url, tenant, arguments, field):
    with pytest.raises(InvalidRequestError, match=f"field {field}:"):
        next(tenant.alerts(**arguments))


def test_a_mistyped_anchor_is_pointed_out(url, tenant, caplog):
    assert so_far(start(tenant), None, ["gateway"]) == []
    assert "is an anchor yet" in caplog.text
