"""The questions. A function's parameters after `tenant` are the job's arguments."""

from collections.abc import Callable
from typing import Any

import numpy as np

from diskgraph_engine import Component, InvalidDiskError
from diskgraph_protocol.errors import Code, error, invalid, short_repr
from diskgraph_protocol.jobs import Function
from diskgraph_protocol.limits import MAX_PAGE_ROWS, PAGE_ROWS
from diskgraph_worker.intake.arguments import array, columns_of, count, flag, number, pack_ids
from diskgraph_worker.tenant.deadlines import NEVER
from diskgraph_worker.tenant.ids import ABSENT
from diskgraph_worker.tenant.packing import id_texts
from diskgraph_worker.tenant.pages import Answer, first_cursor, groups, labels, members, within
from diskgraph_worker.tenant.raster.job import raster, viewport
from diskgraph_worker.tenant.state import TenantState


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
    if not tenant.has_history:
        raise error(
            Code.NO_HISTORY,
            "the tenant forgot its past when a disk was first moved or removed; "
            "its events say what has happened",
        )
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


def disk(tenant: TenantState, id: object) -> Answer:
    site, now = tenant.site(id, "id"), tenant.now
    x, y, r = tenant.graph.disk(site)
    deadline = tenant.deadline(site)
    return {
        "id": tenant.ids[site],
        "x": x,
        "y": y,
        "r": r,
        "component": tenant.ids[tenant.component_of(site)],
        "expires_at": None if deadline == NEVER else deadline / 1000,
        "expires_in": None if deadline == NEVER else max(0, deadline - now) / 1000,
        "group": tenant.graph.group(site) if tenant.has_feed else None,
        "reported_at": tenant.reports
        and tenant.reports.time_of(tenant.ids.view().packed(np.array([site]))),
    }


def disks(tenant: TenantState, ids: object) -> list[Answer | None]:
    if len(listed := array(ids, "ids")) > PAGE_ROWS:
        raise invalid("ids", f"must have at most {PAGE_ROWS:,} ids, got {len(listed):,}")
    sites = tenant.ids.find(pack_ids(listed, "ids")).tolist()
    return [None if site == ABSENT else disk(tenant, tenant.ids[site]) for site in sites]


def neighbors(tenant: TenantState, id: object, limit: object = None) -> list[str] | Answer:
    sites = tenant.graph.neighbors(tenant.site(id, "id"))
    if limit is None:
        return id_texts(tenant.ids, sites)
    first = sites[: count(limit, "limit", MAX_PAGE_ROWS)]
    return {"ids": id_texts(tenant.ids, first), "total": len(sites)}


def path(tenant: TenantState, a: object, b: object) -> list[str] | None:
    sites = tenant.graph.path(tenant.site(a, "a"), tenant.site(b, "b"))
    return None if sites is None else id_texts(tenant.ids, sites)


def stats(tenant: TenantState, pin: object = True) -> Answer:
    graph = tenant.graph
    return {
        "disks": len(graph),
        "components": graph.component_count,
        "largest": graph.largest,
        "events": tenant.events,
        "revision": tenant.revision,
        "incarnation": tenant.incarnation,
        "changes": tenant.changes if tenant.has_feed else None,
        "sphere": graph.sphere,
        "gap": graph.gap,
        "cursor": first_cursor(tenant, pin=flag(pin, "pin")),
        **({} if tenant.crs is None else {"crs": tenant.crs}),
    }


QUERIES: dict[str, Callable[..., Any]] = {
    Function.CONNECTED: connected,
    Function.CONNECTED_SINCE: connected_since,
    Function.COMPONENT: component,
    Function.LARGEST: largest,
    Function.PROBE: probe,
    Function.NEAREST: nearest,
    Function.DISK: disk,
    Function.DISKS: disks,
    Function.NEIGHBORS: neighbors,
    Function.PATH: path,
    Function.WITHIN: within,
    Function.RASTER: raster,
    Function.VIEWPORT: viewport,
    Function.STATS: stats,
    Function.LABELS: labels,
    Function.GROUPS: groups,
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
