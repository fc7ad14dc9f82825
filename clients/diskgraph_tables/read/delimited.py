"""CSV, TSV and tables split by white space."""

import csv
import re
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from itertools import chain

from diskgraph_tables.arrays import ArrowArray, first_bytes
from diskgraph_tables.errors import TableError, quoted
from diskgraph_tables.options import ReadOptions
from diskgraph_tables.read.columnar import split_tidy_block
from diskgraph_tables.read.layout import (
    COMMENT_MARKS,
    RULER,
    SAMPLE_LINES,
    SEPARATORS,
    Layout,
    find_layout,
    split_line,
)
from diskgraph_tables.read.text import MAX_RECORD_CHARACTERS
from diskgraph_tables.rows import ABOVE, ArrowCells, Cells, Origin, Rows, unique_names
from diskgraph_tables.schema.notation import count_values
from diskgraph_tables.schema.numbers import NUMERIC
from diskgraph_tables.wording import counted

# What makes a spreadsheet run a cell. Our CSV writer puts an apostrophe before it.
FORMULA_START = r"'*(?: *[-=+@\uff0d\uff1d\uff0b\uff20]|[\t\r])"
_GUARDED = re.compile("'" + FORMULA_START)
_BLOCKS_AHEAD = 2
_COMMENT = "of comment"
_Split = Future[list[ArrowArray] | None]
# What databases and dataframes print under a table.
_FOOTER = re.compile(
    r"\(\d+ rows?( affected)?\)|\d+ rows? (in set|selected).*|\[\d+ rows x \d+ columns\]"
)


def read_delimited(
    name: str,
    blocks: Iterator[str],
    options: ReadOptions,
    warn: Callable[[str], None],
    *,
    sheet: str | None = None,
) -> Iterator[Rows]:
    """Read blocks of whole lines. Those of a workbook's `sheet` are split by tabs."""
    csv.field_size_limit(MAX_RECORD_CHARACTERS)
    text = ""
    for block in blocks:
        text += block
        if len(text.split("\n", SAMPLE_LINES)) > SAMPLE_LINES:
            break
    lines = text.split("\n", SAMPLE_LINES)[:-1]
    if not any(map(str.strip, lines)):
        raise TableError(f"{name} is empty")
    layout = find_layout(lines, options, None if sheet is None else "\t")
    preamble = [line for line in lines[: layout.skipped] if line.strip(layout.separator + " ")]
    description = f"split by {SEPARATORS.get(layout.separator, repr(layout.separator))}"
    description = description if sheet is None else f"sheet {quoted(sheet)}"
    description += "" if layout.has_header else ", no header"
    description += f", {counted(len(preamble), 'line')} skipped at the top" if preamble else ""
    names = unique_names(" ".join(cell.splitlines()) for cell in _tidied(layout.header))
    origin = Origin(
        description=description,
        place="line" if sheet is None else "row",
        untyped=True,
        has_header=layout.has_header,
        has_semicolons=layout.separator == ";",
        units=dict(zip(names, layout.units, strict=False)),
        preamble=tuple(preamble),
    )
    rest = text.split("\n", layout.start)[-1]
    table = TextTable(name, layout, origin, names, chain([rest], blocks), warn)
    table.leave_out_top(lines)
    yield from table


def _lines(text: str) -> list[str]:
    return text.split("\n")[:-1]


def _tidied(cells: Sequence[str]) -> Sequence[str]:
    cells = list(map(str.strip, cells))
    if "\n'" in "\n" + "\n".join(cells):
        return [cell[1:] if _GUARDED.match(cell) else cell for cell in cells]
    return cells


