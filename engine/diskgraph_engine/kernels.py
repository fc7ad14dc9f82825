"""The compiled functions that `DiskGraph` calls. Sites and disks have been checked by then."""

import math

from diskgraph_engine.compiler.jit import Bools, Int32s, Ints, entry, routine
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.compiler.vectors import clear, push
from diskgraph_engine.connectivity import component_tree, insertion
from diskgraph_engine.connectivity.state import Engine
from diskgraph_engine.geometry.space import place
from diskgraph_engine.index import awnn, nearest
from diskgraph_engine.sets import dsu, history

MERGE_COLUMNS = 4


@routine
def _require_intact(engine: Engine) -> None:
    if engine.changing:
        raise MemoryError("this graph ran out of memory during an insertion: build it again")


@entry(nogil=True)
def insert(engine: Engine, joined: Ints) -> tuple[int, int]:
    """Insert the next disks of the columns. Return the counts of merges and absorbed names."""
    _require_intact(engine)
    engine.changing = True
    engine.merges.length = engine.absorbed.length = 0
    if engine.pool == NONE:
        engine.pool = awnn.create(engine.index.arena)
    insertion.insert_all(engine, joined)
    engine.changing = False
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


@entry(nogil=True)
def probe(engine: Engine, x: float, y: float, r: float) -> int:
    """Leave the names of the touched components in `engine.absorbed`, and return their count."""
    _require_intact(engine)
    engine.changing = True
    sets, disk = engine.index.sets, engine.disk
    place(engine.index.space, disk, x, y, r)
    disk.site = sets.parents.length
    insertion.search_afresh(engine, disk, engine.path)
    dsu.sort_touched(sets)
    engine.absorbed.length = 0
    for position in range(sets.touched.length):
        push(engine.absorbed, sets.records[sets.touched[position]].name)
    dsu.forget_touched(sets)
    engine.changing = False
    return engine.absorbed.length


@entry(nogil=True)
def nearest_disk(engine: Engine, x: float, y: float) -> tuple[int, float, int]:
    _require_intact(engine)
    index, at = engine.index, engine.disk.at
    place(index.space, engine.disk, x, y, 0.0)
    site, least = NONE, math.inf
    for root in (engine.pool, component_tree.root_awnn(engine.tree)):
        if root != NONE:
            site, least = nearest.improve(index, root, at, site, least)
    if index.space.sphere:
        least *= index.space.sphere
    return site, least, index.sets.records[dsu.find(index.sets, site)].name


@entry(nogil=False)
def connected(engine: Engine, a: int, b: int) -> int:
    """Return 1 or 0, or NONE if either site is unknown."""
    _require_intact(engine)
    sets = engine.index.sets
    if not (0 <= a < sets.parents.length and 0 <= b < sets.parents.length):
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


@entry(nogil=False)
def describe(engine: Engine, site: int) -> tuple[int, int, tuple[float, float, float, float]]:
    _require_intact(engine)
    record = engine.index.sets.records[dsu.find(engine.index.sets, site)]
    bounds = record.bounds
    return record.name, record.size, (bounds.west, bounds.south, bounds.east, bounds.north)


@entry(nogil=True)
def rank_components(engine: Engine, keys: Ints) -> None:
    """Write keys that sort records by falling size, then by name, which is their low half."""
    for component in range(len(keys)):
        record = engine.index.sets.records[component]
        keys[component] = record.name - (record.size << 32)


@entry(nogil=True)
def labels(engine: Engine, start: int, as_of: int, out: Ints) -> None:
    _require_intact(engine)
    sets = engine.index.sets
    for row in range(len(out)):
        if as_of == sets.parents.length:
            out[row] = sets.records[dsu.find(sets, start + row)].name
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
