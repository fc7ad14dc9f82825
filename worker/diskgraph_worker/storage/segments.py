"""Segments: a tenant's log entries and snapshot chunks, as columns. `rebuilding` reads them.

Format 1 holds a tenant that was only inserted into. A segment has the ids and geometry of a run of
sites from `first` on, and a row `(ended, into, at)` for each site that stopped being a component's
name.

Format 2 adds the tenant's `TOTALS` to each log entry and to a snapshot's first chunk.

- A snapshot leaves out removed disks, and numbers the others from 0. Its chunks have `labels` in
  place of the history once that is gone, and `deadlines` if any disk may have one.
- A log entry lists the rows that were written, by id, so that it does not depend on how sites are
  numbered. Each has a lifetime (see `journal`), which counts from the entry's `time`, and the
  geometry that its disk had at the end of the batch.

Format 3 adds the `FEED_TOTALS` and groups, if the feed is on, and report times.

- A snapshot's chunks have a column `groups`. A log entry gives a group for each component whose
  name or group has changed, under its name; so only what is stored for a name counts.
- The report times that changed, or in a snapshot all that are kept, are listed by id too, since
  they outlast their disks. In a snapshot they come in further chunks, which have no disks.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from diskgraph_engine import Merges, Step
from diskgraph_engine.groups import groups_named_by
from diskgraph_worker.intake.arguments import Floats
from diskgraph_worker.storage.records import FORMAT_VERSION, INSERT_ONLY_FORMAT, STEPS_FORMAT
from diskgraph_worker.tenant.ids import IdColumns, IdTexts, Ints
from diskgraph_worker.tenant.journal import Journal
from diskgraph_worker.tenant.state import TenantState

Segment = dict[str, Any]

COLUMN_TYPES = {
    "id_lengths": "<u2",
    "x": "<f8",
    "y": "<f8",
    "r": "<f8",
    "ended": "<i4",
    "into": "<i4",
    "at": "<i4",
    "labels": "<i4",
    "deadlines": "<i8",
    "lifetimes": "<i8",
    "groups": "<i8",
    "regrouped_lengths": "<u2",
    "new_groups": "<i8",
    "reported_lengths": "<u2",
    "report_times": "<f8",
    "gone_at": "<i8",
}
HISTORY_COLUMNS = ("ended", "into", "at")
# Fields of `TenantState` that format 1 can work out from its disks, and format 2 cannot.
TOTALS = {"revision": int, "mark": str, "events": int, "most_disks": int, "has_history": bool}
FEED_TOTALS = {"changes": int, "change_rows": int, "changes_mark": str}

_CHUNK_ROWS = 8192
_DISK_BYTES = 40  # about what a disk takes in a snapshot, besides its id


def format_of(tenant: TenantState) -> int:
    if tenant.has_feed or tenant.reports:
        return FORMAT_VERSION
    return INSERT_ONLY_FORMAT if tenant.is_insert_only else STEPS_FORMAT


def snapshot_bytes(tenant: TenantState) -> int:
    """About how large a snapshot would be."""
    sites = len(tenant.ids)
    rows = len(tenant.graph) + (len(tenant.reports.table) if tenant.reports else 0)
    return rows * (_DISK_BYTES + int(tenant.ids.starts[sites]) // max(sites, 1))


def log_segment(tenant: TenantState, journal: Journal) -> Segment:
    """The log entry of the batch that the tenant has just been through."""
    graph = tenant.graph
    sites, lifetimes = journal.columns()
    segment = _rows(tenant.ids.view(), (graph.x, graph.y, graph.r), sites)
    if not tenant.is_insert_only:
        segment |= _packed(lifetimes=lifetimes) | _totals(tenant) | _regrouped(tenant, journal)
        if tenant.reports and journal.reports:
            table, rows = tenant.reports.table, np.concatenate(journal.reports)
            segment |= _reported(
                table.ids.view(), rows, table["time"][rows], table["gone_at"][rows]
            )
        is_first = tenant.revision == journal.changed_disks
        return segment | _settings(tenant) if is_first else segment
    first = len(graph) - len(sites)
    segment |= _history_of(first, journal.events) | {"first": first}
    return segment | _settings(tenant) if first == 0 else segment


def snapshot_segments(tenant: TenantState) -> Iterator[Segment]:
    """The tenant as it is now. Another thread may read the result while the tenant changes."""
    graph, ids, header = tenant.graph, tenant.ids.view(), _settings(tenant) | _totals(tenant)
    geometry = graph.x, graph.y, graph.r  # the engine never changes an array that is held
    history = graph.history() if tenant.has_history else None
    labels = None if history else graph.labels()
    sites = np.arange(len(graph)) if labels is None else np.flatnonzero(labels >= 0)
    deadlines = tenant.deadlines.of(sites) if tenant.deadlines.in_use else None
    groups = graph.groups() if tenant.has_feed else None

    def chunk(start: int) -> Segment:
        rows = slice(start, start + _CHUNK_ROWS)
        segment = _rows(ids, geometry, sites[rows]) | {"first": start}
        if history:
            into, at = history
            ended = start + np.flatnonzero(into[rows] >= 0)
            segment |= _packed(ended=ended, into=into[ended], at=at[ended])
        if labels is not None:
            segment |= _packed(labels=np.searchsorted(sites, labels[sites[rows]]))
        if deadlines is not None:
            segment |= _packed(deadlines=deadlines[rows])
        if groups is not None:
            segment |= _packed(groups=groups[sites[rows]])
        return segment if start else segment | header

    chunks = map(chunk, range(0, max(len(sites), 1), _CHUNK_ROWS))
    return chain(chunks, _report_chunks(tenant.reports.table)) if tenant.reports else chunks


def _report_chunks(table: IdColumns) -> Iterator[Segment]:
    ids, rows = table.ids.view(), np.flatnonzero(~np.isnan(table["time"]))
    columns: tuple[Any, ...] = rows, table["time"][rows], table["gone_at"][rows]
    return (
        _reported(ids, *(column[start : start + _CHUNK_ROWS] for column in columns))
        for start in range(0, max(len(rows), 1), _CHUNK_ROWS)
    )


def _reported(ids: IdTexts, rows: Ints, times: Floats, gone_at: Ints) -> Segment:
    text, lengths = ids.packed(rows)
    return {"reported": text} | _packed(
        reported_lengths=lengths, report_times=times, gone_at=gone_at
    )


def _regrouped(tenant: TenantState, journal: Journal) -> Segment:
    """A component's name is new only if it is a new disk, or an event lists it as a part."""
    if journal.starts_feed:
        sites = np.arange(tenant.graph.site_count)
    elif journal.records:
        parts = [events.parts for events in journal.events if isinstance(events, Step)]
        sites = np.concatenate([*(changes.sites for _, changes in journal.records), *parts])
    else:
        return {}
    groups = groups_named_by(tenant.graph, sites)
    text, lengths = tenant.ids.view().packed(sites[groups > 0])
    return {"regrouped": text} | _packed(regrouped_lengths=lengths, new_groups=groups[groups > 0])


