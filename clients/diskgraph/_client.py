"""The blocking client."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Self, SupportsFloat, TypeVar

from redis import Redis

from diskgraph._answers import Alert, Page, Stats
from diskgraph._calls import paging
from diskgraph._calls.forms import Job, ReturnsAnswer, ReturnsJob, as_methods
from diskgraph._calls.questions import Questions
from diskgraph._calls.writes import Writes
from diskgraph._checks import Id, seconds
from diskgraph._events import consumer_groups, reader
from diskgraph._events.alerts import Delay, StatePath, alerts, checked_rules
from diskgraph._events.changes import changes
from diskgraph._events.waiting import wait_until
from diskgraph._jobs.request import Request
from diskgraph._jobs.running import Pipeline, perform
from diskgraph._tenants import drop, tenant_names
from diskgraph._transport.drivers import Driver
from diskgraph._transport.flow import Route
from diskgraph_protocol.changes import Change
from diskgraph_protocol.events import Event

T = TypeVar("T")


@as_methods
class Batch(Writes, Questions, ReturnsJob):
    """Collects calls in a `with` block, and queues them in one round trip when the block ends.

    It comes from `Tenant.batch`, and is for one thread. Each call returns a `Job`. The jobs run in
    order, and each succeeds or fails by itself. If the block raises, nothing is sent.
    """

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
class Submit(Writes, Questions, ReturnsJob):
    """`Tenant.submit`: the tenant's jobs, each of which returns a `Job` as soon as it is queued."""

    def __init__(self, driver: Driver, route: Route) -> None:
        self._driver, self._route = driver, route

    def _perform(self, request: Request[T]) -> Job[T]:
        with Batch(self._driver, self._route) as batch:
            return batch._perform(request)


