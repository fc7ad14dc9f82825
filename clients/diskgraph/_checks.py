"""Checks of the single values that callers give."""

import math
from collections.abc import Iterable
from datetime import datetime, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any, SupportsIndex

from diskgraph_protocol.errors import invalid, short_repr

Id = str | SupportsIndex


def number(value: object, field: str, row: int | None = None) -> float:
    if type(value) is float:
        return value
    if isinstance(value, Real | Decimal) and not isinstance(value, bool) and not _is_time(value):
        try:
            return float(value)
        except (OverflowError, ValueError):
            raise invalid(field, "does not fit a float64", row) from None
    raise invalid(field, f"must be a number, got {short_repr(value)}", row)


def _is_time(value: object) -> bool:
    """NumPy's timedelta64 passes for an integer, even when it is "not a time"."""
    return type(value).__name__ == "timedelta64"


def duration(value: object, field: str, row: int | None = None) -> float:
    """Seconds, from a number or a timedelta."""
    return value.total_seconds() if isinstance(value, timedelta) else number(value, field, row)


def instant(value: object, field: str, row: int | None = None) -> float:
    """Unix seconds, from a number or an aware datetime."""
    if isinstance(value, datetime) and value.tzinfo is not None:
        return value.timestamp()
    if isinstance(value, datetime) or type(value).__name__ == "datetime64":
        raise invalid(field, f"must be Unix seconds or a time with its zone, got {value}", row)
    return number(value, field, row)


def whole_number(value: Any, field: str) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or not 0 <= value < 1 << 63:
        raise invalid(field, f"must be a whole number, 0 or more; got {short_repr(value)}")
    return int(value)


def seconds(value: float | None, field: str = "timeout") -> float:
    """A caller's time limit, where None means none."""
    if value is None:
        return math.inf
    if not isinstance(value, int | float) or not value >= 0:
        raise invalid(field, f"must be a number of seconds, got {short_repr(value)}")
    return value


def box(bounds: Any) -> list[float]:
    is_listed = isinstance(bounds, Iterable) and not isinstance(bounds, str | bytes)
    corners = [number(value, "bounds") for value in bounds] if is_listed else []
    if len(corners) != 4:
        raise invalid("bounds", "must be four numbers: min x, min y, max x and max y")
    return corners
