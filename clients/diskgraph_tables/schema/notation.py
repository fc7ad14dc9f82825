"""Cells that hold more than a number: "0.5 km", "50°30'N"."""

import re

from diskgraph_tables.schema.angles import ANGLE
from diskgraph_tables.schema.numbers import NUMERIC, normalised
from diskgraph_tables.schema.points import as_point, listed_numbers
from diskgraph_tables.schema.units import parse_unit

_WITH_UNIT = re.compile(
    r"([-+]?[.,]?\d(?:[\d.,' ]*\d)?\.?(?:[eE][-+]?\d+)?) ?"
    r"((?:[^\W\d_²³]|[°'\"\u2032\u2033]).*)"
)


def split_unit(text: str) -> tuple[str, str] | None:
    """Return the number and the words after it, if a cell has both."""
    found = None if NUMERIC.fullmatch(text) else _WITH_UNIT.fullmatch(text)
    return (found[1], found[2]) if found else None


def is_value(cell: str) -> bool:
    """Say whether a cell could be a coordinate or a size, in any notation."""
    if NUMERIC.fullmatch(cell):
        return True
    if not any(map(str.isdigit, cell[:8])):
        return False
    cell = normalised(cell)
    parts = split_unit(cell)
    if parts and (parse_unit(parts[1], sky=True) or parse_unit(parts[1], area=True)):
        return True
    # "N1" and "10-12" are more often names and dates.
    return bool(ANGLE.fullmatch(cell)) and not re.fullmatch(r"\w\d+|\d+\w|[\d-]+", cell)


def count_values(cells: list[str]) -> int:
    """Count the coordinates and sizes that a row could hold. A point in one cell is two."""
    return sum(is_value(cell) or 2 * _holds_a_centre(cell) for cell in cells)


def _holds_a_centre(cell: str) -> bool:
    return len(cell) > 6 and bool(as_point(cell) or listed_numbers(cell))
