"""The compiled functions that `DiskGraph` calls. Sites and disks have been checked by then."""

import math

from diskgraph_engine.compiler.arrays import Bools, Floats, Int32s, Ints
from diskgraph_engine.compiler.jit import entry, routine
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.compiler.vectors import clear, extend, push
from diskgraph_engine.connectivity import (
    component_tree,
    extents,
    insertion,
    neighbourhood,
    removal,
    restore,
)
from diskgraph_engine.connectivity.state import (
    CHANGING,
    INTACT,
    OUT_OF_MEMORY,
    OVER_BUDGET,
    REMOVAL,
    SUCCEEDED,
    Engine,
    load,
)
from diskgraph_engine.geometry import rectangles
from diskgraph_engine.geometry.space import place
from diskgraph_engine.index import disk_search
from diskgraph_engine.sets import dsu, events, flat, history, journal, numbering
from diskgraph_engine.sets.numbering import Groups

MERGE_COLUMNS = 4

STAGED = -1

UNKNOWN_SITE, UNFINISHED = -1, -2
"""What `apply_step` returns in place of the length of its events."""


@routine
def _require_intact(engine: Engine) -> None:
    if engine.status != INTACT:
        raise MemoryError(OUT_OF_MEMORY)


@entry(nogil=True)
def insert(engine: Engine, joined: Ints) -> tuple[int, int]:
    """Insert the next disks of the columns. Return the counts of merges and absorbed names."""
    _require_intact(engine)
    engine.status = CHANGING
    if engine.groups.kept:
        numbering.begin(engine.groups, engine.index.sets.parents.length)
    insertion.insert_all(engine, joined)
    if engine.groups.kept:
        numbering.end_insertions(engine.groups, engine.index.sets)
    engine.status = INTACT
    return engine.merges.length // MERGE_COLUMNS, engine.absorbed.length


@entry(nogil=False)
def take_merges(engine: Engine, out: Ints) -> None:
    """Write the last batch's sites, components, sizes, offsets and absorbed names, in a row."""
    count = engine.merges.length // MERGE_COLUMNS
    out[3 * count] = 0
    for row in range(count):
        for column in range(MERGE_COLUMNS):
            out[column * count + row + (column == 3)] = engine.merges[row * MERGE_COLUMNS + column]
    for position in range(engine.absorbed.length):
        out[MERGE_COLUMNS * count + 1 + position] = engine.absorbed[position]
    clear(engine.merges)
    clear(engine.absorbed)


@entry(nogil=False)
def first_absent(engine: Engine, sites: Ints) -> int:
    """Return the first row whose site is unknown or was removed, or NONE."""
    for row in range(len(sites)):
        if not dsu.is_present(engine.index.sets, sites[row]):
            return row
    return NONE


@routine(inline=True)
def _add_row(engine: Engine, site: int, x: float, y: float, r: float) -> None:
    position = extend(engine.rows, 1)
    row = engine.rows[position]
    row.site, row.x, row.y, row.r = site, x, y, r


@entry(nogil=True)
def stage_rows(engine: Engine, sites: Ints, xs: Floats, ys: Floats, rs: Floats) -> None:
    engine.rows.length = 0
    for row in range(len(sites)):
        _add_row(engine, sites[row], xs[row], ys[row], rs[row])


@entry(nogil=True)
def apply_step(
    engine: Engine, site: int, x: float, y: float, r: float, new: Ints, work_per_disk: int
) -> int:
    """Apply one row, or with STAGED the staged ones. Return the length of the table of events.

    Then the next disks of the columns are inserted, one for each item of `new`.
    """
    _require_intact(engine)
    sets, rows, count = engine.index.sets, engine.rows, engine.index.sets.parents.length
    if site != STAGED:
        if not dsu.is_present(sets, site):
            return UNKNOWN_SITE
        rows.length = 0
        _add_row(engine, site, x, y, r)
    engine.status = CHANGING
    if site != STAGED and not sets.flat:
        flat.flatten(sets)
    if engine.groups.kept:
        numbering.begin(engine.groups, count)
    journal.begin(engine.journal, count, count + len(new))
    removal.note_rows(engine)
    if not removal.apply_rows(engine, work_per_disk):
        engine.status = OVER_BUDGET
        return UNFINISHED
    clear(rows)
    if len(new):
        insertion.insert_all(engine, new)
        clear(engine.merges)
        clear(engine.absorbed)
    events.derive(engine.events, engine.journal, sets, engine.sorter, sets, engine.groups)
    engine.status = INTACT
    return events.table_length(engine.events)


@entry(nogil=True)
def end_history(engine: Engine) -> None:
    _require_intact(engine)
    engine.status = CHANGING
    flat.flatten(engine.index.sets)
    engine.status = INTACT


