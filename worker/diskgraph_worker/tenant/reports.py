"""When each id was last reported, by its device's clock, so that late reports can be skipped."""

import math

import numpy as np
from numpy.typing import NDArray

from diskgraph_worker.intake.arguments import Floats, PackedIds
from diskgraph_worker.tenant.deadlines import NEVER
from diskgraph_worker.tenant.ids import ABSENT, IdColumns, Ints

KEPT_MS = 24 * 3600 * 1000  # the time of an id whose disk is gone
SPARE_IDS = 100_000  # it is kept for this many such ids, and one for each disk held at once
_IDS_PER_REST_MS = 100  # a look for times to forget reads them all, so looks are spaced out


class ReportTimes:
    """Each id's `time` in Unix seconds, or NaN; and `gone_at`, by Redis's clock, or NEVER.

    The methods that change it return the rows that they changed, for the log.
    """

    def __init__(self) -> None:
        self.table = IdColumns({"time": np.nan, "gone_at": NEVER})
        self._most_gone = 0  # no more ids than this are gone
        self._next_look, self._last_look = NEVER, 0

    def time_of(self, ids: PackedIds) -> float | None:
        (row,) = self.table.find(ids)
        time = np.nan if row == ABSENT else self.table["time"][row]
        return None if np.isnan(time) else float(time)

    def stale(self, ids: PackedIds, times: Floats, *, are_puts: bool) -> NDArray[np.bool_]:
        """Which of these rows, taken in order, are too old to apply. A time of NaN never is."""
        rows = self.table.add(ids)
        known, is_gone = self.table["time"][rows], self.table["gone_at"][rows] != NEVER
        # Only a later put brings an id back.
        least = np.where(is_gone & are_puts, np.nextafter(known, np.inf), known)
        is_stale: NDArray[np.bool_] = times < least
        ordered = np.sort(rows)
        repeated = np.flatnonzero(np.isin(rows, ordered[1:][ordered[1:] == ordered[:-1]]))
        latest: dict[int, float] = {}
        columns = (column[repeated].tolist() for column in (rows, times, known, least))
        for index, row, time, before, bound in zip(repeated.tolist(), *columns, strict=True):
            is_stale[index] = is_old = time < latest.get(row, bound)
            if not is_old:
                latest[row] = latest.get(row, before) if math.isnan(time) else time
        return is_stale

    def note(self, ids: PackedIds, times: Floats | None, gone_at: int = NEVER) -> Ints:
        """These rows were applied: puts, or with `gone_at` removals."""
        table = self.table
        if times is None:
            rows: Ints = table.find(ids)
            rows = rows[rows != ABSENT]
            rows = rows[(table["gone_at"][rows] == NEVER) != (gone_at == NEVER)]
        else:
            rows, has_time = table.add(ids), ~np.isnan(times)
            table["time"][rows[has_time]] = times[has_time]
        rows = rows.compress(~np.isnan(table["time"][rows]))
        table["gone_at"][rows] = gone_at
        if gone_at != NEVER:
            self._most_gone += len(rows)
            self._next_look = min(self._next_look, gone_at + KEPT_MS)
        return rows

    def restore(self, ids: PackedIds, times: Floats, gone_at: Ints) -> None:
        rows = self.table.add(ids)
        self.table["time"][rows], self.table["gone_at"][rows] = times, gone_at
        self._next_look = 0

    def forget_old(self, now: int, most_disks: int) -> Ints | None:
        """Forget the ids that have been gone for too long, or are too many. None if it is early."""
        table, most = self.table, SPARE_IDS + most_disks
        is_rested = now >= self._last_look + len(table) // _IDS_PER_REST_MS
        if not ((now >= self._next_look and is_rested) or self._most_gone > most + most // 4):
            return None
        gone_at = table["gone_at"]
        gone = np.flatnonzero(gone_at != NEVER)
        gone = gone[np.argsort(gone_at[gone], kind="stable")]
        old = max(int(np.searchsorted(gone_at[gone], now - KEPT_MS, "right")), len(gone) - most)
        self._most_gone, self._last_look = len(gone) - old, now
        self._next_look = int(gone_at[gone[old]]) + KEPT_MS if self._most_gone else NEVER
        table["time"][gone[:old]], gone_at[gone[:old]] = np.nan, NEVER
        return gone[:old]

    def free_memory(self) -> None:
        """Rows are renumbered."""
        if self.table.has_doubled:
            self.table.keep(~np.isnan(self.table["time"]))
