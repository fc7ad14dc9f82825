"""Cursors: the text that leads a reader from one page of an answer to the next."""

import struct
import zlib

from diskgraph_protocol.errors import Code, error, invalid, short_repr
from diskgraph_worker.tenant.state import TenantState


def write_cursor(tenant: TenantState, disks: int, *place: int) -> str:
    """A place in the tenant as it was with `disks` disks, sealed to that history."""
    seal = zlib.crc32(repr(place).encode())
    if disks:
        graph, last = tenant.graph, disks - 1
        newest = struct.pack("<3d", graph.x[last], graph.y[last], graph.r[last])
        seal = zlib.crc32(tenant.ids[last].encode() + newest, seal)
    return ".".join([tenant.incarnation, f"{seal:08x}", *map(str, (disks, *place))])


def read_cursor(tenant: TenantState, cursor: object, size: int) -> list[int]:
    parts = cursor.split(".")[2:] if type(cursor) is str and len(cursor) < 100 else []
    if len(parts) != size or not all(part.isascii() and part.isdigit() for part in parts):
        raise invalid("cursor", f"must come from the previous page, got {short_repr(cursor)}")
    disks, *place = map(int, parts)
    if (
        disks > len(tenant.graph)
        or max(place) > disks
        or cursor != write_cursor(tenant, disks, *place)
    ):
        raise error(
            Code.TENANT_CHANGED,
            "the tenant was dropped, restored or rolled back since the first page; start again",
            field="cursor",
        )
    return [disks, *place]
