"""Keeps workers and other commands off a tenant while a move, a restore or a drop changes it.

A hold is two fields of the tenant's control hash: the command's name, and a random token. Each
write checks the token. So a command that is run again can take over the hold at once, without
knowing whether the first run has died: if it has not, its next write fails.
"""

from collections.abc import Mapping, Sequence
from importlib.resources import files
from itertools import chain
from typing import Any, NamedTuple

import msgpack

from diskgraph_protocol.keys import QUEUES, TenantKeys
from diskgraph_protocol.limits import ARGUMENT_BYTES
from diskgraph_protocol.round_trips import Command, RoundTrips, Send, in_pieces

_GUARDED = (files("diskgraph_protocol") / "guarded.lua").read_text("utf-8")


class Control(NamedTuple):
    """What a server's control hash says of a tenant's home and hold, and whether it has data."""

    hold: bytes | None = None  # move, restore or drop
    hold_token: bytes | None = None
    home: bytes | None = None
    move_from: bytes | None = None  # on the target of a move: the source's id
    move_to: bytes | None = None  # on the source, as are the next two: the target's id
    move_copied: bytes | None = None  # set once the move can no longer be cancelled
    move_jobs: bytes | None = None  # how many jobs at the head of the queue have been copied
    has_data: bool = False

    @property
    def fields(self) -> dict[str, Any]:
        return dict(zip(_FIELDS, self, strict=False))


_FIELDS = Control._fields[:-1]
HOLD_FIELDS = tuple(name for name in _FIELDS if name != "home")


def read_control(keys: TenantKeys, server: int) -> RoundTrips[Control]:
    fields, has_data = yield Send(
        server, [("HMGET", keys.control, *_FIELDS), ("EXISTS", keys.state)]
    )
    return Control._make([*fields, bool(has_data)])


def holding(keys: TenantKeys, command: str, token: bytes, **fields: bytes) -> list[Command]:
    """Commands that hold the tenant, and set `fields`."""
    words = chain(("hold", command, "hold_token", token), *fields.items())
    # The set of queues is where `diskgraph tenants` finds a tenant that has no owner.
    return [("HSET", keys.control, *words), ("SADD", QUEUES, keys.queue)]


def write_guarded(
    keys: TenantKeys,
    server: int,
    expected: Mapping[str, bytes | None],
    commands: Sequence[Command],
    *,
    needs_room: bool = False,
    has_data: bool | None = None,
) -> RoundTrips[bool]:
    """Run `commands` as one, if the control hash has the `expected` fields. Returns whether it did.

    Only with `needs_room` does a full server refuse them.
    """
    request = {
        "expected": {name: value or b"" for name, value in expected.items()},
        "commands": [[w if type(w) is bytes else str(w) for w in each] for each in commands],
        "has_data": has_data,
    }
    packed = msgpack.packb(request, use_bin_type=False)  # Redis's Lua knows no binary type
    pieces = in_pieces(packed, ARGUMENT_BYTES)
    source = ("#!lua\n" if needs_room else "#!lua flags=allow-oom\n") + _GUARDED
    (is_done,) = yield Send(server, [("EVAL", source, 2, keys.control, keys.state, *pieces)])
    return bool(is_done)
