"""Rows to disks: the checks that tell a good row from a bad one."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from diskgraph_engine.limits import LARGEST_VALUE
from diskgraph_tables.arrays import Floats
from diskgraph_tables.errors import quoted
from diskgraph_tables.options import ReadOptions
from diskgraph_tables.rows import Rows
from diskgraph_tables.schema.columns import SURFACE_REMEDY, ColumnMapping
from diskgraph_tables.schema.ids import id_faults, id_texts
from diskgraph_tables.schema.numbers import (
    NumberReader,
    Parsed,
    doubtful_point,
    with_decimal_points,
)

_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum(me|a)?:?|gesamt:?|totaa?le?:?", re.IGNORECASE)


@dataclass(frozen=True)
class DiskChunk:
    """Consecutive disks of one file, with the rows they came from."""

    ids: list[str]
    xs: Floats
    ys: Floats
    rs: Floats
    file: str
    rows: Rows
    mapping: ColumnMapping

    def __len__(self) -> int:
        return len(self.ids)

    def only(self, rows: Sequence[int]) -> "DiskChunk":
        index = np.asarray(rows, dtype=np.intp)
        return replace(
            self,
            ids=[self.ids[row] for row in rows],
            xs=self.xs[index],
            ys=self.ys[index],
            rs=self.rs[index],
            rows=self.rows.only(rows),
        )

    def columns(self, start: int, end: int) -> tuple[list[str], Floats, Floats, Floats]:
        return self.ids[start:end], self.xs[start:end], self.ys[start:end], self.rs[start:end]

    def where(self, row: int) -> str:
        return f"{self.file}, {self.rows.origin.place} {self.rows.places[row]}"

    def conflict(self, row: int) -> str:
        """Describe a row whose id belongs to a disk with another centre or radius."""
        taken = f"the id {quoted(self.ids[row])} already belongs to a different disk"
        if self.mapping.id is None:
            return (
                f"{self.where(row)}: {taken}, from another file of this name or read with other "
                "options. To add these as new disks, give --id-prefix"
            )
        return (
            f"{self.where(row)}, column {quoted(self.mapping.id)}: {taken}. "
            "If this column does not identify disks, give --id COLUMN or --row-ids"
        )


class ChunkMaker:
    """Turns the rows of one file into chunks."""

    def __init__(
        self,
        file: str,
        stem: str,
        mapping: ColumnMapping,
        options: ReadOptions,
        warn: Callable[[str], None],
    ) -> None:
        self._file, self._stem, self._mapping = file, stem, mapping
        self._options, self._warn = options, warn
        self._numbers = NumberReader(options.decimal)
        self._numeric = [name for name in (mapping.x, mapping.y, mapping.size) if name is not None]
        self._sums = dict.fromkeys(self._numeric, 0.0)
        self._rows_seen = 0

    def make(self, rows: Rows) -> tuple[DiskChunk, dict[int, str]]:
        """Return every row as a disk, and a message for each row that is not really one."""
        mapping, options = self._mapping, self._options
        parsed = self._numbers.parse({name: rows.column(name) for name in self._numeric})
        if self._ends_in_totals(rows, parsed):
            self._warn(f"{self._file}, line {rows.places[-1]}: left out as a row of totals")
            rows = replace(rows.only(range(len(rows) - 1)), faults=rows.faults)
            parsed = {name: each._replace(values=each.values[:-1]) for name, each in parsed.items()}
        if mapping.size is None:
            sizes = np.full(len(rows), options.fixed_radius, dtype=np.float64)
        else:
            sizes = parsed[mapping.size].values
        with np.errstate(over="ignore", invalid="ignore"):
            rs = sizes * mapping.scale
        if mapping.id is None:
            first, stem = self._rows_seen + 1, self._stem
            ids = [f"{stem}:{row}" for row in range(first, first + len(rows))]
        else:
            ids = id_texts(rows.column(mapping.id))
        xs, ys = parsed[mapping.x].values, parsed[mapping.y].values
        chunk = DiskChunk(ids, xs, ys, rs, self._file, rows, mapping)
        faults = self._faults(chunk, parsed)
        if self._rows_seen == 0:
            self._warn_of_doubts(chunk)
        self._rows_seen += len(rows)
        ids = [options.id_prefix + each for each in ids] if options.id_prefix else ids
        return replace(chunk, ids=ids, rows=self._respelled(rows, parsed)), faults

    def _warn_of_doubts(self, first: DiskChunk) -> None:
        if self._options.sphere is None and _looks_like_degrees(first):
            self._warn(
                f"{self._file} is read as a plane, but looks like degrees with radii in metres. "
                f"{SURFACE_REMEDY} if so"
            )
        may_group = first.rows.origin.has_semicolons and not self._options.decimal
        if may_group and (cell := doubtful_point(map(first.rows.column, self._numeric))):
            self._warn(
                f"{self._file}: {quoted(cell)} is read with a decimal point. "
                "If the point marks thousands, give --decimal comma"
            )

    def _faults(self, chunk: DiskChunk, parsed: dict[str, Parsed]) -> dict[int, str]:
        mapping = self._mapping
        faults = {row: f": {reason}" for row, reason in chunk.rows.faults.items()}

        def blame(column: str | None, row: int, reason: str) -> None:
            if column is None:
                faults.setdefault(row, f": this row {reason}")
            elif row not in faults:
                cell = chunk.rows.column(column)[row]
                shown = "the value" if cell in (None, "") else quoted(cell)
                faults[row] = f", column {quoted(column)}: {shown} {reason}"

        for name, values in (
            (mapping.x, chunk.xs),
            (mapping.y, chunk.ys),
            (mapping.size, chunk.rs),
        ):
            known = parsed[name].faults if name else {}
            for row in np.flatnonzero(~(np.abs(values) <= LARGEST_VALUE)).tolist():
                beyond = f"is beyond the limit of {LARGEST_VALUE:g}"
                usual = "is not a number" if math.isnan(values[row]) else beyond
                blame(name, row, known.get(row, usual))
        for row in np.flatnonzero(chunk.rs < 0).tolist():
            blame(mapping.size, row, "is negative")
        if self._options.sphere is not None:
            for row in np.flatnonzero(np.abs(chunk.xs) > 360).tolist():
                blame(mapping.x, row, "is not a longitude in degrees, from -360 to 360")
            for row in np.flatnonzero(np.abs(chunk.ys) > 90).tolist():
                swapped = abs(chunk.xs[row]) <= 90 and abs(chunk.ys[row]) <= 360
                hint = "; the axes may be swapped (--x is longitude)" if swapped else ""
                blame(mapping.y, row, f"is not a latitude in degrees, from -90 to 90{hint}")
        for row, reason in id_faults(chunk.ids, self._options.id_prefix).items():
            blame(mapping.id, row, reason)
        return {row: chunk.where(row) + faults[row] for row in sorted(faults) if row < len(chunk)}

    def _ends_in_totals(self, rows: Rows, parsed: dict[str, Parsed]) -> bool:
        """Spot a spreadsheet's last row: it says "Total", and has no centre or adds up."""
        if not rows.origin.untyped or not len(rows):
            return False
        with np.errstate(over="ignore", invalid="ignore"):
            for name, column in parsed.items():
                self._sums[name] += float(np.nansum(column.values))
        if not any(_TOTAL.fullmatch(cells[-1]) for cells in rows.columns.values()):
            return False
        last = {name: float(column.values[-1]) for name, column in parsed.items()}
        adding_up = sum(
            value != 0 and math.isclose(2 * value, self._sums[name], rel_tol=1e-4)
            for name, value in last.items()
        )
        return math.isnan(last[self._mapping.x] + last[self._mapping.y]) or adding_up >= 2

    def _respelled(self, rows: Rows, parsed: dict[str, Parsed]) -> Rows:
        """Give numbers decimal points, so that what is written from these rows reads back."""
        columns = dict(rows.columns)
        for name, cells in columns.items():
            if name == self._mapping.id or not rows.origin.untyped:
                continue
            pointed = with_decimal_points(cells) if self._numbers.uses_decimal_comma else None
            if name in parsed and parsed[name].respelled:
                values = parsed[name].values.tolist()
                columns[name] = [repr(value).removesuffix(".0") for value in values]
            elif pointed:
                columns[name] = pointed
        return replace(rows, columns=columns)


def _looks_like_degrees(chunk: DiskChunk) -> bool:
    """Say whether the centres fit on a globe, and the disks dwarf the ground they stand on."""
    good = np.isfinite(chunk.xs) & np.isfinite(chunk.ys) & np.isfinite(chunk.rs) & (chunk.rs > 0)
    xs, ys, rs = chunk.xs[good], chunk.ys[good], chunk.rs[good]
    if len(rs) < 2 or np.mean((xs >= -180) & (xs <= 360) & (np.abs(ys) <= 90)) < 0.95:
        return False
    if not np.any(xs * 4 % 1) and not np.any(ys * 4 % 1):
        return False
    side = max(float(np.ptp(np.percentile(each, [2, 98]))) for each in (xs, ys))
    radius = float(np.median(rs))
    return radius >= 0.5 and radius * math.sqrt(math.pi * len(rs)) > 5 * side
