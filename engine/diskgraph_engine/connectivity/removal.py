"""A step: removing or moving disks, and adding new ones, with the events of the net change.

Rows are applied one at a time, within a budget of work. Past it the step is left unfinished, and
`from_scratch` works out the components from scratch.
"""

import math

from diskgraph_engine.compiler.intrinsics import greater, lesser
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.compiler.vectors import push
from diskgraph_engine.connectivity import component_tree, extents, insertion, relocation
from diskgraph_engine.connectivity.splitting import split
from diskgraph_engine.connectivity.state import (
    REMOVAL,
    Engine,
    StepRow,
    awnn_count,
    bounds_of,
    has_geometry,
    load,
    prefetch_site,
)
from diskgraph_engine.connectivity.uncovering import uncover
from diskgraph_engine.index import awnn
from diskgraph_engine.sets import covers, dsu, flat, journal, sorting

ROW_WORK = 100
"""The least work of one row in one AWNN, in the units of `flood`."""

_SORT_FROM = 256
_ROWS_AHEAD = 2
_HAS_ROW = 2
"""In `Journal.is_noted`, where it counts as true: the site's last row has been seen."""

_FIXED_DISKS = 2000
"""Starting a rebuild takes as long as rebuilding so many more disks."""

_EAGER_FACTOR = 16
"""An eager graph takes so many times as long to rebuild."""


@routine(inline=False)
def _take_out(engine: Engine, site: int, component: int) -> bool:
    """Take a disk out of the index, and leave it in `engine.former`. Tell if it was covered."""
    index, links, past = engine.index, engine.cover_links, engine.index.sets.histories[site]
    engine.flood.work += ROW_WORK * awnn_count(engine, component)
    load(engine, site, engine.former)
    extents.exclude(engine, component, site)
    if past.cover != NONE:
        covers.unlink(links, site)
        past.cover = NONE
        return True
    if links[site].next != site:
        uncover(engine, site, True)
    leaf = index.sets.records[component].leaf
    if leaf == NONE:
        awnn.descend(index.arena, engine.pool, engine.former, engine.path)
        awnn.delete(index.arena, engine.former, engine.path)
    else:
        component_tree.remove(engine.tree, index, engine.former, leaf, engine.tree.levels)
    return False


@routine
def _remove(engine: Engine, site: int, budget: int) -> bool:
    sets = engine.index.sets
    component = dsu.find(sets, site)
    name, was_covered = sets.records[component].name, _take_out(engine, site, component)
    flat.remove_member(sets, site)
    sets.removed_count += 1
    record = sets.records[component]
    if record.size == 0:
        if record.leaf != NONE:
            component_tree.release_leaf(engine.tree, record.leaf)
        push(sets.unused, component)
        return True
    if record.size > 1 and not was_covered and not split(engine, component, False, False, budget):
        return False
    flat.rename(sets, engine.journal, component, name)
    return True


@routine
def _merge_touched(engine: Engine, site: int, former_component: int) -> None:
    """Unite a moved disk's component with the others that it was seen to touch."""
    sets = engine.index.sets
    dsu.untouch(sets, former_component)
    dsu.touch(sets, dsu.find(sets, site))
    noted = engine.journal.noted.length
    journal.note_touched(engine.journal, sets)
    if sets.touched.length > 1 and engine.tree.levels:
        relocation.gather_touched(engine)
    extents.refresh_touched(engine)
    sphere, bounds = engine.index.space.sphere, bounds_of(engine, site)
    relocation.promote_if_due(engine, flat.unite_touched(sets, engine.journal, sphere, bounds))
    engine.flood.work += engine.journal.noted.length - noted


