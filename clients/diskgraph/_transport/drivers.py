"""Runs flows on redis-py's connections, blocking or with asyncio.

Connections are used directly. redis-py's own retry would repeat a command whose reply was lost
without the flow knowing, and its reply parsing depends on the options of a caller's connection.

After a failover behind one address, open connections stay with the old master. A write finds that
out by failing, but a subscriber only reads. So a connection in use asks for its server's role every
few seconds, and is opened anew if that is a replica.
"""

import asyncio
import os
import sys
import threading
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Generator, Sequence
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from types import ModuleType
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import hiredis
import redis
import redis.asyncio

from diskgraph._checks import seconds, whole_number
from diskgraph._transport.flow import Emit, FindServer, Flow, Pause, Settings, Step, as_dict
from diskgraph_protocol.errors import Code, DiskGraphError, invalid, short_repr
from diskgraph_protocol.outages import explain
from diskgraph_protocol.round_trips import Command, Send
from diskgraph_protocol.urls import cluster_refusal, open_pool, split_urls, without_secrets

T = TypeVar("T")

_BLOCK_SECONDS = 1.0
_SHORTEST_REPLY_SECONDS, _LONGEST_REPLY_SECONDS = 2.0, 15.0
_CONNECT_SECONDS = 2.0
_ROLE_SECONDS = 2.0
_PIECE_BYTES = 1 << 14  # a socket's time limit is for each piece that is sent


class _Servers:
    """What both drivers have: a pool of connections for each server, and the settings."""

    def __init__(
        self, library: ModuleType, servers: object, timeout: float | None, wait_replicas: int
    ) -> None:
        limit = seconds(timeout)
        self._pools: list[Any] = []
        self._own_pools: list[Any] = []
        self._is_closed = False
        self._role_asked_at: WeakKeyDictionary[Any, float] = WeakKeyDictionary()
        addresses = []
        for server in _listed(servers):
            if isinstance(server, str):
                reply = min(max(limit, _SHORTEST_REPLY_SECONDS), _LONGEST_REPLY_SECONDS)
                pool = open_pool(
                    server, library, socket_timeout=reply, socket_connect_timeout=_CONNECT_SECONDS
                )
                self._own_pools.append(pool)
                addresses.append(without_secrets(server))
            elif isinstance(server, library.RedisCluster):
                raise cluster_refusal("this connection")
            elif isinstance(server, library.Redis):
                pool = server.connection_pool
                addresses.append(_address_of(pool))
            else:
                kind = f"{library.__name__}.Redis"
                raise invalid("url", f"must be a URL or a {kind}, got {short_repr(server)}")
            self._pools.append(pool)
        limits = [pool.connection_kwargs.get("socket_timeout") for pool in self._pools]
        block = min([_BLOCK_SECONDS, *(each / 2 for each in limits if each)])
        self.settings = Settings(
            addresses, limit, whole_number(wait_replicas, "wait_replicas"), block
        )

    def _checked(self, step: Send, replies: list[Any]) -> list[Any] | DiskGraphError:
        """A command inside MULTI gives its error as a value."""
        for command, reply in zip(step.commands, replies, strict=True):
            if command[0] == "EXEC":
                for inner in reply:
                    if isinstance(inner, Exception):
                        return self._explained(step, inner)
        return replies

    def _explained(self, step: Send, cause: Exception) -> DiskGraphError:
        failure = explain(cause, self.settings.addresses[step.server])
        if failure.code == Code.UNREACHABLE and isinstance(cause, redis.ResponseError):
            self.settings.refused_at = time.monotonic()
        return failure

    def _is_role_due(self, connection: Any) -> bool:
        now = time.monotonic()
        asked_at = self._role_asked_at.setdefault(connection, now)
        if is_due := asked_at < max(now - _ROLE_SECONDS, self.settings.refused_at):
            self._role_asked_at[connection] = now
        return is_due