def _settings(tenant: TenantState) -> Segment:
    settings = {"sphere": tenant.graph.sphere, "gap": tenant.graph.gap}
    return settings if tenant.crs is None else settings | {"crs": tenant.crs}


def _totals(tenant: TenantState) -> Segment:
    if tenant.is_insert_only:
        return {}
    names = [*TOTALS, "event_bytes", *(FEED_TOTALS if tenant.has_feed else ())]
    totals = {name: getattr(tenant, name) for name in names}
    return totals | {"last_group": tenant.graph.last_group} if tenant.has_feed else totals


def _rows(ids: IdTexts, geometry: Sequence[Floats], sites: Ints) -> Segment:
    text, lengths = ids.packed(sites)
    x, y, r = (column[sites] for column in geometry)
    return {"ids": text, **_packed(id_lengths=lengths, x=x, y=y, r=r)}


def _history_of(first: int, insertions: Iterable[Merges | Step]) -> Segment:
    history = [np.empty((3, 0), np.int64)]
    for merges in insertions:
        assert isinstance(merges, Merges)
        sites = np.arange(first, first + len(merges.joined))
        history.append(np.stack([sites, merges.joined, sites])[:, merges.joined != sites])
        if len(merges):
            each = np.repeat(np.arange(len(merges)), np.diff(merges.offsets))
            history.append(np.stack([merges.absorbed, merges.component[each], merges.site[each]]))
        first += len(sites)
    return _packed(**dict(zip(HISTORY_COLUMNS, np.concatenate(history, axis=1), strict=True)))


def _packed(**columns: Any) -> Segment:
    return {
        name: column.astype(COLUMN_TYPES[name], copy=False).tobytes()
        for name, column in columns.items()
    }
