"""Rows on their way out, kept on disk until their components are known."""

import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from diskgraph_tables.arrays import Floats
from diskgraph_tables.errors import FileError
from diskgraph_tables.rows import Cells

ADDED_COLUMNS = ("component", "component_size")


@dataclass(frozen=True)
class TablePage:
    """Consecutive rows."""

    columns: dict[str, Cells]
    xs: Floats
    ys: Floats
    # The columns that say the same as `xs` and `ys`.
    centre: tuple[str, str]
    id_column: str | None
    # Columns of text that may spell numbers: True for those known to.
    spelled: dict[str, bool] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.xs)

    def column(self, name: str) -> Cells:
        return self.columns[name] if name in self.columns else [None] * len(self)

    def labelled(self, components: Sequence[str], sizes: Sequence[int]) -> "TablePage":
        added = dict(zip(ADDED_COLUMNS, (components, sizes), strict=True))
        return replace(self, columns={**self.columns, **added})

    def renamed(self, names: dict[str, str]) -> "TablePage":
        x, y = (names.get(name, name) for name in self.centre)
        return replace(
            self,
            columns={names.get(name, name): cells for name, cells in self.columns.items()},
            centre=(x, y),
            id_column=self.id_column and names.get(self.id_column, self.id_column),
            spelled={names.get(name, name): known for name, known in self.spelled.items()},
        )


@dataclass(frozen=True)
class Table:
    """All the rows to write, a page at a time."""

    names: list[str]
    # Each call starts from the first page: typed formats look at every row before they write.
    pages: Callable[[], Iterable[TablePage]]
    row_count: int
    planar: bool


class Spool:
    """Pages in a temporary file, which only this process can see."""

    def __enter__(self) -> Self:
        self._file = tempfile.TemporaryFile()
        self._page_count = 0
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()

    def add(self, page: TablePage) -> None:
        pickler = pickle.Pickler(self._file, pickle.HIGHEST_PROTOCOL)
        # Cells hold no cycles, and remembering each would take most of the time.
        pickler.fast = True
        try:
            pickler.dump(page)
            self._file.flush()
        except RecursionError:
            raise FileError("a JSON value is nested too deep to be written back") from None
        except OSError as error:
            raise FileError(
                f"cannot keep rows in {tempfile.gettempdir()}: {error.strerror}. "
                "Set TMPDIR to a folder with room for a copy of them"
            ) from error
        self._page_count += 1

    def __iter__(self) -> Iterator[TablePage]:
        self._file.seek(0)
        for _ in range(self._page_count):
            yield pickle.load(self._file)
