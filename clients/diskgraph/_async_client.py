"""The asyncio client. Its methods take their docstrings from the blocking client's."""

from collections.abc import AsyncIterator, Iterable, Sequence
from typing import Self, SupportsFloat, TypeVar

from redis.asyncio import Redis

from diskgraph._answers import Alert, Page, Stats
from diskgraph._calls import paging
from diskgraph._calls.forms import (
    AsyncJob,
    AwaitsAnswer,
    AwaitsJob,
    ReturnsAsyncJob,
    as_methods,
    documented_as,
)
from diskgraph._calls.questions import Questions
from diskgraph._calls.writes import Writes
from diskgraph._checks import Id, seconds
from diskgraph._client import Client, Tenant
from diskgraph._events import consumer_groups, reader
from diskgraph._events.alerts import Delay, StatePath, alerts, checked_rules
from diskgraph._events.changes import changes
from diskgraph._events.waiting import wait_until
from diskgraph._jobs.request import Request
from diskgraph._jobs.running import Pipeline, perform
from diskgraph._tenants import drop, tenant_names
from diskgraph._transport.drivers import AsyncDriver
from diskgraph._transport.flow import Route
from diskgraph_protocol.changes import Change
from diskgraph_protocol.events import Event

T = TypeVar("T")


@as_methods
class AsyncBatch(Writes, Questions, ReturnsAsyncJob):
    """Collects calls in an `async with` block, and queues them in one round trip when it ends.

    Its calls are not awaited, as they send nothing. Each returns an `AsyncJob`. The jobs run in
    order, and each succeeds or fails by itself. If the block raises, nothing is sent.
    """

    def __init__(self, driver: AsyncDriver, route: Route) -> None:
        self._driver, self._pipeline = driver, Pipeline(route)

    def _perform(self, request: Request[T]) -> AsyncJob[T]:
        return AsyncJob(self._driver, self._pipeline.add(request))

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, kind: object, *exception: object) -> None:
        if kind is None:
            await self._driver.run(self._pipeline.send())


@as_methods
class AsyncSubmit(Writes, Questions, AwaitsJob):
    """`AsyncTenant.submit`: awaiting one of its calls queues the job, and gives an `AsyncJob`."""

    def __init__(self, driver: AsyncDriver, route: Route) -> None:
        self._driver, self._route = driver, route

    async def _perform(self, request: Request[T]) -> AsyncJob[T]:
        async with AsyncBatch(self._driver, self._route) as batch:
            return batch._perform(request)


@as_methods
@documented_as(Tenant)
class AsyncTenant(Writes, Questions, AwaitsAnswer):
    """One named set of disks, from `AsyncClient.tenant`: `Tenant` for asyncio.

    Await its calls, use `async for` on its iterators, and `async with` on `batch()`. The errors
    that any call may raise are those of `Tenant`.

    Attributes:
        name: The tenant's name.
        submit: The same jobs, each of which gives an `AsyncJob` as soon as it is queued.
    """

    def __init__(self, driver: AsyncDriver, route: Route) -> None:
        self.name = route.keys.name
        self.submit = AsyncSubmit(driver, route)
        self._driver, self._route = driver, route

    async def _perform(self, request: Request[T]) -> T:
        return await self._driver.run(perform(self._route, request))

    def batch(self) -> AsyncBatch:
        """Collect calls in an `async with` block, and queue them in one round trip when it ends.

        Returns:
            A context manager with the tenant's jobs. Each returns a handle, whose `result()` can
            be awaited after the block.
        """
        return AsyncBatch(self._driver, self._route)

    def labels(self, *, as_of: Stats | None = None) -> AsyncIterator[tuple[str, str]]:
        return self._driver.stream(paging.labels(self._route, as_of))

    def pages(
        self, *, as_of: Stats | None = None, bounds: Iterable[SupportsFloat] | None = None
    ) -> AsyncIterator[Page]:
        return self._driver.stream(paging.pages(self._route, as_of, bounds))

    def members(self, id: Id) -> AsyncIterator[str]:
        return self._driver.stream(paging.members(self._route, id))

    def events(
        self, after: reader.After = 0, follow: bool = False, *, timeout: float | None = None
    ) -> AsyncIterator[Event]:
        return self._driver.stream(reader.events(self._route, after, follow, seconds(timeout)))

    def changes(
        self, after: str | Change | None = None, follow: bool = False, timeout: float | None = None
    ) -> AsyncIterator[Change]:
        return self._driver.stream(changes(self._route, after, follow, seconds(timeout)))

    def alerts(
        self,
        anchors: Iterable[Id] | None = None,
        anchor_prefix: str | None = None,
        lost_after: Delay = 0,
        linked_after: Delay = 0,
        state: StatePath = None,
        follow: bool = True,
        timeout: float | None = None,
    ) -> AsyncIterator[Alert]:
        rules = checked_rules(anchors, anchor_prefix, lost_after, linked_after)
        return self._driver.stream(alerts(self._route, rules, state, follow, seconds(timeout)))

    def consume(
        self,
        group: str,
        member: str | None = None,
        *,
        after: int = 0,
        follow: bool = True,
        timeout: float | None = None,
        takeover_seconds: float = 30.0,
    ) -> AsyncIterator[Event]:
        flows = consumer_groups.consume(
            self._route, group, member, after, follow, timeout, takeover_seconds
        )
        return self._driver.stream_then(*flows)

    async def ack(self, group: str, *events: Event | int) -> None:
        await self._driver.run(consumer_groups.acknowledge(self._route, group, events))

    async def wait_connected(self, a: Id, b: Id, timeout: float | None = None) -> bool:
        flow = wait_until(self._route, a, b, seconds(timeout), connected=True)
        return await self._driver.run(flow)

    async def wait_disconnected(self, a: Id, b: Id, timeout: float | None = None) -> bool:
        flow = wait_until(self._route, a, b, seconds(timeout), connected=False)
        return await self._driver.run(flow)

    async def drop(self, *, missing_ok: bool = False) -> None:
        await self._driver.run(drop(self._route, missing_ok))


@documented_as(Client)
class AsyncClient:
    """A connection to the servers of a diskgraph service: `Client` for asyncio.

    It is safe to share between the tasks of one event loop.

    Args:
        url: A server's URL, a `redis.asyncio.Redis` (which stays yours to close), or a list of
            those. None takes the variable DISKGRAPH_URL.
        timeout: Seconds to wait for each job, outages included. None waits for ever.
        wait_replicas: Return a result only once this many replicas have it.

    Raises:
        InvalidRequestError: There is no URL, or it cannot be read.

    Example:
        >>> import asyncio
        >>> async def main():
        ...     async with AsyncClient() as client:
        ...         masts = client.tenant("masts")
        ...         await masts.insert("a", 0, 0, 1)
        ...         return [pair async for pair in masts.labels()]
        >>> asyncio.run(main())
        [('a', 'a')]
    """

    def __init__(
        self,
        url: str | Redis | Sequence[str | Redis] | None = None,
        *,
        timeout: float | None = 60.0,
        wait_replicas: int = 0,
    ) -> None:
        self._driver = AsyncDriver(url, timeout, wait_replicas)

    def tenant(self, name: str) -> AsyncTenant:
        return AsyncTenant(self._driver, Route(name, self._driver.settings))

    async def tenants(self) -> list[str]:
        return await self._driver.run(tenant_names(self._driver.settings))

    async def close(self) -> None:
        await self._driver.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()
