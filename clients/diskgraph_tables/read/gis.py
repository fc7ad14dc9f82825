"""GeoPackage, FlatGeobuf, shapefiles, GPX and KML, through GDAL."""

import os
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain, islice
from types import ModuleType
from typing import Any

import pyarrow

from diskgraph_tables.arrays import is_text, text_bytes
from diskgraph_tables.errors import TableError, import_extra, quoted
from diskgraph_tables.options import ReadOptions
from diskgraph_tables.read.batches import batch_rows
from diskgraph_tables.read.source import Source, choose_part, guessed_part
from diskgraph_tables.read.text import AS_WESTERN, guess_code_page
from diskgraph_tables.rows import Origin, Rows
from diskgraph_tables.wording import option

_BEFORE_XML = rb"(?s)(?:\xef\xbb\xbf)?\s*(?:<[?!].*?>\s*)*+<(?:\w+:)?"
# The pattern of each format's first bytes, its name and its suffix.
_FORMATS = {
    rb"SQLite format 3": ("GeoPackage", ".gpkg"),
    rb"fgb\x03": ("FlatGeobuf", ".fgb"),
    rb"\x00\x00\x27\x0a": ("shapefile", ".shp"),
    _BEFORE_XML + rb"gpx\b": ("GPX", ".gpx"),
    _BEFORE_XML + rb"kml\b": ("KML", ".kml"),
}
_XML = ("GPX", "KML")
# GDAL gives these to every placemark, whether or not the file does.
_KML_STYLING = ("tessellate", "extrude", "visibility")
# In this encoding, GDAL hands on each byte as one character.
_BYTES = "ISO-8859-1"
_ZONE = re.compile(r"(?:Z|[-+]\d\d:\d\d)$")
# GDAL's own names for a row's number, and for a GeoPackage's lack of a coordinate system.
_ROW_NUMBERS = ("", "fid", "ogc_fid")
_UNDEFINED = ("Undefined SRS", "Undefined Cartesian SRS", "Undefined geographic SRS")


def is_gis(head: bytes) -> bool:
    return any(re.match(start, head) for start in _FORMATS)


def read_gis(source: Source, options: ReadOptions, warn: Callable[[str], None]) -> Iterator[Rows]:
    kind, suffix = next(each for start, each in _FORMATS.items() if re.match(start, source.head))
    pyogrio = import_extra("pyogrio", extra="gis", purpose=f"reading {source.name}")
    if suffix == ".shp":
        _check_shapefile(source)
    with source.as_file(suffix) as path:
        try:
            yield from _read_layer(pyogrio, source.name, path, kind, options, warn)
        except (RuntimeError, OSError, UnicodeError, LookupError, pyarrow.ArrowInvalid) as error:
            cause = str(error).replace(path, source.name)
            if kind == "shapefile" and "utf" in cause.lower():
                cause += f". If it has another encoding, name that with {option('encoding')}"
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
    pyogrio: ModuleType,
    name: str,
    path: str,
    kind: str,
    options: ReadOptions,
    warn: Callable[[str], None],
) -> Iterator[Rows]:
    has_layers, is_shapefile = kind in ("GeoPackage", *_XML), kind == "shapefile"
    wanted = options.layer if has_layers else None
    encoding = _BYTES if is_shapefile and options.encoding else None
    with warnings.catch_warnings(action="ignore"):  # of measured points, whose m is not needed
        layers = dict(pyogrio.list_layers(path).tolist())
        if not layers:
            raise TableError(f"{name} is not a readable {kind}: it has no layers")
        filled = list(layers)
        if kind in _XML:
            counts = (
                pyogrio.read_info(path, layer=each, force_feature_count=True) for each in layers
            )
            filled = [each["layer_name"] for each in counts if each["features"]] or filled[:1]
        of_points = [layer for layer in filled if "Point" in (layers[layer] or "")]
        # A folder of KML may hold points, whatever else it holds.
        likely = filled if kind == "KML" else of_points or filled
        layer = choose_part(name, "layer", list(layers), wanted, likely)
        about = pyogrio.read_info(path, layer=layer, encoding=encoding)
    encoding = _BYTES if is_shapefile and about["encoding"] != "UTF-8" else encoding
    crs, shape = about["crs"], about["geometry_type"]
    origin = Origin(
        description=f"{kind}, layer {quoted(layer)}" if has_layers else kind,
        place="feature",
        crs=None if crs and any(each in crs for each in _UNDEFINED) else crs,
        longest_name=10 if is_shapefile else None,
        guesses=guessed_part("layer", layer, filled, wanted),
    )
    with pyogrio.raw.open_arrow(
        path,
        layer=layer,
        encoding=encoding,
        return_fids=(about["fid_column"] or "").lower() not in _ROW_NUMBERS,
        use_pyarrow=True,
        # Only a GeoPackage's times would otherwise keep their zone.
        datetime_as_string=kind != "GeoPackage",
    ) as (meta, reader):
        geometry = (meta["geometry_name"] or "wkb_geometry") if shape else None
        batches = _without_unused(reader.read_all(), geometry) if kind in _XML else reader
        if encoding:
            batches = map(_Decoder(name, options.encoding, warn).decoded, batches)
        batches = map(_with_times, batches)
        first = list(islice(batches, 1))
        yield from batch_rows(
            origin,
            first[0].schema if first else reader.schema,
            chain(first, batches),
            geometry,
            may_be_points=bool(shape) and ("Point" in shape or shape == "Unknown"),
        )


