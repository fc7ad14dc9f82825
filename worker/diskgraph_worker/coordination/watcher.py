"""Hears of changes to queues and owners through Redis's client tracking. Only ever a hint."""

from collections.abc import Iterator
from contextlib import suppress
from socket import SHUT_RDWR
from typing import Any

from redis import ConnectionError, TimeoutError

from diskgraph_protocol.keys import EPOCH, QUEUE_PREFIX
from diskgraph_worker.servers import Server

_QUIET_SECONDS = 2.0  # before a ping checks that the server is still there


class QueueWatcher:
    """Holds the connection on which one server says that a queue or an owner has changed."""

    def __init__(self, server: Server) -> None:
        self.is_listening = False
        self._server, self._pool = server, server.redis.connection_pool
        self._connection: Any = None

    def listen(self) -> Iterator[list[bytes] | None]:
        """Yield the keys that changed, or None if any may have. Raise when the connection ends.

        Return if it may lead to a former master.
        """
        generation = self._server.generation
        connection = self._connection = self._pool.get_connection()
        try:
            connection.send_command("HELLO", 2)
            if b"replica" in connection.read_response():
                raise ConnectionError("it is a replica")
            connection.send_command("CLIENT", "ID")
            itself = connection.read_response()
            prefixes = "PREFIX", QUEUE_PREFIX, "PREFIX", EPOCH
            for command in (
                ("CLIENT", "TRACKING", "ON", "REDIRECT", itself, "BCAST", *prefixes),
                ("SUBSCRIBE", "__redis__:invalidate"),
            ):
                connection.send_command(*command)
                connection.read_response()
            self.is_listening = True
            yield None
            while generation == self._server.generation:
                if not connection.can_read(_QUIET_SECONDS):
                    connection.send_command("PING")
                    if not connection.can_read(_QUIET_SECONDS):
                        raise TimeoutError("no answer to a ping")
                kind, *_, keys = connection.read_response()
                yield keys if kind == b"message" else []
        finally:
            self.is_listening = False
            connection.disconnect()
            self._pool.release(connection)

    def interrupt(self) -> None:
        """End `listen` from another thread."""
        with suppress(AttributeError, OSError):
            self._connection._sock.shutdown(SHUT_RDWR)
