"""GeoPackage, FlatGeobuf and shapefiles, through GDAL."""

import os
import warnings
from collections.abc import Iterator
from types import ModuleType

from diskgraph_tables.errors import TableError, import_extra, quoted
from diskgraph_tables.options import ReadOptions
from diskgraph_tables.read.batches import batch_rows
from diskgraph_tables.read.source import Source, choose_part
from diskgraph_tables.rows import Origin, Rows

# The first bytes of each format, its name and its suffix.
_FORMATS = {
    b"SQLite format 3": ("GeoPackage", ".gpkg"),
    b"fgb\x03": ("FlatGeobuf", ".fgb"),
    b"\x00\x00\x27\x0a": ("shapefile", ".shp"),
}
# GDAL's own names for a row's number, and for a GeoPackage's lack of a coordinate system.
_ROW_NUMBERS = ("", "fid", "ogc_fid")
_UNDEFINED = ("Undefined SRS", "Undefined Cartesian SRS", "Undefined geographic SRS")


def is_gis(head: bytes) -> bool:
    return head.startswith(tuple(_FORMATS))


def read_gis(source: Source, options: ReadOptions) -> Iterator[Rows]:
    kind, suffix = next(each for magic, each in _FORMATS.items() if source.head.startswith(magic))
    pyogrio = import_extra("pyogrio", extra="gis", purpose=f"reading {source.name}")
    if suffix == ".shp":
        _check_shapefile(source)
    with source.as_file(suffix) as path:
        try:
            yield from _read_layer(pyogrio, source.name, path, kind, options)
        except (RuntimeError, OSError, UnicodeError, LookupError) as error:
            cause = str(error).replace(path, source.name)
            raise TableError(f"{source.name} is not a readable {kind}: {cause}") from error


def _check_shapefile(source: Source) -> None:
    stem = os.path.splitext(source.path or "")[0]
    for part in (".shp", ".shx", ".dbf"):
        if not source.path or not any(map(os.path.exists, (stem + part, stem + part.upper()))):
            raise TableError(
                f"{source.name} is one part of a shapefile, and needs the .shp, .shx and .dbf "
                "files side by side. To pipe a shapefile in, zip its files together"
            )


def _read_layer(
    pyogrio: ModuleType, name: str, path: str, kind: str, options: ReadOptions
) -> Iterator[Rows]:
    with warnings.catch_warnings(action="ignore"):  # of measured points, whose m is not needed
        layers = dict(pyogrio.list_layers(path).tolist())
        if not layers:
            raise TableError(f"{name} is not a readable {kind}: it has no layers")
        of_points = [layer for layer, shape in layers.items() if "Point" in (shape or "")]
        wanted = options.layer if kind == "GeoPackage" else None
        layer = choose_part(name, "layer", list(layers), wanted, of_points)
        about = pyogrio.read_info(path, layer=layer)
    crs, shape = about["crs"], about["geometry_type"]
    origin = Origin(
        description=f"{kind}, layer {quoted(layer)}" if kind == "GeoPackage" else kind,
        place="feature",
        crs=None if crs and any(each in crs for each in _UNDEFINED) else crs,
    )
    with pyogrio.raw.open_arrow(
        path,
        layer=layer,
        encoding=options.encoding if kind == "shapefile" else None,
        return_fids=(about["fid_column"] or "").lower() not in _ROW_NUMBERS,
        use_pyarrow=True,
    ) as (meta, batches):
        geometry = (meta["geometry_name"] or "wkb_geometry") if shape else None
        may_be_points = bool(shape) and ("Point" in shape or shape == "Unknown")
        yield from batch_rows(
            origin, batches.schema, batches, geometry, may_be_points=may_be_points
        )
