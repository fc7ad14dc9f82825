"""Consumer groups: each event goes to one member, and out again if it is not acknowledged."""

import os
import secrets
import socket
from collections.abc import Sequence
from typing import Any

from diskgraph._checks import whole_number
from diskgraph._events.subscriptions import StreamGuard, decode_events, trimmed
from diskgraph._transport.flow import Deadline, Emit, Flow, Route, as_dict, back_off, retry, streams
from diskgraph_protocol.errors import DiskGraphError, invalid, short_repr
from diskgraph_protocol.events import Event, seq_of
from diskgraph_protocol.outages import pauses
from diskgraph_protocol.placement import Send

# Few, since what a member holds is taken from it if it is slow to acknowledge.
_EVENTS_PER_READ = 32
_LONGEST_IDLE_MS = 1 << 50


def _name(value: object, field: str) -> str:
    if not (isinstance(value, str) and 0 < len(value) <= 256 and value.isprintable()):
        raise invalid(field, f"must be 1 to 256 printable characters, got {short_repr(value)}")
    return value


class _Member:
    def __init__(
        self,
        guard: StreamGuard,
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
        self._has_joined = False
        self._own_after: int | None = 0  # while going through what this member already holds
        self.is_drained = False

    def start_over(self) -> None:
        """A reply may have been lost, with events in it that are now this member's."""
        self._has_joined, self._own_after, self.is_drained = False, 0, False

    def read(self, block_ms: int) -> Flow[list[Event]]:
        if not self._has_joined:
            yield from self._join()
            return []
        if self._own_after is not None:
            return (yield from self._read_own(self._own_after))
        wait_after = self._guard.count if self.is_drained else None
        claim = "XAUTOCLAIM", self._stream, self._group, self._member, self._idle_ms
        replies = yield from self._guard.run(
            [(*claim, self._claim_from, "COUNT", _EVENTS_PER_READ)], wait_after, block_ms
        )
        if replies is None:
            return []
        self._claim_from, claimed, deleted = replies[0]
        if deleted:
            raise trimmed(seq_of(deleted[0]), seq_of(deleted[-1]))
        self.is_drained = False
        return decode_events(claimed) or (yield from self._read_new())

    def _join(self) -> Flow[None]:
        if (yield from self._guard.run([])) is None:
            return
        if self._after > self._guard.count:
            raise self._guard.history_changed(self._after)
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
        self._has_joined = True

    def _read_own(self, after: int) -> Flow[list[Event]]:
        replies = yield from self._guard.run([self._read_group(after)])
        if replies is None:
            return []
        entries = self._entries(replies[0])
        if gone := [entry_id for entry_id, fields in entries if fields is None]:
            yield from self._command("XACK", self._stream, self._group, *gone)
            raise trimmed(seq_of(gone[0]), seq_of(gone[-1]))
        self._own_after = seq_of(entries[-1][0]) if entries else None
        return decode_events(entries)

    def _read_new(self) -> Flow[list[Event]]:
        replies = yield from self._guard.run(
            [("XINFO", "GROUPS", self._stream), self._read_group(">")]
        )
        if replies is None:
            return []
        place, events = self._place(replies[0]), decode_events(self._entries(replies[1]))
        first = events[0].seq if events else self._guard.count + 1
        if first > place + 1:
            # Back in front of the hole, so that every member, now or later, is told of it.
            yield from self._move_to(place)
            raise trimmed(place + 1, first - 1)
        if events:
            self._guard.last = events[-1]
        self.is_drained = not events and self._claim_from == b"0-0"
        return events

    def _read_group(self, after: int | str) -> tuple[Any, ...]:
        reader = "XREADGROUP", "GROUP", self._group, self._member
        return *reader, "COUNT", _EVENTS_PER_READ, "STREAMS", self._stream, after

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
    quiet_seconds: float,
    takeover_seconds: float,
) -> Flow[None]:
    guard = StreamGuard(route, None, wait_for_tenant=follow and after == 0)
    reader = _Member(guard, group, member, after, takeover_seconds)
    limit = quiet_seconds if follow else route.settings.timeout
    deadline, waits = Deadline(limit), pauses()
    while True:
        try:
            events = yield from reader.read(deadline.block_ms(route.settings))
        except DiskGraphError as failure:
            reader.start_over()
            # The stream was replaced or removed, which joining again will make sense of.
            if not any(word in failure.message for word in ("NOGROUP", "no such key", "MKSTREAM")):
                yield from back_off(failure, route.settings, deadline, waits)
            elif deadline.has_passed:
                raise
            continue
        if events:
            yield Emit(events)
            deadline, waits = Deadline(limit), pauses()
        elif (reader.is_drained and not follow) or (
            deadline.has_passed and (reader.is_drained or not guard.count)
        ):
            return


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
