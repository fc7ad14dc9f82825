"""Rebuilding a graph without a search, from its disks and either its history or its labels."""

from diskgraph_engine.compiler.arrays import Int32s
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.compiler.vectors import extend
from diskgraph_engine.connectivity import component_tree
from diskgraph_engine.connectivity.insertion import unite
from diskgraph_engine.connectivity.state import Engine, load
from diskgraph_engine.index import awnn
from diskgraph_engine.sets import dsu, flat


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
def replay_history(engine: Engine, into: Int32s, at: Int32s, chain: Int32s) -> int:
    """Repeat every union in empty sets. Return a site whose history is impossible, or NONE.

    `chain` is scratch, filled with NONE. It leads from a site through the names that it ended.
    """
    sets = engine.index.sets
    for site in range(len(at) - 1, -1, -1):
        if not _is_possible(into, at, site):
            return site
        if at[site] > site:
            chain[site], chain[at[site]] = chain[at[site]], site
    for site in range(len(at)):
        if at[site] == site:
            dsu.touch(sets, dsu.find(sets, into[site]))
            absorbed = chain[site]
            while absorbed != NONE:
                dsu.touch(sets, dsu.find(sets, absorbed))
                absorbed = chain[absorbed]
        unite(engine, site)
    return NONE


@routine
def assign_labels(engine: Engine, labels: Int32s) -> int:
    """Fill empty sets from labels. Return a site whose label is impossible, or NONE."""
    sets = engine.index.sets
    flat.flatten(sets)
    for site in range(len(labels)):
        name = labels[flat.add_site(sets)]
        if name == NONE:
            sets.removed_count += 1
        elif name > site or labels[name] != name:
            return site
        else:
            component = flat.new_component(sets) if name == site else dsu.find(sets, name)
            flat.add_member(sets, component, site)
    return NONE


@routine
def fill_index(engine: Engine) -> None:
    """Index every disk of the sets: in the pool, or if eager in the component tree."""
    index, tree, sets = engine.index, engine.tree, engine.index.sets
    for site in range(sets.parents.length):
        if not dsu.is_present(sets, site):
            continue
        if index.eager:
            component = dsu.find(sets, site)
            record = sets.records[component]
            if record.leaf == NONE:
                record.leaf = component_tree.take_leaf(tree, index)
            load(engine, site, engine.disk)
            component_tree.add(tree, index, engine.disk, component, record.leaf, tree.levels)
        else:
            position = extend(index.arena.loose, 1)
            load(engine, site, index.arena.loose[position])
    engine.pool = awnn.create(index.arena)
