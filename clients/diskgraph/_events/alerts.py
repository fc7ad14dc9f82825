"""Follows the change feed, and says which disks lost or gained their link to an anchor."""

import math
import os
from collections.abc import Iterable
from contextlib import closing
from datetime import timedelta

from diskgraph._checks import Id, duration
from diskgraph._events.alert_state import AlertState
from diskgraph._events.changes import ChangeReader, take_snapshot
from diskgraph._events.guard import on_hold
from diskgraph._events.links import Rules
from diskgraph._transport.flow import Deadline, Emit, Flow, Route, logger
from diskgraph_protocol.errors import EventsLostError, invalid, short_repr
from diskgraph_protocol.jobs import disk_id

Delay = float | timedelta
StatePath = str | os.PathLike[str] | None


def checked_rules(
    anchors: Iterable[Id] | None, prefix: str | None, lost_after: Delay, linked_after: Delay
) -> Rules:
    if isinstance(anchors, str | bytes) or not isinstance(anchors, Iterable | None):
        raise invalid("anchors", f"must be a list of ids, got {short_repr(anchors)}")
    given = enumerate(() if anchors is None else anchors)
    listed = sorted({str(disk_id(id, "anchors", row)) for row, id in given})
    if prefix is not None:
        prefix = str(disk_id(prefix, "anchor_prefix"))
    elif not listed:
        raise invalid("anchors", "name at least one anchor, or give an anchor prefix")
    delays = _delay(lost_after, "lost_after"), _delay(linked_after, "linked_after")
    return Rules(listed, prefix, *delays)


def _delay(value: Delay, field: str) -> float:
    if not 0 <= (seconds := duration(value, field)) < math.inf:
        raise invalid(field, f"must be 0 or more seconds, and finite; got {seconds}")
    return seconds


def alerts(
    route: Route, rules: Rules, path: StatePath, follow: bool, quiet_seconds: float
) -> Flow[None]:
    if not isinstance(path, str | os.PathLike | None):
        raise invalid("state", f"must be the path of a file, got {short_repr(path)}")
    limit = quiet_seconds if follow else route.settings.timeout
    with closing(AlertState(path, route.keys.name, rules)) as state:
        needs_snapshot = state.tracker.cursor is None
        yield from _hand_out(state)
        while not needs_snapshot or (yield from _start_afresh(route, state, follow, limit)):
            try:
                return (yield from _read(route, state, follow, limit))
            except EventsLostError as loss:
                logger.warning(
                    "Alerts for %s go on from a new snapshot, so a link that was lost and regained "
                    "meanwhile is missed: %s",
                    route.keys.name,
                    loss.message.partition(";")[0],
                )
                needs_snapshot = True


def _start_afresh(route: Route, state: AlertState, follow: bool, limit: float) -> Flow[bool]:
    """Return False if the wait for the tenant ran out."""
    snapshot = yield from take_snapshot(route, Deadline(limit) if follow else None)
    if snapshot is None:
        return False
    state.take_snapshot(snapshot)
    if snapshot.ids and not state.tracker.has_anchors:
        logger.warning("No disk of %s is an anchor yet, so none is linked.", route.keys.name)
    yield from _hand_out(state)
    return True


def _read(route: Route, state: AlertState, follow: bool, limit: float) -> Flow[None]:
    tracker, deadline = state.tracker, Deadline(limit)
    reader = ChangeReader(route, tracker.cursor)
    end, ends_at = math.inf, math.inf  # without `follow`: the feed's last record and time at first
    while reader.seq < end:
        changes = yield from reader.read(deadline, max(0.0, tracker.next_due - reader.now))
        if not follow and end == math.inf:
            end, ends_at = reader.end, reader.now
        now = reader.now if reader.is_at_end else ends_at if reader.seq >= end else None
        state.advance(changes, now)
        if tracker.ready or (changes and not follow):
            yield from _hand_out(state)
            deadline = Deadline(limit)
        elif deadline.has_passed and (reader.is_at_end or reader.is_on_hold):
            if follow or not reader.is_on_hold:
                return
            raise on_hold()


def _hand_out(state: AlertState) -> Flow[None]:
    while state.tracker.ready:
        yield Emit([state.tracker.ready[0]])
        state.mark_handled()
