"""Cells as each kind of output needs them: as text, as JSON, or in one type for each column."""

import json
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

import pyarrow

from diskgraph_tables.rows import ArrowCells, Cells, SparseCells
from diskgraph_tables.schema.numbers import MISSING
from diskgraph_tables.write.table import Table, TablePage

# No leading zeros and no more digits than a float holds: such text is a code, not a number.
_INTEGER = r"-?(?:0|[1-9][0-9]{0,14})"
_REAL = rf"{_INTEGER}(?:\.[0-9]+)?(?:[eE][-+]?[0-9]{{1,2}})?"
_COLUMN_OF = {
    kind: re.compile(rf"(?:(?:{pattern}|{'|'.join(MISSING)})\n)*+")
    for kind, pattern in ((int, _INTEGER), (float, _REAL))
}
_MISMATCH = (pyarrow.ArrowException, OverflowError, UnicodeError)


def _jsonable(value: Any) -> Any:
    if isinstance(value, Decimal):
        return float(value)
    return value.hex() if isinstance(value, bytes) else str(value)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_encoder(*, ascii_only: bool) -> Callable[[Any], str]:
    """Return a function that writes strict JSON, with null for NaN and the infinities."""
    encode = json.JSONEncoder(
        ensure_ascii=ascii_only, allow_nan=False, separators=(",", ":"), default=_jsonable
    ).encode

    def strictly(value: Any) -> str:
        try:
            return encode(value)
        except ValueError:
            return encode(_finite(value))

    return strictly


_to_json = json_encoder(ascii_only=False)


def _text(cell: Any) -> str:
    if cell is None:
        return ""
    if isinstance(cell, bool | dict | list):
        return _to_json(cell)
    return cell.hex() if isinstance(cell, bytes) else str(cell)


def texts(cells: Cells) -> Sequence[str]:
    values = list(cells)
    kinds = set(map(type, values))
    if kinds == {str}:
        return values
    return list(map(repr if kinds <= {int, float} else _text, values))


def utf8(text: str) -> bytes:
    """Encode text. JSON can hold half a surrogate pair, which is written as its escape."""
    return text.encode("utf-8", "backslashreplace")


def _kind(cells: Cells, known_numbers: bool) -> type | None:
    """Return the type that all the cells spell, or None if they are all missing."""
    if not known_numbers and set(cells).issubset(MISSING):
        return None
    text = "\n".join(cells) + "\n"
    if text.count("\n") == len(cells):
        for kind, pattern in _COLUMN_OF.items():
            if known_numbers and kind is float:
                break
            if pattern.fullmatch(text):
                return kind
    return float if known_numbers else str


def with_numbers(table: Table) -> Table:
    """Turn the text of a column into numbers, if every row of it spells one."""
    kinds: dict[str, set[type | None]] = {}
    for page in table.pages():
        for name, known in page.spelled.items():
            found = kinds.setdefault(name, set())
            if str not in found:
                found.add(_kind(page.columns[name], known))
    converters = {
        name: float if float in found else int
        for name, found in kinds.items()
        if str not in found and found != {None}
    }

    def pages() -> Iterator[TablePage]:
        for page in table.pages():
            columns = dict(page.columns)
            for name in converters.keys() & page.spelled.keys():
                number = converters[name]
                columns[name] = [None if c in MISSING else number(c) for c in columns[name]]
            yield replace(page, columns=columns, spelled={})

    return replace(table, pages=pages)


def as_array(cells: Cells) -> Any:
    if isinstance(cells, ArrowCells):
        return cells.array
    if isinstance(cells, SparseCells):
        return cells.spread(as_array)
    try:
        # Nested JSON has no steady type, and Parquet cannot hold an empty object.
        if {dict, list}.isdisjoint(map(type, cells)):
            return pyarrow.array(cells)
    except _MISMATCH:
        pass
    return _text_array(cells)


def _text_array(cells: Cells) -> Any:
    if isinstance(cells, SparseCells):
        return cells.spread(_text_array)
    pairs = zip(cells, texts(cells), strict=True)
    encoded = [None if cell is None else utf8(text) for cell, text in pairs]
    return pyarrow.array(encoded, pyarrow.string())


def common_type(types: set[Any]) -> Any:
    if len(types) > 1 and all(getattr(each, "tz", None) for each in types):
        types = {pyarrow.timestamp(each.unit, "UTC") for each in types}
    try:
        schemas = [pyarrow.schema([("cells", each)]) for each in types or {pyarrow.string()}]
        return pyarrow.unify_schemas(schemas, promote_options="permissive").field(0).type
    except _MISMATCH:
        return pyarrow.string()


def as_type(cells: Cells, wanted: Any) -> Any:
    array = as_array(cells)
    if array.type == wanted:
        return array
    return _text_array(cells) if wanted == pyarrow.string() else array.cast(wanted, safe=False)


def column_types(table: Table) -> dict[str, Any]:
    types: dict[str, set[Any]] = {name: set() for name in table.names}
    for page in table.pages():
        for name, cells in page.columns.items():
            types[name].add(as_array(cells).type)
    return {name: common_type(found) for name, found in types.items()}
