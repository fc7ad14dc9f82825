"""The one table of jobs, and the parts of RQ's job format that both sides write."""

from collections.abc import Sequence
from datetime import UTC, datetime
from enum import Enum, StrEnum, auto
from numbers import Integral
from typing import Any, NamedTuple

import msgpack

from diskgraph_protocol.errors import Code, error, invalid, short_repr
from diskgraph_protocol.limits import MAX_ID_BYTES, MAX_PAGE_ROWS, PAGE_ROWS
from diskgraph_protocol.raster import MAX_SIDE_PIXELS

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
    STEP = "diskgraph.step"
    CONNECTED = "diskgraph.connected"
    CONNECTED_SINCE = "diskgraph.connected_since"
    COMPONENT = "diskgraph.component"
    LARGEST = "diskgraph.largest"
    MEMBERS = "diskgraph.members"
    LABELS = "diskgraph.labels"
    GROUPS = "diskgraph.groups"
    PROBE = "diskgraph.probe"
    NEAREST = "diskgraph.nearest"
    DISK = "diskgraph.disk"
    DISKS = "diskgraph.disks"
    NEIGHBORS = "diskgraph.neighbors"
    PATH = "diskgraph.path"
    WITHIN = "diskgraph.within"
    RASTER = "diskgraph.raster"
    VIEWPORT = "diskgraph.viewport"
    STATS = "diskgraph.stats"


Schema = dict[str, Any]  # in JSON Schema

REQUIRED: Any = object()
# These arguments, and result fields, may be little-endian float64 values end to end.
PACKED_COLUMNS = ("xs", "ys", "rs")


class Argument(NamedTuple):
    """One argument of a job. `default` is what leaving it out means, or REQUIRED."""

    name: str
    type: Schema
    default: Any = REQUIRED


class Duration(Enum):
    """Whether a job may take long even though it is small."""

    SHORT = auto()
    GROWS_WITH_TENANT = auto()
    LONG = auto()


class JobSpec(NamedTuple):
    """What a job takes, in order, and what kind of work it is."""

    summary: str
    arguments: tuple[Argument, ...]
    duration: Duration = Duration.SHORT
    writes: bool = False
    is_step: bool = False  # unlike an insert, a step that runs twice can undo a newer write


def _array(items: Schema, length: int | None = None) -> Schema:
    bounds = {} if length is None else {"minItems": length, "maxItems": length}
    return {"type": "array", "items": items, **bounds}


def _count(most: int) -> Schema:
    return {"type": "integer", "minimum": 1, "maximum": most}


def _optional(name: str, *types: Schema) -> Argument:
    return Argument(name, {"anyOf": [*types, {"type": "null"}]}, None)


_NUMBER, _TEXT, _FLAG = {"type": "number"}, {"type": "string"}, {"type": "boolean"}
_ID = {"anyOf": [_TEXT | {"minLength": 1, "maxLength": MAX_ID_BYTES}, {"type": "integer"}]}
_ROW = {"type": "array", "prefixItems": [_ID, *[_NUMBER] * 3], "minItems": 4, "maxItems": 4}

_DISKS = (
    Argument("disks", _array(_ROW), None),
    Argument("ids", _array(_ID), None),
    *(Argument(name, _array(_NUMBER), None) for name in ("xs", "ys", "rs")),
)
_ONE_ID, _TWO_IDS = Argument("id", _ID), (Argument("a", _ID), Argument("b", _ID))
_X, _Y, _R = (Argument(name, _NUMBER) for name in "xyr")
_CURSOR, _LIMIT = _optional("cursor", _TEXT), Argument("limit", _count(MAX_PAGE_ROWS), PAGE_ROWS)
_PIN = Argument("pin", _FLAG, True)
_FOR_EACH_ROW = _array({"anyOf": [_NUMBER, {"type": "null"}]})
_EXPIRES_IN, _AT = (_optional(name, _NUMBER, _FOR_EACH_ROW) for name in ("expires_in", "at"))
_SIDES = tuple(Argument(side, _count(MAX_SIDE_PIXELS)) for side in ("width", "height"))
_GROWS = Duration.GROWS_WITH_TENANT

