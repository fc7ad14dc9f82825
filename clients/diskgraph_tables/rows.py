"""The one form into which every file format is read: some rows, held by column."""

from bisect import bisect_left
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from diskgraph_tables.arrays import ArrowArray, to_arrow
from diskgraph_tables.options import ReadOptions

# Joins a repeated column name to its count: x, x#2.
REPEAT_MARK = "#"
# The column that tells the frames of a simulation's dump apart.
TIMESTEP = "timestep"
# Why a title or the like is left out.
ABOVE = "above the table"


class ArrowCells:
    """A column that Arrow holds. It keeps its type, and whole-column steps on it are quick."""

    def __init__(self, array: ArrowArray) -> None:
        self.array = array

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, row: int) -> Any:
        return next(iter(ArrowCells(self.array.slice(row, 1))))

    def __iter__(self) -> Iterator[Any]:
        # Python's own times cannot hold nanoseconds.
        is_time = str(self.array.type).startswith(("time", "date", "duration"))
        yield from (self.array.cast("string") if is_time else self.array).to_pylist()


class SparseCells(Sequence[Any]):
    """A column that few rows have, such as a rare key of JSON records. The others hold None."""

    def __init__(self, filled: dict[int, Any], length: int) -> None:
        self.filled, self._length = filled, length

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, row: Any) -> Any:
        rows = range(self._length)[row]
        return self.filled.get(rows) if isinstance(rows, int) else list(map(self.filled.get, rows))

    def __iter__(self) -> Iterator[Any]:
        return map(self.filled.get, range(self._length))

    def only(self, rows: Sequence[int]) -> "SparseCells":
        """Return the cells of `rows`, which ascend."""
        places = ((bisect_left(rows, row), row) for row in self.filled)
        kept = {at: self.filled[row] for at, row in places if at < len(rows) and rows[at] == row}
        return SparseCells(kept, len(rows))

    def spread(self, convert: Callable[[list[Any]], ArrowArray]) -> ArrowArray:
        """Return the whole column as Arrow, having converted only one None and the filled cells."""
        order = np.zeros(self._length, np.int32)
        order[list(self.filled)] = np.arange(1, len(self.filled) + 1)
        return convert([None, *self.filled.values()]).take(to_arrow(order))


Cells = Sequence[Any] | ArrowCells


def first_cells(cells: Cells, count: int = 50) -> list[Any]:
    """Return a sample from the top of a column."""
    return list(ArrowCells(cells.array[:count]) if isinstance(cells, ArrowCells) else cells[:count])


def take(cells: Cells, rows: Sequence[int]) -> Cells:
    if isinstance(rows, range) and rows.step == 1 and isinstance(cells, ArrowCells | range):
        run = slice(rows.start, rows.stop)
        return ArrowCells(cells.array[run]) if isinstance(cells, ArrowCells) else cells[run]
    if isinstance(cells, ArrowCells):
        return ArrowCells(cells.array.take(to_arrow(np.asarray(rows, dtype=np.intp))))
    return cells.only(rows) if isinstance(cells, SparseCells) else [cells[row] for row in rows]


class SimulationBox(NamedTuple):
    """The box of one frame of a simulation, along x, y and z."""

    lengths: tuple[float, ...]
    # None if the file does not say.
    wraps: tuple[bool, ...] | None
    is_tilted: bool
    # For each column that holds fractions of the box: where the box begins, and its length.
    fractions: dict[str, tuple[float, float]]


@dataclass(frozen=True, kw_only=True)
class Origin:
    """What is known of a file as a whole."""

    description: str
    place: str = "line"
    # Every cell is text, even where it spells a number.
    untyped: bool = False
    has_header: bool = True
    # Semicolons are the mark of places where 1.234 is over a thousand.
    has_semicolons: bool = False
    # The columns that hold the coordinates of the geometry, if that is points: x, y and maybe z.
    point: tuple[str, ...] = ()
    # The name of the geometry's column, and its coordinate system in a form that PROJ reads.
    geometry: str | None = None
    crs: str | None = None
    # GeoJSON says longitude and latitude on Earth unless told otherwise, whatever it holds.
    crs_is_default: bool = False
    # What rows of the header say of each column, such as its unit.
    units: dict[str, str] = field(default_factory=dict)
    # The lines above the header, or the short texts that a JSON document has beside its records.
    preamble: tuple[str, ...] = ()
    # The columns that the file itself names as x, y and maybe z, where it has no points.
    centre: tuple[str, ...] = ()
    # The levels of a dataframe's index, which are columns only to an option that names them.
    index: tuple[str, ...] = ()
    # The unit that a column with none in its name is known to have had, before a projection.
    earlier_units: dict[str, float] = field(default_factory=dict)
    # The format cuts longer names off at this many bytes.
    longest_name: int | None = None
    # What was chosen unasked on the way to the rows, each with the option that settles it.
    guesses: tuple[str, ...] = ()
    # For a simulation's dump, the box of the frame that these rows belong to.
    box: SimulationBox | None = None


@dataclass(frozen=True)
class Rows:
    """Consecutive rows of one file."""

    origin: Origin
    columns: dict[str, Cells]
    # Each row's line, feature or row number, or its label in a dataframe's index, for messages.
    places: Cells
    # The rows that could not be split into cells, with the reason.
    faults: dict[int, str] = field(default_factory=dict)
    # Each row's geometry as the file has it, in well-known binary.
    shapes: Cells | None = None
    # How many lines among or before these rows were left out, for each reason.
    left_out: Mapping[str, int] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.places)

    def column(self, name: str) -> Cells:
        """Return a column. JSON records may all lack a key that earlier ones had."""
        return self.columns[name] if name in self.columns else [None] * len(self)

    def only(self, rows: Sequence[int]) -> "Rows":
        columns = {name: take(cells, rows) for name, cells in self.columns.items()}
        shapes = None if self.shapes is None else take(self.shapes, rows)
        return Rows(self.origin, columns, take(self.places, rows), {}, shapes)

    def where(self, row: int) -> str:
        return f"{self.origin.place} {self.places[row]!r}"


class TableInput(Protocol):
    """A file or a dataframe that can be read as rows."""

    @property
    def name(self) -> str: ...

    @property
    def size(self) -> int | None:
        """Its size in bytes, or None if it can be read only once."""

    @property
    def row_id_form(self) -> str:
        """How `row_ids` names disks, for the user."""

    def row_ids(self, start: int, count: int) -> ArrowArray:
        """Return the ids for rows, counted from 0, of a table with no column of ids."""

    def read(
        self, options: ReadOptions, warn: Callable[[str], None], on_read: Callable[[int], None]
    ) -> Generator[Rows, None, None]: ...


def unique_names(header: Iterable[str]) -> list[str]:
    """Name the columns that have no name, and tell repeated names apart."""
    names: dict[str, None] = {}
    for number, cell in enumerate(header, 1):
        name, copies = cell or f"column_{number}", 1
        while name in names:
            copies += 1
            name = f"{cell or f'column_{number}'}{REPEAT_MARK}{copies}"
        names[name] = None
    return list(names)