def _without_unused(table: Any, geometry: str | None) -> Any:
    """Return a table's batches, less the columns that the format has and the file does not."""
    unused = {n for n in table.column_names if table[n].null_count == len(table)} - {geometry}
    table = table.drop_columns([n for n in table.column_names if n in (*unused, *_KML_STYLING)])
    # Any placemark may have an id, which XML needs only for links to it.
    if "id" in table.column_names and table["id"].null_count:
        table = table.rename_columns({"id": "placemark_id"})
    return table.to_batches()


def _with_times(batch: Any) -> Any:
    """Make times of their texts: in their own zone if they share one, or else in UTC."""
    batch.validate(full=True)
    for place, field in enumerate(batch.schema):
        if (field.metadata or {}).get(b"GDAL:OGR:type") == b"DateTime" and is_text(batch[place]):
            found = map(_ZONE.search, batch[place].drop_null().unique().to_pylist())
            zones = {each and each[0].replace("Z", "UTC") for each in found} or {None}
            kind = pyarrow.timestamp("ms", zones.pop() if len(zones) == 1 else "UTC")
            with suppress(pyarrow.ArrowInvalid):  # times with a zone and without stay text
                batch = batch.set_column(place, field.name, batch[place].cast(kind))
    return batch


class _Decoder:
    """Decodes the bytes of a shapefile that names no encoding, or whose own is overruled."""

    def __init__(self, name: str, encoding: str | None, warn: Callable[[str], None]) -> None:
        self._name, self._encoding, self._warn = name, encoding, warn

    def decoded(self, batch: Any) -> Any:
        columns = [
            pyarrow.array(self._texts(column.to_pylist()), pyarrow.string())
            if is_text(column) and not bytes(text_bytes(column.cast("string"))).isascii()
            else column
            for column in batch.columns
        ]
        return pyarrow.record_batch(columns, names=self._texts(batch.schema.names))

    def _texts(self, texts: list[str | None]) -> list[str | None]:
        odd = {text: text.encode(_BYTES) for text in texts if text and not text.isascii()}
        if odd and self._encoding is None:
            self._encoding = guess = guess_code_page(b" ".join(odd.values()))
            if guess != "utf-8":
                sample = next(iter(odd.values())).decode(guess, AS_WESTERN)
                self._warn(
                    f"{self._name} names no encoding; read as {guess}, it has {quoted(sample)}. "
                    f"If that is wrong, name the encoding with {option('encoding')}"
                )
        known = {text: data.decode(self._encoding or "", AS_WESTERN) for text, data in odd.items()}
        return [text and known.get(text, text) for text in texts]
