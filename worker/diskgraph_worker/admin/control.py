"""A tenant's control hash: the server that it lives on, and its quotas."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

from diskgraph_protocol.holds import Control
from diskgraph_protocol.keys import TenantKeys
from diskgraph_protocol.placement import busy, elsewhere, locate
from diskgraph_worker.admin.holds import read_control, write_if_unchanged
from diskgraph_worker.servers import Server, drive

QUOTAS = ("max_disks", "max_backlog", "max_events", "max_changes")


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
