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
_NUMBER = r"[-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?°?(?: ?[NSEW])?"
# With no space, bracket or point, the comma of "45,76" is a decimal mark. "1 234.5" is one number.
_PAIR = re.compile(
    rf"(?=\(|.*, |.*\..*\.)\(?({_NUMBER})(?: *[,;] *| +)({_NUMBER})\)?"
    rf"|(?i:CIRCLE) *\( *({_NUMBER}) +({_NUMBER}) *, *({_NUMBER}) *\)"
)
_POINT, _LINE, _POLYGON, _MULTIPOINT, _ARCS = 1, 2, 3, 4, 8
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


def listed_numbers(cell: str) -> list[str] | None:
    """Return the numbers of "45.76, 4.83" or "CIRCLE (45.76 4.83, 100)", in their own order."""
    found = _PAIR.fullmatch(cell)
    return list(filter(None, found.groups())) if found else None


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


def points_in(cells: Cells) -> list[Point | None]:
    """Return the point in each cell of a geometry, where a list of floats is x, y and maybe z."""
    kind = cells.array.type if isinstance(cells, ArrowCells) else None
    if str(getattr(kind, "value_type", "")) != "double":
        return list(map(as_point, cells))
    axes = 2 if "xym" in str(kind) else 3
    return [Point(*cell[:axes]) if cell and cell[1:] else None for cell in cells]


def coordinates(cells: Cells) -> tuple[list[Cells], list[int]]:
    """Return the columns x, y and, if there is one, z; and the rows that hold no point."""
    if isinstance(cells, ArrowCells) and (plain := _plain_points(cells.array)) is not None:
        return [ArrowCells(to_arrow(plain[axis])) for axis in "xy"], []
    points = points_in(cells)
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


def corners_of(shape: Any) -> list[tuple[float, float]]:
    """Return the corners of a shape of GeoArrow or JSON, or of well-known binary's first ring."""
    if isinstance(shape, dict):
        is_corner = {"x", "y"} <= shape.keys()
        return corners_of(
            [shape["x"], shape["y"]] if is_corner else shape.get("coordinates", shape.get("rings"))
        )
    if isinstance(shape, list):
        is_corner = len(shape) > 1 and all(isinstance(each, int | float) for each in shape[:2])
        return (
            [(shape[0], shape[1])] if is_corner else [c for part in shape for c in corners_of(part)]
        )
    if not isinstance(shape, bytes):
        return []
    order = "<" if shape[0] else ">"
    (kind,) = struct.unpack_from(f"{order}I", shape, 1)
    dimensions, form = divmod(kind & 0xFFFF, 1000)
    start = 9 if kind & _HAS_SRID else 5
    if form not in (_POINT, _LINE, _POLYGON, _ARCS):
        return corners_of(shape[start + 4 :])  # a collection: its first member will do
    start += 4 * (form == _POLYGON)
    (count,) = (1,) if form == _POINT else struct.unpack_from(f"{order}I", shape, start)
    width = 2 + dimensions.bit_count() + (kind >> 30).bit_count()
    numbers = struct.unpack_from(f"{order}{count * width}d", shape, start + 4 * (form != _POINT))
    return list(zip(numbers[::width], numbers[1::width], strict=True))
