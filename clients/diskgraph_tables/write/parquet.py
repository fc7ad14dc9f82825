"""Parquet and GeoParquet."""

from collections.abc import Iterable
from typing import BinaryIO

import pyarrow
import pyarrow.parquet

from diskgraph_tables.write.batches import as_type, column_types
from diskgraph_tables.write.geometry import free_name, geoparquet_metadata, shapes_of
from diskgraph_tables.write.table import Table, TablePage
from diskgraph_tables.write.values import utf8


def write_parquet(
    stream: BinaryIO, table: Table, pages: Iterable[TablePage], *, with_geometry: bool
) -> None:
    geometry, types = table.geometry, column_types(table)
    if with_geometry:
        # GeoJSON's x and y stay, for the programs that read Parquet as a plain table.
        types = {n: t for n, t in types.items() if n not in geometry.columns - {"x", "y", "z"}}
    schema = pyarrow.schema([(utf8(name), kind) for name, kind in types.items()])
    if with_geometry:
        name = free_name(geometry.name, types)
        schema = schema.append(pyarrow.field(name, pyarrow.binary()))
        schema = schema.with_metadata(geoparquet_metadata(name, geometry))
    with pyarrow.parquet.ParquetWriter(stream, schema) as writer:
        for page in pages:
            arrays = [as_type(page.column(name), kind) for name, kind in types.items()]
            arrays += [shapes_of(page, geometry)] if with_geometry else []
            writer.write_batch(pyarrow.record_batch(arrays, schema=schema))
