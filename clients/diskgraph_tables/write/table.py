"""Rows on their way out, kept until their components are known."""

import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from diskgraph_tables.arrays import Floats
from diskgraph_tables.errors import TableError
from diskgraph_tables.rows import ArrowCells, Cells, SparseCells, take
from diskgraph_tables.surfaces import Surface

ADDED_COLUMNS = ("component", "component_size")
MOST_HELD_BYTES = 128 << 20


@dataclass(frozen=True)
class TablePage:
    """Consecutive rows."""

    columns: dict[str, Cells]
    xs: Floats
    ys: Floats
    # The columns that say the same as `xs` and `ys`, and then that of a point's z, if any.
    centre: tuple[str, ...]
    id_column: str | None
    # Columns of text that may spell numbers: True for those known to.
    spelled: dict[str, bool] = field(default_factory=dict)
    # Each row's geometry in well-known binary, where that is more than its centre.
    shapes: Cells | None = None
    # Or gives the ends of a line for each row, which only some formats need.
    lines: Callable[[], Floats] | None = None

    def __len__(self) -> int:
        return len(self.xs)

    def column(self, name: str) -> Cells:
        return self.columns[name] if name in self.columns else SparseCells({}, len(self))

    def heights(self) -> list[Any] | None:
        """Return the z of each row's point, if all have one."""
        heights = list(self.column(self.centre[2])) if self.centre[2:] else []
        return heights if heights and all(type(z) in (int, float) for z in heights) else None

    def only(self, rows: Sequence[int]) -> "TablePage":
        return replace(
            self,
            columns={name: take(cells, rows) for name, cells in self.columns.items()},
            xs=self.xs.take(rows),
            ys=self.ys.take(rows),
            shapes=None if self.shapes is None else take(self.shapes, rows),
        )

    def labelled(self, components: Cells, sizes: Cells) -> "TablePage":
        added = dict(zip(ADDED_COLUMNS, (components, sizes), strict=True))
        return replace(self, columns={**self.columns, **added})

    def renamed(self, names: dict[str, str]) -> "TablePage":
        return replace(
            self,
            columns={names.get(name, name): cells for name, cells in self.columns.items()},
            centre=tuple(names.get(name, name) for name in self.centre),
            id_column=self.id_column and names.get(self.id_column, self.id_column),
            spelled={names.get(name, name): known for name, known in self.spelled.items()},
        )


@dataclass(frozen=True, kw_only=True)
class Geometry:
    """What the formats that have a geometry must know of a table's."""

    # The coordinate system of the centres, and whether the input named it or only its sphere.
    crs: str | None
    is_declared: bool
    # The coordinate system of the pages' shapes, or of the centres where they have none.
    shapes_crs: str | None
    name: str = "geometry"
    # The columns that only spell the geometry out.
    columns: frozenset[str] = frozenset()
    # The columns of x and y, if all the rows have the same.
    centre: tuple[str, str] | None = None
    # Whether Parquet is written as GeoParquet without being asked.
    belongs_in_parquet: bool

    @classmethod
    def on(cls, surface: Surface) -> Self:
        """Describe centres that are in the coordinates of a surface."""
        crs, is_declared = surface.crs, surface.plane_crs is not None
        return cls(crs=crs, is_declared=is_declared, shapes_crs=crs, belongs_in_parquet=bool(crs))


@dataclass(frozen=True)
class Table:
    """All the rows to write, a page at a time."""

    names: list[str]
    # Each call starts from the first page: typed formats look at every row before they write.
    pages: Callable[[], Iterable[TablePage]]
    row_count: int
    geometry: Geometry


class Spool:
    """Keeps pages: the first in memory if Arrow holds them, and the rest in a temporary file."""

    def __enter__(self) -> Self:
        self._file = tempfile.TemporaryFile()
        self._page_count = self._held_bytes = 0
        self._held: list[TablePage] = []
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()

    def add(self, page: TablePage) -> None:
        arrays = [cells.array for cells in page.columns.values() if isinstance(cells, ArrowCells)]
        self._held_bytes += sum(array.get_total_buffer_size() for array in arrays)
        is_compact = len(arrays) == len(page.columns)
        if is_compact and not self._page_count and self._held_bytes <= MOST_HELD_BYTES:
            self._held.append(page)
            return
        pickler = pickle.Pickler(self._file, pickle.HIGHEST_PROTOCOL)
        # Cells hold no cycles, and remembering each would take most of the time.
        pickler.fast = True
        try:
            pickler.dump(page)
            self._file.flush()
        except RecursionError:
            raise TableError("a JSON value is nested too deep to be written back") from None
        except OSError as error:
            raise TableError(
                f"cannot keep rows in {tempfile.gettempdir()}: {error.strerror}. "
                "Set TMPDIR to a folder with room for a copy of them"
            ) from error
        self._page_count += 1

    def __iter__(self) -> Iterator[TablePage]:
        yield from self._held
        self._file.seek(0)
        for _ in range(self._page_count):
            yield pickle.load(self._file)
