"""Connections for workers and for administration."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, TypeVar

import redis

from diskgraph_protocol.errors import Code, DiskGraphError
from diskgraph_protocol.keys import TenantKeys
from diskgraph_protocol.outages import explain
from diskgraph_protocol.placement import identify, locate
from diskgraph_protocol.prefixes import check_prefix
from diskgraph_protocol.round_trips import Command, RoundTrips, Send
from diskgraph_protocol.urls import open_pool, without_secrets

T = TypeVar("T")

_CONNECT_SECONDS = 3.0
_REPLY_SECONDS = 15.0
_RUN_WHEN_FULL = "#!lua flags=allow-oom\nreturn redis.call(ARGV[1], KEYS[1], unpack(ARGV, 2))"


class Server:
    """A pool of connections to one Redis server, and its address for messages.

    After a failover behind one address, open connections stay with the old master, which refuses
    writes or is silent. Either raises `generation`, and older connections are then opened anew.
    """

    def __init__(self, url: str) -> None:
        self.url = url
        self.address = without_secrets(url)  # the only form that may be shown
        pool = open_pool(
            url, redis, socket_timeout=_REPLY_SECONDS, socket_connect_timeout=_CONNECT_SECONDS
        )
        pool.connection_class = self._connections = _reconnecting(pool.connection_class)
        self.database = int(pool.connection_kwargs.get("db") or 0)
        self.redis = redis.Redis.from_pool(pool)

    @property
    def generation(self) -> int:
        return int(self._connections.newest)

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Raise our errors in place of redis-py's."""
        try:
            yield
        except redis.RedisError as cause:
            raise explain(cause, self.address) from None

    @cached_property
    def id(self) -> bytes:
        """The id that a tenant's `home` holds. For short commands: a flush would outdate it."""
        return drive(identify(0), [self])

    def check_prefix(self, *, claim: bool = False) -> None:
        """Raise if the database belongs to another RQ prefix. `claim` takes an unused one."""
        drive(check_prefix(0, claim=claim), [self])


def _reconnecting(base: Any) -> Any:
    class Connection(base):  # type: ignore[misc]
        newest = generation = 0  # of the pool, and of one connection

        def connect(self) -> None:
            """The pool calls this whenever it hands the connection out."""
            if self.generation != self.newest:
                self.generation = self.newest
                self.disconnect()
            super().connect()

        def read_response(self, *arguments: Any, **options: Any) -> Any:
            try:
                return super().read_response(*arguments, **options)
            except (redis.ResponseError, redis.TimeoutError) as cause:
                if explain(cause, "").code == Code.UNREACHABLE:
                    Connection.newest += 1
                raise

    return Connection


def drive(
    steps: RoundTrips[T], servers: Sequence[Server], rewrite: Callable[[Command], Command] = tuple
) -> T:
    """Run a function that yields its round trips. Each command passes through `rewrite`."""
    try:
        step = next(steps)
        while True:
            server = servers[step.server]
            commands = map(rewrite, step.commands)
            try:
                with server.explained():
                    replies = [server.redis.execute_command(*each) for each in commands]
            except DiskGraphError as failure:
                step = steps.throw(failure)
            else:
                step = steps.send(replies)
    except StopIteration as done:
        result: T = done.value
        return result


def claim_home(keys: TenantKeys, server: Server, servers: list[Server]) -> None:
    """Record a new tenant's home on every server. It is `server` unless another came first.

    A worker with several servers makes a new tenant only once all of them know where it lives.
    """

    def steps() -> RoundTrips[None]:
        here = servers.index(server)
        home = yield from locate(keys, len(servers), claim=True, prefer=here)
        home_id = yield from identify(home.server)
        yield Send(here, [("HSETNX", keys.control, "home", home_id)])

    drive(steps(), servers, _even_when_full)


def _even_when_full(command: Command) -> Command:
    """The new tenant's own backlog may be what has filled its server."""
    if command[0] not in ("SET", "HSET", "HSETNX"):
        return command
    name, key, *arguments = command
    return "EVAL", _RUN_WHEN_FULL, 1, key, name, *arguments
