"""Connections for workers and for administration."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import redis

from diskgraph_protocol.errors import DiskGraphError
from diskgraph_protocol.outages import explain
from diskgraph_protocol.placement import Send
from diskgraph_protocol.urls import open_pool, without_secrets

T = TypeVar("T")

_CONNECT_SECONDS = 3.0
_REPLY_SECONDS = 15.0


class Server:
    """A pool of connections to one Redis server, and its address for messages."""

    def __init__(self, url: str) -> None:
        self.url = url
        self.address = without_secrets(url)  # the only form that may be shown
        pool = open_pool(
            url, redis, socket_timeout=_REPLY_SECONDS, socket_connect_timeout=_CONNECT_SECONDS
        )
        self.redis = redis.Redis.from_pool(pool)

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Raise our errors in place of redis-py's."""
        try:
            yield
        except redis.RedisError as cause:
            raise explain(cause, self.address) from None


def drive(steps: Generator[Send, Any, T], servers: Sequence[Server]) -> T:
    """Run one of `diskgraph_protocol.placement`'s functions."""
    try:
        step = next(steps)
        while True:
            server = servers[step.server]
            try:
                with server.explained():
                    replies = [server.redis.execute_command(*each) for each in step.commands]
            except DiskGraphError as failure:
                step = steps.throw(failure)
            else:
                step = steps.send(replies)
    except StopIteration as done:
        result: T = done.value
        return result
