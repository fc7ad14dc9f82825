"""Parquet, and the points of GeoParquet."""

import json
import shutil
import struct
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from diskgraph_tables.errors import FileError, import_extra
from diskgraph_tables.read.source import Source
from diskgraph_tables.rows import ArrowCells, Cells, Origin, Rows, unique_names

MAGIC = b"PAR1"
_ROWS_PER_CHUNK = 65_536
_POINT = ("geometry.x", "geometry.y")


def read_parquet(source: Source) -> Iterator[Rows]:
    parquet = import_extra("pyarrow.parquet", extra="parquet", purpose=f"reading {source.name}")
    import pyarrow

    with ExitStack() as stack:
        file = source.seekable
        if file is None:
            # Parquet keeps its index at the end, so a pipe has to be stored first.
            file = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(source.stream, file)
        try:
            table = parquet.ParquetFile(file, pre_buffer=False, buffer_size=1 << 20)
            size = file.seek(0, 2) if source.seekable else 0
            for rows in _chunks(table):
                source.on_read(size * len(rows) // table.metadata.num_rows)
                yield rows
        except pyarrow.ArrowException as error:
            raise FileError(f"{source.name} is not readable Parquet: {error}") from error


def _chunks(table: Any) -> Iterator[Rows]:
    names = unique_names(table.schema_arrow.names)
    geometry, geographic = _geometry_column(table.schema_arrow.metadata or {}, names)
    point = _POINT if geometry else None
    origin = Origin(description="Parquet", place="row", point=point, geographic=geographic)
    first = 1
    for batch in table.iter_batches(_ROWS_PER_CHUNK):
        columns: dict[str, Cells] = dict(zip(names, map(ArrowCells, batch.columns), strict=True))
        faults = {}
        if geometry:
            points = [_point(value) for value in columns.pop(geometry)]
            faults = {row: "the geometry is not a point" for row, p in enumerate(points) if not p}
            for axis, name in enumerate(_POINT):
                columns[name] = [each and each[axis] for each in points]
        yield Rows(origin, columns, range(first, first + len(batch)), faults)
        first += len(batch)


def _geometry_column(metadata: dict[bytes, bytes], names: list[str]) -> tuple[str | None, bool]:
    """Return GeoParquet's column of points, if any, and whether they are in degrees."""
    try:
        geo = json.loads(metadata[b"geo"])
        name = geo["primary_column"]
        column = geo["columns"][name]
        kinds = column.get("geometry_types") or ["Point"]
        if name not in names or not any(kind.startswith("Point") for kind in kinds):
            return None, False
        return name, "crs" not in column or (column["crs"] or {}).get("type") == "GeographicCRS"
    except (KeyError, TypeError, ValueError, AttributeError):
        return None, False


def _point(value: Any) -> tuple[float, float] | None:
    """Decode a point in well-known binary or in GeoArrow's origin."""
    if isinstance(value, dict) and "x" in value and "y" in value:
        return value["x"], value["y"]
    if not isinstance(value, bytes) or len(value) < 21:
        return None
    kind, x, y = struct.unpack_from("<Idd" if value[0] else ">Idd", value, 1)
    return (x, y) if kind in (1, 1001, 2001, 3001, 0x80000001) else None
