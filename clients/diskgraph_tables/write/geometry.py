"""The binary formats, which hold a geometry: Parquet, GeoPackage and FlatGeobuf."""

import json
import os
import re
import shutil
import tempfile
import warnings
from collections.abc import Collection, Iterable
from typing import Any, BinaryIO

import numpy as np
import pyarrow
import pyarrow.compute

from diskgraph_tables.arrays import ArrowArray, wrapped
from diskgraph_tables.errors import TableError
from diskgraph_tables.read.parquet import CENTRES_KEY
from diskgraph_tables.rows import ArrowCells
from diskgraph_tables.schema.crs import pyproj_for, system_of
from diskgraph_tables.schema.points import binary_points
from diskgraph_tables.surfaces import WGS84
from diskgraph_tables.write.lines import binary_lines
from diskgraph_tables.write.table import Geometry, Table, TablePage
from diskgraph_tables.write.values import as_type, column_types, utf8

_SHAPE_CODES = {
    "Point": {1},
    "Point Z": {1001, 0x80000001},
    "LineString": {2},
    "LineString Z": {1002},
}
_DRIVERS = {"gpkg": "GPKG", "fgb": "FlatGeobuf"}
_PLAIN_TYPES = re.compile(
    r"bool|u?int(8|16|32)|int64|float|double|(large_)?(string|binary)|date32.*|timestamp.*"
)


def is_in_degrees(geometry: Geometry) -> bool:
    """Say whether the centres are plain longitude and latitude, and so wrap round at 180."""
    if not geometry.is_declared:
        return geometry.crs is not None
    return crs_name(geometry.crs or "") in (WGS84, "EPSG:4326", "EPSG:4979")


def crs_name(crs: str) -> str:
    """Return a system's code, or its well-known text. One that is not known stays as it is."""
    try:
        return system_of(crs).text
    except TableError:
        return crs


def geojson_crs(geometry: Geometry) -> dict[str, Any]:
    """Return the members of a feature collection that give its coordinate system."""
    if is_in_degrees(geometry) and (geometry.is_declared or geometry.crs == WGS84):
        return {}
    if geometry.crs is None:
        # A null "crs" is how GeoJSON has said that coordinates are not longitude and latitude.
        return {"crs": None}
    name = re.sub(r"^(\w+):(\w+)$", r"urn:ogc:def:crs:\1::\2", crs_name(geometry.crs))
    return {"crs": {"type": "name", "properties": {"name": name}}}


def shapes_of(page: TablePage, geometry: Geometry) -> ArrowArray:
    """Return each row's geometry in well-known binary: the input's own, or else its centre."""
    if isinstance(page.shapes, ArrowCells):
        return page.shapes.array.cast("binary")
    if page.lines:
        return binary_lines(page.lines(), in_degrees=is_in_degrees(geometry)).cast("binary")
    xs = wrapped(page.xs) if is_in_degrees(geometry) else page.xs
    heights = page.heights()
    zs = None if heights is None else np.array(heights, dtype=np.float64)
    return binary_points(xs, page.ys, zs)


def free_name(name: str, taken: Collection[str]) -> str:
    """Return the name, with a number if it is taken in any case."""
    lowered = {each.lower() for each in taken}
    names = (name if number == 1 else f"{name}_{number}" for number in range(1, len(taken) + 2))
    return next(each for each in names if each.lower() not in lowered)


def geoparquet_metadata(name: str, geometry: Geometry) -> dict[str, str]:
    column: dict[str, Any] = {"encoding": "WKB", "geometry_types": []}
    crs = geometry.shapes_crs
    if crs is None:
        column["crs"] = None
    elif crs.startswith("{"):
        column["crs"] = json.loads(crs)
    elif crs != WGS84:
        column["crs"] = pyproj_for(crs).CRS(crs_name(crs)).to_json_dict()
    geo = {"version": "1.1.0", "primary_column": name, "columns": {name: column}}
    return {"geo": json.dumps(geo)}