@as_methods
class Tenant(Writes, Questions, ReturnsAnswer):
    """One named set of disks, from `Client.tenant`. Its calls wait for their answers.

    Two disks are connected if a chain of touching disks leads from one to the other. A component
    is a disk with all that are connected to it, and is named by the id of its oldest disk.

    Besides its own errors, a call raises `UnknownTenantError` if it needs a tenant that does not
    exist, `JobTimeoutError` if no worker answers in time, `ServerError` if the server is out of
    reach, and `QuotaError` if the tenant's queue is at its backlog quota.

    Attributes:
        name: The tenant's name.
        submit: The same jobs, each of which returns a `Job` as soon as it is queued.
    """

    def __init__(self, driver: Driver, route: Route) -> None:
        self.name = route.keys.name
        self.submit = Submit(driver, route)
        self._driver, self._route = driver, route

    def _perform(self, request: Request[T]) -> T:
        return self._driver.run(perform(self._route, request))

    def batch(self) -> Batch:
        """Collect calls in a `with` block, and queue them in one round trip when it ends.

        Returns:
            A context manager with the tenant's jobs. Each returns a handle, whose `result()` can
            be asked for after the block.

        Example:
            >>> with tenant.batch() as batch:
            ...     jobs = [batch.insert(name, 0, 0, 1) for name in ("a", "b")]
            ...     linked = batch.connected("a", "b")
            >>> linked.result()
            True
        """
        return Batch(self._driver, self._route)

    def labels(self, *, as_of: Stats | None = None) -> Iterator[tuple[str, str]]:
        """Go through every disk with its component, all at one moment however the tenant changes.

        Args:
            as_of: A result of `stats()`, whose moment is shown. None shows the present.

        Returns:
            An iterator of (id, component), oldest disk first. It fetches a page at a time.

        Raises:
            ConflictError: With the code `tenant_changed`, if that moment is lost. Start again.

        Example:
            >>> tenant.insert_many(["a", "b", "c"], xs=[0, 2, 9], ys=[0, 0, 0], rs=1).added
            3
            >>> dict(tenant.labels())
            {'a': 'a', 'b': 'a', 'c': 'c'}
        """
        return self._driver.stream(paging.labels(self._route, as_of))

    def pages(
        self, *, as_of: Stats | None = None, bounds: Iterable[SupportsFloat] | None = None
    ) -> Iterator[Page]:
        """Go through the disks in columns, with centres, radii and components, all at one moment.

        Args:
            as_of: A result of `stats()`, whose moment is shown. None shows the present.
            bounds: Only the disks that meet this box, as for `within`. Not with `as_of`.

        Returns:
            An iterator of pages of up to 10,000 disks, oldest first.

        Raises:
            ConflictError: With the code `tenant_changed`, if that moment is lost. Start again.
        """
        return self._driver.stream(paging.pages(self._route, as_of, bounds))

    def members(self, id: Id) -> Iterator[str]:
        """Go through the disks of a component, all at one moment however the tenant changes.

        Args:
            id: The id of any disk of the component.

        Returns:
            An iterator of ids, which starts with the oldest. It fetches a page at a time.

        Raises:
            UnknownDiskError: The disk does not exist.
            ConflictError: With the code `tenant_changed`, if that moment is lost. Start again.
        """
        return self._driver.stream(paging.members(self._route, id))

    def events(
        self, after: reader.After = 0, follow: bool = False, *, timeout: float | None = None
    ) -> Iterator[Event]:
        """Read the tenant's events: the merges, splits, renames and ends of its components.

        This reads the server directly, and needs no worker.

        Args:
            after: Start after the event with this number. Given the event itself or its `cursor`,
                also check that no failover or restore has undone it. Given a result of `stats()`,
                start from its moment, and check that the tenant's history is still the same.
            follow: Wait for more events, through outages, and for a tenant that does not exist yet.
            timeout: With `follow`, end after this many seconds with no event. None never ends.

        Returns:
            An iterator of events, in order and with none left out.

        Raises:
            EventsLostError: An event was trimmed or undone, or the tenant was dropped.

        Example:
            >>> tenant.insert_many(["a", "b", "c"], xs=[0, 4, 2], ys=[0, 0, 0], rs=1).merges
            1
            >>> list(tenant.events())
            [Event(seq=1, disk='c', component='a', absorbed=['b'], size=3)]
        """
        return self._driver.stream(reader.events(self._route, after, follow, seconds(timeout)))

    def changes(
        self, after: str | Change | None = None, follow: bool = False, timeout: float | None = None
    ) -> Iterator[Change]:
        """Read the change feed: which disks changed group in each step, and when.

        A group is a number that stays with the bulk of a component. Applying the records in order
        gives every disk's group after every step. `create(changes=True)` turns the feed on.

        Args:
            after: A record or its `cursor`, to go on from. None starts with a snapshot: a record
                that adds every disk that is there when the first record is asked for. Only a
                snapshot needs a worker and a producer's login.
            follow: Wait for more records, through outages, and for a tenant that is not there yet.
            timeout: With `follow`, end after this many seconds with no record. None never ends.

        Returns:
            An iterator of records, in order and with none left out.

        Raises:
            ConflictError: With the code `no_changes`, if the tenant's feed is off.
            EventsLostError: What follows `after` was trimmed, dropped, restored over or lost.
        """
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
    ) -> Iterator[Alert]:
        """Say which disks lose their link to every anchor, and which gain one.

        A disk is linked while it is there and is connected to an anchor, or is one. The reader
        starts from a snapshot, which gives no alert, when the first alert is asked for. If the
        feed's history is lost, it logs a warning, takes a new one, and alerts on the difference.

        Args:
            anchors: The ids of the disks that others must reach. They need not exist yet.
            anchor_prefix: Every disk whose id starts with this is an anchor too.
            lost_after, linked_after: Seconds for which a disk must stay lost, or linked, before
                its alert. They go by the feed's time, so a late reader gets the same alerts.
            state: A SQLite file that keeps the reader's place, made if it is new. A reader that
                is started again on it misses nothing. An alert counts as handled when the next is
                asked for; one that is repeated has the same `id`.
            follow: Wait for more alerts, through outages. False ends at the present.
            timeout: With `follow`, end after this many seconds with no alert. None never ends.

        Returns:
            An iterator of alerts, in the order in which they fell due.

        Raises:
            ConflictError: With the code `no_changes`. `create(changes=True)` turns the feed on.
            InvalidRequestError: There is no anchor, or the state is another tenant's or reader's.
        """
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
    ) -> Iterator[Event]:
        """Read a share of the events, in a consumer group. `ack` each once it is handled.

        Each event is handled at least once by some member, though not always in order.

        Args:
            group: The consumer group's name. It is made if it is new.
            member: This member's name; by default a new one. A member that comes back under its
                name starts with the events that it had not acknowledged.
            after: Move the consumer group on to this event number, if it is behind that.
            follow: Wait for more events, through outages.
            timeout: With `follow`, end after this many seconds with no event. None never ends.
            takeover_seconds: Take over the events that any member has held for this long.

        Returns:
            An iterator of events.

        Raises:
            EventsLostError: An event was trimmed or undone, or the tenant was dropped.
        """
        flows = consumer_groups.consume(
            self._route, group, member, after, follow, timeout, takeover_seconds
        )
        return self._driver.stream_then(*flows)

    def ack(self, group: str, *events: Event | int) -> None:
        """Tell a consumer group that events from `consume` have been handled.

        Args:
            group: The consumer group's name.
            events: The events, or their numbers. One that was acknowledged before is passed over.
        """
        self._driver.run(consumer_groups.acknowledge(self._route, group, events))

    def wait_connected(self, a: Id, b: Id, timeout: float | None = None) -> bool:
        """Wait until two disks are connected. A link that lasts under 50 ms or so can be missed.

        Args:
            a, b: The ids of two disks that exist.
            timeout: Seconds to wait. None waits for ever.

        Returns:
            True as soon as the worker says that they are connected; False if the time runs out.

        Raises:
            UnknownDiskError: A disk does not exist, or was removed during the wait.
            EventsLostError: The tenant was dropped.
        """
        return self._driver.run(wait_until(self._route, a, b, seconds(timeout), connected=True))

    def wait_disconnected(self, a: Id, b: Id, timeout: float | None = None) -> bool:
        """Wait until two disks are apart. A break that lasts under 50 ms or so can be missed.

        Args:
            a, b: The ids of two disks that exist.
            timeout: Seconds to wait. None waits for ever.

        Returns:
            True as soon as they are in different components, or one of them has been removed or
            has expired; False if the time runs out.

        Raises:
            UnknownDiskError: A disk did not exist when the wait began.
            EventsLostError: The tenant was dropped.
        """
        return self._driver.run(wait_until(self._route, a, b, seconds(timeout), connected=False))

    def drop(self, *, missing_ok: bool = False) -> None:
        """Delete the tenant for good, with its disks, events, quotas, jobs and logins.

        Args:
            missing_ok: Do not raise if there is no such tenant.

        Raises:
            UnknownTenantError: There is no such tenant.
            ServerError: The tenant lives on a server that this client does not list.
            ConflictError: With the code `tenant_busy`, if the tenant is being moved.

        Warns:
            RuntimeWarning: This login may not delete those that `diskgraph grant` made.
        """
        self._driver.run(drop(self._route, missing_ok))


