"""Consumer groups: each event goes to one member, and out again if it is not acknowledged."""

import os
import secrets
import socket
from collections.abc import Sequence
from typing import Any

from diskgraph._checks import seconds, whole_number
from diskgraph._events.guard import Entry, ReadSize, on_hold
from diskgraph._events.reader import EventGuard, trimmed
from diskgraph._transport.flow import (
    Deadline,
    Emit,
    Flow,
    Outage,
    Pause,
    Route,
    as_dict,
    retry,
    streams,
    transaction,
)
from diskgraph_protocol.errors import Code, DiskGraphError, error, invalid, short_repr
from diskgraph_protocol.events import Event, seq_of
from diskgraph_protocol.round_trips import Send

# Few, since what a member holds is taken from it if it is slow to acknowledge.
_EVENTS_PER_READ = 32
_LONGEST_IDLE_MS = 1 << 50
_ALL = 1 << 30
# A member that waits for events reads once a second.
_GONE_AFTER_MS = 5000
_SWEEP_SECONDS = 60.0
# Redis's words for a group or a stream that is not there, which joining again may mend.
_MISSING_GROUP = ("NOGROUP", "no such key", "MKSTREAM")
_MOST_REJOINS, _REJOIN_SECONDS = 20, 0.05


def _name(value: object, field: str) -> str:
    if not (isinstance(value, str) and 0 < len(value) <= 256 and value.isprintable()):
        raise invalid(field, f"must be 1 to 256 printable characters, got {short_repr(value)}")
    return value


class _Member:
    """One member of a group: it reads what it holds, then what others left, then new events."""

    def __init__(
        self,
        guard: EventGuard,
        group: str,
        member: str | None,
        after: int,
        takeover_seconds: float,
    ) -> None:
        self._guard = guard
        self._stream = guard.route.keys.events
        self._group = _name(group, "group")
        anonymous = f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(3)}"
        self._member = anonymous if member is None else _name(member, "member")
        self._after = whole_number(after, "after")
        self._idle_ms = int(min(1000 * takeover_seconds, _LONGEST_IDLE_MS))
        self._claim_from = b"0-0"
        self._size = ReadSize(_EVENTS_PER_READ, _EVENTS_PER_READ)
        self.has_joined = False
        self._next_sweep = Deadline(0.0)
        self._own_after: int | None = 0  # while going through what this member already holds
        self.is_drained = False

    def start_over(self) -> None:
        """A reply may have been lost, with events in it that are now this member's."""
        self.has_joined, self._own_after, self.is_drained = False, 0, False

    def read(self, block_ms: int) -> Flow[list[Entry]]:
        if not self.has_joined:
            yield from self._join()
            return []
        if self._next_sweep.has_passed:
            self._next_sweep = Deadline(_SWEEP_SECONDS)
            idle_ms = min(self._idle_ms, _GONE_AFTER_MS)
            yield from _remove_idle(self._guard.route, self._group, idle_ms)
        if self._own_after is not None:
            return (yield from self._read_own(self._own_after))
        wait_after = self._guard.count if self.is_drained else None
        claim = "XAUTOCLAIM", self._stream, self._group, self._member, self._idle_ms
        replies = yield from self._guard.run(
            [(*claim, self._claim_from, "COUNT", self._size.count)], wait_after, block_ms
        )
        if replies is None:
            return []
        self._claim_from, claimed, deleted = replies[0]
        if deleted:
            raise trimmed(seq_of(deleted[0]), seq_of(deleted[-1]))
        self.is_drained = False
        return self._size.entries(claimed) or (yield from self._read_new())

    def leave(self) -> Flow[None]:
        if self.has_joined:
            yield from _leave(self._guard.route, self._group, self._member)

    def _join(self) -> Flow[None]:
        if (yield from self._guard.run([])) is None:
            return
        if self._after > self._guard.count:
            raise self._guard.past_the_end(self._after)
        try:
            yield from self._command("XGROUP", "CREATE", self._stream, self._group, self._after)
        except DiskGraphError as failure:
            if "BUSYGROUP" not in failure.message:
                raise
            if (
                self._place((yield from self._command("XINFO", "GROUPS", self._stream)))
                < self._after
            ):
                yield from self._move_to(self._after)
        self.has_joined = True

    def _read_own(self, after: int) -> Flow[list[Entry]]:
        replies = yield from self._guard.run([self._read_group(after)])
        if replies is None:
            return []
        entries = self._entries(replies[0])
        if gone := [entry_id for entry_id, fields in entries if fields is None]:
            yield from self._command("XACK", self._stream, self._group, *gone)
            raise trimmed(seq_of(gone[0]), seq_of(gone[-1]))
        self._own_after = seq_of(entries[-1][0]) if entries else None
        return self._size.entries(entries)

    def _read_new(self) -> Flow[list[Entry]]:
        replies = yield from self._guard.run(
            [("XINFO", "GROUPS", self._stream), self._read_group(">")]
        )
        if replies is None:
            return []
        place, events = self._place(replies[0]), self._size.entries(self._entries(replies[1]))
        first = seq_of(events[0][0]) if events else self._guard.count + 1
        if first > place + 1:
            # Back in front of the hole, so that every member, now or later, is told of it.
            yield from self._move_to(place)
            raise trimmed(place + 1, first - 1)
        if events:
            yield from self._guard.go_on_to(events[-1])
        self.is_drained = not events and self._claim_from == b"0-0"
        return events

    def _read_group(self, after: int | str) -> tuple[Any, ...]:
        reader = "XREADGROUP", "GROUP", self._group, self._member
        return *reader, "COUNT", self._size.count, "STREAMS", self._stream, after

    def _entries(self, reply: Any) -> list[Any]:
        return list(streams(reply).get(self._stream.encode(), ()))

    def _place(self, groups: list[Any]) -> int:
        """The last event that the group has handed to any member."""
        places = {info[b"name"]: info[b"last-delivered-id"] for info in map(as_dict, groups)}
        return seq_of(places.get(self._group.encode(), b"0"))

    def _move_to(self, seq: int) -> Flow[None]:
        yield from self._command("XGROUP", "SETID", self._stream, self._group, seq)

    def _command(self, *command: Any) -> Flow[Any]:
        server = yield from self._guard.route.server()
        return (yield Send(server, [command]))[0]