JOBS: dict[str, JobSpec] = {
    Function.CREATE: JobSpec(
        "Create the tenant, or check that it has these settings.",
        (
            _optional("sphere", _TEXT, _NUMBER),
            Argument("gap", _NUMBER, 0.0),
            _optional("crs", _TEXT),
            Argument("changes", _FLAG, False),
        ),
        _GROWS,
        writes=True,
    ),
    Function.INSERT: JobSpec("Add disks, one by one.", _DISKS, writes=True),
    Function.PUT: JobSpec(
        "Add or move disks, in one step.", (*_DISKS, _EXPIRES_IN, _AT), writes=True, is_step=True
    ),
    Function.REMOVE: JobSpec(
        "Take disks away, in one step.",
        (Argument("ids", _array(_ID)), _AT),
        writes=True,
        is_step=True,
    ),
    Function.STEP: JobSpec(
        "Add, move and take away disks, all in one step.",
        (*_DISKS, _EXPIRES_IN, _AT, Argument("remove", _array(_ID), [])),
        writes=True,
        is_step=True,
    ),
    Function.CONNECTED: JobSpec(
        "Say whether two disks, or each of several pairs, are connected.",
        (_optional("a", _ID), _optional("b", _ID), _optional("pairs", _array(_array(_ID, 2)))),
    ),
    Function.CONNECTED_SINCE: JobSpec("Name the insertion that connected two disks.", _TWO_IDS),
    Function.COMPONENT: JobSpec("Describe a disk's component.", (_ONE_ID,), _GROWS),
    Function.LARGEST: JobSpec(
        "Describe the largest components.", (_LIMIT._replace(default=10),), _GROWS
    ),
    Function.PROBE: JobSpec("List the components that a disk would join.", (_X, _Y, _R)),
    Function.NEAREST: JobSpec("Find the disk with the closest boundary.", (_X, _Y)),
    Function.DISK: JobSpec("Describe one disk.", (_ONE_ID,)),
    Function.DISKS: JobSpec(
        "Describe those of several disks that are there.",
        (Argument("ids", _array(_ID) | {"maxItems": PAGE_ROWS}),),
    ),
    Function.NEIGHBORS: JobSpec(
        "List the disks that a disk touches.",
        (_ONE_ID, _optional("limit", _count(MAX_PAGE_ROWS))),
        _GROWS,
    ),
    Function.PATH: JobSpec("List a shortest chain between two disks.", _TWO_IDS, _GROWS),
    Function.WITHIN: JobSpec(
        "Give a page of the disks that meet a box.",
        (Argument("bounds", _array(_NUMBER, 4)), _LIMIT, _CURSOR, _PIN),
        _GROWS,
    ),
    Function.RASTER: JobSpec(
        "Paint the disks into pixels.",
        (*_SIDES, _optional("camera", _array(_NUMBER, 3)), _optional("mark", _ID)),
        Duration.LONG,
    ),
    Function.VIEWPORT: JobSpec(
        "Give what a map shows: the disks in view, or a picture if they are many.",
        (
            *_SIDES,
            _optional("camera", _array(_NUMBER, 3), _array(_NUMBER, 4)),
            _optional("mark", _ID),
            _optional("anchors", _array(_ID)),
        ),
        Duration.LONG,
    ),
    Function.STATS: JobSpec("Count the tenant's disks, components and events.", (_PIN,)),
    Function.LABELS: JobSpec(
        "Give a page of all disks, each with its component.",
        (_CURSOR, _LIMIT, Argument("geometry", _FLAG, False)),
        _GROWS,
    ),
    Function.GROUPS: JobSpec(
        "Give a page of all disks, each with its group, and the place in the change feed.",
        (_CURSOR, _LIMIT),
        _GROWS,
    ),
    Function.MEMBERS: JobSpec(
        "Give a page of a disk's component.", (_ONE_ID, _CURSOR, _LIMIT), _GROWS
    ),
}

STEPS = frozenset(function for function, job in JOBS.items() if job.is_step)
WRITES = frozenset(function for function, job in JOBS.items() if job.writes)

_NAMES = {function: tuple(each.name for each in job.arguments) for function, job in JOBS.items()}
_REQUIRED_NAMES = {
    function: [each.name for each in job.arguments if each.default is REQUIRED]
    for function, job in JOBS.items()
}


def bind(function: str, args: Sequence[Any], kwargs: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments that a job was given, by name. Their values are not checked."""
    if function not in JOBS:
        message = f"there is no job {short_repr(function)}; the jobs are {', '.join(JOBS)}"
        raise error(Code.UNKNOWN_FUNCTION, message)
    names = _NAMES[function]
    if args:
        if len(args) > len(names) or kwargs.keys() & names[: len(args)]:
            raise invalid("args", _usage(function))
        kwargs = dict(zip(names, args, strict=False)) | kwargs
    for name in kwargs:
        if name not in names:
            raise invalid("kwargs", f"{short_repr(name)} is unknown; {_usage(function)}")
    for name in _REQUIRED_NAMES[function]:
        if name not in kwargs:
            raise invalid(name, f"is missing; {_usage(function)}")
    return kwargs


def _usage(function: str) -> str:
    return f"{function} takes {', '.join(_NAMES[function]) or 'no arguments'}"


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
