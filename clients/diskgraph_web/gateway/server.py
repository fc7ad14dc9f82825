"""Runs the gateway on a thread, for the length of a `with` block."""

import asyncio
import socket
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from diskgraph_web.access import Access
from diskgraph_web.gateway.guard import Guard
from diskgraph_web.gateway.routes import build_router
from diskgraph_web.gateway.sessions import Sessions
from diskgraph_web.serving import Ending, on_a_thread, server_of

_LOOPBACK = Access()
_UNREAD_SECONDS = 60  # after which Linux ends a connection whose peer takes nothing
_FLUSH_SECONDS = 5.0


@contextmanager
def serving_gateway(
    urls: Sequence[str],
    port: int = 0,
    access: Access = _LOOPBACK,
    origins: Sequence[str] = (),
    timeout: float = 60.0,
) -> Iterator[str]:
    """Serve the gateway, and yield its address. Leaving the block finishes the requests in hand.

    Args:
        urls: The service's servers.
        port: 0 takes any free port.
        access: Where to listen, and whom to answer.
        origins: The sites whose pages may use the gateway.
        timeout: Seconds that a request waits for its job.

    Raises:
        OSError: The address cannot be listened on.
    """
    sessions = Sessions(urls, timeout)
    guard = Guard(build_router(), sessions, access, origins)
    server = server_of(guard)

    async def serve(listener: socket.socket, ending: Ending) -> None:
        serving = asyncio.create_task(server.serve([listener]))
        await ending()
        server.should_exit = True
        sessions.is_closing.set()
        while guard.jobs_in_hand and not serving.done():
            await asyncio.wait([serving], timeout=0.1)
        # What is left is replies on their way, and peers that do not take theirs.
        await asyncio.wait([serving], timeout=_FLUSH_SECONDS)
        for connection in list(server.server_state.connections):
            connection.transport.abort()
        await serving
        await sessions.close()

    with access.listen(port, usual_port=port, what="the gateway") as listener:
        if hasattr(socket, "TCP_USER_TIMEOUT"):
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 1000 * _UNREAD_SECONDS)
        address = access.origin(listener)
        with on_a_thread(partial(serve, listener)):
            yield address
