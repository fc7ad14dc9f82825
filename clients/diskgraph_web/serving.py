"""Runs a web server on a thread, for the length of a `with` block."""

import asyncio
import threading
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import uvicorn
from starlette.types import ASGIApp

Ending = Callable[[], Awaitable[object]]

_IDLE_SECONDS = 75  # longer than load balancers keep a connection, so that they close it first


def server_of(app: ASGIApp) -> uvicorn.Server:
    """No access log, which could hold a token; and no proxy is trusted to say who is asking."""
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
def on_a_thread(serve: Callable[[Ending], Coroutine[Any, Any, None]]) -> Iterator[None]:
    """`serve` gets a function that returns when the block ends. The block then waits for it."""
    is_over = threading.Event()
    serving = serve(partial(asyncio.to_thread, is_over.wait))
    thread = threading.Thread(target=asyncio.run, args=(serving,), daemon=True)
    thread.start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()
