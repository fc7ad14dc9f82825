"""The blocking client."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Self, TypeVar

from redis import Redis

from diskgraph import _dropping
from diskgraph._answers import Page, Stats
from diskgraph._checks import seconds
from diskgraph._events import groups, subscriptions
from diskgraph._jobs import paging
from diskgraph._jobs.calls import Calls, Id
from diskgraph._jobs.forms import ReturnsAnswer, ReturnsJob, as_methods
from diskgraph._jobs.handles import Job
from diskgraph._jobs.request import Request
from diskgraph._jobs.running import Pipeline, perform
from diskgraph._transport.drivers import Driver
from diskgraph._transport.flow import Route
from diskgraph_protocol.events import Event

T = TypeVar("T")


class Client:
    """A connection to one or more servers. It is safe to share between threads.

    `url` is a URL, a `redis.Redis` (which stays the caller's to close) or a list of them, and
    defaults to DISKGRAPH_URL. `timeout` is how many seconds to wait for a job, outages included.
    With `wait_replicas`, a result is returned only once that many replicas have it.
    """

    def __init__(
        self,
        url: str | Redis | Sequence[str | Redis] | None = None,
        *,
        timeout: float | None = 60.0,
        wait_replicas: int = 0,
    ) -> None:
        self._driver = Driver(url, timeout, wait_replicas)

    def tenant(self, name: str) -> Tenant:
        """A tenant, which need not exist yet. Nothing is sent."""
        return Tenant(self._driver, Route(name, self._driver.settings))

    def close(self) -> None:
        self._driver.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


@as_methods
class Tenant(Calls, ReturnsAnswer):
    """One set of disks, from `Client.tenant`. Its calls wait for their results.

    `tenant.submit` has the same jobs, but returns a `Job` as soon as each is queued.
    """

    def __init__(self, driver: Driver, route: Route) -> None:
        self.name = route.keys.name
        self.submit = Submit(driver, route)
        self._driver, self._route = driver, route

    def _perform(self, request: Request[T]) -> T:
        return self._driver.run(perform(self._route, request))

    def batch(self) -> Batch:
        """Collect jobs in a `with` block, and send them in one round trip at its end."""
        return Batch(self._driver, self._route)

    def labels(self, *, as_of: Stats | None = None) -> Iterator[tuple[str, str]]:
        """Each disk's (id, component) in insertion order, all as of now, or of `as_of`."""
        return self._driver.stream(paging.labels(self._route, as_of))

    def pages(self, *, as_of: Stats | None = None) -> Iterator[Page]:
        """Like `labels`, but in columns and with each disk's geometry."""
        return self._driver.stream(paging.pages(self._route, as_of))

    def members(self, id: Id) -> Iterator[str]:
        """The disks of a disk's component at one moment, starting with the oldest."""
        return self._driver.stream(paging.members(self._route, id))

    def events(
        self, after: int | Event = 0, follow: bool = False, *, timeout: float | None = None
    ) -> Iterator[Event]:
        """The merges after number `after`, in order. Raises EventsLostError rather than skip one.

        With `follow`, wait for more, through outages, until `timeout` seconds pass without one.
        If `after` is an event, also check that the tenant's history still holds that event.
        """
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
    ) -> Iterator[Event]:
        """This member's share of a consumer group's events. `ack` each once it is handled.

        An event that is not acknowledged within `takeover_seconds` is handed out again. The group
        is made if it is new, and moved on to `after` if it is behind that.
        """
        limits = seconds(timeout), seconds(takeover_seconds, "takeover_seconds")
        return self._driver.stream(
            groups.consume(self._route, group, member, after, follow, *limits)
        )

    def ack(self, group: str, *events: Event | int) -> None:
        """Tell a consumer group that these events have been handled."""
        self._driver.run(groups.acknowledge(self._route, group, events))

    def wait_connected(self, a: Id, b: Id, timeout: float | None = None) -> bool:
        """Wait until two existing disks are connected. False if `timeout` seconds pass first."""
        return self._driver.run(subscriptions.wait_connected(self._route, a, b, seconds(timeout)))

    def drop(self, *, missing_ok: bool = False) -> None:
        """Delete the tenant with its disks, events, quotas and jobs."""
        self._driver.run(_dropping.drop(self._route, missing_ok))


@as_methods
class Batch(Calls, ReturnsJob):
    """From `Tenant.batch`, for one thread. If its block raises, nothing is sent."""

    def __init__(self, driver: Driver, route: Route) -> None:
        self._driver, self._pipeline = driver, Pipeline(route)

    def _perform(self, request: Request[T]) -> Job[T]:
        return Job(self._driver, self._pipeline.add(request))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *exception: object) -> None:
        if kind is None:
            self._driver.run(self._pipeline.send())


@as_methods
class Submit(Calls, ReturnsJob):
    def __init__(self, driver: Driver, route: Route) -> None:
        self._driver, self._route = driver, route

    def _perform(self, request: Request[T]) -> Job[T]:
        with Batch(self._driver, self._route) as batch:
            return batch._perform(request)