class Client:
    """A connection to the servers of a diskgraph service. It is safe to share between threads.

    It connects on first use, and retries through outages. What it is waiting for goes to the
    logger "diskgraph.client", as a warning.

    Args:
        url: A server's URL, a `redis.Redis` (which stays yours to close), or a list of those.
            None takes the variable DISKGRAPH_URL.
        timeout: Seconds to wait for each job, outages included. None waits for ever.
        wait_replicas: Return a result only once this many replicas have it.

    Raises:
        InvalidRequestError: There is no URL, or it cannot be read.

    Example:
        >>> with Client(timeout=10) as client:
        ...     client.tenant("masts").insert("a", 0, 0, 1).component
        'a'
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
        """Get a tenant: one named set of disks, apart from all others. Nothing is sent.

        Args:
            name: 1 to 63 lower-case letters, digits and hyphens, with no hyphen first.

        Returns:
            The tenant. It need not exist yet: its first write creates it.

        Raises:
            InvalidRequestError: The name breaks that rule.
        """
        return Tenant(self._driver, Route(name, self._driver.settings))

    def tenants(self) -> list[str]:
        """List the tenants that exist on the client's servers. It needs no worker.

        Returns:
            Their names, sorted.

        Raises:
            ServerError: A server is out of reach, or the login is confined to one tenant.
        """
        return self._driver.run(tenant_names(self._driver.settings))

    def close(self) -> None:
        """Close the connections that the client opened. Jobs that are queued still run."""
        self._driver.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
