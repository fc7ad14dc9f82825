"""Checks on the values in a job. Each error names the field, and the row if there is one."""

import math
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from diskgraph_protocol.errors import invalid, short_repr
from diskgraph_protocol.jobs import disk_id
from diskgraph_protocol.limits import MAX_EXPIRY_SECONDS, MAX_ID_BYTES, MAX_ROWS, MAX_SECONDS_AHEAD
from diskgraph_worker.intake.decoding import too_large

Floats = NDArray[np.float64]


class PackedIds(NamedTuple):
    """Ids in UTF-8, end to end."""

    text: bytes
    lengths: NDArray[np.int64]


class Disks(NamedTuple):
    """The rows of a job, as columns of one length."""

    ids: PackedIds
    xs: Floats
    ys: Floats
    rs: Floats


def number(value: object, field: str, row: int | None = None) -> float:
    if type(value) is not float and type(value) is not int:
        raise invalid(field, f"must be a number, got {short_repr(value)}", row)
    return float(value)


def count(value: object, field: str, most: int) -> int:
    if type(value) is not int or not 1 <= value <= most:
        raise invalid(field, f"must be a whole number from 1 to {most:,}, got {short_repr(value)}")
    return value


def flag(value: object, field: str) -> bool:
    if type(value) is not bool:
        raise invalid(field, f"must be true or false, got {short_repr(value)}")
    return value


def lifetimes(expires_in: object, rows: int) -> int | NDArray[np.int64]:
    """For all rows or for each, in milliseconds; 0 for none. Rounded up, so none goes early."""
    if expires_in is None:
        return 0
    seconds = _for_rows(expires_in, "expires_in", rows)
    rule = f"must be above 0 and at most {MAX_EXPIRY_SECONDS:,} seconds"
    _refuse_rows(seconds, (seconds <= 0) | (seconds > MAX_EXPIRY_SECONDS), "expires_in", rule)
    if isinstance(seconds, float):
        return math.ceil(seconds * 1000)
    return np.ceil(np.nan_to_num(seconds) * 1000).astype(np.int64)


def report_times(at: object, rows: int, now_seconds: float) -> float | Floats:
    """For all rows or for each, in Unix seconds; NaN for none."""
    if at is None:
        return math.nan
    times = _for_rows(at, "at", rows)
    rule = "must be Unix seconds, not milliseconds, and at most a day ahead of the server's clock"
    _refuse_rows(times, times > now_seconds + MAX_SECONDS_AHEAD, "at", rule)
    return times


def _for_rows(value: object, field: str, rows: int) -> float | Floats:
    """One finite number, or one for each row, with NaN in place of nil."""
    if type(value) is not list and type(value) is not bytes:
        found = number(value, field)
        _refuse_rows(found, not math.isfinite(found), field, "must be finite")
        return found
    is_nil = np.array([each is None for each in value]) if _has_nil(value) else None
    if is_nil is not None:
        value = [0 if each is None else each for each in value]
    column = _floats(value, field, rows, field)
    _refuse_rows(column, ~np.isfinite(column), field, "must be finite")
    return column if is_nil is None else np.where(is_nil, np.nan, column)


def _has_nil(value: list[Any] | bytes) -> bool:
    return type(value) is list and None in value


def _refuse_rows(values: float | Floats, is_bad: Any, field: str, rule: str) -> None:
    if isinstance(values, float):
        if is_bad:
            raise invalid(field, f"{rule}, got {values:.15g}")
    elif is_bad.any():
        row = int(np.argmax(is_bad))
        raise invalid(field, f"{rule}, got {values[row]:.15g}", row)


def array(value: object, field: str) -> list[Any]:
    if type(value) is not list:
        raise invalid(field, f"must be an array, got {short_repr(value)}")
    return value


def columns_of(rows: list[Any], field: str, names: tuple[str, ...]) -> list[list[Any]]:
    if rows and (set(map(type, rows)) != {list} or set(map(len, rows)) != {len(names)}):
        row = next(i for i, r in enumerate(rows) if type(r) is not list or len(r) != len(names))
        got = f"{len(rows[row])} values" if type(rows[row]) is list else short_repr(rows[row])
        raise invalid(field, f"each row must be [{', '.join(names)}], got {got}", row)
    return [list(map(itemgetter(column), rows)) for column in range(len(names))]


def pack_ids(values: list[Any], field: str) -> PackedIds:
    try:
        texts, joined = values, "".join(values)
    except TypeError:
        if set(map(type, values)) <= {int, str}:
            texts = list(map(str, values))
        else:
            texts = [disk_id(value, field, row) for row, value in enumerate(values)]
        joined = "".join(texts)
    measured = texts if joined.isascii() else map(str.encode, texts)
    lengths = np.fromiter(map(len, measured), np.int64, len(texts))
    if texts and (lengths.min() < 1 or lengths.max() > MAX_ID_BYTES):
        row = int(np.argmax((lengths < 1) | (lengths > MAX_ID_BYTES)))
        disk_id(texts[row], field, row)
    return PackedIds(joined.encode(), lengths)


def disks_from_rows(rows: list[Any]) -> Disks:
    return disks_from_columns(*columns_of(rows, "disks", ("id", "x", "y", "r")))


def disks_from_columns(ids: object, xs: object, ys: object, rs: object) -> Disks:
    packed = pack_ids(array(ids, "ids"), "id")
    size = len(packed.lengths)
    columns = {"x": xs, "y": ys, "r": rs}
    return Disks(packed, *(_floats(each, name, size, f"{name}s") for name, each in columns.items()))


def _floats(column: object, field: str, size: int, name: str) -> Floats:
    """An error in one value names `field`, and one in the whole column `name`."""
    if type(column) is bytes:
        if len(column) > 8 * MAX_ROWS:
            raise too_large(f"holds more than {MAX_ROWS:,} rows")
        if len(column) != 8 * size:
            raise invalid(name, f"has {len(column)} bytes; {size} ids need {8 * size}")
        return np.frombuffer(column, "<f8")
    values = array(column, name)
    if len(values) != size:
        raise invalid(name, f"has {len(values)} values for {size} ids")
    if not set(map(type, values)) <= {float, int}:
        values = [number(value, field, row) for row, value in enumerate(values)]
    return np.array(values, np.float64)
