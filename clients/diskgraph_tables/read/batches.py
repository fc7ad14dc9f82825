"""Arrow record batches as rows: from Parquet, GIS files and dataframes alike."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import pyarrow

from diskgraph_tables.arrays import workable
from diskgraph_tables.rows import ArrowCells, Cells, Origin, Rows, take, unique_names
from diskgraph_tables.schema.points import coordinates, points_in

POINT_COLUMNS = ("geometry.x", "geometry.y", "geometry.z")


def batch_rows(
    origin: Origin,
    schema: Any,
    batches: Iterable[Any],
    geometry: str | None,
    *,
    may_be_points: bool,
    first: int = 1,
) -> Iterator[Rows]:
    """Yield the rows of each batch. A table with no batch gives its columns, with no rows."""
    names, start = unique_names(schema.names), first
    for arrays in _with_one_at_least(schema, batches):
        columns: dict[str, Cells] = dict(zip(names, map(plain_cells, arrays), strict=True))
        rows = Rows(origin, columns, range(first, first + len(arrays[0]) if arrays else first))
        if geometry in columns:
            if first == start:
                may_be_points = may_be_points and holds_points(columns[geometry])
            rows = with_geometry(rows, geometry, is_points=may_be_points)
        first += len(rows)
        yield rows


def _with_one_at_least(schema: Any, batches: Iterable[Any]) -> Iterator[Sequence[Any]]:
    is_empty = True
    for batch in batches:
        is_empty = False
        yield batch.columns
    if is_empty:
        yield [pyarrow.nulls(0, kind) for kind in schema.types]


def plain_cells(array: Any) -> ArrowCells:
    """Return a column as cells, with a GeoArrow type taken off."""
    array = array.combine_chunks() if hasattr(array, "chunks") else array
    is_geometry = getattr(array.type, "extension_name", "").startswith(("geoarrow", "ogc"))
    return ArrowCells(workable(array.storage if is_geometry else array))


def holds_points(cells: Cells) -> bool:
    top = take(cells, range(min(len(cells), 50)))
    return any(points_in(top)) or all(cell is None for cell in top)


def with_geometry(rows: Rows, geometry: str, *, is_points: bool) -> Rows:
    """Mark a column as the geometry. If it is points, their coordinates take its place."""
    columns, faults = dict(rows.columns), {}
    cells = columns[geometry]
    point: tuple[str, ...] = ()
    if is_points:
        axes, others = coordinates(columns.pop(geometry))
        point = POINT_COLUMNS[: len(axes)]
        columns.update(zip(point, axes, strict=True))
        faults = dict.fromkeys(others, "the geometry is missing, or is not a point")
    is_binary = isinstance(cells, ArrowCells) and "binary" in str(cells.array.type)
    origin = replace(rows.origin, point=point, geometry=geometry)
    return Rows(origin, columns, rows.places, faults, cells if is_binary else None)
