"""Disk ids, from the cells of a column."""

from decimal import Decimal
from typing import Any

from diskgraph_protocol.limits import MAX_ID_BYTES
from diskgraph_tables.rows import Cells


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
