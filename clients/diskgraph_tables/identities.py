"""Ids and `by` values in the input's own types, for answers that are not the input's rows."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow

from diskgraph_tables.arrays import Floats, Indices, to_arrow, workable
from diskgraph_tables.collecting import DiskRows
from diskgraph_tables.disks.chunks import DiskChunk
from diskgraph_tables.rows import ArrowCells, Cells
from diskgraph_tables.schema.fields import with_fields
from diskgraph_tables.write.table import Geometry, Table, TablePage

# Each is a NumPy or Arrow array, a list, or a column of a dataframe's own library.
Columns = dict[str, Any]

_PAGE_ROWS = 100_000
_NO_GEOMETRY = Geometry(crs=None, is_declared=False, shapes_crs=None, belongs_in_parquet=False)


def taken(values: Any, rows: Indices) -> Any:
    """Return some values of a column."""
    if isinstance(values, pyarrow.Array | pyarrow.ChunkedArray):
        return workable(values).take(to_arrow(rows))
    return [values[row] for row in rows.tolist()] if isinstance(values, list) else values[rows]


def taken_or_missing(values: Any, rows: Indices) -> Any:
    """Do as `taken` does, with a missing value for each row that is -1."""
    if isinstance(values, list):
        return [None if row < 0 else values[row] for row in rows.tolist()]
    # pandas would make floats of NumPy's integers, which cannot be missing.
    if getattr(getattr(values, "dtype", None), "kind", "") in ("i", "u"):
        values = to_arrow(np.asarray(values))
    if hasattr(values, "isna"):
        return values.take(rows, allow_fill=True)
    places = pyarrow.array(rows, mask=rows < 0)
    if hasattr(values, "gather"):
        return values.gather(type(values)(places))
    return workable(values).take(places)


def cut_into_lists(offsets: Indices, values: Any) -> Any:
    if isinstance(values, list):
        return [values[start:end] for start, end in pairwise(offsets.tolist())]
    values = values.to_arrow() if hasattr(values, "to_arrow") else values
    values = values.combine_chunks() if hasattr(values, "chunks") else values
    return pyarrow.ListArray.from_arrays(to_arrow(offsets.astype(np.int32)), values)


class Identities(NamedTuple):
    """The id of each of some disks, and its value in each `by` column."""

    ids: Any
    subsets: Columns

    def beside(self, columns: Columns, rows: Indices) -> Columns:
        """Add to an answer the `by` values of the disks that its rows are about."""
        columns = dict(columns)
        for name, values in self.subsets.items():
            while name in columns:
                name = f"input_{name}"
            columns[name] = taken(values, rows)
        return columns


class FileIdentities:
    """Keeps the ids and `by` values of the chunks that it is shown."""

    def __init__(self, id_prefix: str) -> None:
        self._has_prefix = bool(id_prefix)
        self._chunks: list[list[Cells]] = []
        self._by: tuple[str, ...] = ()

    def add(self, chunk: DiskChunk) -> None:
        mapping = chunk.mapping
        inner = {n: f for n, f in mapping.fields.items() if n in (mapping.id, *mapping.by)}
        view, self._by = with_fields(chunk.rows, inner), self._by or mapping.by
        is_own = mapping.id and not self._has_prefix and not view.origin.untyped
        ids = view.column(mapping.id or "") if is_own else ArrowCells(chunk.ids)
        self._chunks.append([ids, *map(view.column, mapping.by)])

    def at(self, rows: Indices) -> Identities:
        """Return those of some rows, which are counted through all the chunks."""
        columns = [taken(_whole(parts), rows) for parts in zip(*self._chunks, strict=True)] or [[]]
        return Identities(columns[0], dict(zip(self._by, columns[1:], strict=True)))

    def of_disks(self, rows: DiskRows) -> Identities:
        return self.at(
            rows.of_disks(np.arange(len(rows)) if rows.kept is None else np.flatnonzero(rows.kept))
        )


def _whole(parts: tuple[Cells, ...]) -> Any:
    arrays = [part.array for part in parts if isinstance(part, ArrowCells)]
    if len(arrays) == len(parts) and len({array.type for array in arrays}) == 1:
        return pyarrow.concat_arrays(arrays)
    return list(chain.from_iterable(parts))


def as_cells(values: Any) -> Cells:
    if isinstance(values, np.ndarray):
        values = to_arrow(values)
    return values if isinstance(values, list) else ArrowCells(values)


def plain_table(
    columns: Mapping[str, Any],
    geometry: Geometry = _NO_GEOMETRY,
    lines: Callable[[slice], Floats] | None = None,
) -> Table:
    """Return columns as a table to write. Its shapes are `lines`, or else points at x and y."""
    count = len(next(iter(columns.values())))

    def page(start: int) -> TablePage:
        rows = slice(start, start + _PAGE_ROWS)
        cells = {name: as_cells(each[rows]) for name, each in columns.items()}
        if geometry is not _NO_GEOMETRY and not lines:
            return TablePage(cells, columns["x"][rows], columns["y"][rows], ("x", "y"), "id")
        unused = np.zeros(min(count - start, _PAGE_ROWS))
        return TablePage(cells, unused, unused, (), None, lines=lines and partial(lines, rows))

    starts = range(0, max(count, 1), _PAGE_ROWS)
    return Table(list(columns), lambda: map(page, starts), count, geometry)
