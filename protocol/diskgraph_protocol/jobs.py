"""Job names, and the parts of RQ's job format that both sides write."""

from datetime import UTC, datetime
from enum import StrEnum
from numbers import Integral
from typing import Any

import msgpack

from diskgraph_protocol.errors import invalid, short_repr
from diskgraph_protocol.limits import MAX_ID_BYTES

# A field of the job's hash. The job is refused if the job that it names has failed.
AFTER_FIELD = "diskgraph_after"
# Another. Its producer sends it again after `wrong_server`, so a move may delete that result.
FOLLOWS_MOVES_FIELD = "diskgraph_follows_moves"


class Function(StrEnum):
    """The name of each job, as it stands in the job's `data`."""

    CREATE = "diskgraph.create"
    INSERT = "diskgraph.insert"
    PUT = "diskgraph.put"
    REMOVE = "diskgraph.remove"
    CONNECTED = "diskgraph.connected"
    CONNECTED_SINCE = "diskgraph.connected_since"
    COMPONENT = "diskgraph.component"
    LARGEST = "diskgraph.largest"
    MEMBERS = "diskgraph.members"
    LABELS = "diskgraph.labels"
    PROBE = "diskgraph.probe"
    NEAREST = "diskgraph.nearest"
    DISK = "diskgraph.disk"
    NEIGHBORS = "diskgraph.neighbors"
    PATH = "diskgraph.path"
    WITHIN = "diskgraph.within"
    RASTER = "diskgraph.raster"
    STATS = "diskgraph.stats"


# Unlike an insert, a step that runs a second time can undo a newer write.
STEPS = frozenset({Function.PUT, Function.REMOVE})
WRITES = STEPS | {Function.CREATE, Function.INSERT}


def pack_call(function: str, arguments: dict[str, Any]) -> bytes:
    """The `data` field of a job. RQ reads it with or without zlib, and without is faster."""
    packed: bytes = msgpack.packb((str(function), None, (), arguments))
    return packed


def timestamp() -> str:
    """The present, as RQ writes times."""
    return datetime.now(UTC).isoformat(timespec="microseconds").replace("+00:00", "Z")


def disk_id(value: object, field: str = "id", row: int | None = None) -> str:
    """Check an id, and return its text."""
    if isinstance(value, str):
        try:
            size = len(value.encode())
        except UnicodeEncodeError:
            raise invalid(field, f"is not valid Unicode: {short_repr(value)}", row) from None
        if not 1 <= size <= MAX_ID_BYTES:
            raise invalid(field, f"must have 1 to {MAX_ID_BYTES} bytes, got {size}", row)
        return value
    if isinstance(value, Integral) and not isinstance(value, bool):
        return disk_id(str(int(value)), field, row)
    raise invalid(field, f"must be text or an integer, got {short_repr(value)}", row)
