"""Rows to disks: the checks that tell a good row from a bad one."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from diskgraph_cli.reading.columns import SURFACE_REMEDY, Binding
from diskgraph_cli.reading.errors import quoted
from diskgraph_cli.reading.ids import id_faults, id_texts
from diskgraph_cli.reading.numbers import (
    Floats,
    NumberReader,
    Parsed,
    doubtful_point,
    with_decimal_points,
)
from diskgraph_cli.reading.options import ReadOptions
from diskgraph_cli.reading.rows import Rows
from diskgraph_engine.limits import LARGEST_VALUE

_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum(me|a)?:?|gesamt:?|totaa?le?:?", re.IGNORECASE)


@dataclass(frozen=True)
class Batch:
    """Consecutive disks of one file, with the rows they came from."""

    ids: list[str]
    xs: Floats
    ys: Floats
    rs: Floats
    file: str
    rows: Rows
    binding: Binding

    def __len__(self) -> int:
        return len(self.ids)

    def only(self, rows: Sequence[int]) -> "Batch":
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
        return f"{self.file}, {self.rows.form.place} {self.rows.places[row]}"

    def conflict(self, row: int) -> str:
        """Describe a row whose id belongs to a disk with another centre or radius."""
        taken = f"the id {quoted(self.ids[row])} already belongs to a different disk"
        if self.binding.id is None:
            return (
                f"{self.where(row)}: {taken}, from another file of this name or read with other "
                "options. To add these as new disks, give --id-prefix"
            )
        return (
            f"{self.where(row)}, column {quoted(self.binding.id)}: {taken}. "
            "If this column does not identify disks, give --id COLUMN or --row-ids"
        )


class BatchMaker:
    """Turns the rows of one file into batches."""

    def __init__(
        self,
        file: str,
        stem: str,
        binding: Binding,
        options: ReadOptions,
        warn: Callable[[str], None],
    ) -> None:
        self._file, self._stem, self._binding = file, stem, binding
        self._options, self._warn = options, warn
        self._numbers = NumberReader(options.decimal)
        self._numeric = [name for name in (binding.x, binding.y, binding.size) if name is not None]
        self._sums = dict.fromkeys(self._numeric, 0.0)
        self._rows_seen = 0

    def make(self, rows: Rows) -> tuple[Batch, dict[int, str]]:
        """Return every row as a disk, and a message for each row that is not really one."""
        binding, options = self._binding, self._options
        parsed = self._numbers.parse({name: rows.column(name) for name in self._numeric})
        if self._ends_in_totals(rows, parsed):
            self._warn(f"{self._file}, line {rows.places[-1]}: left out as a row of totals")
            rows = replace(rows.only(range(len(rows) - 1)), faults=rows.faults)
            parsed = {name: each._replace(values=each.values[:-1]) for name, each in parsed.items()}
        if binding.size is None:
            sizes = np.full(len(rows), options.fixed_radius, dtype=np.float64)
        else:
            sizes = parsed[binding.size].values
        with np.errstate(over="ignore", invalid="ignore"):
            rs = sizes * binding.scale
        if binding.id is None:
            first, stem = self._rows_seen + 1, self._stem
            ids = [f"{stem}:{row}" for row in range(first, first + len(rows))]
        else:
            ids = id_texts(rows.column(binding.id))
        xs, ys = parsed[binding.x].values, parsed[binding.y].values
        batch = Batch(ids, xs, ys, rs, self._file, rows, binding)
        faults = self._faults(batch, parsed)
        if self._rows_seen == 0:
            self._voice_doubts(batch)
        self._rows_seen += len(rows)
        ids = [options.id_prefix + each for each in ids] if options.id_prefix else ids
        return replace(batch, ids=ids, rows=self._respelled(rows, parsed)), faults

    def _voice_doubts(self, first: Batch) -> None:
        if self._options.sphere is None and _looks_like_degrees(first):
            self._warn(
                f"{self._file} is read as a plane, but looks like degrees with radii in metres. "
                f"{SURFACE_REMEDY} if so"
            )
        may_group = first.rows.form.has_semicolons and not self._options.decimal
        if may_group and (cell := doubtful_point(map(first.rows.column, self._numeric))):
            self._warn(
                f"{self._file}: {quoted(cell)} is read with a decimal point. "
                "If the point marks thousands, give --decimal comma"
            )

    def _faults(self, batch: Batch, parsed: dict[str, Parsed]) -> dict[int, str]:
        binding = self._binding
        faults = {row: f": {reason}" for row, reason in batch.rows.faults.items()}

        def blame(column: str | None, row: int, reason: str) -> None:
            if column is None:
                faults.setdefault(row, f": this row {reason}")
            elif row not in faults:
                cell = batch.rows.column(column)[row]
                shown = "the value" if cell in (None, "") else quoted(cell)
                faults[row] = f", column {quoted(column)}: {shown} {reason}"

        for name, values in (
            (binding.x, batch.xs),
            (binding.y, batch.ys),
            (binding.size, batch.rs),
        ):
            known = parsed[name].faults if name else {}
            for row in np.flatnonzero(~(np.abs(values) <= LARGEST_VALUE)).tolist():
                beyond = f"is beyond the limit of {LARGEST_VALUE:g}"
                usual = "is not a number" if math.isnan(values[row]) else beyond
                blame(name, row, known.get(row, usual))
        for row in np.flatnonzero(batch.rs < 0).tolist():
            blame(binding.size, row, "is negative")
        if self._options.sphere is not None:
            for row in np.flatnonzero(np.abs(batch.xs) > 360).tolist():
                blame(binding.x, row, "is not a longitude in degrees, from -360 to 360")
            for row in np.flatnonzero(np.abs(batch.ys) > 90).tolist():
                swapped = abs(batch.xs[row]) <= 90 and abs(batch.ys[row]) <= 360
                hint = "; the axes may be swapped (--x is longitude)" if swapped else ""
                blame(binding.y, row, f"is not a latitude in degrees, from -90 to 90{hint}")
        for row, reason in id_faults(batch.ids, self._options.id_prefix).items():
            blame(binding.id, row, reason)
        return {row: batch.where(row) + faults[row] for row in sorted(faults) if row < len(batch)}

    def _ends_in_totals(self, rows: Rows, parsed: dict[str, Parsed]) -> bool:
        """Spot a spreadsheet's last row: it says "Total", and has no centre or adds up."""
        if not rows.form.untyped or not len(rows):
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
        return math.isnan(last[self._binding.x] + last[self._binding.y]) or adding_up >= 2

    def _respelled(self, rows: Rows, parsed: dict[str, Parsed]) -> Rows:
        """Give numbers decimal points, so that what is written from these rows reads back."""
        columns = dict(rows.columns)
        for name, cells in columns.items():
            if name == self._binding.id or not rows.form.untyped:
                continue
            pointed = with_decimal_points(cells) if self._numbers.uses_decimal_comma else None
            if name in parsed and parsed[name].respelled:
                values = parsed[name].values.tolist()
                columns[name] = [repr(value).removesuffix(".0") for value in values]
            elif pointed:
                columns[name] = pointed
        return replace(rows, columns=columns)


def _looks_like_degrees(batch: Batch) -> bool:
    """Say whether the centres fit on a globe, and the disks dwarf the ground they stand on."""
    good = np.isfinite(batch.xs) & np.isfinite(batch.ys) & np.isfinite(batch.rs) & (batch.rs > 0)
    xs, ys, rs = batch.xs[good], batch.ys[good], batch.rs[good]
    if len(rs) < 2 or np.mean((xs >= -180) & (xs <= 360) & (np.abs(ys) <= 90)) < 0.95:
        return False
    if not np.any(xs * 4 % 1) and not np.any(ys * 4 % 1):
        return False
    side = max(float(np.ptp(np.percentile(each, [2, 98]))) for each in (xs, ys))
    radius = float(np.median(rs))
    return radius >= 0.5 and radius * math.sqrt(math.pi * len(rs)) > 5 * side
