"""JSON Lines, JSON arrays and GeoJSON points."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any, NamedTuple

from diskgraph_tables.errors import quoted
from diskgraph_tables.read.json_values import DECODER, PADDING, RECORD_LISTS, JsonDocument
from diskgraph_tables.read.text import line_blocks
from diskgraph_tables.rows import Cells, Origin, Rows, unique_names

_RECORDS_PER_CHUNK = 20_000
_JSON_START = re.compile(r'\{\s*["}]|\[\s*[{\[\]]|\[[^\n]*,[^\n]*\]\s*\n\s*\[')
_GEOGRAPHIC_CRS = re.compile(r"CRS84|:4326\b|:4269\b|:4258\b")


class _Broken(NamedTuple):
    """Stands for a record that cannot be a row."""

    reason: str


def _unpadded(text: str) -> str:
    padding = PADDING.match(text)
    return text[padding.end() :] if padding else text


def is_json(start: str) -> bool:
    return bool(_JSON_START.match(_unpadded(start)))


def read_json(name: str, start: str, blocks: Iterator[str]) -> Iterator[Rows]:
    """Read the JSON text that begins with `start` and goes on in `blocks`."""
    blocks = chain([start], blocks)
    document = None if _is_one_record_a_line(start) else JsonDocument(name, blocks)
    records = _lines(name, blocks) if document is None else enumerate(document, 1)
    chunk = list(islice(records, _RECORDS_PER_CHUNK))
    origin = _origin([record for _, record in chunk], document)
    while chunk:
        yield _rows(origin, chunk)
        chunk = list(islice(records, _RECORDS_PER_CHUNK))


def _is_one_record_a_line(start: str) -> bool:
    text = _unpadded(start)
    lines = [line for line in text.split("\n", 10)[:10] if line.strip()]
    values = [_parse(line) for line in lines[:3]]
    if isinstance(values[0], _Broken):
        # Either a document over many lines, or a first record that is damaged.
        whole = [each for each in values[1:] if isinstance(each, dict)]
        return text.startswith('{"') and bool(whole) and "[" not in lines[0]
    if isinstance(values[0], dict):
        return not any(_holds_records(values[0].get(key)) for key in RECORD_LISTS)
    return not _holds_records(values[0])


def _holds_records(value: Any) -> bool:
    return isinstance(value, list) and (not value or isinstance(value[0], dict | list))


def _parse(line: str) -> Any:
    try:
        return DECODER.decode(line.strip().rstrip(","))
    except json.JSONDecodeError as error:
        return _Broken(f"not valid JSON: {error.msg} at character {error.colno} of {quoted(line)}")
    except (RecursionError, ValueError):
        return _Broken("a JSON value is too deep or too long")


def _lines(name: str, blocks: Iterator[str]) -> Iterator[tuple[int, Any]]:
    for number, line in enumerate(chain.from_iterable(line_blocks(name, blocks)), 1):
        if line.startswith("{") or _unpadded(line + "\n"):
            yield number, _parse(line)


def _is_feature(record: Any) -> bool:
    return (
        isinstance(record, dict)
        and "geometry" in record
        and ("properties" in record or record.get("type") == "Feature")
    )


def _origin(records: list[Any], document: JsonDocument | None) -> Origin:
    first = next((each for each in records if isinstance(each, dict | list)), None)
    if not _is_feature(first):
        return Origin(
            description="JSON Lines" if document is None else "JSON",
            place="line" if document is None else "record",
            has_header=not isinstance(first, list),
        )
    crs = "CRS84" if document is None else json.dumps(document.members.get("crs", "CRS84"))
    return Origin(
        description="GeoJSON",
        place="line" if document is None else "feature",
        point=("x", "y"),
        geographic=bool(_GEOGRAPHIC_CRS.search(crs)),
    )


def _flat_feature(feature: Any) -> dict[str, Any] | _Broken:
    if not _is_feature(feature):
        return _Broken(f"not a GeoJSON feature: {quoted(json.dumps(feature))}")
    geometry, properties = feature["geometry"], feature.get("properties") or {}
    if not isinstance(geometry, dict) or not isinstance(properties, dict):
        return _Broken("the feature has no geometry, or its properties are not an object")
    kind, point = geometry.get("type"), geometry.get("coordinates")
    if kind == "MultiPoint" and isinstance(point, list) and len(point) == 1:
        kind, point = "Point", point[0]
    if str(kind).lower() != "point":
        return _Broken(f"the geometry is a {kind}; a disk is a Point with a radius property")
    if not isinstance(point, list) or len(point) < 2:
        return _Broken(f"the point's coordinates are {quoted(json.dumps(point))}")
    row = {"id": feature["id"]} if "id" in feature else {}
    if row and properties.get("id", row["id"]) != row["id"]:
        row = {"feature.id": row["id"]}
    position = dict(zip("xyz", point, strict=False))
    row |= position
    for key, value in properties.items():
        clashes = key in position and value != position[key]
        row[f"properties.{key}" if clashes else key] = value
    return row


def _flat(origin: Origin, record: Any) -> dict[str, Any] | _Broken:
    if isinstance(record, _Broken):
        return record
    if origin.point:
        return _flat_feature(record)
    if isinstance(record, dict):
        return record
    if isinstance(record, list) and not origin.has_header:
        return dict(zip(unique_names([""] * len(record)), record, strict=True))
    return _Broken(f"not a JSON object: {quoted(json.dumps(record))}")


def _rows(origin: Origin, chunk: Iterable[tuple[int, Any]]) -> Rows:
    places: list[int] = []
    records: list[dict[str, Any]] = []
    faults: dict[int, str] = {}
    for place, record in chunk:
        flat = _flat(origin, record)
        if isinstance(flat, _Broken):
            faults[len(places)] = flat.reason
        places.append(place)
        records.append({} if isinstance(flat, _Broken) else flat)
    names = dict.fromkeys(chain.from_iterable(records))
    columns: dict[str, Cells] = {name: [each.get(name) for each in records] for name in names}
    return Rows(origin, columns, places, faults)
