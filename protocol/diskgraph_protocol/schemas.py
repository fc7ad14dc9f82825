"""What each job answers, and what the streams hold, in JSON Schema. Maps may gain fields."""

from diskgraph_protocol.events import EVENT_KINDS
from diskgraph_protocol.jobs import Schema

_COUNT, _NUMBER = {"type": "integer"}, {"type": "number"}
_TEXT, _FLAG = {"type": "string"}, {"type": "boolean"}


def _array(items: Schema) -> Schema:
    return {"type": "array", "items": items}


def _or_null(schema: Schema) -> Schema:
    return {"anyOf": [schema, {"type": "null"}]}


def _map(always: Schema, sometimes: Schema | None = None) -> Schema:
    return {"type": "object", "properties": always | (sometimes or {}), "required": list(always)}


def _counts(*names: str) -> Schema:
    return dict.fromkeys(names, _COUNT)


_IDS, _NUMBERS = _array(_TEXT), _array(_NUMBER)
_GROUPS = _array(_or_null(_COUNT))
_PAGE = {"ids": _IDS, "cursor": _or_null(_TEXT)}
_LABELS = _PAGE | {"components": _IDS, "revision": _COUNT, "events": _or_null(_COUNT)}
_GEOMETRY = dict.fromkeys(("xs", "ys", "rs"), _NUMBERS)
_COMPONENT = _map({"id": _TEXT, "size": _COUNT, "bounds": _NUMBERS})
_STEP = _counts("stale", "superseded", "events", "revision")
_PUT, _REMOVE = _counts("added", "moved", "unchanged"), _counts("removed", "unknown")
_OF_ONE_ROW = {"component": _or_null(_TEXT)}
_STATS = _map(
    _counts("disks", "components", "largest", "events", "revision")
    | {"sphere": _or_null(_NUMBER), "gap": _NUMBER, "cursor": _TEXT}
    | {"incarnation": _TEXT, "changes": _or_null(_COUNT)},
    {"crs": _TEXT},
)
_DISK = _map(
    {"id": _TEXT, "x": _NUMBER, "y": _NUMBER, "r": _NUMBER, "component": _TEXT}
    | dict.fromkeys(("expires_at", "expires_in", "reported_at"), _or_null(_NUMBER))
    | {"group": _or_null(_COUNT)}
)
_PIXELS = _TEXT | {"contentEncoding": "base64"}
_PICTURE = _counts("disks", "components") | {
    "camera": _NUMBERS,
    "largest": _array(_array({"anyOf": [_TEXT, _COUNT]})),
}

# By the job's name after "diskgraph.".
RESULTS: dict[str, Schema] = {
    "create": _STATS,
    "insert": _map(
        _counts("added", "repeated", "merges", "revision"), {"component": _TEXT, "absorbed": _IDS}
    ),
    "put": _map(_PUT | _STEP, _OF_ONE_ROW),
    "remove": _map(_REMOVE | _STEP),
    "step": _map(_PUT | _REMOVE | _STEP, _OF_ONE_ROW),
    "connected": {"anyOf": [_FLAG, _array(_FLAG)]},
    "connected_since": _or_null(_map({"disk": _TEXT, "index": _COUNT})),
    "component": _COMPONENT,
    "largest": _array(_COMPONENT),
    "probe": _IDS,
    "nearest": _or_null(_map({"id": _TEXT, "distance": _NUMBER, "component": _TEXT})),
    "disk": _DISK,
    "disks": _array(_or_null(_DISK)),
    "neighbors": {"anyOf": [_IDS, _map({"ids": _IDS, "total": _COUNT})]},
    "path": _or_null(_IDS),
    "within": _map(_LABELS | _GEOMETRY | _counts("total")),
    "raster": _map(_PICTURE | {"pixels": _PIXELS}),
    "viewport": _map(
        _PICTURE
        | _GEOMETRY
        | {"pixels": _or_null(_PIXELS), "ids": _IDS, "names": _IDS}
        | {"shades": {"type": "object", "additionalProperties": _COUNT}},
        dict.fromkeys(("marked", "middle"), _or_null(_TEXT))
        | {"unlinked": _or_null(_IDS), "unlinked_count": _or_null(_COUNT)},
    ),
    "stats": _STATS,
    "labels": _map(_LABELS, _GEOMETRY),
    "members": _map(_PAGE),
    "groups": _map(
        _PAGE | {"groups": _array(_COUNT), "revision": _COUNT},
        {"seq": _COUNT, "mark": _TEXT, "incarnation": _TEXT, "at": _NUMBER},
    ),
}

EVENT = _map(
    {"seq": _COUNT, "disk": _TEXT, "component": _TEXT, "absorbed": _IDS, "size": _COUNT}
    | {"at": _or_null(_NUMBER)},
    {"kind": {"enum": list(EVENT_KINDS)}, "parts": _array(_map({"id": _TEXT, "size": _COUNT}))},
)
CHANGE = _map(
    {"seq": _COUNT, "at": _NUMBER, "cause": _TEXT, "cursor": _TEXT}
    | {"ids": _IDS, "before": _GROUPS, "after": _GROUPS}
)
