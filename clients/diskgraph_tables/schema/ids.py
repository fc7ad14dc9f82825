"""Disk ids: from a column, or from the file's name and the row."""

import hashlib
import os
from collections.abc import Sequence
from decimal import Decimal
from pathlib import PurePath
from typing import Any

from diskgraph_cli.reading.rows import Cells
from diskgraph_cli.reading.source import COMPRESSED_SUFFIXES, display_name
from diskgraph_protocol.limits import MAX_ID_BYTES

# Leaves room in an id for a prefix and the row number.
_MAX_STEM_BYTES = 160


def file_stems(paths: Sequence[str]) -> dict[str, str]:
    """Name each file for its ids: by its own name, with folders where two files share that."""
    parts = {path: PurePath(os.path.abspath(display_name(path))).parts for path in paths}
    # Unpacking a file keeps its ids, unless both forms are read together.
    unpacked = {path: (*each[:-1], _uncompressed(each[-1])) for path, each in parts.items()}
    if len(set(unpacked.values())) == len(set(parts.values())):
        parts = unpacked
    stems: dict[str, str] = {}
    depth = 0
    while len(stems) < len(parts):
        depth += 1
        owners: dict[tuple[str, ...], set[tuple[str, ...]]] = {}
        for each in parts.values():
            owners.setdefault(each[-depth:], set()).add(each)
        for path, each in parts.items():
            if len(owners[each[-depth:]]) == 1:
                stems.setdefault(path, _fitted("/".join(each[-depth:])))
    return stems


def _uncompressed(name: str) -> str:
    stem, suffix = os.path.splitext(name)
    return stem if suffix.lower() in COMPRESSED_SUFFIXES else name


def _fitted(stem: str) -> str:
    data = os.fsencode(stem)
    text = data.decode("utf-8", "backslashreplace")
    if len(text.encode()) <= _MAX_STEM_BYTES:
        return text
    tail = text.encode()[20 - _MAX_STEM_BYTES :].decode("utf-8", "ignore")
    return f"{hashlib.sha256(data).hexdigest()[:16]}-{tail}"


def id_texts(cells: Cells) -> list[str]:
    """Return each cell as an id. A cell that cannot be one gives the empty text."""
    if set(map(type, cells)) <= {str}:
        return list(cells)
    return [_id_text(cell) for cell in cells]


def _id_text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        # Data frames turn a column of integers into floats when one is missing.
        return str(int(cell))
    if isinstance(cell, bytes):
        return cell.decode("utf-8", "surrogateescape")
    if cell is None or isinstance(cell, bool | list | dict) or cell != cell:
        return ""
    return format(cell, "f") if isinstance(cell, Decimal) else str(cell)


def id_faults(ids: list[str], prefix: str) -> dict[int, str]:
    """Return the reason against each text that is no id once it has the prefix."""
    room = MAX_ID_BYTES - len(prefix.encode())
    if all(ids) and "".join(ids).isascii() and max(map(len, ids), default=0) <= room:
        return {}
    faults = {}
    for row, text in enumerate(ids):
        try:
            size = len(text.encode())
        except UnicodeEncodeError:
            faults[row] = "is not valid Unicode"
            continue
        if size == 0:
            faults[row] = "is no id; with --row-ids, disks are named by file and row instead"
        elif size > room:
            faults[row] = f"makes an id of over {MAX_ID_BYTES} bytes"
    return faults
