"""Runs the gateway on a thread, for the length of a `with` block."""

import asyncio
import socket
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import uvicorn
from starlette.types import ASGIApp

from diskgraph_web.access import Access
from diskgraph_web.gateway.guard import Guard
from diskgraph_web.gateway.routes import build_router
from diskgraph_web.gateway.sessions import Sessions

_LOOPBACK = Access()
_IDLE_SECONDS = 75  # longer than load balancers keep a connection, so that they close it first
_UNREAD_SECONDS = 60  # after which Linux ends a connection whose peer takes nothing
_FLUSH_SECONDS = 5.0


def configured(app: ASGIApp) -> uvicorn.Server:
    """No access log, which would hold cursors and ids; no proxy is trusted to say who is asking."""
    config = uvicorn.Config(
        app,
        interface="asgi3",
        http="h11",  # httptools sets no limit on the size of headers
        lifespan="off",
        ws="none",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=_IDLE_SECONDS,
    )
    return uvicorn.Server(config)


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
    sessions, is_over = Sessions(urls, timeout), threading.Event()
    guard = Guard(build_router(), sessions, access, origins)
    server = configured(guard)

    async def serve(listener: socket.socket) -> None:
        serving = asyncio.create_task(server.serve([listener]))
        await asyncio.to_thread(is_over.wait)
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
        thread = threading.Thread(target=asyncio.run, args=(serve(listener),), daemon=True)
        thread.start()
        try:
            yield address
        finally:
            is_over.set()
            thread.join()
