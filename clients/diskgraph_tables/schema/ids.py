"""Disk ids, from the cells of a column."""

from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow.compute

from diskgraph_protocol.limits import MAX_ID_BYTES
from diskgraph_tables.arrays import ArrowArray, is_text, joined, text_array, to_numpy
from diskgraph_tables.rows import ArrowCells, Cells
from diskgraph_tables.wording import option


def id_array(cells: Cells, prefix: str = "") -> tuple[ArrowArray, dict[int, str]]:
    """Return each cell as an id with the prefix, and the reason against each that makes none."""
    room = MAX_ID_BYTES - len(prefix.encode())
    ids, faults = _ready_ids(cells, room), {}
    if ids is None:
        texts = [cell if isinstance(cell, str) else _id_text(cell) for cell in cells]
        faults = _faults(texts, room)
        for row in faults:
            texts[row] = ""
        ids = text_array(texts)
    return joined([prefix, ids]) if prefix else ids, faults


def group_array(cells: Cells) -> tuple[ArrowArray, dict[int, str]]:
    """Return each cell as the name of a subset. Unlike an id, that may be a truth value."""
    ready = _ready_ids(cells, MAX_ID_BYTES)
    if ready is not None:
        return ready, {}
    return id_array([str(cell).lower() if isinstance(cell, bool) else cell for cell in cells])


def _ready_ids(cells: Cells, room: int) -> ArrowArray | None:
    """Return Arrow's texts or integers as ids, if every one is good."""
    if not isinstance(cells, ArrowCells) or cells.array.null_count or not len(cells):
        return None
    if not is_text(cells.array) and not pyarrow.types.is_integer(cells.array.type):
        return None
    ids = cells.array.cast("string")
    sizes = to_numpy(pyarrow.compute.binary_length(ids), np.int32)
    return ids if 0 < sizes.min() <= sizes.max() <= room else None


def _id_text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        # Data frames turn a column of integers into floats when one is missing.
        return str(int(cell))
    if isinstance(cell, bytes):
        return cell.decode("utf-8", "surrogateescape")
    if cell is None or isinstance(cell, bool | list | dict) or cell != cell:
        return ""
    return format(cell, "f") if isinstance(cell, Decimal) else str(cell)


def _faults(ids: list[str], room: int) -> dict[int, str]:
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
            faults[row] = (
                f"is no id; with {option('row_ids', True)}, disks are named by their row instead"
            )
        elif size > room:
            faults[row] = f"makes an id of over {MAX_ID_BYTES} bytes"
    return faults
