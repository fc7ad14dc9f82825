"""Pages as Arrow arrays, with one type for each column over all of them."""

from typing import Any

import pyarrow

from diskgraph_tables.rows import ArrowCells, Cells
from diskgraph_tables.write.table import Table
from diskgraph_tables.write.values import texts, utf8

_MISMATCH = (pyarrow.ArrowException, OverflowError, UnicodeError)


def _array(cells: Cells) -> Any:
    if isinstance(cells, ArrowCells):
        return cells.array
    try:
        # Nested JSON has no steady type, and Parquet cannot hold an empty object.
        if {dict, list}.isdisjoint(map(type, cells)):
            return pyarrow.array(cells)
    except _MISMATCH:
        pass
    return _text_array(cells)


def _text_array(cells: Cells) -> Any:
    pairs = zip(cells, texts(cells), strict=True)
    encoded = [None if cell is None else utf8(text) for cell, text in pairs]
    return pyarrow.array(encoded, pyarrow.string())


def _common_type(types: set[Any]) -> Any:
    try:
        schemas = [pyarrow.schema([("cells", each)]) for each in types or {pyarrow.string()}]
        return pyarrow.unify_schemas(schemas, promote_options="permissive").field(0).type
    except _MISMATCH:
        return pyarrow.string()


def as_type(cells: Cells, wanted: Any) -> Any:
    array = _array(cells)
    if array.type == wanted:
        return array
    return _text_array(cells) if wanted == pyarrow.string() else array.cast(wanted, safe=False)


def column_types(table: Table) -> dict[str, Any]:
    types: dict[str, set[Any]] = {name: set() for name in table.names}
    for page in table.pages():
        for name, cells in page.columns.items():
            types[name].add(_array(cells).type)
    return {name: _common_type(found) for name, found in types.items()}
