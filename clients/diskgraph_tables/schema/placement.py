"""Chooses one surface for all the tables of a call, and brings each table's centres onto it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from diskgraph_tables.arrays import Floats
from diskgraph_tables.errors import TableError, quoted
from diskgraph_tables.options import ReadOptions
from diskgraph_tables.rows import Rows
from diskgraph_tables.schema.columns import ColumnMapping
from diskgraph_tables.schema.crs import (
    MOST_DISTORTION,
    Conversion,
    DistortionGauge,
    System,
    as_they_are,
    conversion,
    system_of,
)
from diskgraph_tables.schema.names import SKY_ROLES
from diskgraph_tables.schema.numbers import sample_numbers
from diskgraph_tables.schema.units import Unit
from diskgraph_tables.surfaces import SKY, Surface
from diskgraph_tables.wording import describe_surface, option, sphere_remedy


class Declaration(NamedTuple):
    """The coordinate system of one table, if it has one."""

    name: str
    crs: str | None
    # Gives the table's centres, some at a time. It may read the whole file.
    centres: Callable[[], Iterable[tuple[Floats, Floats]]]
    warning: str | None = None

    @property
    def system(self) -> System | None:
        return None if self.crs is None else system_of(self.crs)


@dataclass(frozen=True)
class Placement:
    """How one table's centres get onto the surface."""

    surface: Surface
    system: System | None = None
    convert: Conversion | None = None
    # The unit of the plane, where a coordinate system gives one.
    unit: Unit | None = None
    # For a projected plane, which must be true wherever a centre lies.
    gauge: DistortionGauge | None = None
    note: str | None = None
    warning: str | None = None
    # The coordinate system that output gives for the table's own centres.
    own_crs: str | None = None
    # Whether the surface is that of an existing tenant, and so may not be the table's own.
    is_imposed: bool = False

    @property
    def reads_angles(self) -> bool:
        """Whether the table's own centres are longitude and latitude."""
        return self.system.is_geographic if self.system else self.surface.sphere is not None


def declared_crs(rows: Rows, mapping: ColumnMapping, options: ReadOptions) -> str | None:
    """Return the coordinate system that a table declares for its centres, unless it is void."""
    if options.plane or mapping.crs is None:
        return None
    if rows.origin.crs_is_default:
        numbers = [*sample_numbers(rows.column(mapping.x)), *sample_numbers(rows.column(mapping.y))]
        is_beyond_degrees = 4 * sum(abs(each) > 360 for each in numbers) > len(numbers)
        # On a sphere that the user names, GeoJSON's degrees are that sphere's.
        if is_beyond_degrees or options.crs or options.sphere is not None:
            return None
    names_the_axes = options.x and options.y and options.sphere is None and not options.crs
    names_the_axes = names_the_axes and bool(rows.origin.point or mapping.fields)
    return None if names_the_axes and system_of(mapping.crs).is_geographic else mapping.crs


def choose_surface(tables: Sequence[Declaration], options: ReadOptions) -> Surface:
    """Return the plane of the tables' one projection if that is true, or else their sphere."""
    systems = {table.system: table.name for table in tables if table.system}
    if options.sphere is not None or not systems:
        return Surface(options.sphere)
    first, *others = systems
    for other in others:
        if other.sphere != first.sphere or first.sphere is None:
            raise TableError(
                f"{systems[first]} is in {first.name} and {systems[other]} in {other.name}, "
                f"which have no surface in common. Read them apart, or give {as_they_are()}"
            )
    if others or first.is_geographic:
        return Surface(first.sphere)
    gauge = DistortionGauge(first)
    centres = (each for table in tables if table.system for each in table.centres())
    is_true = all(gauge.worst(xs, ys) <= MOST_DISTORTION for xs, ys in centres)
    return Surface(plane_crs=first.text) if is_true else Surface(first.sphere)


def place(
    table: Declaration,
    first: Rows,
    mapping: ColumnMapping,
    surface: Surface,
    options: ReadOptions,
    remedy: str,
) -> Placement:
    """Plan a table's way onto the surface, or refuse it.

    `remedy` says how to get another surface, and is empty unless a tenant fixed this one.
    """
    passed_over = None if first.origin.crs_is_default else mapping.crs
    if surface.sphere is not None and (mapping.z or options.box):
        raise TableError(
            f"{table.name} lies {describe_surface(surface.sphere)}, where there is no "
            f"{option('z')} and no {option('box')}. Project it, or give {as_they_are()}"
        )
    placement = _plan(table, mapping, surface, options, remedy)
    return replace(placement, own_crs=table.crs or passed_over, is_imposed=bool(remedy))


