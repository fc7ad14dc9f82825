"""Rebuilding a graph from its disks and its history, without a search."""

from diskgraph_engine.compiler.jit import Int32s, entry, routine
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.compiler.vectors import extend
from diskgraph_engine.connectivity import component_tree
from diskgraph_engine.connectivity.insertion import unite
from diskgraph_engine.connectivity.state import Engine, load
from diskgraph_engine.index import awnn
from diskgraph_engine.sets import dsu


@routine
def _is_possible(into: Int32s, at: Int32s, site: int) -> bool:
    name, time = into[site], at[site]
    if name == NONE and time == NONE:
        return True
    if not 0 <= name < site <= time < len(at):
        return False
    name_was_in_use = at[name] == NONE or at[name] > time
    return bool(name_was_in_use and at[time] == time and into[time] == name)


@routine
def _replay(engine: Engine, into: Int32s, at: Int32s, chain: Int32s) -> None:
    """Repeat every union. `chain` leads from an arriving site through the names it ended."""
    sets = engine.index.sets
    for site in range(len(at)):
        if at[site] == site:
            dsu.touch(sets, dsu.find(sets, into[site]))
            absorbed = chain[site]
            while absorbed != NONE:
                dsu.touch(sets, dsu.find(sets, absorbed))
                absorbed = chain[absorbed]
        unite(engine, site)


@routine
def _fill_tree(engine: Engine, count: int) -> None:
    index, tree = engine.index, engine.tree
    for site in range(count):
        component = dsu.find(index.sets, site)
        record = index.sets.records[component]
        if record.leaf == NONE:
            record.leaf = component_tree.take_leaf(tree, index)
        load(engine, site, engine.disk)
        component_tree.add(tree, index, engine.disk, component, record.leaf, tree.levels)


@entry(nogil=True)
def restore(engine: Engine, into: Int32s, at: Int32s, chain: Int32s) -> int:
    """Fill an empty engine. Return a site whose history is impossible, or NONE.

    `chain` is scratch, filled with NONE.
    """
    count, arena = len(at), engine.index.arena
    for site in range(count - 1, -1, -1):
        if not _is_possible(into, at, site):
            return site
        if at[site] > site:
            chain[site], chain[at[site]] = chain[at[site]], site
    _replay(engine, into, at, chain)
    if engine.index.eager:
        _fill_tree(engine, count)
    else:
        extend(arena.loose, count)
        for site in range(count):
            load(engine, site, arena.loose[site])
    engine.pool = awnn.create(arena)
    return NONE
