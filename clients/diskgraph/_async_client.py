"""The asyncio client. Each class and method is its blocking namesake, which documents it."""

from __future__ import annotations

from collections.abc import AsyncIterator, Sequence
from typing import Self, TypeVar

from redis.asyncio import Redis

from diskgraph import _dropping
from diskgraph._answers import Page, Stats
from diskgraph._checks import seconds
from diskgraph._events import groups, subscriptions
from diskgraph._jobs import paging
from diskgraph._jobs.calls import Calls, Id
from diskgraph._jobs.forms import AwaitsAnswer, AwaitsJob, ReturnsAsyncJob, as_methods
from diskgraph._jobs.handles import AsyncJob
from diskgraph._jobs.request import Request
from diskgraph._jobs.running import Pipeline, perform
from diskgraph._transport.drivers import AsyncDriver
from diskgraph._transport.flow import Route
from diskgraph_protocol.events import Event

T = TypeVar("T")


class AsyncClient:
    """`Client` for asyncio. It is safe to share between the tasks of one event loop."""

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

    async def close(self) -> None:
        await self._driver.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()


@as_methods
class AsyncTenant(Calls, AwaitsAnswer):
    """`Tenant` for asyncio: await its calls, and use `async for` on what it yields."""

    def __init__(self, driver: AsyncDriver, route: Route) -> None:
        self.name = route.keys.name
        self.submit = AsyncSubmit(driver, route)
        self._driver, self._route = driver, route

    async def _perform(self, request: Request[T]) -> T:
        return await self._driver.run(perform(self._route, request))

    def batch(self) -> AsyncBatch:
        return AsyncBatch(self._driver, self._route)

    def labels(self, *, as_of: Stats | None = None) -> AsyncIterator[tuple[str, str]]:
        return self._driver.stream(paging.labels(self._route, as_of))

    def pages(self, *, as_of: Stats | None = None) -> AsyncIterator[Page]:
        return self._driver.stream(paging.pages(self._route, as_of))

    def members(self, id: Id) -> AsyncIterator[str]:
        return self._driver.stream(paging.members(self._route, id))

    def events(
        self, after: int | Event = 0, follow: bool = False, *, timeout: float | None = None
    ) -> AsyncIterator[Event]:
        flow = subscriptions.events(self._route, after, follow, seconds(timeout))
        return self._driver.stream(flow)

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
        limits = seconds(timeout), seconds(takeover_seconds, "takeover_seconds")
        return self._driver.stream(
            groups.consume(self._route, group, member, after, follow, *limits)
        )

    async def ack(self, group: str, *events: Event | int) -> None:
        await self._driver.run(groups.acknowledge(self._route, group, events))

    async def wait_connected(self, a: Id, b: Id, timeout: float | None = None) -> bool:
        flow = subscriptions.wait_connected(self._route, a, b, seconds(timeout))
        return await self._driver.run(flow)

    async def drop(self, *, missing_ok: bool = False) -> None:
        await self._driver.run(_dropping.drop(self._route, missing_ok))


@as_methods
class AsyncBatch(Calls, ReturnsAsyncJob):
    """`Batch` for `async with`. Its calls are not awaited, as they send nothing."""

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
class AsyncSubmit(Calls, AwaitsJob):
    def __init__(self, driver: AsyncDriver, route: Route) -> None:
        self._driver, self._route = driver, route

    async def _perform(self, request: Request[T]) -> AsyncJob[T]:
        async with AsyncBatch(self._driver, self._route) as batch:
            return batch._perform(request)