class TextTable:
    """Splits the lines under a header into rows, and counts each line that gives none."""

    def __init__(
        self,
        name: str,
        layout: Layout,
        origin: Origin,
        names: list[str],
        blocks: Iterator[str],
        warn: Callable[[str], None],
    ) -> None:
        self._name, self._layout, self._texts, self._warn = name, layout, blocks, warn
        self._blocks: Iterator[tuple[str, _Split]] = iter(())
        self._origin, self._names = origin, names
        self._pending: deque[str] = deque()
        self._lines_read = layout.start
        self._warned: set[str] = set()
        self._left_out: Counter[str] = Counter()

    def leave_out_top(self, lines: Sequence[str]) -> None:
        """Account for the lines before the first row, other than the header."""
        layout = self._layout
        for index, line in enumerate(lines[: layout.start]):
            if index in layout.unexplained:
                self._warn(
                    f"{self._where(index + 1)}: taken for a part of the header: {quoted(line)}"
                )
            if index in layout.header_lines[1:]:
                self._left_out["in the header"] += 1
            elif index not in layout.header_lines:
                self._leave_out(self._kind_of(line) or ABOVE, line, index + 1)

    def __iter__(self) -> Iterator[Rows]:
        with ThreadPoolExecutor(1) as pool:
            self._blocks = self._split_ahead(pool)
            yield from self._rows()
        if self._lines_read == self._layout.start:
            yield self._split_singly()  # no rows, but the columns are still of interest

    def _split_ahead(self, pool: ThreadPoolExecutor) -> Iterator[tuple[str, _Split]]:
        """Yield each block, while Arrow splits the next ones on another thread."""
        layout, ahead = self._layout, deque[tuple[str, _Split]]()
        shape = layout.separator, len(self._names), layout.header[0]
        for text in filter(None, self._texts):
            ahead.append((text, pool.submit(split_tidy_block, text, *shape)))
            if len(ahead) > _BLOCKS_AHEAD:
                yield ahead.popleft()
        yield from ahead

    def _rows(self) -> Iterator[Rows]:
        for text, split in self._blocks:
            columns = split.result()
            if columns:
                yield self._tidy_rows(columns, has_apostrophes="'" in text)
                continue
            self._pending.extend(_lines(text))
            yield self._split_singly()
            # A quoted cell may have reached into the next block.
            while self._pending:
                yield self._split_singly()

    def _tidy_rows(self, columns: list[ArrowArray], *, has_apostrophes: bool) -> Rows:
        cells: dict[str, Cells] = dict(zip(self._names, map(ArrowCells, columns), strict=True))
        for name, column in zip(self._names, columns, strict=True) if has_apostrophes else ():
            if ord("'") in first_bytes(column):
                cells[name] = _tidied(column.to_pylist())
        first, self._lines_read = self._lines_read + 1, self._lines_read + len(columns[0])
        return self._counted(Rows(self._origin, cells, range(first, self._lines_read + 1)))

    def _counted(self, rows: Rows) -> Rows:
        left_out, self._left_out = self._left_out, Counter()
        return replace(rows, left_out=left_out)

    def _csv(self, lines: Iterator[str] | list[str]) -> Iterator[list[str]]:
        separator = self._layout.separator
        return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)

    def _split_singly(self) -> Rows:
        width, end = len(self._names), self._lines_read + len(self._pending)
        rows: list[list[str]] = []
        places: list[int] = []
        faults: dict[int, str] = {}
        while self._lines_read < end:
            line = self._pending.popleft()
            self._lines_read = place = self._lines_read + 1
            kind = self._kind_of(line)
            if kind and not (kind == _COMMENT and self._is_row_after_all(line)):
                self._leave_out(kind, line, place)
                continue
            try:
                cells = self._split_record(line)
            except csv.Error:
                cells = [line]
                faults[len(rows)] = f"a quote is opened and not closed in {quoted(line)}"
            if not any(cells) or cells[:width] == self._layout.header:
                self._leave_out("repeating the header" if any(cells) else "blank", line, place)
                continue
            if len(cells) != width and (fault := self._width_fault(cells, line)):
                faults.setdefault(len(rows), fault)
            rows.append(cells if len(cells) == width else (cells + [""] * width)[:width])
            places.append(place)
        columns = map(_tidied, list(zip(*rows, strict=True)) or [()] * width)
        named: dict[str, Cells] = dict(zip(self._names, columns, strict=True))
        return self._counted(Rows(self._origin, named, places, faults))

    def _kind_of(self, line: str) -> str | None:
        """Say what a line looks like, if not like a row."""
        if not line.strip(self._layout.separator + " \t"):
            return "blank"
        if line.lstrip(" ").startswith(COMMENT_MARKS):
            return _COMMENT
        if RULER.fullmatch(line):
            return "ruled"
        return "under the table" if _FOOTER.fullmatch(line.strip()) else None

    def _is_row_after_all(self, line: str) -> bool:
        """Tell a row whose id begins like a comment, such as #12, from a comment."""
        cells = split_line(line, self._layout.separator)
        if len(cells) < len(self._names) or not count_values(cells[1:]):
            return False
        if line.lstrip(" ").lstrip("#/%").startswith(" ") or (
            self._layout.starts_with_number and NUMERIC.fullmatch(cells[0].lstrip("#/%"))
        ):
            return False
        self._warn_once("a full row is data, even if it begins like a comment", line)
        return True

    def _leave_out(self, kind: str, line: str, place: int) -> None:
        """Count a line that gives no row. Every such line comes here, so none goes in silence."""
        self._left_out[kind] += 1
        if kind == "blank":
            return
        width, separator = len(self._names), self._layout.separator
        for text in (line, line.lstrip("#/% ")):
            cells = split_line(text, separator)
            # A spreadsheet pads a title with separators, up to the table's width.
            is_filled = len(cells) == width and sum(map(bool, cells)) > 1
            if is_filled or (len(cells) >= width and count_values(cells[:width]) >= 2):
                rule = f"a line as wide as the table is left out ({kind})"
                if kind == _COMMENT and count_values(cells):
                    rule = "rows that are commented out are left out"
                self._warn_once(rule, line, place)
                return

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
        for inner in borrowed:
            inner_cells = inner.split(self._layout.separator)
            if len(inner_cells) == len(self._names) and count_values(inner_cells) >= 2:
                self._warn_once("a quoted cell runs on, and takes in what may be a row", inner)
        self._lines_read += len(borrowed)
        return [cell.strip() for cell in cells]

    def _borrow_lines(self, borrowed: list[str]) -> Iterator[str]:
        while True:
            self._pending.extend(() if self._pending else _lines(next(self._blocks, ("",))[0]))
            if not self._pending:
                return
            borrowed.append(self._pending.popleft())
            yield borrowed[-1] + "\n"

    def _width_fault(self, cells: list[str], line: str) -> str | None:
        width = len(self._names)
        if len(cells) > width and not any(cells[width:]):
            return None
        # Between spaces, a missing cell would shift the ones after it unseen.
        if len(cells) < width and self._layout.separator != " " and count_values(cells) >= 2:
            self._warn_once("the cells that a short row lacks are taken to be its last", line)
            return None
        return f"{counted(len(cells), 'cell')} in a table of {width} columns: {quoted(line)}"

    def _where(self, place: int) -> str:
        return f"{self._name}, {self._origin.place} {place:,}"

    def _warn_once(self, rule: str, line: str, place: int | None = None) -> None:
        if rule not in self._warned:
            self._warned.add(rule)
            self._warn(f"{self._where(place or self._lines_read)}: {rule}: {quoted(line)}")
