"""The layout of a text table, from its first lines: separator, header and width."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice, pairwise

from diskgraph_tables.options import ReadOptions
from diskgraph_tables.read.header_rows import (
    is_units_row,
    may_be_a_bad_row,
    numbered_columns,
    repeats_header,
    units_in,
)
from diskgraph_tables.schema.names import names_both_axes
from diskgraph_tables.schema.notation import count_values
from diskgraph_tables.schema.numbers import MISSING, NUMERIC, count_numbers
from diskgraph_tables.schema.units import folded

SAMPLE_LINES = 1000
# In order of preference. A space stands for any run of white space.
SEPARATORS = {
    ",": "commas",
    "\t": "tabs",
    ";": "semicolons",
    "|": "bars",
    "\u2502": "bars",
    " ": "spaces",
}
COMMENT_MARKS = ("#", "//", "%", "```")

RULER = re.compile(r"(?=.*(?:[-=_*~\u2500-\u257f].*){3})[-=+|:_*~,;\s\u2500-\u257f]*")
# What LAMMPS, Tecplot and log files put before the names.
_HEADER_LEAD = re.compile(
    r"^\s*(?:ITEM: [A-Z]+ |(?:fields|columns|variables)\s*[:=])", re.IGNORECASE
)
# Up to this many lines of numbers may be notes above a table; more are the table.
_MOST_NUMERIC_NOTES = 20
_MOST_HEADER_ROWS = 6
_PROSE_WORDS = {"of", "and", "as", "the", "for", "with", "are", "is"}
# A header names both axes and fits the rows, and all the lines under it are such rows.
_PERFECT_SCORE = (True, True, 1.0, True)
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')


@dataclass(frozen=True)
class Layout:
    """How a text table is split, and where its header and its data begin."""

    separator: str
    header: list[str]
    has_header: bool
    # How many lines come before the header or the data, and the index of the first line of data.
    skipped: int
    start: int
    units: list[str] = field(default_factory=list)
    # Whether the first column holds numbers, so that "#1.5" there is a row commented out.
    starts_with_number: bool = False
    # The lines of words under the header that are not units, a ruler or its names again.
    unexplained: tuple[int, ...] = ()
    # The line of names, and then the further lines of the header, such as one of units.
    header_lines: tuple[int, ...] = ()


def split_line(line: str, separator: str) -> list[str]:
    if separator == " ":
        if '"' not in line:
            return line.split()
        return [bare or text.replace('""', '"') for text, bare in _SPACED_CELL.findall(line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _filled_width(cells: Sequence[str]) -> int:
    return max((number for number, cell in enumerate(cells, 1) if cell), default=0)


class _Candidate:
    """The sample as one separator would split it."""

    def __init__(self, lines: Sequence[str], separator: str, options: ReadOptions) -> None:
        self.separator, self._lines, self._options = separator, lines, options
        self._comments = {i for i, line in enumerate(lines) if line.startswith(COMMENT_MARKS)}
        self._rows = [self._split(line) for line in lines]
        self._numbers = [count_values(cells) for cells in self._rows]
        self._width = 0
        self._discount_names_with_units()
        numeric = [i for i, count in enumerate(self._numbers) if count >= 2]
        self._data = self._after_notes([i for i in numeric if i not in self._comments] or numeric)
        widths = Counter(len(self._rows[i]) for i in self._data)
        # Of two widths that are as common, the wider: titles are narrower than tables.
        self._width = max(widths, key=lambda width: (widths[width], width), default=0)
        self._regular = [i for i in self._data if len(self._rows[i]) == self._width]
        self._named = self._find_named_header()
        self._header = self._find_other_header() if self._named is None else self._named

    def score(self) -> tuple[bool, bool, float, bool, float]:
        filled = sum(1 for i, row in enumerate(self._rows) if any(row) and i not in self._comments)
        fits = self._header is not None and self._fits(self._header_cells(self._header))
        numbers = sum(self._numbers[i] for i in self._regular)
        return (
            self._named is not None and fits,
            self._named is not None,
            round(len(self._regular) / max(filled, 1), 1),
            fits,
            numbers / max(self._width * len(self._regular), 1),
        )

    def is_sound(self) -> bool:
        """Say whether a header and its rows agree so well that spaces must be part of the cells."""
        if self._header is None or not self._regular or len(self._regular) < 0.9 * len(self._data):
            return False
        header = self._header_cells(self._header)
        is_partly_spaced = any(self._names_both_axes(cell.split()) for cell in header)
        return self._fits(header) and not is_partly_spaced and not self._is_aligned_by_runs(header)

    def _is_aligned_by_runs(self, header: Sequence[str]) -> bool:
        """Spot columns that are lined up with as many tabs as each cell needs."""
        counts = {sum(map(bool, self._rows[i])) for i in self._regular}
        return "" in header[1:-1] and counts == {sum(map(bool, header))}

    def layout(self) -> Layout:
        numeric = bool(self._regular) and count_numbers(self._rows[self._regular[0]][:1]) == 1
        if self._header is None:
            start = self._first_row()
            width = self._width or len(self._rows[start])
            header, units = numbered_columns(self._lines[:start], width)
            return Layout(self.separator, header, any(header), start, start, units, numeric)
        header = self._header_cells(self._header)
        below, unexplained, start = self._rows_under_header(self._header)
        before = range(self._header)
        above = [i for i in before[-1:] if is_units_row(self._rows[i])]
        above += [i for i in before[-3:] if self._names_both_axes(self._rows[i])]
        above = [i for i in above if len(self._rows[i]) == len(header) and self._numbers[i] < 2]
        units = units_in(
            [*below.values(), *(self._rows[i] for i in above)],
            header,
            self._lines[: self._header],
        )
        if self._has_row_names(header):
            header, units = ["", *header], ["", *units]
        while (
            header[1:]
            and not header[-1]
            and not any(any(row[len(header) - 1 :]) for row in self._rows[start:])
        ):
            header = header[:-1]
        lines = (self._header, *below, *(i for i in above if not may_be_a_bad_row(self._rows[i])))
        return Layout(
            self.separator, header, True, self._header, start, units, numeric, unexplained, lines
        )

    def _rows_under_header(self, header: int) -> tuple[dict[int, list[str]], tuple[int, ...], int]:
        """Return the further rows of the header, those of mere words, and where data begins."""
        rows, unexplained, start = {}, [], header + 1
        numeric = [
            column
            for column in range(self._width if self._regular else 0)
            if count_values([self._rows[self._regular[0]][column]])
        ]
        for index in range(header + 1, min(header + _MOST_HEADER_ROWS, len(self._rows))):
            row = self._rows[index] if index not in self._comments else self._header_cells(index)
            if repeats_header(row, self._options):
                rows[index] = row
            elif self._is_units(index, row):
                rows[index] = row
                unexplained += [index] if may_be_a_bad_row(row) else []
            elif index in self._comments or not any(row):
                if index in self._comments and self._numbers[index] >= 2:
                    break
                # A ruler just under the names belongs to them.
                if index == start and RULER.fullmatch(self._lines[index]):
                    rows[index], start = [], index + 1
                continue
            elif (
                numeric
                and len(row) == self._width
                and all(
                    row[column] not in MISSING and not count_values([row[column]])
                    for column in numeric
                )
            ):
                rows[index] = row
                unexplained.append(index)
            else:
                break
            start = index + 1
        return rows, tuple(unexplained), start

    def _split(self, line: str) -> list[str]:
        if RULER.fullmatch(line):
            return [""]
        # IPAC's tables have bars between the names, and only spaces between the cells.
        if self.separator == " " and line.startswith("|") and line.rstrip().endswith("|"):
            return [] if count_values(cells := split_line(line, "|")[1:-1]) >= 2 else cells
        return split_line(_HEADER_LEAD.sub("", line), self.separator)

    def _discount_names_with_units(self) -> None:
        """Keep a header with names such as "2m" and "5m" from being taken for the first row."""
        first = next((i for i, count in enumerate(self._numbers[:-1]) if count >= 2), None)
        if first is not None and not count_numbers(self._rows[first]):
            has_fewer_values = self._numbers[first] < self._numbers[first + 1]
            if has_fewer_values and count_numbers(self._rows[first + 1]) >= 2:
                self._numbers[first] = 0

    def _after_notes(self, numeric: list[int]) -> list[int]:
        """Leave out the lines of numbers above a header that fits the next such line."""
        for count, (before, row) in enumerate(pairwise(numeric[: _MOST_NUMERIC_NOTES + 1]), 1):
            for cells in map(self._header_cells, range(max(before + 1, row - 3), row)):
                if len(cells) == len(self._rows[row]) != len(
                    self._rows[before]
                ) and self._names_both_axes(cells):
                    has_header_above = any(
                        self._names_both_axes(self._rows[i])
                        and len(self._rows[i]) == len(self._rows[numeric[0]])
                        for i in range(numeric[0])
                    )
                    return numeric if has_header_above else numeric[count:]
        return numeric

    def _header_cells(self, index: int) -> list[str]:
        if index not in self._comments:
            return _join_units(self._rows[index]) if self.separator == " " else self._rows[index]
        bare = _HEADER_LEAD.sub("", self._lines[index].lstrip("#/% "))
        cells = split_line(bare, self.separator)
        # "#" alone may head a column of row numbers.
        whole = self._rows[index]
        if self.separator == " ":
            cells = _join_units(cells)
            return whole if len(whole) == self._width != len(cells) else cells
        return whole if whole[0] in COMMENT_MARKS else cells

    def _fits(self, header: Sequence[str]) -> bool:
        if not self._regular:
            return len(header) > 1
        filled = max(_filled_width(self._rows[i]) for i in self._regular[:20])
        return len(header) == self._width or filled <= _filled_width(header) <= self._width

    def _names_both_axes(self, cells: Sequence[str]) -> bool:
        names = [cell for cell in cells if not NUMERIC.fullmatch(cell)]
        return names_both_axes(names, self._options)

    def _find_named_header(self) -> int | None:
        """Find the line above the data that names both coordinates."""
        end = next(iter(self._regular[_MOST_NUMERIC_NOTES:]), len(self._rows))
        last = self._regular[-1] if self._regular else end
        named = [
            i
            for i in range(min(end, last + 1))
            if self._names_both_axes(self._header_cells(i)) and self._is_followed(i)
        ]
        fitting = [i for i in named if self._fits(self._header_cells(i)) and not self._is_prose(i)]
        plain = [i for i in fitting if i not in self._comments]
        if plain:
            first_row = next((i for i in self._data if i > plain[0]), plain[0] + 1)
            # Of several rows of names, the one that the options refer to, or else the last.
            return max((i for i in plain if i < first_row), key=lambda i: (self._count_given(i), i))
        if fitting:
            return fitting[-1]
        unfitting = [i for i in named if i not in self._comments]
        other = self._find_other_header() if self._regular else None
        is_title = bool(unfitting) and other is not None and other > unfitting[-1]
        return unfitting[-1] if unfitting and not is_title else None

    def _is_prose(self, index: int) -> bool:
        """Spot a title that happens to have as many words as the table has columns."""
        return self.separator == " " and not _PROSE_WORDS.isdisjoint(self._rows[index])

    def _is_followed(self, index: int) -> bool:
        """Tell a header from a title with a comma in it, under which no line is split."""
        later = enumerate(self._rows[index + 1 :], index + 1)
        widths = [len(row) for i, row in islice(later, 100) if any(row) and i not in self._comments]
        return bool(self._regular) or not widths or 2 * sum(w > 1 for w in widths) > len(widths)

    def _count_given(self, index: int) -> int:
        names = set(map(folded, self._header_cells(index)))
        return sum(folded(name) in names for name in self._options.column_names)

    def _find_other_header(self) -> int | None:
        """Find a line of words, as wide as the data, above the first row."""
        above = [i for i in range(self._first_row()) if any(self._rows[i])]
        if not self._regular:
            return next((i for i, row in enumerate(self._rows) if len(row) > 1 and any(row)), None)
        wordy = [
            i for i in above[-3:] if self._numbers[i] == 0 and not self._is_units(i, self._rows[i])
        ]
        plain = [i for i in wordy if i not in self._comments]
        fitting = [
            i
            for i in plain or wordy[-1:]
            if self._fits(self._header_cells(i)) or self._has_row_names(self._rows[i])
        ]
        best = max(
            fitting,
            key=lambda i: (not self._is_prose(i), sum(map(bool, self._rows[i]))),
            default=None,
        )
        # One filled cell is a title that a spreadsheet padded with separators.
        return best if best is not None and sum(map(bool, self._rows[best])) > 1 else None

    def _first_row(self) -> int:
        """Find the first row of data, good or bad."""
        if not self._regular:
            return next((i for i, row in enumerate(self._rows) if any(row)), 0)
        return next(
            i
            for i, row in enumerate(self._rows)
            if i == self._regular[0]
            or (
                i not in self._comments
                and (values := self._numbers[i] + sum(cell in MISSING for cell in row if cell))
                and (values >= 2 or len(row) == self._width)
                and (self.separator != " " or values * 2 >= len(row))
            )
        )

    def _is_units(self, index: int, cells: Sequence[str]) -> bool:
        return self._numbers[index] < 2 and is_units_row(cells)

    def _has_row_names(self, header: Sequence[str]) -> bool:
        """Say whether this is R's write.table, which gives its first column no heading."""
        rows = [self._rows[i] for i in self._regular]
        if len(header) != self._width - 1 or not all(row[-1] for row in rows):
            return False
        quoted = all(self._lines[i].startswith('"') for i in self._regular)
        counts = [row[0] for row in rows]
        return quoted or any(counts == [str(n + i) for i in range(len(rows))] for n in (0, 1))


def _join_units(cells: list[str]) -> list[str]:
    """Keep "radius (m)" in one piece in a header that is split at spaces."""
    joined: list[str] = []
    for cell in cells:
        if joined and re.fullmatch(r"[(\[].*[)\]]", cell):
            joined[-1] += " " + cell
        else:
            joined.append(cell)
    return joined


def find_layout(lines: Sequence[str], options: ReadOptions, separator: str | None = None) -> Layout:
    """Choose the separator under which the first lines look most like a table of disks."""
    sample = list(lines[:SAMPLE_LINES])
    separators = [each for each in SEPARATORS if any(each in line for line in sample)] or [","]
    if "\t" in separators and " " not in separators:
        separators.append(" ")
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', sample[0], re.IGNORECASE):
        sample[0], separators = "", [declared[1]]
    candidates: list[_Candidate] = []
    for each in [separator] if separator else separators:
        if each != " " or not any(map(_Candidate.is_sound, candidates)):
            candidates.append(_Candidate(sample, each, options))
            if candidates[-1].score()[:4] == _PERFECT_SCORE and candidates[-1].is_sound():
                break
    return max(candidates, key=_Candidate.score).layout()
