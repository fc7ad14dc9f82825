"""Measures a workbook's sheets before they are read.

A sheet is held as a rectangle that includes its empty cells, so one stray cell far from the table
could take gigabytes.
"""

import re
import struct
from collections.abc import Iterable
from typing import IO, NamedTuple
from xml.parsers import expat

from diskgraph_tables.errors import TableError

MOST_CELLS = 100_000_000
# A rectangle of more cells than this must be filled to one part in `_MOST_EMPTINESS`.
_FEW_CELLS = 4_000_000
_MOST_EMPTINESS = 20
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]{1,3})(\d{1,9})["'][^>/]*>""")
_ROW = re.compile(rb"""row r=["'](\d{1,9})["'][^>/]*>""")
# The record in which a sheet of .xlsb gives its first and last row, and its first and last column.
_DIMENSIONS = b"\x94\x01\x10"


class Extent(NamedTuple):
    """The rectangle that a sheet's cells span, and about how many of them are filled."""

    rows: int
    columns: int
    filled: int

    def check(self, name: str) -> None:
        most = min(MOST_CELLS, max(_FEW_CELLS, _MOST_EMPTINESS * self.filled))
        if self.rows * self.columns > most:
            raise TableError(
                f"{name} has a sheet of {self.rows:,} rows by {self.columns:,} columns, which is "
                f"past the limit of {most:,} cells for what it holds. Delete any stray cell far "
                "from the table, or save the table as CSV"
            )


def refuse_far_cells(name: str, member: str, part: IO[bytes], size: int) -> None:
    """Check one member of a workbook's archive, which has `size` bytes."""
    extents: Iterable[Extent]
    if member == "content.xml":
        extents = _OpenDocument(name, part).extents
    elif member.endswith(".bin"):
        top = part.read(4096).partition(_DIMENSIONS)[2] if "worksheets/" in member else b""
        _, rows, _, columns = struct.unpack_from("<4I", top.ljust(16, b"\0"))
        extents = [Extent(rows + 1, columns + 1, size // 10)]
    else:
        extents = [_of_excel(part)]
    for extent in extents:
        extent.check(name)


def _of_excel(part: IO[bytes]) -> Extent:
    rows = columns = filled = 0
    rest = b""
    while block := part.read(1 << 22):
        block = rest + block
        rest = block[-200:]  # a tag may lie across two blocks
        if cells := _FILLED_CELL.findall(block):
            letters, numbers = zip(*cells, strict=True)
            rows = max(rows, *map(int, set(numbers)))
            columns = max(columns, *map(_column_number, set(letters)))
        elif numbers := tuple(_ROW.findall(block)):  # cells need not say where they are
            rows, columns = max(rows, *map(int, numbers)), max(columns, 26)
        filled += len(cells) or block.count(b"c>")
    return Extent(rows, columns, filled)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


class _OpenDocument:
    """Adds up the rows and cells of each sheet, any of which may say that it is repeated."""

    def __init__(self, name: str, part: IO[bytes]) -> None:
        self.extents = [Extent(0, 0, 0)]
        self._row = self._column = 0
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._start
        try:
            parser.ParseFile(part)
        except (expat.ExpatError, ValueError) as error:
            raise TableError(
                f"{name} is not a readable workbook: {error}. Save it as CSV"
            ) from None

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self._row = 0
            self.extents.append(Extent(0, 0, 0))
        elif tag == "table:table-row":
            self._row += int(attributes.get("table:number-rows-repeated", 1))
            self._column = 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            self._column += int(attributes.get("table:number-columns-repeated", 1))
            if any(key.startswith("office:") or key == "table:formula" for key in attributes):
                _, columns, filled = self.extents[-1]
                self.extents[-1] = Extent(self._row, max(columns, self._column), filled + 1)
