"""Coordinates to centres, from any notation and unit, and from several columns if need be."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from diskgraph_tables.arrays import Floats
from diskgraph_tables.disks.sizes import stated_unit
from diskgraph_tables.errors import TableError, quoted
from diskgraph_tables.rows import Cells, Rows, first_cells
from diskgraph_tables.schema.angles import AngleParts, counts_backward, parse_angle, side_sign
from diskgraph_tables.schema.columns import ColumnMapping
from diskgraph_tables.schema.names import squashed
from diskgraph_tables.schema.notation import split_unit
from diskgraph_tables.schema.numbers import NUMERIC, Parsed, normalised, sample_numbers
from diskgraph_tables.schema.placement import Placement
from diskgraph_tables.schema.units import DEGREE, HOUR, Unit, parse_unit, ratio
from diskgraph_tables.surfaces import SKY
from diskgraph_tables.wording import option

# A column, a row and the reason against its cell.
Fault = tuple[str, int, str]


def axis_unit(first: Rows, column: str) -> Unit | None:
    """Return the known unit that the header, a column of units or its cells give a coordinate."""
    unit = stated_unit(first, column)
    if unit and (unit.metres or unit.degrees or parse_unit(unit.name)):
        return unit
    for name in first.columns:
        if re.fullmatch(
            rf"({squashed(column)}|xy|coord(inate)?s?|pos(ition)?)(units?|uom)", squashed(name)
        ):
            texts = set(map(str, first_cells(first.columns[name], 1000)))
            if len(texts) == 1 and (unit := parse_unit(texts.pop())):
                return unit
    cells = [cell for cell in first_cells(first.column(column)) if isinstance(cell, str)]
    suffixes = filter(None, map(split_unit, map(normalised, cells)))
    return next(filter(None, (parse_unit(suffix) for _, suffix in suffixes)), None)


class AxisReader:
    """Reads one coordinate of a table's centres: x, y or z, as `axis` is 0, 1 or 2."""

    def __init__(
        self,
        axis: int,
        first: Rows,
        mapping: ColumnMapping,
        placement: Placement,
        plane_unit: Unit | None,
        scale: float | None,
    ) -> None:
        self._axis, self._scale = axis, scale
        self._parts, role = (*mapping.parts, AngleParts())[axis], (*mapping.roles, None)[axis]
        self.column = (mapping.x, mapping.y, mapping.z or "")[axis]
        self._is_angle = placement.reads_angles or role not in (None, "x", "y")
        on_sky = placement.surface.sphere == SKY
        self._in_hours = axis == 0 and (role == "ra" or (on_sky and role in (None, "x")))
        unit = stated_unit(first, self.column) if self._is_angle else axis_unit(first, self.column)
        is_split_hours = self._parts.minutes and unit != DEGREE and "d" not in self.column.lower()
        if self._in_hours and (is_split_hours or squashed(self.column) in ("rah", "rahours")):
            unit = HOUR
        self.unit, self._wanted = unit, DEGREE if self._is_angle else plane_unit
        is_fixed = placement.system is not None and not self._is_angle and axis < 2
        self._factor = (unit and self._wanted and not is_fixed and ratio(unit, self._wanted)) or 1.0
        # A scale equal to the unit's is that conversion spelled out, not a second one.
        self._factor *= 1 if scale in (None, self._factor) else scale or 1
        # In such a system, the conversion to degrees east turns the sign.
        self._counts_west = axis == 0 and bool(placement.system and placement.system.counts_west)
        is_named_backward = self._is_angle and counts_backward(self.column, axis)
        if is_named_backward and not self._parts.side and not self._counts_west:
            # Under such a name, negative numbers show that the sign is already there.
            numbers = sample_numbers(first.column(self.column))
            self._factor *= -1 if numbers and min(numbers) >= 0 else 1

    @property
    def numeric_columns(self) -> list[str]:
        return [name for name in (self.column, self._parts.minutes, self._parts.seconds) if name]

    def describe(self) -> str:
        others = [quoted(name) for name in self._parts if name]
        unit = f" in {self.unit.name}" if self.unit and abs(self._factor) != 1 else ""
        unit = f" times {self._scale:g}" if self._scale and not unit else unit
        backward = f" counted {('west', 'south')[self._axis]}" if self._factor < 0 else ""
        return (
            quoted(self.column) + (f" with {', '.join(others)}" if others else "") + unit + backward
        )

    def bare_numbers(self, cells: Cells) -> tuple[list[Any], dict[int, float], dict[int, str]]:
        """Take the notation off cells such as 50°30'N and "12 km".

        Return the cells, the factor for each that had a notation, and the faults.
        """
        bare, factors, faults = list(cells), {}, {}
        for row, cell in enumerate(bare):
            if not isinstance(cell, str) or NUMERIC.fullmatch(cell):
                continue
            try:
                if found := self._without_notation(normalised(cell)):
                    bare[row], factors[row] = found
            except ValueError as error:
                faults[row] = str(error)
        return bare, factors, faults

    def _without_notation(self, text: str) -> tuple[Any, float] | None:
        degrees = parse_angle(text, self._axis % 2, hours=self._in_hours)
        if degrees is not None:
            if not self._is_angle:
                raise ValueError(f"is an angle, which a plane cannot hold: give {option('sphere')}")
            names_its_side = re.search("(?i)^[ew]|(?:[^a-z][ew]|st)$", text)
            return degrees, -1.0 if self._counts_west and names_its_side else 1.0
        parts = split_unit(text)
        unit = parts and parse_unit(parts[1])
        factor = unit and self._wanted and ratio(unit, self._wanted)
        return (parts[0], factor) if parts and factor else None

    def values(
        self, parsed: dict[str, Parsed], rows: Rows, own_factors: dict[int, float]
    ) -> tuple[Floats, Sequence[Fault]]:
        """Return the coordinate of each row, and the faults in the columns that complete it."""
        values, faults = parsed[self.column].values, []
        if self._parts.minutes:
            is_negative, values = np.signbit(values), np.abs(values)
            for name, per_whole in ((self._parts.minutes, 60), (self._parts.seconds, 3600)):
                if name:
                    part = parsed[name].values
                    is_negative, values = (
                        is_negative | (part < 0),
                        values + np.abs(part) / per_whole,
                    )
                    for row in np.flatnonzero(~(np.abs(part) <= 60)).tolist():
                        faults.append((name, row, parsed[name].faults.get(row, "is not 0 to 60")))
            values = np.where(is_negative, -values, values)
        if own_factors or self._factor != 1:
            factors = np.full(len(values), self._factor)
            factors[list(own_factors)] = list(own_factors.values())
            with np.errstate(over="ignore"):
                values = values * factors
        if side := self._parts.side:
            signs = [side_sign(cell, self._axis) for cell in rows.column(side)]
            unknown = [row for row, sign in enumerate(signs) if sign is None]
            faults += [(side, row, "is not a hemisphere of this axis") for row in unknown]
            values = np.where(np.equal(np.array(signs, object), -1), -np.abs(values), values)
            values = -values if self._counts_west else values
        if (box := rows.origin.box) and self.column in box.fractions:
            if box.is_tilted:
                raise TableError(
                    f"{quoted(self.column)} holds fractions of a tilted box, which cannot be "
                    "read: dump x and y instead"
                )
            start, length = box.fractions[self.column]
            values = start + values * length
        return values, faults
