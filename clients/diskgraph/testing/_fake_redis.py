"""fakeredis, with what the worker needs of a server and fakeredis lacks.

That is scripts with a `#!lua` line and `cmsgpack.unpack`, `INFO`, client tracking, and a clock that
can be moved. This is the only module that uses fakeredis's private classes.
"""

import asyncio
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import fakeredis
import lupa  # noqa: F401  # without it, fakeredis quietly leaves scripts out
import msgpack
import redis
import redis.asyncio
from fakeredis._clients._async import FakeReader, FakeWriter
from fakeredis._commands import Signature
from fakeredis._core import Database
from fakeredis._helpers import OK, SimpleError
from fakeredis._socket import AsyncFakeSocket, FakeSocket

_VERSION = 7, 2, 0
# It claims to persist, or else every worker would start with a warning that no test can act on.
_INFO = b"redis_version:%d.%d.%d\r\nmaxmemory_policy:noeviction\r\naof_enabled:1\r\n" % _VERSION
_INVALIDATIONS = b"__redis__:invalidate"
_MOST_CONNECTIONS = 1 << 20
_ADDED_COMMANDS = {
    name: Signature(name, name.replace(" ", "_"), (), (bytes,))
    for name in ("info", "client tracking")
}


class FakeServer(fakeredis.FakeServer):  # type: ignore[misc]
    """One service's data and clock, and the connections to them.

    Attributes:
        seconds_ahead: How far `TIME` is ahead of the real time. Keys still expire by the real time.
        refusal: Why every command fails, except the worker's. None while they are served.
        has_refused: Whether any caller has been told so.
    """

    def __init__(self) -> None:
        super().__init__(version=_VERSION)
        self.seconds_ahead = 0.0
        self.refusal: str | None = None
        self.has_refused = False
        self.database = self.dbs[0] = _TrackedDatabase(self.lock)

    def connect(self, **options: Any) -> fakeredis.FakeRedis:
        return fakeredis.FakeRedis(connection_pool=self._pool(redis, _Connection, options))

    def connect_worker(self) -> fakeredis.FakeRedis:
        """A connection that outlives a refusal, so that the worker can stop cleanly."""
        pool = self._pool(redis, _WorkerConnection, {"protocol": 2})
        return fakeredis.FakeRedis(connection_pool=pool)

    def connect_async(self, **options: Any) -> fakeredis.FakeAsyncRedis:
        pool = self._pool(redis.asyncio, _AsyncConnection, options)
        return fakeredis.FakeAsyncRedis(connection_pool=pool)

    def refuse(self, reason: str) -> None:
        """Fail every command from now on, and those that are waiting. The first reason stands."""
        with self.lock:
            self.refusal = self.refusal or " ".join(reason.split())
            for socket in list(self.sockets):
                if socket._blocked:
                    socket._unblock_reason = b"error"
            self.database.wake_all()

    def announce_change(self, key: str) -> None:
        """Tell those who track a key that it has changed."""
        with self.lock:
            self.database.notify_watch(key.encode())

    def _pool(self, library: Any, connection: type, options: dict[str, Any]) -> Any:
        return library.ConnectionPool(
            connection_class=connection, max_connections=_MOST_CONNECTIONS, server=self, **options
        )


class _TrackedDatabase(Database):  # type: ignore[misc]
    """Sends the names of changed keys to the connections that track them."""

    def __init__(self, lock: Any) -> None:
        super().__init__(lock)
        self.tracked_prefixes: dict[FakeSocket, tuple[bytes, ...]] = {}
        self._defers_waking = self._owes_waking = False

    @contextmanager
    def waking_once(self) -> Iterator[None]:
        """Wake the blocked reads after all of a script's or a transaction's writes, not each."""
        was_deferring, self._defers_waking = self._defers_waking, True
        try:
            yield
        finally:
            self._defers_waking = was_deferring
            if self._owes_waking:
                self.wake_all()

    def notify_watch(self, key: bytes) -> None:
        super().notify_watch(key)
        for socket, prefixes in self.tracked_prefixes.items():
            if socket._pubsub and key.startswith(prefixes):
                socket.put_response([b"message", _INVALIDATIONS, [key]])

    def wake_all(self) -> None:
        self._owes_waking = self._defers_waking
        if self._defers_waking:
            return
        self.condition.notify_all()
        for wake in self._change_callbacks:
            # The event loop of a blocked read may have been closed, which is no fault of a writer.
            with suppress(RuntimeError):
                wake()


