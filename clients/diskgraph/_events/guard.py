"""Checks, with every read of a tenant's events, that going on would leave no hole."""

import time
from collections.abc import Sequence
from typing import Any

from diskgraph._transport.flow import PATIENCE_SECONDS, Flow, Pause, Route, as_dict, transaction
from diskgraph_protocol.errors import Code, DiskGraphError, error, unknown_tenant
from diskgraph_protocol.events import Event, decode_event
from diskgraph_protocol.keys import SERVER_ID
from diskgraph_protocol.placement import elsewhere
from diskgraph_protocol.results import decode_error
from diskgraph_protocol.round_trips import Command, Send

_ABSENT_SECONDS = 0.05  # between looks at a tenant that is not there yet


def decode_events(entries: Sequence[Any]) -> list[Event]:
    return [decode_event(entry_id, as_dict(fields)) for entry_id, fields in entries]


def trimmed(first: int, last: int) -> DiskGraphError:
    return error(
        Code.EVENTS_TRIMMED,
        f"events {first} to {last} were trimmed by the tenant's cap on events; start after "
        f"{last} to skip them, or start again from `stats` and `labels`",
    )


def on_hold() -> DiskGraphError:
    return error(Code.TIMEOUT, "the tenant is being restored or moved; try again")


class StreamGuard:
    """Knows whether a tenant's stream of events is still the one that its reader began with."""

    def __init__(self, route: Route, last: Event | None, *, wait_for_tenant: bool) -> None:
        self.route = route
        self.last = last  # the last event handed out
        self.count = 0  # of all events, at the last read
        self.revision: bytes | None = None  # then; None while the tenant has had only inserts
        self._wait_for_tenant = wait_for_tenant
        self._incarnation: bytes | None = None
        self._absent_since: float | None = None
        self._topic = route.keys.events

    @property
    def is_absent(self) -> bool:
        """Whether the last read found no tenant."""
        return self._absent_since is not None

    def run(
        self, commands: Sequence[Command], wait_after: int | None = None, block_ms: int = 0
    ) -> Flow[list[Any] | None]:
        """Run `commands` in one transaction with the checks. None if the tenant is not there.

        With `wait_after`, first wait up to `block_ms` for an event later than that.
        """
        keys, last = self.route.keys, self.last
        server = yield from self.route.server()
        seq = last.seq if last else 0
        checks = [
            ("HMGET", keys.state, "incarnation", "events", "revision"),
            ("HMGET", keys.control, "home", "hold", "problem"),
            ("GET", SERVER_ID),
            ("XRANGE", keys.events, f"{seq}-0", f"{seq}-0"),
        ]
        sent = transaction([*checks, *commands])
        if wait_after is not None:
            wait = "XREAD", "COUNT", 1, "BLOCK", block_ms, "STREAMS", keys.events, wait_after
            sent.insert(0, wait)
        replies = (yield Send(server, sent))[-1]
        state, (home, hold, problem), server_id, same = replies[: len(checks)]
        incarnation, count, self.revision = state
        if incarnation is None:
            yield from self._handle_absence(has_moved=home not in (None, server_id), hold=hold)
            return None
        if self._incarnation not in (None, incarnation):
            raise self._dropped()
        self._incarnation, self.count = incarnation, int(count)
        if last and (self.count < last.seq or decode_events(same) not in ([], [last])):
            raise self.history_changed(last.seq)
        notices = self.route.settings.notices
        if self.is_absent:
            self._absent_since = None
            notices.resumed(self._topic, f"Tenant {keys.name} is there now.")
        if problem and wait_after is not None:
            reason = decode_error(problem).message
            notices.waiting(self._topic, f"Waiting for {keys.name}, which is stopped: {reason}")
        return list(replies[len(checks) :])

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

    def _handle_absence(self, *, has_moved: bool, hold: bytes | None) -> Flow[None]:
        name = self.route.keys.name
        self.route.forget()
        if has_moved and not self.route.has_several_servers:
            raise elsewhere(name)
        reason = "is being restored or moved"
        if hold in (None, b"drop") and not has_moved:
            if self._incarnation or self.last:
                raise self._dropped()
            if not self._wait_for_tenant:
                raise unknown_tenant(name)
            reason = "does not exist yet"
        self._absent_since = self._absent_since or time.monotonic()
        if time.monotonic() - self._absent_since >= PATIENCE_SECONDS:
            text = f"Waiting for tenant {name}, which {reason}."
            self.route.settings.notices.waiting(self._topic, text)
        yield Pause(_ABSENT_SECONDS)

    def _dropped(self) -> DiskGraphError:
        return error(Code.TENANT_DROPPED, f"tenant {self.route.keys.name!r} was dropped")
