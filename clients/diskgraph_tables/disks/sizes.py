"""Sizes to radii: finds their unit, wherever the table gives it, and converts."""

import math
import re
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from diskgraph_tables.arrays import Floats
from diskgraph_tables.errors import TableError, quoted
from diskgraph_tables.options import ReadOptions
from diskgraph_tables.rows import Rows, first_cells
from diskgraph_tables.schema.columns import ColumnMapping
from diskgraph_tables.schema.names import (
    may_have_lost_its_unit,
    possible_unit,
    unit_of,
    unread_beside_unit,
    words_of,
)
from diskgraph_tables.schema.notation import split_unit
from diskgraph_tables.schema.numbers import normalised
from diskgraph_tables.schema.placement import Placement
from diskgraph_tables.schema.units import DEGREE, METRE, PIXEL, Unit, parse_unit, ratio
from diskgraph_tables.surfaces import SKY
from diskgraph_tables.wording import option

_UNIT_WORDS = {"unit", "units", "uom", "einheit", "unite", "unité", "unidad"}
_ANY_SIZE_WORDS = {"of", "measure", "measurement", "distance", "dist", "length", "size"}


def stated_unit(rows: Rows, column: str, *, area: bool = False, sky: bool = False) -> Unit | None:
    """Return the unit that the header gives a column: in a row of units, or in its name."""
    cell = rows.origin.units.get(column, "")
    if cell:
        return parse_unit(cell, area=area, sky=sky) or Unit(cell.strip("()[] "))
    return unit_of(column, area=area, sky=sky)


