"""Turns callers' values into job bodies. The worker has the last word on what is valid."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from diskgraph._checks import number
from diskgraph_protocol.errors import invalid, short_repr
from diskgraph_protocol.jobs import Function, disk_id, pack_call
from diskgraph_protocol.limits import CHUNK_ROWS


def insert_bodies(ids: Any, xs: Any, ys: Any, rs: Any) -> Iterator[bytes]:
    """Check the columns now, and pack each chunk when it is asked for."""
    import numpy as np

    names = _sequence(ids, "ids")
    if np.isscalar(rs):
        rs = np.full(len(names), number(rs, "r"))
    columns = {"xs": _floats(xs, "x"), "ys": _floats(ys, "y"), "rs": _floats(rs, "r")}
    for field, column in columns.items():
        if len(column) != len(names):
            raise invalid(field, f"has {len(column)} values for {len(names)} ids")

    def body(start: int) -> bytes:
        rows = slice(start, start + CHUNK_ROWS)
        chunk = names[rows].tolist() if isinstance(names, np.ndarray) else list(names[rows])
        packed = {field: column[rows].tobytes() for field, column in columns.items()}
        try:
            return pack_call(Function.INSERT, {"ids": chunk, **packed})
        except (TypeError, ValueError, OverflowError):
            texts = [disk_id(value, "id", row) for row, value in enumerate(chunk, start)]
            return pack_call(Function.INSERT, {"ids": texts, **packed})

    return map(body, range(0, max(len(names), 1), CHUNK_ROWS))


def pair_bodies(pairs: Iterable[Sequence[object]]) -> list[bytes]:
    checked = []
    for row, pair in enumerate(_sequence(pairs, "pairs")):
        if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
            raise invalid("pairs", "each row must be (a, b)", row)
        checked.append((disk_id(pair[0], "a", row), disk_id(pair[1], "b", row)))
    return [
        pack_call(Function.CONNECTED, {"pairs": checked[start : start + CHUNK_ROWS]})
        for start in range(0, max(len(checked), 1), CHUNK_ROWS)
    ]


def _sequence(values: Any, field: str) -> Any:
    import numpy as np

    if hasattr(values, "__array__") and np.ndim(values):
        return np.asarray(values)
    if isinstance(values, str | bytes | set) or not np.iterable(values):
        raise invalid(field, f"must be a list or an array, got {short_repr(values)}")
    return values if isinstance(values, list | tuple | range) else list(values)


def _floats(values: Any, field: str) -> Any:
    import numpy as np

    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    column = _sequence(values, f"{field}s")
    if isinstance(column, np.ndarray):
        is_plain = column.ndim == 1 and column.dtype.kind in "fiu"
    else:
        is_plain = set(map(type, column)) <= {float}
    if not is_plain:
        column = [number(value, field, row) for row, value in enumerate(column)]
    return np.asarray(column, "<f8")
