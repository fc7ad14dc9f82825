"""Cursors: the text that leads a reader from one page of an answer to the next.

A cursor is `incarnation.seal.revision.place...`. While a tenant has only grown, its revision is its
number of disks, and the engine can answer for any earlier one. After a move or a removal, an
earlier revision is there only as long as a copy of it is pinned.
"""

import struct
import zlib
from collections.abc import Callable, Hashable

from diskgraph_protocol.errors import Code, DiskGraphError, error, invalid, short_repr
from diskgraph_protocol.limits import PIN_SECONDS
from diskgraph_worker.tenant.pins import Selection
from diskgraph_worker.tenant.state import TenantState


def fingerprint(tenant: TenantState, revision: int) -> bytes:
    """Of the present revision or, while the tenant has its history, of any earlier one."""
    if not tenant.has_history:
        return tenant.mark.encode()
    if not revision:
        return b""
    newest = revision - 1
    return tenant.ids[newest].encode() + struct.pack("<3d", *tenant.graph.disk(newest))


def write_cursor(tenant: TenantState, fingerprint: bytes, revision: int, *place: int) -> str:
    seal = zlib.crc32(fingerprint, zlib.crc32(repr(place).encode()))
    return ".".join([tenant.incarnation, f"{seal:08x}", *map(str, (revision, *place))])


def read_history_cursor(tenant: TenantState, cursor: object, places: int) -> list[int]:
    """The revision and the place, for a tenant that has its history."""
    revision, *place = numbers = _parse(cursor, places)
    is_in_range = max(place) <= revision <= tenant.revision
    if not is_in_range or cursor != write_cursor(tenant, fingerprint(tenant, revision), *numbers):
        raise _rolled_back()
    return numbers


def read_selection(
    tenant: TenantState,
    cursor: object,
    places: int,
    question: Hashable,
    select: Callable[[TenantState, int], Selection],
) -> tuple[Selection, int | None]:
    """The selection that a cursor pages through, and the cursor's last number.

    With no cursor, they are the present selection and None. `select` makes the selection of a
    revision, if none is pinned for this `question`.
    """
    revision, *place = [tenant.revision] if cursor is None else _parse(cursor, places)
    selection = tenant.pins.get((revision, question))
    if selection is None:
        if revision > tenant.revision:
            raise _rolled_back()
        if revision < tenant.revision and not tenant.has_history:
            raise moment_gone()
        selection = select(tenant, revision)
    if cursor is None:
        return selection, None
    is_sealed = cursor == write_cursor(tenant, selection.fingerprint, revision, *place)
    if not is_sealed or place[-1] > selection.size:
        raise _rolled_back()
    return selection, place[-1]


def moment_gone() -> DiskGraphError:
    return error(
        Code.TENANT_CHANGED,
        "the tenant has changed since the first page, and the copy of that moment is gone: "
        f"it lasts for {PIN_SECONDS} s after a page, while its worker runs and has room; "
        "start again",
        field="cursor",
    )


def _parse(cursor: object, places: int) -> list[int]:
    parts = cursor.split(".")[2:] if type(cursor) is str and len(cursor) < 100 else []
    if len(parts) != 1 + places or not all(part.isascii() and part.isdigit() for part in parts):
        raise invalid("cursor", f"must come from the previous page, got {short_repr(cursor)}")
    return list(map(int, parts))


def _rolled_back() -> DiskGraphError:
    return error(
        Code.TENANT_CHANGED,
        "the tenant was dropped, restored or rolled back since the first page, "
        "or the cursor is from another question; start again",
        field="cursor",
    )
