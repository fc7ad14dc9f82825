"""Segments: the facts about a run of disks. Log entries and snapshot chunks are both segments.

A segment holds ids and geometry, and a row `(ended, into, at)` for each site that stopped being a
component's name. So recovery never searches, and cannot disagree with the events already out.
"""

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from diskgraph_engine import DiskGraph, Merges
from diskgraph_protocol.limits import MAX_ID_BYTES
from diskgraph_worker.intake.arguments import Floats, PackedIds
from diskgraph_worker.storage.records import Record, damaged
from diskgraph_worker.tenant.ids import Bytes, IdTable, Ints
from diskgraph_worker.tenant.state import TenantState

Sites = NDArray[np.integer[Any]]

_CHUNK_ROWS = 8192
_TWO_THREAD_DISKS = 20_000
_ROW_COLUMNS = {"id_lengths": "<u2", "x": "<f8", "y": "<f8", "r": "<f8"}
_HISTORY_COLUMNS = {"ended": "<i4", "into": "<i4", "at": "<i4"}


class _Rows(NamedTuple):
    """A tenant's ids and geometry, as views that stay true while it grows."""

    text: Bytes
    starts: Ints
    x: Floats
    y: Floats
    r: Floats

    @classmethod
    def of(cls, tenant: TenantState) -> "_Rows":
        graph = tenant.graph
        return cls(tenant.ids.text, tenant.ids.starts, graph.x, graph.y, graph.r)

    def segment(self, start: int, stop: int, history: Iterable[Sites]) -> dict[str, Any]:
        starts = self.starts[start : stop + 1]
        columns = (np.diff(starts), self.x[start:stop], self.y[start:stop], self.r[start:stop])
        types = _ROW_COLUMNS | _HISTORY_COLUMNS
        return {
            "first": start,
            "ids": self.text[starts[0] : starts[-1]].tobytes(),
            **{
                name: column.astype(types[name], copy=False).tobytes()
                for name, column in zip(types, (*columns, *history), strict=True)
            },
        }


def settings_of(tenant: TenantState) -> dict[str, Any]:
    return {"sphere": tenant.graph.sphere, "gap": tenant.graph.gap}


def log_segment(tenant: TenantState, insertions: Sequence[Merges]) -> dict[str, Any]:
    """The segment of the tenant's last insertions."""
    stop = len(tenant.graph)
    start = site = stop - sum(len(merges.joined) for merges in insertions)
    history = [np.empty((3, 0), np.int64)]
    for merges in insertions:
        sites = np.arange(site, site + len(merges.joined))
        history.append(np.stack([sites, merges.joined, sites])[:, merges.joined != sites])
        if len(merges):
            each = np.repeat(np.arange(len(merges)), np.diff(merges.offsets))
            history.append(np.stack([merges.absorbed, merges.component[each], merges.site[each]]))
        site += len(sites)
    segment = _Rows.of(tenant).segment(start, stop, np.concatenate(history, axis=1))
    return segment | settings_of(tenant) if start == 0 else segment


def snapshot_segments(tenant: TenantState) -> Iterator[dict[str, Any]]:
    """The tenant as it is now. Another thread may read the result while the tenant grows."""
    rows, (into, at) = _Rows.of(tenant), tenant.graph.history()

    def chunk(start: int) -> dict[str, Any]:
        stop = min(start + _CHUNK_ROWS, len(into))
        ended = start + np.flatnonzero(into[start:stop] >= 0)
        return rows.segment(start, stop, (ended, into[ended], at[ended]))

    first = chunk(0) | settings_of(tenant)
    starts = range(0, max(len(into), 1), _CHUNK_ROWS)
    return (chunk(start) if start else first for start in starts)


class Rebuilder:
    """Takes a tenant's segments in order, and gives the tenant."""

    def __init__(self) -> None:
        self._columns = {name: bytearray() for name in ("ids", *_ROW_COLUMNS, *_HISTORY_COLUMNS)}
        self._settings: dict[str, Any] = {}
        self._disks = 0

    def add(self, segment: Record) -> None:
        if segment.get("first", int) != self._disks:
            raise damaged(f"{segment.what} does not start where the one before it ends")
        if not self._settings:
            self._settings["sphere"] = segment.optional("sphere", float)
            self._settings["gap"] = segment.get("gap", float)
        for name, column in self._columns.items():
            column += segment.get(name, bytes)
        self._disks = len(self._columns["x"]) // 8

    def finish(self, incarnation: str) -> TenantState:
        try:
            if self._disks < _TWO_THREAD_DISKS:
                return TenantState(self._graph(), self._ids(), incarnation)
            with ThreadPoolExecutor(1) as pool:
                ids = pool.submit(self._ids)
                return TenantState(self._graph(), ids.result(), incarnation)
        except (ValueError, IndexError) as cause:
            raise damaged(f"its facts do not fit together: {cause}") from None

    def _graph(self) -> DiskGraph:
        ended = self._take("ended")
        if ended.size and ended.min() < 0:
            raise ValueError("a site is negative")
        history = np.full((2, self._disks), -1, np.int32)
        history[0, ended], history[1, ended] = self._take("into"), self._take("at")
        del ended
        return DiskGraph.restore(*map(self._take, "xyr"), *history, **self._settings)

    def _take(self, name: str) -> NDArray[Any]:
        return np.frombuffer(self._columns.pop(name), (_ROW_COLUMNS | _HISTORY_COLUMNS)[name])

    def _ids(self) -> IdTable:
        text, lengths = bytes(self._columns.pop("ids")), self._take("id_lengths").astype(np.int64)
        if lengths.sum() != len(text) or ((lengths < 1) | (lengths > MAX_ID_BYTES)).any():
            raise ValueError("the ids have wrong lengths")
        ids = IdTable()
        ids.add(PackedIds(text, lengths))
        if not len(ids) == len(lengths) == self._disks:
            raise ValueError("there is not one id for each disk")
        return ids
