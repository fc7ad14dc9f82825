"""Parquet and GeoParquet."""

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pyarrow

from diskgraph_tables.errors import TableError
from diskgraph_tables.read.batches import batch_rows
from diskgraph_tables.read.source import Source
from diskgraph_tables.rows import Origin, Rows
from diskgraph_tables.surfaces import WGS84

MAGIC = b"PAR1"
_ROWS_PER_CHUNK = 65_536


def read_parquet(source: Source) -> Iterator[Rows]:
    from pyarrow.parquet import ParquetFile

    with source.as_file() as path, open(path, "rb") as file:
        try:
            table = ParquetFile(file, pre_buffer=False, buffer_size=1 << 20)
            size = file.seek(0, 2) if source.path else 0
            geometry, crs = geometry_column(table.schema_arrow)
            origin = Origin(description="Parquet", place="row", crs=crs)
            batches = table.iter_batches(_ROWS_PER_CHUNK)
            for rows in batch_rows(
                origin, table.schema_arrow, batches, geometry, may_be_points=True
            ):
                source.on_read(size * len(rows) // max(table.metadata.num_rows, 1))
                yield rows
        except pyarrow.ArrowException as error:
            raise TableError(f"{source.name} is not readable Parquet: {error}") from error


def geometry_column(schema: Any) -> tuple[str | None, str | None]:
    """Return the name and the coordinate system of a GeoParquet or GeoArrow geometry, if any."""
    name = crs = None
    with suppress(KeyError, TypeError, ValueError, AttributeError):
        for field in schema:
            about = field.metadata or {}
            if name is None and about.get(b"ARROW:extension:name", b"").startswith(b"geoarrow"):
                name = field.name
                crs = json.loads(about.get(b"ARROW:extension:metadata") or "{}").get("crs")
        geo = json.loads(schema.metadata[b"geo"])
        name, crs = geo["primary_column"], geo["columns"][geo["primary_column"]].get("crs", WGS84)
    return name, json.dumps(crs) if isinstance(crs, dict) else crs
