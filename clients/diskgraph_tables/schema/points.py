"""Points that are held in one cell: well-known text or binary, GeoJSON or GeoArrow."""

import re
import struct
from typing import Any, NamedTuple

import numpy as np
import pyarrow

from diskgraph_tables.arrays import ArrowArray, Floats, text_bytes, to_arrow
from diskgraph_tables.rows import ArrowCells, Cells

_TEXT = re.compile(
    r"(?:SRID=(\d+);\s*)?(?:MULTI)?POINT\s*(ZM?|M)?\s*\(\s*\(?([^(),]+)\)?\s*\)", re.IGNORECASE
)
_HEX = re.compile(r"(?:\\x)?(0[01](?:[0-9A-Fa-f]{2}){20,52})")
_POINT, _MULTIPOINT = 1, 4
_HAS_Z, _HAS_SRID = 0x80000000, 0x20000000
_PLAIN_POINT = np.dtype([("order", "u1"), ("kind", "<u4"), ("x", "<f8"), ("y", "<f8")])


class Point(NamedTuple):
    """A position, with the EPSG code that PostGIS writes beside it."""

    x: Any
    y: Any
    z: Any = None
    srid: int | None = None


def as_point(cell: Any) -> Point | None:
    """Return the point in a cell, or None if it holds anything else."""
    if isinstance(cell, bytes):
        return _from_binary(cell)
    if isinstance(cell, dict):
        place = cell.get("coordinates")
        if str(cell.get("type")).lower() == "point" and isinstance(place, list) and place[1:]:
            return Point(*place[:3])
        return Point(cell["x"], cell["y"], cell.get("z")) if {"x", "y"} <= cell.keys() else None
    if not isinstance(cell, str):
        return None
    if digits := _HEX.fullmatch(cell):
        return _from_binary(bytes.fromhex(digits[1]))
    found = _TEXT.fullmatch(cell.strip())
    numbers = found[3].split() if found else []
    if not found or not 2 <= len(numbers) <= 4:
        return None
    z = numbers[2] if numbers[2:] and (found[2] or "").upper() != "M" else None
    return Point(numbers[0], numbers[1], z, int(found[1] or 0) or None)


def _from_binary(data: bytes) -> Point | None:
    if len(data) < _PLAIN_POINT.itemsize or data[0] > 1:
        return None
    order = "<" if data[0] else ">"
    try:
        kind, word = struct.unpack_from(f"{order}II", data, 1)
        srid, start = (word, 9) if kind & _HAS_SRID else (None, 5)
        dimensions, shape = divmod(kind & 0xFFFF, 1000)
        if shape == _MULTIPOINT and struct.unpack_from(f"{order}I", data, start) == (1,):
            only = _from_binary(data[start + 4 : start + 45])
            return only and only._replace(srid=srid)
        count = 3 if kind & _HAS_Z or dimensions in (1, 3) else 2
        x, y, *z = struct.unpack_from(f"{order}{count}d", data, start)
    except struct.error:
        return None
    return Point(x, y, z[0] if z else None, srid) if shape == _POINT else None


def coordinates(cells: Cells) -> tuple[list[Cells], list[int]]:
    """Return the columns x, y and, if there is one, z; and the rows that hold no point."""
    if isinstance(cells, ArrowCells) and (plain := _plain_points(cells.array)) is not None:
        return [ArrowCells(to_arrow(plain[axis])) for axis in "xy"], []
    points = list(map(as_point, cells))
    axes = 3 if any(point and point.z is not None for point in points) else 2
    columns: list[Cells] = [[point and point[axis] for point in points] for axis in range(axes)]
    return columns, [row for row, point in enumerate(points) if point is None]


def _plain_points(array: ArrowArray) -> np.ndarray | None:
    """View well-known binary as records, if each value is a little-endian point with no z."""
    if str(array.type) not in ("binary", "large_binary") or array.null_count:
        return None
    data = text_bytes(array.cast("binary"))
    if len(data) != len(array) * _PLAIN_POINT.itemsize:
        return None
    records = np.frombuffer(data, _PLAIN_POINT)
    return records if np.all((records["order"] == 1) & (records["kind"] == _POINT)) else None


def binary_points(xs: Floats, ys: Floats, zs: Floats | None = None) -> ArrowArray:
    """Return points as well-known binary."""
    layout = _PLAIN_POINT if zs is None else np.dtype([*_PLAIN_POINT.descr, ("z", "<f8")])
    records = np.empty(len(xs), layout)
    records["order"], records["kind"], records["x"], records["y"] = 1, _POINT, xs, ys
    if zs is not None:
        records["kind"], records["z"] = 1000 + _POINT, zs
    buffers = [None, pyarrow.py_buffer(records.tobytes())]
    fixed = pyarrow.Array.from_buffers(pyarrow.binary(layout.itemsize), len(xs), buffers)
    return fixed.cast("binary")
