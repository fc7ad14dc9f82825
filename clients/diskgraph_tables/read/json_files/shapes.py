"""Finds the records in a JSON value, however they are arranged, and flattens GeoJSON's features."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from typing import Any

from diskgraph_tables.errors import quoted
from diskgraph_tables.options import ReadOptions
from diskgraph_tables.rows import unique_names
from diskgraph_tables.schema.fields import fields_within
from diskgraph_tables.schema.names import meaning_of, names_both_axes
from diskgraph_tables.schema.points import as_point
from diskgraph_tables.surfaces import WGS84

# The keys under which an object usually holds its records.
RECORD_LISTS = ("features", "disks", "circles", "data", "rows", "records", "items", "results")
_HEADER_KEYS = ("columns", "fields", "cols", "header", "headers", "column_names")
_SAMPLED = 20
_DEEPEST = 6
_LONGEST_REMARK = 200
_FIRST_ESRI_CODE = 32768


@dataclass(frozen=True)
class RecordList:
    """Records inside a JSON value."""

    # The keys that lead to them, joined by dots.
    path: str
    records: list[Any]
    # The object that holds them, which may give their coordinate system or their columns' names.
    holder: dict[str, Any] = field(default_factory=dict)
    # Whether the records have centres. A list that is empty, or of bare rows, may have.
    has_centres: bool = True


def is_feature(record: Any) -> bool:
    """Say whether this is a feature of GeoJSON, or of Esri's JSON."""
    if not isinstance(record, dict):
        return False
    if "geometry" not in record:
        return record.keys() == {"attributes"}
    is_esri = "attributes" in record and record.keys() <= {"attributes", "geometry", "symbol"}
    return is_esri or "properties" in record or record.get("type") == "Feature"


@dataclass(frozen=True)
class BadRecord:
    """Stands for a record that cannot be a row."""

    reason: str


def collection_crs(holder: dict[str, Any]) -> tuple[str | None, bool]:
    """Return the coordinate system of an object's features, and whether it is the default."""
    if isinstance(reference := holder.get("spatialReference"), dict):
        code = reference.get("latestWkid") or reference.get("wkid")
        if not isinstance(code, int):
            return reference.get("wkt"), False
        return f"{'ESRI' if code >= _FIRST_ESRI_CODE else 'EPSG'}:{code}", False
    crs = holder.get("crs", WGS84)
    if isinstance(crs, dict):
        about = crs.get("properties")
        about = about if isinstance(about, dict) else {}
        crs = about.get("name") or about.get("code") or about.get("href") or json.dumps(crs)
    # GDAL writes the default out, whatever the coordinates are.
    return (WGS84, True) if str(crs).endswith("CRS84") else (crs and str(crs), False)


def flat_feature(feature: Any, *, is_point: bool = True) -> dict[str, Any] | BadRecord:
    """Return a feature's id, properties, and coordinates or other geometry, side by side."""
    if not is_feature(feature):
        return BadRecord(f"not a GeoJSON feature: {quoted(json.dumps(feature))}")
    geometry = feature.get("geometry")
    properties = feature.get("properties") or feature.get("attributes") or {}
    if isinstance(geometry, dict) and "x" in geometry:
        geometry = {"type": "Point", "coordinates": [geometry[a] for a in "xyz" if a in geometry]}
    if not isinstance(geometry, dict) or not isinstance(properties, dict):
        return BadRecord("the feature has no geometry, or its properties are not an object")
    if not is_point:
        return (
            ({"id": feature["id"]} if "id" in feature else {}) | properties | {"geometry": geometry}
        )
    kind, point = geometry.get("type", "shape"), geometry.get("coordinates")
    if kind == "MultiPoint" and isinstance(point, list) and len(point) == 1:
        kind, point = "Point", point[0]
    if str(kind).lower() != "point":
        return BadRecord(f"the geometry is a {kind}; a disk is a Point with a radius property")
    if not isinstance(point, list) or len(point) < 2:
        return BadRecord(f"the point's coordinates are {quoted(json.dumps(point))}")
    row = {"id": feature["id"]} if "id" in feature else {}
    if row and properties.get("id", row["id"]) != row["id"]:
        row = {"feature.id": row["id"]}
    position = dict(zip("xyz", point, strict=False))
    row |= position
    for key, value in properties.items():
        clashes = key in position and value != position[key]
        row[f"properties.{key}" if clashes else key] = value
    return row


def header_of(holder: dict[str, Any]) -> list[str] | None:
    """Return the column names that an object gives for its rows."""
    for key in _HEADER_KEYS:
        if isinstance(columns := holder.get(key), list) and columns:
            names = [c.get("name", c.get("id", "")) if isinstance(c, dict) else c for c in columns]
            return unique_names(map(str, names))
    return None


def remarks_beside(value: Any, records_path: str, path: str = "") -> Iterator[str]:
    """Yield the short texts around a document's records, each behind its path: `meta.unit: km`."""
    if isinstance(value, str) and len(value) <= _LONGEST_REMARK:
        yield f"{path}: {value}"
    elif isinstance(value, dict) and path != records_path and path.count(".") < _DEEPEST:
        for key, member in islice(value.items(), _SAMPLED):
            yield from remarks_beside(member, records_path, f"{path}.{key}" if path else key)


def is_record_list(value: Any) -> bool:
    return isinstance(value, list) and (not value or isinstance(value[0], dict | list))


