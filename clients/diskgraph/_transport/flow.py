"""The client's logic is written once, as generators that do no I/O.

Such a generator is a flow, and yields steps. A driver, blocking or asyncio, carries each step out,
and sends the replies back or throws the error in.
"""

import logging
import math
import time
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from diskgraph_protocol.errors import Code, DiskGraphError
from diskgraph_protocol.keys import SERVER_ID, TenantKeys
from diskgraph_protocol.outages import pauses, will_pass
from diskgraph_protocol.placement import locate
from diskgraph_protocol.prefixes import check_prefix
from diskgraph_protocol.round_trips import Command, Send

logger = logging.getLogger("diskgraph.client")

# A wait shorter than this is not worth a word.
PATIENCE_SECONDS = 0.5
_REPEAT_SECONDS = 60.0


T = TypeVar("T")

# A server that has never answered is more likely a wrong URL than an outage.
_FIRST_CONTACT_SECONDS = 3.0


@dataclass(slots=True)
class Pause:
    """A step that sleeps."""

    seconds: float


@dataclass(slots=True)
class Emit:
    """A step that hands items to the caller who iterates over the flow."""

    items: Iterable[Any]


@dataclass(slots=True)
class FindServer:
    """A step that sends commands to all servers at once, so that a frozen one delays no other.

    It gives the index of the first server whose replies pass `accepts`. If none does, it gives
    None, or the error of a server that did not answer.
    """

    commands: Sequence[Command]
    accepts: Callable[[list[Any]], bool]


Step = Send | FindServer | Pause | Emit
Flow = Generator[Step, Any, T]


class Notices:
    """One client's warnings. Each topic comes up once a minute at most, however many calls wait."""

    def __init__(self) -> None:
        self._said_at: dict[str, float] = {}

    def is_due(self, topic: str) -> bool:
        return time.monotonic() - self._said_at.get(topic, -math.inf) >= _REPEAT_SECONDS

    def waiting(self, topic: str, text: str) -> None:
        if self.is_due(topic):
            self._said_at[topic] = time.monotonic()
            logger.warning("%s", text)

    def resumed(self, topic: str, text: str) -> None:
        """Say that a wait is over, if its start was announced."""
        if self._said_at.pop(topic, None) is not None:
            logger.info("%s", text)


@dataclass
class Settings:
    """What all the flows of one client share: its options, and what it has seen so far."""

    addresses: list[str]  # of its servers, with no password
    timeout: float
    wait_replicas: int
    block_seconds: float  # the longest blocking read that its sockets allow
    has_connected: bool = False
    refused_at: float = -math.inf  # when a server last answered that it cannot serve, as a replica
    notices: Notices = field(default_factory=Notices)
    checked_for_prefix: set[int] = field(default_factory=set)  # servers that use our RQ prefix
    # By tenant: when its last put or removal was queued.
    last_step_at: dict[str, float] = field(default_factory=dict)
    # By tenant: the incarnation whose coordinates need no further check for degrees.
    checked_for_degrees: dict[str, bytes | None] = field(default_factory=dict)


class Deadline:
    """A time limit that starts to run when it is made."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self.began = time.monotonic()

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.began

    @property
    def remaining(self) -> float:
        return max(0.0, self.seconds - self.elapsed)

    @property
    def has_passed(self) -> bool:
        return self.elapsed >= self.seconds

    def block_ms(self, settings: Settings) -> int:
        """For a blocking command, to which 0 would mean for ever."""
        return max(1, math.ceil(1000 * min(settings.block_seconds, self.remaining)))


class Route:
    """The way to one tenant. Any thread may overwrite what it remembers: all of it is a cache."""

    def __init__(self, name: str, settings: Settings) -> None:
        self.keys = TenantKeys(name)
        self.settings = settings
        self.has_several_servers = len(settings.addresses) > 1
        self.max_backlog: int | None = None  # the quota of queued jobs, once known; 0 for none
        self._server: int | None = None

    def server(self, *, claim: bool = False) -> Flow[int]:
        """The index of the tenant's server. With `claim`, a new tenant is given one for good."""
        server = (yield from self._find(claim)) if self.has_several_servers else 0
        checked = self.settings.checked_for_prefix
        if server not in checked and (yield from check_prefix(server)):
            checked.add(server)
        return server

    def _find(self, claim: bool) -> Flow[int]:
        server = self._server
        if server is not None:
            return server
        keys, settled = self.keys, True
        questions = [("EXISTS", keys.state), ("HGET", keys.control, "home"), ("GET", SERVER_ID)]
        found: int | None = yield FindServer(questions, _is_home)
        if found is None:
            found, settled = yield from locate(keys, len(self.settings.addresses), claim=claim)
        if settled:
            self._server = found
        return found

    def forget(self) -> None:
        self._server = None


def _is_home(replies: list[Any]) -> bool:
    has_data, home, server_id = replies
    return bool(has_data) and home in (None, server_id)


class Outage:
    """A run of failures: it spaces the tries out, and says so once it has lasted."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._pauses = pauses()
        self._began: float | None = None

    def back_off(self, failure: DiskGraphError, deadline: Deadline) -> Flow[None]:
        """Wait before another try, or raise if there is no point in one."""
        if self._began is None:
            self._began = time.monotonic()
        is_hopeless = failure.code == Code.UNREACHABLE and not self._settings.has_connected
        if not will_pass(failure) or deadline.has_passed:
            raise failure
        if is_hopeless and deadline.elapsed > _FIRST_CONTACT_SECONDS:
            raise failure
        pause = min(next(self._pauses), deadline.remaining)
        if time.monotonic() + pause - self._began >= PATIENCE_SECONDS:
            self._settings.notices.waiting("server", f"Waiting for the server: {failure.message}")
        yield Pause(pause)

    def end(self) -> None:
        if self._began is not None:
            self._pauses, self._began = pauses(), None
            self._settings.notices.resumed("server", "The server answers again.")


def retry(attempt: Callable[[], Flow[T]], settings: Settings, deadline: Deadline) -> Flow[T]:
    """Run a flow that is safe to repeat until it gets through."""
    outage = Outage(settings)
    while True:
        try:
            result = yield from attempt()
        except DiskGraphError as failure:
            yield from outage.back_off(failure, deadline)
        else:
            outage.end()
            return result


def as_dict(reply: Any) -> dict[bytes, Any]:
    """A map, which RESP2 sends as a flat list."""
    return reply if isinstance(reply, dict) else dict(zip(reply[::2], reply[1::2], strict=True))


def streams(reply: Any) -> dict[bytes, Any]:
    """The entries that XREAD or XREADGROUP found, by key, in RESP2 or RESP3."""
    return dict(reply or ())


def transaction(commands: Iterable[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
    return [("MULTI",), *commands, ("EXEC",)]
