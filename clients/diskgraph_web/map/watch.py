"""Follows a tenant's counts and events, for as long as some page keeps asking."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Coroutine
from contextlib import suppress
from enum import StrEnum
from typing import Any, TypeVar

from diskgraph import AsyncTenant, Event, Stats
from diskgraph_protocol.errors import Code, DiskGraphError, EventsLostError
from diskgraph_tables.wording import describe_surface
from diskgraph_web.map.colours import colour_of

T = TypeVar("T")

FEED_LENGTH = 50
_NAMES_PER_EVENT = 4
_FRESH_SECONDS = 0.1  # pages that ask within this time share one job
_RETRY_SECONDS = 3.0  # after an error, as each try may leave a failed job
_PATIENCE_SECONDS = 1.5
_SERVER_PATIENCE_SECONDS = 0.5
# After a longer gap between two looks, the tenant may have been dropped and loaded again.
_UNBROKEN_SECONDS = 2.0
_QUESTION_SECONDS = 20.0
_OUTDATED_WORKER = "The worker is of an older release, which cannot serve the map. Upgrade it."


class State(StrEnum):
    """Whether the map is up to date, and if not, what it is waiting for."""

    LIVE = "live"
    NO_TENANT = "no-tenant"
    NO_WORKER = "no-worker"
    NO_SERVER = "no-server"
    FAILED = "failed"


class NotLiveError(Exception):
    """A question cannot be answered until the server, the worker or the tenant is back."""


class Watch:
    """The latest that is known of a tenant.

    At most one job of its own is ever queued, however long the worker is away and however many
    pages are open. So give it a tenant whose calls wait for ever.
    """

    def __init__(self, tenant: AsyncTenant) -> None:
        self.stats: Stats | None = None
        self.state, self.message = State.NO_WORKER, ""
        self._tenant = tenant
        self._feed: deque[dict[str, Any]] = deque(maxlen=FEED_LENGTH)
        self._last_seq = 0
        self._look: asyncio.Task[None] | None = None
        self._tasks: set[asyncio.Task[Any]] = set()
        self._is_closed = False
        self._looked_at = -_UNBROKEN_SECONDS
        # Changes whenever a page must forget what it has seen, in this process or the next.
        self._epoch = 0

    async def status(self) -> dict[str, Any]:
        """Return the state, counts and latest events, within a few seconds whatever is away."""
        await self.refresh()
        stats = self.stats
        return {
            "state": self.state,
            "message": self.message,
            "epoch": str(self._epoch),
            "stats": stats
            and {
                "disks": stats.disks,
                "components": stats.components,
                "largest": stats.largest,
                "events": stats.events,
                "revision": stats.revision,
                "sphere": stats.sphere,
                "gap": stats.gap,
                "surface": describe_surface(stats.sphere),
            },
            "events": list(self._feed),
        }

    async def refresh(self) -> None:
        if self._look is None or self._look.done():
            pause = _RETRY_SECONDS if self.state is State.FAILED else _FRESH_SECONDS
            if time.monotonic() - self._looked_at < pause:
                return
            self._look = self._start(self._look_at_tenant())
        look = self._look
        if not (await asyncio.wait([look], timeout=_PATIENCE_SECONDS))[0]:
            delay = await self._cause_of_delay()
            if not look.done():
                self.state, self.message = delay

    async def ask(self, question: Callable[[Stats], Coroutine[Any, Any, T]]) -> T:
        """Return the answer to a question for the worker. Raise NotLiveError if it is away."""
        if self.state is not State.LIVE:
            await self.refresh()
        # Jobs that nobody runs would pile up, and take the tenant's backlog quota from producers.
        if self.state is State.LIVE and self.stats is not None:
            asking = self._start(question(self.stats))
            await asyncio.wait([asking], timeout=_QUESTION_SECONDS)
            if asking.done() and not asking.cancelled():
                return asking.result()
            asking.cancel()
        raise NotLiveError(self.message or "The worker did not answer in time.")

    async def close(self) -> None:
        """End every wait, so that stopping the map never waits for an absent worker."""
        self._is_closed = True
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _start(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        if self._is_closed:
            task.cancel()
        return task

    async def _look_at_tenant(self) -> None:
        try:
            if self.stats is None:
                await self._reach_tenant()
            stats = await self._tenant.stats(pin=False)
            is_recent = time.monotonic() - self._looked_at < _UNBROKEN_SECONDS
            if not (self.stats and is_recent and stats.revision >= self.stats.revision):
                self._start_over()
            await self._read_events(stats.events)
            self.stats, self.state, self.message = stats, State.LIVE, ""
        except DiskGraphError as failure:
            self.state, self.message = self._explained(failure)
            if self.state is State.NO_TENANT:
                self.stats = None
                self._start_over()
        self._looked_at = time.monotonic()

    def _start_over(self) -> None:
        self._epoch, self._last_seq = time.time_ns(), 0
        self._feed.clear()

    async def _read_events(self, last_seq: int) -> None:
        if last_seq < self._last_seq:
            self._start_over()
        # A tenant may keep fewer events than the feed holds.
        for length in (FEED_LENGTH, 10, 1):
            after = max(self._last_seq, last_seq - length)
            with suppress(EventsLostError):
                if after < last_seq:
                    async for event in self._tenant.events(after):
                        self._feed.append(_described(event))
                        self._last_seq = event.seq
                        if event.seq == last_seq:
                            break
                return

    async def _reach_tenant(self) -> None:
        """Raise if there is no such tenant. This takes no worker, and leaves no failed job."""
        with suppress(EventsLostError):
            await anext(self._tenant.events(self._last_seq), None)

    async def _cause_of_delay(self) -> tuple[State, str]:
        try:
            async with asyncio.timeout(_SERVER_PATIENCE_SECONDS):
                await self._reach_tenant()
        except TimeoutError:
            return State.NO_SERVER, "The Redis server does not answer."
        except DiskGraphError as failure:
            if failure.code == Code.UNREACHABLE:
                return self._explained(failure)
        return State.NO_WORKER, "No worker answers: it is away, or busy with a long job."

    def _explained(self, failure: DiskGraphError) -> tuple[State, str]:
        if failure.code in (Code.UNKNOWN_TENANT, Code.TENANT_DROPPED):
            name = self._tenant.name
            return State.NO_TENANT, f"There is no tenant {name}: no worker has run a write for it."
        if failure.code == Code.UNREACHABLE:
            return State.NO_SERVER, f"The Redis server does not answer: {failure.message}"
        if failure.code == Code.INVALID_ARGUMENT:
            return State.FAILED, _OUTDATED_WORKER
        return State.FAILED, failure.message


def _described(event: Event) -> dict[str, Any]:
    """One event can name a million components, so only the first few go to the page."""
    names = event.absorbed or [part.id for part in event.parts]
    return {
        "seq": event.seq,
        "kind": event.kind,
        "disk": event.disk,
        "size": event.size,
        "component": {"id": event.component, "colour": colour_of(event.component)},
        "others": [{"id": name, "colour": colour_of(name)} for name in names[:_NAMES_PER_EVENT]],
        "other_count": len(names),
    }
