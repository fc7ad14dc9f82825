"""Puts, removals and expiry. Each is one step of the engine, whose events give the net change."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from diskgraph_engine import Step
from diskgraph_protocol.errors import invalid, short_repr
from diskgraph_worker.intake.arguments import Disks, Floats, PackedIds
from diskgraph_worker.tenant.ids import ABSENT, IdTable, Ints, take_ids
from diskgraph_worker.tenant.journal import REMOVED
from diskgraph_worker.tenant.state import TenantState, new_rows

Report = dict[str, Any]

# A commit keeps Redis from other tenants while it adds its events and its log entry. An expiry has
# at most one event for each component that it touches, and one row for each disk.
_MOST_EXPIRY_COMPONENTS = 8192
_MOST_EXPIRY_DISKS = 131_072


class Puts(NamedTuple):
    """Rows to put. A lifetime is in milliseconds, or 0; a report time in Unix seconds, or NaN."""

    disks: Disks
    lifetimes: Ints
    times: Floats | None = None


class _Removal(NamedTuple):
    """Rows to remove, once the stale ones are left out."""

    ids: PackedIds
    times: Floats | None
    sites: Ints  # of the disks that go
    counts: Report


_NO_SITES = np.empty(0, np.int64)
_NO_REMOVAL = _Removal(PackedIds(b"", _NO_SITES), None, _NO_SITES, {})


def put(
    tenant: TenantState, puts: Puts, sizes: Sequence[int], max_disks: int, stop_at: float
) -> list[Report]:
    """Apply several puts, each as its own step. `sizes` has the number of rows of each.

    If any put must be refused, this raises and nothing changes. Past `stop_at`, by the monotonic
    clock, the remaining puts are left undone and get no report.
    """
    revision, sites = tenant.revision, _sites_to_put(tenant, puts, max_disks)
    columns = puts.disks[1:]
    reports, start = [], 0
    for size in sizes:
        if size == 1:
            report = _put_one(tenant, puts.disks, start, sites.item(start))
        else:
            rows = slice(start, start + size)
            report = _apply(tenant, "put", sites[rows], [each[rows] for each in columns])
        reports.append(report)
        start += size
        if time.monotonic() > stop_at:
            break
    tenant.ids.truncate(tenant.graph.site_count)
    _log_puts(tenant, puts, sites[:start], tenant.revision > revision)
    return reports


def step(
    tenant: TenantState, puts: Puts, ids: PackedIds, times: Floats | None, max_disks: int
) -> Report:
    """Put some rows and remove `ids` in one step, or raise and change nothing."""
    if len(ids.lengths):
        put_ids = IdTable()
        put_ids.add(puts.disks.ids)
        if len(both := np.flatnonzero((rows := put_ids.find(ids)) != ABSENT)):
            id = short_repr(put_ids[rows[both[0]]])
            raise invalid("remove", f"{id} cannot be both put and removed in a step", int(both[0]))
    revision, removal = tenant.revision, _removal(tenant, ids, times)
    sites = _sites_to_put(tenant, puts, max_disks, freed=len(removal.sites))
    report = _apply(tenant, "step", sites, puts.disks[1:], removal)
    _log_puts(tenant, puts, sites, tenant.revision > revision)
    _log_removal(tenant, removal)
    return report | {name: report.get(name, 0) + rows for name, rows in removal.counts.items()}


def remove(tenant: TenantState, ids: PackedIds, times: Floats | None = None) -> Report:
    removal = _removal(tenant, ids, times)
    events = _remove(tenant, "remove", removal)
    return removal.counts | {"events": events, "revision": tenant.revision}


def expire(
    tenant: TenantState,
    now: int,
    is_awaited: Callable[[Ints], NDArray[np.bool_]] = lambda sites: np.zeros(len(sites), bool),
) -> bool:
    """Remove, as one step, the disks whose deadlines have come, but for those `is_awaited` picks.

    Returns whether more are due than one commit takes.
    """
    tenant.now, due = now, tenant.deadlines.due(now)
    sites = due = due[~is_awaited(due)]
    if len(sites) > min(_MOST_EXPIRY_COMPONENTS, _MOST_EXPIRY_DISKS):
        sites = _in_oldest_components(sites, tenant.graph.labels()[sites])
    tenant.deadlines.clear(sites)
    _remove(tenant, "expiry", _Removal(tenant.ids.view().packed(sites), None, sites, {}))
    tenant.journal.expired += len(sites)
    return len(sites) < len(due)


def _sites_to_put(tenant: TenantState, puts: Puts, max_disks: int, freed: int = 0) -> Ints:
    """Check the rows, and give each its site, or ABSENT if it is stale."""
    tenant.check(puts.disks)
    ids, first = puts.disks.ids, len(tenant.ids)
    if puts.times is None:
        sites = tenant.ids.add(ids)
    else:
        fresh = np.flatnonzero(~tenant.report_times().stale(ids, puts.times, are_puts=True))
        sites = np.full(len(puts.times), ABSENT)
        sites[fresh] = tenant.ids.add(take_ids(ids, fresh))
    tenant.check_quota(first, max_disks, freed)
    return sites


def _put_one(tenant: TenantState, disks: Disks, row: int, site: int) -> Report:
    graph = tenant.graph
    disk = disks.xs.item(row), disks.ys.item(row), disks.rs.item(row)
    if site == ABSENT or site == graph.site_count:
        report = _apply(tenant, "put", np.array([site]), [np.array([value]) for value in disk])
    elif graph.disk(site) == disk:
        report = _report(tenant, "put", None, rows=1)
    else:
        tenant.pin_promised()
        report = _report(tenant, "put", graph.move(site, *disk), rows=1, moved=1)
    if site == ABSENT:
        site = tenant.ids.find(take_ids(disks.ids, np.array([row]))).item()
    is_there = 0 <= site < graph.site_count
    report["component"] = tenant.ids[tenant.component_of(site)] if is_there else None
    return report


def _apply(
    tenant: TenantState,
    cause: str,
    sites: Ints,
    columns: Sequence[Floats],
    removal: _Removal = _NO_REMOVAL,
) -> Report:
    graph, rows, removed = tenant.graph, len(sites), len(removal.sites)
    if not (is_fresh := sites != ABSENT).all():
        sites, columns = sites[is_fresh], [column[is_fresh] for column in columns]
    added, moved, superseded = max(0, int(sites.max(initial=-1)) + 1 - graph.site_count), 0, 0
    xs, ys, rs = columns
    if added < len(sites):
        distinct, from_end = np.unique(sites[::-1], return_index=True)
        known = distinct[: len(distinct) - added]
        last = len(sites) - 1 - from_end[: len(known)]
        differs = graph.x[known] != xs[last]
        differs |= graph.y[known] != ys[last]
        differs |= graph.r[known] != rs[last]
        moved, superseded = int(differs.sum()), len(sites) - len(distinct)
    events = None
    if added or moved or removed:
        if moved or removed or not tenant.has_history:
            tenant.pin_promised()
        events = graph.step(sites, xs, ys, rs, removal.sites if removed else ())
    stale = rows - len(sites)
    tenant.journal.stale += stale
    report = _report(tenant, cause, events, rows, added, moved, removed)
    return report | {"stale": stale, "superseded": superseded}


def _report(
    tenant: TenantState,
    cause: str,
    events: Step | None,
    rows: int,
    added: int = 0,
    moved: int = 0,
    removed: int = 0,
) -> Report:
    if events is not None:
        tenant.count_changes(cause, events, added=added, moved=moved, removed=removed)
    return {
        "added": added,
        "moved": moved,
        "unchanged": rows - added - moved,
        "stale": 0,
        "superseded": 0,
        "events": 0 if events is None else len(events),
        "revision": tenant.revision,
    }


def _log_puts(tenant: TenantState, puts: Puts, sites: Ints, has_changed: bool) -> None:
    """`sites` covers the leading rows, which were applied."""
    rows = np.flatnonzero(sites != ABSENT)
    lifetimes = puts.lifetimes[rows]
    if has_changed or lifetimes.any() or tenant.may_have_deadlines:
        tenant.log_step(sites[rows], lifetimes)
    if puts.times is not None or tenant.reports:
        times = None if puts.times is None else puts.times[rows]
        tenant.note_reports(take_ids(puts.disks.ids, rows), times)


def _removal(tenant: TenantState, ids: PackedIds, times: Floats | None) -> _Removal:
    rows = len(ids.lengths)
    if times is not None:
        fresh = np.flatnonzero(~tenant.report_times().stale(ids, times, are_puts=False))
        ids, times = take_ids(ids, fresh), times[fresh]
    sites = tenant.ids.find(ids)
    fresh_rows = distinct = len(sites)
    if fresh_rows > 1:
        first_rows = new_rows(IdTable().add(ids), 0)
        sites, distinct = sites[first_rows], len(first_rows)
    sites = sites[sites != ABSENT]
    counts = {
        "removed": len(sites),
        "unknown": rows - len(sites),
        "stale": rows - fresh_rows,
        "superseded": fresh_rows - distinct,
    }
    return _Removal(ids, times, sites, counts)


def _remove(tenant: TenantState, cause: str, removal: _Removal) -> int:
    """Return the number of events."""
    count = 0
    if len(removal.sites):
        tenant.pin_promised()
        events = tenant.graph.remove_many(removal.sites)
        tenant.count_changes(cause, events, removed=len(removal.sites))
        count = len(events)
    _log_removal(tenant, removal)
    return count


def _log_removal(tenant: TenantState, removal: _Removal) -> None:
    if len(removal.sites):
        tenant.ids.remove(removal.sites)
        tenant.log_step(removal.sites, np.full(len(removal.sites), REMOVED))
    tenant.journal.stale += removal.counts.get("stale", 0)
    if removal.times is not None or tenant.reports:
        tenant.note_reports(removal.ids, removal.times, are_gone=True)


def _in_oldest_components(sites: Ints, labels: Ints) -> Ints:
    """Going by component spares the searches and events of splitting one that is about to end."""
    counts = np.bincount(labels)
    names = np.flatnonzero(counts)[:_MOST_EXPIRY_COMPONENTS]
    fitting = int(np.searchsorted(np.cumsum(counts[names]), _MOST_EXPIRY_DISKS))
    last = names[min(fitting, len(names) - 1)]
    older = sites[labels < last]
    return np.sort(np.append(older, sites[labels == last][: _MOST_EXPIRY_DISKS - len(older)]))
