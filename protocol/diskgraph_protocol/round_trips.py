"""Logic that the blocking client, the asyncio client and the worker share is written without I/O.

Such a function yields `Send`, and gets the replies back or the error thrown in.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from diskgraph_protocol.errors import Code, DiskGraphError

T = TypeVar("T")
Run = TypeVar("Run", bytes, list[Any])

Command = tuple[Any, ...]

_SET_WHEN_FULL = "#!lua flags=allow-oom\nreturn redis.call('SET', KEYS[1], ARGV[1], 'NX')"


@dataclass(slots=True)
class Send:
    """Commands for one round trip to the server with this index."""

    server: int
    commands: Sequence[Command]


RoundTrips = Generator[Send, Any, T]


def in_pieces(whole: Run, size: int) -> list[Run]:
    """Cut up what is too much for one argument, or for one call of a script."""
    return [whole[start : start + size] for start in range(0, len(whole), size)]


def set_once(server: int, key: str, value: str) -> RoundTrips[bytes]:
    """Set a short string unless it exists, even on a full server. Returns what the key holds."""
    try:
        _, stored = yield Send(server, [("SET", key, value, "NX"), ("GET", key)])
    except DiskGraphError as failure:
        if failure.code != Code.OUT_OF_MEMORY:
            raise
        _, stored = yield Send(server, [("EVAL", _SET_WHEN_FULL, 1, key, value), ("GET", key)])
    return bytes(stored)
