"""Turns callers' columns into job bodies. The worker has the last word on what is valid."""

from collections.abc import Iterable, Iterator, Sequence, Set
from typing import Any

from diskgraph._checks import duration, instant, number
from diskgraph_protocol.errors import Code, error, invalid, short_repr
from diskgraph_protocol.jobs import Function, disk_id, pack_call
from diskgraph_protocol.limits import CHUNK_ROWS, MAX_JOB_BYTES, MAX_ROWS


class Rows:
    """A call's columns. They are checked at once, and packed a range of rows at a time.

    Attributes:
        sample: A copy of the first chunk's xs, ys and rs.
    """

    def __init__(self, ids: Any, *disks: Any, ids_field: str = "ids") -> None:
        """`disks` is xs, ys and rs, or nothing for ids to remove."""
        import numpy as np

        # Sorted, so that the same set gives the same events in every process.
        is_set = isinstance(ids, Set) and not disks
        self._ids = _ids(sorted(ids, key=str) if is_set else ids, ids_field)
        self._ids_field, self.count = ids_field, len(self._ids)
        given = dict(zip("xyr", disks, strict=False))
        if np.isscalar(given.get("r")):
            given["r"] = np.full(self.count, number(given["r"], "r"))
        self._columns = {f"{field}s": _floats(values, field) for field, values in given.items()}
        for field, column in self._columns.items():
            _check_length(column, self.count, field)
        self._masked = _first_masked(id=ids, **given)
        self.sample = tuple(column[:CHUNK_ROWS].copy() for column in self._columns.values())

    def bodies(self, function: Function, **times: Any) -> Iterator[bytes]:
        """One job for each chunk, packed when it is asked for."""

        def body(start: int) -> bytes:
            rows = slice(start, start + CHUNK_ROWS)
            arguments = self.arguments(rows) | packed_times(rows, **times)
            try:
                return pack_call(function, arguments)
            except (TypeError, ValueError, OverflowError):
                return pack_call(function, arguments | self.checked_ids(rows))

        return map(body, _starts(self._ids))

    def arguments(self, rows: slice) -> dict[str, Any]:
        _refuse_masked(self._masked, rows.stop)
        ids = self._ids[rows]
        packed = {field: column[rows].tobytes() for field, column in self._columns.items()}
        return {self._ids_field: ids.tolist() if hasattr(ids, "tolist") else list(ids), **packed}

    def checked_ids(self, rows: slice) -> dict[str, list[str]]:
        """For ids that msgpack refuses. The worker checks the others, which is faster."""
        field = "id" if self._ids_field == "ids" else self._ids_field
        numbered = enumerate(self.arguments(rows)[self._ids_field], rows.start)
        return {self._ids_field: [disk_id(value, field, row) for row, value in numbered]}


def step_body(puts: Rows, removals: Rows, **times: Any) -> bytes:
    count = puts.count + removals.count
    if count > MAX_ROWS:
        raise error(Code.TOO_LARGE, f"a step may have {MAX_ROWS:,} rows, and this has {count:,}")
    rows = slice(0, count)
    arguments = puts.arguments(rows) | removals.arguments(rows) | packed_times(rows, **times)
    try:
        body = pack_call(Function.STEP, arguments)
    except (TypeError, ValueError, OverflowError):
        ids = puts.checked_ids(rows) | removals.checked_ids(rows)
        body = pack_call(Function.STEP, arguments | ids)
    if len(body) > MAX_JOB_BYTES:
        message = f"a step may have {MAX_JOB_BYTES:,} bytes, and this has {len(body):,}"
        raise error(Code.TOO_LARGE, message)
    return body


def seconds_column(values: Any, field: str, count: int) -> Any:
    """`at` or `expires_in` in seconds: None, one for all rows, or one for each, maybe None."""
    import numpy as np

    convert = instant if field == "at" else duration
    if isinstance(values, str | bytes) or not np.iterable(values):
        return None if values is None else convert(values, field)
    _refuse_masked(_first_masked(**{field: values}), count)
    if _has_time_zone(values):  # NumPy would drop the zone, or make an object of each value
        column = np.asarray(values, "M8[us]") - np.datetime64(0, "us")
    else:
        column = _sequence(values, field)
    _check_length(column, count, field)
    if isinstance(column, np.ndarray) and column.ndim == 1:
        if column.dtype.kind == "m" and _has_time_zone(values) == (field == "at"):
            return column / np.timedelta64(1, "s")
        if column.dtype.kind in "fiu":
            return column.astype("<f8")
    return [None if each is None else convert(each, field, row) for row, each in enumerate(column)]