@routine
def _move(engine: Engine, site: int, x: float, y: float, r: float, budget: int) -> bool:
    """Split before merging, or a jump between two large components would walk one of them."""
    sets, columns = engine.index.sets, engine.columns
    component = dsu.find(sets, site)
    name, was_covered = sets.records[component].name, _take_out(engine, site, component)
    columns.x[site], columns.y[site], columns.r[site] = x, y, r
    load(engine, site, engine.disk)
    insertion.search_afresh(engine, engine.disk, engine.path)
    insertion.add_to_index(engine, engine.disk, component, engine.path)
    insertion.rebalance_pool(engine)
    if sets.records[component].size > 1:
        if not split(engine, component, True, was_covered, budget):
            return False
        flat.rename(sets, engine.journal, component, name)
    _merge_touched(engine, site, component)
    return True


@routine(inline=True)
def _changes_a_disk(engine: Engine, row: StepRow) -> bool:
    """A row does not if its site is new or has a later row, or if the disk is there already."""
    if not dsu.is_present(engine.index.sets, row.site):
        return False
    return row.r == REMOVAL or not has_geometry(engine, row.site, row.x, row.y, row.r)


@routine
def note_rows(engine: Engine) -> None:
    """Note the sites of `engine.rows` in the journal, and strike out all but each one's last."""
    rows, is_noted = engine.rows, engine.journal.is_noted
    for position in range(rows.length):
        journal.note_site(engine.journal, engine.index.sets, rows[position].site)
    if engine.journal.noted.length < rows.length:
        for position in range(rows.length - 1, -1, -1):
            row = rows[position]
            is_last, is_noted[row.site] = is_noted[row.site] != _HAS_ROW, _HAS_ROW
            row.site = row.site if is_last else NONE


@routine
def _order_rows(engine: Engine) -> None:
    """List the rows of existing sites in `engine.sorter`; if many, strip by strip of the map.

    Neighbouring rows then find the index in the cache.
    """
    rows, order, xs, ys = engine.rows, engine.sorter.items, engine.columns.x, engine.columns.y
    west, south, east, north = math.inf, math.inf, -math.inf, -math.inf
    for position in range(rows.length):
        site = rows[position].site
        if NONE < site < engine.journal.first_new:
            sorting.add(engine.sorter, 0, position)
            west, east = lesser(west, xs[site]), greater(east, xs[site])
            south, north = lesser(south, ys[site]), greater(north, ys[site])
    if order.length >= _SORT_FROM and west < east and south < north:
        strips = math.sqrt(order.length) / 4
        for position in range(order.length):
            site = rows[order[position].value].site
            across, up = (xs[site] - west) / (east - west), (ys[site] - south) / (north - south)
            order[position].key = int(across * strips) << 10 | int(up * 1023)
        sorting.sort(engine.sorter)


@routine
def _apply_in_order(engine: Engine, budget: int) -> bool:
    sets, order = engine.index.sets, engine.sorter.items
    for position in range(order.length):
        row = engine.rows[order[position].value]
        if position + _ROWS_AHEAD < order.length:
            prefetch_site(engine, engine.rows[order[position + _ROWS_AHEAD].value].site)
        if not _changes_a_disk(engine, row):
            continue
        if not sets.flat:
            flat.flatten(sets)
        if engine.cover_links.length < sets.histories.length:
            covers.link_new_sites(engine.cover_links, sets.histories)
        if row.r == REMOVAL:
            done = _remove(engine, row.site, budget)
        else:
            done = _move(engine, row.site, row.x, row.y, row.r, budget)
        if not done or (engine.flood.work > budget and position + 1 < order.length):
            return False
    return True


@routine
def apply_rows(engine: Engine, work_per_disk: int) -> bool:
    """Apply those of `engine.rows` whose sites exist. Return False if that is over the budget."""
    sets, changes = engine.index.sets, 0
    disks = sets.parents.length - sets.removed_count * 7 // 8 + _FIXED_DISKS
    budget = work_per_disk * disks * (_EAGER_FACTOR if engine.index.eager else 1)
    for position in range(engine.rows.length):
        changes += _changes_a_disk(engine, engine.rows[position])
    if changes * ROW_WORK > budget:
        return False
    engine.flood.work = 0
    _order_rows(engine)
    return _apply_in_order(engine, budget)
