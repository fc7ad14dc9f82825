"""Makes a tenant from its segments, which `segments` describes."""

from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diskgraph_engine import DiskGraph, components
from diskgraph_protocol.limits import MAX_ID_BYTES
from diskgraph_worker.intake.arguments import Floats, PackedIds
from diskgraph_worker.storage.records import INSERT_ONLY_FORMAT, Record, damaged
from diskgraph_worker.storage.replay import NO_ROW, net_change
from diskgraph_worker.storage.segments import COLUMN_TYPES, HISTORY_COLUMNS, ROW_COLUMNS, TOTALS
from diskgraph_worker.tenant.deadlines import NEVER, Deadlines, deadlines_of
from diskgraph_worker.tenant.ids import IdTable, Ints
from diskgraph_worker.tenant.state import TenantState

_TWO_THREAD_DISKS = 20_000
_LABELS_PER_INSERT = 4  # `components` labels this many disks in the time that one insert takes


class _Columns:
    """The columns of several segments, end to end. Taking one frees its memory."""

    def __init__(self) -> None:
        self.rows = 0
        self._bytes: defaultdict[str, bytearray] = defaultdict(bytearray)

    def __contains__(self, name: str) -> bool:
        return name in self._bytes

    def extend(self, segment: Record, *names: str) -> None:
        for name in (*ROW_COLUMNS, *names):
            self._bytes[name] += segment.get(name, bytes)
        self.rows = len(self._bytes["x"]) // 8

    def take(self, name: str) -> NDArray[Any]:
        column = np.frombuffer(self._bytes.pop(name, b""), COLUMN_TYPES[name])
        if name not in HISTORY_COLUMNS and len(column) != self.rows:
            raise ValueError(f"the column {name} has the wrong length")
        return column

    def take_ids(self) -> PackedIds:
        text, lengths = bytes(self._bytes.pop("ids", b"")), self.take("id_lengths").astype(np.int64)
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
            self._totals = {name: segment.get(name, kind) for name, kind in TOTALS.items()}
        if is_replayed:
            self._add_to_log(segment)
        elif segment.get("first", int) != self._base.rows or self._log_deadlines:
            raise damaged(f"{segment.what} does not start where the one before it ends")
        else:
            names = HISTORY_COLUMNS if self._totals.get("has_history", True) else ("labels",)
            has_deadlines = segment.optional("deadlines", bytes) is not None
            self._base.extend(segment, *names, *(["deadlines"] if has_deadlines else []))

    def _add_to_log(self, entry: Record) -> None:
        self._log.extend(entry, "lifetimes")
        packed = entry.get("lifetimes", bytes)
        lifetimes = np.frombuffer(packed, COLUMN_TYPES["lifetimes"], len(packed) // 8)
        time = entry.get("time", int)
        if not 0 <= time < NEVER:
            raise damaged(f"{entry.what} has no valid time")
        self._log_deadlines.append(deadlines_of(lifetimes, time))

    def finish(self, incarnation: str) -> TenantState:
        try:
            graph, ids, deadlines = self._replayed() if self._log.rows else self._base_alone()
        except (ValueError, IndexError) as cause:
            raise damaged(f"its facts do not fit together: {cause}") from None
        totals = self._totals or {
            "revision": len(graph),
            "events": graph.merge_count,
            "most_disks": len(graph),
        }
        return TenantState(
            graph,
            ids,
            incarnation,
            self._crs,
            is_insert_only=not self._totals,
            deadlines=Deadlines(deadlines if (deadlines != NEVER).any() else None),
            **totals,
        )

    def _base_alone(self) -> tuple[DiskGraph, IdTable, Ints]:
        base = self._base
        graph, ids = self._together(
            lambda: self._base_graph([base.take(axis) for axis in "xyr"]), self._base_ids
        )
        return graph, ids, self._base_deadlines()

    def _replayed(self) -> tuple[DiskGraph, IdTable, Ints]:
        base, log, ids = self._base, self._log, self._base_ids()
        numbers = ids.add(log.take_ids())
        change = net_change(numbers, log.take("lifetimes"), base.rows, len(ids))
        order, kept = np.concatenate([change.kept, change.added]), len(change.kept)
        last_row = change.last_row[order]
        written = np.flatnonzero(last_row != NO_ROW)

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
            adds_few = len(change.added) * _LABELS_PER_INSERT < kept
            if only_grew and (self._totals["has_history"] or adds_few):
                graph = self._base_graph(before)
                graph.insert_many(*(column[kept:] for column in after))
                return graph
            xs, ys, rs = after
            labels = components(xs, ys, rs, **self._settings)
            return DiskGraph.restore(xs, ys, rs, labels=labels, **self._settings)

        keeps_numbers = np.array_equal(order, np.arange(len(ids)))
        graph, ids = self._together(make_graph, lambda: ids if keeps_numbers else ids.select(order))
        return graph, ids, latest(self._base_deadlines(), np.concatenate(self._log_deadlines))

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
        base, (xs, ys, rs) = self._base, geometry
        if "labels" in base:
            return DiskGraph.restore(xs, ys, rs, labels=base.take("labels"), **self._settings)
        ended = base.take("ended")
        if ended.size and ended.min() < 0:
            raise ValueError("a site is negative")
        into, at = np.full((2, base.rows), -1, np.int32)
        into[ended], at[ended] = base.take("into"), base.take("at")
        del ended
        return DiskGraph.restore(xs, ys, rs, into, at, **self._settings)

    def _base_ids(self) -> IdTable:
        ids = IdTable()
        ids.add(self._base.take_ids())
        if len(ids) != self._base.rows:
            raise ValueError("there is not one id for each disk")
        return ids

    def _base_deadlines(self) -> Ints:
        """Empty if the base has none."""
        return self._base.take("deadlines") if "deadlines" in self._base else np.empty(0, np.int64)
