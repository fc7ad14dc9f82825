"""JSON Lines and GeoJSON."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

from diskgraph_tables.rows import SparseCells
from diskgraph_tables.write.table import TablePage
from diskgraph_tables.write.values import json_encoder, utf8

Record = dict[str, Any]


def records(page: TablePage) -> Iterator[Record]:
    """Yield each row. A rare key is left out of the rows that lacked it."""
    dense, rare = {}, defaultdict[int, Record](dict)
    for name, cells in page.columns.items():
        if isinstance(cells, SparseCells):
            for row, cell in cells.filled.items():
                rare[row][name] = cell
        else:
            dense[name] = cells
    rows = (dict(zip(dense, row, strict=True)) for row in zip(*dense.values(), strict=True))
    return (each | rare.get(row, {}) for row, each in enumerate(rows)) if rare else rows


def point_features(page: TablePage) -> Iterator[Record]:
    axes = [page.xs.tolist(), page.ys.tolist(), *filter(None, [page.heights()])]
    for row, *position in zip(records(page), *axes, strict=True):
        feature: Record = {"type": "Feature"}
        if page.id_column is not None:
            feature["id"] = row.pop("feature.id", row.get(page.id_column))
        for name in page.centre[:2]:
            row.pop(name, None)
        # A property that made way for a coordinate of the same name gets its name back.
        for name in ("x", "y"):
            if f"properties.{name}" in row and name not in row:
                row[name] = row.pop(f"properties.{name}")
        feature["geometry"] = {"type": "Point", "coordinates": position}
        feature["properties"] = row
        yield feature


def write_json_lines(stream: BinaryIO, runs: Iterable[Iterable[Record]], *, terminal: bool) -> None:
    encode = json_encoder(ascii_only=terminal)
    for run in runs:
        stream.write(utf8("".join(f"{encode(record)}\n" for record in run)))


def write_feature_collection(
    stream: BinaryIO, runs: Iterable[Iterable[Record]], members: Record, *, terminal: bool
) -> None:
    encode = json_encoder(ascii_only=terminal)
    top = encode({"type": "FeatureCollection", **members, "features": []})
    stream.write(utf8(top.removesuffix("]}")))
    joint = "\n"
    for run in runs:
        if text := ",\n".join(map(encode, run)):
            stream.write(utf8(joint + text))
            joint = ",\n"
    stream.write(b"\n]}\n")
