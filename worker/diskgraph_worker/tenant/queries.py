"""The questions. A function's parameters after `tenant` are the job's arguments."""

from collections.abc import Callable
from typing import Any

import numpy as np

from diskgraph_engine import Component, InvalidDiskError
from diskgraph_protocol.errors import Code, error, invalid, short_repr
from diskgraph_protocol.jobs import Function
from diskgraph_protocol.limits import MAX_PAGE_ROWS, PAGE_ROWS
from diskgraph_worker.intake.arguments import array, columns_of, count, number, pack_ids
from diskgraph_worker.tenant.cursors import read_cursor, write_cursor
from diskgraph_worker.tenant.ids import ABSENT
from diskgraph_worker.tenant.packing import id_texts
from diskgraph_worker.tenant.state import TenantState

Answer = dict[str, Any]


def connected(
    tenant: TenantState, a: object = None, b: object = None, pairs: object = None
) -> bool | list[bool]:
    if pairs is None:
        return bool(tenant.graph.connected(tenant.site(a, "a"), tenant.site(b, "b")))
    if a is not None or b is not None:
        raise invalid("pairs", "give either a and b, or pairs")
    sides = []
    for field, ids in zip(
        "ab", columns_of(array(pairs, "pairs"), "pairs", ("a", "b")), strict=True
    ):
        sites = tenant.ids.find(pack_ids(ids, field))
        if (absent := np.flatnonzero(sites == ABSENT)).size:
            row = int(absent[0])
            message = f"there is no disk {short_repr(ids[row])}"
            raise error(Code.UNKNOWN_DISK, message, row=row, field=field)
        sides.append(sites)
    answers: list[bool] = tenant.graph.connected_many(*sides).tolist()
    return answers


def connected_since(tenant: TenantState, a: object, b: object) -> Answer | None:
    site = tenant.graph.connected_since(tenant.site(a, "a"), tenant.site(b, "b"))
    return None if site is None else {"disk": tenant.ids[site], "index": int(site)}


def component(tenant: TenantState, id: object) -> Answer:
    return _described(tenant, tenant.graph.component(tenant.site(id, "id")))


def largest(tenant: TenantState, limit: object = 10) -> list[Answer]:
    found = tenant.graph.largest_components(count(limit, "limit", MAX_PAGE_ROWS))
    return [_described(tenant, each) for each in found]


def probe(tenant: TenantState, x: object, y: object, r: object) -> list[str]:
    return id_texts(tenant.ids, tenant.graph.probe(*_checked_disk(tenant, x, y, r)))


def nearest(tenant: TenantState, x: object, y: object) -> Answer | None:
    found = tenant.graph.nearest(*_checked_disk(tenant, x, y, 0.0)[:2])
    if found is None:
        return None
    return {
        "id": tenant.ids[found.site],
        "distance": float(found.distance),
        "component": tenant.ids[found.component],
    }


def stats(tenant: TenantState) -> Answer:
    graph = tenant.graph
    return {
        "disks": len(graph),
        "components": graph.component_count,
        "largest": graph.largest,
        "events": graph.merge_count,
        "sphere": graph.sphere,
        "gap": graph.gap,
        "cursor": write_cursor(tenant, len(graph), 0),
    }


def labels(
    tenant: TenantState, cursor: object = None, limit: object = PAGE_ROWS, geometry: object = False
) -> Answer:
    """A page of disks in insertion order, labelled as they were when the first page was read."""
    if type(geometry) is not bool:
        raise invalid("geometry", f"must be true or false, got {short_repr(geometry)}")
    graph = tenant.graph
    disks, start = (len(graph), 0) if cursor is None else read_cursor(tenant, cursor, 2)
    stop = min(disks, start + count(limit, "limit", MAX_PAGE_ROWS))
    page: Answer = {
        "ids": id_texts(tenant.ids, np.arange(start, stop)),
        "components": id_texts(tenant.ids, graph.labels(start, stop, as_of=disks)),
        "cursor": write_cursor(tenant, disks, stop) if stop < disks else None,
    }
    if geometry:
        for name, column in (("xs", graph.x), ("ys", graph.y), ("rs", graph.r)):
            page[name] = column[start:stop].astype("<f8").tobytes()
    return page


def members(
    tenant: TenantState, id: object, cursor: object = None, limit: object = PAGE_ROWS
) -> Answer:
    """A page of a component as it was when the first page was read: merges only append to it."""
    found = tenant.graph.component(tenant.site(id, "id"))
    disks, site, left = len(tenant.graph), found.id, found.size
    if cursor is not None:
        disks, site, left = read_cursor(tenant, cursor, 3)
        if site == disks or not left or not tenant.graph.connected(site, found.id):
            raise invalid("cursor", "belongs to another component")
    size = min(left, count(limit, "limit", MAX_PAGE_ROWS))
    sites = tenant.graph.members(site, min(left, size + 1))
    return {
        "ids": id_texts(tenant.ids, sites[:size]),
        "cursor": write_cursor(tenant, disks, int(sites[-1]), left - size) if left > size else None,
    }


QUERIES: dict[str, Callable[..., Any]] = {
    Function.CONNECTED: connected,
    Function.CONNECTED_SINCE: connected_since,
    Function.COMPONENT: component,
    Function.LARGEST: largest,
    Function.PROBE: probe,
    Function.NEAREST: nearest,
    Function.STATS: stats,
    Function.LABELS: labels,
    Function.MEMBERS: members,
}


def _described(tenant: TenantState, found: Component) -> Answer:
    return {"id": tenant.ids[found.id], "size": found.size, "bounds": list(found.bounds)}


def _checked_disk(
    tenant: TenantState, x: object, y: object, r: object
) -> tuple[float, float, float]:
    disk = number(x, "x"), number(y, "y"), number(r, "r")
    try:
        tenant.graph.check(*([value] for value in disk))
    except InvalidDiskError as bad:
        raise invalid(bad.field, bad.reason) from None
    return disk
