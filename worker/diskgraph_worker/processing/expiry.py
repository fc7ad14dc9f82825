"""When a tenant gets a turn to remove its expired disks.

The field `next_expiry` of its state says when a worker must next look. A put can only bring that
time forward, and each look sets it anew. So a tenant is on time even if it is not in memory and has
no jobs.
"""

import heapq
import itertools
import math
import threading
import time
from collections.abc import Hashable
from typing import Generic, TypeVar

from diskgraph_protocol.keys import TenantKeys
from diskgraph_worker.processing.queued_puts import QueuedPuts
from diskgraph_worker.storage.commits import Commit, commit_of_expiry
from diskgraph_worker.storage.rebuilding import LoadedTenant
from diskgraph_worker.storage.store import Peek, Store
from diskgraph_worker.tenant import steps
from diskgraph_worker.tenant.deadlines import NEVER

Sleeper = TypeVar("Sleeper", bound=Hashable)

# Later deadlines get no timer, and so cost nothing. A sweep finds them as they come nearer.
HORIZON_SECONDS = 600
# Recovery takes at most about this long, so a tenant is loaded that much ahead of its deadline.
_LOADING_SECONDS_PER_DISK = 3e-6
# A look reads every deadline, so looks are spaced further apart in a larger tenant.
_LEAST_REST_MS, _MOST_REST_MS, _DISKS_PER_REST_MS = 20, 200, 10_000
# Right after a look, jobs get a turn, unless their answers would show disks this long overdue.
_TOLERATED_MS = 300


def seconds_until_loading(due_in_ms: float, disks: int) -> float:
    return due_in_ms / 1000 - disks * _LOADING_SECONDS_PER_DISK


class ExpiryTurns:
    """Shares one tenant's turns between expiry and jobs."""

    def __init__(self, keys: TenantKeys, store: Store) -> None:
        self._keys, self._store = keys, store
        self._is_behind = False  # more disks were due than one step takes
        self._had_last_turn = False
        # The time that the last look set for the next, and the first deadline that it had not seen.
        self._next_look = self._next_deadline = 0
        self._queued: QueuedPuts | None = None

    def may_take_long(self, peek: Peek) -> bool:
        unread = peek.backlog - (self._queued.jobs_read if self._queued else 0)
        return peek.due_in_ms() <= 0 and (self._is_behind or unread > len(peek.jobs))

    def on_empty_queue(self) -> None:
        self._queued = None

    def goes_first(self, peek: Peek) -> bool:
        tolerated = 0
        if self._had_last_turn and peek.jobs:
            tolerated = _TOLERATED_MS
            # The disks that the look kept stay due until their jobs have had turns.
            if peek.next_expiry == self._next_look and not self._is_behind:
                tolerated += max(0, self._next_deadline - self._next_look)
        self._had_last_turn = peek.due_in_ms() <= -tolerated
        return self._had_last_turn

    def run(self, peek: Peek, loaded: LoadedTenant) -> Commit | None:
        """In place of steps 3 and 4: remove the disks that are due and have no put queued.

        There is no commit if the queue could not be read, because its order changed meanwhile.
        """
        tenant, now = loaded.tenant, peek.clock()
        assert tenant is not None
        deadlines = tenant.deadlines
        self._is_behind = False
        if deadlines.earliest() <= now:
            self._queued = queued = self._queued or QueuedPuts(self._keys, self._store)
            if not queued.read_to_end(peek):
                return None
            ids = tenant.ids.view()
            self._is_behind = steps.expire(
                tenant, now, lambda sites: queued.awaited(ids.packed(sites), deadlines.of(sites))
            )
        earliest = deadlines.earliest()
        rest = min(_LEAST_REST_MS + len(tenant.graph) // _DISKS_PER_REST_MS, _MOST_REST_MS)
        next_look = earliest if self._is_behind else max(earliest, peek.clock() + rest)
        self._next_look = next_look
        self._next_deadline = earliest if earliest > now else deadlines.earliest(after=now)
        return commit_of_expiry(self._keys, peek, loaded, None if earliest == NEVER else next_look)


class Timers(Generic[Sleeper]):
    """The earliest time, by the monotonic clock, at which each sleeper has asked to be woken."""

    def __init__(self) -> None:
        self._times: dict[Sleeper, float] = {}
        self._heap: list[tuple[float, int, Sleeper]] = []  # may hold times that were superseded
        self._order = itertools.count()
        self._lock = threading.Lock()

    @property
    def next_time(self) -> float:
        with self._lock:
            return self._heap[0][0] if self._heap else math.inf

    def set(self, sleeper: Sleeper, seconds: float) -> bool:
        """Return whether `next_time` is now earlier than it was."""
        when = time.monotonic() + seconds
        with self._lock:
            is_covered = self._times.get(sleeper, math.inf) <= when + _LEAST_REST_MS / 1000
            if is_covered or seconds > HORIZON_SECONDS:
                return False
            self._times[sleeper] = when
            heapq.heappush(self._heap, (when, next(self._order), sleeper))
            return self._heap[0][0] == when

    def take_due(self) -> list[Sleeper]:
        due, now = [], time.monotonic()
        with self._lock:
            while self._heap and self._heap[0][0] <= now:
                when, _, sleeper = heapq.heappop(self._heap)
                if self._times.get(sleeper) == when:
                    del self._times[sleeper]
                    due.append(sleeper)
        return due
