"""Values inside cells, named with dots: `center.lat` in an object, `geometry.x` in a point."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from diskgraph_tables.rows import Rows, first_cells
from diskgraph_tables.schema.points import as_point, listed_numbers

_DEEPEST = 5
_LONGEST_LIST = 4
_ROWS_SAMPLED = 200


class Field(NamedTuple):
    """The way from a column's cell to a value inside it."""

    column: str
    path: tuple[str, ...]
    # Whether the value is a coordinate of a point, and the EPSG code that the point gives.
    of_point: bool = False
    srid: int | None = None


def _parsed(cell: Any) -> Any:
    """Return the object or list that a cell spells, or else the cell."""
    if isinstance(cell, str) and cell.startswith(("{", "[")):
        try:
            return json.loads(cell)
        except (ValueError, RecursionError):
            pass
    return (isinstance(cell, str) and listed_numbers(cell)) or cell


def _members(value: Any) -> tuple[Mapping[Any, Any], bool]:
    """Return the values inside a value, by name, and whether they are a point's."""
    value = _parsed(value)
    if isinstance(value, dict) and "coordinates" not in value:
        return value, False
    if point := as_point(value):
        return point._asdict(), True
    if isinstance(value, list | tuple) and len(value) <= _LONGEST_LIST:
        return {str(place): each for place, each in enumerate(value)}, False
    return value if isinstance(value, dict) else {}, False


def fields_within(column: str, cell: Any, path: tuple[str, ...] = ()) -> Iterator[Field]:
    members, is_point = _members(cell)
    if is_point:
        axes = [axis for axis in "xyz" if members[axis] is not None]
        yield from (Field(column, (*path, axis), True, members["srid"]) for axis in axes)
    elif not members and path:
        yield Field(column, path)
    elif len(path) < _DEEPEST:
        for key, value in members.items():
            yield from fields_within(column, value, (*path, str(key)))


def inner_fields(rows: Rows) -> dict[str, Field]:
    """Return the fields inside the first rows' cells, by their dotted names."""
    fields: dict[str, Field] = {}
    for column, cells in rows.columns.items():
        for cell in first_cells(cells, _ROWS_SAMPLED):
            for field in () if cell is None else fields_within(column, cell):
                fields.setdefault(".".join((column, *field.path)), field)
    return {name: field for name, field in fields.items() if name not in rows.columns}


def with_fields(rows: Rows, fields: Mapping[str, Field]) -> Rows:
    """Return the rows with a column for each field."""
    columns, faults = dict(rows.columns), dict(rows.faults)
    opened: dict[tuple[str, ...], list[Mapping[Any, Any]]] = {}
    for name, field in fields.items():
        values = rows.column(field.column)
        for depth, key in enumerate(field.path):
            way = (field.column, *field.path[:depth])
            if way not in opened:
                opened[way] = [_members(value)[0] for value in values]
            values = [members.get(key) for members in opened[way]]
        columns[name] = values
        if field.of_point and field.path[-1] == "x":
            for row, members in enumerate(opened[way]):
                if "srid" not in members:
                    faults.setdefault(row, f"'{'.'.join(way)}' does not hold a point")
                elif members["srid"] != field.srid:
                    faults.setdefault(row, f"'{'.'.join(way)}' has another SRID than the first row")
    return replace(rows, columns=columns, faults=faults)
