"""Parquet and GeoParquet: one file, or a folder of partitions."""

import json
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any
from urllib.parse import unquote

import pyarrow

from diskgraph_tables.arrays import ArrowArray
from diskgraph_tables.errors import TableError, quoted
from diskgraph_tables.read.batches import batch_rows
from diskgraph_tables.read.source import Source, files_under, open_source
from diskgraph_tables.rows import ArrowCells, Origin, Rows
from diskgraph_tables.surfaces import WGS84

# Our own note of the centres' columns and coordinate system, in a file with no geometry.
CENTRES_KEY = b"diskgraph.centres"
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_ROWS_PER_CHUNK = 65_536
_MALFORMED = (KeyError, TypeError, ValueError, AttributeError)


def is_parquet(head: bytes) -> bool:
    return head.startswith(b"PAR1") and not head[4:5].isalnum()


def read_parquet(source: Source, first: int = 1) -> Iterator[Rows]:
    from pyarrow.parquet import ParquetFile

    with source.as_file() as path, open(path, "rb") as file:
        try:
            table = ParquetFile(file, pre_buffer=False, buffer_size=1 << 20)
            size, schema = file.seek(0, 2) if source.path else 0, table.schema_arrow
            geometry, crs = geometry_column(schema)
            if geometry is None:
                geometry, crs = _native_geometry(table)
            origin = Origin(description="Parquet", place="row", crs=crs)
            origin = origin if geometry else _with_our_note(origin, schema)
            batches = table.iter_batches(_ROWS_PER_CHUNK)
            for rows in batch_rows(
                origin, schema, batches, geometry, may_be_points=True, first=first
            ):
                source.on_read(size * len(rows) // max(table.metadata.num_rows, 1))
                yield rows
        except pyarrow.ArrowException as error:
            raise TableError(f"{source.name} is not readable Parquet: {error}") from error


def read_folder(
    folder: str, warn: Callable[[str], None], on_read: Callable[[int], None]
) -> Iterator[Rows]:
    """Read the Parquet files under a folder as one table, with a column for each KEY=VALUE."""
    if os.path.isdir(os.path.join(folder, "_delta_log")):
        raise TableError(
            f"{folder} is a Delta table, whose files also hold rows that were deleted. "
            "Write its present rows to Parquet"
        )
    paths = []
    for path in files_under(folder):
        with open_source(path, lambda amount: None) as source:
            if is_parquet(source.head) and source.path:
                paths.append(path)
            else:
                warn(
                    f"{folder}: {quoted(os.path.relpath(path, folder))} is not Parquet, and is "
                    "left out"
                )
    if not paths:
        raise TableError(f"{folder} is a folder with no Parquet in it. Name its files instead")
    keys, origin, first = _partition_keys(folder, paths), None, 1
    for number, path in enumerate(paths):
        with open_source(path, on_read) as source:
            for rows in read_parquet(source, first):
                origin = origin or replace(rows.origin, description="a folder of Parquet")
                if rows.origin.crs != origin.crs:
                    raise TableError(
                        f"{folder} holds files in different coordinate systems. "
                        "Name its files instead"
                    )
                added = {
                    key: ArrowCells(pyarrow.repeat(values[number], len(rows)))
                    for key, values in keys.items()
                    if key not in rows.columns
                }
                first += len(rows)
                yield replace(rows, origin=origin, columns=rows.columns | added)


def _partition_keys(folder: str, paths: list[str]) -> dict[str, ArrowArray]:
    """Return each key's value for each file: integers if all are, so that 007 stays as it is.

    PyArrow's datasets refuse the folders of Polars, whose files hold the keys too.
    """
    folders = (os.path.relpath(path, folder).split(os.sep)[:-1] for path in paths)
    found = [dict(name.split("=", 1) for name in each if "=" in name) for each in folders]
    columns = {}
    for key in dict.fromkeys(key for each in found for key in each):
        texts = (each.get(key, _NO_VALUE) for each in found)
        values = [None if text == _NO_VALUE else unquote(text) for text in texts]
        is_whole = all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", v) for v in values if v is not None)
        columns[unquote(key)] = pyarrow.array(values).cast("int64" if is_whole else "string")
    return columns


def geoarrow_crs(metadata: str | bytes | None) -> str | None:
    """Return the coordinate system in the metadata of a GeoArrow type."""
    with suppress(*_MALFORMED):
        about = json.loads(metadata or "{}")
        is_on_a_globe = about.get("edges", "planar") != "planar"
        return _crs_text(about.get("crs")) or (WGS84 if is_on_a_globe else None)
    return None


def geometry_column(schema: Any) -> tuple[str | None, str | None]:
    """Return the name and the coordinate system of a GeoParquet or GeoArrow geometry, if any."""
    with suppress(*_MALFORMED):
        geo = json.loads(schema.metadata[b"geo"])
        name = geo["primary_column"]
        return name, _crs_text(geo["columns"][name].get("crs", WGS84))
    for field in schema:
        about = field.metadata or {}
        if getattr(field.type, "extension_name", "").startswith("geoarrow"):
            return field.name, geoarrow_crs(field.type.__arrow_ext_serialize__())
        if about.get(b"ARROW:extension:name", b"").startswith(b"geoarrow"):
            return field.name, geoarrow_crs(about.get(b"ARROW:extension:metadata"))
    return None, None


def _native_geometry(table: Any) -> tuple[str | None, str | None]:
    """Find a column of Parquet's own GEOMETRY or GEOGRAPHY, whose default system is WGS 84."""
    for column in table.schema:
        kind = json.loads(column.logical_type.to_json())
        if kind.get("Type") in ("Geometry", "Geography"):
            return column.path, _crs_text(kind.get("crs") or WGS84, table.metadata.metadata)
    return None, None


def _crs_text(crs: Any, metadata: Mapping[bytes, bytes] | None = None) -> str | None:
    if not isinstance(crs, str):
        return json.dumps(crs) if crs else None
    if crs.startswith("projjson:"):
        return (metadata or {}).get(crs[9:].encode(), crs.encode()).decode("utf-8", "replace")
    return None if crs == "srid:0" else re.sub("^srid:", "EPSG:", crs)


def _with_our_note(origin: Origin, schema: Any) -> Origin:
    with suppress(*_MALFORMED):
        note = json.loads(schema.metadata[CENTRES_KEY])
        if {note["x"], note["y"]} <= set(schema.names):
            return replace(origin, crs=str(note["crs"]), centre=(note["x"], note["y"]))
    return origin
