"""Runs the map's web server on a thread, for the length of a `with` block."""

import asyncio
import socket
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from diskgraph import AsyncClient
from diskgraph_web.access import Access
from diskgraph_web.map.app import Tiles, build_app
from diskgraph_web.map.guard import Guard
from diskgraph_web.map.questions import Questions
from diskgraph_web.map.watch import Watch
from diskgraph_web.serving import Ending, on_a_thread, server_of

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
    server = server_of(app)

    async def serve(listener: socket.socket, ending: Ending) -> None:
        async with client:
            serving = asyncio.create_task(server.serve([listener]))
            await ending()
            server.should_exit = True
            await watch.close()
            await serving

    with access.listen(port, usual_port=DEFAULT_PORT, what="the map") as listener:
        address = access.origin(listener) + (f"/?token={access.token}" if access.token else "/")
        with on_a_thread(partial(serve, listener)):
            yield address
