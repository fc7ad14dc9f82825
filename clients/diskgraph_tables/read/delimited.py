"""CSV, TSV and tables split by white space."""

import csv
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, repeat

from diskgraph_tables.errors import FileError, quoted
from diskgraph_tables.options import ReadOptions
from diskgraph_tables.read.layout import (
    COMMENT_MARKS,
    SAMPLE_LINES,
    SEPARATORS,
    Layout,
    find_layout,
    split_line,
)
from diskgraph_tables.read.text import MAX_RECORD_CHARACTERS
from diskgraph_tables.rows import Cells, Origin, Rows, unique_names
from diskgraph_tables.schema.numbers import NUMERIC, count_numbers
from diskgraph_tables.wording import counted

# What makes a spreadsheet run a cell. Our CSV writer puts an apostrophe before it.
FORMULA_START = r"'*(?: *[-=+@\uff0d\uff1d\uff0b\uff20]|[\t\r])"
_GUARDED = re.compile("'" + FORMULA_START)
_COMMENT_START = re.compile(r"\n(?:[#%`]|//)")


def read_delimited(
    name: str, blocks: Iterator[list[str]], options: ReadOptions, warn: Callable[[str], None]
) -> Iterator[Rows]:
    csv.field_size_limit(MAX_RECORD_CHARACTERS)
    lines: list[str] = []
    for block in blocks:
        lines += block
        if len(lines) >= SAMPLE_LINES:
            break
    if not any(map(str.strip, lines[:SAMPLE_LINES])):
        raise FileError(f"{name} is empty")
    layout = find_layout(lines, options)
    titles = sum(1 for line in lines[: layout.skipped] if line.strip(layout.separator + " "))
    description = f"split by {SEPARATORS.get(layout.separator, repr(layout.separator))}"
    description += "" if layout.has_header else ", no header"
    description += f", {counted(titles, 'line')} skipped at the top" if titles else ""
    yield from _Table(name, layout, description, chain([lines[layout.start :]], blocks), warn)


def _tidied(cells: Sequence[str]) -> Sequence[str]:
    cells = list(map(str.strip, cells))
    if "\n'" in "\n" + "\n".join(cells):
        return [cell[1:] if _GUARDED.match(cell) else cell for cell in cells]
    return cells


