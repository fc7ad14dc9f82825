"""The client's logic is written once, as generators that do no I/O.

A flow yields steps. A driver, blocking or asyncio, carries each out, and sends the replies back or
throws the error in.
"""

import math
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from diskgraph_protocol.errors import Code, DiskGraphError
from diskgraph_protocol.keys import TenantKeys
from diskgraph_protocol.outages import pauses, will_pass
from diskgraph_protocol.placement import Send, locate

T = TypeVar("T")

# A server that has never answered is more likely a wrong URL than an outage.
_FIRST_CONTACT_SECONDS = 3.0


@dataclass(slots=True)
class Pause:
    seconds: float


@dataclass(slots=True)
class Emit:
    """Items for the caller who iterates over the flow."""

    items: Iterable[Any]


Flow = Generator[Send | Pause | Emit, Any, T]


@dataclass
class Settings:
    """Of one client."""

    addresses: list[str]  # of its servers, with no password
    timeout: float
    wait_replicas: int
    block_seconds: float  # the longest blocking read that its sockets allow
    has_connected: bool = False


class Deadline:
    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self.began = time.monotonic()

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.began

    @property
    def has_passed(self) -> bool:
        return self.elapsed >= self.seconds

    def block_ms(self, settings: Settings) -> int:
        """For a blocking command, to which 0 would mean for ever."""
        return max(1, math.ceil(1000 * min(settings.block_seconds, self.seconds - self.elapsed)))


class Route:
    """The way to one tenant. Any thread may overwrite what it remembers: all of it is a cache."""

    def __init__(self, name: str, settings: Settings) -> None:
        self.keys = TenantKeys(name)
        self.settings = settings
        self.has_several_servers = len(settings.addresses) > 1
        self.max_backlog = 0
        self._server: int | None = None

    def server(self, *, claim: bool = False) -> Flow[int]:
        if not self.has_several_servers:
            return 0
        server = self._server
        if server is None:
            server, settled = yield from locate(
                self.keys, len(self.settings.addresses), claim=claim
            )
            if settled:
                self._server = server
        return server

    def forget(self) -> None:
        self._server = None


def back_off(
    failure: DiskGraphError, settings: Settings, deadline: Deadline, waits: Iterator[float]
) -> Flow[None]:
    """Wait before another try, or raise if there is no point in one."""
    is_hopeless = failure.code == Code.UNREACHABLE and not settings.has_connected
    if not will_pass(failure) or deadline.has_passed:
        raise failure
    if is_hopeless and deadline.elapsed > _FIRST_CONTACT_SECONDS:
        raise failure
    yield Pause(min(next(waits), max(0.0, deadline.seconds - deadline.elapsed)))


def retry(attempt: Callable[[], Flow[T]], settings: Settings, deadline: Deadline) -> Flow[T]:
    """Run a flow that is safe to repeat until it gets through."""
    waits = pauses()
    while True:
        try:
            return (yield from attempt())
        except DiskGraphError as failure:
            yield from back_off(failure, settings, deadline, waits)


def as_dict(reply: Any) -> dict[bytes, Any]:
    """A map, which RESP2 sends as a flat list."""
    return reply if isinstance(reply, dict) else dict(zip(reply[::2], reply[1::2], strict=True))


def streams(reply: Any) -> dict[bytes, Any]:
    """The entries that XREAD or XREADGROUP found, by key, in RESP2 or RESP3."""
    return dict(reply or ())


def transaction(commands: Iterable[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
    return [("MULTI",), *commands, ("EXEC",)]
