"""Rows of totals and statistics, which spreadsheets and ImageJ put under a table."""

import math
import re
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pyarrow.compute

from diskgraph_tables.arrays import Floats, byte_set, first_bytes, is_text, rows_where, text_array
from diskgraph_tables.errors import quoted
from diskgraph_tables.rows import ArrowCells, Cells, Rows, SparseCells

_WORDS = {
    "sum": "total totals subtotal sum summe summa suma somme gesamt totaal totale",
    "mean": "mean average avg mittelwert moyenne promedio",
    "median": "median",
    "deviation": "sd std stdev stddev",
    "min": "min minimum",
    "max": "max maximum",
    "count": "count n",
    # These are not checked, but may stand among those that are.
    "other": "variance var sem se stderr range mode cv q1 q3 25% 50% 75%",
}
_STATISTIC_OF_WORD = {word: name for name, words in _WORDS.items() for word in words.split()}
_PHRASES = {"standarddeviation": "deviation", "standarderror": "other"}
_TOTAL = re.compile(r"total\b|.* total$", re.IGNORECASE)
# These are seldom names, unlike Max, or SD for South Dakota.
_TELLING = ("sum", "mean", "median")
_SPELLINGS = {
    spelled + end
    for word in ("total", "totals", "subtotal", "grand total", "mean", "average")
    for spelled in dict.fromkeys((word, word.capitalize(), word.title(), word.upper()))
    for end in ("", ":")
}
_STARTS_A_SPELLING = byte_set(bytes(ord(word[0]) for word in _SPELLINGS))
_MOST_ROWS = 12


class _Moments:
    """The statistics of a column's values so far."""

    def __init__(self) -> None:
        self._count, self._sum, self._squares = 0, 0.0, 0.0
        self._least, self._most, self._shift = math.inf, -math.inf, 0.0
        self._only_run: Floats | None = None

    def add(self, values: Floats) -> None:
        is_known = np.isfinite(values)
        values = values if is_known.all() else values[is_known]
        if not len(values):
            return
        self._only_run = None if self._count else values
        self._shift = self._shift if self._count else float(values[0])
        with np.errstate(over="ignore", invalid="ignore"):
            self._sum += float(values.sum())
            self._squares += float(np.square(values - self._shift).sum())
        self._least, self._most = min(self._least, values.min()), max(self._most, values.max())
        self._count += len(values)

    def statistic(self, name: str) -> float:
        count = self._count
        if not count:
            return math.nan
        if name == "median":
            return math.nan if self._only_run is None else float(np.median(self._only_run))
        offset = self._sum / count - self._shift
        spread = max(self._squares - count * offset * offset, 0) / max(count - 1, 1)
        return {
            "sum": self._sum,
            "mean": self._sum / count,
            "deviation": math.sqrt(spread),
            "min": self._least,
            "max": self._most,
            "count": count,
        }.get(name, math.nan)


class SummaryFinder:
    """Finds the last rows of a table that are labelled as statistics, and whose numbers agree."""

    def __init__(self, axes: Collection[str], warn: Callable[[str], None]) -> None:
        self._axes, self._warn = axes, warn
        self._moments: dict[str, _Moments] = {}
        self._has_warned = False

    def count_at_end(self, rows: Rows, values: dict[str, Floats]) -> int:
        """Return how many of the last rows are statistics of the rows before them."""
        labels: dict[int, str] = {}
        for row in range(len(rows) - 1, max(len(rows) - _MOST_ROWS, 0) - 1, -1):
            found = (_statistic_in(cells[row]) for cells in rows.columns.values())
            if not (label := next(filter(None, found), None)):
                break
            labels[row] = label
        start = added = len(rows) - len(labels)
        self._add(values, 0, start)
        while start < len(rows) and not self._agrees(rows, values, start, labels[start]):
            start += 1
            self._add(values, added, added := start)
        if start < len(rows):
            said = (c[row] for row in range(start, len(rows)) for c in rows.columns.values())
            words = ", ".join(quoted(cell) for cell in said if _statistic_in(cell))
            self._warn(
                f"the totals or statistics from {rows.where(start)} on are left out: {words}"
            )
        return len(rows) - start

    def warn_of_others(self, rows: Rows, numeric: Collection[str]) -> None:
        """Warn of a row that is labelled as a total or a mean, and is read as a disk."""
        for name, cells in () if self._has_warned else rows.columns.items():
            if name not in numeric and 0 < len(found := _labelled_rows(cells)) <= len(rows) / 2:
                self._has_warned = True
                self._warn(
                    f"{rows.where(found[0])} says {quoted(cells[found[0]])}, and is read as a "
                    "disk. If it sums up other rows, take it out"
                )
                return

    def _add(self, values: dict[str, Floats], start: int, end: int) -> None:
        for name, column in values.items():
            self._moments.setdefault(name, _Moments()).add(column[start:end])

    def _agrees(self, rows: Rows, values: dict[str, Floats], row: int, label: str) -> bool:
        numbers = {name: float(column[row]) for name, column in values.items()}
        agreeing = {
            name
            for name, number in numbers.items()
            if _rounds_to(self._moments[name].statistic(label), number, rows.column(name)[row])
        }
        if any(math.isnan(numbers[axis]) for axis in self._axes):
            return label in _TELLING or bool(agreeing)
        if label == "sum":
            return sum(numbers[name] != 0 for name in agreeing) >= 2
        return len(agreeing) == len(numbers)


def _statistic_in(cell: Any) -> str | None:
    if not isinstance(cell, str):
        return None
    word = re.sub(r"[ .:_-]", "", cell[:24].lower())
    return "sum" if _TOTAL.match(cell[:40]) else _STATISTIC_OF_WORD.get(word) or _PHRASES.get(word)


def _rounds_to(exact: float, number: float, cell: Any) -> bool:
    """Say whether `number` is `exact`, rounded to as many decimals as its cell shows."""
    decimals = re.search(r"[.,](\d+)$", str(cell))
    rounding = 0.501 / 10 ** len(decimals[1]) if decimals else 0
    return math.isclose(exact, number, rel_tol=1e-4, abs_tol=rounding)


def _labelled_rows(cells: Cells) -> list[int]:
    if not isinstance(cells, ArrowCells):
        filled = cells.filled.items() if isinstance(cells, SparseCells) else enumerate(cells)
        return [row for row, cell in filled if type(cell) is str and cell in _SPELLINGS]
    if not is_text(cells.array):
        return []
    texts = cells.array.cast("string")
    if not _STARTS_A_SPELLING.take(first_bytes(texts)).any():
        return []
    return rows_where(pyarrow.compute.is_in(texts, text_array([*_SPELLINGS])))
