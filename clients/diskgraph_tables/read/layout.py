"""The layout of a text table, from its first lines: separator, header and width."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from diskgraph_tables.options import ReadOptions
from diskgraph_tables.schema.names import folded, is_unit, meaning_of
from diskgraph_tables.schema.numbers import MISSING, NUMERIC, count_numbers

SAMPLE_LINES = 1000
# In order of preference. A space stands for any run of white space.
SEPARATORS = {",": "commas", "\t": "tabs", ";": "semicolons", "|": "bars", " ": "spaces"}
COMMENT_MARKS = ("#", "//", "%", "```")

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
        self._rows = [split_line(line, separator) for line in lines]
        self._numbers = [count_numbers(cells) for cells in self._rows]
        numeric = [i for i, count in enumerate(self._numbers) if count >= 2]
        self._data = [i for i in numeric if i not in self._comments] or numeric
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

    def layout(self) -> Layout:
        numeric = bool(self._regular) and count_numbers(self._rows[self._regular[0]][:1]) == 1
        if self._header is None:
            start = self._first_row()
            width = self._width or len(self._rows[start])
            return Layout(self.separator, [""] * width, False, start, start, [], numeric)
        header, start, units = self._header_cells(self._header), self._header + 1, []
        if start < len(self._rows) and self._is_units(start):
            units, start = self._rows[start], start + 1
        if self._has_row_names(header):
            header, units = ["", *header], ["", *units]
        while not header[-1] and not any(any(row[len(header) - 1 :]) for row in self._rows[start:]):
            header = header[:-1]
        return Layout(self.separator, header, True, self._header, start, units, numeric)

    def _header_cells(self, index: int) -> list[str]:
        if index not in self._comments:
            return _join_units(self._rows[index]) if self.separator == " " else self._rows[index]
        bare = self._lines[index].lstrip("#/% ")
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
        roles = {meaning.role for meaning in map(meaning_of, cells) if meaning}
        given = {folded(cell) for cell in cells if not NUMERIC.fullmatch(cell)}
        x, y = self._options.x, self._options.y
        return bool(roles & {"x", "lon"} or (x and folded(x) in given)) and bool(
            roles & {"y", "lat"} or (y and folded(y) in given)
        )

    def _find_named_header(self) -> int | None:
        """Find the line above the data that names both coordinates."""
        # A few numeric lines may be notes above the table; many are the table.
        end = self._regular[20] if len(self._regular) > 20 else len(self._rows)
        last = self._regular[-1] if self._regular else end
        named = [
            i for i in range(min(end, last + 1)) if self._names_both_axes(self._header_cells(i))
        ]
        fitting = [i for i in named if self._fits(self._header_cells(i))]
        plain = [i for i in fitting if i not in self._comments]
        if plain:
            first_row = next((i for i in self._data if i > plain[0]), plain[0] + 1)
            return max(i for i in plain if i < first_row)
        if fitting:
            return fitting[-1]
        unfitting = [i for i in named if i not in self._comments]
        return unfitting[-1] if unfitting else None

    def _find_other_header(self) -> int | None:
        """Find a line of words, as wide as the data, above the first row."""
        above = [i for i in range(self._first_row()) if any(self._rows[i])]
        if not self._regular:
            return next((i for i, row in enumerate(self._rows) if len(row) > 1 and any(row)), None)
        wordy = [i for i in above[-3:] if self._numbers[i] == 0 and not self._is_units(i)]
        plain = [i for i in wordy if i not in self._comments]
        fitting = [
            i
            for i in plain or wordy[-1:]
            if self._fits(self._header_cells(i)) or self._has_row_names(self._rows[i])
        ]
        best = max(fitting, key=lambda i: sum(map(bool, self._rows[i])), default=None)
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

    def _is_units(self, index: int) -> bool:
        cells = [cell for cell in self._rows[index] if cell]
        return self._numbers[index] == 0 and 2 * sum(map(is_unit, cells)) > len(cells)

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


def find_layout(lines: Sequence[str], options: ReadOptions) -> Layout:
    """Choose the separator under which the first lines look most like a table of disks."""
    sample = list(lines[:SAMPLE_LINES])
    separators = [each for each in SEPARATORS if any(each in line for line in sample)] or [","]
    if "\t" in separators and " " not in separators:
        separators.append(" ")
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', sample[0], re.IGNORECASE):
        sample[0], separators = "", [declared[1]]
    return max(
        (_Candidate(sample, each, options) for each in separators), key=_Candidate.score
    ).layout()
