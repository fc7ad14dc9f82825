"""The bounds of components that shrink. They are worked out again only when asked for."""

from diskgraph_engine.compiler.intrinsics import float_bits, greater
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.compiler.vectors import clear
from diskgraph_engine.connectivity.state import Engine, bounds_of
from diskgraph_engine.geometry.bounds import include, is_well_inside
from diskgraph_engine.sets import flat, sorting
from diskgraph_engine.sets.dsu import ComponentRecord


@routine
def exclude(engine: Engine, component: int, site: int) -> None:
    """Note that a disk leaves a component. That matters only if it reaches the bounds."""
    record, sphere = engine.index.sets.records[component], engine.index.space.sphere
    if not flat.has_outdated_bounds(record) and not is_well_inside(
        bounds_of(engine, site), sphere, record.bounds
    ):
        flat.outdate_bounds(record)


@routine
def _fit_longitudes(engine: Engine, record: ComponentRecord) -> None:
    """Leave out the widest range of longitudes that no member reaches, if there is one."""
    order, site, reached = engine.sorter.items, record.name, -360.0
    while site != NONE:
        bounds = bounds_of(engine, site)
        west = bounds.west % 360
        reached = greater(reached, west + (bounds.east - bounds.west) - 360)
        sorting.add(engine.sorter, float_bits(abs(west)), site)
        site = engine.index.sets.histories[site].next
    sorting.sort(engine.sorter)
    record.bounds.west, record.bounds.east, widest = -180.0, 180.0, 0.0
    for position in range(order.length):
        bounds = bounds_of(engine, order[position].value)
        west = bounds.west % 360
        if west - reached > widest:
            record.bounds.west, record.bounds.east, widest = west, reached + 360, west - reached
        reached = greater(reached, west + (bounds.east - bounds.west))
    clear(order)


@routine
def update(engine: Engine, record: ComponentRecord) -> None:
    """Make a component's bounds tight, by a pass over its members if they are out of date."""
    if not flat.has_outdated_bounds(record):
        return
    sphere, site = engine.index.space.sphere, record.name
    record.bounds = bounds_of(engine, site)
    while site != NONE:
        include(record.bounds, sphere, bounds_of(engine, site))
        site = engine.index.sets.histories[site].next
    # Members come in no order, so past half the globe the shorter way round may have been wrong.
    if sphere and record.bounds.east - record.bounds.west >= 180:
        _fit_longitudes(engine, record)
