"""Reads a tenant's events in order, and checks with every read that going on leaves no hole."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from diskgraph._answers import Stats
from diskgraph._checks import whole_number
from diskgraph._events.guard import Cursor, Entry, ReadSize, TenantGuard, on_hold, size_of
from diskgraph._transport.flow import Deadline, Emit, Flow, Route, as_dict, retry
from diskgraph_protocol.errors import Code, DiskGraphError, error
from diskgraph_protocol.events import Event, decode_event, mark_of, seq_of
from diskgraph_protocol.round_trips import Command, Send

After = int | str | Event | Stats

_MOST_EVENTS_PER_READ = 256
_SMALL_EVENT_BYTES = 1024


def trimmed(first: int, last: int) -> DiskGraphError:
    return error(
        Code.EVENTS_TRIMMED,
        f"events {first} to {last} were trimmed by the tenant's cap on events; start after "
        f"{last} to skip them, or start again from `stats` and `labels`",
    )


@dataclass(slots=True)
class _LastEvent:
    """The last event that was handed out. A failover may put another under its number."""

    seq: int
    is_same: Callable[[Entry], bool]
    is_large: bool = False  # if so, it is fetched again only before a later one is handed out


class EventGuard(TenantGuard):
    """Also knows whether the last event that was handed out is still in the stream."""

    def __init__(
        self, route: Route, incarnation: str | None = None, *, wait_for_tenant: bool = False
    ) -> None:
        fields = "events", "revision"
        super().__init__(
            route, route.keys.events, fields, incarnation, wait_for_tenant=wait_for_tenant
        )
        self.last: _LastEvent | None = None

    @property
    def count(self) -> int:
        """Of all events, at the last read."""
        return int(self.state[0] or 0)

    @property
    def revision(self) -> object:
        """At the last read. None while the tenant has had only inserts."""
        return self.state[1]

    def run(
        self, commands: Sequence[Command], wait_after: int | str | None = None, block_ms: int = 0
    ) -> Flow[list[Any] | None]:
        last = self.last
        check = [self._fetch(last)] if last and not last.is_large else []
        replies = yield from super().run([*commands, *check], wait_after, block_ms)
        if last and replies is not None:
            self._check(last, replies.pop() if check else [])
        return replies

    def go_on_to(self, entry: Entry) -> Flow[None]:
        """Call this before handing out new events, with the last of them."""
        if (last := self.last) and last.is_large:
            server = yield from self.route.server()
            self._check(last, (yield Send(server, [self._fetch(last)]))[0])
        mark, is_large = mark_of(entry[1]), size_of(entry[1]) > _SMALL_EVENT_BYTES
        self.last = _LastEvent(seq_of(entry[0]), lambda now: mark_of(now[1]) == mark, is_large)

    def decode(self, entries: list[Entry]) -> Iterator[Event]:
        """One at a time, since an event in memory takes ten times its entry's bytes."""
        return (decode_event(*entry, self.incarnation) for entry in entries)

    def history_changed(self, seq: int) -> DiskGraphError:
        return error(
            Code.HISTORY_CHANGED,
            f"the tenant has {self.count:,} events, and event {seq} is not among them as it was "
            "read: a failover, restore or drop undid it; start again from `stats` and `labels`",
        )

    def past_the_end(self, after: int) -> DiskGraphError:
        """For a number that the caller gave, which may never have been an event's."""
        last = f"its last is number {self.count}" if self.count else "it has had none"
        return error(
            Code.HISTORY_CHANGED,
            f"{self.route.keys.name} has no event {after} to start after: {last}",
        )

    def _has_seen_tenant(self) -> bool:
        return bool(self.incarnation or self.last)

    def _fetch(self, last: _LastEvent) -> Command:
        return "XRANGE", self.stream, f"{last.seq}-0", f"{last.seq}-0"

    def _check(self, last: _LastEvent, found: list[Any]) -> None:
        entries = [(entry_id, as_dict(fields)) for entry_id, fields in found]
        if self.count < last.seq or not all(map(last.is_same, entries)):
            raise self.history_changed(last.seq)
        if entries:
            last.is_large = size_of(entries[0][1]) > _SMALL_EVENT_BYTES


class EventReader:
    """One subscriber's place in the stream."""

    def __init__(self, guard: EventGuard, seq: int) -> None:
        self.guard = guard
        self.seq = seq  # of the last event read
        self.has_read = False
        self._size = ReadSize(1, _MOST_EVENTS_PER_READ)

    def read(self, deadline: Deadline) -> Flow[list[Entry]]:
        """The next events' entries. Waits a while for some, except on the first call."""
        return retry(lambda: self._read(deadline), self.guard.route.settings, deadline)

    def _read(self, deadline: Deadline) -> Flow[list[Entry]]:
        guard = self.guard
        ahead = "XRANGE", guard.stream, self.seq + 1, "+", "COUNT", self._size.count
        wait_after = self.seq if self.has_read and guard.count <= self.seq else None
        replies = yield from guard.run([ahead], wait_after, deadline.block_ms(guard.route.settings))
        if replies is None:
            return []
        if guard.count < self.seq:
            raise (guard.history_changed if self.has_read else guard.past_the_end)(self.seq)
        self.has_read = True
        entries = self._size.entries(replies[0])
        first = seq_of(entries[0][0]) if entries else guard.count + 1
        if first != self.seq + 1:
            raise trimmed(self.seq + 1, first - 1)
        entries = [entry for seq, entry in enumerate(entries, first) if seq_of(entry[0]) == seq]
        if entries:
            yield from guard.go_on_to(entries[-1])
            self.seq += len(entries)
        return entries


def _reader_after(route: Route, after: After, follow: bool) -> EventReader:
    last = incarnation = None
    if isinstance(after, Event):

        def is_same(entry: Entry) -> bool:
            found = decode_event(*entry)
            return found == after and after.at in (None, found.at)

        seq, last = after.seq, _LastEvent(after.seq, is_same)
    elif isinstance(after, Stats):
        seq, incarnation = after.events, after.incarnation
    elif isinstance(after, str):
        incarnation, seq, mark = Cursor.parse(after, "events")
        last = _LastEvent(seq, lambda entry: mark_of(entry[1]) == mark)
    else:
        seq = whole_number(after, "after")
    guard = EventGuard(route, incarnation, wait_for_tenant=follow and seq == 0)
    guard.last = last
    return EventReader(guard, seq)


def events(route: Route, after: After, follow: bool, quiet_seconds: float) -> Flow[None]:
    reader, end = _reader_after(route, after, follow), math.inf
    guard = reader.guard
    while reader.seq < end:
        deadline = Deadline(quiet_seconds if follow else route.settings.timeout)
        while not (found := (yield from reader.read(deadline))):
            if follow and deadline.has_passed:
                return
            if not follow and reader.has_read and reader.seq >= guard.count:
                return
            if deadline.has_passed:
                raise on_hold()
        if not follow:
            end = min(end, guard.count)
        yield Emit(guard.decode(found))
