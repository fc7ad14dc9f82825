"""The questions whose answers come in pages. All the pages of an answer show one moment."""

import struct
from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np

from diskgraph_protocol.errors import invalid
from diskgraph_protocol.jobs import disk_id
from diskgraph_protocol.limits import MAX_PAGE_ROWS, PAGE_ROWS
from diskgraph_worker.intake.arguments import array, count, flag, number
from diskgraph_worker.tenant.cursors import (
    fingerprint,
    moment_gone,
    read_history_cursor,
    read_selection,
    write_cursor,
)
from diskgraph_worker.tenant.ids import Ints
from diskgraph_worker.tenant.packing import id_texts
from diskgraph_worker.tenant.pins import Selection
from diskgraph_worker.tenant.state import TenantState

Answer = dict[str, Any]
Box = tuple[float, ...]

_ALL_DISKS = "labels"
_LABELS_PER_LOOK_UP = 200  # labelling this many sites in bulk takes as long as asking for one


def first_cursor(tenant: TenantState, *, pin: bool) -> str:
    """The cursor of the first page of `labels` at the present moment."""
    revision = tenant.revision
    if pin:
        tenant.pins.promise((revision, _ALL_DISKS), partial(_select_all, revision=revision))
    return write_cursor(tenant, fingerprint(tenant, revision), revision, 0)


def labels(
    tenant: TenantState, cursor: object = None, limit: object = PAGE_ROWS, geometry: object = False
) -> Answer:
    """A page of disks, oldest first, each with its component."""
    names = ["ids", "components", *(["xs", "ys", "rs"] if flag(geometry, "geometry") else [])]
    rows = count(limit, "limit", MAX_PAGE_ROWS)
    if tenant.has_history:
        page = _labels_from_history(tenant, cursor, rows, names)
    else:
        selection, start = read_selection(tenant, cursor, 1, _ALL_DISKS, _select_all)
        page = _page(tenant, _ALL_DISKS, selection, start or 0, rows, names, pin=True)
    return page | {"events": tenant.events if cursor is None else None}


def groups(tenant: TenantState, cursor: object = None, limit: object = PAGE_ROWS) -> Answer:
    """A page of disks, oldest first, each with its group. The first has the place in the feed."""
    rows = count(limit, "limit", MAX_PAGE_ROWS)
    selection, start = read_selection(tenant, cursor, 1, "groups", _select_groups)
    page = _page(tenant, "groups", selection, start or 0, rows, ["ids"], pin=True)
    page["groups"] = selection.columns["groups"][start or 0 :][:rows].tolist()
    place = {
        "seq": tenant.changes,
        "mark": tenant.changes_mark,
        "incarnation": tenant.incarnation,
        "at": tenant.now_seconds,
    }
    return page | place if cursor is None else page


def within(
    tenant: TenantState,
    bounds: object,
    limit: object = PAGE_ROWS,
    cursor: object = None,
    pin: object = True,
) -> Answer:
    """A page of the disks that meet a box, oldest first."""
    box = tuple(number(value, "bounds") for value in array(bounds, "bounds"))
    if len(box) != 4:
        raise invalid("bounds", f"must be [min x, min y, max x, max y], got {len(box)} values")
    rows, may_pin = count(limit, "limit", MAX_PAGE_ROWS), flag(pin, "pin")
    selection, start = read_selection(tenant, cursor, 1, box, partial(_select_within, box=box))
    page = _page(tenant, box, selection, start or 0, rows, list(selection.columns), pin=may_pin)
    return page | {"total": selection.size, "events": tenant.events if cursor is None else None}


def members(
    tenant: TenantState, id: object, cursor: object = None, limit: object = PAGE_ROWS
) -> Answer:
    """A page of the component of a disk."""
    question, rows = ("members", disk_id(id)), count(limit, "limit", MAX_PAGE_ROWS)
    if tenant.has_history:
        return _members_from_history(tenant, question, id, cursor, rows)
    selection, left = read_selection(tenant, cursor, 2, question, partial(_select_members, id=id))
    start = 0 if left is None else selection.size - left
    left = max(0, selection.size - start - rows)
    if left or start:
        tenant.pin((selection.revision, question), selection, has_reader=left > 0)
    place = selection.fingerprint, selection.revision, 0, left
    return {
        "ids": id_texts(selection.ids, selection.columns["ids"][start : start + rows]),
        "cursor": write_cursor(tenant, *place) if left else None,
    }