class SizeReader:
    """Turns the sizes of one table into radii, in the unit of the surface.

    A unit in a cell overrules one in a column of units, which overrules one in the header. A size
    with none has the unit of its own table, wherever that table's centres are taken.
    """

    def __init__(
        self,
        name: str,
        first: Rows,
        mapping: ColumnMapping,
        placement: Placement,
        own_unit: Unit | None,
        plane_unit: Unit | None,
        options: ReadOptions,
        warn: Callable[[str], None],
    ) -> None:
        self._name, self._mapping, self._warn = name, mapping, warn
        self._sphere, self._scale = placement.surface.sphere, options.radius_scale
        self._is_area, self._on_sky = mapping.size_kind == "area", self._sphere == SKY
        size = self._size = mapping.size or ""
        self._unit = stated_unit(first, size, area=self._is_area, sky=self._on_sky)
        # The unit of a size that names none, and what takes radii in it on to another plane's.
        self.table_unit = self._table_unit(first, placement, own_unit, options)
        self._plane_unit, self._onward, axis_unit = plane_unit, 1.0, plane_unit
        if self._sphere is None and self.table_unit and plane_unit:
            if onward := ratio(self.table_unit, plane_unit):
                self._onward, axis_unit = 1.0 if self._is_scale(onward) else onward, self.table_unit
            if onward and placement.system and placement.system.is_geographic:
                self._sphere = placement.system.sphere
        self._unit_column = self._find_unit_column(first) if size else None
        cells = first_cells(first.column(size), 1000)
        suffixes = [
            split_unit(normalised(cell)) if isinstance(cell, str) else None for cell in cells
        ]
        texts = self._unit_texts(first, [each[1] if each else "" for each in suffixes])
        self._row_units = {unit for text in set(texts) if (unit := self._parse(text))}
        self._wanted = self._choose_wanted(axis_unit)
        self._bare_unit = self._unit
        if self._sphere and not self._unit and self.table_unit != METRE:
            self._bare_unit = self.table_unit
        self._bare_factor = self._factor(self._bare_unit)
        if self._bare_factor is None and not self._row_units:
            raise self._refusal()
        if size:
            self._warn_of_doubts(first, axis_unit)
        if self.table_unit and (self._onward != 1 or self._bare_unit != self._unit):
            self._warn_of_table_unit(first, self.table_unit)

    @property
    def guess(self) -> str | None:
        """Describe a column that is taken for the sizes' units though its name does not say so."""
        if self._unit_column and _UNIT_WORDS.isdisjoint(words_of(self._unit_column)):
            return f"{quoted(self._unit_column)} is guessed to hold units. Name it 'unit'"
        return None

    def _table_unit(
        self, first: Rows, placement: Placement, own_unit: Unit | None, options: ReadOptions
    ) -> Unit | None:
        system = placement.system
        # One radius for all is no part of the table: it is in the unit that `label` would give it.
        if self._on_sky or not (self._size or (placement.is_imposed and options.sphere is None)):
            return None
        if system is None:
            return own_unit if self._sphere is None else None
        unit, earlier = system.unit or METRE, first.origin.earlier_units.get(self._size)
        if earlier and earlier != unit.metres:
            return METRE if earlier == 1 else Unit(f"units of {earlier:g} m", earlier)
        return unit if unit.metres else None

    def _is_scale(self, factor: float) -> bool:
        """Say whether the scale is this conversion spelled out, and so not a second one."""
        return self._scale is not None and math.isclose(self._scale, factor, rel_tol=1e-5)

    def describe(self) -> str:
        """Say in what unit sizes are read, for the line that says how a table was read."""
        plane = self._plane_unit
        return self._describe_unit() + (
            f", converted to {plane.name}" if plane and self._onward != 1 else ""
        )

    def _describe_unit(self) -> str:
        times = "" if self._scale is None else f" times {self._scale:g}"
        unit, wanted = self._bare_unit, self._wanted
        if self._row_units:
            source = quoted(self._unit_column) if self._unit_column else "its cells"
            return f" in the units of {source}{times}"
        squared = "²" if self._is_area and not (unit and unit.name in ("ha", "acres")) else ""
        if self._sphere is not None and wanted:
            if unit is None or self._ratio(unit) is None:
                return f"{times} in {wanted.name}{squared}"
            return f" in {unit.name}{squared}{'' if self._scale == self._ratio(unit) else times}"
        if unit and wanted and not times and self._ratio(unit) not in (None, 1):
            return f" converted from {unit.name}{squared} to {wanted.name}"
        return times or (f" in {wanted.name}{squared}" if wanted else "")

    def radii(
        self, sizes: Floats, rows: Rows, suffixes: Sequence[str] | None
    ) -> tuple[Floats, dict[int, str]]:
        """Return the radii, and the reason against each size whose unit is not understood."""
        radii, faults = self._own_radii(sizes, rows, suffixes)
        with np.errstate(over="ignore"):
            return radii if self._onward == 1 else radii * self._onward, faults

    def _own_radii(
        self, sizes: Floats, rows: Rows, suffixes: Sequence[str] | None
    ) -> tuple[Floats, dict[int, str]]:
        factors: Floats | float | None = self._bare_factor
        faults = {}
        if suffixes or self._unit_column or factors is None:
            texts = self._unit_texts(rows, suffixes or [""] * len(rows))
            known = {text: self._row_factor(text) for text in set(texts)}
            factors = np.array([known[text] for text in texts], dtype=np.float64)
            for row in np.flatnonzero(np.isnan(factors) & ~np.isnan(sizes)).tolist():
                given = f"is in {quoted(texts[row])}, a unit that cannot be converted here"
                faults[row] = given if texts[row] else "has no unit, while other rows have one"
            if "" in known and len(known) > 1 and not self._unit and not self._unit_column:
                self._warn_of_bare(any(t == "" for t in np.array(texts)[~np.isnan(sizes)]))
        assert factors is not None
        with np.errstate(over="ignore", invalid="ignore"):
            if not self._is_area:
                return sizes * (
                    factors * (0.5 if self._mapping.size_kind == "diameter" else 1)
                ), faults
            flat = np.copysign(np.sqrt(np.abs(sizes) / math.pi), sizes) * factors
        if self._sphere is None:
            return flat, faults
        # A cap has the area of a flat disk whose radius is the chord from its centre to its rim.
        across = 2 * self._sphere
        return np.where(
            np.isinf(flat), flat, across * np.arcsin(np.clip(flat / across, -1, 1))
        ), faults

    def _parse(self, text: str) -> Unit | None:
        return parse_unit(text, area=self._is_area, sky=self._on_sky)

    def _unit_texts(self, rows: Rows, suffixes: Sequence[str]) -> Sequence[str]:
        if self._unit_column is None:
            return suffixes
        cells = rows.column(self._unit_column)
        return [own or str(cell or "") for own, cell in zip(suffixes, cells, strict=False)]

    def _find_unit_column(self, first: Rows) -> str | None:
        names, own = list(first.columns), set(words_of(self._size)) - {"value"}
        following = dict(pairwise(names)).get(self._size)
        general = None
        for name in names:
            words = set(words_of(name))
            is_named, rest = bool(words & _UNIT_WORDS), words - _UNIT_WORDS
            if name == self._size or not (is_named or name == following):
                continue
            if is_named and rest and rest - _ANY_SIZE_WORDS <= own and rest & own:
                return name
            cells = [str(cell) for cell in first_cells(first.columns[name]) if cell]
            # A bare "unit" is as often a department, and "M" a sex or a size.
            known = sum(bool(self._parse(c)) and (is_named or c.islower()) for c in cells)
            if not self._unit and (rest <= _ANY_SIZE_WORDS or not is_named) and cells:
                if 2 * known > len(cells) and (is_named or known == len(cells)):
                    general = general or name
                elif is_named and self._sphere and not self._scale and all(map(str.isalpha, cells)):
                    self._warn(
                        f"{quoted(name)} holds {quoted(cells[0])}, which is not a known unit. "
                        f"If it is the unit of {quoted(self._size)}, give {option('radius_scale')}"
                    )
        return general

    def _choose_wanted(self, axis_unit: Unit | None) -> Unit | None:
        """Return the unit that sizes are converted to."""
        if self._sphere is not None:
            return DEGREE if self._on_sky else METRE
        if axis_unit and self._scale is None:
            return axis_unit
        return METRE if len(self._row_units) > 1 else next(iter(self._row_units), self._unit)

    def _ratio(self, unit: Unit) -> float | None:
        if self._sphere is not None and not self._on_sky and unit.degrees:
            return math.radians(unit.degrees) * self._sphere
        return ratio(unit, self._wanted or unit)

    def _factor(self, unit: Unit | None) -> float | None:
        """Return what a size in this unit is multiplied by, or None if that is not known."""
        converted = 1.0 if unit is None else self._ratio(unit)
        if converted is None:
            # In a plane, a word in brackets is no reason to stop: it need not be a unit.
            is_remark = self._sphere is None and not (
                unit and parse_unit(unit.name) and self._wanted and self._is_known(self._wanted)
            )
            return self._scale or (1.0 if is_remark and not self._row_units else None)
        return self._scale if self._is_scale(converted) else converted * (self._scale or 1)

    @staticmethod
    def _is_known(unit: Unit) -> bool:
        return bool(unit.metres or parse_unit(unit.name))

    def _row_factor(self, text: str) -> float | None:
        if not text:
            return None if self._unit_column and not self._unit else self._bare_factor
        unit = self._parse(text)
        if unit is None:
            return self._scale if self._unit_column and not self._row_units else None
        return self._factor(unit)

    def _refusal(self) -> TableError:
        assert self._unit and self._wanted
        wanted = "metres" if self._wanted == METRE else self._wanted.name
        return TableError(
            f"{self._name}: the unit of {quoted(self._size)}, {quoted(self._unit.name)}, cannot be "
            f"converted to {wanted}. Give {option('radius_scale')} with the number of {wanted} in "
            "one of them"
        )

    def _warn_of_bare(self, has_bare_numbers: bool) -> None:
        if has_bare_numbers and self._wanted:
            self._warn(
                f"some cells of {quoted(self._size)} have a unit; "
                f"those with none are read in {self._wanted.name}"
            )

    def _warn_of_table_unit(self, first: Rows, unit: Unit) -> None:
        """Warn where it is not the table itself that gives a size its unit."""
        if self._scale is not None or self._unit or self._row_units:
            return
        if not self._size:
            self._warn(
                f"{option('fixed_radius')} is read in {unit.name}, the table's unit, and "
                f"converted to the tenant's. If that is wrong, give {option('radius_scale')}"
            )
        elif self._size in first.origin.earlier_units:
            self._warn(
                f"{quoted(self._size)} is read in {unit.name}, as when the frame was labelled. "
                "If it has been converted since, put its unit in its name"
            )

    def _warn_of_doubts(self, first: Rows, axis_unit: Unit | None) -> None:
        size, unit, wanted = quoted(self._size), self._bare_unit, self._wanted
        if self._scale is not None:
            converted = unit and self._sphere and self._ratio(unit)
            if unit and wanted and converted and converted != 1 and not self._is_scale(converted):
                self._warn(
                    f"{size} is converted from {unit.name} to {wanted.name}, "
                    f"and also multiplied by {self._scale:g}"
                )
            return
        doubt = None
        if self._sphere is None and wanted and axis_unit is None:
            if wanted not in (METRE, PIXEL) or len(self._row_units) > 1:
                doubt = (
                    f"x and y name no unit, so they are taken to be in {wanted.name}, like {size}"
                )
        elif wanted and not self._row_units:
            reason = self._reason_for_another_unit(first)
            wanted = unit if unit and self._ratio(unit) else wanted
            doubt = reason and f"{size} is read in {wanted.name}, though {reason}"
        if doubt:
            self._warn(f"{doubt}. If that is wrong, give {option('radius_scale')}")

    def _reason_for_another_unit(self, first: Rows) -> str | None:
        is_in_its_name = not first.origin.units.get(self._size)
        if is_in_its_name and may_have_lost_its_unit(self._size, first.origin.longest_name):
            return "its name may have been cut off, with its unit, as a shapefile's names are"
        if is_in_its_name and (said := unread_beside_unit(self._size, area=self._is_area)):
            return f"it says {quoted(said)}"
        if self._unit:
            return f"it says {quoted(self._unit.name)}" if self._ratio(self._unit) is None else None
        if ending := possible_unit(self._size):
            return f"{quoted(ending)} may be its unit"
        subjects = {*words_of(self._size), *_UNIT_WORDS, "radii", "sizes", "distances", "diameters"}
        for line in first.origin.preamble:
            words = re.findall(r"[^\W\d_]+", line.lower())
            units = [self._parse(word) for word in words if len(word) > 1 and word != "in"]
            factors = {self._ratio(unit) for unit in units if unit and unit != DEGREE}
            if factors - {1.0, None} and not subjects.isdisjoint(words):
                place = "a line above the header" if first.origin.untyped else "the document"
                return f"{place} says {quoted(line)}"
        return None
