"""A tenant's control hash: the server that it lives on, its quotas, and a command's hold on it.

`diskgraph_protocol.holds` says what a hold is.
"""

import secrets
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

from diskgraph_protocol import holds
from diskgraph_protocol.errors import DiskGraphError
from diskgraph_protocol.holds import HOLD_FIELDS, Control
from diskgraph_protocol.keys import EPOCH, OWNERS, TenantKeys
from diskgraph_protocol.limits import MIB
from diskgraph_protocol.placement import busy, elsewhere, locate
from diskgraph_protocol.round_trips import Command
from diskgraph_worker.servers import Server, drive

QUOTAS = ("max_disks", "max_backlog", "max_events", "max_changes")
_BYTES_PER_CALL = MIB // 4  # a script blocks the server while it runs
_WORD_BYTES = 16


def home_of(keys: TenantKeys, servers: Sequence[Server], *, claim: bool = False) -> Server:
    """The tenant's server. With `claim`, a tenant that does not exist yet is given one for good."""
    index = drive(locate(keys, len(servers), claim=claim), servers).server if servers[1:] else 0
    server = servers[index]
    server.check_prefix(claim=claim)
    control_at_home(server, keys, beside=(b"move", b"restore", b"drop"))
    return server


def control_at_home(server: Server, keys: TenantKeys, *, beside: Sequence[bytes] = ()) -> Control:
    """Raise if the tenant lives elsewhere, or is held by a command that is not among `beside`."""
    control = read_control(server, keys)
    if control.hold is not None and control.hold not in beside:
        raise busy(keys.name, control.hold)
    if control.home is not None and control.home != server.id:
        raise elsewhere(keys.name)
    return control


def set_control_fields(server: Server, keys: TenantKeys, fields: Mapping[str, object]) -> None:
    """Set fields on the tenant's home, unless a move or a drop would lose them."""
    seen = control_at_home(server, keys, beside=[b"restore"])
    write_if_unchanged(server, keys, seen, [("HSET", keys.control, *chain(*fields.items()))])


def read_quotas(server: Server, keys: TenantKeys) -> dict[str, int]:
    values: Any = server.redis.hmget(keys.control, list(QUOTAS))
    return {name: int(value) for name, value in zip(QUOTAS, values, strict=True) if value}


def read_control(server: Server, keys: TenantKeys) -> Control:
    return drive(holds.read_control(keys, 0), [server])


def write_if_unchanged(
    server: Server, keys: TenantKeys, seen: Control, commands: Sequence[Command]
) -> None:
    """Run a few small commands, even on a full server. Raises `tenant_busy` if `seen` is stale."""
    _write(server, keys, seen.fields, commands)


class Hold:
    """One command's exclusive right to change a tenant on one server."""

    def __init__(self, server: Server, keys: TenantKeys) -> None:
        self.server, self.keys = server, keys
        self._token = secrets.token_hex(8).encode()

    def take(self, command: str, seen: Control, **fields: bytes) -> None:
        """Hold the tenant, and set `fields`, unless it has changed since it was `seen`."""
        commands = holds.holding(self.keys, command, self._token, **fields)
        _write(self.server, self.keys, seen.fields, commands, has_data=seen.has_data)

    def write(
        self, commands: Sequence[Command], *, needs_room: bool = False, unless: str | None = None
    ) -> None:
        """Run commands as one. Raises `tenant_busy` if the hold is lost, or `unless` is set.

        Only with `needs_room` does a full server refuse them.
        """
        expected: dict[str, Any] = {"hold_token": self._token} | ({unless: None} if unless else {})
        _write(self.server, self.keys, expected, commands, needs_room=needs_room)

    def write_all(self, groups: Iterable[Sequence[Command]], *, needs_room: bool = False) -> None:
        """Like `write`, in as many calls as it takes. A group is never split."""
        unsent: list[Command] = []
        size = 0
        for group in groups:
            unsent += group
            words = chain.from_iterable(group)
            size += sum(len(word) if type(word) is bytes else _WORD_BYTES for word in words)
            if size > _BYTES_PER_CALL:
                self.write(unsent, needs_room=needs_room)
                unsent, size = [], 0
        self.write(unsent, needs_room=needs_room)

    def clearing(self) -> list[Command]:
        """Commands that end the hold, and delete any unfinished copy."""
        keys = self.keys
        return [("UNLINK", *keys.incoming.values()), ("HDEL", keys.control, *HOLD_FIELDS)]

    def releasing(self) -> list[Command]:
        """Like `clearing`, and leaves the tenant with no owner: some worker reads it afresh."""
        disowning = [("HSET", OWNERS, self.keys.name, ""), ("UNLINK", self.keys.rq_workers)]
        return [*self.clearing(), *disowning, ("INCR", EPOCH)]


def add_outcome(failure: BaseException, outcome: str) -> None:
    """Say, in a failed command's error, what has become of the tenant."""
    if isinstance(failure, DiskGraphError):
        failure.message += f". {outcome}"
    else:
        failure.add_note(outcome)


def _write(
    server: Server,
    keys: TenantKeys,
    expected: Mapping[str, Any],
    commands: Sequence[Command],
    **options: Any,
) -> None:
    if not drive(holds.write_guarded(keys, 0, expected, commands, **options), [server]):
        raise busy(keys.name, None)
