"""A worker with several servers makes a new tenant only once all of them know where it lives."""

from collections.abc import Callable

from diskgraph_protocol.errors import DiskGraphError
from diskgraph_protocol.keys import TenantKeys
from diskgraph_protocol.placement import identify, locate
from diskgraph_protocol.round_trips import Command, RoundTrips, Send
from diskgraph_worker.processing.context import ServerContext
from diskgraph_worker.servers import Server, drive

_RUN_WHEN_FULL = "#!lua flags=allow-oom\nreturn redis.call(ARGV[1], KEYS[1], unpack(ARGV, 2))"


class HomeClaim:
    """Records a new tenant's home on every server, in the background, as any may be frozen.

    The tenant's next peek shows whether its home is the server that its jobs were sent to.
    """

    def __init__(self, keys: TenantKeys, server: Server, context: ServerContext) -> None:
        self.is_pending = False
        self._keys, self._server, self._context = keys, server, context

    def begin(self, on_end: Callable[[DiskGraphError | None], None]) -> None:
        def claim() -> None:
            failure = None
            try:
                drive(self._steps(), self._context.servers, _even_when_full)
            except DiskGraphError as cause:
                failure = cause
            finally:
                self.is_pending = False
            on_end(failure)

        self.is_pending = True
        self._context.placements.submit(claim)

    def _steps(self) -> RoundTrips[None]:
        servers = self._context.servers
        here = servers.index(self._server)
        home = yield from locate(self._keys, len(servers), claim=True, prefer=here)
        home_id = yield from identify(home.server)
        yield Send(here, [("HSETNX", self._keys.control, "home", home_id)])


def _even_when_full(command: Command) -> Command:
    """The new tenant's own backlog may be what has filled its server."""
    if command[0] not in ("SET", "HSET", "HSETNX"):
        return command
    name, key, *arguments = command
    return "EVAL", _RUN_WHEN_FULL, 1, key, name, *arguments