def _page(
    tenant: TenantState,
    question: Hashable,
    selection: Selection,
    start: int,
    rows: int,
    names: list[str],
    *,
    pin: bool,
) -> Answer:
    revision, stop = selection.revision, min(selection.size, start + rows)
    has_more = stop < selection.size
    if pin and (has_more or start):
        tenant.pin((revision, question), selection, has_reader=has_more)
    cursor = write_cursor(tenant, selection.fingerprint, revision, stop) if has_more else None
    return _packed(selection, slice(start, stop), names) | {"cursor": cursor}


def _packed(selection: Selection, rows: slice, names: list[str]) -> Answer:
    page: Answer = {"revision": selection.revision}
    for name in names:
        column = selection.columns[name][rows]
        holds_sites = column.dtype.kind == "i"
        page[name] = (
            id_texts(selection.ids, column) if holds_sites else column.astype("<f8").tobytes()
        )
    return page


def _labels_from_history(
    tenant: TenantState, cursor: object, rows: int, names: list[str]
) -> Answer:
    disks, start = (
        (tenant.revision, 0) if cursor is None else read_history_cursor(tenant, cursor, 1)
    )
    stop = min(disks, start + rows)
    components = tenant.graph.labels(start, stop, as_of=disks)
    selection = _copy(tenant, disks, np.arange(start, stop), components)
    page = _packed(selection, slice(None), names) | {"cursor": None}
    if stop < disks:
        tenant.pins.promise((disks, _ALL_DISKS), partial(_select_all, revision=disks))
        page["cursor"] = write_cursor(tenant, selection.fingerprint, disks, stop)
    return page


def _members_from_history(
    tenant: TenantState, question: Hashable, id: object, cursor: object, rows: int
) -> Answer:
    """Merges only append to a component's member list, so a place in it stays good."""
    graph = tenant.graph
    found = graph.component(tenant.site(id, "id"))
    disks, site, left = tenant.revision, found.id, found.size
    if cursor is not None:
        disks, site, left = read_history_cursor(tenant, cursor, 2)
        if site == disks or not left or not graph.connected(site, found.id):
            raise invalid("cursor", "belongs to another component")
    sites = graph.members(site, min(left, rows + 1))
    page: Answer = {"ids": id_texts(tenant.ids, sites[:rows]), "cursor": None}
    if left > rows:
        seal = fingerprint(tenant, disks)
        page["cursor"] = write_cursor(tenant, seal, disks, int(sites[-1]), left - rows)
        tenant.pins.promise(
            (disks, question),
            lambda now: Selection(disks, seal, now.ids.view(), {"ids": graph.members(site, left)}),
        )
    return page


def _select_all(tenant: TenantState, revision: int) -> Selection:
    components = _labels_at(tenant, revision)
    sites = np.flatnonzero(components >= 0)
    return _copy(tenant, revision, sites, components[sites])


def _select_groups(tenant: TenantState, revision: int) -> Selection:
    if revision != tenant.revision:  # the engine's history has no groups
        raise moment_gone()
    numbers = tenant.graph.groups()
    sites = np.flatnonzero(numbers)
    columns: dict[str, Any] = {"ids": sites.astype(np.int32), "groups": numbers[sites]}
    return Selection(revision, fingerprint(tenant, revision), tenant.ids.view(), columns)


def _select_within(tenant: TenantState, revision: int, box: Box) -> Selection:
    graph = tenant.graph
    try:
        sites = graph.within(box)
    except ValueError as bad:
        raise invalid("bounds", str(bad)[:300]) from None
    if revision < tenant.revision:
        sites = sites[sites < revision]
    if revision == tenant.revision and len(sites) * _LABELS_PER_LOOK_UP < len(graph):
        components = np.array([tenant.component_of(site) for site in sites.tolist()], np.int64)
    else:
        components = _labels_at(tenant, revision)[sites]
    selection = _copy(tenant, revision, sites, components)
    return selection._replace(fingerprint=selection.fingerprint + struct.pack("<4d", *box))


def _select_members(tenant: TenantState, revision: int, id: object) -> Selection:
    sites = np.sort(tenant.graph.members(tenant.site(id, "id")))
    seal = fingerprint(tenant, revision) + tenant.ids[sites[0]].encode()
    return Selection(revision, seal, tenant.ids.view(), {"ids": sites})


def _labels_at(tenant: TenantState, revision: int) -> Ints:
    graph = tenant.graph
    return graph.labels() if revision == tenant.revision else graph.labels(as_of=revision)


def _copy(tenant: TenantState, revision: int, sites: Ints, components: Ints) -> Selection:
    graph = tenant.graph
    columns: dict[str, Any] = {
        "ids": sites.astype(np.int32),
        "components": components.astype(np.int32),
        "xs": graph.x[sites],
        "ys": graph.y[sites],
        "rs": graph.r[sites],
    }
    return Selection(revision, fingerprint(tenant, revision), tenant.ids.view(), columns)
