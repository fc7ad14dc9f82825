"""The features of GeoJSON and of Esri's JSON, and their coordinate systems."""

import json
from dataclasses import dataclass
from typing import Any

from diskgraph_tables.errors import quoted
from diskgraph_tables.read.json_files.shapes import is_feature
from diskgraph_tables.surfaces import WGS84

_FIRST_ESRI_CODE = 32768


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
