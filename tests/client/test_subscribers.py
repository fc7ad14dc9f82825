"""Following events, alone and in groups."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import pytest

from diskgraph import Client, EventsLostError, UnknownDiskError, UnknownTenantError
from diskgraph_protocol.keys import TenantKeys
from tests.support.cli import run
from tests.support.disks import expected, scatter
from tests.support.proxy import Proxy

DISKS = scatter(600)
LABELS, EVENTS = expected(DISKS)


@pytest.fixture
def full(tenant):
    tenant.insert_many(*DISKS)
    return tenant


def take(events, count):
    return list(itertools.islice(events, count))


def test_it_resumes_after_a_number_or_an_event(full):
    assert list(full.events(after=10)) == list(full.events(after=EVENTS[9])) == EVENTS[10:]
    assert list(full.events(after=len(EVENTS), follow=True, timeout=0.05)) == []
    with pytest.raises(EventsLostError, match=r"^history_changed"):
        list(full.events(after=len(EVENTS) + 1))


def test_a_follower_may_start_before_its_tenant(tenant):
    with pytest.raises(UnknownTenantError):
        list(tenant.events())
    with ThreadPoolExecutor(1) as pool:
        heard = pool.submit(take, tenant.events(follow=True, timeout=60), len(EVENTS))
        for chunk in DISKS.chunks(50):
            tenant.insert_many(*chunk)
        assert heard.result() == EVENTS


def test_labels_and_the_events_after_them_give_the_present(tenant):
    tenant.insert_many(*DISKS.part(0, 300))
    start = tenant.stats()
    tenant.insert_many(*DISKS.part(300))
    labels = dict(tenant.labels(as_of=start))
    assert labels == dict(expected(DISKS.part(0, 300))[0])
    for event in tenant.events(after=start.events):
        labels |= {disk: event.component for disk, name in labels.items() if name in event.absorbed}
    assert list(labels.items()) == LABELS[:300]


@pytest.mark.parametrize("read", ["events", "consume"])
def test_a_cap_that_trimmed_needed_events_is_an_error(service, tenant, read):
    service.set_quotas(tenant.name, max_events=10)
    tenant.insert_many(*DISKS)
    group, kept = ["g"] * (read == "consume"), len(EVENTS) - 10
    for _ in range(2):
        with pytest.raises(EventsLostError, match=rf"^events_trimmed: events 1 to {kept} "):
            list(getattr(tenant, read)(*group, follow=False))
    assert list(getattr(tenant, read)(*group, after=kept, follow=False)) == EVENTS[kept:]


@pytest.mark.parametrize("is_remade", [False, True])
@pytest.mark.parametrize("read", ["events", "consume"])
def test_a_drop_is_an_error(full, read, is_remade):
    stream = getattr(full, read)(*["g"] * (read == "consume"), follow=True, timeout=60)
    assert take(stream, len(EVENTS)) == EVENTS
    full.drop()
    if is_remade:
        full.insert_many(*scatter(900, seed=2))
    with pytest.raises(EventsLostError, match=r"^tenant_dropped"):
        next(stream)


def test_members_of_a_group_share_the_events_and_groups_do_not(full):
    a, b = (full.consume("g", member, follow=False) for member in "ab")
    first, second = take(a, 1), take(b, 1)
    assert sorted([*first, *second, *a, *b], key=lambda event: event.seq) == EVENTS
    assert list(full.consume("other", follow=False)) == EVENTS


def test_a_dead_members_events_are_taken_over(full):
    full.ack("g", *take(full.consume("g", "dead"), 5))
    heard = []
    for event in full.consume("g", "heir", takeover_seconds=0.2, timeout=60):
        heard.append(event)
        full.ack("g", event)
        if len(heard) == len(EVENTS) - 5:
            break
    assert sorted(heard, key=lambda event: event.seq) == EVENTS[5:]
    assert list(full.consume("g", "late", takeover_seconds=0, follow=False)) == []


def test_a_member_that_comes_back_starts_with_what_it_had_not_acknowledged(full):
    full.ack("g", *take(full.consume("g", "a"), 5))
    assert list(full.consume("g", "a", follow=False)) == EVENTS[5:]


def test_wait_connected_follows_names_through_merges(tenant):
    tenant.insert_many(["old", "a", "b"], [0, 4, 8], [0, 0, 0], 1)
    assert not tenant.wait_connected("a", "b", timeout=0.05)
    with pytest.raises(UnknownDiskError):
        tenant.wait_connected("a", "nobody")
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(tenant.wait_connected, "a", "b", 600)
        tenant.insert("renames a", 2, 0, 1)
        tenant.insert("links b", 6, 0, 1)
        assert waiting.result(60)


def test_a_number_past_the_end_is_not_blamed_on_a_failover(full):
    for stream in (full.events(after=9999), full.consume("g", after=9999)):
        with pytest.raises(
            EventsLostError, match=f"start after: its last is number {len(EVENTS)}$"
        ):
            next(stream)


def members_of(server, tenant):
    consumers = server.redis.xinfo_consumers(TenantKeys(tenant.name).events, "g")
    return {each["name"].decode(): each["pending"] for each in consumers}


def test_a_member_that_holds_nothing_leaves_when_it_ends_or_is_closed(shared_server, url, full):
    stream = full.consume("g")
    full.ack("g", *take(stream, len(EVENTS)))
    assert list(members_of(shared_server, full).values()) == [0]
    stream.close()
    assert members_of(shared_server, full) == {}
    for x in (-99, -199):
        full.insert_many([f"{x}{id}" for id in "abc"], [x, x + 4, x + 2], [0] * 3, 1)
        assert run("events", full.name, "--group", "g", "--url", url).stdout.count("\n") == 1
        assert members_of(shared_server, full) == {}


def test_members_that_died_are_removed_unless_they_hold_events(service, full):
    holder = full.consume("g", "holder")
    held = take(holder, 1)
    holder.close()
    service.redis.xgroup_createconsumer(TenantKeys(full.name).events, "g", "killed")
    assert members_of(service, full) == {"holder": 32, "killed": 0}
    heir = full.consume("g", "heir", takeover_seconds=0)
    assert take(heir, 1) == held
    assert members_of(service, full) == {"holder": 0, "heir": 32}


def test_a_member_that_takes_events_just_as_it_is_removed_keeps_them(shared_server, full, own):
    stream = TenantKeys(full.name).events
    shared_server.redis.xgroup_create(stream, "g", 0)
    shared_server.redis.xgroup_createconsumer(stream, "g", "sleeper")

    def wake(command):
        if command[0] == b"XPENDING" and command[-1] == b"sleeper":
            shared_server.redis.xreadgroup("g", "sleeper", {stream: ">"}, count=3)

    tenant = own(Client(own(Proxy(shared_server, wake)).url)).tenant(full.name)
    assert take(tenant.consume("g", takeover_seconds=0), 3) == EVENTS[:3]
