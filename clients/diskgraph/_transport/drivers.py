"""Runs flows on redis-py's connections, blocking or with asyncio.

Connections are used directly. redis-py's own retry would repeat a command whose reply was lost
without the flow knowing, and its reply parsing depends on the options of a caller's connection.
"""

import asyncio
import os
import time
from collections.abc import AsyncIterator, Generator, Sequence
from types import ModuleType
from typing import Any, TypeVar

import redis
import redis.asyncio

from diskgraph._checks import seconds, whole_number
from diskgraph._transport.flow import Emit, Flow, Pause, Settings
from diskgraph_protocol.errors import DiskGraphError, invalid, short_repr
from diskgraph_protocol.outages import explain
from diskgraph_protocol.placement import Send
from diskgraph_protocol.urls import cluster_refusal, open_pool, split_urls, without_secrets

T = TypeVar("T")

_BLOCK_SECONDS = 1.0
_SHORTEST_REPLY_SECONDS, _LONGEST_REPLY_SECONDS = 2.0, 15.0
_CONNECT_SECONDS = 2.0


class _Servers:
    def __init__(
        self, library: ModuleType, servers: object, timeout: float | None, wait_replicas: int
    ) -> None:
        limit = seconds(timeout)
        self._pools: list[Any] = []
        self._own_pools: list[Any] = []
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

    def _checked(self, step: Send, replies: list[Any]) -> list[Any]:
        """A command inside MULTI gives its error as a value."""
        for command, reply in zip(step.commands, replies, strict=True):
            if command[0] == "EXEC":
                for inner in reply:
                    if isinstance(inner, Exception):
                        raise self._explained(step, inner)
        return replies

    def _explained(self, step: Send, cause: Exception) -> DiskGraphError:
        return explain(cause, self.settings.addresses[step.server])


class Driver(_Servers):
    def __init__(self, servers: object, timeout: float | None, wait_replicas: int) -> None:
        super().__init__(redis, servers, timeout, wait_replicas)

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
            else:
                outcome = self._send(step)

    def close(self) -> None:
        for pool in self._own_pools:
            pool.disconnect()

    def _send(self, step: Send) -> list[Any] | DiskGraphError:
        pool = self._pools[step.server]
        try:
            connection = pool.get_connection()
            try:
                self.settings.has_connected = True
                connection.send_packed_command(connection.pack_commands(step.commands))
                replies = [connection.read_response(disable_decoding=True) for _ in step.commands]
            except BaseException:
                connection.disconnect()  # replies are still to come
                raise
            finally:
                pool.release(connection)
            return self._checked(step, replies)
        except redis.RedisError as cause:
            return self._explained(step, cause)
        except DiskGraphError as failure:
            return failure


class AsyncDriver(_Servers):
    def __init__(self, servers: object, timeout: float | None, wait_replicas: int) -> None:
        super().__init__(redis.asyncio, servers, timeout, wait_replicas)

    async def run(self, flow: Flow[T]) -> T:
        results: list[T] = []

        def emit_result() -> Flow[None]:
            yield Emit([(yield from flow)])

        async for result in self.stream(emit_result()):
            results.append(result)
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
            else:
                outcome = await self._send(step)

    async def close(self) -> None:
        for pool in self._own_pools:
            await pool.disconnect()

    async def _send(self, step: Send) -> list[Any] | DiskGraphError:
        pool = self._pools[step.server]
        try:
            connection = await pool.get_connection()
            try:
                self.settings.has_connected = True
                await connection.send_packed_command(connection.pack_commands(step.commands))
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
        except DiskGraphError as failure:
            return failure


def _resume(flow: Flow[Any], outcome: object) -> Send | Pause | Emit:
    return flow.throw(outcome) if isinstance(outcome, DiskGraphError) else flow.send(outcome)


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