class _BackgroundQueue:
    """Runs functions one at a time, on a thread that lasts only while there are some.

    One for each server lets the blocking client talk to all at once, and a frozen server ties up
    one thread and one connection. The thread is a daemon, unlike those of a `ThreadPoolExecutor`,
    which would delay the program's end.
    """

    def __init__(self) -> None:
        self._waiting: deque[Callable[[], None]] = deque()
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None

    def submit(self, work: Callable[[], None]) -> None:
        with self._lock:
            self._waiting.append(work)
            if self._thread is None or not self._thread.is_alive():  # none survives a fork
                self._thread = threading.Thread(target=self._run, name="diskgraph", daemon=True)
                self._thread.start()

    def _run(self) -> None:
        while True:
            with self._lock:
                if not self._waiting:
                    self._thread = None
                    return
                work = self._waiting.popleft()
            work()


class Driver(_Servers):
    """Runs flows for `Client`, in the caller's thread."""

    def __init__(self, servers: object, timeout: float | None, wait_replicas: int) -> None:
        super().__init__(redis, servers, timeout, wait_replicas)
        self._background = [_BackgroundQueue() for _ in self._pools]

    def run(self, flow: Flow[T]) -> T:
        try:
            next(self.stream(flow))
        except StopIteration as done:
            result: T = done.value
            return result
        raise AssertionError("the flow emits items, and must be streamed")

    def stream(self, flow: Flow[T]) -> Generator[Any, None, T]:
        outcome: Any = None
        while True:
            try:
                step = _resume(flow, outcome)
            except StopIteration as done:
                result: T = done.value
                return result
            outcome = None
            if isinstance(step, Emit):
                yield from step.items
            elif isinstance(step, Pause):
                time.sleep(step.seconds)
            elif isinstance(step, FindServer):
                outcome = self._find(step)
            else:
                outcome = self._send(step)

    def stream_then(self, flow: Flow[None], tidy: Flow[None]) -> Generator[Any, None, None]:
        """Stream `flow`, and try `tidy` when it ends or the caller stops, but not when it fails."""
        has_failed = False
        try:
            yield from self.stream(flow)
        except Exception:
            has_failed = True
            raise
        finally:
            if not (has_failed or self._is_closed or sys.is_finalizing()):
                with suppress(DiskGraphError):
                    self.run(tidy)

    def _find(self, step: FindServer) -> int | Exception | None:
        outcomes: SimpleQueue[tuple[int, Any]] = SimpleQueue()
        is_over = threading.Event()

        def ask(server: int) -> None:
            if not is_over.is_set():
                try:
                    outcomes.put((server, self._send(Send(server, step.commands))))
                except Exception as cause:  # such as when the client is closed meanwhile
                    outcomes.put((server, cause))

        failure = None
        try:
            for server, background in enumerate(self._background):
                background.submit(partial(ask, server))
            for _ in self._background:
                server, outcome = outcomes.get()
                if isinstance(outcome, Exception):
                    failure = outcome
                elif step.accepts(outcome):
                    return server
            return failure
        finally:
            is_over.set()

    def close(self) -> None:
        self._is_closed = True
        for pool in self._own_pools:
            pool.disconnect()

    def _send(self, step: Send) -> list[Any] | DiskGraphError:
        pool = self._pools[step.server]
        try:
            connection = pool.get_connection()
            try:
                self.settings.has_connected = True
                if self._is_role_due(connection):
                    connection.send_packed_command(_asking_for_role(connection))
                    with suppress(redis.ResponseError):
                        if _is_replica(connection.read_response(disable_decoding=True)):
                            connection.disconnect()
                connection.send_packed_command(_packed(step.commands))
                replies = [connection.read_response(disable_decoding=True) for _ in step.commands]
            except BaseException:
                connection.disconnect()  # replies are still to come
                raise
            finally:
                pool.release(connection)
            return self._checked(step, replies)
        except redis.RedisError as cause:
            return self._explained(step, cause)


