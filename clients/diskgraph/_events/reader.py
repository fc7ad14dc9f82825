"""Reads a tenant's events in order."""

import math

from diskgraph._checks import whole_number
from diskgraph._events.guard import StreamGuard, decode_events, on_hold, trimmed
from diskgraph._transport.flow import Deadline, Emit, Flow, Route, retry
from diskgraph_protocol.events import Event

_EVENTS_PER_READ = 1000


class EventReader:
    """One subscriber's place in the stream."""

    def __init__(self, guard: StreamGuard, seq: int) -> None:
        self.guard = guard
        self.seq = seq  # of the last event read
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
        if guard.count < self.seq:
            raise (guard.history_changed if self.has_read else guard.past_the_end)(self.seq)
        self.has_read = True
        events = decode_events(replies[0])
        first = events[0].seq if events else guard.count + 1
        if first != self.seq + 1:
            raise trimmed(self.seq + 1, first - 1)
        events = [event for seq, event in enumerate(events, first) if event.seq == seq]
        if events:
            self.seq, guard.last = events[-1].seq, events[-1]
        return events


def events(route: Route, after: int | Event, follow: bool, quiet_seconds: float) -> Flow[None]:
    last = after if isinstance(after, Event) else None
    seq = last.seq if last else whole_number(after, "after")
    guard = StreamGuard(route, last, wait_for_tenant=follow and seq == 0)
    reader, end = EventReader(guard, seq), math.inf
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
        yield Emit(found)
