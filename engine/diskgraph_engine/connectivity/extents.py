"""The bounds of components that shrink. They are worked out again only when asked for.

Bounds that go all round the sphere have no east or west edge. So a few members that close the
circle between them are marked, and any other member may leave.
"""

from diskgraph_engine.compiler.intrinsics import float_bits
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.compiler.vectors import clear, pad
from diskgraph_engine.connectivity.state import Engine, bounds_of
from diskgraph_engine.geometry.bounds import include, is_well_inside
from diskgraph_engine.sets import dsu, flat, sorting
from diskgraph_engine.sets.dsu import ComponentRecord

_CLOSED = 3600.0
"""The width of bounds whose circle is closed by marked members. Merges pass it on."""

_SMALL_SHARE = 8


@routine(inline=True)
def _is_needed(engine: Engine, record: ComponentRecord, site: int) -> bool:
    bounds, outer, sphere = bounds_of(engine, site), record.bounds, engine.index.space.sphere
    if not sphere or outer.east - outer.west < _CLOSED:
        return not is_well_inside(bounds, sphere, outer)
    if site < engine.closes_circle.length and engine.closes_circle[site]:
        return True
    return bounds.south <= outer.south or bounds.north >= outer.north


@routine(inline=False)
def exclude(engine: Engine, component: int, site: int) -> None:
    """Note that a disk leaves a component. That matters only if it reaches the bounds."""
    record = engine.index.sets.records[component]
    if not flat.has_outdated_bounds(record) and _is_needed(engine, record, site):
        flat.outdate_bounds(record)


@routine
def _fit_longitudes(engine: Engine, record: ComponentRecord) -> None:
    """Leave out the widest range of longitudes that no member reaches, or else mark a circle."""
    order, marks = engine.sorter.items, engine.closes_circle
    pad(marks, engine.index.sets.parents.length, False)
    site, furthest, reached = record.name, record.name, -360.0
    order.length = 0
    while site != NONE:
        bounds = bounds_of(engine, site)
        west, marks[site] = bounds.west % 360, False
        if west + (bounds.east - bounds.west) - 360 > reached:
            furthest, reached = site, west + (bounds.east - bounds.west) - 360
        sorting.add(engine.sorter, float_bits(abs(west)), site)
        site = engine.index.sets.histories[site].next
    sorting.sort(engine.sorter)
    record.bounds.west, record.bounds.east, widest = -_CLOSED, _CLOSED, 0.0
    marks[furthest], marked_to = True, reached
    for position in range(order.length):
        bounds = bounds_of(engine, order[position].value)
        west = bounds.west % 360
        if west - reached > widest:
            record.bounds.west, record.bounds.east, widest = west, reached + 360, west - reached
        if west > marked_to:
            marks[furthest], marked_to = True, reached
        if west + (bounds.east - bounds.west) > reached:
            furthest, reached = order[position].value, west + (bounds.east - bounds.west)
    marks[furthest] = True
    clear(order)


@routine(inline=False)
def _fit_members(engine: Engine, record: ComponentRecord) -> bool:
    """Bound the members, and tell whether that is surely tight."""
    sphere, site = engine.index.space.sphere, record.name
    record.bounds = bounds_of(engine, site)
    while site != NONE:
        include(record.bounds, sphere, bounds_of(engine, site))
        site = engine.index.sets.histories[site].next
    # Members come in no order, so past half the globe the shorter way round may have been wrong.
    return not sphere or record.bounds.east - record.bounds.west < 180


@routine
def update(engine: Engine, record: ComponentRecord) -> None:
    """Make a component's bounds tight, by a pass over its members if they are out of date."""
    if flat.has_outdated_bounds(record) and not _fit_members(engine, record):
        _fit_longitudes(engine, record)


@routine(inline=False)
def refresh_touched(engine: Engine) -> None:
    """Before a merge, keep small components from passing outdated bounds on to a large one."""
    sets = engine.index.sets
    if sets.touched.length < 2:
        return
    largest = sets.records[dsu.largest_touched(sets)]
    for position in range(0 if flat.has_outdated_bounds(largest) else sets.touched.length):
        record = sets.records[sets.touched[position]]
        is_due = flat.has_outdated_bounds(record) and record.size * _SMALL_SHARE < largest.size
        if is_due and not _fit_members(engine, record):
            flat.outdate_bounds(record)
