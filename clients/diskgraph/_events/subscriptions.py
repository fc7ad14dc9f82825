"""Reads a tenant's events in order, and raises where going on would leave a hole."""

import math
from collections.abc import Sequence
from typing import Any

from diskgraph._checks import whole_number
from diskgraph._jobs.calls import Calls, Id
from diskgraph._jobs.running import perform
from diskgraph._transport.flow import (
    Deadline,
    Emit,
    Flow,
    Pause,
    Route,
    as_dict,
    retry,
    transaction,
)
from diskgraph_protocol.errors import Code, DiskGraphError, error, unknown_tenant
from diskgraph_protocol.events import Event, decode_event
from diskgraph_protocol.keys import SERVER_ID
from diskgraph_protocol.placement import Command, Send, elsewhere

_EVENTS_PER_READ = 1000
_ABSENT_SECONDS = 0.05  # between looks at a tenant that is not there yet


def decode_events(entries: Sequence[Any]) -> list[Event]:
    return [decode_event(entry_id, as_dict(fields)) for entry_id, fields in entries]


def trimmed(first: int, last: int) -> DiskGraphError:
    return error(
        Code.EVENTS_TRIMMED,
        f"events {first} to {last} were trimmed by the tenant's cap on events; "
        "start again from `stats` and `labels`",
    )


class StreamGuard:
    """Knows whether the stream is still the one that it began with."""

    def __init__(self, route: Route, last: Event | None, *, wait_for_tenant: bool) -> None:
        self.route = route
        self.last = last  # the last event handed out
        self.count = 0  # of all events, at the last look
        self._wait_for_tenant = wait_for_tenant
        self._incarnation: bytes | None = None

    def run(
        self, commands: Sequence[Command], wait_after: int | None = None, block_ms: int = 0
    ) -> Flow[list[Any] | None]:
        """Run `commands` in one transaction with the checks. None if the tenant is away.

        With `wait_after`, first wait up to `block_ms` for an event later than that.
        """
        keys, last = self.route.keys, self.last
        server = yield from self.route.server()
        seq = last.seq if last else 0
        checks = [
            ("HMGET", keys.state, "incarnation", "events"),
            ("HMGET", keys.control, "home", "hold"),
            ("GET", SERVER_ID),
            ("XRANGE", keys.events, f"{seq}-0", f"{seq}-0"),
        ]
        sent = transaction([*checks, *commands])
        if wait_after is not None:
            wait = "XREAD", "COUNT", 1, "BLOCK", block_ms, "STREAMS", keys.events, wait_after
            sent.insert(0, wait)
        replies = (yield Send(server, sent))[-1]
        (incarnation, count), (home, hold), server_id, same = replies[: len(checks)]
        if incarnation is None:
            yield from self._handle_absence(has_moved=home not in (None, server_id), hold=hold)
            return None
        if self._incarnation not in (None, incarnation):
            raise self._dropped()
        self._incarnation, self.count = incarnation, int(count)
        if last and (self.count < last.seq or decode_events(same) not in ([], [last])):
            raise self.history_changed(last.seq)
        return list(replies[len(checks) :])

    def history_changed(self, seq: int) -> DiskGraphError:
        return error(
            Code.HISTORY_CHANGED,
            f"the tenant has {self.count:,} events, and event {seq} is not among them as it was "
            "read: a failover, restore or drop undid it; start again from `stats` and `labels`",
        )

    def _handle_absence(self, *, has_moved: bool, hold: bytes | None) -> Flow[None]:
        self.route.forget()
        if has_moved and not self.route.has_several_servers:
            raise elsewhere(self.route.keys.name)
        if not has_moved and hold in (None, b"drop"):
            if self._incarnation or self.last:
                raise self._dropped()
            if not self._wait_for_tenant:
                raise unknown_tenant(self.route.keys.name)
        yield Pause(_ABSENT_SECONDS)

    def _dropped(self) -> DiskGraphError:
        return error(Code.TENANT_DROPPED, f"tenant {self.route.keys.name!r} was dropped")


class _Reader:
    def __init__(self, route: Route, after: int | Event, *, follow: bool) -> None:
        last = after if isinstance(after, Event) else None
        self.seq = last.seq if last else whole_number(after, "after")
        self.guard = StreamGuard(route, last, wait_for_tenant=follow and self.seq == 0)
        self.has_read = False

    def read(self, deadline: Deadline) -> Flow[list[Event]]:
        """The next events. Waits a while for some, except on the first call."""
        guard, settings = self.guard, self.guard.route.settings
        ahead = "XRANGE", guard.route.keys.events, self.seq + 1, "+", "COUNT", _EVENTS_PER_READ
        wait_after = self.seq if self.has_read and guard.count <= self.seq else None
        replies = yield from retry(
            lambda: guard.run([ahead], wait_after, deadline.block_ms(settings)), settings, deadline
        )
        if replies is None:
            return []
        self.has_read = True
        if guard.count < self.seq:
            raise guard.history_changed(self.seq)
        events = decode_events(replies[0])
        first = events[0].seq if events else guard.count + 1
        if first != self.seq + 1:
            raise trimmed(self.seq + 1, first - 1)
        events = [event for seq, event in enumerate(events, first) if event.seq == seq]
        if events:
            self.seq, guard.last = events[-1].seq, events[-1]
        return events


def events(route: Route, after: int | Event, follow: bool, quiet_seconds: float) -> Flow[None]:
    reader, end = _Reader(route, after, follow=follow), math.inf
    while reader.seq < end:
        deadline = Deadline(quiet_seconds if follow else route.settings.timeout)
        while not (found := (yield from reader.read(deadline))):
            if follow and deadline.has_passed:
                return
            if not follow and reader.has_read and reader.seq >= reader.guard.count:
                return
            if deadline.has_passed:
                raise error(Code.TIMEOUT, "the tenant is being restored or moved; try again")
        if not follow:
            end = min(end, reader.guard.count)
        yield Emit(found)


def wait_connected(route: Route, a: Id, b: Id, timeout: float) -> Flow[bool]:
    """Follow the two components' names through the events until they are one."""
    deadline = Deadline(timeout)
    seq = (yield from perform(route, Calls.stats())).events
    # Read later than `seq`, which does no harm: an event never absorbs a name that outlives it.
    names = {
        (yield from perform(route, Calls.component(a))).id,
        (yield from perform(route, Calls.component(b))).id,
    }
    reader = _Reader(route, seq, follow=True)
    while len(names) > 1:
        if deadline.has_passed:
            return (yield from perform(route, Calls.connected(a, b)))
        try:
            found = yield from reader.read(deadline)
        except DiskGraphError as failure:
            if failure.code not in (Code.EVENTS_TRIMMED, Code.HISTORY_CHANGED):
                raise
            return (yield from wait_connected(route, a, b, max(0.0, timeout - deadline.elapsed)))
        for event in found:
            names = {event.component if name in event.absorbed else name for name in names}
    return True
