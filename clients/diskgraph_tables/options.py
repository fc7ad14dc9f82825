"""The options that say how a table is read."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from diskgraph_engine.limits import LARGEST_VALUE, SPHERES
from diskgraph_engine.limits import MOST_PAIRS as MOST_PAIRS
from diskgraph_tables.durations import as_duration
from diskgraph_tables.errors import OptionError
from diskgraph_tables.surfaces import NAMED_SPHERES
from diskgraph_tables.wording import option

# The length after which each axis wraps round, or None if it does not.
Box = tuple[float | None, ...]

_SMALLEST_FACTOR = 1 / LARGEST_VALUE
SIZE_KINDS = ("radius", "diameter", "area")
DATE_ORDERS = ("dmy", "mdy", "ymd")
# As the option `time`: the one column that is named like a time, or holds dates.
ANY_TIME = ""
SWITCHES = ("plane", "row_ids", "skip_bad_rows", "skip_null_island", "strict")
_EXCLUSIVE = (
    (*SIZE_KINDS, "fixed_radius"),
    ("id", "row_ids"),
    ("plane", "sphere"),
    ("plane", "crs"),
    ("z", "sphere"),
    ("box", "sphere"),
)


def as_length(value: Any, least: float = 0) -> float:
    """Return a finite number from `least` up, or raise a ValueError that says what is wanted."""
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not least <= number <= LARGEST_VALUE:
        raise ValueError(f"{value!r} is not a number from {least:g} to {LARGEST_VALUE:g}")
    return number


def as_sphere(value: Any) -> float:
    """Return the radius of a sphere that is given by its name or its radius."""
    try:
        return as_length(NAMED_SPHERES.get(str(value).lower(), value), _SMALLEST_FACTOR)
    except ValueError:
        names = ", ".join(SPHERES)
        raise ValueError(f"{value!r} is not sky, {names} or a radius in metres") from None


def _as_box(value: Any) -> Box:
    sides = value.replace(",", " ").split() if isinstance(value, str) else value
    try:
        box = tuple(
            None if str(side).lower() == "none" else as_length(side, _SMALLEST_FACTOR)
            for side in sides
        )
    except (TypeError, ValueError):
        box = ()
    if len(box) not in (2, 3):
        raise ValueError(
            f"{value!r} is not two or three lengths over 0, with None for an axis that does not "
            "wrap"
        )
    return box


def _as_encoding(name: Any) -> str:
    try:
        "x".encode(name or "utf-8")
    except (LookupError, ValueError):
        raise ValueError(f"{name!r} is not a text encoding (such as cp1252)") from None
    return str(name)


def _as_unicode(value: Any) -> str:
    try:
        return str(value).encode().decode()
    except UnicodeEncodeError:
        raise ValueError(f"{value!r} is not valid Unicode") from None


def _as_names(names: Any) -> tuple[str, ...]:
    is_one = isinstance(names, str) or not isinstance(names, Iterable)
    return tuple(map(str, [names] if is_one else names))


# For each option that is not just any text, what makes its value plain or raises a ValueError.
CHECKS: dict[str, Callable[[Any], Any]] = {
    "fixed_radius": as_length,
    "gap": as_length,
    "max_gap": lambda value: None if value in (math.inf, "inf") else as_length(value),
    "radius_scale": lambda value: as_length(value, _SMALLEST_FACTOR),
    "coordinate_scale": lambda value: as_length(value, _SMALLEST_FACTOR),
    "box": _as_box,
    "sphere": as_sphere,
    "crs": lambda crs: crs.to_wkt() if hasattr(crs, "to_wkt") else str(crs),
    "by": _as_names,
    "every": lambda value: as_duration(value, is_step=True).text,
    "silence": lambda value: as_duration(value).text,
    "min_duration": lambda value: as_duration(value).text,
    "encoding": _as_encoding,
    "id_prefix": _as_unicode,
    **dict.fromkeys(SWITCHES, bool),
}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a table: one field for each of the commands' file options."""

    id: str | None = None
    x: str | None = None
    y: str | None = None
    z: str | None = None
    radius: str | None = None
    diameter: str | None = None
    area: str | None = None
    by: tuple[str, ...] = ()
    time: str | None = None
    every: str | None = None
    date_order: str | None = None
    fixed_radius: float | None = None
    radius_scale: float | None = None
    coordinate_scale: float | None = None
    box: Box | None = None
    sphere: float | None = None
    crs: str | None = None
    plane: bool = False
    given_gap: float | None = None
    row_ids: bool = False
    id_prefix: str = ""
    layer: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    skip_bad_rows: bool = False
    skip_null_island: bool = False
    strict: bool = False
    # Set by the reader, for the callers that can do with a z and a box.
    takes_space: bool = False
    # Set by the callers for which an id that comes again is its disk's next position.
    follows_ids: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "by", _as_names(self.by or ()))
        for fields in _EXCLUSIVE:
            values = [getattr(self, field) for field in fields]
            if sum(value is not None and value is not False for value in values) > 1:
                *others, last = (option(name, name in SWITCHES) for name in fields)
                raise OptionError(f"give only one of {', '.join(others)} and {last}")
        if self.decimal not in (None, "point", "comma"):
            raise OptionError(f"{option('decimal')} is point or comma, not {self.decimal!r}")
        if self.date_order not in (None, *DATE_ORDERS):
            raise OptionError(f"{option('date_order')} is dmy, mdy or ymd, not {self.date_order!r}")
        if self.every and not self.by and self.time is None:
            raise OptionError(f"{option('every')} rounds times: give {option('by', 'COLUMN')} too")

    @property
    def gap(self) -> float:
        return self.given_gap or 0.0

    @property
    def column_names(self) -> list[str]:
        """The columns that the options name."""
        given = (self.id, self.x, self.y, self.z, self.radius, self.diameter, self.area, self.time)
        return [name for name in (*given, *self.by) if name is not None]