class AsyncDriver(_Servers):
    """Runs flows for `AsyncClient`, in the caller's task."""

    def __init__(self, servers: object, timeout: float | None, wait_replicas: int) -> None:
        super().__init__(redis.asyncio, servers, timeout, wait_replicas)

    async def run(self, flow: Flow[T]) -> T:
        def emit_result() -> Flow[None]:
            yield Emit([(yield from flow)])

        results: list[T] = [result async for result in self.stream(emit_result())]
        return results[0]

    async def stream(self, flow: Flow[Any]) -> AsyncIterator[Any]:
        outcome: Any = None
        while True:
            try:
                step = _resume(flow, outcome)
            except StopIteration:
                return
            outcome = None
            if isinstance(step, Emit):
                for item in step.items:
                    yield item
            elif isinstance(step, Pause):
                await asyncio.sleep(step.seconds)
            elif isinstance(step, FindServer):
                outcome = await self._find(step)
            else:
                outcome = await self._send(step)

    async def stream_then(self, flow: Flow[None], tidy: Flow[None]) -> AsyncIterator[Any]:
        """As `Driver.stream_then`. A task that is cancelled is not held up with `tidy`."""
        is_done = False
        try:
            async for item in self.stream(flow):
                is_done = True  # if the caller stops here
                yield item
                is_done = False
            is_done = True
        finally:
            if is_done and not self._is_closed:
                with suppress(DiskGraphError):
                    await self.run(tidy)

    async def _find(self, step: FindServer) -> int | Exception | None:
        async def ask(server: int) -> tuple[int, Any]:
            return server, await self._send(Send(server, step.commands))

        tasks = [asyncio.create_task(ask(server)) for server in range(len(self._pools))]
        failure = None
        try:
            for finished in asyncio.as_completed(tasks):
                server, outcome = await finished
                if isinstance(outcome, Exception):
                    failure = outcome
                elif step.accepts(outcome):
                    return server
            return failure
        finally:
            for task in tasks:
                task.cancel()

    async def close(self) -> None:
        self._is_closed = True
        for pool in self._own_pools:
            await pool.disconnect()

    async def _send(self, step: Send) -> list[Any] | DiskGraphError:
        pool = self._pools[step.server]
        cancellations = _cancellations()
        try:
            connection = await pool.get_connection()
            try:
                self.settings.has_connected = True
                if self._is_role_due(connection):
                    await connection.send_packed_command(_asking_for_role(connection))
                    with suppress(redis.ResponseError):
                        if _is_replica(await connection.read_response(disable_decoding=True)):
                            await connection.disconnect()
                await connection.send_packed_command(_packed(step.commands))
                # redis-py sends through `wait_for`, which in Python 3.11 can swallow one.
                if _cancellations() > cancellations:
                    await asyncio.sleep(0)  # anyio delivers its own again, and accepts no other
                    raise asyncio.CancelledError
                replies = [
                    await connection.read_response(disable_decoding=True) for _ in step.commands
                ]
            except BaseException:
                await connection.disconnect(nowait=True)
                raise
            finally:
                await pool.release(connection)
            return self._checked(step, replies)
        except redis.RedisError as cause:
            return self._explained(step, cause)


def _asking_for_role(connection: Any) -> list[bytes]:
    """Every login may send HELLO, unlike ROLE and INFO. Some proxies answer it with an error."""
    return _packed([("HELLO", connection.protocol)])


def _is_replica(hello: Any) -> bool:
    return as_dict(hello).get(b"role") == b"replica"


def _cancellations() -> int:
    """How often the current task has been asked to stop."""
    task = asyncio.current_task()
    return task.cancelling() if task else 0


def _packed(commands: Sequence[Command]) -> list[bytes]:
    """Keys and arguments are UTF-8, whatever the encoding of a caller's own connection.

    redis-py encodes each argument in Python first, which is half the cost of a small job.
    """
    pieces, pending, size = [], [], 0
    for packed in map(hiredis.pack_command, commands):
        pending.append(packed)
        size += len(packed)
        if size >= _PIECE_BYTES:
            pieces.append(b"".join(pending))
            pending, size = [], 0
    return [*pieces, b"".join(pending)] if pending else pieces


def _resume(flow: Flow[Any], outcome: object) -> Step:
    return flow.throw(outcome) if isinstance(outcome, Exception) else flow.send(outcome)


def _listed(servers: object) -> Sequence[object]:
    if servers is None:
        servers = os.environ.get("DISKGRAPH_URL")
    given = list(servers) if isinstance(servers, list | tuple) else [servers]
    if not given or not all(given):
        raise invalid("url", "give a server's URL, or set DISKGRAPH_URL")
    return [each for one in given for each in (split_urls(one) if isinstance(one, str) else [one])]


def _address_of(pool: Any) -> str:
    options = pool.connection_kwargs
    if "host" in options:
        return f"{options['host']}:{options.get('port', 6379)}"
    return str(options.get("path", "the Redis server"))
