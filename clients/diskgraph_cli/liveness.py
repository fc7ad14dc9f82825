"""Says that a server has gone silent, long before a command's own read of it times out."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import redis

from diskgraph_cli.terminal import note
from diskgraph_protocol.urls import open_pool, without_secrets

_BETWEEN_PINGS_SECONDS = 0.5
_SILENCE_SECONDS = 1.0


@contextmanager
def watching_for_silence(urls: Sequence[str]) -> Iterator[None]:
    """Ping each server from a thread of its own. A command that is quick sends no ping."""
    is_over = threading.Event()
    for url in urls:
        threading.Thread(target=_watch, args=(url, is_over), daemon=True).start()
    try:
        yield
    finally:
        is_over.set()


def _watch(url: str, is_over: threading.Event) -> None:
    pool = open_pool(url, redis)
    # Set afterwards, since the URL's own time-outs would overrule arguments.
    pool.connection_kwargs.update(
        socket_timeout=_SILENCE_SECONDS, socket_connect_timeout=_SILENCE_SECONDS
    )
    address, is_silent = without_secrets(url), False
    with redis.Redis.from_pool(pool) as server:
        while not is_over.wait(_BETWEEN_PINGS_SECONDS):
            try:
                server.ping()
            except redis.TimeoutError:
                if not is_silent and not is_over.is_set():
                    note(f"Waiting for the server: {address} does not answer.")
                is_silent = True
            except redis.RedisError:
                pass  # the command meets a refusal at once, and reports it
            else:
                if is_silent and not is_over.is_set():
                    note(f"{address} answers again.")
                is_silent = False
