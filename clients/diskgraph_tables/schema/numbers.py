"""Cells to floats, with decimal commas and thousands marks read only where they are certain."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from diskgraph_tables.arrays import Floats, is_text, to_numpy
from diskgraph_tables.rows import ArrowCells, Cells, first_cells
from diskgraph_tables.wording import option

MISSING = ("", "NA", "N/A", "NaN", "nan", "null", "NULL")
NUMERIC = re.compile(r"[-+\u2212(]?[.,]?\d(?:[\d.,'\xa0\u202f]*\d)?\.?(?:[eEdD][-+]?\d+)?[-)]?")

_MARKS = {"point": ".", "comma": ","}
_OTHER = {".": ",", ",": "."}
# Either one thousand and something, or one and a fraction.
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_PLAIN = re.compile(r"[-+]?(?:\d+([.,])?\d*|([.,])\d+)(?:[eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '\u2019])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
# 1.5D+03. With neither a point nor a sign, 27d43 is degrees and minutes.
_FORTRAN = re.compile(r"([-+]?(?:\d+\.\d*|\.\d+|\d+(?=.[-+])))[dDqQ]([-+]?\d+)")
_DECIMAL_COMMA_CELLS = re.compile(r"(?:(?:[-+]?\d+(?:,\d+)?(?:[eE][-+]?\d+)?)?\n)*+")


class Parsed(NamedTuple):
    """A column as floats. A cell that is no number is NaN, with its reason in `faults`."""

    values: Floats
    faults: dict[int, str]
    # Whether the cells were spelled in a way that other programs would not read.
    respelled: bool = False


def count_numbers(cells: Sequence[str]) -> int:
    return sum(1 for cell in cells if NUMERIC.fullmatch(cell))


def _plainly(cells: Cells) -> Floats | None:
    """Convert a whole column in one step, if nothing in it needs a closer look."""
    if isinstance(cells, ArrowCells):
        array = cells.array
        is_number = str(array.type).startswith(("int", "uint", "float", "double", "halffloat"))
        if (is_number or is_text(array)) and not array.null_count:
            with suppress(ValueError):
                return to_numpy(array, np.float64)
        cells = list(cells)
    kinds = set(map(type, cells))
    # float() would read True as 1 and "1_0" as 10.
    if kinds <= {int, float, Decimal} or (kinds == {str} and "_" not in "".join(cells)):
        with suppress(ValueError, OverflowError):
            return np.fromiter(map(float, cells), np.float64, len(cells))
    return None


def sample_numbers(cells: Cells) -> list[float]:
    """Return the plain numbers at the top of a column."""
    texts = (str(cell).replace(",", ".") for cell in first_cells(cells))
    return [float(text) for text in texts if _PLAIN.fullmatch(text)]


def normalised(cell: Any) -> Any:
    """Return a cell with ASCII digits, signs and spaces, and with Fortran's exponent as an e."""
    if not isinstance(cell, str):
        return cell
    if not cell.isascii():
        # Only wide forms and spaces are folded: in full, NFKC would turn 10² into 102.
        cell = re.sub(r"[\s\uff01-\uff5e]", lambda c: unicodedata.normalize("NFKC", c[0]), cell)
        cell = cell.replace("\u2212", "-").replace("\u2013", "-")
    cell = cell.strip()
    fortran = _FORTRAN.fullmatch(cell)
    return f"{fortran[1]}e{fortran[2]}" if fortran else cell


def _decimal_mark(cell: str) -> str | None:
    """Return the decimal mark that a cell proves, if it proves one."""
    if _AMBIGUOUS.fullmatch(cell):
        return None
    if plain := _PLAIN.fullmatch(cell):
        return plain[1] or plain[2]
    grouped = _GROUPED.fullmatch(cell)
    return (grouped[2] or _OTHER.get(grouped[1])) if grouped else None