def write_gis(
    stream: BinaryIO, table: Table, pages: Iterable[TablePage], *, kind: str, layer: str
) -> None:
    """Write a GeoPackage ("gpkg") or FlatGeobuf ("fgb") file."""
    import pyogrio

    geometry = table.geometry
    types = {
        name: each if _PLAIN_TYPES.fullmatch(str(each)) else pyarrow.string()
        for name, each in column_types(table).items()
        if name not in geometry.columns
    }
    for name, each in types.items():
        if kind == "gpkg" and getattr(each, "tz", None):  # its standard allows no other zone
            types[name] = pyarrow.timestamp(each.unit, "UTC")
    # These formats compare names without their case.
    names: list[str] = []
    for name in (*types, "geom"):
        names.append(free_name(utf8(name).decode(), names))
    schema = pyarrow.schema(zip(names, [*types.values(), pyarrow.binary()], strict=True))
    batches = (
        pyarrow.record_batch(
            [*(as_type(page.column(n), t) for n, t in types.items()), shapes_of(page, geometry)],
            schema=schema,
        )
        for page in pages
    )
    # FlatGeobuf's index would put the rows in another order.
    options = {"SPATIAL_INDEX": "NO"}
    if kind == "gpkg":
        options = {"FID": free_name("fid", names), "GEOMETRY_NAME": names[-1]}
    crs = geometry.shapes_crs and crs_name(geometry.shapes_crs).replace(WGS84, "EPSG:4326")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = os.path.join(folder, f"table.{kind}")
        try:
            pyogrio.write_arrow(
                pyarrow.RecordBatchReader.from_batches(schema, batches),
                path,
                layer=layer,
                driver=_DRIVERS[kind],
                geometry_name=names[-1],
                geometry_type=_geometry_type(table),
                crs=crs,
                layer_options=options,
            )
        except RuntimeError as error:
            raise TableError(f"cannot write these rows as {_DRIVERS[kind]}: {error}") from error
        with open(path, "rb") as file:
            shutil.copyfileobj(file, stream)


def _geometry_type(table: Table) -> str:
    """Name the kind of all the shapes, which the file must declare before the first."""
    starts: set[bytes | None] = set()
    for page in table.pages():
        heads = pyarrow.compute.binary_slice(shapes_of(page, table.geometry), 0, 5)
        starts.update(heads.unique().to_pylist())
    kinds = {int.from_bytes(each[1:], "little" if each[0] else "big") for each in starts if each}
    return next((name for name, codes in _SHAPE_CODES.items() if kinds <= codes), "Unknown")


def write_parquet(
    stream: BinaryIO, table: Table, pages: Iterable[TablePage], *, with_geometry: bool
) -> None:
    from pyarrow.parquet import ParquetWriter

    geometry, types = table.geometry, column_types(table)
    if with_geometry:
        # GeoJSON's x and y stay, for the programs that read Parquet as a plain table.
        types = {n: t for n, t in types.items() if n not in geometry.columns - {"x", "y", "z"}}
    schema = pyarrow.schema([(utf8(name), kind) for name, kind in types.items()])
    if with_geometry:
        name = free_name(geometry.name, types)
        schema = schema.append(pyarrow.field(name, pyarrow.binary()))
        schema = schema.with_metadata(geoparquet_metadata(name, geometry))
    elif geometry.crs and geometry.centre:
        note = dict(zip("xy", geometry.centre, strict=True), crs=geometry.crs)
        schema = schema.with_metadata({CENTRES_KEY: json.dumps(note)})
    with ParquetWriter(stream, schema) as writer:
        for page in pages:
            arrays = [as_type(page.column(name), kind) for name, kind in types.items()]
            arrays += [shapes_of(page, geometry)] if with_geometry else []
            writer.write_batch(pyarrow.record_batch(arrays, schema=schema))
