"""Excel and OpenDocument workbooks, through calamine.

A sheet has the same titles, unit rows and totals as the CSV file saved from it, so it is read
as that text.
"""

import csv
import io
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import timedelta
from itertools import islice
from typing import Any

from diskgraph_tables.errors import TableError, import_extra, quoted
from diskgraph_tables.options import ReadOptions
from diskgraph_tables.read.delimited import read_delimited
from diskgraph_tables.read.sheet_extents import Extent
from diskgraph_tables.read.source import choose_part, guessed_part
from diskgraph_tables.rows import Rows
from diskgraph_tables.schema.angles import clock_text
from diskgraph_tables.schema.names import names_both_axes

_ROWS_PER_BLOCK = 20_000
_ROWS_SEARCHED = 100
# Stands for a line break in a cell, so that each row stays one line.
_BREAK = "\u2028"


def read_workbook(
    name: str, path: str, options: ReadOptions, warn: Callable[[str], None]
) -> Iterator[Rows]:
    calamine = import_extra("python_calamine", extra="excel", purpose=f"reading {name}")
    try:
        with calamine.CalamineWorkbook.from_path(path) as workbook:
            title, guesses = _choose_sheet(name, workbook, options)
            sheet = workbook.get_sheet_by_name(title)
    except calamine.CalamineError as error:
        raise TableError(f"{name} is not a readable workbook: {error}. Save it as CSV") from error
    if not sheet.height:
        raise TableError(f"{name}: the sheet {quoted(title)} is empty")
    Extent(sheet.height, sheet.width, os.path.getsize(path) // 6).check(name)
    runs = read_delimited(name, _text_blocks(sheet), options, warn, sheet=title)
    for rows in runs:
        columns = dict(rows.columns)
        for column, cells in columns.items():
            if _BREAK in "".join(texts := list(cells)):
                columns[column] = [text.replace(_BREAK, "\n") for text in texts]
        yield replace(rows, origin=replace(rows.origin, guesses=guesses), columns=columns)


def _choose_sheet(name: str, workbook: Any, options: ReadOptions) -> tuple[str, tuple[str, ...]]:
    titles, filled, likely = workbook.sheet_names, [], []
    for about in workbook.sheets_metadata if options.sheet is None and titles[1:] else ():
        if str(about.visible).endswith(".Visible") and str(about.typ).endswith(".WorkSheet"):
            top = workbook.get_sheet_by_name(about.name).to_python(nrows=_ROWS_SEARCHED)
            filled += [about.name] if top else []
            if any(names_both_axes(map(_text, row), options) for row in top):
                likely.append(about.name)
    title = choose_part(name, "sheet", titles, options.sheet, likely or filled)
    return title, guessed_part("sheet", title, filled, options.sheet)


def _text_blocks(sheet: Any) -> Iterator[str]:
    """Yield the sheet as lines of tab-separated cells, numbered as its rows are."""
    rows = iter(sheet.iter_rows())
    while block := list(islice(rows, _ROWS_PER_BLOCK)):
        text = io.StringIO()
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
            map(_text, r) for r in block
        )
        yield text.getvalue()


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, timedelta):
        return clock_text(cell)
    return _BREAK.join(str(cell).splitlines())
