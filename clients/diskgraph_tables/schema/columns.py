"""Which columns of a table hold the id, the centre and the size."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

from diskgraph_tables.errors import OptionError, TableError, either, quoted
from diskgraph_tables.options import ANY_TIME, SIZE_KINDS, ReadOptions
from diskgraph_tables.rows import Rows, first_cells
from diskgraph_tables.schema.angles import (
    AngleParts,
    parts_that_follow,
    sides_that_follow,
    split_angles,
)
from diskgraph_tables.schema.declared import crs_of_centres, is_read_whole
from diskgraph_tables.schema.fields import Field, inner_fields, with_fields
from diskgraph_tables.schema.names import (
    SKY_ROLES,
    X_ROLES,
    Y_ROLES,
    meaning_of,
    paired_axes,
    role_of,
    squashed,
    words_of,
)
from diskgraph_tables.schema.notation import is_value
from diskgraph_tables.schema.numbers import NUMERIC
from diskgraph_tables.schema.times import time_columns
from diskgraph_tables.schema.units import folded
from diskgraph_tables.surfaces import SKY
from diskgraph_tables.wording import option

_ID_NAMES = ("id", "disk_id")
_MOST_COLUMNS_LISTED = 60
_ROWS_SAMPLED = 200
# Sizes that are never chosen unasked, but that the user may well have meant.
_OTHER_SIZE = re.compile(
    r"(crown|canopy)(width|spread|size|dia)|.*durchmesser|feret$|dbh"
    r"|max(radius|diam)|(radius|diam(eter)?)max"
)
# The name of a column of pairs that gives their order.
_BOTH_AXES = re.compile(r"lat(itude)?(lon|lng)|(?P<longitude_first>(long?|lng)(itude)?lat)")
# Beside all the names of one of these sets, `r` is not a radius.
_OTHER_MEANINGS_OF_R = {
    ("g", "b"): "a colour",
    ("green", "blue"): "a colour",
    ("g", "i"): "a magnitude",
    ("theta",): "a polar coordinate",
    ("phi",): "a polar coordinate",
}


@dataclass(frozen=True)
class ColumnMapping:
    """The columns of one table that hold each part of a disk."""

    id: str | None
    x: str
    y: str
    z: str | None
    size: str | None
    # "radius", "diameter" or "area".
    size_kind: str
    by: tuple[str, ...]
    time: str | None
    # The role that each axis is named for, such as "lon" or "ra", and its further columns.
    roles: tuple[str | None, str | None]
    parts: tuple[AngleParts, AngleParts]
    # The values inside other columns' cells that these names may stand for.
    fields: dict[str, Field]
    # The coordinate system that the table declares for these two axes.
    crs: str | None
    warnings: tuple[str, ...]
    # The columns that were chosen by less than a usual name, each with the option that settles it.
    guesses: tuple[str, ...]
    # Whether the table is a dump that is read in its own box.
    is_in_its_box: bool


def map_columns(
    name: str, rows: Rows, options: ReadOptions, sphere: float | None, elsewhere: Collection[str]
) -> ColumnMapping:
    """Choose the columns of the table that begins with `rows`, and is thought to be on `sphere`.

    A column that an option names may be missing, if it is among the names `elsewhere`: those
    of the other files in the same call.
    """
    return _Chooser(name, rows, options, sphere, elsewhere).choose()


class _Chooser:
    """Chooses a table's columns, from the options and from their names.

    A field inside a cell, such as `center.lat`, is chosen only where no column will do.
    """

    def __init__(
        self,
        name: str,
        rows: Rows,
        options: ReadOptions,
        sphere: float | None,
        elsewhere: Collection[str],
    ) -> None:
        self._name, self._options, self._sphere = name, options, sphere
        self._elsewhere = elsewhere
        self._rows = rows.only(range(min(len(rows), _ROWS_SAMPLED)))
        self._names = [
            n for n in rows.columns if n not in rows.origin.index or n in options.column_names
        ]
        self._angles = split_angles(self._rows)
        self._warnings: list[str] = []
        self._guesses: list[str] = []
        self._roles: dict[str, str] = {}
        self._given = {
            flag: self._find_given(flag, getattr(options, flag))
            for flag in ("id", "x", "y", "z", *SIZE_KINDS)
        }

    @cached_property
    def _fields(self) -> dict[str, Field]:
        return inner_fields(self._rows)

    def choose(self) -> ColumnMapping:
        x, y = self._axis(0), self._axis(1)
        size, kind = self._size()
        if len({x, y, size}) < 3:
            raise self._refusal("x, y and the size must be three different columns")
        reading = self._options, self._sphere is not None, self._warnings.append
        is_in_its_box = is_read_whole(self._rows, x, y, *reading)
        z = self._height(is_in_its_box)
        if z and z in (x, y, size):
            raise self._refusal("z must be another column than x, y and the size")
        identifier, by = self._identifier(), self._by()
        time = self._time(by)
        inner = [n for n in (identifier, x, y, z, size, time, *by) if n and n not in self._names]
        fields = {name: self._fields[name] for name in inner if name in self._fields}
        # The unit of a size that is inside a cell is likely to be beside it.
        if size in fields:
            beside = size.rpartition(".")[0] + "."
            fields |= {name: f for name, f in self._fields.items() if name.startswith(beside)}
        crs = f"EPSG:{fields[x].srid}" if x in fields and fields[x].srid else None
        crs = crs or crs_of_centres(with_fields(self._rows, fields), x, y, *reading)
        roles = self._role(x), self._role(y)
        parts, warnings = self._parts(x, y), tuple(self._warnings)
        return ColumnMapping(
            *(identifier, x, y, z, size, kind, by, time, roles, parts, fields, crs, warnings),
            guesses=tuple(self._guesses),
            is_in_its_box=is_in_its_box,
        )

    def _height(self, is_in_its_box: bool) -> str | None:
        z, box = self._given["z"], self._options.box
        if self._options.z and not z:
            raise self._refusal(f"{option('z', quoted(self._options.z))} is not among its columns")
        if not z and is_in_its_box and self._rows.origin.centre[2:]:
            return self._rows.origin.centre[2]
        if box and len(box) != 2 + bool(z):
            raise OptionError(
                f"{option('box')} takes three lengths with {option('z')}, or two without"
            )
        return z

    def _find_given(self, flag: str, wanted: str | None) -> str | None:
        if wanted is None or wanted in self._names:
            return wanted
        alike = [name for name in self._names if folded(name) == folded(wanted)]
        alike = alike or [name for name in self._fields if folded(name) == folded(wanted)]
        if len(alike) == 1:
            return alike[0]
        if wanted.isdecimal() and 1 <= int(wanted) <= len(self._names):
            return self._names[int(wanted) - 1]
        if not alike and flag not in ("by", "time") and folded(wanted) in self._elsewhere:
            return None
        is_size = flag in ("radius", "diameter", "area") and NUMERIC.fullmatch(wanted)
        hint = (
            f". For disks of one size, give {option('fixed_radius', 'NUMBER')}" if is_size else ""
        )
        raise self._refusal(
            f"{option(flag, quoted(wanted))} is not a column's name or number{hint}"
        )

    def _role(self, name: str) -> str | None:
        return (
            self._angles[name][0]
            if name in self._angles
            else self._roles.get(name) or role_of(name)
        )

    def _free(self, names: Collection[str]) -> list[str]:
        taken = {column for flag, column in self._given.items() if flag != "id"}
        taken.update(column for _, parts in self._angles.values() for column in parts)
        return [name for name in names if name not in taken]

    def _suggested(self, names: Collection[str], *roles: str) -> tuple[list[str], list[str]]:
        """Return the free columns with a usual name for one of `roles`, and with a lesser one."""
        found = [name for name in self._free(names) if self._role(name) in roles]
        usual = [name for name in found if name in self._angles or _is_usual(name)]
        return usual, [name for name in found if name not in usual and self._holds_numbers(name)]

    def _best(self, names: Collection[str], *roles: str) -> list[str]:
        usual, lesser = self._suggested(names, *roles)
        return usual or lesser

    def _holds_numbers(self, name: str) -> bool:
        """Tell `site_lat` from `name_lat`, which holds Latin names."""
        rows = self._rows
        if name not in rows.columns:
            rows = with_fields(rows, {name: self._fields[name]})
        cells = [str(cell) for cell in first_cells(rows.columns[name], 20) if cell]
        return not cells or any(map(is_value, cells))

    def _axis(self, axis: int) -> str:
        if given := self._given["xy"[axis]]:
            return given
        if point := self._rows.origin.point or self._rows.origin.centre:
            return point[axis]
        plain, angle, *_ = (X_ROLES, Y_ROLES)[axis]
        found = self._axis_among(self._names, axis) or self._inner_axis(axis)
        if len(found) == 1:
            name = found[0]
            if "long" in words_of(name):
                self._roles[name] = "lon"
            is_point = name not in self._names and self._fields[name].of_point
            if not (is_point or name in self._angles or _is_usual(name)):
                self._note_guess(plain, name, plain)
            return name
        if found:
            raise self._refusal(
                f"{plain} could be {either(found)}. Choose with {option('x')} and {option('y')}"
            )
        if self._rows.origin.geometry:
            raise self._refusal(
                "the geometry is not points, and a disk is a point with a size. "
                f"If columns hold the centres, give {option('x')} and {option('y')}"
            )
        if advice := self._advice_on_lists():
            raise self._refusal(advice)
        if self._rows.origin.has_header:
            raise self._refusal(
                f"no column is named like {plain} or {angle}. Give {option('x')} and {option('y')}"
            )
        raise self._refusal(
            "there is no header, so the columns have no names. "
            f"Give their numbers, as in {option('x', '1')} {option('y', '2')} "
            f"{option('radius', '3')}"
        )

    def _note_guess(self, title: str, name: str, flag: str) -> None:
        self._guesses.append(
            f"{title} is guessed to be {quoted(name)}. Say so with {option(flag, quoted(name))}"
        )

    def _lists(self) -> list[str]:
        """Return the columns and fields whose cells list two numbers or more."""
        starts = (name[:-2] for name in self._fields if name.endswith(".0"))
        return [n for n in starts if f"{n}.1" in self._fields and self._holds_numbers(f"{n}.0")]

    def _advice_on_lists(self) -> str | None:
        for name in self._lists():
            first, second, third = (quoted(f"{name}.{place}") for place in range(3))
            cells = [cell for cell in first_cells(self._rows.column(name)) if cell]
            is_circle = bool(cells) and str(cells[0]).upper().startswith("CIRCLE")
            size = f" {option('radius', third)}" if is_circle else ""
            return (
                f"{quoted(name)} holds {quoted(cells[0]) if cells else 'lists of numbers'}, which "
                "does not say which number is x or longitude. If latitude comes first, give "
                f"{option('x', second)} {option('y', first)}{size}; "
                f"if not, {option('x', first)} {option('y', second)}{size}"
            )
        return None

    def _axis_among(self, names: Collection[str], axis: int) -> list[str]:
        plain, angle, *of_the_sky = (X_ROLES, Y_ROLES)[axis]
        on_sky = next(filter(None, (self._best(names, role) for role in of_the_sky)), [])
        if self._sphere == SKY and on_sky:
            return on_sky
        found = self._best(names, plain, angle)
        if self._sphere is not None and (angles := self._best(names, angle)):
            found = angles if angles[0] in found else found + angles
        elif self._options.crs and self._sphere is None:
            found = self._best(names, plain) or found
        pairs = [pair[axis] for pair in paired_axes(self._free(names))]
        has_both = set(map(self._role, names)) & set(SKY_ROLES[1 - axis :: 2])
        return found or (on_sky if has_both else []) or list(filter(self._holds_numbers, pairs))

    def _inner_axis(self, axis: int) -> list[str]:
        points = [
            name
            for name, field in self._fields.items()
            if field.of_point and field.path[-1] == "xy"[axis]
        ]
        found = points or self._axis_among(self._fields, axis)
        for name in () if found else self._lists():
            if order := _BOTH_AXES.search(squashed(name)):
                found.append(f"{name}.{axis if order['longitude_first'] else 1 - axis}")
                self._roles[found[-1]] = ("lon", "lat")[axis]
        # A place's own position lies less deep than the corners of its viewport.
        least = min((len(self._fields[name].path) for name in found), default=0)
        return [name for name in found if len(self._fields[name].path) == least]

    def _parts(self, x: str, y: str) -> tuple[AngleParts, AngleParts]:
        east, north = (self._angles.get(name, ("", AngleParts()))[1] for name in (x, y))
        has_maxima = any("max" in words_of(name) for name in self._names)
        if self._sphere and not (east.minutes or north.minutes or has_maxima):
            east, north = parts_that_follow(self._rows, x, y) or (east, north)
        if not east.side and not north.side:
            lasts = east.seconds or east.minutes or x, north.seconds or north.minutes or y
            if sides := sides_that_follow(self._rows, *lasts):
                return east._replace(side=sides[0]), north._replace(side=sides[1])
        return east, north

    def _size(self) -> tuple[str | None, str]:
        if self._options.fixed_radius is not None:
            return None, "radius"
        for kind in SIZE_KINDS:
            if given := self._given[kind]:
                return given, kind
        flat = [
            n for n in self._names if dict not in map(type, first_cells(self._rows.columns[n], 1))
        ]
        usual, lesser = self._suggested(flat, "radius", "diameter")
        if not usual and not lesser:
            usual, lesser = self._suggested(self._fields, "radius", "diameter")
        doubted = {name: meaning for name in usual if (meaning := self._other_meaning(name))}
        found = [name for name in usual if name not in doubted] or lesser or usual
        if len(found) > 1:
            raise self._refusal(
                f"the size could be {either(found)}. Choose with {option('radius')} or "
                f"{option('diameter')}"
            )
        if not found:
            raise self._refusal(
                "no column is named like a radius or a diameter. Give "
                f"{option('radius', 'COLUMN')}, {option('diameter', 'COLUMN')}, "
                f"{option('area', 'COLUMN')} or {option('fixed_radius', 'NUMBER')}"
            )
        others = [name for name in self._names if _OTHER_SIZE.match(squashed(name))]
        others = [*usual, *lesser, *filter(self._holds_numbers, others)]
        self._warn_of_sizes(found[0], [name for name in others if name != found[0]], doubted)
        kind = role_of(found[0]) or "radius"
        if found[0] not in usual:
            self._note_guess("the size", found[0], kind)
        return found[0], kind

    def _other_meaning(self, name: str) -> str | None:
        names = set(map(folded, self._names)) if folded(name) == "r" else set()
        for company, meaning in _OTHER_MEANINGS_OF_R.items():
            if names.issuperset(company):
                return f"beside {' and '.join(map(quoted, company))} it may be {meaning}"
        return None

    def _warn_of_sizes(self, size: str, passed_over: list[str], doubted: dict[str, str]) -> None:
        doubts = [f"but {doubted[size]}"] if size in doubted else []
        if passed_over:
            doubts.append(f"not {either(dict.fromkeys(passed_over))}")
        if doubts:
            self._warnings.append(
                f"the size is read from {quoted(size)}, {', and '.join(doubts)}. "
                f"Choose with {option('radius')} or {option('diameter')}"
            )

    def _identifier(self) -> str | None:
        if self._options.row_ids or self._given["id"]:
            return self._given["id"]
        found = [name for name in self._names if folded(name) in _ID_NAMES]
        if len(found) > 1 and "id" not in found:
            raise self._refusal(f"the id could be {either(found)}. Choose with {option('id')}")
        return "id" if "id" in found else next(iter(found), None)

    def _by(self) -> tuple[str, ...]:
        wanted = (
            name
            for given in self._options.by
            for name in ([given] if folded(given) in map(folded, self._names) else given.split(","))
        )
        return tuple(dict.fromkeys(filter(None, (self._find_given("by", n) for n in wanted))))

    def _time(self, by: tuple[str, ...]) -> str | None:
        given = self._options.time
        if given is None and not self._options.every:
            return None
        if given not in (None, ANY_TIME):
            return self._find_given("time", given)
        if given is None and len(by) == 1:
            return by[0]
        found = time_columns(self._rows, self._names if given == ANY_TIME else by)
        if len(found) != 1:
            doubt = f"the time could be {either(found)}" if found else "no column is like a time"
            raise self._refusal(f"{doubt}. Give {option('time', 'COLUMN')}")
        return found[0]

    def _refusal(self, cause: str) -> TableError:
        error, origin = TableError(f"{self._name}: {cause}"), self._rows.origin
        shown = self._names[:_MOST_COLUMNS_LISTED]
        if not origin.has_header and len(self._rows):
            shown = [self._rows.columns[name][0] for name in shown]
        listing = ", ".join(f"{number} {quoted(each)}" for number, each in enumerate(shown, 1))
        more = ", ..." if len(self._names) > len(shown) else ""
        title = "Columns" if origin.has_header else "First row"
        error.add_line(f"{title} ({origin.description}): {listing}{more}")
        if inner := list(self._fields)[:_MOST_COLUMNS_LISTED]:
            error.add_line(f"Fields inside them: {', '.join(map(quoted, inner))}")
        return error


def _is_usual(name: str) -> bool:
    meaning = meaning_of(name)
    return meaning is not None and meaning.usual
