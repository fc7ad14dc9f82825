"""CSV and TSV that a spreadsheet opens without running anything."""

import re
from collections import deque
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import BinaryIO

import numpy as np
import pyarrow
import pyarrow.compute

from diskgraph_tables.arrays import (
    ArrowArray,
    Indices,
    byte_set,
    first_bytes,
    is_text,
    joined,
    text_array,
    text_bytes,
    text_offsets,
    to_arrow,
    to_numpy,
)
from diskgraph_tables.read.delimited import FORMULA_START
from diskgraph_tables.read.layout import COMMENT_MARKS
from diskgraph_tables.rows import ArrowCells, Cells, SparseCells
from diskgraph_tables.wording import printable
from diskgraph_tables.write.table import TablePage
from diskgraph_tables.write.values import texts, utf8

# A signed number, or a lone dash for "none", begins like a formula but is harmless.
_HARMLESS = r"[-+](?:[0-9.,]*(?:[0-9]\.?[eE][-+]?[0-9]+)?|inf)"
_FORMULA = re.compile(rf"(?!{_HARMLESS}\Z){FORMULA_START}")
_MARKS = ',;"\t\r\n'
_NEEDS_QUOTES = re.compile(rf"[{_MARKS}]|^(?:{'|'.join(COMMENT_MARKS)})")
# The bytes with which a formula or a comment can begin, in UTF-8.
_IS_ODD_START = byte_set(b"' -=+@\xef#/%`")


def safe_cell(text: str) -> str:
    """Return a cell as it is written: with an apostrophe and quotes, if it needs them."""
    if _FORMULA.match(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _as_text(cells: Cells, terminal: bool) -> ArrowArray:
    if isinstance(cells, ArrowCells) and not terminal:
        array = cells.array
        if not array.null_count and (is_text(array) or pyarrow.types.is_integer(array.type)):
            return array.cast("string")
    spelled = list(map(printable, texts(cells))) if terminal else texts(cells)
    try:
        return text_array(spelled)
    except UnicodeEncodeError:
        return text_array([utf8(text).decode() for text in spelled])


def _odd_rows(column: ArrowArray) -> Indices:
    """Return the rows that `safe_cell` may change."""
    rows = np.flatnonzero(_IS_ODD_START.take(first_bytes(column)))
    if len(rows):
        harmless = pyarrow.compute.match_substring_regex(
            column.take(to_arrow(rows)), f"^{_HARMLESS}$"
        )
        rows = rows[to_numpy(harmless, np.uint8) == 0]
    data = bytes(text_bytes(column))
    if marks := [mark for mark in _MARKS.encode() if mark in data]:
        offsets = text_offsets(column)
        places = np.flatnonzero(np.isin(np.frombuffer(data, np.uint8), marks)) + offsets[0]
        rows = np.union1d(rows, np.searchsorted(offsets, places, "right") - 1)
    return rows


def _safe_column(cells: Cells, terminal: bool) -> ArrowArray:
    if isinstance(cells, SparseCells):
        return cells.spread(lambda filled: _safe_column(filled, terminal))
    column = _as_text(cells, terminal)
    rows = _odd_rows(column)
    if not len(rows):
        return column
    mended = text_array(list(map(safe_cell, column.take(to_arrow(rows)).to_pylist())))
    order = np.arange(len(column))
    order[rows] = len(column) + np.arange(len(rows))
    return pyarrow.concat_arrays([column, mended]).take(to_arrow(order))


def _lines(columns: Iterable[Cells], separator: str, terminal: bool) -> memoryview:
    *others, last = (_safe_column(cells, terminal) for cells in columns)
    return text_bytes(joined([*others, joined([last, "\n"])], separator))


def write_delimited(
    stream: BinaryIO,
    names: list[str],
    pages: Iterable[TablePage],
    *,
    separator: str,
    terminal: bool,
) -> None:
    stream.write(_lines(([name] for name in names), separator, terminal))
    # Two pages are spelled at a time while a third is written. Arrow's steps release the GIL.
    with ThreadPoolExecutor(2) as pool:
        spelled: deque[Future[memoryview]] = deque()
        for page in pages:
            spelled.append(pool.submit(_lines, map(page.column, names), separator, terminal))
            if len(spelled) > 2:
                stream.write(spelled.popleft().result())
        for lines in spelled:
            stream.write(lines.result())