@entry(nogil=True)
def mark_present(engine: Engine, out: Bools) -> None:
    for site in range(len(out)):
        out[site] = dsu.is_present(engine.index.sets, site)


@entry(nogil=True)
def apply_to_columns(engine: Engine, present: Bools) -> None:
    """Give the columns the disks of an unfinished step, and tell which sites it leaves."""
    sets, columns = engine.index.sets, engine.columns
    for site in range(len(present)):
        present[site] = site >= sets.parents.length or dsu.is_present(sets, site)
    for position in range(engine.rows.length):
        row = engine.rows[position]
        if row.site != NONE and row.r == REMOVAL:
            present[row.site] = False
        elif row.site != NONE:
            columns.x[row.site], columns.y[row.site], columns.r[row.site] = row.x, row.y, row.r


@entry(nogil=True)
def end_unfinished_step(engine: Engine, successor: Engine) -> int:
    """Work out the step's events and its successor's groups, once. Return as `apply_step` does."""
    sets, groups = engine.index.sets, successor.groups
    if engine.status == OVER_BUDGET:
        engine.status = CHANGING
        groups.kept, groups.last = engine.groups.kept, engine.groups.last
        numbering.begin(groups, sets.parents.length)
        extend(groups.by_name, engine.groups.by_name.length)
        for site in range(groups.by_name.length):
            groups.by_name[site] = engine.groups.by_name[site]
        for site in range(sets.parents.length):
            if dsu.is_present(sets, site):
                journal.note_site(engine.journal, sets, site)
        after = successor.index.sets
        events.derive(engine.events, engine.journal, sets, engine.sorter, after, groups)
        engine.status = SUCCEEDED
    return events.table_length(engine.events)


@entry(nogil=True)
def adopt_groups(engine: Engine, numbers: Ints, last: int) -> None:
    """Take each site's group from `numbers`, with no changes to tell of."""
    _require_intact(engine)
    groups = engine.groups
    extend(groups.by_name, len(numbers) - groups.by_name.length)
    for site in range(len(numbers)):
        groups.by_name[site] = numbers[site]
    groups.kept, groups.last = True, last
    numbering.begin(groups, len(numbers))


@entry(nogil=False)
def group(engine: Engine, site: int) -> int:
    _require_intact(engine)
    return numbering.group_of(engine.groups, engine.index.sets, site)


@entry(nogil=True)
def write_groups(engine: Engine, out: Ints) -> None:
    _require_intact(engine)
    for site in range(len(out)):
        out[site] = numbering.group_of(engine.groups, engine.index.sets, site)


@entry(nogil=True)
def write_groups_named(engine: Engine, sites: Ints, out: Ints) -> None:
    _require_intact(engine)
    for row in range(len(sites)):
        is_name = dsu.label(engine.index.sets, sites[row]) == sites[row]
        out[row] = engine.groups.by_name[sites[row]] if is_name else numbering.NO_GROUP


@entry(nogil=True)
def write_changes(engine: Engine, table: Ints) -> None:
    _require_intact(engine)
    numbering.write_changes(engine.groups, engine.index.sets, table)


@entry(nogil=True)
def next_groups(scratch: Groups, before: Ints, labels: Ints, after: Ints) -> None:
    numbering.from_columns(scratch, before, labels, after)


@entry(nogil=False)
def take_events(engine: Engine, table: Ints) -> None:
    events.take(engine.events, table)


@entry(nogil=True)
def restore_sets(engine: Engine, labels: Int32s, at: Int32s, chain: Int32s, by_label: bool) -> int:
    """Fill an empty engine `by_label`, or else from a history, whose `into` is then `labels`.

    Return a site whose label or history is impossible, or NONE.
    """
    if by_label:
        impossible = restore.assign_labels(engine, labels)
    else:
        impossible = restore.replay_history(engine, labels, at, chain)
    if impossible == NONE:
        restore.fill_index(engine)
    return impossible


@entry(nogil=True)
def list_near(
    engine: Engine, site: int, west: float, south: float, east: float, north: float
) -> int:
    """List the disks that touch a site, itself included, or if it is NONE that meet a rectangle."""
    _require_intact(engine)
    engine.status = CHANGING
    space, box = engine.index.space, engine.bounds
    if site == NONE:
        box.west, box.south, box.east, box.north = west, south, east, north
        x, y, r = rectangles.enclosing_disk(space, box)
        place(space, engine.disk, x, y, r)
    else:
        load(engine, site, engine.disk)
    neighbourhood.list_touching_disk(engine, site == NONE)
    engine.status = INTACT
    return engine.listed.length


@entry(nogil=True)
def list_path(engine: Engine, a: int, b: int) -> int:
    """List a path from `a` to `b`, which are connected and differ."""
    _require_intact(engine)
    engine.status = CHANGING
    neighbourhood.list_path(engine, b, a)
    engine.status = INTACT
    return engine.listed.length


