"""The asyncio client. Each class and method is its blocking namesake, which documents it."""

from __future__ import annotations

from collections.abc import AsyncIterator, Sequence
from typing import Generic, Self, TypeVar

from redis.asyncio import Redis

from diskgraph import _dropping, _groups, _paging, _subscriptions
from diskgraph._answers import Page, Stats
from diskgraph._calls import Calls, Id, Request
from diskgraph._drivers import AsyncDriver
from diskgraph._flow import Route, seconds
from diskgraph._running import Receipt, Shipment, perform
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


class AsyncTenant(Calls):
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
        return self._driver.stream(_paging.labels(self._route, as_of))

    def pages(self, *, as_of: Stats | None = None) -> AsyncIterator[Page]:
        return self._driver.stream(_paging.pages(self._route, as_of))

    def members(self, id: Id) -> AsyncIterator[str]:
        return self._driver.stream(_paging.members(self._route, id))

    def events(
        self, after: int | Event = 0, follow: bool = False, *, timeout: float | None = None
    ) -> AsyncIterator[Event]:
        flow = _subscriptions.events(self._route, after, follow, seconds(timeout))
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
            _groups.consume(self._route, group, member, after, follow, *limits)
        )

    async def ack(self, group: str, *events: Event | int) -> None:
        await self._driver.run(_groups.acknowledge(self._route, group, events))

    async def wait_connected(self, a: Id, b: Id, timeout: float | None = None) -> bool:
        flow = _subscriptions.wait_connected(self._route, a, b, seconds(timeout))
        return await self._driver.run(flow)

    async def drop(self, *, missing_ok: bool = False) -> None:
        await self._driver.run(_dropping.drop(self._route, missing_ok))


class AsyncJob(Generic[T]):
    """`Job` for asyncio."""

    def __init__(self, driver: AsyncDriver, receipt: Receipt[T]) -> None:
        self.id = receipt.id
        self._driver, self._receipt = driver, receipt

    async def result(self, timeout: float | None = None) -> T:
        return await self._driver.run(self._receipt.result(timeout))


class AsyncBatch(Calls):
    """`Batch` for `async with`. Its calls are not awaited, as they send nothing."""

    def __init__(self, driver: AsyncDriver, route: Route) -> None:
        self._driver, self._shipment = driver, Shipment(route)

    def _perform(self, request: Request[T]) -> AsyncJob[T]:
        return AsyncJob(self._driver, self._shipment.add(request))

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, kind: object, *exception: object) -> None:
        if kind is None:
            await self._driver.run(self._shipment.send())


class AsyncSubmit(Calls):
    def __init__(self, driver: AsyncDriver, route: Route) -> None:
        self._driver, self._route = driver, route

    async def _perform(self, request: Request[T]) -> AsyncJob[T]:
        async with AsyncBatch(self._driver, self._route) as batch:
            return batch._perform(request)
