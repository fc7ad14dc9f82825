"""Runs the map's web server on a thread, for the length of a `with` block."""

import asyncio
import socket
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import uvicorn

from diskgraph import AsyncClient
from diskgraph_web.access import Access
from diskgraph_web.map.app import Tiles, build_app
from diskgraph_web.map.guard import Guard
from diskgraph_web.map.questions import Questions
from diskgraph_web.map.watch import Watch

DEFAULT_PORT = 8642
_LOOPBACK = Access()


@contextmanager
def serving_map(
    urls: Sequence[str],
    tenant: str,
    *,
    port: int | None = None,
    access: Access = _LOOPBACK,
    tiles: Tiles | None = None,
    anchors: Sequence[str] = (),
) -> Iterator[str]:
    """Serve a tenant's map, and yield its address, with the token if there is one.

    Args:
        urls: The service's servers.
        tenant: The tenant's name. It need not exist yet.
        port: 0 takes any free port. None takes `DEFAULT_PORT`, or any if that is in use.
        access: Where to listen, and whom to answer.
        tiles: A map to draw under the disks of a globe.
        anchors: Ids of disks. Those that are connected to none of them stand out.

    Raises:
        OSError: The address cannot be listened on.
    """
    client = AsyncClient(urls, timeout=None)
    watched = client.tenant(tenant)
    questions = Questions(watched, anchors)
    watch = Watch(watched, questions)
    app = Guard(build_app(watch, questions, tiles), access, tiles.url if tiles else None)
    # No access log, which would hold the token; and no proxy is trusted to say who is asking.
    config = uvicorn.Config(
        app,
        lifespan="off",
        ws="none",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
    )
    server, is_over = uvicorn.Server(config), threading.Event()

    async def serve(listener: socket.socket) -> None:
        async with client:
            serving = asyncio.create_task(server.serve([listener]))
            await asyncio.to_thread(is_over.wait)
            server.should_exit = True
            await watch.close()
            await serving

    with access.listen(port, usual_port=DEFAULT_PORT, what="the map") as listener:
        address = access.origin(listener) + (f"/?token={access.token}" if access.token else "/")
        thread = threading.Thread(target=asyncio.run, args=(serve(listener),), daemon=True)
        thread.start()
        try:
            yield address
        finally:
            is_over.set()
            thread.join()