class NumberReader:
    """Reads the numeric columns of one file, and remembers how the file writes numbers."""

    def __init__(self, decimal: str | None) -> None:
        self._declared = _MARKS[decimal] if decimal else None
        self._marks: dict[str, set[str]] = {}
        self._groups_thousands = False

    @property
    def uses_decimal_comma(self) -> bool:
        return self._declared == "," or any("," in marks for marks in self._marks.values())

    @property
    def has_guessed_a_mark(self) -> bool:
        """Whether a comma has been read, as either mark, with no option to say which it is."""
        return not self._declared and (self.uses_decimal_comma or self._groups_thousands)

    def parse_plain(self, columns: dict[str, Cells]) -> dict[str, Parsed] | None:
        """Convert the columns quickly, or return None if any cell needs `parse`."""
        parsed = {}
        for name, cells in columns.items():
            values = None if self.uses_decimal_comma else _plainly(cells)
            if values is None:
                return None
            parsed[name] = Parsed(values, {})
        return parsed

    def parse(self, columns: dict[str, Cells]) -> dict[str, Parsed]:
        for name, cells in columns.items():
            self._learn(name, cells)
        return {name: self._parse_column(name, cells) for name, cells in columns.items()}

    def _learn(self, name: str, cells: Cells) -> None:
        marks = self._marks.setdefault(name, set())
        texts = [cell for cell in cells if isinstance(cell, str)]
        joined = "".join(texts)
        present = {mark for mark in ".," if mark in joined}
        for cell in texts:
            if len(present) < 2 and present <= marks:
                break
            if mark := _decimal_mark(normalised(cell)):
                marks.add(mark)
                self._groups_thousands |= _OTHER[mark] in cell

    def _parse_column(self, name: str, cells: Cells) -> Parsed:
        proven = self._marks[name] or set().union(*self._marks.values())
        mark = self._declared or (next(iter(proven)) if len(proven) == 1 else None)
        if mark == ",":
            pointed = with_decimal_points(cells)
            if pointed is not None and (values := _plainly(pointed)) is not None:
                return Parsed(values, {}, respelled=True)
        elif "," not in proven and (values := _plainly(cells)) is not None:
            return Parsed(values, {})
        if mark is None and "," not in proven:
            mark = "."
        values, faults, respelled = np.full(len(cells), np.nan), {}, False
        for row, cell in enumerate(cells):
            try:
                spelled = self._spell(normalised(cell), mark)
                values[row] = float(spelled)
                respelled |= spelled != cell
            except (ValueError, OverflowError) as error:
                faults[row] = str(error) if isinstance(error, ValueError) else "is too large"
        return Parsed(values, faults, respelled)

    def _spell(self, cell: Any, mark: str | None) -> Any:
        """Return the cell as `float` reads it, or raise a ValueError that says why not."""
        if cell is None or cell == "":
            raise ValueError("is empty")
        if type(cell) in (int, float, Decimal):
            return cell
        if not isinstance(cell, str):
            raise ValueError("is not a number")
        if ambiguous := _AMBIGUOUS.fullmatch(cell):
            if ambiguous[1] == mark:
                return cell.replace(",", ".")
            if self._declared or (mark and self._groups_thousands):
                return cell.replace(ambiguous[1], "")
            raise ValueError(
                "may have a decimal mark or a thousands mark: "
                f"give {option('decimal', 'point')} or {option('decimal', 'comma')}"
            )
        if _PLAIN.fullmatch(cell):
            return cell.replace(",", ".")
        if grouped := _GROUPED.fullmatch(cell):
            return cell.replace(grouped[1], "").replace(",", ".")
        raise ValueError("is not a number")


def doubtful_point(columns: Iterable[Cells]) -> str | None:
    """Return a cell like 1.234, unless some other cell shows which mark is the decimal one."""
    doubtful = None
    for cell in map(str, chain.from_iterable(columns)):
        if _decimal_mark(cell):
            return None
        if doubtful is None and "." in cell and _AMBIGUOUS.fullmatch(cell):
            doubtful = cell
    return doubtful


def with_decimal_points(cells: Cells) -> Sequence[str] | None:
    """Respell a column that is all numbers with decimal commas; return None for any other."""
    cells = list(cells)
    if set(map(type, cells)) != {str}:
        return None
    text = "\n".join(cells) + "\n"
    if text.count("\n") != len(cells) or not _DECIMAL_COMMA_CELLS.fullmatch(text):
        return None
    return text.replace(",", ".").split("\n")[:-1]