class _Socket(FakeSocket):  # type: ignore[misc]
    """The server's end of one connection, where its commands run."""

    _server: FakeServer
    is_refusable = True

    def info(self, *sections: bytes) -> bytes:
        return _INFO

    def client_tracking(self, *options: bytes) -> Any:
        """Only the form that the worker uses: broadcasts, redirected to this same connection."""
        prefixes = [options[i + 1] for i, word in enumerate(options[:-1]) if word == b"PREFIX"]
        self._server.database.tracked_prefixes[self] = tuple(prefixes)
        return OK

    def time(self) -> list[bytes]:
        microseconds = round((time.time() + self._server.seconds_ahead) * 1e6)
        return [b"%d" % part for part in divmod(microseconds, 10**6)]

    def eval(self, script: bytes, *arguments: Any) -> Any:
        # The flags on that line only say what may run when memory is full, which it never is.
        source = b"--" + script if script.startswith(b"#!lua") else script
        with self._server.database.waking_once():
            return super().eval(source, *arguments)

    def exec_(self, *arguments: Any) -> Any:
        with self._server.database.waking_once():
            return super().exec_(*arguments)

    def _get_server_runtime(self, server: Any) -> Any:
        lua = super()._get_server_runtime(server)
        if b"cmsgpack" not in server._lua_expected_globals:
            server._lua_expected_globals.add(b"cmsgpack")
            lua.globals()[b"cmsgpack"] = lua.table_from({b"unpack": partial(_unpack, lua)})
        return lua

    def _name_to_func(self, name: str) -> tuple[Callable[..., Any] | None, Signature]:
        self._check_served()
        if signature := _ADDED_COMMANDS.get(name):
            return getattr(self, signature.func_name), signature
        return super()._name_to_func(name)  # type: ignore[no-any-return]

    def _blocking(self, *arguments: Any, **options: Any) -> Any:
        self._check_served()  # again, now that the server's lock is held
        return super()._blocking(*arguments, **options)

    def _take_unblock_reason(self) -> None:
        self._check_served()
        super()._take_unblock_reason()

    def _check_served(self) -> None:
        if self._server.refusal and self.is_refusable:
            self._server.has_refused = True
            raise SimpleError(f"ERR {self._server.refusal}")


class _WorkerSocket(_Socket):
    """The server's end of one of the worker's connections."""

    is_refusable = False

    def shutdown(self, how: Any) -> None:
        """End a read in another thread, as shutting down a real socket does."""
        self.put_response(redis.ConnectionError("the connection was shut down"))


class _AsyncSocket(_Socket, AsyncFakeSocket):  # type: ignore[misc]
    """The server's end of an asyncio connection. A blocked read waits in a task."""

    def abandon(self) -> None:
        """End the blocked read of a caller who has gone, before it takes anything."""
        with self._server.lock:
            self._server.sockets.remove(self)
            if self._blocked:
                self._unblock_reason = b"timeout"
                self._db.wake_all()


class _Connection(fakeredis.FakeRedisConnection):  # type: ignore[misc]
    """A blocking connection to a `FakeServer`."""

    socket_class = _Socket

    def _connect(self) -> _Socket:
        return self.socket_class(**_socket_arguments(self))


class _WorkerConnection(_Connection):
    """One of the worker's connections."""

    socket_class = _WorkerSocket

    def read_response(self, **options: Any) -> Any:
        reply = super().read_response(**options)
        if isinstance(reply, redis.ConnectionError):
            raise reply
        return reply


class _AsyncConnection(fakeredis.FakeAsyncRedisConnection):  # type: ignore[misc]
    """An asyncio connection to a `FakeServer`, for one event loop after another."""

    _sock: _AsyncSocket | None

    async def connect(self) -> None:
        if self._sock and self._sock._event_loop is not asyncio.get_running_loop():
            await self.disconnect()
        await super().connect()

    async def _connect(self) -> None:
        self._sock = socket = _AsyncSocket(**_socket_arguments(self))
        self._reader, self._writer = FakeReader(socket), FakeWriter(socket)

    async def disconnect(self, nowait: bool = False, **options: Any) -> None:
        if self._sock:
            self._sock.abandon()
        await super().disconnect(nowait, **options)

    async def send_packed_command(self, *arguments: Any, **options: Any) -> None:
        await asyncio.sleep(0)  # other tasks run during a real round trip
        await super().send_packed_command(*arguments, **options)


def _socket_arguments(connection: Any) -> dict[str, Any]:
    return {
        "server": connection._server,
        "db": connection.db,
        "client_class": connection._client_class,
        "client_info": connection._client_info,
    }


def _unpack(lua: Any, packed: bytes) -> Any:
    return lua.table_from(msgpack.unpackb(packed, raw=True), recursive=True)
