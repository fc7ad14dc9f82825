"""Turns callers' columns into job bodies. The worker has the last word on what is valid."""

from collections.abc import Iterable, Iterator, Sequence, Set
from typing import Any

from diskgraph._checks import number
from diskgraph_protocol.errors import invalid, short_repr
from diskgraph_protocol.jobs import Function, disk_id, pack_call
from diskgraph_protocol.limits import CHUNK_ROWS


def disk_bodies(
    function: Function, ids: Any, xs: Any, ys: Any, rs: Any, **options: Any
) -> tuple[Iterator[bytes], tuple[Any, ...]]:
    """Check the columns now, and pack each chunk when it is asked for.

    Also returns a copy of the first chunk's xs, ys and rs.
    """
    import numpy as np

    names = _ids(ids)
    if np.isscalar(rs):
        rs = np.full(len(names), number(rs, "r"))
    columns = {"xs": _floats(xs, "x"), "ys": _floats(ys, "y"), "rs": _floats(rs, "r")}
    for field, column in columns.items():
        if len(column) != len(names):
            raise invalid(field, f"has {len(column)} values for {len(names)} ids")
    masked = _first_masked(id=ids, x=xs, y=ys, r=rs)

    def body(start: int) -> bytes:
        _refuse_masked(masked, start)
        rows = slice(start, start + CHUNK_ROWS)
        packed = {field: column[rows].tobytes() for field, column in columns.items()}
        return _pack_with_ids(function, names, start, packed | options)

    sample = tuple(column[:CHUNK_ROWS].copy() for column in columns.values())
    return map(body, _starts(names)), sample


def removal_bodies(ids: Any) -> Iterator[bytes]:
    # Sorted, so that the same set gives the same events in every process.
    names = _ids(sorted(ids, key=str) if isinstance(ids, Set) else ids)
    masked = _first_masked(id=ids)

    def body(start: int) -> bytes:
        _refuse_masked(masked, start)
        return _pack_with_ids(Function.REMOVE, names, start, {})

    return map(body, _starts(names))


def pair_bodies(pairs: Iterable[Sequence[object]]) -> list[bytes]:
    checked = []
    masked = _first_masked(pairs=pairs)
    for row, pair in enumerate(_sequence(pairs, "pairs")):
        if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
            raise invalid("pairs", "each row must be (a, b)", row)
        if masked and row == masked[0]:
            _refuse_masked(masked, row)
        checked.append((disk_id(pair[0], "a", row), disk_id(pair[1], "b", row)))
    return [
        pack_call(Function.CONNECTED, {"pairs": checked[start : start + CHUNK_ROWS]})
        for start in _starts(checked)
    ]


def _starts(rows: Sequence[Any]) -> range:
    """Of the chunks. No rows still make one job, whose result is the answer."""
    return range(0, max(len(rows), 1), CHUNK_ROWS)


def _pack_with_ids(function: Function, ids: Any, start: int, arguments: dict[str, Any]) -> bytes:
    chunk = ids[start : start + CHUNK_ROWS]
    chunk = chunk.tolist() if hasattr(chunk, "tolist") else list(chunk)
    try:
        return pack_call(function, {"ids": chunk, **arguments})
    except (TypeError, ValueError, OverflowError):
        texts = [disk_id(value, "id", row) for row, value in enumerate(chunk, start)]
        return pack_call(function, {"ids": texts, **arguments})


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


def _refuse_masked(masked: tuple[int, str] | None, chunk_start: int) -> None:
    if masked and masked[0] < chunk_start + CHUNK_ROWS:
        row, field = masked
        raise invalid(field, "is masked; fill in or leave out the rows with missing values", row)


def _sequence(values: Any, field: str) -> Any:
    import numpy as np

    if hasattr(values, "__array__") and np.ndim(values):
        return np.asarray(values)
    if isinstance(values, str | bytes | set | frozenset) or not np.iterable(values):
        raise invalid(field, f"must be a list or an array, got {short_repr(values)}")
    return values if isinstance(values, list | tuple | range) else list(values)


def _ids(values: Any) -> Any:
    import numpy as np

    ids = _sequence(values, "ids")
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