class _Table:
    """Splits the lines under a header into rows."""

    def __init__(
        self,
        name: str,
        layout: Layout,
        description: str,
        blocks: Iterator[list[str]],
        warn: Callable[[str], None],
    ) -> None:
        self._name, self._layout, self._blocks, self._warn = name, layout, blocks, warn
        self._names = unique_names(_tidied(layout.header))
        self._origin = Origin(
            description=description,
            untyped=True,
            has_header=layout.has_header,
            has_semicolons=layout.separator == ";",
            units=dict(zip(self._names, layout.units, strict=False)),
        )
        self._pending: deque[str] = deque()
        self._lines_read = layout.start
        self._warned: set[str] = set()

    def __iter__(self) -> Iterator[Rows]:
        for lines in self._runs():
            columns = self._split_block(lines)
            if columns is None:
                self._pending.extend(lines)
                yield self._split_singly(len(lines))
            else:
                first, self._lines_read = self._lines_read + 1, self._lines_read + len(lines)
                yield self._rows(columns, range(first, self._lines_read + 1), {})

    def _runs(self) -> Iterator[list[str]]:
        """Yield each block, and what is left of any that a quoted cell reached into."""
        for block in self._blocks:
            yield block
            while rest := list(self._pending):
                self._pending.clear()
                yield rest

    def _rows(
        self, columns: Sequence[Sequence[str]], places: Sequence[int], faults: dict[int, str]
    ) -> Rows:
        cells: dict[str, Cells] = dict(zip(self._names, map(_tidied, columns), strict=True))
        return Rows(self._origin, cells, places, faults)

    def _split_block(self, lines: list[str]) -> Sequence[Sequence[str]] | None:
        """Split all lines at once, if each is one ordinary row."""
        separator, width = self._layout.separator, len(self._names)
        text = "\n" + "\n".join(lines)
        if not lines or _COMMENT_START.search(text):
            return None
        columns: Sequence[Sequence[str]]
        if separator != " " and '"' not in text:
            if set(map(str.count, lines, repeat(separator))) != {width - 1}:
                return None
            cells = text[1:].replace("\n", separator).split(separator)
            columns = [cells[column::width] for column in range(width)]
        else:
            try:
                spaced = separator == " "
                rows = list(map(split_line, lines, repeat(" ")) if spaced else self._csv(lines))
            except csv.Error:
                return None
            if len(rows) != len(lines) or set(map(len, rows)) != {width}:
                return None
            columns = list(zip(*rows, strict=True))
        # A blank row, or the header again, shows in the first column.
        not_data = {"", self._layout.header[0]}
        return columns if not_data.isdisjoint(map(str.strip, columns[0])) else None

    def _csv(self, lines: Iterator[str] | list[str]) -> Iterator[list[str]]:
        separator = self._layout.separator
        return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)

    def _split_singly(self, line_count: int) -> Rows:
        width, end = len(self._names), self._lines_read + line_count
        rows: list[list[str]] = []
        places: list[int] = []
        faults: dict[int, str] = {}
        while self._lines_read < end:
            line = self._pending.popleft()
            self._lines_read = place = self._lines_read + 1
            if self._is_comment(line):
                continue
            try:
                cells = self._split_record(line)
            except csv.Error:
                cells = [line]
                faults[len(rows)] = f"a quote is opened and not closed in {quoted(line)}"
            if not any(cells) or cells[:width] == self._layout.header:
                continue
            if len(cells) != width and (fault := self._width_fault(cells, line)):
                faults.setdefault(len(rows), fault)
            rows.append(cells if len(cells) == width else (cells + [""] * width)[:width])
            places.append(place)
        return self._rows(list(zip(*rows, strict=True)) or [()] * width, places, faults)

    def _is_comment(self, line: str) -> bool:
        """Tell a comment from a row whose id begins like one, such as #12."""
        if not line.lstrip(" ").startswith(COMMENT_MARKS):
            return False
        cells = split_line(line, self._layout.separator)
        if len(cells) < len(self._names) or count_numbers(cells[1:]) == 0:
            return True
        rest = line.lstrip(" ").lstrip("#/%")
        if rest.startswith(" ") or (
            self._layout.starts_with_number and NUMERIC.fullmatch(cells[0].lstrip("#/%"))
        ):
            self._warn_once("rows that are commented out are left out", line)
            return True
        self._warn_once("a full row is data, even if it begins like a comment", line)
        return False

    def _split_record(self, line: str) -> list[str]:
        """Split a line, and the lines after it if a quoted cell runs on."""
        if '"' not in line or self._layout.separator == " ":
            cells = split_line(line, self._layout.separator)
            width = len(self._names)
            return cells[:width] if len(cells) > width and cells[width].startswith("#") else cells
        borrowed: list[str] = []
        try:
            cells = next(self._csv(chain([line + "\n"], self._borrow_lines(borrowed))))
        except csv.Error:
            self._pending.extendleft(reversed(borrowed))
            if line.count('"') % 2:
                raise
            return split_line(line, self._layout.separator)
        self._lines_read += len(borrowed)
        return [cell.strip() for cell in cells]

    def _borrow_lines(self, borrowed: list[str]) -> Iterator[str]:
        while True:
            self._pending.extend(() if self._pending else next(self._blocks, ()))
            if not self._pending:
                return
            borrowed.append(self._pending.popleft())
            yield borrowed[-1] + "\n"

    def _width_fault(self, cells: list[str], line: str) -> str | None:
        width = len(self._names)
        if len(cells) > width and not any(cells[width:]):
            return None
        # Between spaces, a missing cell would shift the ones after it unseen.
        if len(cells) < width and self._layout.separator != " " and count_numbers(cells) >= 2:
            self._warn_once("the cells that a short row lacks are taken to be its last", line)
            return None
        return f"{counted(len(cells), 'cell')} in a table of {width} columns: {quoted(line)}"

    def _warn_once(self, rule: str, line: str) -> None:
        if rule not in self._warned:
            self._warned.add(rule)
            self._warn(f"{self._name}, line {self._lines_read:,}: {rule}: {quoted(line)}")