@entry(nogil=False)
def take_listed(engine: Engine, out: Ints) -> None:
    for position in range(len(out)):
        out[position] = engine.listed[position]
    clear(engine.listed)


@entry(nogil=True)
def probe(engine: Engine, x: float, y: float, r: float) -> int:
    """Leave the names of the touched components in `engine.absorbed`, and return their count."""
    _require_intact(engine)
    engine.status = CHANGING
    sets, disk = engine.index.sets, engine.disk
    place(engine.index.space, disk, x, y, r)
    disk.site = sets.parents.length
    insertion.search_afresh(engine, disk, engine.path)
    dsu.sort_touched(sets)
    engine.absorbed.length = 0
    for position in range(sets.touched.length):
        push(engine.absorbed, sets.records[sets.touched[position]].name)
    dsu.forget_touched(sets)
    engine.status = INTACT
    return engine.absorbed.length


@entry(nogil=True)
def nearest_disk(engine: Engine, x: float, y: float) -> tuple[int, float, int]:
    _require_intact(engine)
    index, at = engine.index, engine.disk.at
    place(index.space, engine.disk, x, y, 0.0)
    site, least = NONE, math.inf
    for root in (engine.pool, component_tree.root_awnn(engine.tree)):
        if root != NONE:
            site, least = disk_search.nearest(index, root, at, site, least)
    if index.space.sphere:
        least *= index.space.sphere
    return site, least, index.sets.records[dsu.find(index.sets, site)].name


@entry(nogil=False)
def connected(engine: Engine, a: int, b: int) -> int:
    """Return 1 or 0, or NONE if either site is unknown or a change is yet to be finished."""
    if engine.status > CHANGING:
        return NONE
    _require_intact(engine)
    sets = engine.index.sets
    if not (dsu.is_present(sets, a) and dsu.is_present(sets, b)):
        return NONE
    return dsu.find(sets, a) == dsu.find(sets, b)


@entry(nogil=True)
def connected_many(engine: Engine, a: Ints, b: Ints, out: Bools) -> None:
    _require_intact(engine)
    for row in range(len(out)):
        out[row] = dsu.find(engine.index.sets, a[row]) == dsu.find(engine.index.sets, b[row])


@entry(nogil=False)
def connected_since(engine: Engine, a: int, b: int) -> int:
    _require_intact(engine)
    return history.connected_since(engine.index.sets.histories, a, b)


@entry(nogil=True)
def update_bounds(engine: Engine, site: int) -> None:
    extents.update(engine, engine.index.sets.records[dsu.find(engine.index.sets, site)])


@entry(nogil=False)
def describe(engine: Engine, site: int) -> tuple[int, int, tuple[float, float, float, float]]:
    """Return a component's name, size and bounds. The name is NONE if `update_bounds` is due."""
    _require_intact(engine)
    record = engine.index.sets.records[dsu.find(engine.index.sets, site)]
    name, bounds = NONE if flat.has_outdated_bounds(record) else record.name, record.bounds
    return name, record.size, (bounds.west, bounds.south, bounds.east, bounds.north)


@entry(nogil=False)
def name_and_size(engine: Engine, site: int) -> tuple[int, int]:
    _require_intact(engine)
    record = engine.index.sets.records[dsu.find(engine.index.sets, site)]
    return record.name, record.size


@entry(nogil=True)
def rank_components(engine: Engine, keys: Ints) -> None:
    """Write keys that sort records by falling size, then by name, which is their low half."""
    for component in range(len(keys)):
        record = engine.index.sets.records[component]
        keys[component] = record.name - (record.size << 32) if record.size else 0


@entry(nogil=True)
def labels(engine: Engine, start: int, as_of: int, out: Ints) -> None:
    _require_intact(engine)
    sets = engine.index.sets
    for row in range(len(out)):
        if as_of == sets.parents.length:
            out[row] = dsu.label(sets, start + row)
        else:
            out[row] = history.name_as_of(sets.histories, sets.shortcuts, start + row, as_of)


@entry(nogil=True)
def members(engine: Engine, site: int, out: Ints) -> int:
    """Follow a member list from `site`, and return how many rows of `out` it filled."""
    _require_intact(engine)
    for row in range(len(out)):
        if site == NONE:
            return row
        out[row] = site
        site = engine.index.sets.histories[site].next
    return len(out)


@entry(nogil=True)
def export_history(engine: Engine, into: Int32s, at: Int32s) -> None:
    _require_intact(engine)
    for site in range(len(into)):
        past = engine.index.sets.histories[site]
        into[site], at[site] = past.into, NONE if past.into == NONE else past.at
