"""Rows to disks: the checks that tell a good row from a bad one."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow.compute

from diskgraph_engine.limits import LARGEST_VALUE
from diskgraph_tables.arrays import (
    ArrowArray,
    Floats,
    Indices,
    first_seen_numbers,
    joined,
    rows_by_number,
    to_arrow,
)
from diskgraph_tables.disks.centres import AxisReader, Fault, axis_unit
from diskgraph_tables.disks.doubts import Doubts
from diskgraph_tables.disks.sizes import SizeReader
from diskgraph_tables.disks.summaries import SummaryFinder
from diskgraph_tables.errors import TableError, quoted
from diskgraph_tables.options import Box, ReadOptions
from diskgraph_tables.rows import ArrowCells, Cells, Rows, TableInput
from diskgraph_tables.schema.angles import with_clock_texts
from diskgraph_tables.schema.columns import ColumnMapping
from diskgraph_tables.schema.crs import MOST_DISTORTION
from diskgraph_tables.schema.fields import with_fields
from diskgraph_tables.schema.ids import group_array, id_array
from diskgraph_tables.schema.notation import split_unit
from diskgraph_tables.schema.numbers import (
    NumberReader,
    Parsed,
    doubtful_point,
    normalised,
    with_decimal_points,
)
from diskgraph_tables.schema.placement import Placement
from diskgraph_tables.schema.times import TimeReader, Times
from diskgraph_tables.schema.units import Unit
from diskgraph_tables.surfaces import SKY
from diskgraph_tables.wording import option


@dataclass(frozen=True)
class DiskChunk:
    """Consecutive disks of one table, with the rows they came from."""

    ids: ArrowArray
    xs: Floats
    ys: Floats
    rs: Floats
    # Each disk's values in the columns that --by names, as one text.
    groups: ArrowArray | None
    # The centres in the table's own coordinate system.
    own_xs: Floats
    own_ys: Floats
    # Each disk's row in its table, from 0.
    positions: Indices
    table: str
    rows: Rows
    mapping: ColumnMapping
    # The columns whose cells are all plain numbers.
    numeric: frozenset[str]
    # Each row's time, as the reader's `clock` counts, if a column of times was asked for.
    times: Times | None
    # For the callers that take them: the heights that make the disks balls, and their box.
    zs: Floats | None
    box: Box | None

    def __len__(self) -> int:
        return len(self.xs)

    def only(self, rows: Sequence[int]) -> "DiskChunk":
        index = np.asarray(rows, dtype=np.intp)
        arrays = ("xs", "ys", "rs", "own_xs", "own_ys", "positions")
        return replace(
            self,
            ids=self.ids.take(to_arrow(index)),
            groups=None if self.groups is None else self.groups.take(to_arrow(index)),
            rows=self.rows.only(rows),
            times=None if self.times is None else self.times[index],
            zs=None if self.zs is None else self.zs[index],
            **{name: getattr(self, name)[index] for name in arrays},
        )

    def by_group(self) -> dict[str | None, Sequence[int]]:
        """Return the rows of each subset. Without --by, the one subset is None."""
        if self.groups is None:
            return {None: range(len(self))}
        numbers, names = first_seen_numbers(self.groups)
        rows = (each.tolist() for each in rows_by_number(numbers))
        return dict(zip(names.to_pylist(), rows, strict=True))

    def columns(self, start: int, end: int) -> tuple[list[str], Floats, Floats, Floats]:
        ids = self.ids[start:end].to_pylist()
        return ids, self.xs[start:end], self.ys[start:end], self.rs[start:end]

    def where(self, row: int) -> str:
        return f"{self.table}, {self.rows.where(row)}"

    def conflict(self, row: int) -> str:
        """Describe a row whose id belongs to a disk with another centre or radius."""
        taken = f"the id {quoted(self.ids[row].as_py())} already belongs to a different disk"
        if self.mapping.id is None:
            return (
                f"{self.where(row)}: {taken}, from another table of this name or read with other "
                f"options. To add these as new disks, give {option('id_prefix')}"
            )
        groups = (
            ""
            if self.mapping.by
            else f"; if ids come again in each frame or plot, {option('by', 'COLUMN')}"
        )
        return (
            f"{self.where(row)}, column {quoted(self.mapping.id)}: {taken}. "
            f"If this column does not identify disks, give {option('id', 'COLUMN')} or "
            f"{option('row_ids', True)}{groups}"
        )


@dataclass
class _Numbers:
    """The numeric columns of some rows, and what their cells held besides numbers."""

    parsed: dict[str, Parsed]
    # For each axis, the factors of the cells that had their own unit or notation.
    axis_factors: list[dict[int, float]] = field(default_factory=lambda: [{}, {}, {}])
    size_suffixes: list[str] | None = None
    # The columns that had any such cell.
    with_notation: set[str] = field(default_factory=set)


class ChunkMaker:
    """Turns the rows of one table into chunks of disks."""

    def __init__(
        self,
        table: TableInput,
        first: Rows,
        mapping: ColumnMapping,
        placement: Placement,
        plane_unit: Unit | None,
        options: ReadOptions,
        warn: Callable[[str], None],
        times: TimeReader | None,
    ) -> None:
        """`plane_unit` is that of x and y in the tables before this one, if they name one."""
        self._table, self._mapping, self._placement = table, mapping, placement
        self._options, self._times = options, times
        self._warn = functools.cache(lambda text: warn(f"{table.name}: {text}"))  # each only once
        first = with_fields(first, mapping.fields)
        own_unit = axis_unit(first, mapping.x) or axis_unit(first, mapping.y)
        self.plane_unit = placement.unit or plane_unit or own_unit
        self._axes = [
            AxisReader(axis, first, mapping, placement, self.plane_unit, options.coordinate_scale)
            for axis in range(3 if mapping.z else 2)
        ]
        self.sizes = SizeReader(
            table.name, first, mapping, placement, own_unit, self.plane_unit, options, self._warn
        )
        self._doubts = Doubts(first, mapping, placement, options, self._warn)
        self._summaries = SummaryFinder((mapping.x, mapping.y), self._warn)
        self._numbers = NumberReader(options.decimal)
        self._numeric = [name for axis in self._axes for name in axis.numeric_columns]
        self._numeric += [mapping.size] if mapping.size else []
        self._rows_seen = 0

    def describe(self) -> str:
        """Say which columns are read as what."""
        mapping, options = self._mapping, self._options
        titles = ("longitude", "latitude") if self._placement.reads_angles else ("x", "y")
        if self._placement.surface.sphere == SKY and mapping.roles[0] == "ra":
            titles = ("right ascension", "declination")
        parts = [f"{t} {a.describe()}" for t, a in zip((*titles, "z"), self._axes, strict=False)]
        size = quoted(mapping.size) if mapping.size else f"{options.fixed_radius:g}"
        parts.append(f"{mapping.size_kind} {size}{self.sizes.describe()}")
        if mapping.id:
            parts.append(f"id {quoted(mapping.id)}")
        else:
            parts.append(f"ids {options.id_prefix}{self._table.row_id_form}")
        parts += [f"by {' and '.join(map(quoted, mapping.by))}"] if mapping.by else []
        parts += [f"time {quoted(mapping.time)}"] if mapping.time else []
        return ", ".join(parts)

    def make(self, rows: Rows) -> tuple[DiskChunk, dict[int, str], dict[int, str]]:
        """Return every row as a disk, a message for each bad row, and why any is left out."""
        mapping, options = self._mapping, self._options
        view = with_fields(rows, mapping.fields)
        numbers = self._parse(view)
        centres, rs, faults = self._geometry(view, numbers)
        own_xs, own_ys = centres[:2]
        convert = self._placement.convert
        xs, ys = convert(own_xs, own_ys) if convert else (own_xs, own_ys)
        faults += self._range_faults(numbers.parsed, centres, (xs, ys), rs)
        row_ids = None if mapping.id else self._table.row_ids(self._rows_seen, len(rows))
        cells = view.column(mapping.id) if mapping.id else ArrowCells(row_ids)
        ids, id_faults = id_array(cells, options.id_prefix)
        faults += [(mapping.id or "", row, reason) for row, reason in id_faults.items()]
        times = None
        if self._times and mapping.time:
            times, untimed = self._times.read(view.column(mapping.time))
            faults += [(mapping.time, row, reason) for row, reason in untimed.items()]
        groups = self._subsets(view, times, faults) if mapping.by else None
        chunk = DiskChunk(
            *(ids, xs, ys, rs, groups, own_xs, own_ys),
            positions=np.arange(self._rows_seen, self._rows_seen + len(rows)),
            table=self._table.name,
            rows=self._respelled(rows, numbers),
            mapping=mapping,
            numeric=frozenset(self._numeric) - numbers.with_notation,
            times=times,
            zs=centres[2] if mapping.z else None,
            box=self.box(view),
        )
        left_out = self._left_out(view, numbers, chunk)
        self._check_projection(chunk)
        messages = self._messages(view, faults)
        return chunk, {row: text for row, text in messages.items() if row not in left_out}, left_out

    def box(self, rows: Rows) -> Box | None:
        """Return the box that the options give, or else the table's own if it wraps at all."""
        own = rows.origin.box
        if self._options.box or not (own and self._mapping.is_in_its_box):
            return self._options.box
        if own.is_tilted:
            raise TableError(
                f"{self._table.name} has a tilted box, whose sides cannot be joined. "
                f"To read it flat and with no box, give {option('plane', True)}"
            )
        if own.wraps is None:
            self._warn(f"it does not say which axes wrap round. If any do, give {option('box')}")
            return None
        sides = zip(own.lengths, own.wraps, self._axes, strict=False)
        box = tuple(length if wraps and length > 0 else None for length, wraps, _ in sides)
        return box if any(box) else None

    @property
    def guesses(self) -> list[str]:
        """What has been guessed so far about the sizes' units and the spelling of numbers."""
        guesses = [self.sizes.guess]
        if self._numbers.has_guessed_a_mark:
            guesses.append(f"the decimal mark is guessed. Give it with {option('decimal')}")
        return list(filter(None, guesses))

    def finish(self) -> None:
        self._doubts.finish()

    def _subsets(self, view: Rows, times: Times | None, faults: list[Fault]) -> ArrowArray:
        """Name each row's subset by its `by` values, with slashes between. Add to `faults`."""
        parts, every = [], self._options.every
        for name in self._mapping.by:
            clock = self._times and self._times.clock
            if name == self._mapping.time and every and clock and times is not None:
                parts.append(clock.texts(clock.rounded(times, every)))
            else:
                texts, unnamed = group_array(view.column(name))
                faults += [(name, row, "does not name a subset") for row in unnamed]
                parts.append(texts)
        if not parts[1:]:
            return parts[0]
        # Or "a/b" with "c" would be the subset of "a" with "b/c".
        escape = pyarrow.compute.replace_substring_regex
        return joined([escape(part, r"[/\\]", r"\\\0") for part in parts], "/")

    def _parse(self, view: Rows) -> _Numbers:
        columns = {name: view.column(name) for name in self._numeric}
        if self._placement.reads_angles and not view.origin.untyped:
            columns |= {a.column: with_clock_texts(columns[a.column]) for a in self._axes}
        numbers = _Numbers(self._numbers.parse_plain(columns) or {})
        if not numbers.parsed:
            self._parse_with_notation(columns, numbers)
        may_group = view.origin.has_semicolons and not self._options.decimal
        if may_group and not self._rows_seen and (cell := doubtful_point(columns.values())):
            self._warn(
                f"{quoted(cell)} is read with a decimal point. "
                f"If the point marks thousands, give {option('decimal', 'comma')}"
            )
        return numbers

    def _parse_with_notation(self, columns: dict[str, Cells], numbers: _Numbers) -> None:
        bare: dict[str, Cells] = {name: list(cells) for name, cells in columns.items()}
        faults = {}
        for number, axis in enumerate(self._axes):
            name = axis.column
            bare[name], factors, faults[name] = axis.bare_numbers(bare[name])
            numbers.axis_factors[number] = factors
            numbers.with_notation.update([name] if factors else [])
        if size := self._mapping.size:
            pairs = [
                (split_unit(normalised(cell)) if isinstance(cell, str) else None) or (cell, "")
                for cell in bare[size]
            ]
            if any(suffix for _, suffix in pairs):
                bare[size], numbers.size_suffixes = [n for n, _ in pairs], [s for _, s in pairs]
                numbers.with_notation.add(size)
        numbers.parsed = self._numbers.parse(bare)
        for name, reasons in faults.items():
            numbers.parsed[name].faults.update(reasons)

    def _geometry(self, view: Rows, numbers: _Numbers) -> tuple[list[Floats], Floats, list[Fault]]:
        size = self._mapping.size
        axes = [
            axis.values(numbers.parsed, view, factors)
            for axis, factors in zip(self._axes, numbers.axis_factors, strict=False)
        ]
        fixed = self._options.fixed_radius
        sizes = numbers.parsed[size].values if size else np.full(len(view), fixed, np.float64)
        rs, unit_faults = self.sizes.radii(sizes, view, numbers.size_suffixes)
        faults = [(size or "", row, reason) for row, reason in unit_faults.items()]
        return [values for values, _ in axes], rs, [*(f for _, own in axes for f in own), *faults]

    def _range_faults(
        self,
        parsed: dict[str, Parsed],
        own: list[Floats],
        placed: tuple[Floats, Floats],
        rs: Floats,
    ) -> list[Fault]:
        x, y, size = self._mapping.x, self._mapping.y, self._mapping.size or ""
        faults = []
        for name, values in zip([*(a.column for a in self._axes), size], [*own, rs], strict=True):
            known = parsed[name].faults if name else {}
            for row in _rows(~(np.abs(values) <= LARGEST_VALUE)):
                beyond = f"is beyond the limit of {LARGEST_VALUE:g}"
                usual = "is not a number" if math.isnan(values[row]) else beyond
                faults.append((name, row, known.get(row, usual)))
        faults += [(size, row, "is negative") for row in _rows(rs < 0)]
        (xs, ys), system = placed, self._placement.system
        if system and self._placement.convert:
            outside = f"and its y are outside {system.name}"
            faults += [(x, row, outside) for row in _rows(~np.isfinite(xs + ys))]
        if self._placement.surface.sphere is not None:
            hint = f"; if it is projected, give {option('crs')}" if system is None else ""
            scale = f"; if it is degrees times 10^7, give {option('coordinate_scale', '1e-7')}"
            for row in _rows((np.abs(xs) > 360) | (np.abs(ys) > 90)):
                east, north = abs(xs[row]), abs(ys[row])
                is_whole = east.is_integer() and north.is_integer()
                is_whole = is_whole and max(east, north) > 360 and east <= 360e7 and north <= 90e7
                if east > 360:
                    name, reason = x, f"is not a longitude in degrees, from -360 to 360{hint}"
                else:
                    name, reason = y, "is not a latitude in degrees, from -90 to 90"
                if east <= 90 and north <= 360:
                    reason += f"; the axes may be swapped ({option('x')} is longitude)"
                faults.append((name, row, reason + scale * bool(is_whole)))
        return faults

    def _messages(self, view: Rows, faults: list[Fault]) -> dict[int, str]:
        reasons = {row: f": {reason}" for row, reason in view.faults.items()}
        for column, row, reason in faults:
            if not column:
                reasons.setdefault(row, f": this row {reason}")
            elif row not in reasons:
                cell = view.column(column)[row]
                shown = "the value" if cell is None or str(cell) == "" else quoted(cell)
                reasons[row] = f", column {quoted(column)}: {shown} {reason}"
        return {r: f"{self._table.name}, {view.where(r)}{reasons[r]}" for r in sorted(reasons)}

    def _left_out(self, view: Rows, numbers: _Numbers, chunk: DiskChunk) -> dict[int, str]:
        """Return the rows of statistics, and those at 0, 0 if so asked. Warn of doubts."""
        end = len(view)
        if view.origin.untyped:
            values = {name: each.values for name, each in numbers.parsed.items()}
            end -= self._summaries.count_at_end(view, values)
        left_out = dict.fromkeys(range(end, len(view)), "of totals or statistics")
        data = view.only(range(end)) if left_out else view
        self._summaries.warn_of_others(data, self._numeric)
        self._doubts.watch(data, chunk.xs[:end], chunk.ys[:end], chunk.rs[:end])
        self._rows_seen += end
        if self._options.skip_null_island:
            left_out |= dict.fromkeys(_rows((chunk.xs == 0) & (chunk.ys == 0)), "at 0, 0")
        return left_out

    def _check_projection(self, chunk: DiskChunk) -> None:
        gauge = self._placement.gauge
        if gauge and (share := gauge.worst(chunk.xs, chunk.ys)) > MOST_DISTORTION:
            raise TableError(
                f"{chunk.where(0)} and on: the disks before these lie in a projected plane, which "
                f"here is off by {share:.1%}. To measure on the globe, read all the disks with "
                f"{option('sphere', 'earth')}; a tenant must be dropped first"
            )

    def _respelled(self, rows: Rows, numbers: _Numbers) -> Rows:
        """Give numbers decimal points, so that what is written from these rows reads back."""
        columns, parsed = dict(rows.columns), numbers.parsed
        for name, cells in columns.items():
            if name == self._mapping.id or not rows.origin.untyped:
                continue
            pointed = with_decimal_points(cells) if self._numbers.uses_decimal_comma else None
            if name in parsed and parsed[name].respelled and name not in numbers.with_notation:
                values = parsed[name].values.tolist()
                columns[name] = [repr(value).removesuffix(".0") for value in values]
            elif pointed:
                columns[name] = pointed
        return replace(rows, columns=columns)


def _rows(mask: np.ndarray) -> list[int]:
    rows: list[int] = np.flatnonzero(mask).tolist()
    return rows
