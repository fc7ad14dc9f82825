"""Keeps workers and other administrative commands off a tenant while one command changes it.

A hold is two fields of the tenant's control hash: the command's name, and a random token. Each
write checks the token. So a command that is run again can take over the hold at once, without
knowing whether the first run has died: if it has not, its next write fails.
"""

import secrets
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

from diskgraph_protocol.errors import DiskGraphError
from diskgraph_protocol.keys import EPOCH, OWNERS, QUEUES, TenantKeys
from diskgraph_protocol.limits import MIB
from diskgraph_protocol.placement import busy
from diskgraph_protocol.round_trips import Command
from diskgraph_worker.servers import Server
from diskgraph_worker.storage.scripts import in_pieces, script

_BYTES_PER_CALL = MIB // 4  # a script blocks the server while it runs
_WORD_BYTES = 16


class Control(NamedTuple):
    """What a server's control hash says of a tenant's home and hold, and whether it has data."""

    hold: bytes | None  # move, restore or drop
    hold_token: bytes | None
    home: bytes | None
    move_from: bytes | None  # on the target of a move: the source's id
    move_to: bytes | None  # on the source, as are the next two: the target's id
    move_copied: bytes | None  # set once the move can no longer be cancelled
    move_jobs: bytes | None  # how many jobs at the head of the queue have been copied
    has_data: bool


_FIELDS = Control._fields[:-1]
_HOLD_FIELDS = tuple(name for name in _FIELDS if name != "home")


def read_control(server: Server, keys: TenantKeys) -> Control:
    with server.explained():
        pipeline: Any = server.redis.pipeline(transaction=False)
        fields, has_data = pipeline.hmget(keys.control, _FIELDS).exists(keys.state).execute()
    return Control._make([*fields, bool(has_data)])


def write_if_unchanged(
    server: Server, keys: TenantKeys, seen: Control, commands: Sequence[Command]
) -> None:
    """Run a few small commands, even on a full server. Raises `tenant_busy` if `seen` is stale."""
    _write(server, keys, dict(zip(_FIELDS, seen, strict=False)), commands, needs_room=False)


class Hold:
    """One command's exclusive right to change a tenant on one server."""

    def __init__(self, server: Server, keys: TenantKeys) -> None:
        self.server, self.keys = server, keys
        self._token = secrets.token_hex(8).encode()

    def take(self, command: str, seen: Control, **fields: bytes) -> None:
        """Hold the tenant, and set `fields`, unless it has changed since it was `seen`."""
        words = chain(("hold", command, "hold_token", self._token), *fields.items())
        _write(
            self.server,
            self.keys,
            dict(zip(_FIELDS, seen, strict=False)),
            # The set of queues is where `diskgraph tenants` finds a tenant that has no owner.
            [("HSET", self.keys.control, *words), ("SADD", QUEUES, self.keys.queue)],
            needs_room=False,
            has_data=seen.has_data,
        )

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
        return [("UNLINK", *keys.incoming.values()), ("HDEL", keys.control, *_HOLD_FIELDS)]

    def releasing(self) -> list[Command]:
        """Like `clearing`, and leaves the tenant with no owner: some worker reads it afresh."""
        return [*self.clearing(), ("HSET", OWNERS, self.keys.name, ""), ("INCR", EPOCH)]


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
    *,
    needs_room: bool,
    has_data: bool | None = None,
) -> None:
    words: list[Any] = ["" if has_data is None else int(has_data), len(expected)]
    for name, value in expected.items():
        words += [name, value or ""]
    for command in commands:
        words += [len(command), *command]
    guarded = script(server.redis, "guarded", when_full=not needs_room)
    with server.explained():
        is_done = guarded([keys.control, keys.state], in_pieces(words))
    if not is_done:
        raise busy(keys.name, None)
