"""Reads a tenant's change feed: a snapshot of every disk's group, and the records that follow."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from diskgraph._events.guard import Cursor, Entry, ReadSize, TenantGuard, on_hold
from diskgraph._jobs.request import Request, one_job
from diskgraph._jobs.running import perform
from diskgraph._transport.flow import Deadline, Emit, Flow, Route, retry
from diskgraph_protocol.changes import Change
from diskgraph_protocol.errors import Code, DiskGraphError, UnknownTenantError, error
from diskgraph_protocol.jobs import Function
from diskgraph_protocol.limits import MAX_PAGE_ROWS

_MOST_ENTRIES_PER_READ = 256
_MOST_SNAPSHOT_TRIES = 5
_START_AGAIN = "start again with no cursor, which gives a snapshot"


class ChangeReader:
    """One reader's place in the feed.

    Attributes:
        seq: The number of the last record that was read.
        end: The number of the tenant's last record, at the last read. Infinite before the first.
        now: The feed's time then. No record after `end` has an earlier one.
    """

    def __init__(self, route: Route, cursor: object) -> None:
        self._incarnation, self.seq, self._mark = Cursor.parse(cursor, "changes")
        fields = "changes", "changes_mark", "at"
        self._guard = TenantGuard(
            route,
            route.keys.changes,
            fields,
            self._incarnation,
            wait_for_tenant=False,
        )
        self._size = ReadSize(1, _MOST_ENTRIES_PER_READ)
        self._pieces: list[dict[bytes, bytes]] = []  # of a record that is not whole yet
        self.end, self.now = math.inf, -math.inf

    @property
    def is_at_end(self) -> bool:
        return self.seq >= self.end

    @property
    def is_on_hold(self) -> bool:
        return self._guard.is_absent

    def read(self, deadline: Deadline, longest_wait: float = math.inf) -> Flow[list[Change]]:
        """Return the next records. At the feed's end, wait a while for some."""
        guard, settings = self._guard, self._guard.route.settings
        start = f"{self.seq + 1}-{len(self._pieces)}"
        commands = [("XRANGE", guard.stream, start, "+", "COUNT", self._size.count), ("TIME",)]
        wait_after = f"{self.seq}-{1 << 62}" if self.is_at_end else None
        wait_ms = Deadline(min(longest_wait, deadline.remaining)).block_ms(settings)
        remedy = (
            "A login from before the change feed may not read it: run `diskgraph grant "
            f"{guard.route.keys.name}` for a new one"
        )
        with _if_denied(remedy):
            replies = yield from retry(
                lambda: guard.run(commands, wait_after, wait_ms), settings, deadline
            )
        if replies is None:
            return []
        (found, (seconds, microseconds)), (end, mark, at) = replies, guard.state
        if end is None or int(end) < self.seq:
            raise self._history_changed()
        self.end = int(end)
        self.now = max(int(seconds) + int(microseconds) / 1e6, float(at or 0))
        if self.is_at_end:
            if mark.decode() != self._mark:
                raise self._history_changed()
            return []
        if not found:
            raise self._trimmed()
        return [change for entry in self._size.entries(found) if (change := self._take(entry))]

    def _take(self, entry: Entry) -> Change | None:
        """Return the record that this entry completes."""
        (entry_id, fields), pieces = entry, self._pieces
        if entry_id != b"%d-%d" % (self.seq + 1, len(pieces)):
            raise self._trimmed()
        pieces.append(fields)
        if fields[b"previous"].decode() != self._mark or fields[b"mark"] != pieces[0][b"mark"]:
            raise self._history_changed()
        if len(pieces) < int(fields[b"pieces"]):
            return None
        ids, before, after = _columns(pieces[0])
        for piece in pieces[1:]:
            for column, more in zip((ids, before, after), _columns(piece), strict=True):
                column += more
        self.seq, self._mark, self._pieces = self.seq + 1, fields[b"mark"].decode(), []
        cursor = _cursor(self._incarnation, self.seq, self._mark)
        at, cause = float(fields[b"at"]), fields[b"cause"].decode()
        return Change(self.seq, at, cause, cursor, ids, before, after)

    def _trimmed(self) -> DiskGraphError:
        message = f"record {self.seq + 1} was trimmed by the tenant's cap on changes"
        return error(Code.EVENTS_TRIMMED, f"{message}; {_START_AGAIN}")

    def _history_changed(self) -> DiskGraphError:
        message = f"record {self.seq} is no longer as it was read: a failover or a restart undid it"
        return error(Code.HISTORY_CHANGED, f"{message}; {_START_AGAIN}")


