"""Writes a table in the format that the user chose."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import BinaryIO

from diskgraph_tables.arrays import wrapped
from diskgraph_tables.reporting import Reporter
from diskgraph_tables.schema.crs import system_of
from diskgraph_tables.surfaces import NAMED_SPHERES, WGS84
from diskgraph_tables.wording import option
from diskgraph_tables.write import json_rows
from diskgraph_tables.write.delimited import write_delimited
from diskgraph_tables.write.geometry import (
    crs_name,
    geojson_crs,
    is_in_degrees,
    write_gis,
    write_parquet,
)
from diskgraph_tables.write.lines import geojson_lines
from diskgraph_tables.write.table import Geometry, Table, TablePage
from diskgraph_tables.write.target import GIS_FORMATS, STDOUT, Target
from diskgraph_tables.write.values import with_numbers


def write_table(stream: BinaryIO, target: Target, table: Table, reporter: Reporter) -> None:
    terminal, kind, geometry = target.is_terminal, target.format or "csv", table.geometry
    with reporter.progress("Writing", table.row_count) as advance:
        if kind in ("csv", "tsv", "jsonl") and target.path != STDOUT:
            _note_lost_surface(kind, geometry, reporter)
        if kind in ("csv", "tsv"):
            separator = "\t" if kind == "tsv" else ","
            pages = _counted(table, advance)
            write_delimited(stream, table.names, pages, separator=separator, terminal=terminal)
            return
        table = with_numbers(table)
        pages = _counted(table, advance)
        if kind == "jsonl":
            json_rows.write_json_lines(stream, map(json_rows.records, pages), terminal=terminal)
        elif kind == "geojson":
            runs = (_features(page, is_in_degrees(geometry)) for page in pages)
            json_rows.write_feature_collection(
                stream, runs, geojson_crs(geometry), terminal=terminal
            )
        elif kind in GIS_FORMATS:
            write_gis(stream, table, pages, kind=kind, layer=target.layer_name)
        else:
            with_geometry = kind == "geoparquet" or geometry.belongs_in_parquet
            write_parquet(stream, table, pages, with_geometry=with_geometry)


def _note_lost_surface(kind: str, geometry: Geometry, reporter: Reporter) -> None:
    if geometry.crs is None or (geometry.crs == WGS84 and not geometry.is_declared):
        return
    remedy = option("crs", name if len(name := crs_name(geometry.crs)) < 40 else "")
    if not geometry.is_declared:
        sphere = system_of(geometry.crs).sphere
        names = {radius: name for name, radius in NAMED_SPHERES.items()}
        remedy = option("sphere", names.get(sphere or 0, repr(sphere)))
    reporter.note(f"{kind.upper()} cannot name a surface. To read the output back, give {remedy}")


def _counted(table: Table, advance: Callable[[int], None]) -> Iterator[TablePage]:
    for page in table.pages():
        yield page
        advance(len(page))


def _features(page: TablePage, in_degrees: bool) -> Iterator[json_rows.Record]:
    if not page.lines:
        return json_rows.point_features(replace(page, xs=wrapped(page.xs)) if in_degrees else page)
    rows = zip(
        geojson_lines(page.lines(), in_degrees=in_degrees), json_rows.records(page), strict=True
    )
    return ({"type": "Feature", "geometry": line, "properties": row} for line, row in rows)