class RecordFinder:
    """Tells a record from an object that holds records, by where the centres are."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options

    def has_centre(self, record: Any, *, own: bool = False) -> bool:
        """Say whether an object has a centre. With `own`, that of a thing it lists is none."""
        if not isinstance(record, dict):
            return False
        flat = [key for key, value in record.items() if not isinstance(value, dict | list)]
        if is_feature(record) or names_both_axes(flat, self._options):
            return True
        inner = []
        for key, value in islice(record.items(), 200):
            if not is_record_list(value) and not (isinstance(value, dict) and len(value) > 200):
                if as_point(value) and (not own or flat):
                    return True
                fields = islice(fields_within(key, value), 200)
                inner += [".".join((key, *each.path)) for each in fields]
        if own:
            given = (self._options.x, self._options.y)
            meanings = {name: meaning_of(name) for name in inner}
            inner = [
                name for name, each in meanings.items() if name in given or (each and each.usual)
            ]
        return names_both_axes(inner, self._options)

    def lists_in(self, value: Any, path: str = "", depth: int = 0) -> Iterator[RecordList]:
        """Yield each collection of records in an object, itself included."""
        if not isinstance(value, dict) or depth > _DEEPEST:
            return
        if (records := self._by_column(value) or self._by_key(value)) is not None:
            yield RecordList(path, records, value if path else {})
            return
        for key, member in value.items():
            way = f"{path}.{key}" if path else key
            if not is_record_list(member):
                yield from self.lists_in(member, way, depth + 1)
            elif any(self.has_centre(each, own=True) for each in member[:_SAMPLED]):
                yield RecordList(way, member, value)
            elif len(member) == 1 and (inner := self.centred_lists(member[0], way, depth + 1)):
                yield from inner
            elif key not in _HEADER_KEYS:
                yield self._other_list(way, member, value)

    def centred_lists(self, value: Any, path: str = "", depth: int = 0) -> list[RecordList]:
        return [found for found in self.lists_in(value, path, depth) if found.has_centres]

    def _other_list(self, path: str, member: list[Any], holder: dict[str, Any]) -> RecordList:
        if not member or not isinstance(member[0], list):
            return RecordList(path, member, holder, any(map(self.has_centre, member[:_SAMPLED])))
        names = header_of(holder) or [each for each in member[0] if isinstance(each, str)]
        return RecordList(path, member, holder, names_both_axes(names, self._options))

    def _by_column(self, value: dict[str, Any]) -> list[Any] | None:
        """Read an object of columns, each a list or an object from the rows' keys to cells."""
        columns = {
            name: cells
            for name, cells in value.items()
            if isinstance(cells, dict | list) and not self._is_one_place(cells)
        }
        tops = (
            next(iter(c.values() if isinstance(c, dict) else c), None) for c in columns.values()
        )
        has_points = any(isinstance(top, str) and as_point(top) for top in tops)
        if not has_points and not names_both_axes(columns, self._options):
            return None
        return rows_of_columns(columns)

    def _is_one_place(self, value: Any) -> bool:
        """Tell a record from a column, of which every cell may be a point."""
        cells = list(islice(value.values(), _SAMPLED)) if isinstance(value, dict) else []
        return self.has_centre(value) and not all(map(as_point, cells))

    def _by_key(self, value: dict[str, Any]) -> list[Any] | None:
        """Read an object from ids to records."""
        records = list(islice(value.values(), _SAMPLED))
        is_all_objects = all(isinstance(record, dict | None) for record in records)
        centred = sum(self.has_centre(record, own=True) for record in records if is_all_objects)
        return _with_keys(list(value), list(value.values())) if 2 * centred > len(records) else None


def rows_of_columns(columns: dict[str, Any]) -> list[Any]:
    """Turn columns into records. They are all lists, or all objects with the rows' keys."""
    keyed = {name: cells for name, cells in columns.items() if isinstance(cells, dict)}
    if 2 * len(keyed) <= len(columns):
        lists = {name: cells for name, cells in columns.items() if name not in keyed}
        return [dict(zip(lists, row, strict=True)) for row in zip_longest(*lists.values())]
    keys = list(dict.fromkeys(key for cells in keyed.values() for key in cells))
    return _with_keys(
        keys, [{name: cells.get(key) for name, cells in keyed.items()} for key in keys]
    )


def _with_keys(keys: list[Any], records: list[Any]) -> list[Any]:
    """Give each record its key as its id, unless the keys only count the rows."""
    if all(str(key) == str(number) for number, key in enumerate(keys)):
        return records
    has_ids = any(
        isinstance(r, dict) and not r.keys().isdisjoint(("id", "ID", "Id")) for r in records
    )
    name = "key" if has_ids else "id"
    return [
        {name: key, **record} if isinstance(record, dict) else record
        for key, record in zip(keys, records, strict=True)
    ]


def named_rows(found: RecordList, options: ReadOptions) -> tuple[list[str] | None, int]:
    """Return the names for records that are bare rows, and how many rows on top give them."""
    first = found.records[0] if found.records else None
    if not isinstance(first, list):
        return None, 0
    if header := header_of(found.holder):
        return header, 0
    if all(isinstance(cell, str) for cell in first) and names_both_axes(first, options):
        return unique_names(first), 1
    return None, 0


def indexed(records: list[Any], holder: dict[str, Any]) -> list[Any]:
    """Give records the index that pandas writes beside them in its `split` orientation."""
    index = holder.get("index")
    is_index = isinstance(index, list) and len(index) == len(records)
    return _with_keys(index, records) if is_index and index else records