def _columns(fields: dict[bytes, bytes]) -> Any:
    columns = b"[%b,%b,%b]" % (fields[b"ids"], fields[b"before"], fields[b"after"])
    return json.loads(columns.decode())


def _cursor(incarnation: str, seq: int, mark: str) -> str:
    return f"c.{incarnation}.{seq}.{mark}"


@contextmanager
def _if_denied(remedy: str) -> Iterator[None]:
    """Add a remedy to the refusal of a login that has the right password."""
    try:
        yield
    except DiskGraphError as failure:
        if failure.code != Code.DENIED or "permission" not in failure.message:
            raise
        raise error(Code.DENIED, f"{failure.message}. {remedy}") from None


def take_snapshot(route: Route, wait_for_tenant: Deadline | None) -> Flow[Change | None]:
    """Return a record that adds every disk, or None if the wait for the tenant ran out."""
    guard = TenantGuard(route, route.keys.changes, (), None, wait_for_tenant=True)
    remedy = (
        "A snapshot is a job, so it needs the producer's login from `diskgraph grant`; a "
        "subscriber's can only go on from a cursor"
    )
    tries = 0
    while True:
        try:
            with _if_denied(remedy):
                return (yield from _fetch_groups(route))
        except UnknownTenantError:
            if wait_for_tenant is None:
                raise
        except DiskGraphError as failure:
            if failure.code != Code.TENANT_CHANGED or (tries := tries + 1) == _MOST_SNAPSHOT_TRIES:
                raise
            continue
        guard.incarnation = None
        while (yield from retry(lambda: guard.run([]), route.settings, wait_for_tenant)) is None:
            if wait_for_tenant.has_passed:
                return None


def groups_page(cursor: str | None) -> Request[dict[str, Any]]:
    return one_job(Function.GROUPS, dict, cursor=cursor, limit=MAX_PAGE_ROWS)


def _fetch_groups(route: Route) -> Flow[Change]:
    first = last = yield from perform(route, groups_page(None))
    ids, groups = first["ids"], first["groups"]
    while last["cursor"] is not None:
        last = yield from perform(route, groups_page(last["cursor"]))
        ids += last["ids"]
        groups += last["groups"]
    cursor = _cursor(first["incarnation"], first["seq"], first["mark"])
    return Change(first["seq"], first["at"], "snapshot", cursor, ids, [None] * len(ids), groups)


def changes(
    route: Route, after: str | Change | None, follow: bool, quiet_seconds: float
) -> Flow[None]:
    limit = quiet_seconds if follow else route.settings.timeout
    found: list[Change] = []
    if after is None:
        after = yield from take_snapshot(route, Deadline(limit) if follow else None)
        if after is None:
            return
        found.append(after)
    after = after.cursor if isinstance(after, Change) else after  # and let go of its rows
    reader = ChangeReader(route, after)
    deadline, end = Deadline(limit), math.inf
    while reader.seq < end:
        try:
            found += yield from reader.read(deadline)
        except DiskGraphError as failure:
            # A login that could never follow the snapshot is told so at once.
            if found and failure.code != Code.DENIED:
                yield Emit(found)
            raise
        if not follow:
            end = min(end, reader.end)
        if found:
            yield Emit(found)
            found, deadline = [], Deadline(limit)
        elif deadline.has_passed and (reader.is_at_end or reader.is_on_hold):
            if follow or not reader.is_on_hold:
                return
            raise on_hold()
