"""Whole services that last for a test: on fakeredis, or on a real server."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Self

from fakeredis import FakeRedis

from diskgraph._async_client import AsyncClient
from diskgraph._checks import whole_number
from diskgraph._client import Client
from diskgraph.testing._clock import MOST_SECONDS_AHEAD, Clock
from diskgraph.testing._fake_redis import FakeServer
from diskgraph.testing._worker import WatchedWorker
from diskgraph_protocol.errors import Code, error
from diskgraph_protocol.keys import TenantKeys
from diskgraph_worker.admin.control import set_control_fields
from diskgraph_worker.config import WorkerConfig
from diskgraph_worker.embedded.programs import require_a_program
from diskgraph_worker.servers import Server

# No jump of the clock can end such a lease, and there is no other worker to take over.
_LEASE_SECONDS = 2.0 * MOST_SECONDS_AHEAD


class FakeService:
    """An empty diskgraph service for tests: the real worker and engine, on fakeredis.

    It is serving as soon as it is made, on threads of this process, and opens no socket. Use it in
    a `with` block, or `close` it. Each one has its own data and clock.

    If its worker fails, every call raises `ServerError` with the cause, and so do those waiting.

    Attributes:
        redis: A `fakeredis.FakeRedis` on the service's data, for stock RQ.

    Example:
        >>> from diskgraph.testing import FakeService
        >>> with FakeService() as service:
        ...     masts = service.client().tenant("masts")
        ...     _ = masts.insert_many(["a", "b"], xs=[0, 2], ys=[0, 0], rs=1)
        ...     masts.connected("a", "b")
        True
    """

    def __init__(self) -> None:
        self._fake = FakeServer()
        self._server = _server_on(self._fake.connect(protocol=2))
        self._clock = Clock(self._fake)
        self.redis: FakeRedis = self._fake.connect()
        self._is_paused = False
        self._worker = self._start_worker()

    def _start_worker(self) -> WatchedWorker:
        config = WorkerConfig(urls=(), lease_seconds=_LEASE_SECONDS, memory_mib=0)
        servers = [_server_on(self._fake.connect_worker())]
        return WatchedWorker(config, servers, self._fake.refuse)

    def client(self, *, timeout: float | None = 60.0) -> Client:
        """Make a client of this service. It need not be closed.

        Args:
            timeout: Seconds to wait for each job. None waits for ever.

        Returns:
            An ordinary `Client`.
        """
        return Client(self._fake.connect(protocol=2), timeout=timeout)

    def async_client(self, *, timeout: float | None = 60.0) -> AsyncClient:
        """Make an asyncio client of this service. It need not be closed.

        It can be made outside an event loop, and used in one loop after another.

        Args:
            timeout: Seconds to wait for each job. None waits for ever.

        Returns:
            An ordinary `AsyncClient`.
        """
        return AsyncClient(self._fake.connect_async(protocol=2), timeout=timeout)

    def advance(self, seconds: float | timedelta) -> None:
        """Move the service's clock forward, and return once what fell due has happened.

        The jobs that are already queued run first. Then the disks that are due expire, and the
        jobs that RQ scheduled for that time run. Results, cursors and waiting calls are unaffected.
        The clock also keeps running by itself. It is the change feed's time too, so alerts that
        wait for `lost_after` fall due. While the worker is paused, only the clock moves.

        Args:
            seconds: How far to move it, 0 or more.

        Raises:
            InvalidRequestError: That is not a number of seconds, or is negative.
            JobTimeoutError: There is work to do, and the worker is suspended.
            ServerError: The worker has failed, or the service is closed.
        """
        with self._server.explained():
            self._clock.advance(seconds, has_worker=not self._is_paused)

    def pause(self) -> None:
        """Stop the worker, as in an outage, once it has run the jobs that are already queued.

        Until `resume`, jobs stay on their queues, calls that wait for them time out, and no disk
        expires. Events and changes can still be read.
        """
        self.advance(0)
        self._worker.stop()
        self._is_paused = True

    def resume(self) -> None:
        """Start a worker after `pause`, and return once it has caught up with jobs and expiry."""
        if self._is_paused and not self._fake.refusal:
            self._worker, self._is_paused = self._start_worker(), False
        self.advance(0)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Pause the worker for the length of a `with` block."""
        self.pause()
        try:
            yield
        finally:
            self.resume()

    def set_quotas(
        self,
        tenant: str,
        *,
        max_disks: int | None = None,
        max_backlog: int | None = None,
        max_events: int | None = None,
        max_changes: int | None = None,
    ) -> None:
        """Limit a tenant, as `diskgraph quota` does. 0 means no limit, and None changes nothing.

        Args:
            tenant: The tenant's name. It need not exist yet.
            max_disks: The most disks that it may hold.
            max_backlog: The most jobs that it may have queued.
            max_events: How many of its newest events are kept.
            max_changes: How many rows of its change feed are kept.

        Raises:
            InvalidRequestError: The name or a limit is not valid.
        """
        given = {"max_disks": max_disks, "max_backlog": max_backlog, "max_events": max_events}
        given["max_changes"] = max_changes
        quotas = {name: whole_number(n, name) for name, n in given.items() if n is not None}
        keys = TenantKeys(tenant)
        if quotas:
            with self._server.explained():
                set_control_fields(self._server, keys, quotas)

    def close(self) -> None:
        """Stop the worker and its threads. Every later call, or waiting one, raises `ServerError`.

        Raises:
            ServerError: The worker had failed, and no call has said so.
        """
        self._worker.stop()
        is_unreported = self._worker.failure and not self._fake.has_refused
        self._fake.refuse("this FakeService is closed")
        if self._worker.failure and is_unreported:
            self._fake.has_refused = True
            raise error(Code.SERVER_ERROR, self._worker.failure)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _server_on(connection: FakeRedis) -> Server:
    server = Server("redis://fake-service")  # only a name for messages
    server.redis = connection
    return server


@contextmanager
def embedded_service() -> Iterator[str]:
    """Run an empty, real server with a worker, for code that needs a URL or other processes.

    The server is that of `diskgraph serve`, on a Unix socket in a temporary folder, which is
    deleted at the end of the `with` block. The worker runs on threads of this process.

    Returns:
        A context manager that gives the server's URL.

    Raises:
        ServerError: The server did not start, or the worker failed.

    Example:
        >>> from diskgraph import Client
        >>> from diskgraph.testing import embedded_service
        >>> with embedded_service() as url, Client(url) as client:
        ...     client.tenant("masts").insert("a", 0, 0, 1).component
        'a'
    """
    require_a_program()
    from diskgraph_worker.embedded.server import embedded_server  # not on every platform

    with (
        tempfile.TemporaryDirectory(prefix="diskgraph-") as folder,
        embedded_server(Path(folder)) as url,
    ):
        worker = WatchedWorker(WorkerConfig(urls=(url,)), expects_outages=True)
        try:
            yield url
        finally:
            worker.stop()
            if worker.failure:
                raise error(Code.SERVER_ERROR, worker.failure)
