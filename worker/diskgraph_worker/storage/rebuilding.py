"""Rebuilds a tenant from a snapshot and the log after it, whose format `segments` describes."""

import logging
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from redis import Redis

from diskgraph_engine import DiskGraph
from diskgraph_engine.graph import fill_unchecked
from diskgraph_protocol.keys import TenantKeys
from diskgraph_protocol.limits import MAX_ID_BYTES
from diskgraph_worker.intake.arguments import Floats, PackedIds
from diskgraph_worker.storage.reader import Manifest, State, from_best_start, read_chunks, read_log
from diskgraph_worker.storage.records import INSERT_ONLY_FORMAT, Record, damaged
from diskgraph_worker.storage.segments import COLUMN_TYPES, FEED_TOTALS, HISTORY_COLUMNS, TOTALS
from diskgraph_worker.tenant.deadlines import NEVER, Deadlines, deadlines_of
from diskgraph_worker.tenant.ids import ABSENT, IdTable, Ints
from diskgraph_worker.tenant.journal import REMOVED
from diskgraph_worker.tenant.reports import ReportTimes
from diskgraph_worker.tenant.state import TenantState

_NO_ROW = -1
_TWO_THREAD_DISKS = 20_000
_LABELS_PER_INSERT = 4  # `components` labels this many disks in the time that one insert takes
logger = logging.getLogger(__name__)

# Reading a log entry takes as long as reading this many more bytes of one.
ENTRY_WEIGHT_BYTES = 1024


@dataclass
class LoadedTenant:
    """A tenant in memory, and the place in its log that it matches."""

    tenant: TenantState | None = None
    seq: int = 0
    tip: str = ""
    log_weight: int = 0  # of the entries after the newest snapshot
    snapshot_bytes: int = 0
    needs_repair: bool = False


def recover(redis: Redis, keys: TenantKeys) -> LoadedTenant:
    def rebuild(state: State, manifest: Manifest | None, faults: list[str]) -> LoadedTenant:
        loaded = LoadedTenant(seq=state.seq, tip=state.tip, needs_repair=bool(faults))
        rebuilder = Rebuilder()
        for chunk in read_chunks(redis, keys, manifest) if manifest else ():
            rebuilder.add(chunk.record)
            loaded.snapshot_bytes += len(chunk.sealed)
        for entry in read_log(redis, keys, manifest.seq if manifest else 0, state):
            rebuilder.add(entry.record)
            loaded.log_weight += len(entry.sealed) + ENTRY_WEIGHT_BYTES
        loaded.tenant = rebuilder.finish(state.incarnation)
        tenant = loaded.tenant
        counts = len(tenant.graph), tenant.graph.component_count, tenant.events, tenant.revision
        if counts != (state.disks, state.components, state.events, state.revision):
            raise damaged("its snapshot and log do not add up to its state")
        if faults:
            logger.warning(
                "recovered in full from older data, since %s",
                "; ".join(faults),
                extra={"tenant": keys.name},
            )
        return loaded

    return from_best_start(redis, keys, rebuild) or LoadedTenant()


class _Columns:
    """The columns of several segments, end to end. Taking one frees its memory."""

    def __init__(self, ids: str = "ids", lengths: str = "id_lengths") -> None:
        self.rows = 0
        self._ids, self._lengths = ids, lengths
        self._bytes: defaultdict[str, bytearray] = defaultdict(bytearray)

    def __contains__(self, name: str) -> bool:
        return name in self._bytes

    def extend(self, segment: Record, *names: str) -> None:
        for name in (self._ids, self._lengths, *names):
            self._bytes[name] += segment.get(name, bytes)
        self.rows = len(self._bytes[self._lengths]) // 2

    def take(self, name: str) -> NDArray[Any]:
        column = np.frombuffer(self._bytes.pop(name, b""), COLUMN_TYPES[name])
        if name not in HISTORY_COLUMNS and len(column) != self.rows:
            raise ValueError(f"the column {name} has the wrong length")
        return column

    def take_ids(self) -> PackedIds:
        text = bytes(self._bytes.pop(self._ids, b""))
        lengths = self.take(self._lengths).astype(np.int64)
        if lengths.sum() != len(text) or ((lengths < 1) | (lengths > MAX_ID_BYTES)).any():
            raise ValueError("the ids have wrong lengths")
        return PackedIds(text, lengths)