def _plan(
    table: Declaration, mapping: ColumnMapping, surface: Surface, options: ReadOptions, remedy: str
) -> Placement:
    name, system = table.name, table.system
    if system is None:
        return _as_they_are(name, mapping, surface, options, remedy)
    if surface.sphere is not None:
        return _onto_sphere(name, system, surface, options, remedy)
    if surface.plane_crs is None:
        gauge = DistortionGauge(system)
        if system.is_geographic or any(gauge.worst(*c) > MOST_DISTORTION for c in table.centres()):
            raise _mismatch(name, system, "a plane with no coordinate system", remedy)
        doubt = f"the earlier disks have no coordinate system, and are taken to be in {system.name}"
        return Placement(surface, system, unit=system.unit, warning=doubt)
    plane = system_of(surface.plane_crs)
    if system != plane and (system.sphere != plane.sphere or system.sphere is None):
        raise _mismatch(name, system, plane.name, remedy)
    note = None if system == plane else f"centres are taken from {system.name} to {plane.name}"
    convert = conversion(system, plane)
    return Placement(surface, system, convert, plane.unit, DistortionGauge(plane), note)


def _onto_sphere(
    name: str, system: System, surface: Surface, options: ReadOptions, remedy: str
) -> Placement:
    warning = None
    if system.sphere != surface.sphere:
        # Programs that know no other planet write WGS 84 for all of them.
        is_chosen = options.sphere is not None or system.is_like_wgs84
        if system.sphere is None or not is_chosen:
            raise _mismatch(name, system, f"a globe {describe_surface(surface.sphere)}", remedy)
        warning = (
            f"{system.name} is {describe_surface(system.sphere)}, "
            f"but is read {describe_surface(surface.sphere)}"
        )
    note = None
    if not system.is_geographic:
        note = f"centres are taken from {system.name} to longitude and latitude"
    return Placement(surface, system, conversion(system, None), note=note, warning=warning)


def _mismatch(name: str, system: System, wanted: str, remedy: str) -> TableError:
    return TableError(
        f"{name} is in {system.name}, which cannot be brought to {wanted}. "
        f"{remedy or 'Read it apart from the other files'}; or give {as_they_are()}"
    )


def _as_they_are(
    name: str, mapping: ColumnMapping, surface: Surface, options: ReadOptions, remedy: str
) -> Placement:
    """Place a table with no coordinate system, unless its names say that it lies elsewhere."""
    axes = f"{quoted(mapping.x)} and {quoted(mapping.y)}"
    is_chosen = options.plane or bool(options.x and options.y)
    cause = better = warning = None
    if not set(mapping.roles).isdisjoint(SKY_ROLES) and surface.sphere != SKY:
        cause, better = (
            f"{axes} are named like positions on the sky",
            f"Give {option('sphere', 'sky')}",
        )
        if surface.sphere is None and not options.plane:
            warning = f"{cause}, but are read as a plane. {remedy or better}"
    elif not set(mapping.roles).isdisjoint(("lon", "lat")) and surface.sphere is None:
        cause, better = f"{axes} are named like longitude and latitude", sphere_remedy()
    elif surface.sphere and not (options.sphere or remedy) and mapping.roles[0] in (None, "x"):
        raise TableError(
            f"{name} declares no coordinate system, while another file does. Give its own with "
            f"{option('crs')}, such as {option('crs', 'EPSG:4326')} for longitude and latitude"
        )
    if cause and not is_chosen:
        if surface.plane_crs:
            better, remedy = (
                f"Give their coordinate system, such as {option('crs', 'EPSG:4326')}",
                "",
            )
        raise TableError(
            f"{name}: {cause}. {remedy or better}; or, to read them as they are, "
            f"give {option('plane', True)} or {option('x', quoted(mapping.x))} "
            f"{option('y', quoted(mapping.y))}"
        )
    plane = system_of(surface.plane_crs) if surface.plane_crs else None
    if plane and not options.plane:
        warning = f"it declares no coordinate system, and is taken to be in {plane.name}"
    return Placement(surface, unit=plane.unit if plane else None, warning=warning)
