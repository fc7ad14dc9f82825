"""Puts, removals and expiry. Each is one step of the engine, whose events give the net change."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from diskgraph_engine import Step
from diskgraph_worker.intake.arguments import Disks, Floats, PackedIds
from diskgraph_worker.tenant.ids import ABSENT, Ints
from diskgraph_worker.tenant.journal import REMOVED
from diskgraph_worker.tenant.state import TenantState

Report = dict[str, Any]

# A commit keeps Redis from other tenants while it adds its events and its log entry. An expiry has
# at most one event for each component that it touches, and one row for each disk.
_MOST_EXPIRY_COMPONENTS = 8192
_MOST_EXPIRY_DISKS = 131_072


def put(
    tenant: TenantState,
    disks: Disks,
    sizes: Sequence[int],
    lifetimes: Sequence[int],
    max_disks: int,
    stop_at: float,
) -> list[Report]:
    """Apply several puts, each as its own step. `sizes` and `lifetimes` have one item for each.

    If any put must be refused, this raises and nothing changes. Past `stop_at`, by the monotonic
    clock, the remaining puts are left undone and get no report.
    """
    tenant.check(disks)
    graph, revision, first = tenant.graph, tenant.revision, len(tenant.ids)
    sites = tenant.ids.add(disks.ids)
    tenant.check_quota(first, max_disks)
    columns = disks.xs, disks.ys, disks.rs
    reports, start = [], 0
    for size in sizes:
        if size == 1:
            report = _put_one(tenant, sites.item(start), *(each.item(start) for each in columns))
        else:
            rows = slice(start, start + size)
            report = _put_many(tenant, sites[rows], *(each[rows] for each in columns))
        reports.append(report)
        start += size
        if time.monotonic() > stop_at:
            break
    tenant.ids.truncate(graph.site_count)
    row_lifetimes = np.repeat(lifetimes, sizes)[:start]
    if tenant.revision > revision or row_lifetimes.any() or tenant.may_have_deadlines:
        tenant.log_step(sites[:start], row_lifetimes)
    return reports


def _put_one(tenant: TenantState, site: int, x: float, y: float, r: float) -> Report:
    graph = tenant.graph
    if site == graph.site_count:
        report = _put_many(tenant, np.array([site]), np.array([x]), np.array([y]), np.array([r]))
    elif graph.disk(site) == (x, y, r):
        report = _put_report(tenant, 1, 0, 0, None)
    else:
        tenant.pin_promised()
        report = _put_report(tenant, 1, 0, 1, graph.move(site, x, y, r))
    report["component"] = tenant.ids[tenant.component_of(site)]
    return report


def _put_many(tenant: TenantState, sites: Ints, xs: Floats, ys: Floats, rs: Floats) -> Report:
    graph = tenant.graph
    first = graph.site_count
    added, moved = max(0, int(sites.max(initial=-1)) + 1 - first), 0
    if added < len(sites):
        distinct, from_end = np.unique(sites[::-1], return_index=True)
        known = distinct[: len(distinct) - added]
        last = len(sites) - 1 - from_end[: len(known)]
        differs = graph.x[known] != xs[last]
        differs |= graph.y[known] != ys[last]
        differs |= graph.r[known] != rs[last]
        moved = int(differs.sum())
    if not added and not moved:
        return _put_report(tenant, len(sites), 0, 0, None)
    if moved or not tenant.has_history:
        tenant.pin_promised()
    return _put_report(tenant, len(sites), added, moved, graph.put_many(sites, xs, ys, rs))


def _put_report(
    tenant: TenantState, rows: int, added: int, moved: int, step: Step | None
) -> Report:
    if step is not None:
        tenant.count_changes(step, added=added, moved=moved)
    return {
        "added": added,
        "moved": moved,
        "unchanged": rows - added - moved,
        "events": 0 if step is None else len(step),
        "revision": tenant.revision,
    }


def remove(tenant: TenantState, ids: PackedIds) -> Report:
    sites = tenant.ids.find(ids)
    sites = sites[sites != ABSENT]
    if len(sites) > 1:
        sites = sites[np.sort(np.unique(sites, return_index=True)[1])]
    events = _remove_sites(tenant, sites)
    return {
        "removed": len(sites),
        "unknown": len(ids.lengths) - len(sites),
        "events": events,
        "revision": tenant.revision,
    }


def expire(tenant: TenantState, now: int) -> None:
    """Remove, as one step, the disks whose deadlines have come, or as many as one commit takes."""
    sites = tenant.deadlines.due(now)
    if len(sites) > min(_MOST_EXPIRY_COMPONENTS, _MOST_EXPIRY_DISKS):
        sites = _in_oldest_components(sites, tenant.graph.labels()[sites])
    tenant.deadlines.clear(sites)
    _remove_sites(tenant, sites)
    tenant.journal.expired += len(sites)


def _in_oldest_components(sites: Ints, labels: Ints) -> Ints:
    """Going by component spares the searches and events of splitting one that is about to end."""
    counts = np.bincount(labels)
    names = np.flatnonzero(counts)[:_MOST_EXPIRY_COMPONENTS]
    fitting = int(np.searchsorted(np.cumsum(counts[names]), _MOST_EXPIRY_DISKS))
    last = names[min(fitting, len(names) - 1)]
    older = sites[labels < last]
    return np.sort(np.append(older, sites[labels == last][: _MOST_EXPIRY_DISKS - len(older)]))


def _remove_sites(tenant: TenantState, sites: Ints) -> int:
    """Return the number of events."""
    if not len(sites):
        return 0
    tenant.pin_promised()
    step = tenant.graph.remove_many(sites)
    tenant.ids.remove(sites)
    tenant.count_changes(step, removed=len(sites))
    tenant.log_step(sites, np.full(len(sites), REMOVED))
    return len(step)
