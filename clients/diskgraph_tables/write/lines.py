"""Straight lines as geometry. An array of them holds two ends for each, of two or three axes."""

import struct
from typing import Any

import numpy as np
import pyarrow

from diskgraph_tables.arrays import ArrowArray, Floats, to_arrow, wrapped

_LINE, _LINES, _WITH_Z = 2, 5, 1000


def _cut(ends: Floats, in_degrees: bool) -> tuple[Floats, dict[int, Floats]]:
    """Wrap longitudes. Return too both halves of each line that crosses the antimeridian."""
    if not in_degrees:
        return ends, {}
    ends, halves = ends.copy(), {}
    ends[..., 0] = wrapped(ends[..., 0])
    for row in np.flatnonzero(np.abs(ends[:, 1, 0] - ends[:, 0, 0]) > 180).tolist():
        (x, y), (far_x, far_y) = ends[row].tolist()
        edge = 180.0 if x > 0 else -180.0
        across = y + (far_y - y) * (edge - x) / (far_x + 2 * edge - x or 1)
        halves[row] = np.array([[(x, y), (edge, across)], [(-edge, across), (far_x, far_y)]])
    return ends, halves


def binary_lines(ends: Floats, *, in_degrees: bool) -> ArrowArray:
    """Return lines as well-known binary."""
    ends, halves = _cut(ends, in_degrees)
    head = [("order", "u1"), ("kind", "<u4"), ("count", "<u4")]
    records = np.empty(len(ends), [*head, ("ends", "<f8", ends.shape[1:])])
    records["order"], records["count"], records["ends"] = 1, 2, ends
    records["kind"] = _LINE + _WITH_Z * (ends.shape[2] == 3)
    buffers = [None, pyarrow.py_buffer(records.tobytes())]
    whole = pyarrow.Array.from_buffers(pyarrow.binary(records.itemsize), len(ends), buffers)
    lines = whole.cast("large_binary")
    if not halves:
        return lines
    cut = [
        struct.pack("<BII", 1, _LINES, 2)
        + b"".join(binary_lines(each, in_degrees=False).to_pylist())
        for each in halves.values()
    ]
    order = np.arange(len(ends))
    order[list(halves)] = len(ends) + np.arange(len(cut))
    return pyarrow.concat_arrays([lines, pyarrow.array(cut, lines.type)]).take(to_arrow(order))


def geojson_lines(ends: Floats, *, in_degrees: bool) -> list[dict[str, Any]]:
    """Return lines as GeoJSON's geometries."""
    ends, halves = _cut(ends, in_degrees)
    shapes = [{"type": "LineString", "coordinates": each} for each in ends.tolist()]
    for row, each in halves.items():
        shapes[row] = {"type": "MultiLineString", "coordinates": each.tolist()}
    return shapes
