"""Which columns of a file hold the id, the centre and the size, and in what unit."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from itertools import islice

from diskgraph_tables.errors import FileError, quoted
from diskgraph_tables.options import ReadOptions
from diskgraph_tables.rows import Rows
from diskgraph_tables.schema.names import DEGREES, METRES, folded, meaning_of, unit_of
from diskgraph_tables.schema.numbers import count_numbers

_ID_NAMES = ("id", "disk_id")
_MOST_COLUMNS_LISTED = 60
SURFACE_REMEDY = "Give --sphere earth (or moon, mars, or a radius in metres)"


@dataclass(frozen=True)
class ColumnMapping:
    """The columns of one table that hold each part of a disk."""

    id: str | None
    x: str
    y: str
    # The column of radii or diameters, and the factor that makes its values radii.
    size: str | None
    scale: float
    description: str
    warning: str | None


def map_columns(
    name: str, rows: Rows, options: ReadOptions, elsewhere: Collection[str]
) -> ColumnMapping:
    """Choose the columns of the file that begins with `rows`.

    A column that an option names may be missing, if it is among the names `elsewhere`: those
    of the other files in the same call.
    """
    return _Chooser(name, rows, options, elsewhere).map_columns()


class _Chooser:
    """Chooses a table's columns, from the options and from their names."""

    def __init__(
        self, name: str, rows: Rows, options: ReadOptions, elsewhere: Collection[str]
    ) -> None:
        self._name, self._rows, self._options, self._elsewhere = name, rows, options, elsewhere
        self._names = list(rows.columns)
        self._given = {
            flag: self._find_given(flag, getattr(options, flag))
            for flag in ("id", "x", "y", "radius", "diameter")
        }

    def map_columns(self) -> ColumnMapping:
        x, y = self._axis("x", "lon"), self._axis("y", "lat")
        size, is_diameter = self._size()
        if len({x, y, size}) < 3:
            raise self._refusal("x, y and the size must be three different columns")
        self._check_surface(x, y)
        scale, remark, warning = self._scale(size, x)
        identifier = self._identifier()
        axes = ("x", "y") if self._options.sphere is None else ("longitude", "latitude")
        parts = [f"{axes[0]} {quoted(x)}", f"{axes[1]} {quoted(y)}"]
        if size is None:
            parts.append(f"radius {self._options.fixed_radius:g}{remark}")
        else:
            parts.append(f"{'diameter' if is_diameter else 'radius'} {quoted(size)}{remark}")
        parts += [f"id {quoted(identifier)}"] if identifier else []
        scale *= 0.5 if is_diameter else 1
        return ColumnMapping(identifier, x, y, size, scale, ", ".join(parts), warning)

    def _find_given(self, flag: str, wanted: str | None) -> str | None:
        if wanted is None or wanted in self._names:
            return wanted
        alike = [name for name in self._names if folded(name) == folded(wanted)]
        if len(alike) == 1:
            return alike[0]
        if wanted.isdecimal() and 1 <= int(wanted) <= len(self._names):
            return self._names[int(wanted) - 1]
        if not alike and folded(wanted) in self._elsewhere:
            return None
        raise self._refusal(f"--{flag} {quoted(wanted)} is not a column's name or number")

    def _usual(self, *roles: str) -> list[str]:
        """Return the free columns whose names best suggest one of `roles`."""
        taken = [column for flag, column in self._given.items() if flag != "id"]
        meanings = {name: meaning_of(name) for name in self._names if name not in taken}
        found = {name: each for name, each in meanings.items() if each and each.role in roles}
        usual = [name for name, each in found.items() if each.usual]
        return usual or [name for name in found if self._holds_numbers(name)]

    def _holds_numbers(self, name: str) -> bool:
        """Tell `site_lat` from `name_lat`, which holds Latin names."""
        cells = [str(cell) for cell in islice(self._rows.columns[name], 20) if cell]
        return not cells or count_numbers(cells) > 0

    def _axis(self, axis: str, angle: str) -> str:
        if given := self._given[axis]:
            return given
        if point := self._rows.origin.point:
            return point["xy".index(axis)]
        found = self._usual(axis, angle)
        if self._options.sphere is not None and (angles := self._usual(angle)):
            found = angles if angles[0] in found else found + angles
        if len(found) == 1:
            return found[0]
        if found:
            raise self._refusal(f"{axis} could be {_either(found)}. Choose with --x and --y")
        if self._rows.origin.has_header:
            raise self._refusal(f"no column is named like {axis} or {angle}. Give --x and --y")
        raise self._refusal(
            "there is no header, so the columns have no names. "
            "Give their numbers, as in --x 1 --y 2 --radius 3"
        )

    def _size(self) -> tuple[str | None, bool]:
        if self._options.fixed_radius is not None:
            return None, False
        if given := self._given["radius"] or self._given["diameter"]:
            return given, self._given["radius"] is None
        found = self._usual("radius", "diameter")
        if len(found) == 1:
            meaning = meaning_of(found[0])
            return found[0], meaning is not None and meaning.role == "diameter"
        if found:
            raise self._refusal(
                f"the size could be {_either(found)}. Choose with --radius or --diameter"
            )
        raise self._refusal(
            "no column is named like a radius or a diameter. "
            "Give --radius COLUMN, --diameter COLUMN or --fixed-radius NUMBER"
        )

    def _identifier(self) -> str | None:
        if self._options.row_ids or self._given["id"]:
            return self._given["id"]
        found = [name for name in self._names if folded(name) in _ID_NAMES]
        if len(found) > 1 and "id" not in found:
            raise self._refusal(f"the id could be {_either(found)}. Choose with --id")
        return "id" if "id" in found else next(iter(found), None)

    def _check_surface(self, x: str, y: str) -> None:
        if self._options.sphere is not None or (self._given["x"] and self._given["y"]):
            return
        roles = {meaning.role for meaning in map(meaning_of, (x, y)) if meaning}
        if roles & {"lon", "lat"}:
            cause = f"{quoted(x)} and {quoted(y)} are named like longitude and latitude"
        elif self._rows.origin.geographic and self._could_be_degrees(x, y):
            cause = f"the points of {self._rows.origin.description} are longitude and latitude"
        else:
            return
        raise FileError(
            f"{self._name}: {cause}. {SURFACE_REMEDY}; "
            f"or, to read them as a plane, --x {quoted(x)} --y {quoted(y)}"
        )

    def _could_be_degrees(self, x: str, y: str) -> bool:
        points = zip(self._rows.column(x), self._rows.column(y), strict=True)
        outside = sum(
            1
            for east, north in points
            if isinstance(east, int | float)
            and isinstance(north, int | float)
            and max(abs(east), abs(north)) > 360
        )
        return 2 * outside <= len(self._rows)

    def _unit(self, column: str) -> str | None:
        return unit_of(f"{column} {self._rows.origin.units.get(column, '')}")

    def _scale(self, size: str | None, x: str) -> tuple[float, str, str | None]:
        """Return the factor for sizes, the words that describe it, and any warning."""
        sphere, given = self._options.sphere, self._options.radius_scale
        unit = self._unit(size) if size else None
        times = "" if given is None else f" times {given:g}"
        if sphere is None:
            ground = self._unit(x)
            if given is None and unit != ground and unit in METRES and ground in METRES:
                return METRES[unit] / METRES[ground], f" converted from {unit} to {ground}", None
            unscaled = unit and unit != ground and given is None
            return given or 1.0, times or (" in the unit of x and y" if unscaled else ""), None
        if unit is None:
            return given or 1.0, f"{times} in m", None
        if unit not in METRES and unit not in DEGREES:
            if given is None:
                raise FileError(
                    f"{self._name}: the unit of {quoted(size)} is not a known length. "
                    "Give --radius-scale with the number of metres in one of them"
                )
            return given, f"{times} in m", None
        metres = METRES.get(unit) or math.radians(DEGREES[unit]) * sphere
        # A scale equal to the unit's is that conversion spelled out, not a second one.
        if given is None or given == metres:
            return metres, f" in {unit}", None
        warning = f"{quoted(size)} is converted from {unit} to m, and also multiplied by {given:g}"
        return metres * given, f" in {unit}{times}", None if metres == 1 else warning

    def _refusal(self, cause: str) -> FileError:
        error = FileError(f"{self._name}: {cause}")
        shown = self._names[:_MOST_COLUMNS_LISTED]
        if not self._rows.origin.has_header and len(self._rows):
            shown = [self._rows.columns[name][0] for name in shown]
        listing = ", ".join(f"{number} {quoted(each)}" for number, each in enumerate(shown, 1))
        more = ", ..." if len(self._names) > len(shown) else ""
        title = "Columns" if self._rows.origin.has_header else "First row"
        error.add_line(f"{title} ({self._rows.origin.description}): {listing}{more}")
        return error


def _either(names: list[str]) -> str:
    return " or ".join(map(quoted, names))
