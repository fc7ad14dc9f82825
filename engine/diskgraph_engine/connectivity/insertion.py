"""Inserting a disk: find the components it touches, clean up, and unite them (Lemma 2.4)."""

from diskgraph_engine.compiler.arrays import Ints
from diskgraph_engine.compiler.intrinsics import lesser
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.compiler.vectors import extend, pop, push
from diskgraph_engine.connectivity import component_tree, extents, relocation
from diskgraph_engine.connectivity.state import Engine, bounds_of, load
from diskgraph_engine.geometry.space import Disk
from diskgraph_engine.index import awnn, batch_search
from diskgraph_engine.index.arena import new_bucket, write
from diskgraph_engine.index.awnn import Path
from diskgraph_engine.index.batch_search import GROUP_SIZE
from diskgraph_engine.index.component_search import clear_uniform_sites, find_touched
from diskgraph_engine.sets import dsu, flat, journal, numbering

BATCH_SEARCH_FROM = 1024
"""The size of pool from which disks are searched in groups. Smaller graphs save the scratch."""


@routine(inline=True)
def unite(engine: Engine, site: int) -> int:
    """Add the next site to sets with a history, joined to all touched. Return its component."""
    sets, bounds = engine.index.sets, bounds_of(engine, site)
    if sets.touched.length == 0:
        return dsu.add_alone(sets, bounds)
    survivor = dsu.largest_touched(sets)
    dsu.add_joining(sets, engine.index.space.sphere, bounds, survivor)
    return survivor


@routine(inline=False)
def _unite_flat(engine: Engine, site: int) -> int:
    """Do as `unite` does, in flat sets."""
    sets, sphere = engine.index.sets, engine.index.space.sphere
    sets.merge_count += sets.touched.length > 1 and not engine.journal.active
    extents.refresh_touched(engine)
    component = flat.unite_touched(sets, engine.journal, sphere, bounds_of(engine, site))
    flat.add_member(sets, component, flat.add_site(sets))
    return component


@routine(inline=True)
def _log_merge(engine: Engine, site: int) -> None:
    sets, size = engine.index.sets, 1
    for position in range(sets.touched.length):
        record = sets.records[sets.touched[position]]
        size += record.size
        if position > 0:
            push(engine.absorbed, record.name)
    push(engine.merges, site)
    push(engine.merges, sets.records[sets.touched[0]].name)
    push(engine.merges, size)
    push(engine.merges, engine.absorbed.length)


@routine(inline=True)
def _search_tree(engine: Engine, disk: Disk) -> None:
    engine.index.covered = False
    if component_tree.root_awnn(engine.tree) != NONE:
        component_tree.find_components(engine.tree, engine.index, disk)


@routine(inline=True)
def _update_path(engine: Engine, disk: Disk, path: Path) -> None:
    if engine.index.relocated:
        path.depth, path.nodes[0] = 0, engine.pool
    awnn.finish_descent(engine.index.arena, disk, path)


@routine
def _search(engine: Engine, disk: Disk, path: Path) -> None:
    """Fill `sets.touched`. Leaves `path` as the disk's in the pool, unless it is covered."""
    _search_tree(engine, disk)
    if not engine.index.covered:
        _update_path(engine, disk, path)
        find_touched(engine.index, disk, path, False)


@routine
def search_afresh(engine: Engine, disk: Disk, path: Path) -> None:
    path.depth, path.nodes[0], engine.index.relocated = 0, engine.pool, False
    _search(engine, disk, path)


@routine(inline=True)
def add_to_index(engine: Engine, disk: Disk, component: int, path: Path) -> None:
    """Index a disk that was just searched for, with `path`. Then `rebalance_pool` is due."""
    index, leaf = engine.index, engine.index.sets.records[component].leaf
    if leaf != NONE:
        component_tree.add(engine.tree, index, disk, component, leaf, engine.tree.levels)
        return
    _update_path(engine, disk, path)
    clear_uniform_sites(index, path, component)
    if awnn.insert(index.space, index.arena, disk, path):
        push(engine.pending_rebalance, disk.site)


@routine(inline=True)
def rebalance_pool(engine: Engine) -> None:
    while engine.pending_rebalance.length:
        load(engine, pop(engine.pending_rebalance), engine.relocating)
        awnn.rebalance(engine.index.arena, engine.pool, engine.relocating)


@routine
def _join(engine: Engine, disk: Disk, path: Path) -> int:
    """Add the next disk, whose touched components have been found. Return its component's name."""
    index, tree, sets = engine.index, engine.tree, engine.index.sets
    if sets.touched.length > 1:
        dsu.sort_touched(sets)
        _log_merge(engine, disk.site)
        if tree.levels:
            relocation.gather_touched(engine)
    if engine.journal.active:
        journal.note_touched(engine.journal, sets)
    elif engine.groups.kept:
        numbering.note_touched(engine.groups, sets)
    component = _unite_flat(engine, disk.site) if sets.flat else unite(engine, disk.site)
    record = sets.records[component]
    if index.eager and record.leaf == NONE:
        record.leaf = component_tree.take_leaf(tree, index)
    if index.covered:
        # Whatever touches it touches the disk around it, so no search needs to find it.
        sets.histories[disk.site].cover, index.has_covered = index.cover, True
    else:
        add_to_index(engine, disk, component, path)
    relocation.promote_if_due(engine, component)
    return record.name


@routine
def _insert_group(engine: Engine, joined: Ints, start: int, count: int) -> None:
    """Insert the next `count` disks, with one search of the tree and the pool for all of them."""
    index, first = engine.index, engine.index.sets.parents.length
    engine.batch_searches.length = 0
    extend(engine.batch_searches, 1)
    ahead, bucket = engine.batch_searches[0], new_bucket(index.arena)
    ahead.count, ahead.group.child = count, ~bucket
    for row in range(count):
        load(engine, first + row, ahead.queries[row].disk)
        write(index.arena, bucket, row, ahead.queries[row].disk)
    tree_root = component_tree.root_awnn(engine.tree)
    if tree_root != NONE:
        index.tree_pause = batch_search.run(index, tree_root, ahead, True, index.tree_pause)
    for row in range(count):
        query = ahead.queries[row]
        query.clears_tree = tree_root == NONE or batch_search.found_nothing(query)
    index.pool_pause = batch_search.run(index, engine.pool, ahead, False, index.pool_pause)
    engine.index.relocated = False
    for row in range(count):
        query = ahead.queries[row]
        if engine.index.relocated or not batch_search.is_complete(query):
            _search(engine, query.disk, query.path)
        else:
            index.covered = False
            if not query.clears_tree:
                _search_tree(engine, query.disk)
            if not index.covered:
                batch_search.touch_hits(index, ahead, row)
        joined[start + row] = _join(engine, query.disk, query.path)
    push(index.arena.unused_buckets, bucket)


@routine
def insert_all(engine: Engine, joined: Ints) -> None:
    """Insert the next disks of the columns, one for each row of `joined`."""
    engine.merges.length = engine.absorbed.length = 0
    if engine.pool == NONE:
        engine.pool = awnn.create(engine.index.arena)
    row = 0
    while row < len(joined):
        count = lesser(len(joined) - row, GROUP_SIZE)
        if count > 2 and engine.index.arena.nodes[engine.pool].size >= BATCH_SEARCH_FROM:
            _insert_group(engine, joined, row, count)
            row += count
        else:
            load(engine, engine.index.sets.parents.length, engine.disk)
            search_afresh(engine, engine.disk, engine.path)
            joined[row] = _join(engine, engine.disk, engine.path)
            row += 1
        rebalance_pool(engine)