def _has_time_zone(values: Any) -> bool:
    """For a column of pandas, Polars or PyArrow."""
    kind = getattr(values, "dtype", getattr(values, "type", None))
    return (getattr(kind, "tz", None) or getattr(kind, "time_zone", None)) is not None


def packed_times(rows: slice, **times: Any) -> dict[str, Any]:
    """Only those that are given, since workers of earlier releases refuse what they do not know."""
    given = {field: values for field, values in times.items() if values is not None}
    for field, values in given.items():
        if not isinstance(values, float):
            given[field] = values[rows] if isinstance(values, list) else values[rows].tobytes()
    return given


def _check_length(column: Sequence[Any], count: int, field: str) -> None:
    if len(column) != count:
        raise invalid(field, f"has {len(column)} values for {count} ids")


def pair_bodies(pairs: Iterable[Sequence[object]]) -> list[bytes]:
    checked = []
    masked = _first_masked(pairs=pairs)
    for row, pair in enumerate(_sequence(pairs, "pairs")):
        if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
            raise invalid("pairs", "each row must be (a, b)", row)
        if masked and row == masked[0]:
            _refuse_masked(masked, row + 1)
        checked.append((disk_id(pair[0], "a", row), disk_id(pair[1], "b", row)))
    return [
        pack_call(Function.CONNECTED, {"pairs": checked[start : start + CHUNK_ROWS]})
        for start in _starts(checked)
    ]


def _starts(rows: Sequence[Any]) -> range:
    """Of the chunks. No rows still make one job, whose result is the answer."""
    return range(0, max(len(rows), 1), CHUNK_ROWS)


def _first_masked(**columns: Any) -> tuple[int, str] | None:
    """The row and field of the first value that a NumPy mask hides."""
    import numpy as np

    found = [
        (int(np.argwhere(np.ma.getmaskarray(column))[0, 0]), field)
        for field, column in columns.items()
        if isinstance(column, np.ma.MaskedArray) and column.dtype.names is None
        if np.ma.is_masked(column)
    ]
    return min(found, key=lambda place: place[0], default=None)


def _refuse_masked(masked: tuple[int, str] | None, end: int) -> None:
    if masked and masked[0] < end:
        row, field = masked
        raise invalid(field, "is masked; fill in or leave out the rows with missing values", row)


def _sequence(values: Any, field: str) -> Any:
    import numpy as np

    if hasattr(values, "__array__") and np.ndim(values):
        return np.asarray(values)
    if isinstance(values, str | bytes | set | frozenset) or not np.iterable(values):
        raise invalid(field, f"must be a list or an array, got {short_repr(values)}")
    return values if isinstance(values, list | tuple | range) else list(values)


def _ids(values: Any, field: str) -> Any:
    import numpy as np

    ids = _sequence(values, field)
    if not isinstance(ids, np.ndarray) or not ids.size:
        return ids
    if ids.dtype.kind in "mM":  # some units would turn into integers
        raise invalid("id", f"must be text or an integer, got {ids.dtype}", 0)
    # Dataframes give integers as floats once one is missing, which would make row 0 look wrong.
    if ids.dtype.kind == "f" and (missing := np.argwhere(np.isnan(ids))).size:
        raise invalid("id", "is missing", int(missing[0, 0]))
    return ids


def _floats(values: Any, field: str) -> Any:
    import numpy as np

    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind == "O":
        values = values.filled(0.0)  # never sent, and what the mask hides may be no number
    column = _sequence(values, f"{field}s")
    if isinstance(column, np.ndarray):
        is_plain = column.ndim == 1 and column.dtype.kind in "fiu"
    else:
        is_plain = set(map(type, column)) <= {float}
    if not is_plain:
        column = [number(value, field, row) for row, value in enumerate(column)]
    return np.asarray(column, "<f8")