def consume(
    route: Route,
    group: str,
    member: str | None,
    after: int,
    follow: bool,
    timeout: float | None,
    takeover_seconds: float,
) -> tuple[Flow[None], Flow[None]]:
    """Return the flow of events, and the flow that takes the member out of its group afterwards."""
    guard = EventGuard(route, wait_for_tenant=follow and after == 0)
    reader = _Member(guard, group, member, after, seconds(takeover_seconds, "takeover_seconds"))
    quiet_seconds = seconds(timeout)
    limit = quiet_seconds if follow else route.settings.timeout
    return _consume(guard, reader, follow, limit), reader.leave()


def _consume(guard: EventGuard, reader: _Member, follow: bool, limit: float) -> Flow[None]:
    settings = guard.route.settings
    deadline, outage, rejoins = Deadline(limit), Outage(settings), 0
    while True:
        try:
            events = yield from reader.read(deadline.block_ms(settings))
        except DiskGraphError as failure:
            reader.start_over()
            if failure.code == Code.SERVER_ERROR and any(
                word in failure.message for word in _MISSING_GROUP
            ):
                if (rejoins := rejoins + 1) > _MOST_REJOINS:
                    message = (
                        f"something else keeps deleting {guard.route.keys.events} or its group"
                    )
                    raise error(Code.DAMAGED, message) from None
                yield Pause(_REJOIN_SECONDS)
            else:
                yield from outage.back_off(failure, deadline)
            continue
        if events or reader.is_drained:
            rejoins = 0
            outage.end()
        if events:
            yield Emit(guard.decode(events))
            deadline = Deadline(limit)
        elif reader.is_drained and not follow and not guard.is_absent:
            return
        elif deadline.has_passed and (reader.is_drained or guard.is_absent):
            if follow:
                return
            raise on_hold()


def acknowledge(route: Route, group: str, events: Sequence[Event | int]) -> Flow[None]:
    ids = [
        f"{event.seq if isinstance(event, Event) else whole_number(event, 'event')}-0"
        for event in events
    ]

    def attempt() -> Flow[None]:
        server = yield from route.server()
        yield Send(server, [("XACK", route.keys.events, _name(group, "group"), *ids)])

    if ids:
        yield from retry(attempt, route.settings, Deadline(route.settings.timeout))


def _remove_idle(route: Route, group: str, idle_ms: int) -> Flow[None]:
    """Remove the idle members that hold no event, which Redis itself would keep for ever."""
    server = yield from route.server()
    (consumers,) = yield Send(server, [("XINFO", "CONSUMERS", route.keys.events, group)])
    for consumer in map(as_dict, consumers):
        if not consumer[b"pending"] and consumer[b"idle"] >= idle_ms:
            yield from _remove(route, server, group, consumer[b"name"])


def _leave(route: Route, group: str, member: str) -> Flow[None]:
    """Remove one member, unless it holds events that it has not acknowledged."""
    server = yield from route.server()
    (held,) = yield Send(server, [("XPENDING", route.keys.events, group, "-", "+", 1, member)])
    if not held:
        yield from _remove(route, server, group, member)


def _remove(route: Route, server: int, group: str, member: str | bytes) -> Flow[None]:
    # Redis forgets the events of a member that it deletes, and confined users may run no script.
    # So if the member took some since it was looked at, they are given back to it.
    stream = route.keys.events
    commands = [
        ("XPENDING", stream, group, "-", "+", _ALL, member),
        ("XGROUP", "DELCONSUMER", stream, group, member),
    ]
    held, _ = (yield Send(server, transaction(commands)))[-1]
    if ids := [entry[0] for entry in held]:
        yield Send(server, [("XCLAIM", stream, group, member, 0, *ids, "FORCE", "JUSTID")])
