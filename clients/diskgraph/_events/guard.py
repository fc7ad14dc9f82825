"""What the readers of both streams share: the check of the tenant, and the size of a read."""

import re
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

from diskgraph._transport.flow import (
    PATIENCE_SECONDS,
    Flow,
    Pause,
    Route,
    as_dict,
    transaction,
)
from diskgraph_protocol.errors import (
    Code,
    DiskGraphError,
    error,
    invalid,
    short_repr,
    unknown_tenant,
)
from diskgraph_protocol.keys import SERVER_ID
from diskgraph_protocol.limits import MIB
from diskgraph_protocol.placement import elsewhere
from diskgraph_protocol.results import decode_error
from diskgraph_protocol.round_trips import Command, Send

Entry = tuple[bytes, dict[bytes, bytes]]  # of a stream: its id and its fields

_ABSENT_SECONDS = 0.05  # between looks at a tenant that is not there yet
_READS = ("XRANGE", "TIME")
_BYTES_PER_READ = 2 * MIB


class Cursor(NamedTuple):
    """A place in one history of a stream. `mark` tells an entry from others of its number."""

    incarnation: str
    seq: int
    mark: str

    @classmethod
    def parse(cls, text: object, stream: str) -> "Cursor":
        """Read `Event.cursor` or `Change.cursor`, which start with their stream's first letter."""
        pattern = stream[0] + r"\.([\w-]+)\.(\d{1,18})\.([\w-]+)"
        if not (isinstance(text, str) and (found := re.fullmatch(pattern, text, re.ASCII))):
            raise invalid("after", f"must be a cursor of the {stream}, got {short_repr(text)}")
        return cls(found[1], int(found[2]), found[3])


class ReadSize:
    """How many entries to ask for. Redis limits no bytes, so this goes by the last ones."""

    def __init__(self, first: int, most: int) -> None:
        self.count, self._most = first, most

    def entries(self, reply: Sequence[Any]) -> list[Entry]:
        """Return the entries of a reply, and note their size."""
        entries = [(entry_id, as_dict(fields)) for entry_id, fields in reply]
        if entries:
            fitting = _BYTES_PER_READ // max(size_of(fields) for _, fields in entries)
            self.count = max(1, min(fitting, self._most, max(self.count, 4 * len(entries))))
        return entries


def size_of(fields: dict[bytes, bytes]) -> int:
    return sum(map(len, fields.values()))


def on_hold() -> DiskGraphError:
    return error(Code.TIMEOUT, "the tenant is being restored or moved; try again")


class TenantGuard:
    """Knows whether a tenant is still the one that the reader of one of its streams began with.

    Attributes:
        incarnation: The tenant's, once it is known.
        state: The values of `fields` in the tenant's state hash, at the last read.
    """

    def __init__(
        self,
        route: Route,
        stream: str,
        fields: Sequence[str],
        incarnation: str | None,
        *,
        wait_for_tenant: bool,
    ) -> None:
        self.route, self.stream, self.incarnation = route, stream, incarnation
        self.state: list[Any] = [None] * len(fields)
        self._fields, self._wait_for_tenant = fields, wait_for_tenant
        self._absent_since: float | None = None

    @property
    def is_absent(self) -> bool:
        """Whether the last read found no tenant."""
        return self._absent_since is not None

    def run(
        self, commands: Sequence[Command], wait_after: int | str | None = None, block_ms: int = 0
    ) -> Flow[list[Any] | None]:
        """Run `commands` in one transaction with the checks. None if the tenant is not there.

        With `wait_after`, first wait up to `block_ms` for an entry later than that.
        """
        keys = self.route.keys
        server = yield from self.route.server()
        checks = [
            ("HMGET", keys.state, "incarnation", "restored", *self._fields),
            ("HMGET", keys.control, "home", "hold", "problem"),
            ("GET", SERVER_ID),
        ]
        sent = transaction([*checks, *commands])
        if wait_after is not None:
            wait = "XREAD", "COUNT", 1, "BLOCK", block_ms, "STREAMS", self.stream, wait_after
            sent.insert(0, wait)
        try:
            replies = (yield Send(server, sent))[-1]
        except DiskGraphError as failure:
            # A full Redis 7.0 refuses any transaction. Reads are as good without one, if the
            # state is the same on both sides of them.
            if failure.code != Code.OUT_OF_MEMORY or any(c[0] not in _READS for c in commands):
                raise
            *replies, state_after = yield Send(server, [*checks, *commands, checks[0]])
            if state_after != replies[0]:
                raise
        (incarnation, restored, *state), (home, hold, problem), server_id = replies[: len(checks)]
        if incarnation is None:
            yield from self._handle_absence(has_moved=home not in (None, server_id), hold=hold)
            return None
        if self.incarnation not in (None, incarnation.decode()):
            if restored:
                message = f"tenant {keys.name!r} was replaced by a restore; start again"
                raise error(Code.HISTORY_CHANGED, message)
            raise self._dropped()
        self.incarnation, self.state = incarnation.decode(), state
        notices = self.route.settings.notices
        if self.is_absent:
            self._absent_since = None
            notices.resumed(self.stream, f"Tenant {keys.name} is there now.")
        if problem and wait_after is not None:
            reason = decode_error(problem).message
            notices.waiting(self.stream, f"Waiting for {keys.name}, which is stopped: {reason}")
        return list(replies[len(checks) :])

    def _has_seen_tenant(self) -> bool:
        return self.incarnation is not None

    def _handle_absence(self, *, has_moved: bool, hold: bytes | None) -> Flow[None]:
        name = self.route.keys.name
        self.route.forget()
        if has_moved and not self.route.has_several_servers:
            raise elsewhere(name)
        reason = "is being restored or moved"
        if hold in (None, b"drop") and not has_moved:
            if self._has_seen_tenant():
                raise self._dropped()
            if not self._wait_for_tenant:
                raise unknown_tenant(name)
            reason = "does not exist yet"
        self._absent_since = self._absent_since or time.monotonic()
        if time.monotonic() - self._absent_since >= PATIENCE_SECONDS:
            text = f"Waiting for tenant {name}, which {reason}."
            self.route.settings.notices.waiting(self.stream, text)
        yield Pause(_ABSENT_SECONDS)

    def _dropped(self) -> DiskGraphError:
        return error(Code.TENANT_DROPPED, f"tenant {self.route.keys.name!r} was dropped")
