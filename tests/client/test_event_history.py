"""Readers of events know which history they are in, and read no more than they need."""

import copy
import pickle
from dataclasses import asdict, replace

import pytest

from diskgraph import Client, Event, EventsLostError, InvalidRequestError
from diskgraph._events import guard
from diskgraph_protocol.keys import TenantKeys
from tests.support.cli import json_lines, run
from tests.support.proxy import Proxy


def meet(tenant):
    tenant.put_many(["base", "van"], xs=[0, 4], ys=[0, 0], rs=1)
    tenant.put("relay", 2, 0, 1)


def test_a_cursor_goes_on_in_its_own_history_only(tenant):
    meet(tenant)
    tenant.remove("relay")
    merge, split = tenant.events()
    assert list(tenant.events(after=merge.cursor)) == [split]
    tenant.drop()
    meet(tenant)
    assert list(tenant.events()) == [merge]
    with pytest.raises(EventsLostError, match=r"^tenant_dropped"):
        list(tenant.events(after=merge.cursor))


@pytest.mark.parametrize("bad", ["", "7", "e.1.2", "c.ab.1.cd", "e.ab.-1.cd", "e.ab.1.cd\n"])
def test_text_that_is_no_cursor_is_refused(url, tenant, bad):
    with pytest.raises(InvalidRequestError, match="field after: must be a cursor of the events"):
        next(tenant.events(after=bad))


def test_time_and_cursor_are_no_part_of_an_events_value(url, tenant):
    meet(tenant)
    tenant.remove("relay")
    for event in tenant.events():
        bare = replace(event)
        assert (bare, repr(bare), asdict(bare)) == (event, repr(event), asdict(event))
        assert (bare.at, bare.cursor) == (None, None)
        for twin in (pickle.loads(pickle.dumps(event)), copy.deepcopy(event)):
            assert (twin, twin.at, twin.cursor) == (event, event.at, event.cursor)
    assert next(tenant.events()) == Event(1, "relay", "base", ["van"], 3)


def test_cloudevents_ids_differ_after_a_drop_and_are_the_same_when_read_again(url, tenant):
    seen = []
    for _ in range(2):
        meet(tenant)
        (first,), (again,) = (
            json_lines("events", tenant.name, "--cloudevents", "--url", url) for _ in range(2)
        )
        assert first == again
        assert run("events", tenant.name, "--after", first["id"], "--url", url).stdout == ""
        seen.append(first)
        tenant.drop()
    assert seen[0]["data"] == seen[1]["data"]
    assert seen[0]["id"] != seen[1]["id"]


@pytest.fixture
def mast(url, tenant):
    """Its one event, a split, takes about 25 kB."""
    tenant.put("mast", 0, 0, 2000)
    tenant.put_many(range(1000), range(1000), [0] * 1000, 0)
    tenant.put("mast", -1, 0, 0)
    return tenant


def watched(server, tenant, own):
    """The tenant through a relay, and the ranges of events that are asked for through it."""
    ranges = []

    def note(command):
        if command[0] == b"XRANGE":
            ranges.append(command[2:])

    return own(Client(own(Proxy(server, note)).url)).tenant(tenant.name), ranges


@pytest.mark.parametrize("read", ["events", "consume"])
def test_an_idle_reader_does_not_fetch_a_large_event_again(shared_server, mast, own, read):
    tenant, ranges = watched(shared_server, mast, own)
    stream = getattr(tenant, read)(*["g"] * (read == "consume"), follow=True, timeout=0.2)
    assert len(list(stream)) == 1
    assert [b"1-0", b"1-0"] not in ranges


def test_a_large_event_that_was_undone_is_noticed_before_the_next(shared_server, mast):
    stream, key = mast.events(follow=True, timeout=60), TenantKeys(mast.name).events
    next(stream)
    ((_, fields),) = shared_server.redis.xrange(key)
    shared_server.redis.delete(key)
    shared_server.redis.xadd(key, fields | {b"disk": b"other"}, "1-0")
    mast.put("mast", 0, 0, 2000)
    with pytest.raises(EventsLostError, match=r"^history_changed"):
        next(stream)


def test_large_events_are_read_few_at_a_time(shared_server, mast, own, monkeypatch):
    monkeypatch.setattr(guard, "_BYTES_PER_READ", 60_000)
    for _ in range(6):
        mast.put("mast", 0, 0, 2000)
        mast.put("mast", -1, 0, 0)
    tenant, ranges = watched(shared_server, mast, own)
    assert [event.seq for event in tenant.events()] == list(range(1, 14))
    assert max(int(asked[-1]) for asked in ranges if b"COUNT" in asked) == 2
