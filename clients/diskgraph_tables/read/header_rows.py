"""What a table says of its columns beside their names: rows of units or types, and comments."""

import re
from collections.abc import Sequence

from diskgraph_tables.options import ReadOptions
from diskgraph_tables.schema.names import names_both_axes, unit_of
from diskgraph_tables.schema.notation import count_values
from diskgraph_tables.schema.units import folded, parse_unit

# What stands in a row of units for a column that has none, or that has a type instead.
_NO_UNIT = re.compile(
    r"[-=:%]*|n/?a|none|null|unitless|units?|\d*[sdn]|\"?[hd]:m:s\"?|hms|dms|degrees?_(east|north)"
    r"|<?(u?int(eger)?|long|float|double|dbl|real|num(ber|eric)?|decimal|str(ing)?|text|char|chr"
    r"|varchar|bool(ean)?|date|[fiu](?=\d))\d*>?"
)
# astropy's ECSV: "# - {name: radius, unit: arcsec, datatype: float64}".
_DESCRIBED = re.compile(r"# - \{name: '?([^,']+)'?,.*?\bunit: '?([^,'}]+)")
# Source Extractor: "#   2 X_IMAGE   Object position along x   [pixel]".
_NUMBERED = re.compile(r"#\s+(\d+) (\S+)(?:.*?\[([^\]]+)\]\s*$)?")


def _is_unit(cell: str) -> bool:
    is_known = parse_unit(cell, sky=True) or parse_unit(cell, area=True)
    return bool(is_known or cell[:1] in "([" or _NO_UNIT.fullmatch(folded(cell)))


def is_units_row(cells: Sequence[str]) -> bool:
    """Say whether most of a row's cells give a unit or a type, or only rule a line."""
    filled = [cell for cell in cells if cell]
    # A row of missing values is a bad row of data.
    is_missing = all(folded(cell) in ("na", "n/a", "none") for cell in filled)
    return 2 * sum(map(_is_unit, filled)) > len(filled) and not is_missing


def may_be_a_bad_row(cells: Sequence[str]) -> bool:
    """Say whether what passes for a row of units has a cell that is none, such as an id."""
    return not all(map(_is_unit, cells))


def repeats_header(cells: list[str], options: ReadOptions) -> bool:
    return not count_values(cells) and names_both_axes(cells, options)


def units_in(
    rows: Sequence[Sequence[str]], header: Sequence[str], preamble: Sequence[str]
) -> list[str]:
    """Return the unit that further header rows, or comments above, give each column."""
    described = {found[1]: found[2] for found in map(_DESCRIBED.match, preamble) if found}
    units = [described.get(name, "") for name in header]
    for row in rows:
        of_units = is_units_row(row)
        for column, cell in enumerate(row[: len(header)]):
            if of_units and not _NO_UNIT.fullmatch(folded(cell).strip("()[] ")):
                units[column] = units[column] or cell
            elif not of_units and (unit := unit_of(cell)) and parse_unit(unit.name):
                units[column] = units[column] or unit.name
    return units


def numbered_columns(preamble: Sequence[str], width: int) -> tuple[list[str], list[str]]:
    """Return the names and units in comments that list the columns by number, or blanks."""
    listed = [found for found in map(_NUMBERED.match, preamble) if found]
    if [int(found[1]) for found in listed] != list(range(1, width + 1)):
        return [""] * width, []
    return [found[2] for found in listed], [found[3] or "" for found in listed]