class Rebuilder:
    """Takes a tenant's segments in order, and gives the tenant.

    The base (a snapshot, and log entries of format 1) says which component each disk is in, so it
    needs no search. Log entries of format 2 do not, so after a move or a removal the disks that are
    left are labelled afresh, which takes the same time however long the log is.
    """

    def __init__(self) -> None:
        self._base, self._log = _Columns(), _Columns()
        self._regrouped = _Columns("regrouped", "regrouped_lengths")
        self._reported = _Columns("reported", "reported_lengths")
        self._last_group: int | None = None  # if the feed is on
        self._log_deadlines: list[Ints] = []
        self._settings: dict[str, Any] = {}
        self._crs: str | None = None
        self._totals: dict[str, Any] = {}

    def add(self, segment: Record) -> None:
        is_first, has_steps = not self._settings, segment.version > INSERT_ONLY_FORMAT
        is_replayed = has_steps and segment.kind == "log"
        if is_first:
            self._settings["sphere"] = segment.optional("sphere", float)
            self._settings["gap"] = segment.get("gap", float)
            self._crs = segment.optional("crs", str)
        if is_replayed or (has_steps and is_first):
            self._last_group = segment.optional("last_group", int)
            kinds = TOTALS if self._last_group is None else TOTALS | FEED_TOTALS
            self._totals = {name: segment.get(name, kind) for name, kind in kinds.items()}
            self._totals["event_bytes"] = segment.optional("event_bytes", int) or 0
        if has_reports := segment.optional("reported", bytes) is not None:
            self._reported.extend(segment, "report_times", "gone_at")
        if is_replayed:
            self._add_to_log(segment)
        elif not has_reports:
            self._add_to_base(segment)

    def _add_to_base(self, segment: Record) -> None:
        if segment.get("first", int) != self._base.rows or self._log_deadlines:
            raise damaged(f"{segment.what} does not start where the one before it ends")
        names = HISTORY_COLUMNS if self._totals.get("has_history", True) else ("labels",)
        more = [name for name in ("deadlines", "groups") if segment.optional(name, bytes)]
        self._base.extend(segment, *"xyr", *names, *more)

    def _add_to_log(self, entry: Record) -> None:
        self._log.extend(entry, *"xyr", "lifetimes")
        if entry.optional("regrouped", bytes):
            self._regrouped.extend(entry, "new_groups")
        packed = entry.get("lifetimes", bytes)
        lifetimes = np.frombuffer(packed, COLUMN_TYPES["lifetimes"], len(packed) // 8)
        time = entry.get("time", int)
        if not 0 <= time < NEVER:
            raise damaged(f"{entry.what} has no valid time")
        self._log_deadlines.append(deadlines_of(lifetimes, time))

    def finish(self, incarnation: str) -> TenantState:
        try:
            graph, ids, deadlines, kept = self._replayed() if self._log.rows else self._base_alone()
            if self._last_group is not None:
                graph.start_groups(self._groups(ids, kept)[graph.labels()], self._last_group)
            reports = self._reports() if "reported" in self._reported else None
        except (ValueError, IndexError) as cause:
            raise damaged(f"its facts do not fit together: {cause}") from None
        totals = self._totals or {
            "revision": len(graph),
            "events": graph.merge_count,
            "most_disks": len(graph),
        }
        totals.pop("has_history", None)  # the graph knows
        return TenantState(
            graph,
            ids,
            incarnation,
            self._crs,
            is_insert_only=not self._totals,
            deadlines=Deadlines(deadlines if (deadlines != NEVER).any() else None),
            reports=reports,
            **totals,
        )

    def _groups(self, ids: IdTable, kept: Ints) -> Ints:
        """Right only for components' names. `kept` has the base's row of each leading disk."""
        groups = np.zeros(len(ids), np.int64)
        if "groups" in self._base:
            groups[: len(kept)] = self._base.take("groups")[kept]
        sites = ids.find(self._regrouped.take_ids())
        groups[sites[sites != ABSENT]] = self._regrouped.take("new_groups")[sites != ABSENT]
        return groups

    def _reports(self) -> ReportTimes:
        reports, stored = ReportTimes(), self._reported
        reports.restore(stored.take_ids(), stored.take("report_times"), stored.take("gone_at"))
        return reports

    def _base_alone(self) -> tuple[DiskGraph, IdTable, Ints, Ints]:
        base = self._base
        graph, ids = self._together(
            lambda: self._base_graph([base.take(axis) for axis in "xyr"]), self._base_ids
        )
        return graph, ids, self._base_deadlines(), np.arange(base.rows)

    def _replayed(self) -> tuple[DiskGraph, IdTable, Ints, Ints]:
        base, log, ids = self._base, self._log, self._base_ids()
        numbers = ids.add(log.take_ids())
        change = _net_change(numbers, log.take("lifetimes"), base.rows, len(ids))
        order, kept = np.concatenate([change.kept, change.added]), len(change.kept)
        last_row = change.last_row[order]
        written = np.flatnonzero(last_row != _NO_ROW)

        def latest(before: NDArray[Any], logged: NDArray[Any]) -> NDArray[Any]:
            column = np.empty(len(order), logged.dtype)
            column[:kept] = before[change.kept] if len(before) else NEVER
            column[written] = logged[last_row[written]]
            return column

        before = [base.take(axis) for axis in "xyr"]
        after = [latest(old, log.take(axis)) for old, axis in zip(before, "xyr", strict=True)]
        only_grew = not len(change.removed) and all(
            np.array_equal(old, new[:kept]) for old, new in zip(before, after, strict=True)
        )

        def make_graph() -> DiskGraph:
            # Inserting keeps the history, and is the quicker way for a few disks.
            adds_few = "labels" in base and len(change.added) * _LABELS_PER_INSERT < kept
            if only_grew and (self._totals["has_history"] or adds_few):
                graph = self._base_graph(before)
                graph.insert_many(*(column[kept:] for column in after))
                return graph
            return DiskGraph.from_disks(*after, **self._settings)

        keeps_numbers = np.array_equal(order, np.arange(len(ids)))
        graph, ids = self._together(make_graph, lambda: ids if keeps_numbers else ids.select(order))
        deadlines = latest(self._base_deadlines(), np.concatenate(self._log_deadlines))
        return graph, ids, deadlines, change.kept

    def _together(
        self, make_graph: Callable[[], DiskGraph], make_ids: Callable[[], IdTable]
    ) -> tuple[DiskGraph, IdTable]:
        if self._base.rows + self._log.rows < _TWO_THREAD_DISKS:
            return make_graph(), make_ids()
        with ThreadPoolExecutor(1) as pool:
            try:
                ids = pool.submit(make_ids)
            except RuntimeError as cause:  # how Python reports that a thread's stack did not fit
                raise MemoryError from cause
            return make_graph(), ids.result()

    def _base_graph(self, geometry: list[Floats]) -> DiskGraph:
        """A worker wrote these facts under a checksum, and checking them would double the time."""
        base, (xs, ys, rs), graph = self._base, geometry, DiskGraph(**self._settings)
        if "labels" in base:
            fill_unchecked(graph, xs, ys, rs, labels=base.take("labels"))
            return graph
        ended = base.take("ended")
        if ended.size and ended.min() < 0:
            raise ValueError("a site is negative")
        into, at = np.full((2, base.rows), -1, np.int32)
        into[ended], at[ended] = base.take("into"), base.take("at")
        del ended
        fill_unchecked(graph, xs, ys, rs, into, at)
        return graph

    def _base_ids(self) -> IdTable:
        ids = IdTable()
        ids.add(self._base.take_ids())
        if len(ids) != self._base.rows:
            raise ValueError("there is not one id for each disk")
        return ids

    def _base_deadlines(self) -> Ints:
        """Empty if the base has none."""
        return self._base.take("deadlines") if "deadlines" in self._base else np.empty(0, np.int64)


class _NetChange(NamedTuple):
    """Ids go by number: first those of the disks that were there before, then the log's own."""

    removed: Ints  # disks from before, though their ids may have come back as new disks
    kept: Ints  # the other disks from before
    added: Ints  # the new disks that are still there, oldest first
    last_row: Ints  # by number: the log's last row for it, or _NO_ROW


def _net_change(numbers: Ints, lifetimes: Ints, disks_before: int, id_count: int) -> _NetChange:
    """Only each id's last rows count. `numbers` and `lifetimes` are the log's columns."""
    rows, is_removal = np.arange(len(numbers)), lifetimes == REMOVED
    last_row, last_removal = np.full((2, id_count), _NO_ROW)
    np.maximum.at(last_row, numbers, rows)
    np.maximum.at(last_removal, numbers[is_removal], rows[is_removal])
    is_kept = last_removal == _NO_ROW
    is_kept[disks_before:] = False

    # A new disk is as old as its first row after its id's last removal.
    of_new_disks = rows[(rows > last_removal[numbers]) & ~is_kept[numbers]]
    first_row = np.full(id_count, len(rows))
    np.minimum.at(first_row, numbers[of_new_disks], of_new_disks)
    added = numbers[first_row[numbers] == rows]
    removed = np.flatnonzero(~is_kept[:disks_before])
    return _NetChange(removed, np.flatnonzero(is_kept), added, last_row)
