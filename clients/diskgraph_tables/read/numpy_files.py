"""NumPy's .npy files: rows by columns, or records with named fields."""

from collections.abc import Iterator
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diskgraph_tables.arrays import to_arrow
from diskgraph_tables.errors import TableError
from diskgraph_tables.read.source import Source
from diskgraph_tables.rows import ArrowCells, Cells, Origin, Rows, unique_names

MAGIC = b"\x93NUMPY"
_ROWS_PER_CHUNK = 65_536


def read_npy(source: Source) -> Iterator[Rows]:
    with source.as_file() as path:
        try:
            array = np.load(path, mmap_mode="r", allow_pickle=False)
        except (ValueError, EOFError, OverflowError, SyntaxError, TokenError) as error:
            raise TableError(
                f"{source.name} is not a readable NumPy array ({error}). Python objects are never "
                "unpickled: save an array of numbers, or of records"
            ) from error
        fields = array.dtype.names
        if array.ndim != (1 if fields else 2):
            raise TableError(
                f"{source.name} is a NumPy array of the shape {array.shape}. "
                "Save one with a row for each disk, and a column each for x, y and the size"
            )
        origin = Origin(description="NumPy array", place="row", has_header=bool(fields))
        names = unique_names(fields or [""] * array.shape[1])
        for start in range(0, len(array) or 1, _ROWS_PER_CHUNK):
            part = array[start : start + _ROWS_PER_CHUNK]
            columns = map(_cells, [part[name] for name in fields] if fields else part.T)
            source.on_read(part.nbytes if source.path else 0)
            places = range(start + 1, start + len(part) + 1)
            yield Rows(origin, dict(zip(names, columns, strict=True)), places)


def _cells(column: NDArray[Any]) -> Cells:
    kind = column.dtype
    if kind.kind in "iuf" and column.ndim == 1:
        return ArrowCells(to_arrow(np.array(column, f"={kind.kind}{min(kind.itemsize, 8)}")))
    if kind.kind == "S":
        column = np.char.decode(column, "utf-8", "backslashreplace")
    return list((column.astype(str) if kind.kind in "Mmc" else column).tolist())
