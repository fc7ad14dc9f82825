"""The one form into which every file format is read: some rows, held by column."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

# Joins a repeated column name to its count: x, x#2.
REPEAT_MARK = "#"


class ArrowCells:
    """A Parquet column, kept as it is so that a Parquet output has the same type."""

    def __init__(self, array: Any) -> None:
        self.array = array

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, row: int) -> Any:
        return next(iter(ArrowCells(self.array.slice(row, 1))))

    def __iter__(self) -> Iterator[Any]:
        # Python's own times cannot hold nanoseconds.
        is_time = str(self.array.type).startswith(("time", "date", "duration"))
        yield from (self.array.cast("string") if is_time else self.array).to_pylist()


Cells = Sequence[Any] | ArrowCells


def take(cells: Cells, rows: Sequence[int]) -> Cells:
    if isinstance(cells, ArrowCells):
        return ArrowCells(cells.array.take(rows) if rows else cells.array.slice(0, 0))
    return [cells[row] for row in rows]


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
    # The columns that hold a point geometry's coordinates, and whether those are meant as degrees.
    point: tuple[str, str] | None = None
    geographic: bool = False
    units: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Rows:
    """Consecutive rows of one file."""

    origin: Origin
    columns: dict[str, Cells]
    # Each row's line, feature or row number, for messages.
    places: Sequence[int]
    # The rows that could not be split into cells, with the reason.
    faults: dict[int, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.places)

    def column(self, name: str) -> Cells:
        """Return a column. JSON records may all lack a key that earlier ones had."""
        return self.columns[name] if name in self.columns else [None] * len(self)

    def only(self, rows: Sequence[int]) -> "Rows":
        columns = {name: take(cells, rows) for name, cells in self.columns.items()}
        return replace(self, columns=columns, places=[self.places[row] for row in rows], faults={})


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
