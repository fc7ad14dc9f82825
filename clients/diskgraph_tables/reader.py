"""Reads the tables of one call onto one surface, and keeps count of their bad rows."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Self

import pyarrow

from diskgraph_tables.arrays import Floats
from diskgraph_tables.disks.chunks import ChunkMaker, DiskChunk
from diskgraph_tables.errors import OptionError, TableError
from diskgraph_tables.options import ReadOptions
from diskgraph_tables.reporting import SILENT, Reporter, StrictReporter
from diskgraph_tables.rows import ABOVE, TIMESTEP, Cells, Origin, Rows, TableInput
from diskgraph_tables.schema.columns import ColumnMapping, map_columns
from diskgraph_tables.schema.crs import system_of
from diskgraph_tables.schema.fields import inner_fields, with_fields
from diskgraph_tables.schema.numbers import NumberReader
from diskgraph_tables.schema.placement import Declaration, choose_surface, declared_crs, place
from diskgraph_tables.schema.times import Clock, TimeReader
from diskgraph_tables.schema.units import METRE, Unit, folded
from diskgraph_tables.surfaces import Surface
from diskgraph_tables.wording import counted, describe_surface, option

_MOST_BAD_ROWS_SHOWN = 10
_ROWS_PREVIEWED = 200


def _ignore(_: object) -> None:
    return None


@dataclass(frozen=True)
class FixedSurface:
    """The surface of an existing tenant, with the advice for a table that does not fit it."""

    surface: Surface
    remedy: str


@dataclass(frozen=True)
class TableStart:
    """What the top of a table showed, whether or not it has any disks."""

    origin: Origin
    mapping: ColumnMapping
    own_crs: str | None
    has_shapes: bool
    # Whether its centres had to be converted from that system to lie on the surface.
    is_converted: bool
    # In metres, where known: the unit of a size that names none, and the unit of the surface.
    size_metres: float | None
    surface_metres: float | None


class DiskReader:
    """Iterates over chunks of good disks, inside a `with` block.

    Before a bad row raises `TableError`, all the rows ahead of it have been yielded.
    """

    def __init__(
        self,
        tables: Sequence[TableInput],
        options: ReadOptions,
        reporter: Reporter = SILENT,
        fixed: FixedSurface | None = None,
        *,
        takes_space: bool = False,
    ) -> None:
        """A caller that `takes_space` heeds the chunks' `zs` and `box`. Others get flat disks."""
        if not takes_space and (options.z or options.box):
            raise OptionError(
                "tenants and tracks lie in the plane or on a sphere, and so take no "
                f"{option('z')} and no {option('box')}. For balls and periodic boxes, use `label`"
            )
        self._tables, self.options = tables, replace(options, takes_space=takes_space)
        self.reporter = StrictReporter(reporter) if options.strict else reporter
        self._surface = fixed.surface if fixed else None
        self._remedy = fixed.remedy if fixed else ""
        self._stack = ExitStack()
        self._advance: Callable[[int], None] = _ignore
        # The names in all the files, and whether some file declares no coordinate system.
        self._elsewhere: set[str] = set()
        self._lacks_a_crs = False
        self._plane_unit: Unit | None = None
        self._times: TimeReader | None = None
        self.skipped = 0
        # How many lines gave neither a disk nor a bad row, for each reason.
        self.left_out: Counter[str] = Counter()
        # The columns of the tables read so far, in order, also of those with no rows.
        self.column_names: dict[str, None] = {}
        self.starts: list[TableStart] = []

    @property
    def surface(self) -> Surface:
        """The surface of all the disks. It is settled before the first chunk is yielded."""
        return self._surface or Surface(self.options.sphere)

    @property
    def clock(self) -> Clock | None:
        """What the chunks' times are, once one has been read."""
        return self._times.clock if self._times else None

    def __enter__(self) -> Self:
        sizes = [table.size for table in self._tables]
        total = None if None in sizes else sum(filter(None, sizes))
        self._advance = self._stack.enter_context(self.reporter.progress("Reading", total))
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()
        if self.skipped:
            self.reporter.warn(f"skipped {counted(self.skipped, 'bad row')}")

    def __iter__(self) -> Iterator[DiskChunk]:
        if len(self._tables) > 1:
            self._preview()
        for table in self._tables:
            runs = table.read(self.options, self.reporter.warn, self._advance)
            before = self.left_out.copy()
            with _explaining(table):
                yield from self._read(table, self._stack.enter_context(closing(runs)))
            # The note on how a table is read has counted the lines above it.
            if (own := self.left_out - before).keys() - {ABOVE}:
                self.reporter.note(_report_on_lines(table, own))

    def reject(self, message: str) -> None:
        """Stop at a bad row, or count it if the user asked to go on."""
        if not self.options.skip_bad_rows:
            raise TableError(
                f"{message}. To leave bad rows out, give {option('skip_bad_rows', True)}"
            )
        if self.options.strict:
            self.reporter.warn(message)
        self.skipped += 1
        if self.skipped <= _MOST_BAD_ROWS_SHOWN:
            self.reporter.note(f"Skipped {message}")

    def _preview(self) -> None:
        """Check every file's columns and coordinate system before the first is loaded."""
        tops: list[tuple[TableInput, Rows]] = []
        for table in self._tables:
            if table.size is not None:
                with (
                    _explaining(table),
                    closing(table.read(self.options, _ignore, _ignore)) as runs,
                ):
                    first = next(runs, None)
                if first is not None and first.columns:
                    tops.append((table, first.only(range(min(len(first), _ROWS_PREVIEWED)))))
        self._elsewhere = {
            folded(name) for _, top in tops for name in (*top.columns, *inner_fields(top))
        }
        self._lacks_a_crs = any(
            declared_crs(top, self._map(table, top), self.options) is None for table, top in tops
        )
        if self._surface is None and tops:
            declarations = [self._declare(table, top, self._map(table, top)) for table, top in tops]
            self._surface = choose_surface(declarations, self.options)
        for table, top in tops:
            self._plan(table, top, _ignore)

    def _map(self, table: TableInput, first: Rows) -> ColumnMapping:
        options = self.options
        is_film = first.origin.box is not None and TIMESTEP in first.columns
        if is_film and options.takes_space and TIMESTEP not in options.by:
            if self.starts:
                raise TableError(
                    f"{table.name} has frames, unlike the table before it: read it apart"
                )
            self.options = replace(options, by=(TIMESTEP, *options.by))
        sphere = self.surface.sphere
        if self.options.crs and not (self._lacks_a_crs and first.origin.crs):
            system = system_of(self.options.crs)
            sphere = (sphere or system.sphere) if system.is_geographic else None
        return map_columns(table.name, first, self.options, sphere, self._elsewhere)

    def _declare(self, table: TableInput, first: Rows, mapping: ColumnMapping) -> Declaration:
        crs, given, warning = declared_crs(first, mapping, self.options), self.options.crs, None
        # Among several files, --crs is for those that declare none.
        if given and not (crs and self._lacks_a_crs):
            if crs and crs != given and not _is_same_system(crs, given):
                warning = f"{option('crs', given)} overrules the coordinate system that it declares"
            crs = given
        return Declaration(table.name, crs, partial(self._centres, table, first, mapping), warning)

    def _centres(
        self, table: TableInput, first: Rows, mapping: ColumnMapping
    ) -> Iterator[tuple[Floats, Floats]]:
        """Yield a table's centres in a pass of their own. Of a pipe, only the top can be seen."""
        numbers = NumberReader(self.options.decimal)
        with ExitStack() as stack:
            runs: Iterator[Rows] = iter([first])
            if table.size is not None:
                runs = stack.enter_context(closing(table.read(self.options, _ignore, _ignore)))
            for rows in runs:
                view = with_fields(rows, mapping.fields)
                columns = {name: view.column(name) for name in (mapping.x, mapping.y)}
                parsed = numbers.parse_plain(columns) or numbers.parse(columns)
                yield parsed[mapping.x].values, parsed[mapping.y].values

    def _column(self, table: TableInput, mapping: ColumnMapping, name: str) -> Iterator[Cells]:
        """Yield a column in a pass of its own, or nothing if the table is a pipe."""
        if table.size is not None:
            with closing(table.read(self.options, _ignore, _ignore)) as runs:
                yield from (with_fields(rows, mapping.fields).column(name) for rows in runs)

    def _plan(
        self, table: TableInput, first: Rows, warn: Callable[[str], None]
    ) -> tuple[ChunkMaker, TableStart, list[str]]:
        """Decide how a table is read. Return also the notes that say so."""
        mapping = self._map(table, first)
        declaration = self._declare(table, first, mapping)
        self._surface = self._surface or choose_surface([declaration], self.options)
        placement = place(declaration, first, mapping, self._surface, self.options, self._remedy)
        for text in filter(None, (*mapping.warnings, declaration.warning, placement.warning)):
            warn(f"{table.name}: {text}")
        guesses = [*first.origin.guesses, *mapping.guesses]
        is_told = declaration.crs or self.options.plane or self.options.sphere
        if first.origin.crs_is_default and not is_told:
            guesses.append(f"its GeoJSON is taken for a plane. Say so with {option('plane', True)}")
        self._admit(table, guesses)
        if mapping.time:
            column = partial(self._column, table, mapping, mapping.time)
            self._times = TimeReader(table.name, mapping.time, self.options, column, self.clock)
        maker = ChunkMaker(
            table, first, mapping, placement, self._plane_unit, self.options, warn, self._times
        )
        self._plane_unit = maker.plane_unit
        plane = self._surface.plane_crs
        surface = "in space" if mapping.z else describe_surface(self._surface.sphere)
        surface += f" of {system_of(plane).name}" if plane else ""
        if box := maker.box(first):
            surface += ", in a box of " + " by ".join(f"{s:g}" if s else "none" for s in box)
        notes = [f"{first.origin.description}; {maker.describe()}; {surface}"]
        notes += [placement.note] if placement.note else []
        has_shapes, is_converted = first.shapes is not None, placement.convert is not None
        unit = maker.plane_unit if self._surface.sphere is None else METRE
        metres = (each and each.metres for each in (maker.sizes.table_unit, unit))
        start = TableStart(
            first.origin, mapping, placement.own_crs, has_shapes, is_converted, *metres
        )
        return maker, start, notes

    def _admit(self, table: TableInput, guesses: Sequence[str]) -> None:
        """Let guesses pass, unless the user wants none. The note on the table shows them."""
        if guesses and self.options.strict:
            self.reporter.warn(f"{table.name}: {guesses[0]}")

    def _count(self, table: TableInput, left_out: Mapping[str, int]) -> None:
        self.left_out.update(left_out)
        if left_out and self.options.strict:
            self.reporter.warn(_report_on_lines(table, left_out))

    def _read(self, table: TableInput, runs: Iterator[Rows]) -> Iterator[DiskChunk]:
        first = next(runs, None)
        while first is not None and (first.faults or first.left_out) and not first.columns:
            self._count(table, first.left_out)
            for row, reason in first.faults.items():
                self.reject(f"{table.name}, {first.where(row)}: {reason}")
            first = next(runs, None)
        if first is None:
            self.reporter.note(f"{table.name}: no rows")
            return
        warnings: list[str] = []
        maker, start, notes = self._plan(table, first, warnings.append)
        self.starts.append(start)
        for text in notes:
            self.reporter.note(f"{table.name}: {text}")
        for rows in chain([first], runs):
            self.column_names |= dict.fromkeys(rows.columns)
            self._count(table, rows.left_out)
            try:
                made = maker.make(rows)
            finally:
                self._pass_on(warnings)
            self._admit(table, maker.guesses)
            self._count(table, Counter(made[2].values()))
            yield from self._good_rows(*made)
        maker.finish()
        self._pass_on(warnings)

    def _pass_on(self, warnings: list[str]) -> None:
        """Give the warnings so far, which wait so that they follow the note on the table."""
        while warnings:
            self.reporter.warn(warnings.pop(0))

    def _good_rows(
        self, chunk: DiskChunk, faults: dict[int, str], left_out: dict[int, str]
    ) -> Iterator[DiskChunk]:
        if faults or left_out:
            end = min(faults) if faults and not self.options.skip_bad_rows else len(chunk)
            chunk = chunk.only([r for r in range(end) if r not in faults and r not in left_out])
        if len(chunk):
            yield chunk
        for message in faults.values():
            self.reject(message)


def _report_on_lines(table: TableInput, left_out: Mapping[str, int]) -> str:
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in left_out.items())
    return f"{table.name}: left out {counted(sum(left_out.values()), 'line')}: {reasons}"


@contextmanager
def _explaining(table: TableInput) -> Iterator[None]:
    """Name the table whose values Arrow cannot work with, such as text that is not UTF-8."""
    try:
        yield
    except (pyarrow.ArrowException, UnicodeError, OverflowError) as error:
        raise TableError(f"{table.name} has a value that cannot be read: {error}") from error


def _is_same_system(declared: str, given: str) -> bool:
    try:
        first, second = system_of(declared), system_of(given)
    except TableError:
        return False
    return first == second or (first.is_like_wgs84 and second.is_like_wgs84)
