"""Follows a tenant's counts and events, for as long as some page keeps asking."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from enum import StrEnum
from typing import Any, TypeVar

from diskgraph import AsyncTenant, Stats
from diskgraph_protocol.errors import Code, DiskGraphError, EventsLostError
from diskgraph_tables.wording import describe_surface
from diskgraph_web.map.events import EventList
from diskgraph_web.map.questions import Json, Questions

T = TypeVar("T")

_RETRY_SECONDS = 3.0  # after an error, as each try may leave a failed job
_PATIENCE_SECONDS = 1.5
_SERVER_PATIENCE_SECONDS = 0.5
# In a longer gap between two looks, others may have replaced the changes that a failover lost.
_UNBROKEN_SECONDS = 2.0
_QUESTION_SECONDS = 20.0
_OUTDATED_WORKER = "The worker is of an older release, which cannot serve the map. Upgrade it."
_SHOWN_STATS = ("disks", "components", "largest", "events", "revision", "sphere", "gap")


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

    Attributes:
        epoch: Changes whenever a page must forget what it has seen, in this process or the next.
    """

    def __init__(self, tenant: AsyncTenant, questions: Questions) -> None:
        self.events, self.epoch = EventList(tenant, questions), ""
        self._tenant = tenant
        self._stats: Stats | None = None
        self._state, self._message = State.NO_WORKER, ""
        self._look: asyncio.Future[None] | None = None
        self._tasks: set[asyncio.Future[Any]] = set()
        self._is_closed = False
        self._looked_at = -_UNBROKEN_SECONDS

    def status(self) -> Json:
        stats = self._stats
        return {
            "tenant": self._tenant.name,
            "state": self._state,
            "message": self._message,
            "epoch": self.epoch,
            "incarnation": stats and stats.incarnation,
            "stats": stats
            and {name: getattr(stats, name) for name in _SHOWN_STATS}
            | {"surface": describe_surface(stats.sphere), "has_groups": stats.changes is not None},
        }

    async def refresh(self, fresh_seconds: float) -> None:
        """Look at the tenant, unless that was just done. Returns in seconds, whatever is away."""
        if self._look is None or self._look.done():
            pause = _RETRY_SECONDS if self._state is State.FAILED else fresh_seconds
            if time.monotonic() - self._looked_at < pause:
                return
            self._look = self._start(self._look_at_tenant())
        look = self._look
        if not (await asyncio.wait([look], timeout=_PATIENCE_SECONDS))[0]:
            delay = await self._cause_of_delay()
            if not look.done():
                self._state, self._message = delay

    async def ask(self, question: Callable[[], Awaitable[T]]) -> T:
        """Return the answer to a question for the worker. Raise NotLiveError if it is away."""
        if self._state is not State.LIVE:
            await self.refresh(0)
        # Jobs that nobody runs would pile up, and take the tenant's backlog quota from producers.
        if self._state is State.LIVE:
            asking = self._start(question())
            await asyncio.wait([asking], timeout=_QUESTION_SECONDS)
            if asking.done() and not asking.cancelled():
                return asking.result()
            asking.cancel()
        raise NotLiveError(self._message or "The worker did not answer in time.")

    async def close(self) -> None:
        """End every wait, so that stopping the map never waits for an absent worker."""
        self._is_closed = True
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _start(self, work: Awaitable[T]) -> asyncio.Future[T]:
        task = asyncio.ensure_future(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        if self._is_closed:
            task.cancel()
        return task

    async def _look_at_tenant(self) -> None:
        try:
            if self._stats is None:
                await self._reach_tenant()
            stats = await self._tenant.stats(pin=False)
            if not self._continues(stats):
                self._start_over()
            await self.events.read_up_to(stats.events)
            self._stats, self._state, self._message = stats, State.LIVE, ""
        except DiskGraphError as failure:
            self._state, self._message = self._trouble(failure)
            if self._state is State.NO_TENANT:
                self._stats = None
                self._start_over()
        self._looked_at = time.monotonic()

    def _continues(self, stats: Stats) -> bool:
        """Whether these counts follow from the last, and are not those of a tenant made anew."""
        before = self._stats
        return (
            before is not None
            and time.monotonic() - self._looked_at < _UNBROKEN_SECONDS
            and stats.incarnation == before.incarnation
            and stats.revision >= before.revision
            and stats.events >= before.events
        )

    def _start_over(self) -> None:
        self.epoch = str(time.time_ns())
        self.events.clear()

    async def _reach_tenant(self) -> None:
        """Raise if there is no such tenant. This takes no worker, and leaves no failed job."""
        with suppress(EventsLostError):
            await anext(self._tenant.events(self.events.last_seq), None)

    async def _cause_of_delay(self) -> tuple[State, str]:
        try:
            async with asyncio.timeout(_SERVER_PATIENCE_SECONDS):
                await self._reach_tenant()
        except TimeoutError:
            return State.NO_SERVER, "The Redis server does not answer."
        except DiskGraphError as failure:
            if failure.code == Code.UNREACHABLE:
                return self._trouble(failure)
        return State.NO_WORKER, "No worker answers: it is away, or busy with a long job."

    def _trouble(self, failure: DiskGraphError) -> tuple[State, str]:
        if failure.code in (Code.UNKNOWN_TENANT, Code.TENANT_DROPPED):
            name = self._tenant.name
            return State.NO_TENANT, f"There is no tenant {name}: no worker has run a write for it."
        if failure.code == Code.UNREACHABLE:
            return State.NO_SERVER, f"The Redis server does not answer: {failure.message}"
        if failure.code == Code.INVALID_ARGUMENT:
            return State.FAILED, _OUTDATED_WORKER
        return State.FAILED, explained(failure)


def explained(failure: DiskGraphError) -> str:
    return _OUTDATED_WORKER if failure.code == Code.UNKNOWN_FUNCTION else failure.message
